"""Read the lines, polygons or discs of many sheets from a CSV file, with any coefficients that it gives for each."""

import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from parskel.base.errors import InputError
from parskel.io.tables.numbers import decimal_mark, numbers
from parskel.io.tables.sheet import SPACES, Row, split_sheet
from parskel.io.text import decode, read_bytes
from parskel.physics.scalar.sheets.properties import KEYS

_DISC_CORNERS = 16
_SYNONYMS = {"aperture": "thickness", "r": "radius", "dip_direction": "dipdirection"}
_LABELS = "", "id", "fid", "name", "set", "family"
_CORNER = re.compile(r"([xyz])_?(\d+|start|end)|(\d+|start|end)_?([xyz])")
_EXAMPLE = "x0,y0,x1,y1 for lines, x0,y0,z0,x1,y1,z1,x2,... for polygons, or x,y,z,radius,nx,ny,nz for discs"


def read_shapes(path: Path, decimal: str | None) -> dict[str, list[Any]]:
    """Return `along`, and a list for each coefficient that has a column."""
    try:
        sheet = split_sheet(decode(read_bytes(path)), None, None, is_ragged=True)
        candidates = [_names(row) for row in [*sheet.headings[::-1], *sheet.comments[::-1]]]
        names = next((each for each in candidates if "x" in each or any(map(_CORNER.fullmatch, each))), None)
        if names is None:
            raise InputError(f"it needs headings, such as {_EXAMPLE}")
        for row in (row for row in sheet.footers if sum(map(bool, row.texts)) > 1):
            raise InputError(f"line {row.line} does not start with a number. If it is a note, start it with #")
        return _shapes(_columns(names, sheet.data, decimal, sheet.separator in (",", SPACES)), sheet.data)
    except InputError as error:
        raise InputError(str(error) if str(path) in str(error) else f"{path}: {error}") from None


def _names(row: Row) -> list[str]:
    """Drop any unit in brackets, and spell the headings in one way."""
    names = (re.sub(r"[\s-]+", "_", re.sub(r"[(\[].*", "", text).strip().lower()) for text in row.texts)
    return [_SYNONYMS.get(name, name) for name in names]


def _columns(names: list[str], rows: Sequence[Row], decimal: str | None, point_is_usual: bool) -> dict[str, np.ndarray]:
    """Return the numbers under each heading but the labels, with NaN for an empty entry."""
    for row in (row for row in rows if any(row.texts[len(names) :])):
        raise InputError(f"line {row.line} has more entries than there are headings")
    used = {name: column for column, name in enumerate(names) if name not in _LABELS}
    for name in (name for name in used if names.count(name) > 1):
        raise InputError(f"two columns have the heading {name}")
    entries = {name: [row.entry(column) for row in rows] for name, column in used.items()}
    mark = decimal or decimal_mark([each for column in entries.values() for each in column], point_is_usual)
    columns = {name: np.full(len(rows), np.nan) for name in entries}
    for name, column in entries.items():
        columns[name][[bool(each.text) for each in column]] = numbers([each for each in column if each.text], mark)
    return columns


def _shapes(columns: dict[str, np.ndarray], rows: Sequence[Row]) -> dict[str, list[Any]]:
    def take(*names: str) -> np.ndarray:
        for name in names:
            if name not in columns:
                raise InputError(f"it has no column {name}. Give {_EXAMPLE}")
            for position in np.flatnonzero(np.isnan(columns[name]))[:1]:
                raise InputError(f"line {rows[position].line} has no {name}")
        return np.column_stack([columns.pop(name) for name in names])

    found = {key: take(key)[:, 0].tolist() for key in KEYS if key in columns}
    if "radius" in columns:
        centers, radii = take("x", "y", "z"), take("radius")
        normals = _poles(*np.radians(take("dip", "dipdirection")).T) if "dip" in columns else take("nx", "ny", "nz")
        for position in np.flatnonzero((radii[:, 0] <= 0) | ~normals.any(axis=1))[:1]:
            raise InputError(
                f"line {rows[position].line}: a disc needs a positive radius and a normal that is not zero"
            )
        found["along"] = _discs(centers, radii, normals).tolist()
    else:
        found["along"] = _corners(columns, rows)
    for name in columns:  # A misspelt coefficient must not be passed over.
        raise InputError(f"the column {name} is not known. Besides the shapes it may have {', '.join(KEYS)}, id")
    return found


def _corners(columns: dict[str, np.ndarray], rows: Sequence[Row]) -> list[Any]:
    """Take the corners out of the `columns`. A row may leave the last ones empty."""
    points: dict[float, dict[str, np.ndarray]] = {}
    for found in filter(None, map(_CORNER.fullmatch, list(columns))):
        corner = found[2] or found[3]
        number = {"start": -1, "end": np.inf}.get(corner) or float(corner)
        points.setdefault(number, {})[found[1] or found[4]] = columns.pop(found[0])
    axes = "xyz" if any("z" in point for point in points.values()) else "xy"
    if len(points) < len(axes) or any(len(point) != len(axes) for point in points.values()):
        raise InputError(f"its headings do not name whole corners. Give {_EXAMPLE}")
    shapes = []
    table = np.array([[points[number][axis] for axis in axes] for number in sorted(points)]).transpose(2, 0, 1)
    for row, corners in zip(rows, table, strict=True):
        shapes.append(corners[~np.isnan(corners).all(axis=1)])
        if len(shapes[-1]) < len(axes) or np.isnan(shapes[-1]).any():
            raise InputError(f"line {row.line} lacks a coordinate")
    return [shape.tolist() for shape in shapes]


def _poles(dip: np.ndarray, direction: np.ndarray) -> np.ndarray:
    """Return the upward normals. The direction of dip is counted from y, which is north, towards x."""
    return np.column_stack([np.sin(dip) * np.sin(direction), np.sin(dip) * np.cos(direction), np.cos(dip)])


def _discs(centers: np.ndarray, radii: np.ndarray, normals: np.ndarray) -> np.ndarray:
    """Return regular polygons `(discs, corners, 3)` with the discs' areas."""
    first = np.cross(normals, np.eye(3)[np.abs(normals).argmin(axis=1)])
    axes = np.stack([first, np.cross(normals, first)], axis=1)
    axes /= np.linalg.norm(axes, axis=2, keepdims=True)
    step = 2 * np.pi / _DISC_CORNERS
    angles = step * np.arange(_DISC_CORNERS)
    circle = np.sqrt(step / np.sin(step)) * np.column_stack([np.cos(angles), np.sin(angles)])
    return centers[:, None] + radii[:, None] * (circle @ axes)

"""The datasets of sheets and lines. Each has a row for some of the sides, which the group's dataset `sides` lists."""

from bisect import bisect_left
from typing import Any

import numpy as np

from parskel.io.hdf5.layout import StoredSolution
from parskel.system.fields import Fields
from parskel.system.thin_fields import LineFields, SheetFields

SIDES = "sides"
_OF_LINES = "members", "in_sheet", "flows"
_CHECKPOINT = "checkpoint_"


def header_of(fields: Fields) -> dict[str, Any]:
    """Return the entries of the header, which are the same on all ranks."""
    header: dict[str, Any] = {"sheets": {"names": fields.sheets.names}} if fields.sheets else {}
    if lines := fields.lines:
        numbers = {"rates": lines.rates.tolist(), "levels": lines.levels.tolist()}
        header["lines"] = {
            "title": lines.title,
            "names": lines.names,
            **numbers,
            "paths": [path.tolist() for path in lines.paths],
        }
    return header


def rows_of(solution: StoredSolution, first: int, stop: int) -> dict[str, np.ndarray]:
    """Return the rows for a span of the local sides, which are counted from its `first`."""
    groups = {}
    if sheets := solution.fields.sheets:
        further = solution.checkpoint.on_sheets if solution.checkpoint else {}
        groups["sheets"] = sheets.sides, sheets.arrays() | {_CHECKPOINT + name: each for name, each in further.items()}
    if lines := solution.fields.lines:
        groups["lines"] = lines.sides, {name: getattr(lines, name) for name in _OF_LINES}
    rows: dict[str, np.ndarray] = {}
    for group, (sides, arrays) in groups.items():
        chosen = np.flatnonzero((first <= sides) & (sides < stop))
        chosen = chosen[np.argsort(sides[chosen], kind="stable")]
        arrays = {SIDES: sides - first} | arrays
        rows |= {f"{group}/{name}": np.moveaxis(each[..., chosen], -1, 0) for name, each in arrays.items()}
    return rows


def read_fields(file: Any, prefix: str, header: dict[str, Any], sides: slice) -> dict[str, Any]:
    """Return the `sheets` and the `lines` of a field's `Fields`, on a span of the sides."""
    found: dict[str, Any] = {}
    if "sheets" in header:
        arrays = _arrays(file[f"{prefix}sheets"], sides)
        own = {name: each for name, each in arrays.items() if not name.startswith(_CHECKPOINT)}
        found["sheets"] = SheetFields(tuple(header["sheets"]["names"]), **own)
    if lines := header.get("lines"):
        numbers = np.array(lines["rates"]), np.array(lines["levels"])
        paths = tuple(map(np.array, lines["paths"]))
        found["lines"] = LineFields(
            lines["title"], tuple(lines["names"]), *numbers, paths, **_arrays(file[f"{prefix}lines"], sides)
        )
    return found


def read_checkpoint(file: Any, prefix: str, sides: slice) -> dict[str, np.ndarray]:
    """Return a checkpoint's `on_sheets`."""
    arrays = _arrays(file[f"{prefix}sheets"], sides)
    return {name.removeprefix(_CHECKPOINT): each for name, each in arrays.items() if name.startswith(_CHECKPOINT)}


def _arrays(group: Any, sides: slice) -> dict[str, np.ndarray]:
    rows = slice(*(bisect_left(group[SIDES], end) for end in (sides.start, sides.stop)))
    arrays = {name: np.moveaxis(dataset[rows], 0, -1) for name, dataset in group.items()}
    if any(each.shape[-1] != rows.stop - rows.start for each in arrays.values()):
        raise ValueError(f"the datasets of {group.name} differ in length")
    return arrays | {SIDES: arrays[SIDES] - sides.start}

"""Eclipse's GRDECL: corner-point grids and level block grids, with their properties as cell data."""

import re
from pathlib import Path

import numpy as np

from parskel.base.errors import InputError
from parskel.io.meshes.eclipse.corner_points import CornerPointGrid, describe_cell, hexahedra, mean_edges
from parskel.io.meshes.eclipse.deck import SECTIONS, EclipseKeyword, read_keywords
from parskel.io.meshes.eclipse.multipliers import schedule_notices, side_multipliers
from parskel.io.meshes.eclipse.outline import add_outline
from parskel.io.meshes.eclipse.permeability import adopt_tensors
from parskel.io.meshes.eclipse.properties import EDITS, Properties
from parskel.mesh.local import GRID_INDICES
from parskel.mesh.prepare.raw import RawMesh, numbered_groups
from parskel.mesh.reservoir import GRID_EDGES, GRID_MULTIPLIERS

_GRID_KEYWORD = re.compile(
    rb"^[ \t]*(SPECGRID|DIMENS|COORD|ZCORN|RUNSPEC|GRIDUNIT|MAPAXES|MAPUNITS|NOECHO|ACTNUM|PERMX|PORO)"
    rb"(?:[ \t\r]*(--|$)|[ \t][^\n/]*/)",
    re.MULTILINE | re.IGNORECASE,
)
_SUFFIXES = {".grdecl", ".data"}
_REGION_ARRAYS = ("FIPNUM", "SATNUM", "EQLNUM", "PVTNUM", "ROCKNUM", "FLUXNUM", "MULTNUM", "OPERNUM", "FACIES")
_GEOMETRY_ARRAYS = {"ACTNUM", "DX", "DY", "DZ", "TOPS"}
_CONVERT = "export the grid as a corner-point GRDECL, with COORD and ZCORN"
_REFUSED = {
    **dict.fromkeys(("RADIAL", "SPIDER", "INRAD", "DR", "DRV", "DTHETA", "DTHETAV"), "radial grids are not supported"),
    **dict.fromkeys(("GDFILE", "IMPORT"), "binary grid files are not supported"),
    **dict.fromkeys(("ADDZCORN", "EQLZCORN"), "changes to the corners' depths are not supported"),
}
_LOCAL_GRIDS = {"CARFIN", "RADFIN", "RADFIN4", "REFINE"}
_NOT_APPLIED = {
    ("THPRESFT",): "flow crosses a fault under any difference in pressure",
    ("MULTREGT",): "flow between two regions is like that within them",
    ("TRANX", "TRANY", "TRANZ"): "flow between cells follows from their shapes and the diffusion",
    ("NNC", "EDITNNC", "EDITNNCR", "AQUCON", "AQUNNC"): "only cells that touch are connected",
    ("AQUANCON",): "an aquifer needs a boundary condition in its place",
    ("NONNC",): "flow crosses every fault where the faces overlap",
    ("MULTREGP",): "a factor on the pore volume counts only if it is zero",
    ("MINPV", "MINPVV", "MINPORV"): "cells with a small pore volume stay active",
    ("DUALPORO", "DUALPERM"): "all layers are read as one medium",
    ("COARSEN",): "the fine cells are read",
    tuple(sorted(_LOCAL_GRIDS)): "only the global grid is read, without local refinements",
}
_UNIT_SYSTEMS = {"METRIC": "METRES", "PVT-M": "METRES", "FIELD": "FEET", "LAB": "CM"}
_METRES = {"METRES": 1.0, "FEET": 0.3048, "CM": 0.01}
_READ = {"SPECGRID", "DIMENS", "COORD", "ZCORN", "DXV", "DYV", "DZV", "GRIDUNIT", "GRIDOPTS", "PINCH", "MAPAXES"}
# These steer the simulator's reports and files, or mean nothing without a keyword that has its own notice.
_WITHOUT_EFFECT = re.compile(
    r"(NO)?(ECHO|WARN)|RPT\w+|INIT|GRIDFILE|NOGGF|MESSAGES?|TITLE|COLUMNS|DEBUG|EXTRAPMS|SKIP300|ENDSKIP|FILEUNIT"
    r"|MAPUNITS|GDORIENT|COORDSYS|FAULTS|MULTFLT|NEWTRAN|OLDTRANR?|NOSIM"
)


def recognizes(head: bytes, path: Path) -> bool:
    text = re.sub(rb"--[^\n]*", b"", head).lstrip()
    if path.suffix.lower() in _SUFFIXES and (not text or re.search(rb"(?im)^\s*INCLUDE\b", text)):
        return True
    return path.suffix.lower() == ".grdecl" or bool(text[:1].isalpha() and _GRID_KEYWORD.search(text))


def read(raw: bytes, path: Path) -> RawMesh:
    keywords = _of_global_grid(read_keywords(raw, path))
    named = {keyword.name: keyword for keyword in keywords}
    for name in sorted(named.keys() & _REFUSED):
        named[name].fail(f"{_REFUSED[name]}; {_CONVERT}")
    properties = Properties(_shape(named))
    grid = _corner_point_grid(named, properties.shape) if named.keys() & {"COORD", "ZCORN"} else None
    for keyword in keywords:
        properties.apply(keyword)
    notices = properties.notices
    raw_mesh, kept = hexahedra(grid or _block_grid(named, properties), _active_cells(properties, notices))
    raw_mesh.points *= _length_factor(named, notices)
    arrays = properties.combined()
    multipliers = side_multipliers(keywords, properties, kept, notices)
    raw_mesh.notices += notices + _omissions(named, arrays, kept) + _unread(keywords, arrays) + schedule_notices(raw)
    _adopt_properties(raw_mesh, arrays, kept)
    if multipliers is not None:
        raw_mesh.data[GRID_MULTIPLIERS] = multipliers
    add_outline(raw_mesh, kept)
    return raw_mesh


def _active_cells(properties: Properties, notices: list[str]) -> np.ndarray:
    """Mark the cells through which a simulator lets fluid flow."""
    active = properties.arrays.get("ACTNUM", np.ones(properties.shape)) != 0
    for is_left_out, what in (
        (properties.is_aquifer, "are the numerical aquifers of AQUNUM, which need boundary conditions in their place"),
        (properties.without_pores(), "have no pore volume, by PORO, NTG, PORV or a multiplier, and so carry no flow"),
    ):
        if len(cells := np.flatnonzero(active & is_left_out)):
            active &= ~is_left_out
            if not active.any():
                raise InputError(f"all its active cells {what}")
            first = describe_cell(cells[0], active.shape)
            notices.append(f"{len(cells):,} cells, such as (i, j, k) = {first}, are left out: they {what}")
    return active


def _length_factor(named: dict[str, EclipseKeyword], notices: list[str]) -> float:
    """Return the factor from GRIDUNIT to the deck's unit of length. A grid without a deck keeps its own."""
    systems = [name for name in named if name in _UNIT_SYSTEMS] or ["METRIC"] * ("RUNSPEC" in named)
    if not systems or (keyword := named.get("GRIDUNIT")) is None:
        return 1.0
    word = keyword.word([*keyword.records[0], None][0], "METRES")
    unit = next((name for name in _METRES if name.startswith(word[:4])), None)
    if unit is None:
        keyword.fail(f"the unit must be METRES, FEET or CM, not '{word[:30]}'")
    wanted = _UNIT_SYSTEMS[systems[-1]]
    if unit != wanted:
        notices.append(f"GRIDUNIT is {unit}, but the deck is {systems[-1]}: the coordinates are converted to {wanted}")
    return _METRES[unit] / _METRES[wanted]


def _of_global_grid(keywords: list[EclipseKeyword]) -> list[EclipseKeyword]:
    """Leave out the keywords that describe local refinements."""
    chosen = []
    is_local = False
    for keyword in keywords:
        if not is_local:
            chosen.append(keyword)
        if keyword.name in _LOCAL_GRIDS:
            is_local = True
        elif keyword.name in ("ENDFIN", "EDIT", "PROPS", "REGIONS"):
            is_local = False
    return chosen


def _shape(named: dict[str, EclipseKeyword]) -> tuple[int, ...]:
    """Return the numbers of cells along k, j and i."""
    keyword = named.get("SPECGRID") or named.get("DIMENS")
    if keyword is None:
        raise InputError("it has neither SPECGRID nor DIMENS; if it is part of a model, give the file that includes it")
    *sizes, reservoirs, radial = [*keyword.records[0], *[None] * 5][:5]
    counts = [keyword.number(size) for size in sizes]
    if any(count < 1 or count % 1 for count in counts) or np.prod(counts) >= 2**31:
        keyword.fail("the numbers of cells must be whole and positive, and their product below 2³¹")
    if radial and radial.upper().startswith("T"):
        keyword.fail(f"radial grids are not supported; {_CONVERT} in Cartesian coordinates")
    if reservoirs and reservoirs.upper() != "F" and keyword.number(reservoirs) > 1:
        keyword.fail("several reservoirs with pillars of their own are not supported; export each as a grid")
    return tuple(int(count) for count in counts[::-1])


def _complete(named: dict[str, EclipseKeyword], name: str, count: int) -> np.ndarray:
    if name not in named:
        raise InputError(f"it has no {name}; is the file cut short?")
    values = named[name].numbers(count)
    if np.isnan(values).any():
        named[name].fail(f"number {np.isnan(values).argmax() + 1} is left to a default, but there is none")
    return values


def _corner_point_grid(named: dict[str, EclipseKeyword], shape: tuple[int, ...]) -> CornerPointGrid:
    layers, rows, columns = shape
    pillars = _complete(named, "COORD", 6 * (rows + 1) * (columns + 1))
    depths = _complete(named, "ZCORN", 8 * layers * rows * columns)
    return CornerPointGrid(pillars.reshape(rows + 1, columns + 1, 2, 3), depths.reshape(layers, 2, rows, 2, columns, 2))


def _block_grid(named: dict[str, EclipseKeyword], properties: Properties) -> CornerPointGrid:
    """Blocks that step up or down are connected by their indices and not their faces, so only level ones are read."""
    x, y, z = (np.append(0, np.cumsum(_block_sizes(named, properties, axis))) for axis in "XYZ")
    layers, rows, columns = properties.shape
    tops = properties.arrays.get("TOPS", np.zeros((1, 1, 1)))
    z += tops[0, 0, 0]
    misfits = np.abs(tops - z[:-1, None, None])[: len(tops)]
    if np.isnan(z[0]) or "DEPTHZ" in named or (misfits > 1e-6 * abs(z).max()).any():
        raise InputError(f"block grids are supported only with level layers that touch; {_CONVERT}")
    pillars = np.zeros((rows + 1, columns + 1, 2, 3))
    pillars[..., 0] = x[:, None]
    pillars[..., 1] = y[:, None, None]
    levels = np.column_stack([z[:-1], z[1:]]).reshape(layers, 2, 1, 1, 1, 1)
    return CornerPointGrid(pillars, np.broadcast_to(levels, (layers, 2, rows, 2, columns, 2)))


def _block_sizes(named: dict[str, EclipseKeyword], properties: Properties, axis: str) -> np.ndarray:
    position = "ZYX".index(axis)
    count = properties.shape[position]
    if f"D{axis}V" in named:
        sizes = _complete(named, f"D{axis}V", count)[:, None]
    elif f"D{axis}" in properties.arrays:
        sizes = np.moveaxis(properties.arrays[f"D{axis}"], position, 0).reshape(count, -1)
    else:
        raise InputError(f"it has neither COORD and ZCORN nor D{axis}; is the file cut short?")
    if not (sizes >= 0).all() or (sizes != sizes[:, :1]).any():
        raise InputError(f"D{axis} must be given for all cells, not negative, and vary along its axis only; {_CONVERT}")
    return sizes[:, 0]


def _omissions(named: dict[str, EclipseKeyword], arrays: dict[str, np.ndarray], kept: np.ndarray) -> list[str]:
    """Tell of what a reservoir simulator would apply, and this reader does not."""
    notices = [
        f"{name} is not applied: {consequence}"
        for names, consequence in _NOT_APPLIED.items()
        for name in names
        if name in named or name in arrays
    ]
    if "MULTPV" in arrays and (arrays["MULTPV"][kept] != 1).any():
        notices.append("MULTPV is kept as cell data, but is not applied to the capacity")
    if "PINCH" in named and not kept.all():
        notices.append(
            "PINCH is not applied: an inactive cell with any thickness stops the flow, and the multipliers of a cell "
            "of zero thickness do not count"
        )
    if "MAPAXES" in named:
        notices.append("MAPAXES is not applied: x and y are those of the grid, as COORD has them")
    return notices


def _unread(keywords: list[EclipseKeyword], arrays: dict[str, np.ndarray]) -> list[str]:
    """Name all other keywords of the GRID and EDIT sections, unless they are known to change nothing."""
    known = {*_READ, *EDITS, *_UNIT_SYSTEMS, *arrays, *(name for names in _NOT_APPLIED for name in names)}
    section = "GRID"
    names = []
    for keyword in keywords:
        if keyword.name in SECTIONS:
            section = keyword.name
        elif section in ("GRID", "EDIT") and keyword.name not in known and not _WITHOUT_EFFECT.fullmatch(keyword.name):
            names.append(keyword.name)
    return [f"{', '.join(dict.fromkeys(names))} in the grid's file: not read, and so without effect"] if names else []


def _adopt_properties(raw_mesh: RawMesh, arrays: dict[str, np.ndarray], kept: np.ndarray) -> None:
    data = {name: values[kept][:, None] for name, values in arrays.items() if name not in _GEOMETRY_ARRAYS}
    for name, values in data.items():
        if (missing := np.isnan(values)).any():
            cell = describe_cell(np.flatnonzero(kept)[missing.argmax()], kept.shape)
            raw_mesh.notices.append(f"{name} has no value in {missing.sum():,} cells, such as (i, j, k) = {cell}")
    raw_mesh.data = data
    edges = mean_edges(raw_mesh)
    adopt_tensors(raw_mesh, edges)
    data[GRID_INDICES] = np.argwhere(kept)[:, ::-1] + 1
    data[GRID_EDGES] = np.ascontiguousarray(edges.reshape(9, -1).T)
    for name in _REGION_ARRAYS:
        if name in data and (data[name] % 1 == 0).all():
            raw_mesh.groups = numbered_groups(data[name][:, 0])
            break

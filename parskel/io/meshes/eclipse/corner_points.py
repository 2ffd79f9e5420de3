"""Turn the pillars and corner depths of a corner-point grid into hexahedra that share their points."""

from typing import NamedTuple

import numpy as np

from parskel.base.errors import InputError
from parskel.mesh.prepare.raw import RawMesh
from parskel.mesh.ragged import Ragged
from parskel.mesh.shapes import HEXAHEDRON

_AROUND = ((0, 0), (0, 1), (1, 1), (1, 0))  # the steps in j and i to a cell's four pillars
_EDGES = (((0, 1), (3, 2), (4, 5), (7, 6)), ((0, 3), (1, 2), (4, 7), (5, 6)), ((0, 4), (1, 5), (2, 6), (3, 7)))
_ROUND_OFF = 1e-13  # of the greatest depth
# A misfit between layers is put down to rounding if it is below both of these.
_SIX_DIGITS = 1e-5  # of the greatest depth
_SMALL_PART = 1e-2  # of the mean thickness


class CornerPointGrid(NamedTuple):
    pillars: np.ndarray  # (j + 1, i + 1, 2, 3): two points on each
    depths: np.ndarray  # (k, 2, j, 2, i, 2), as ZCORN lists them


class _Stacks(NamedTuple):
    """Pairs of cells in one column, with no kept cell between the two."""

    upper: np.ndarray
    lower: np.ndarray
    adjacent: np.ndarray  # No inactive cell of any thickness is between the two.


class _PillarPoints(NamedTuple):
    corners: np.ndarray  # (kept cells, 8): the points of each cell
    pillar: np.ndarray  # of each point
    depth: np.ndarray  # of each point


def hexahedra(grid: CornerPointGrid, active: np.ndarray) -> tuple[RawMesh, np.ndarray]:
    """Return the cells that are `active` `(k, j, i)` and have a volume, and a mask of those."""
    notices: list[str] = []
    top = _corner_depths(grid, side=0)
    bottom = _corner_depths(grid, side=1)
    thickness = (bottom - top)[active]
    downward = -1.0 if np.count_nonzero(thickness < 0) > np.count_nonzero(thickness > 0) else 1.0
    top *= downward
    bottom *= downward
    greatest = max(np.abs(depths[active]).max(initial=0) for depths in (top, bottom))
    round_off = _ROUND_OFF * greatest
    flat = (np.abs(bottom - top) <= round_off).all(axis=-1)
    lines = _distinct_lines(grid.pillars)
    wide = _has_three_pillars(lines)
    kept = active & ~flat & wide
    if not kept.any():
        raise InputError("it has no active cell with a volume")

    stacks = _find_stacks(kept, ~active & ~flat)
    rounding = min(_SIX_DIGITS * greatest, _SMALL_PART * np.abs(thickness).mean())
    notices += _fit_layers(top, bottom, kept, stacks, max(rounding, round_off), round_off)
    flat |= (np.abs(bottom - top) <= round_off).all(axis=-1)
    kept &= ~flat
    between = np.logical_or.accumulate(kept) & np.logical_or.accumulate(kept[::-1])[::-1]
    if pinched := np.count_nonzero(flat & (active | between)):
        notices.append(f"{pinched:,} cells of zero thickness are left out; flow passes straight through them")
    if narrow := np.count_nonzero(active & ~flat & ~wide):
        notices.append(f"{narrow:,} cells of zero width are left out; flow passes straight through them")

    corners, pillar, depth = _number_corners(top, bottom, kept, round_off)
    if lines.max() + 1 < lines.size:
        corners, pillar, depth = _merge_shared_lines(_PillarPoints(corners, pillar, depth), lines.ravel(), round_off)
    points = _points_on_pillars(grid.pillars.reshape(-1, 2, 3), pillar, downward * depth)
    types = np.full(len(corners), HEXAHEDRON)
    _, j, i = np.nonzero(kept)
    columns = np.column_stack([np.cumsum(wide.any(axis=1))[j], np.cumsum(wide.any(axis=0))[i]])
    cells = Ragged.from_table(corners)
    return RawMesh(points, types, cells, notices=notices, exact=True, pillars=pillar, columns=columns), kept


def mean_edges(raw_mesh: RawMesh) -> np.ndarray:
    """Return the mean `(3, 3, cells)` of the four edges along i, j and k of each of the `hexahedra`."""
    points = raw_mesh.points
    corners = raw_mesh.corners.values.reshape(-1, 8).T
    return np.stack([np.mean([points[corners[b]] - points[corners[a]] for a, b in ends], axis=0).T for ends in _EDGES])


def describe_cell(index: int | np.integer, shape: tuple[int, ...]) -> str:
    """Name a cell of an array `(k, j, i)` as Eclipse does."""
    k, j, i = np.unravel_index(index, shape)
    return f"({i + 1}, {j + 1}, {k + 1})"


def _corner_depths(grid: CornerPointGrid, side: int) -> np.ndarray:
    """Return the depths `(k, j, i, 4)` of the cells' tops (side 0) or bottoms (side 1)."""
    return np.stack([grid.depths[:, side, :, j, :, i] for j, i in _AROUND], axis=-1)


def _distinct_lines(pillars: np.ndarray) -> np.ndarray:
    """Number the pillars `(j + 1, i + 1)`, with one number for those that coincide."""
    rows = np.ascontiguousarray(pillars.reshape(-1, 6) + 0.0).view("V48").ravel()  # The sum turns -0 into 0.
    return np.unique(rows, return_inverse=True)[1].reshape(pillars.shape[:2])


def _has_three_pillars(lines: np.ndarray) -> np.ndarray:
    around = np.sort([lines[:-1, :-1], lines[:-1, 1:], lines[1:, 1:], lines[1:, :-1]], axis=0)
    return np.count_nonzero(np.diff(around, axis=0), axis=0) >= 2


def _find_stacks(kept: np.ndarray, barriers: np.ndarray) -> _Stacks:
    layer_size = kept[0].size
    column, layer = np.nonzero(kept.reshape(-1, layer_size).T)
    cells = layer * layer_size + column
    same_column = column[1:] == column[:-1]
    order = np.argsort(cells[1:][same_column], kind="stable")
    upper = cells[:-1][same_column][order]
    lower = cells[1:][same_column][order]
    barriers_above = np.cumsum(barriers, axis=0).ravel()
    return _Stacks(upper, lower, barriers_above[upper] == barriers_above[lower])


def _fit_layers(
    top: np.ndarray, bottom: np.ndarray, kept: np.ndarray, stacks: _Stacks, rounding: float, round_off: float
) -> list[str]:
    """Remove, in place, the overlaps and gaps that rounding explains. Refuse other overlaps, and tell of other gaps."""
    top = top.reshape(-1, 4)
    bottom = bottom.reshape(-1, 4)
    thickness = np.where(kept.reshape(-1, 1), bottom - top, 0)
    if thickness.min() < -rounding:
        cell = describe_cell(thickness.argmin() // 4, kept.shape)
        raise InputError(f"layers cross: cell (i, j, k) = {cell} has the thickness {thickness.min():g} at a corner")
    gaps = top[stacks.lower] - bottom[stacks.upper]
    if gaps.min(initial=0) < -rounding:
        worst = gaps.argmin() // 4
        upper = describe_cell(stacks.upper[worst], kept.shape)
        lower = describe_cell(stacks.lower[worst], kept.shape)
        raise InputError(f"layers cross: cell (i, j, k) = {lower} reaches {-gaps.min():g} into cell {upper}")

    notices = []
    if apart := np.count_nonzero((gaps > rounding).any(axis=1) & stacks.adjacent):
        notices.append(f"{apart:,} cells do not fully touch the cell above them; no flow crosses the gap")
    closing = (gaps <= rounding) & stacks.adjacent[:, None] | (gaps < 0)
    misfit = max(-thickness.min(), np.abs(gaps[closing]).max(initial=0))
    if misfit > round_off:
        notices.append(f"layers overlap or have gaps of up to {misfit:.3g}; this is taken for rounding, and was mended")
    moved = misfit > 0
    while moved:  # A corner that moves down may pass further thin layers.
        np.maximum(bottom, top, out=bottom, where=kept.reshape(-1, 1))
        above = bottom[stacks.upper]
        current = top[stacks.lower]
        fitted = np.where(closing, above, np.maximum(above, current))
        moved = (fitted != current).any()
        top[stacks.lower] = fitted
    return notices


def _number_corners(top: np.ndarray, bottom: np.ndarray, kept: np.ndarray, round_off: float) -> _PillarPoints:
    """Make one point of the corners at each depth of a pillar."""
    layers, rows, columns = kept.shape
    table = np.full((rows + 1, columns + 1, 4, layers, 2), np.nan)
    for side, depths in enumerate((top, bottom)):
        for corner, (j, i) in enumerate(_AROUND):
            used = np.where(kept, depths[..., corner], np.nan)
            table[j : j + rows, i : i + columns, corner, :, side] = used.transpose(1, 2, 0)
    by_pillar = table.reshape(-1, 8 * layers)
    order = np.argsort(by_pillar, axis=1, kind="stable")
    order += 8 * layers * np.arange(len(order))[:, None]
    ascending = table.ravel()[order]
    fresh = ~np.isnan(ascending)
    fresh[:, 1:] &= np.diff(ascending, axis=1) > round_off
    numbers = np.empty(table.shape, np.int64)
    numbers.ravel()[order.ravel()] = np.cumsum(fresh) - 1
    corners = np.empty((layers, rows, columns, 2, 4), np.int64)
    for corner, (j, i) in enumerate(_AROUND):
        corners[..., corner] = numbers[j : j + rows, i : i + columns, corner].transpose(2, 0, 1, 3)
    return _PillarPoints(corners[kept].reshape(-1, 8), np.nonzero(fresh)[0], ascending[fresh])


def _points_on_pillars(pillars: np.ndarray, pillar: np.ndarray, depth: np.ndarray) -> np.ndarray:
    """A pillar whose two points are at one depth is vertical, through the first."""
    start = pillars[:, 0]
    along = pillars[:, 1] - start
    is_level = np.abs(along[:, 2:]) <= _ROUND_OFF * np.abs(start[:, 2:])
    slope = np.where(is_level, 0, along[:, :2] / np.where(is_level, 1, along[:, 2:]))
    return np.column_stack([start[pillar, :2] + slope[pillar] * (depth - start[pillar, 2])[:, None], depth])


def _merge_shared_lines(points: _PillarPoints, lines: np.ndarray, round_off: float) -> _PillarPoints:
    """Give the points of pillars that coincide to the first of these."""
    pillar = np.unique(lines, return_index=True)[1][lines[points.pillar]]
    order = np.lexsort((points.depth, pillar))
    pillar, depth = pillar[order], points.depth[order]
    fresh = np.append(True, (np.diff(pillar) > 0) | (np.diff(depth) > round_off))
    numbers = (np.cumsum(fresh) - 1)[np.argsort(order)]
    return _PillarPoints(numbers[points.corners], pillar[fresh], depth[fresh])

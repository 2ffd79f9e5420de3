"""Join the faults of a corner-point grid, whose points all lie on pillars.

The sides of the cells between two pillars lie in one panel. Seen in the coordinates "share of the way across" and
"depth", each edge of a layer is a straight line there, however the pillars lean and twist. So the order of the points
along the pillars alone decides which sides overlap, and no tolerance is needed.
"""

from typing import NamedTuple

import numpy as np

from parskel.mesh.prepare.draft import Draft
from parskel.mesh.prepare.interfaces.gathering import gather_faces
from parskel.mesh.prepare.interfaces.recutting import Cut, recut
from parskel.mesh.prepare.interfaces.surface import Surface
from parskel.mesh.prepare.outlines import edge_keys, insert_points, without_repeats
from parskel.mesh.ragged import Ragged, ranges
from partition import from_root


class _Strips(NamedTuple):
    """The strips into which one column's edges cut each panel, panel by panel and in the order of the points."""

    panel: np.ndarray
    top: np.ndarray  # (strips, 2): the point on each pillar, or -1 before the first edge
    bottom: np.ndarray  # (strips, 2): the same, or the number of points after the last edge
    face: np.ndarray  # -1 where the column has no cell

    def take(self, strips: np.ndarray) -> "_Strips":
        return _Strips(*(column[strips] for column in self))


def join_faults(draft: Draft, notices: list[str]) -> Draft:
    """Cut the sides of the cells into the polygons that they have in common, and say so in `notices`. Collective.

    The points of each pillar must be numbered consecutively, from one end to the other.
    """
    surface = gather_faces(draft, draft.on_boundary)
    count = from_root(draft.comm, lambda: _count_joined(surface))
    if not count:
        return draft
    notices.append(f"{count:,} faces at faults were joined to their neighbours where they overlap")
    return recut(draft, surface.point_ids, _cut_faults)


def _count_joined(surface: Surface) -> int:
    left, right = _overlapping(*_strips(surface), len(surface.points))
    is_joint = (left.face >= 0) & (right.face >= 0)
    return len(np.union1d(left.face[is_joint], right.face[is_joint]))


def _cut_faults(patch: Surface) -> Cut:
    """Cut the sides at faults, given all faces that touch the boundary."""
    assert patch.pillars is not None
    count = len(patch.points)
    left, right = _overlapping(*_strips(patch), count)
    polygons, crossings = _common_polygons(left, right, count)
    on_left = np.flatnonzero(left.face >= 0)
    on_right = np.flatnonzero(right.face >= 0)
    owners = np.append(left.face[on_left], right.face[on_right])
    parts = polygons.take(np.append(on_left, on_right)).reversed(np.arange(len(owners)) >= len(on_left))

    points = np.concatenate([patch.points, _crossing_points(patch.points, crossings)])
    edges, added = _points_on_edges(Ragged.stack([parts, patch.loops]), patch.pillars, crossings)
    is_affected = np.isin(edge_keys(patch.loops.values, patch.loops.following(), len(points)), edges)
    others = np.setdiff1d(patch.loops.rows()[is_affected], owners)
    parts, _ = insert_points(Ragged.stack([parts, patch.loops.take(others)]), edges, added, len(points))
    owners = np.append(owners, others)
    faces, counts = np.unique(owners, return_counts=True)
    return Cut(points, faces, counts, parts.take(np.argsort(owners, kind="stable")))


def _strips(surface: Surface) -> tuple[_Strips, _Strips]:
    """Return the strips on the two sides of each panel that has boundary faces on both."""
    pillar = surface.pillars
    assert pillar is not None
    count = len(surface.points)
    faces = np.flatnonzero(surface.on_boundary)
    loops = surface.loops.take(faces)
    crosses = pillar[loops.values] != pillar[loops.following()]
    is_side = np.bincount(loops.rows()[crosses], minlength=len(faces)) == 2
    crosses &= is_side[loops.rows()]
    faces = faces[is_side]
    ends = np.column_stack([loops.values[crosses], loops.following()[crosses]]).reshape(-1, 2, 2)
    # The outline of a side on the left goes from the lower pillar to the higher along its top.
    sums = ends.sum(axis=2)
    is_left = (ends[:, 0, 0] < ends[:, 0, 1]) == (sums[:, 0] < sums[:, 1])
    top, bottom = np.sort(np.sort(ends, axis=2), axis=1).swapaxes(0, 1)
    panel = pillar[top[:, 0]] * (pillar.max() + 1) + pillar[top[:, 1]]
    panels = np.intersect1d(panel[is_left], panel[~is_left])
    is_shared = np.isin(panel, panels)
    sides = _Strips(np.searchsorted(panels, panel), top, bottom, faces)
    left, right = (sides.take(np.flatnonzero(is_shared & marked)) for marked in (is_left, ~is_left))
    return _with_gaps(left, count), _with_gaps(right, count)


def _with_gaps(sides: _Strips, count: int) -> _Strips:
    """Sort the sides, and add the strips above, between and below them."""
    panel, top, bottom, face = sides.take(np.lexsort((sides.top.sum(axis=1), sides.panel)))
    is_first = np.diff(panel, prepend=-1) != 0
    above = np.where(is_first[:, None], -1, np.roll(bottom, 1, axis=0))
    none = np.full(len(face), -1)
    strips = _Strips(
        np.repeat(panel, 3),
        np.stack([above, top, bottom], axis=1).reshape(-1, 2),
        np.stack([top, bottom, np.full_like(top, count)], axis=1).reshape(-1, 2),
        np.column_stack([none, face, none]).ravel(),
    )
    exists = np.column_stack([(above != top).any(axis=1), face >= 0, np.roll(is_first, -1)])
    return strips.take(np.flatnonzero(exists))


def _overlapping(left: _Strips, right: _Strips, count: int) -> tuple[_Strips, _Strips]:
    """Pair the strips that overlap: on some pillar, each has its top before the other's bottom."""

    def places(strips: _Strips, edges: np.ndarray, end: int) -> np.ndarray:
        return strips.panel * (count + 2) + edges[:, end]

    firsts = [np.searchsorted(places(right, right.bottom, end), places(left, left.top, end), "right") for end in (0, 1)]
    stops = [np.searchsorted(places(right, right.top, end), places(left, left.bottom, end), "left") for end in (0, 1)]
    pairs = ranges(np.minimum(*firsts), np.maximum(*stops) - np.minimum(*firsts))
    return left.take(pairs.rows()), right.take(pairs.values)


def _common_polygons(left: _Strips, right: _Strips, count: int) -> tuple[Ragged, np.ndarray]:
    """Return the overlap of each pair, running as the left side does, and the edges `(crossings, 2, 2)` that cross.

    Crossing n is the point `count + n`. An overlap has at most six corners: two on each pillar, one where the tops
    cross, and one where the bottoms do. If it does not reach a pillar, it ends where a top crosses a bottom.
    """
    edges = np.stack([np.stack([a, b], axis=1) for a in (left.top, left.bottom) for b in (right.top, right.bottom)])
    cross = np.sign(edges[:, :, 0] - edges[:, :, 1]).prod(axis=2) < 0
    crossings, numbers = np.unique(edges[cross].reshape(-1, 4), axis=0, return_inverse=True)
    at_crossing = np.full(cross.shape, -1)
    at_crossing[cross] = count + numbers.ravel()
    of_tops, of_left_top, of_left_bottom, of_bottoms = at_crossing[..., None]
    tip = np.where(left.top > right.bottom, of_left_top, of_left_bottom)
    top = np.maximum(left.top, right.top)
    bottom = np.minimum(left.bottom, right.bottom)
    top, bottom = np.where(top > bottom, tip, [top, bottom])
    corners = np.hstack([top[:, :1], of_tops, top[:, 1:], bottom[:, 1:], of_bottoms, bottom[:, :1]])
    # The strips beyond the outermost edges have no outline, but only those with a cell are used.
    exists = (corners >= 0) | np.isin(np.arange(6), (0, 2, 3, 5))
    polygons, _ = without_repeats(Ragged.from_counts(exists.sum(axis=1), corners[exists]), 0)
    return polygons, crossings.reshape(-1, 2, 2)


def _crossing_points(points: np.ndarray, crossings: np.ndarray) -> np.ndarray:
    """Between twisted pillars two edges pass each other, and are bent to meet half way.

    Unlike a point on the twisted panel itself, this one bends the top and the bottom of a thin cell alike.
    """
    ends = points[crossings]
    throws = ends[:, 0, :, 2] - ends[:, 1, :, 2]
    shares = throws[:, :1] / (throws[:, :1] - throws[:, 1:])
    start, stop = ends.mean(axis=1).swapaxes(0, 1)
    return start + shares * (stop - start)


def _points_on_edges(loops: Ragged, pillar: np.ndarray, crossings: np.ndarray) -> tuple[np.ndarray, Ragged]:
    """Return the edges that have crossings or a pillar's points inside, and those points, as `insert_points` needs."""
    count = len(pillar) + len(crossings)
    starts = loops.values
    stops = loops.following()
    used = np.flatnonzero(np.bincount(starts))
    line = np.append(pillar, -1 - np.arange(len(crossings)))
    passes_points = (line[starts] == line[stops]) & (np.abs(stops - starts) > 1)
    on_pillars = np.unique(edge_keys(starts[passes_points], stops[passes_points], count))
    low, high = np.searchsorted(used, divmod(on_pillars, count))
    between = ranges(low + 1, high - low - 1)
    # The edges that cross one edge do not cross each other, so their ends tell their order along it.
    distances = np.abs(crossings[:, 0] - crossings[:, 1])
    keys = np.append(on_pillars[between.rows()], edge_keys(crossings[..., 0], crossings[..., 1], count))
    along = np.append(between.values, np.repeat(distances[:, 0] - distances[:, 1], 2))
    added = np.append(used[between.values], np.repeat(np.arange(len(pillar), count), 2))
    edges, counts = np.unique(keys, return_counts=True)
    return edges, Ragged.from_counts(counts, added[np.lexsort((along, keys))])

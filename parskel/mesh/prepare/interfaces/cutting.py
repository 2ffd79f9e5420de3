"""Cut faces that lie against each other into their common polygons, so that their cells become neighbours.

Each point at which the two sides meet is made one point, and is put into every face that has its edge. The cells
therefore stay closed even where the two sides are not quite the same surface.
"""

import numpy as np

from parskel.mesh.prepare.duplicates import lowest_linked
from parskel.mesh.prepare.interfaces.contact import Tolerance
from parskel.mesh.prepare.interfaces.projection import Pairs, common_edges, crossing_edges, project_corners
from parskel.mesh.prepare.interfaces.recutting import Cut
from parskel.mesh.prepare.interfaces.surface import Surface
from parskel.mesh.prepare.interfaces.tracing import signed_areas, trace, triangulate_around_holes
from parskel.mesh.prepare.outlines import edge_keys, insert_points, without_repeats
from parskel.mesh.ragged import Ragged, offsets_of
from partition.exchange import groups

_MOST_ROUNDS = 5  # A point on an edge that several faces share reaches one more of them in each round.
_MOST_MOVED = 0.2  # of a face's width


def cut_to_match(patch: Surface, pairs: Pairs, tolerance: Tolerance) -> Cut:
    """Join these `pairs` of faces. The `patch` has all faces that touch them."""
    overlay = _Overlay(patch.points, patch.loops, pairs, tolerance, patch.widths)
    overlay.merge_corners()
    if patch.dimension == 2:
        overlay.put_corners_on_edges()
        parts, owners = overlay.segments()
    else:
        for _ in range(_MOST_ROUNDS):
            if not overlay.put_corners_on_edges():
                break
        overlay.add_crossings()
        parts, owners = overlay.polygons(patch.normals)
    parts, kept = without_repeats(parts, patch.dimension)
    counts = np.bincount(owners[kept], minlength=len(patch))
    return Cut(overlay.points, np.arange(len(patch)), counts, parts.take(np.argsort(owners[kept], kind="stable")))


class _Overlay:
    """The `loops` of all faces that touch the interface, which gain points step by step. `pairs` are among them."""

    def __init__(
        self, points: np.ndarray, loops: Ragged, pairs: Pairs, tolerance: Tolerance, widths: np.ndarray
    ) -> None:
        self.points = points
        self.loops = loops
        self.pairs = pairs
        self.tolerance = tolerance
        self.widths = np.minimum(widths[pairs.first], widths[pairs.second])
        self.untried = np.ones(len(loops.values), bool)  # beside `loops.values`: not yet looked for on an edge
        self.is_plane = bool((loops.counts == 2).all())

    def merge_corners(self) -> None:
        """Make one point of corners that lie over each other."""
        corners = project_corners(self.points, self.loops, self.pairs)
        ends = corners.nearest_end
        close = self._lies_over(self.points[corners.point] - self.points[ends], corners.pair) & (corners.point != ends)
        if not close.any():
            return
        merged = self.loops.with_values(
            lowest_linked(len(self.points), corners.point[close], ends[close])[self.loops.values]
        )
        # A loop that collapses is kept in its place, as one point, until its parts are collected.
        fresh = merged.values != merged.following()
        fresh[merged.offsets[:-1]] |= ~np.logical_or.reduceat(fresh, merged.offsets[:-1])
        self.loops = (
            merged if self.is_plane else Ragged.from_counts(np.bincount(merged.rows()[fresh]), merged.values[fresh])
        )
        self.untried = self.untried[: len(self.loops.values)]
        whole = np.minimum(*(self.loops.counts[faces] for faces in (self.pairs.first, self.pairs.second))) > 2
        if not self.is_plane:
            self.pairs = self.pairs.take(whole)
            self.widths = self.widths[whole]

    def put_corners_on_edges(self) -> bool:
        """Put each corner into the other side's edge that it lies over. Returns whether there was any."""
        corners = project_corners(self.points, self.loops, self.pairs, self.untried)
        inner = (corners.share > 0) & (corners.share < 1)
        found = np.flatnonzero(inner & self._lies_over(corners.from_edge(self.points), corners.pair))
        self._split_edges(corners.start[found], corners.stop[found], corners.point[found])
        return bool(len(found))

    def add_crossings(self) -> None:
        """Put a new point into each two edges that cross, half way between them."""
        ends, shares = crossing_edges(self.points, self.loops, self.pairs)
        keys = np.sort(edge_keys(ends[:, :, 0], ends[:, :, 1], len(self.points)), axis=1)
        order = np.lexsort(keys.T)
        distinct = order[np.diff(keys[order], axis=0, prepend=-1).any(axis=1)]
        starts = ends[distinct, :, 0]
        stops = ends[distinct, :, 1]
        places = self.points[starts] + shares[distinct, :, None] * (self.points[stops] - self.points[starts])
        new = len(self.points) + np.arange(len(distinct))
        self.points = np.concatenate([self.points, places.mean(axis=1)])
        self._split_edges(starts.ravel(), stops.ravel(), np.repeat(new, 2))

    def segments(self) -> tuple[Ragged, np.ndarray]:
        """Return the parts of a plane mesh's faces, and the loop of each. Those of the two sides are now the same."""
        last = self.loops.offsets[1:] - 1
        ends = np.delete(np.column_stack([self.loops.values, self.loops.following()]), last, axis=0)
        return Ragged.from_table(ends), np.delete(self.loops.rows(), last)

    def polygons(self, normals: np.ndarray) -> tuple[Ragged, np.ndarray]:
        """Return the parts of all loops, and the loop of each: the overlaps for both sides, and what is left over."""
        common, pair = trace(self.points, common_edges(self.points, self.loops, self.pairs), self.pairs.normals)
        real = np.flatnonzero(signed_areas(self.points, common, self.pairs.normals[pair]) > 0)
        common = common.take(real)
        covered = Ragged.stack([common, common.reversed(np.ones(len(common), bool))])
        owners = np.append(self.pairs.first[pair[real]], self.pairs.second[pair[real]])
        is_cut = np.bincount(owners, minlength=len(self.loops)) > 0
        rest, rest_owners = self._leftovers(np.flatnonzero(is_cut), covered, owners, normals)
        whole = np.flatnonzero(~is_cut)
        return Ragged.stack([covered, rest, self.loops.take(whole)]), np.concatenate([owners, rest_owners, whole])

    def _leftovers(
        self, cut: np.ndarray, covered: Ragged, owners: np.ndarray, normals: np.ndarray
    ) -> tuple[Ragged, np.ndarray]:
        """Return what the `covered` parts leave of the `cut` loops. Its edges are those that do not cancel."""
        outlines = self.loops.take(cut)
        rows = np.append(cut[outlines.rows()], owners[covered.rows()])
        starts = np.append(outlines.values, covered.following())
        stops = np.append(outlines.following(), covered.values)
        keys = edge_keys(starts, stops, len(self.points))
        order = np.lexsort((keys, rows))
        firsts = np.flatnonzero(np.diff(keys[order], prepend=-1) | np.diff(rows[order], prepend=-1))
        upwards = np.add.reduceat(np.sign(stops - starts)[order], firsts) if len(firsts) else firsts
        left = np.repeat(order[firsts], np.abs(upwards))
        edges = Ragged.from_table(np.column_stack(divmod(keys[left], len(self.points))))
        edges = edges.reversed(np.repeat(upwards < 0, np.abs(upwards)))
        by_loop = Ragged(2 * offsets_of(np.bincount(rows[left], minlength=len(self.loops))), edges.values)
        rest, rest_owners = trace(self.points, by_loop, normals)
        is_hole = signed_areas(self.points, rest, normals[rest_owners]) < 0
        holed = np.intersect1d(rest_owners[is_hole], rest_owners[~is_hole])
        is_holed = np.isin(rest_owners, holed)
        parts = [rest.take(np.flatnonzero(~is_holed))]
        part_owners = [rest_owners[~is_holed]]
        for owner, members in groups(rest_owners[is_holed]):
            loops = np.flatnonzero(is_holed)[members]
            outer = rest.take(loops[~is_hole[loops]])
            holes = rest.take(loops[is_hole[loops]])
            parts.append(Ragged.from_table(triangulate_around_holes(self.points, outer, holes, normals[owner])))
            part_owners.append(np.full(len(parts[-1]), owner))
        return Ragged.stack(parts), np.concatenate(part_owners)

    def _lies_over(self, offsets: np.ndarray, pair: np.ndarray) -> np.ndarray:
        """Tell whether `offsets` are along their pair's normal, within the tolerance and half of their own length.

        The second allowance is for a curved interface, where neighbouring pairs have different normals.
        """
        normals = self.pairs.normals[pair]
        heights = np.einsum("ij,ij->i", offsets, normals)
        aside = offsets - normals * heights[:, None]
        lengths = np.sqrt(np.einsum("ij,ij->i", aside, aside))
        close = self.tolerance.reaches(aside, self.widths[pair]) | (lengths <= np.abs(heights) / 2)
        return close & (lengths <= _MOST_MOVED * self.widths[pair])

    def _split_edges(self, starts: np.ndarray, stops: np.ndarray, added: np.ndarray) -> None:
        """Put the `added` points into their edges, in every loop that has these."""
        if not len(added):
            return
        count = len(self.points)
        keys = edge_keys(starts, stops, count)
        low, high = divmod(keys, count)
        along = np.einsum("ij,ij->i", self.points[added] - self.points[low], self.points[high] - self.points[low])
        order = np.lexsort((added, along, keys))
        order = order[(np.diff(keys[order], prepend=-1) | np.diff(added[order], prepend=-1)) != 0]
        edges, counts = np.unique(keys[order], return_counts=True)
        inserted = Ragged.from_counts(counts, added[order])
        self.loops, self.untried = insert_points(self.loops, edges, inserted, count, closed=not self.is_plane)
        if not self.is_plane:
            self._remove_spikes()

    def _remove_spikes(self) -> None:
        """Shorten b, a, b to b: a point near a sharp corner can land on both its edges."""
        loops = self.loops
        after = loops.with_values(np.arange(len(loops.values))).following()
        feet = np.flatnonzero((loops.values == loops.values[after[after]]) & (loops.counts > 4)[loops.rows()])
        if len(feet):
            kept = np.ones(len(loops.values), bool)
            kept[feet] = False
            kept[after[feet]] = False
            self.untried = self.untried[kept]
            self.loops = Ragged.from_counts(np.bincount(loops.rows()[kept], minlength=len(loops)), loops.values[kept])

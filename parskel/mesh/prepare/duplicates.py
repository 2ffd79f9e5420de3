"""Find points that are at one place. They lie on a surface, so rank 0 compares them."""

from typing import NamedTuple

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from parskel.kernels.compile import kernel
from parskel.mesh.boxes import BoxTree
from parskel.mesh.ragged import Ragged
from partition import Comm, from_root
from partition.routes import Route

_SAME_POINT = 1e-6  # of the shortest edge at the point


class Copies(NamedTuple):
    """The points of the whole mesh that give way to an earlier one. All ranks know them."""

    ids: np.ndarray  # in ascending order
    firsts: np.ndarray  # the point that stands for each
    places: np.ndarray  # of the `firsts`

    def replaced(self, ids: np.ndarray) -> np.ndarray:
        """Return the point that stands for each of the `ids`."""
        rows = np.minimum(np.searchsorted(self.ids, ids), len(self.ids) - 1)
        return np.where(self.ids[rows] == ids, self.firsts[rows], ids)


def first_copies(comm: Comm, points: np.ndarray, ids: np.ndarray, loops: Ragged) -> Copies | None:
    """Find the loops' points that are at the place of an earlier one. The `points` have these `ids`. Collective."""
    shortest = _shortest_edges(points, loops.values, loops.following())
    used = np.flatnonzero(shortest < np.inf)
    to_root = Route(comm, np.zeros_like(used))
    all_ids, all_places, lengths = (to_root.send(values[used]) for values in (ids, points, shortest))

    def compare() -> Copies | None:
        if not len(all_ids):
            return None
        order = np.lexsort((lengths, all_ids))
        order = order[np.diff(all_ids[order], prepend=-1) > 0]
        places = all_places[order]
        radii = _SAME_POINT * lengths[order, None]
        one, other = BoxTree(places - radii, places + radii).overlapping(places, places)
        return _copies(all_ids[order], places, one, other)

    return from_root(comm, compare)


def pinched_copies(comm: Comm, points: np.ndarray, ids: np.ndarray, loops: Ragged) -> Copies | None:
    """Find the points that edges of no length join to an earlier one. Collective."""
    ends = _pinched_edges(points, loops.offsets, loops.values).reshape(-1, 2)
    to_root = Route(comm, np.zeros(len(ends), np.int64))
    all_ends, places = to_root.send(ids[ends]), to_root.send(points[ends[:, 0]])

    def compare() -> Copies | None:
        distinct, firsts, rows = np.unique(all_ends.ravel(), return_index=True, return_inverse=True)
        return _copies(distinct, places[firsts // 2], rows[::2], rows[1::2]) if len(distinct) else None

    return from_root(comm, compare)


def _copies(ids: np.ndarray, places: np.ndarray, one: np.ndarray, other: np.ndarray) -> Copies | None:
    first = lowest_linked(len(ids), one, other)
    later = np.flatnonzero(first != np.arange(len(ids)))
    return Copies(ids[later], ids[first[later]], places[first[later]]) if len(later) else None


def lowest_linked(count: int, one: np.ndarray, other: np.ndarray) -> np.ndarray:
    """Return, for each of `count` items, the lowest that a chain of links from `one` to `other` leads to."""
    links = coo_array((np.ones(len(one), bool), (one, other)), (count, count))
    component = connected_components(links, directed=False)[1]
    return np.unique(component, return_index=True)[1][component]


@kernel("f8[::1](f8[:, ::1], i8[::1], i8[::1])")
def _shortest_edges(points: np.ndarray, starts: np.ndarray, stops: np.ndarray) -> np.ndarray:
    shortest = np.full(len(points), np.inf)
    for edge in range(len(starts)):
        square = 0.0
        for axis in range(points.shape[1]):
            square += (points[starts[edge], axis] - points[stops[edge], axis]) ** 2
        if square > 0:
            for end in (starts[edge], stops[edge]):
                shortest[end] = min(shortest[end], square)
    return np.sqrt(shortest)


@kernel("i8[::1](f8[:, ::1], i8[::1], i8[::1])")
def _pinched_edges(points: np.ndarray, offsets: np.ndarray, corners: np.ndarray) -> np.ndarray:
    """Return the two ends of each edge between different points at one place."""
    ends = []
    for loop in range(len(offsets) - 1):
        for corner in range(offsets[loop], offsets[loop + 1]):
            start = corners[corner]
            stop = corners[corner + 1 if corner + 1 < offsets[loop + 1] else offsets[loop]]
            is_pinched = start != stop
            for axis in range(points.shape[1]):
                is_pinched &= points[start, axis] == points[stop, axis]
            if is_pinched:
                ends.append(start)
                ends.append(stop)
    return np.array(ends, np.int64)

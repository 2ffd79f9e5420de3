"""Split polygons, convex or not, by planes. They are the faces of a mesh in 3D, and its cells in 2D."""

import numpy as np

from parskel.kernels.compile import helper, kernel
from parskel.mesh.cut.planes import side_range, sides_of
from parskel.mesh.cut.points import Points, falling_edges, hashed
from parskel.mesh.cut.tables import Forest, Growing, HashTable
from parskel.mesh.matching import loop_hashes
from parskel.mesh.ragged import Ragged, ranges
from parskel.mesh.vectors import between, dot
from partition import Comm


class Polygons:
    """The `shared` ones are on another rank too. Each has a name, which both agree on; the others have -1."""

    def __init__(self, comm: Comm, points: Points, loops: Ragged, shared: np.ndarray) -> None:
        self.comm = comm
        self.points = points
        self.forest = Forest(loops)
        self.origins = Growing(np.arange(len(loops)))  # the polygon of the uncut mesh that each is a part of, or -1
        self.covering = Growing(np.full(len(loops), -1))  # the shape that covers each, or -1
        self._names = Growing(np.full(len(loops), -1))
        self._by_name = HashTable()
        self._name(shared, loop_hashes(loops.take(shared), points.names.values))

    def loops(self, polygons: np.ndarray) -> Ragged:
        """Return the points that each polygon has by now."""
        return self.points.completed(self.forest.rows(polygons))

    def add(self, loops: Ragged) -> np.ndarray:
        """Add polygons inside cells, and return their numbers."""
        for column in self.origins, self.covering, self._names:
            column.append(np.full(len(loops), -1))
        return self.forest.add(loops)

    def split(self, polygons: np.ndarray, planes: np.ndarray, which: np.ndarray) -> bool:
        """Split each polygon right through by `planes[which]`. Tell whether any rank had one to split. Collective."""
        points = self.points
        loops = self.loops(polygons)
        edges, rows = falling_edges(loops, sides_of(points.table, loops, planes, which))
        edge_jobs = np.column_stack([edges, which[rows]])
        jobs = np.column_stack([polygons, which])
        named_edges = np.column_stack([points.names.values[edges], which[rows]])
        named = np.column_stack([self._names.values[polygons], which])
        message = named_edges[points.is_shared.values[edges].all(axis=1)], named[named[:, 0] >= 0], len(polygons)
        all_edges, all_named, counts = zip(*self.comm.allgather(message), strict=True)
        if not any(counts):
            return False
        edge_jobs = np.concatenate([edge_jobs, _known(points.by_name, np.concatenate(all_edges))])
        jobs = np.concatenate([jobs, _known(self._by_name, np.concatenate(all_named))])
        points.split_edges(edge_jobs[:, :2], planes, edge_jobs[:, 2])
        polygons, firsts = np.unique(jobs[:, 0], return_index=True)
        which = jobs[firsts, 1]
        while len(polygons):
            polygons, which = self._bisect(polygons, planes, which)
        return True

    def _bisect(self, polygons: np.ndarray, planes: np.ndarray, which: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Split each polygon along one chord. Return the parts that still cross their planes, and these planes."""
        loops = self.loops(polygons)
        sides = sides_of(self.points.table, loops, planes, which)
        chords = _chords(self.points.table, loops.offsets, loops.values, sides.values)
        found = np.flatnonzero(chords[:, 0] >= 0)
        rows = np.repeat(found, 2)
        sizes = loops.counts[rows]
        starts = chords[found].ravel()
        arcs = ranges(starts, (chords[found, ::-1].ravel() - starts) % sizes + 1)
        corners = loops.offsets[rows][arcs.rows()] + arcs.values % sizes[arcs.rows()]
        parts = self.forest.split(polygons[found], np.full(len(found), 2), arcs.with_values(loops.values[corners]))
        for column in self.origins, self.covering, self._names:
            column.append(column.values[polygons[rows]])
        shared = np.flatnonzero(self._names.values[parts] >= 0)
        self._name(parts[shared], self._names.values[parts[shared]] + shared % 2)
        crosses = np.logical_and(*side_range(arcs.with_values(sides.values[corners])))
        return parts[crosses], which[rows[crosses]]

    def _name(self, polygons: np.ndarray, seeds: np.ndarray) -> None:
        self._names.values[polygons] = hashed(seeds)
        self._by_name.insert(self._names.values[polygons], polygons)


def _known(by_name: HashTable, jobs: np.ndarray) -> np.ndarray:
    """Turn rows of names and a plane into rows of local numbers and that plane, where this rank has all the names."""
    numbers = by_name.find(jobs[:, :-1])
    return np.column_stack([numbers, jobs[:, -1]])[(numbers >= 0).all(axis=1)]


@helper
def _leaves_plane(sides: np.ndarray, start: int, size: int, first: int, last: int) -> bool:
    """Tell whether a loop has a corner off the plane on its way from one corner to another."""
    while first != last and not sides[start + first]:
        first = (first + 1) % size
    return first != last


@kernel("i8[:, ::1](f8[:, ::1], i8[::1], i8[::1], i8[::1])")
def _chords(points: np.ndarray, offsets: np.ndarray, corners: np.ndarray, sides: np.ndarray) -> np.ndarray:
    """Return the places in each loop of two corners on the plane, between which the plane passes through the inside.

    The corners on the plane are visited in their order along it. The inside begins where an odd number of edges has
    left upwards, and an odd number downwards.
    """
    chords = np.full((len(offsets) - 1, 2), -1)
    along = np.empty(len(corners))
    order = np.empty(len(corners), np.int64)
    for loop in range(len(chords)):
        start = offsets[loop]
        size = offsets[loop + 1] - start
        count = 0
        origin = -1
        direction = (0.0, 0.0, 0.0)
        for i in range(start, start + size):
            if not sides[i]:
                origin = corners[i] if origin < 0 else origin
                reach = between(points, origin, corners[i])
                direction = reach if dot(reach, reach) > dot(direction, direction) else direction
        for i in range(size):
            if not sides[start + i]:
                along[i] = dot(between(points, origin, corners[start + i]), direction)
                place = count
                while place and along[order[place - 1]] > along[i]:
                    order[place] = order[place - 1]
                    place -= 1
                order[place] = i
                count += 1
        upwards = 0
        downwards = 0
        for place in range(count - 1):
            i = order[place]
            j = order[place + 1]
            for side in sides[start + (i + 1) % size], sides[start + (i + size - 1) % size]:
                upwards += side > 0
                downwards += side < 0
            # Snapping can jumble the order in a polygon that is narrower than the tolerance. Any chord will do there.
            if _leaves_plane(sides, start, size, i, j) and _leaves_plane(sides, start, size, j, i):
                chords[loop, 0] = i
                chords[loop, 1] = j
                if upwards % 2 and downwards % 2:
                    break
    return chords

"""The points of a mesh that is being cut, and the edges that they split."""

from functools import partial

import numpy as np

from parskel.kernels.compile import kernel
from parskel.mesh.cut.planes import intersections, sides_of
from parskel.mesh.cut.tables import Growing, HashTable, filled_rows, slot_of
from parskel.mesh.local import LocalMesh
from parskel.mesh.matching import compiled_split_mix, scrambled
from parskel.mesh.ragged import Ragged
from parskel.mesh.vectors import in_space

_POSITIVE = 2**63 - 1


def hashed(integers: np.ndarray) -> np.ndarray:
    """Return a key of a `HashTable` for each integer."""
    return scrambled(integers) & _POSITIVE


class Points:
    """Each point has a name, which is a hash that all ranks agree on. A new point takes that of the edge it splits."""

    def __init__(self, mesh: LocalMesh, tolerances: np.ndarray, is_shared: np.ndarray) -> None:
        self._table = Growing(np.hstack([in_space(mesh.points), tolerances]))
        self.names = Growing(hashed(mesh.point_ids))
        self.is_shared = Growing(is_shared)  # whether another rank may have the point too
        self._ends_split_edge = Growing(np.zeros(len(is_shared), bool))  # This spares most look-ups.
        self.by_name = HashTable()  # of the new points and the shared ones
        self.by_name.insert(self.names.values[is_shared], np.flatnonzero(is_shared))

    @property
    def table(self) -> np.ndarray:
        """The coordinates and their tolerances `(points, 6)`."""
        return self._table.values

    def completed(self, loops: Ragged) -> Ragged:
        """Insert the points at which the loops' edges have been split. A loop of two points goes there and back."""
        known = self.names.values, self._ends_split_edge.values, self.by_name.slots
        return filled_rows(partial(_complete, loops.offsets, loops.values, *known), len(loops), 2 * len(loops.values))

    def split_edges(self, edges: np.ndarray, planes: np.ndarray, which: np.ndarray) -> None:
        """Give each of the `edges` `(edges, 2)` a point on `planes[which]`, if it crosses that and has none there.

        An edge takes its planes in ascending order, so the result does not depend on the order of the rows.
        """
        order = np.argsort(which, kind="stable")
        edges, which = edges[order], which[order]
        while len(edges):
            loops = self.completed(Ragged.from_table(edges))
            edges, rows = falling_edges(loops, sides_of(self.table, loops, planes, which))
            which = which[rows]
            names, firsts, numbers = np.unique(self._edge_names(edges), return_index=True, return_inverse=True)
            ends = edges[firsts]
            uppers, lowers = self.table[ends.T]
            middles = intersections(uppers, lowers, planes[which[firsts]])
            self.by_name.insert(names, self._add(middles, names, self.is_shared.values[ends].all(axis=1)))
            self._ends_split_edge.values[ends] = True
            waits = which != which[firsts][numbers]
            edges, which = edges[waits], which[waits]

    def add_means(self, loops: Ragged) -> np.ndarray:
        """Add the mean of each loop's corners as a point inside a cell, and return the numbers of these."""
        starts = loops.offsets[:-1]
        directed_edges = hashed(self.names.values[loops.values] - self.names.values[loops.following()])
        means = np.add.reduceat(self.table[loops.values], starts) / loops.counts[:, None]
        return self._add(means, hashed(np.add.reduceat(directed_edges, starts)), np.zeros(len(loops), bool))

    def _add(self, rows: np.ndarray, names: np.ndarray, is_shared: np.ndarray) -> np.ndarray:
        self.names.append(names)
        self.is_shared.append(is_shared)
        self._ends_split_edge.append(np.zeros(len(rows), bool))
        return self._table.append(rows)

    def _edge_names(self, edges: np.ndarray) -> np.ndarray:
        return hashed(self.names.values[edges].sum(axis=1))


def falling_edges(loops: Ragged, sides: Ragged) -> tuple[np.ndarray, np.ndarray]:
    """Return the edges `(edges, 2)` that cross their loop's plane, each with its upper end first, and their loops."""
    corners = np.flatnonzero(sides.values * sides.following() < 0)
    edges = np.column_stack([loops.values[corners], loops.following()[corners]])
    return np.where(sides.values[corners, None] > 0, edges, edges[:, ::-1]), loops.rows()[corners]


@kernel("void(i8[::1], i8[::1], i8[::1], b1[::1], i8[:, ::1], i8[::1], i8[::1])")
def _complete(
    offsets: np.ndarray,
    corners: np.ndarray,
    names: np.ndarray,
    ends_split_edge: np.ndarray,
    slots: np.ndarray,
    new_offsets: np.ndarray,
    values: np.ndarray,
) -> None:
    """Fill the last two arguments, as `filled_rows` asks."""
    ahead = np.empty(len(names), np.int64)
    count = 0
    for loop in range(len(offsets) - 1):
        for corner in range(offsets[loop], offsets[loop + 1]):
            here = corners[corner]
            ahead[0] = corners[corner + 1 if corner + 1 < offsets[loop + 1] else offsets[loop]]
            top = 0
            while top >= 0:
                middle = -1
                if ends_split_edge[here] and ends_split_edge[ahead[top]]:
                    name = np.int64(compiled_split_mix(np.uint64(names[here] + names[ahead[top]]))) & _POSITIVE
                    middle = slots[slot_of(slots, name), 1]
                if middle >= 0:
                    top += 1
                    ahead[top] = middle
                else:
                    if count < len(values):
                        values[count] = here
                    count += 1
                    here = ahead[top]
                    top -= 1
        new_offsets[loop + 1] = count

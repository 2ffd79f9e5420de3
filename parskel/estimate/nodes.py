"""Number the Lagrange nodes of the functions that are continuous on a `SubMesh`, across ranks and periodic faces."""

from dataclasses import dataclass

import numpy as np

from parskel.kernels.compile import inline, kernel
from parskel.mesh.submesh import SubMesh
from parskel.polynomials.simplex import facet_nodes, lattice
from partition import Links, find_links, global_sum, offset


@dataclass(frozen=True)
class Nodes:
    """A function's value at a node of a simplex is the unknown in its row, plus its lift."""

    rows: np.ndarray  # (nodes of a simplex, simplices)
    lifts: np.ndarray | float  # beside `rows`: the periodic jumps between a node and the one that has its unknown
    count: int
    links: Links


def number_nodes(sub: SubMesh, degree: int, is_open: np.ndarray, jumps: np.ndarray) -> Nodes:
    """Join the nodes on the two sides of each facet, unless it `is_open`. Both arrays are by facet. Collective."""
    on_facets = facet_nodes(sub.dimension, degree)
    size = len(lattice(sub.dimension, degree))
    inner = np.flatnonzero((sub.sides[1] >= 0) & ~is_open)
    rows, count = _join(np.ascontiguousarray(sub.sides[:, inner]), on_facets, size, len(sub))
    comm = sub.mesh.comm
    if comm.size == 1 and sub.mesh.pairs is None:
        return Nodes(rows, 0.0, count, Links(comm, {}))

    is_seam = sub.links.shared(sub.facet_count)
    is_seam[sub.twins] = True
    seam = np.flatnonzero(is_seam & ~is_open)
    opposite, simplices = np.divmod(sub.sides[0, seam], len(sub))
    on_seam = rows[on_facets[opposite], simplices[:, None]]
    names, lifts = _agree(sub, seam, on_seam, count, jumps[seam, None])
    names, numbers = np.unique(names, return_inverse=True)
    shared = np.unique(numbers[on_seam])
    links = find_links(comm, shared, names[shared, None])
    return Nodes(numbers[rows], lifts[rows] if lifts.any() else 0.0, len(names), links)


def _agree(
    sub: SubMesh, seam: np.ndarray, on_seam: np.ndarray, count: int, jumps: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Give each node the lowest name among those that the `seam` joins it to, and its lift over that one."""
    comm = sub.mesh.comm
    names = offset(comm, count) + np.arange(count)
    lifts = np.zeros(count)
    while True:
        own = np.stack([names[on_seam], lifts[on_seam] - jumps], axis=2)
        both = np.zeros((len(sub.faces), *own.shape[1:]))
        both[seam] = own
        their_names, their_lifts = np.moveaxis(sub.add_over_sides(both)[seam] - own, 2, 0)
        is_lower = their_names < own[:, :, 0]
        if not global_sum(comm, np.count_nonzero(is_lower)):
            return names, lifts
        lowest_last = np.argsort(-their_names[is_lower])
        nodes = on_seam[is_lower][lowest_last]
        names[nodes] = their_names[is_lower][lowest_last]
        lifts[nodes] = (their_lifts + jumps)[is_lower][lowest_last]


@inline
def _root(parents: np.ndarray, node: int) -> int:
    while parents[node] != node:
        parents[node] = parents[parents[node]]
        node = parents[node]
    return node


@kernel("Tuple((i8[:, ::1], i8))(i8[:, ::1], i8[:, ::1], i8, i8)")
def _join(sides: np.ndarray, on_facets: np.ndarray, size: int, simplices: int) -> tuple[np.ndarray, int]:
    """Unite the nodes of each pair of `sides`, and number the sets in the order in which the simplices meet them."""
    parents = np.arange(simplices * size)
    for pair in range(sides.shape[1]):
        i, one = divmod(sides[0, pair], simplices)
        j, other = divmod(sides[1, pair], simplices)
        for node in range(on_facets.shape[1]):
            a = _root(parents, one * size + on_facets[i, node])
            b = _root(parents, other * size + on_facets[j, node])
            parents[max(a, b)] = min(a, b)
    rows = np.empty((size, simplices), np.int64)
    count = 0
    for simplex in range(simplices):
        for node in range(size):
            here = simplex * size + node
            if parents[here] == here:
                parents[here] = count
                count += 1
            else:  # A parent comes earlier, and holds its set's number by now.
                parents[here] = parents[parents[here]]
            rows[node, simplex] = parents[here]
    return rows, count

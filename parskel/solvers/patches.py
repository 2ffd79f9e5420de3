"""Patches of thin cells, on each of which the preconditioner solves exactly.

A thin cell, or one with a strongly anisotropic K, has polynomials that are constant across its thickness. They cost
little energy, yet are neither smooth nor on a single face, so Gauss-Seidel and multigrid both miss them. Thin cells
that are strongly coupled form one patch: a line through a stack of layers, or a cluster of slivers. Patches cross
ranks, and their size is bounded, so that the work grows in proportion to the mesh.
"""

import numpy as np
import scipy.sparse as sparse

from parskel.kernels.compile import kernel
from parskel.mesh.distributed import Mesh
from parskel.mesh.ragged import offsets_of
from parskel.system.faces.blocks import BlockMatrix
from parskel.system.faces.space import FaceSystem
from partition import Comm, deliver, find_links, global_sum, number_shared
from partition.exchange import groups

_LARGEST = 1_000_000  # the most work in a patch, where a cell's is the square of its number of faces
_BULK = 100  # the factor on that work deep inside a volume of thin cells, where a factorisation fills in
_PER_RANK = 2**32  # A patch's label is its rank times this, plus a cell of that rank.


class Patches:
    """A copy of each face's unknowns for each of its one or two patches. Its matrix is block diagonal by patch.

    The highest rank that has a face of a patch owns all its copies. Building it is collective.
    """

    name = "patches of thin cells"

    def __init__(self, system: FaceSystem) -> None:
        comm = system.mesh.comm
        labels = _face_labels(system, _cell_labels(system))
        sides, rows = np.nonzero(labels >= 0)
        keys = np.column_stack([labels[sides, rows], system.halo.numbers[rows]])
        keys = np.concatenate([keys, _foreign_keys(comm, keys)])
        links = find_links(comm, np.arange(len(keys)), keys)
        numbers, self.halo = number_shared(links, np.ones(len(keys), bool))
        copies = np.full(labels.shape, -1)
        copies[sides, rows] = numbers[: len(rows)]
        shape = (len(keys), system.matrix.rows)
        self.restriction = sparse.csr_array((np.ones(len(rows)), (copies[sides, rows], rows)), shape)
        self.matrix = _within_patches(system.matrix, labels, copies, len(keys))

    def restrict(self, residual: np.ndarray) -> np.ndarray:
        return self.restriction @ residual

    def prolong(self, correction: np.ndarray, z: np.ndarray) -> None:
        z += self.restriction.T @ correction


def _cell_labels(system: FaceSystem) -> np.ndarray:
    """Return the patch of each local cell, or -1. Collective."""
    mesh = system.mesh
    local = mesh.local
    coupling = system.difficulty.coupling
    thin = coupling[local.cells.offsets[:-1]] > 0
    both_sides = np.zeros((len(local.faces), 2), np.float32)
    both_sides[local.cells.values, (local.signs < 0).view(np.int8)] = coupling
    weaker, stronger = np.sort(mesh.links.accumulate(both_sides)).T
    strong = (weaker > 0) & (stronger > 1)
    first, second = local.face_cells
    inner = np.flatnonzero(strong & (second >= 0))
    inner = inner[np.argsort(-weaker[inner], kind="stable")]  # A cut between two cells costs what the better one does.
    work = _work(mesh, thin)
    clusters = _join_strongest(first[inner], second[inner], work, _LARGEST)
    own = np.where(thin, mesh.comm.rank * _PER_RANK + clusters, -1)
    joined = own.copy()
    while True:  # Each cluster takes the highest label that it is coupled to across ranks.
        before = joined.copy()
        for rank, theirs in mesh.links.swap(np.where(strong, joined[clusters[first]], -1)).items():
            np.maximum.at(joined, clusters[first[mesh.links.items[rank]]], theirs)
        if not global_sum(mesh.comm, np.count_nonzero(joined != before)):
            break
    joined = joined[clusters]
    fits = _total_work(mesh.comm, joined[thin], work[thin]) <= 2 * _LARGEST
    own[np.flatnonzero(thin)[fits]] = joined[thin][fits]
    return own


def _work(mesh: Mesh, thin: np.ndarray) -> np.ndarray:
    """Estimate what each cell adds to the cost of factorising its patch. Collective among neighbours."""
    cells = mesh.local.cells
    work = cells.counts.astype(np.int64) ** 2
    if mesh.dimension == 2:
        return work
    shallow = ~thin
    for _ in range(3):
        beside = np.bincount(cells.values, shallow[cells.rows()], len(mesh.local.faces)) > 0
        shallow = np.bincount(cells.rows(), mesh.links.accumulate(beside, np.logical_or)[cells.values]) > 0
    return np.where(shallow, work, _BULK * work)


def _total_work(comm: Comm, labels: np.ndarray, work: np.ndarray) -> np.ndarray:
    """Return, for each cell, the `work` of all cells on all ranks that have its label. Collective."""
    distinct, position = np.unique(labels, return_inverse=True)
    links = find_links(comm, np.arange(len(distinct)), distinct[:, None])
    return links.accumulate(np.bincount(position, work).astype(float))[position]


def _face_labels(system: FaceSystem, cell_labels: np.ndarray) -> np.ndarray:
    """Return the one or two patches `(2, rows)` of each free face, and -1 for none. Collective among neighbours."""
    graph = system.mesh.graph
    labels = np.where(graph.ends >= 0, cell_labels[graph.ends], -1)
    for rank, theirs in graph.links.swap(labels[0]).items():
        labels[1, graph.links.items[rank]] = theirs
    labels[1, labels[1] == labels[0]] = -1
    labels = np.pad(labels, ((0, 0), (0, len(system.rows) - labels.shape[1])), constant_values=-1)
    return labels[:, system.place_of_row()]


def _foreign_keys(comm: Comm, keys: np.ndarray) -> np.ndarray:
    """Return the (patch, face) pairs of this rank's patches that only other ranks hold. Collective."""
    labels, position = np.unique(keys[:, 0], return_inverse=True)
    links = find_links(comm, np.arange(len(labels)), labels[:, None])
    owners = links.accumulate(np.full(len(labels), comm.rank), np.maximum)[position]
    parcels = {rank: keys[rows] for rank, rows in groups(owners) if rank != comm.rank}
    arrived = np.concatenate([keys[:0], *deliver(comm, parcels).values()])
    held = keys[np.isin(keys[:, 1], arrived[:, 1])]
    distinct, first = np.unique(np.concatenate([held, arrived]), axis=0, return_index=True)
    return distinct[first >= len(held)]


def _within_patches(A: BlockMatrix, labels: np.ndarray, copies: np.ndarray, count: int) -> BlockMatrix:
    """Keep the blocks of A between faces of one patch, on the faces' `copies` `(2, rows)`."""
    rows = np.repeat(np.arange(A.rows), np.diff(A.offsets))
    found = []
    for side, other in np.ndindex(2, 2):
        blocks = np.flatnonzero((labels[side, rows] >= 0) & (labels[side, rows] == labels[other, A.columns]))
        found.append([copies[side, rows[blocks]], copies[other, A.columns[blocks]], blocks])
    foreign = np.setdiff1d(np.arange(count), copies)  # They get a diagonal block of zeros, for others to add to.
    found.append([foreign, foreign, np.full(len(foreign), -1)])
    i, j, blocks = np.concatenate(found, axis=1)
    order = np.argsort(np.minimum(i, j) * count + np.maximum(i, j))
    i, j, blocks = i[order], j[order], blocks[order]

    def triangle(own: np.ndarray, mirrored: np.ndarray) -> np.ndarray:
        values = own[blocks]
        values[i > j] = mirrored[blocks[i > j]].swapaxes(1, 2)
        values[blocks < 0] = 0
        return values

    pattern = offsets_of(np.bincount(np.minimum(i, j))), np.maximum(i, j).astype(np.int32)
    if A.transposed is None:
        return BlockMatrix(*pattern, triangle(A.values, A.values))
    return BlockMatrix(*pattern, triangle(A.values, A.transposed), triangle(A.transposed, A.values))


@kernel("i8[::1](i8[::1], i8[::1], i8[::1], i8)")
def _join_strongest(first: np.ndarray, second: np.ndarray, work: np.ndarray, largest: int) -> np.ndarray:
    """Join pairs of cells in order, as Kruskal's algorithm does, up to the `largest` work. Returns each cell's root."""
    parent = np.arange(len(work))
    total = work.copy()
    for pair in range(len(first)):
        one = first[pair]
        other = second[pair]
        while parent[one] != one:
            one = parent[one]
        while parent[other] != other:
            other = parent[other]
        if one != other and total[one] + total[other] <= largest:
            if total[one] < total[other]:
                one, other = other, one
            parent[other] = one
            total[one] += total[other]
    for cell in range(len(parent)):
        while parent[parent[cell]] != parent[cell]:
            parent[cell] = parent[parent[cell]]
    return parent

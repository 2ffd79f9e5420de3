"""Coarse spaces of the two-level preconditioner. Each has a matrix for multigrid, and ways to and from the faces."""

import numpy as np
import scipy.sparse as sparse

from parskel.kernels.compile import kernel
from parskel.system.blocks import BlockMatrix
from parskel.system.faces import Corners, FaceSystem


class Means:
    """The faces' means: robust for any cells and any coefficient."""

    name = "face means"

    def __init__(self, system: FaceSystem) -> None:
        self.halo, self.matrix = system.halo, system.matrix.means()

    def restrict(self, residual: np.ndarray) -> np.ndarray:
        return residual[:, 0].copy()

    def prolong(self, correction: np.ndarray, z: np.ndarray) -> None:
        z[:, 0] += correction


class Vertices:
    """Continuous affine functions on simplices: a tenth of the unknowns of `Means`, but only for a mild coefficient."""

    name = "vertex values"

    def __init__(self, system: FaceSystem, corners: Corners) -> None:
        A, self.halo, self.corners = system.matrix, corners.halo, corners.numbers
        self.weights = np.ascontiguousarray(corners.weights[: A.block])
        count, width = self.halo.size, self.corners.shape[1]
        # Column n of this matrix stands for corner n % width of row n // width.
        uses = np.flatnonzero(self.corners.ravel() >= 0)
        by_vertex = sparse.csr_array(
            (np.ones(len(uses), np.int8), (self.corners.ravel()[uses], uses)), (count, A.rows * width)
        )
        places = by_vertex.indptr.astype(np.int64), by_vertex.indices.astype(np.int64)
        half = sparse.csr_array(
            _galerkin(A.offsets, A.columns, A.values, self.corners, self.weights, *places), (count, count)
        )
        upper = sparse.triu(half + half.T, format="csr")
        upper.sort_indices()
        self.matrix = BlockMatrix(
            upper.indptr.astype(np.int64), upper.indices.astype(np.int32), upper.data.reshape(-1, 1, 1)
        )

    def restrict(self, residual: np.ndarray) -> np.ndarray:
        sums = np.zeros(self.halo.size + 1)  # The spare entry is that of the fixed vertices, number -1.
        _transfer(self.corners, self.weights, sums, residual, True)
        return sums[:-1]

    def prolong(self, correction: np.ndarray, z: np.ndarray) -> None:
        _transfer(self.corners, self.weights, np.append(correction, 0), z, False)


@kernel("void(i4[:, ::1], f8[:, ::1], f8[::1], f8[:, ::1], b1)", fast=True)
def _transfer(corners: np.ndarray, weights: np.ndarray, coarse: np.ndarray, fine: np.ndarray, restrict: bool) -> None:
    for face in range(len(corners)):
        for corner in range(corners.shape[1]):
            if restrict:
                total = 0.0
                for a in range(len(weights)):
                    total += weights[a, corner] * fine[face, a]
                coarse[corners[face, corner]] += total
            else:
                value = coarse[corners[face, corner]]
                for a in range(len(weights)):
                    fine[face, a] += weights[a, corner] * value


@kernel(
    "Tuple((f8[::1], i8[::1], i8[::1]))(i8[::1], i4[::1], f8[:, :, ::1], i4[:, ::1], f8[:, ::1], i8[::1], i8[::1])",
    fast=True,
)
def _galerkin(
    offsets: np.ndarray,
    columns: np.ndarray,
    A: np.ndarray,
    corners: np.ndarray,
    weights: np.ndarray,
    use_offsets: np.ndarray,
    uses: np.ndarray,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return Pᵀ U P in compressed rows, where U is the stored triangle with half its diagonal blocks."""
    (size, width), count = weights.shape, len(use_offsets) - 1
    room = len(uses) * (width + 2)  # A face's two cells have no more vertices.
    values, targets, starts = np.zeros(room), np.empty(room, np.int64), np.zeros(count + 1, np.int64)
    slots, filled, t = np.full(count, -1), 0, np.empty(size)
    for vertex in range(count):
        for use in uses[use_offsets[vertex] : use_offsets[vertex + 1]]:
            i, corner = divmod(use, width)
            for n in range(offsets[i], offsets[i + 1]):
                for b in range(size):
                    total = 0.0
                    for a in range(size):
                        total += weights[a, corner] * A[n, b, a]
                    t[b] = total / 2 if n == offsets[i] else total
                for other in range(width):
                    target, total = corners[columns[n], other], 0.0
                    if target < 0:
                        continue
                    if slots[target] < starts[vertex]:
                        slots[target], targets[filled], filled = filled, target, filled + 1
                    for b in range(size):
                        total += t[b] * weights[b, other]
                    values[slots[target]] += total
        starts[vertex + 1] = filled
    return values[:filled], targets[:filled], starts

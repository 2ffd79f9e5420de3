"""Coarse spaces of the two-level preconditioner. Each has a matrix for multigrid, and ways to and from the faces."""

from functools import cache

import numpy as np
import scipy.sparse as sparse

from parskel.kernels.compile import Kernel, kernel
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
        A, self.halo, count = system.matrix, corners.halo, corners.halo.size
        # The fixed vertices share one spare number, after the others.
        self.corners = np.where(corners.numbers < 0, count, corners.numbers).astype(np.uint32)
        self.weights = np.ascontiguousarray(corners.weights[: A.block])
        self.transfer, galerkin = vertex_kernels(*self.weights.shape)
        half = sparse.csr_array(
            galerkin(A.offsets, A.columns.view(np.uint32), A.values, self.corners, self.weights, count),
            (count + 1, count + 1),
        )[:count, :count]
        upper = sparse.triu(half + half.T, format="csr")
        upper.sort_indices()
        self.matrix = BlockMatrix(
            upper.indptr.astype(np.int64), upper.indices.astype(np.int32), upper.data.reshape(-1, 1, 1)
        )

    def restrict(self, residual: np.ndarray) -> np.ndarray:
        sums = np.zeros(self.halo.size + 1)
        self.transfer(self.corners, self.weights, sums, residual, True)
        return sums[:-1]

    def prolong(self, correction: np.ndarray, z: np.ndarray) -> None:
        self.transfer(self.corners, self.weights, np.append(correction, 0), z, False)


@cache
def vertex_kernels(size: int, width: int) -> tuple[Kernel, Kernel]:
    """Compile the loops for faces with `width` vertices, which set the first `size` coefficients."""

    @kernel("void(u4[:, ::1], f8[:, ::1], f8[::1], f8[:, ::1], b1)", f"{size}_{width}", fast=True)
    def transfer(
        corners: np.ndarray, weights: np.ndarray, coarse: np.ndarray, fine: np.ndarray, restrict: bool
    ) -> None:
        for face in range(len(corners)):
            for corner in range(width):
                vertex = corners[face, corner]
                value = coarse[vertex]
                for a in range(size):
                    if restrict:
                        value += weights[a, corner] * fine[face, a]
                    else:
                        fine[face, a] += weights[a, corner] * value
                if restrict:
                    coarse[vertex] = value

    @kernel(
        "Tuple((f8[::1], i8[::1], i8[::1]))(i8[::1], u4[::1], f8[:, :, ::1], u4[:, ::1], f8[:, ::1], i8)",
        f"{size}_{width}",
        fast=True,
    )
    def galerkin(
        offsets: np.ndarray, columns: np.ndarray, A: np.ndarray, corners: np.ndarray, weights: np.ndarray, count: int
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return Pᵀ U P, where U is the stored triangle with half its diagonal blocks, as rows with room to spare."""
        starts = np.zeros(count + 2, np.int64)
        for vertex in corners.ravel():
            starts[vertex + 1] += 2  # Besides the vertex and its first face, a face's two cells bring two neighbours.
        starts = np.cumsum(starts) + (width + 1) * np.arange(count + 2)
        values, targets = np.zeros(starts[-1]), np.full(starts[-1], count)
        near, sums = np.empty(width + 2, np.int64), np.empty((width + 2, size))
        for i in range(len(corners)):
            found = 0  # First add up the row of U P, which has few vertices.
            for n in range(offsets[i], offsets[i + 1]):
                for other in range(width):
                    target, slot = corners[columns[n], other], 0
                    if target == count:
                        continue
                    while slot < found and near[slot] != target:
                        slot += 1
                    for a in range(size):
                        entry = 0.0 if slot == found else sums[slot, a]
                        for b in range(size):
                            entry += A[n, b, a] * weights[b, other] * (0.5 if n == offsets[i] else 1.0)
                        sums[slot, a] = entry
                    near[slot], found = target, max(found, slot + 1)
            for corner in range(width):
                for slot in range(found if corners[i, corner] < count else 0):
                    place = starts[corners[i, corner]]
                    while targets[place] != near[slot] and targets[place] != count:
                        place += 1
                    targets[place] = near[slot]
                    for a in range(size):
                        values[place] += weights[a, corner] * sums[slot, a]
        return values, targets, starts

    return transfer, galerkin

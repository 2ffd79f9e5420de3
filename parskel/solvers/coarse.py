"""Coarse spaces of the two-level preconditioner. Each has a matrix for multigrid, and ways to and from the faces."""

import numpy as np
import scipy.sparse as sparse

from parskel.solvers.transfers import vertex_kernels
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
    """Continuous affine functions on simplices: far fewer unknowns than `Means`, but only for a mild coefficient."""

    name = "vertex values"

    def __init__(self, system: FaceSystem, corners: Corners) -> None:
        A, self.halo, count = system.matrix, corners.halo, corners.halo.size
        # The fixed vertices share one spare number, after the others.
        self.corners = np.where(corners.numbers < 0, count, corners.numbers).astype(np.uint32)
        self.weights = np.ascontiguousarray(corners.weights[: A.block])
        self.transfer, galerkin = vertex_kernels(*self.weights.shape)
        rows = galerkin(A.offsets, A.columns.view(np.uint32), A.values, self.corners, self.weights, count)
        half = sparse.csr_array(rows, (count + 1, count + 1))[:count, :count]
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

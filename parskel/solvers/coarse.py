"""Coarse spaces of the two-level preconditioner. Each has a matrix, and ways to and from the faces."""

import numpy as np
import scipy.sparse as sparse

from parskel.solvers.transfers import vertex_kernels
from parskel.system.blocks import BlockMatrix
from parskel.system.faces import Corners, FaceSystem, number_corners
from partition import global_sum, number_shared

_MILD = 10.0  # the contrast and the anisotropy up to which vertex values are a safe coarse space
_MOST_CUT = 30  # times the faces in a cross-section: more would be too many to factorise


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


class CutCells:
    """All unknowns on the faces of cells that a jump of K passes through.

    Such a cell has polynomials that are flat on its stiff side. They cost little energy, yet are neither smooth nor
    on a single face, so without this space iterations go into the hundreds.
    """

    name = "faces of cut cells"

    def __init__(self, system: FaceSystem) -> None:
        links = system.halo.links
        numbers, self.halo = number_shared(links, links.accumulate(system.cut.copy(), np.logical_or))
        self.rows, self.matrix = np.flatnonzero(numbers >= 0), system.matrix.among(numbers)

    def restrict(self, residual: np.ndarray) -> np.ndarray:
        return residual[self.rows]

    def prolong(self, correction: np.ndarray, z: np.ndarray) -> None:
        z[self.rows] += correction


Space = Means | Vertices | CutCells


def coarse_spaces(system: FaceSystem) -> list[Space]:
    """Choose the space for multigrid, and add the cut cells if they form a few thin layers. Collective."""
    d, cut = system.mesh.dimension, global_sum(system.mesh.comm, np.count_nonzero(system.cut))
    corners = number_corners(system) if max(system.contrast, system.anisotropy) <= _MILD else None
    spaces: list[Space] = [Means(system) if corners is None else Vertices(system, corners)]
    if system.matrix.block > 1 and 0 < cut <= _MOST_CUT * system.halo.total ** (1 - 1 / d):
        spaces.append(CutCells(system))
    return spaces

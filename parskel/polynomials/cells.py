"""Bases on a batch of cells, with their traces and derivatives, without any quadrature in the cells."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from parskel.kernels.dense import backward, cholesky, forward, gram, identity, mul, transpose
from parskel.mesh.geometry import diameters
from parskel.mesh.mesh import LocalMesh
from parskel.polynomials import faces as face_bases
from parskel.polynomials import monomials


@dataclass(frozen=True, eq=False)
class CellBasis:
    """A basis φ of degree k + 1 on cells that have equally many faces, orthonormal for the mean of a product.

    It is ordered by degree, so a projection on a lower degree keeps the leading coefficients, and φ₀ = 1.
    It is `factor`⁻¹ times the monomials in ξ = `axes` (x − `center`), where ξ has unit variance in the cell.
    Coefficients on faces are listed function by function: all faces' means first.
    """

    mesh: LocalMesh
    cells: np.ndarray
    k: int
    faces: np.ndarray  # (faces, cells)
    volume: np.ndarray  # (cells,)
    center: np.ndarray  # (d, cells)
    inertia: np.ndarray  # (d, d, cells): the mean of (x − center)(x − center)ᵀ
    axes: np.ndarray  # (d, d, cells)
    area: np.ndarray  # (faces, cells)
    normal: np.ndarray  # (d, faces, cells), outward
    offset: np.ndarray  # (d, faces, cells), from the cell's centroid to the face's
    height: np.ndarray  # (faces, cells): offset · normal, which is negative on some faces of some cells
    factor: np.ndarray  # (functions, functions, cells)
    trace: np.ndarray  # (face coefficients, functions, cells): the projection of φ on degree k on each face

    @property
    def dimension(self) -> int:
        return len(self.center)

    @cached_property
    def diameter(self) -> np.ndarray:
        return diameters(self.mesh.points, self.mesh.cell_points.take(self.cells))

    def size(self, degree: int) -> int:
        return monomials.size(self.dimension, degree)

    def values(self, points: np.ndarray, degree: int) -> np.ndarray:
        """Return φ `(points, functions, cells)`, up to `degree`, at `points` `(d, points, cells)`."""
        size = self.size(degree)
        return transpose(forward(self.factor[:size, :size], self._monomials(points, degree)))

    def moments(self, points: np.ndarray, weighted: np.ndarray, degree: int) -> np.ndarray:
        """Sum `weighted` `(points, cells)` times φ, up to `degree`, over the points: `(functions, cells)`."""
        size = self.size(degree)
        return forward(self.factor[:size, :size], mul(self._monomials(points, degree), weighted[:, None]))[:, 0]

    def to_monomials(self, coefficients: np.ndarray) -> np.ndarray:
        """Rewrite polynomials `(functions, components, cells)` in the monomials of ξ."""
        size = len(coefficients)
        return backward(self.factor[:size, :size], coefficients)

    def _monomials(self, points: np.ndarray, degree: int) -> np.ndarray:
        return monomials.evaluate(mul(self.axes, points - self.center[:, None]), degree)


def cell_basis(mesh: LocalMesh, cells: np.ndarray, k: int) -> CellBasis:
    """Build the basis on `cells`, which must have equally many faces."""
    geometry, d, count = mesh.geometry, mesh.dimension, len(cells)
    sides = mesh.sides(cells)
    faces, volume, center = mesh.cells.values[sides], geometry.volumes[cells], geometry.centers.take(cells, axis=1)
    area, normal = geometry.areas[faces], geometry.normals.take(faces, axis=1) * mesh.signs[sides]
    offset = geometry.face_centers.take(faces, axis=1) - center[:, None]
    height = (offset * normal).sum(axis=0)

    # By Euler's identity, the mean over a cell of a function that is homogeneous of degree n about the
    # centroid is the sum of `cone` / (d + n) times its mean over each face.
    cone = height * area / volume
    frames = np.concatenate([offset[:, None], geometry.tangents.take(faces, axis=2)], axis=1).reshape(d, -1, count)
    inertia = gram(transpose(frames), np.tile(cone, (d, 1))) / (d + 2)
    axes = forward(cholesky(inertia), identity(d))

    lattice = face_bases.lattice(d - 1, k + 1)
    points = np.vstack([np.ones_like(lattice[0]), lattice]).T @ mul(axes, frames).reshape(d, d, -1)
    restricted = face_bases.fit(mesh, faces.ravel(), k + 1, monomials.evaluate(points, k + 1))
    restricted = restricted.reshape(len(restricted), -1, count)
    degrees = monomials.exponents(d, k + 1).sum(axis=1)
    mass = gram(transpose(restricted), np.tile(cone, (lattice.shape[1], 1)))
    mass *= 1 / (d + degrees[:, None, None] + degrees[:, None])
    factor = cholesky(mass)
    trace = transpose(forward(factor, restricted[:, : monomials.size(d - 1, k) * len(faces)]))
    return CellBasis(mesh, cells, k, faces, volume, center, inertia, axes, area, normal, offset, height, factor, trace)

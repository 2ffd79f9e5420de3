"""Bases on a batch of cells, with their traces and derivatives, without any quadrature in the cells."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from parskel.kernels.dense import backward, cholesky, forward, gram, identity, mul, transpose
from parskel.mesh.local import LocalMesh
from parskel.polynomials import faces as face_bases
from parskel.polynomials import monomials


@dataclass(frozen=True, eq=False)
class CellBasis:
    """A basis φ of degree k + 1 on cells that have equally many faces, orthonormal for the mean of a product.

    It is ordered by degree, so a projection on a lower degree keeps the leading coefficients, and φ₀ = 1.
    It is `factor`⁻¹ times the monomials in ξ = `axes` (x − `center`), where ξ has unit variance in the cell.
    Coefficients on faces are listed function by function: all faces' means first.

    Attributes:
        mesh: One rank's part of the mesh.
        cells: The local numbers of the cells `(cells,)`.
        faces: The local numbers of their faces `(faces, cells)`.
        k: The degree on faces.
        volume: The cells' measures `(cells,)`.
        diameter: The cells' diameters `(cells,)`.
        center: The cells' centroids `(d, cells)`.
        area: The faces' measures `(faces, cells)`.
        face_diameter: The faces' diameters `(faces, cells)`.
        normal: The outward unit normals `(d, faces, cells)`.
        offset: The vectors from the cell's centroid to the faces' `(d, faces, cells)`.
        tangents: The axes of each face's own coordinates `(d, d - 1, faces, cells)`.
        face_factors: The faces' Cholesky factors `(entries, faces, cells)`, or None if all faces are simplices.
    """

    mesh: LocalMesh = field(compare=False)
    cells: np.ndarray = field(compare=False)
    faces: np.ndarray = field(compare=False)
    k: int
    volume: np.ndarray
    diameter: np.ndarray
    center: np.ndarray
    area: np.ndarray
    face_diameter: np.ndarray
    normal: np.ndarray
    offset: np.ndarray
    tangents: np.ndarray
    face_factors: np.ndarray | None

    @property
    def dimension(self) -> int:
        """The dimension d of space."""
        return len(self.center)

    @cached_property
    def height(self) -> np.ndarray:
        """offset · normal `(faces, cells)`, which is negative on some faces of some cells."""
        return (self.offset * self.normal).sum(axis=0)

    @cached_property
    def inertia(self) -> np.ndarray:
        """The mean of (x − center)(x − center)ᵀ `(d, d, cells)`."""
        d = self.dimension
        return gram(transpose(self._frames), np.tile(self._euler_weights, (d, 1))) / (d + 2)

    @cached_property
    def axes(self) -> np.ndarray:
        """The matrix `(d, d, cells)` that maps x − center to ξ."""
        return forward(cholesky(self.inertia), identity(self.dimension))

    @cached_property
    def factor(self) -> np.ndarray:
        """The Cholesky factor of the monomials' mass matrix over |T| `(functions, functions, cells)`."""
        d = self.dimension
        degrees = monomials.exponents(d, self.k + 1).sum(axis=1)
        mass = gram(transpose(self._restricted), np.tile(self._euler_weights, (monomials.size(d - 1, self.k + 1), 1)))
        mass *= 1 / (d + degrees[:, None, None] + degrees[:, None])
        return cholesky(mass)

    @cached_property
    def trace(self) -> np.ndarray:
        """The projection of φ on degree k on each face: `(face coefficients, functions, cells)`."""
        kept = monomials.size(self.dimension - 1, self.k) * len(self.area)
        return transpose(forward(self.factor, self._restricted[:, :kept]))

    def size(self, degree: int) -> int:
        """Count the basis functions up to `degree`: the dimension of P^degree(T)."""
        return monomials.size(self.dimension, degree)

    def values(self, points: np.ndarray, degree: int) -> np.ndarray:
        """Evaluate the basis functions up to `degree`, which is k + 1 at most.

        The `points` are `(d, points, cells)`, and the values `(points, functions, cells)`.
        """
        size = self.size(degree)
        return transpose(forward(self.factor[:size, :size], self._monomials(points, degree)))

    def monomial_moments(self, points: np.ndarray, weighted: np.ndarray, degree: int) -> np.ndarray:
        """Return a function's integrals `(monomials, 1, cells)` against the monomials of ξ up to `degree`.

        `weighted` `(points, cells)` is its values at the quadrature `points` `(d, points, cells)`, times the weights.
        """
        return mul(self._monomials(points, degree), weighted[:, None])

    def to_monomials(self, coefficients: np.ndarray) -> np.ndarray:
        """Convert `coefficients` `(functions, components, cells)` to those of the monomials of ξ, in the same shape."""
        size = len(coefficients)
        return backward(self.factor[:size, :size], coefficients)

    def _monomials(self, points: np.ndarray, degree: int) -> np.ndarray:
        """Evaluate the monomials of ξ `(monomials, points, cells)` at `points` `(d, points, cells)`."""
        return monomials.evaluate(mul(self.axes, points - self.center[:, None]), degree)

    @cached_property
    def _euler_weights(self) -> np.ndarray:
        """Each face's weight in Euler's identity.

        Let a function be homogeneous of degree n about the centroid. Its mean over the cell is the weighted sum of its
        means over the faces, divided by d + n.
        """
        return self.height * self.area / self.volume

    @cached_property
    def _frames(self) -> np.ndarray:
        """The faces' offsets, and then their tangents: `(d, d × faces, cells)`."""
        frames = np.concatenate([self.offset[:, None], self.tangents], axis=1)
        return frames.reshape(self.dimension, -1, len(self.volume))

    @cached_property
    def _restricted(self) -> np.ndarray:
        """The monomials on the faces, in the faces' bases of degree k + 1: `(monomials, face coefficients, cells)`."""
        d = self.dimension
        degree = self.k + 1
        lattice = face_bases.lattice(d - 1, degree)
        homogeneous = np.vstack([np.ones_like(lattice[0]), lattice])
        points = homogeneous.T @ mul(self.axes, self._frames).reshape(d, d, -1)
        restricted = face_bases.fit(d - 1, degree, monomials.evaluate(points, degree), self.face_factors)
        return restricted.reshape(len(restricted), -1, len(self.volume))


def cell_basis(mesh: LocalMesh, cells: np.ndarray, k: int, face_factors: np.ndarray | None) -> CellBasis:
    """Gather the geometry that the basis needs on local `cells` that have equally many faces.

    `k` is the degree on faces, and `face_factors` is what `faces.factors` returns for this mesh and the degree k + 1.
    The basis computes nothing until it is used.
    """
    geometry = mesh.geometry
    sides = mesh.sides(cells)
    faces = mesh.cells.values[sides]
    center = geometry.centers.take(cells, axis=1)
    return CellBasis(
        mesh,
        cells,
        faces,
        k,
        volume=geometry.volumes[cells],
        diameter=mesh.diameters[cells],
        center=center,
        area=geometry.areas[faces],
        face_diameter=geometry.face_diameters[faces],
        normal=geometry.normals.take(faces, axis=1) * mesh.signs[sides],
        offset=geometry.face_centers.take(faces, axis=1) - center[:, None],
        tangents=geometry.tangents.take(faces, axis=2),
        face_factors=None if face_factors is None else face_factors.take(faces, axis=0).transpose(2, 0, 1),
    )

"""What both families know of a batch of cells: geometry, the tensor, and polynomial spaces.

With K = C Cᵀ, a gradient g is stored as Cᵀg and a flux σ as C⁻¹σ, both in the orthonormal basis. Then (K g, g) and
(K⁻¹σ, σ) are sums of squares and σ = K g has the coefficients of g, so the paper's formulas for K = I hold as they are.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import TypeVar

import numpy as np

from parskel.kernels.dense import backward, cholesky, forward, gram, identity, mul, transpose
from parskel.polynomials import monomials
from parskel.polynomials.cells import CellBasis
from parskel.polynomials.quadrature import Samples

E = TypeVar("E", bound="Element")


@dataclass(frozen=True, eq=False)
class Element:
    """The space of potentials has the cell's `cell_size` coefficients, and then the faces' `face_size` in all."""

    basis: CellBasis
    l: int
    m: int
    K: np.ndarray  # (d, d, cells): the mean over each cell
    scaling: str = "face"
    variation: Samples | None = None  # K, if it varies in the cells

    @property
    def d(self) -> int:
        return self.basis.dimension

    @property
    def k(self) -> int:
        return self.basis.k

    @property
    def cell_ids(self) -> np.ndarray:
        """The cells' global numbers."""
        return self.basis.mesh.cell_ids[self.basis.cells]

    @property
    def cell_size(self) -> int:
        return self.basis.size(self.l)

    @property
    def face_size(self) -> int:
        return len(self.basis.trace)

    @property
    def volume(self) -> np.ndarray:
        """|T| `(cells,)`."""
        return self.basis.volume

    @property
    def area(self) -> np.ndarray:
        """|F| `(faces, cells)`."""
        return self.basis.area

    @property
    def y(self) -> np.ndarray:
        """x_F − x_T `(d, faces, cells)`."""
        return self.basis.offset

    @property
    def height(self) -> np.ndarray:
        """𝔥 = y·n `(faces, cells)`."""
        return self.basis.height

    @property
    def h_T(self) -> np.ndarray:
        """The cell's diameter `(cells,)`."""
        return self.basis.diameter

    @property
    def h_F(self) -> np.ndarray:
        """The face's diameter `(faces, cells)`."""
        return self.basis.face_diameter

    @property
    def h(self) -> np.ndarray:
        """h_F or h_T, as the method's `scaling` says."""
        return self.h_F if self.scaling == "face" else self.h_T

    @cached_property
    def kappa(self) -> np.ndarray:
        """κ = n·Kn `(faces, cells)`."""
        return (self._conormal**2).sum(axis=0)

    @cached_property
    def C(self) -> np.ndarray:
        return cholesky(self.K)

    @cached_property
    def nabla(self) -> np.ndarray:
        """∇, from P^(k+1)(T) to P^k(T)^d.

        In (∇φ_j, τ) = Σ_F (φ_j, τ·n) − (φ_j, div τ), orthogonality removes the last term if τ has a lower degree than
        φ_j, and the left side if it has not.
        """
        degrees = monomials.exponents(self.d, self.k + 1).sum(axis=1)
        lower = np.tile(degrees[: self.basis.size(self.k)], self.d)[:, None] < degrees
        return self._boundary_term * lower[:, :, None].astype(float)

    @cached_property
    def stiffness_factor(self) -> np.ndarray:
        """The Cholesky factor of the mean of K∇φ_i·∇φ_j, without the constant φ₀."""
        return cholesky(gram(self.nabla[:, 1:]))

    @cached_property
    def lift(self) -> np.ndarray:
        """From values v_F on the faces to the g in P^k(T)^d with (g, τ) = Σ_F (v_F, τ·n) for all τ."""
        (faces, cells), low = self.area.shape, self.basis.size(self.k)
        scalar = transpose(self.basis.trace)[:low].reshape(low, -1, faces, cells)
        weighted = (self._conormal * (self.area / self.volume))[:, None, None]
        return np.multiply(scalar, weighted, order="C").reshape(-1, self.face_size, cells)

    def seen_as(self, family: type[E]) -> E:
        """Return the other family's operators on the same cells."""
        return (
            self
            if isinstance(self, family)
            else family(self.basis, self.l, self.m, self.K, self.scaling, self.variation)
        )

    def consistency(self) -> np.ndarray:
        raise NotImplementedError

    def flux(self, gradient: np.ndarray) -> np.ndarray:
        raise NotImplementedError

    def form(self, s: np.ndarray) -> np.ndarray:
        """Return a_T or m_T: the consistency term plus the stabilisation `s`."""
        form = self.consistency()
        form += s
        return form

    def irrotational(self, field: np.ndarray) -> np.ndarray:
        """Project an operator with values in P^k(T)^d on ∇P^(k+1)(T), in an orthonormal basis of that space."""
        return forward(self.stiffness_factor, mul(transpose(self.nabla[:, 1:]), field))

    def integrate(self, irrotational: np.ndarray, mean: np.ndarray) -> np.ndarray:
        """Return the polynomial in P^(k+1)(T) that has this gradient and this mean."""
        mean = np.broadcast_to(mean, (1, *irrotational.shape[1:]))
        return np.concatenate([mean, backward(self.stiffness_factor, irrotational)])

    def per_coefficient(self, values: np.ndarray) -> np.ndarray:
        """Repeat one value for each face `(faces, cells)` for all of the face's coefficients."""
        return np.tile(values, (self.face_size // len(self.area), 1))

    def face_penalty(self, residual: np.ndarray, weight: np.ndarray | float) -> np.ndarray:
        """Return the form Σ_F weight ‖residual‖²_F, for an operator with values on the faces."""
        return gram(residual, self.per_coefficient(weight * self.area))

    def cell_penalty(self, residual: np.ndarray, weight: np.ndarray | float = 1.0) -> np.ndarray:
        """Return the form weight ‖residual‖²_T, for an operator with values in the cell."""
        return gram(residual, weight * self.volume)

    def vector_product(self, field: np.ndarray, power: int) -> np.ndarray:
        """Return the form (K g, g) on gradients if `power` is 1, or (K⁻¹σ, σ) on fluxes if it is -1."""
        if self.variation is None:
            return self.cell_penalty(field)
        return mul(transpose(field), self.constitutive(field, power), symmetric=True) * self.volume

    def constitutive(self, field: np.ndarray, power: int) -> np.ndarray:
        """Turn a gradient into the projection of K g if `power` is 1, or a flux into that of K⁻¹σ if it is -1."""
        return field if self.variation is None else mul(self._tensor_mass(power), field)

    def _tensor_mass(self, power: int) -> np.ndarray:
        """Return the mean of (C⁻¹ K(x) C⁻ᵀ)^power between stored vector polynomials."""
        assert self.variation is not None
        rule, K = self.variation, self.variation.values
        d, cells = self.d, len(self.volume)
        C = np.tile(self.C, K.shape[2])
        relative = forward(C, transpose(forward(C, K.reshape(d, d, -1))))
        if power < 0:
            relative = gram(forward(cholesky(relative), identity(d)))
        phi = self.basis.values(rule.points, self.k)
        weights = relative.reshape(d, d, -1, cells) * (rule.weights / self.volume)
        return np.concatenate([np.concatenate([gram(phi, w) for w in row], axis=1) for row in weights])

    def as_gradient(self, stored: np.ndarray) -> np.ndarray:
        """Return the components `(functions, d, cells)` of a stored gradient `(coefficients, 1, cells)`."""
        return transpose(backward(self.C, stored.reshape(self.d, -1, stored.shape[2])))

    def as_flux(self, stored: np.ndarray) -> np.ndarray:
        """Return the components `(functions, d, cells)` of a stored flux `(coefficients, 1, cells)`."""
        return transpose(mul(self.C, stored.reshape(self.d, -1, stored.shape[2])))

    @cached_property
    def _conormal(self) -> np.ndarray:
        return mul(transpose(self.C), self.basis.normal)

    @cached_property
    def _boundary_term(self) -> np.ndarray:
        return mul(self.lift, self.basis.trace)

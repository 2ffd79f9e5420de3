"""The mixed family: reconstructions from the flux's unknowns, the forms m_T and b_T, and hybridisation."""

from functools import cached_property

import numpy as np

from parskel.kernels.dense import cholesky, complement, diagonal, forward, gram, mul, solve, transpose
from parskel.methods.element import Element


class Mixed(Element):
    """Operators on (τ_G, τ_Ḡ, τ_TF).

    τ_G is in K∇P^l(T), and τ_Ḡ in what P^m(T)^d has beyond K∇P^(m+1)(T). Both have orthonormal coordinates.
    """

    @property
    def size(self) -> int:
        return self.cell_size - 1 + self.rotational_size + self.face_size

    @property
    def rotational_size(self) -> int:
        return self.d * self.basis.size(self.m) - self.basis.size(self.m + 1) + 1

    @property
    def tau_F(self) -> np.ndarray:
        return np.eye(self.face_size, self.size, self.size - self.face_size)[:, :, None]

    @cached_property
    def D(self) -> np.ndarray:
        """The divergence in P^l(T): (D τ, q) = −(τ_T, ∇q) + Σ_F (τ_TF, q)."""
        n = self.cell_size
        D = np.zeros((n, self.size, len(self.volume)), like=self.volume)
        D[1:, : n - 1] = -self.stiffness_factor[: n - 1, : n - 1]
        D[:, -self.face_size :] = self._boundary_moments[:n]
        return D

    @cached_property
    def P(self) -> np.ndarray:
        """The irrotational flux in K∇P^(k+1)(T): (P τ, ∇w) = −(D τ, w) + Σ_F (τ_TF, w)."""
        return mul(self._irrotational_basis, self._irrotational)

    @cached_property
    def S(self) -> np.ndarray:
        """The flux in P^k(T)^d: S τ = P τ + τ_Ḡ."""
        if not self.rotational_size:
            return self.P
        S = mul(self._irrotational_basis, self._irrotational)
        S[:, self.cell_size - 1 : -self.face_size] = self._rotational_basis
        return S

    @cached_property
    def normal_trace(self) -> np.ndarray:
        """τ ↦ τ·n on each face, for fluxes in P^k(T)^d."""
        return transpose(self.lift * self.per_coefficient(self.volume / self.area))

    @cached_property
    def residual(self) -> np.ndarray:
        """S τ·n − τ_TF, on each face."""
        residual = mul(self.normal_trace, self.S)
        diagonal(residual[:, -self.face_size :])[...] -= 1
        return residual

    @cached_property
    def b(self) -> np.ndarray:
        """The form b_T(τ, v) = (D τ, v_T) − Σ_F (τ_TF, v_F), with a row for each flux unknown."""
        n = self.cell_size
        b = np.zeros((self.size, n + self.face_size, len(self.volume)), like=self.volume)
        np.multiply(transpose(self.D), self.volume, out=b[:, :n])
        diagonal(b[-self.face_size :, n:])[...] = -self.per_coefficient(self.area)
        return b

    def consistency(self) -> np.ndarray:
        """Return the form (K⁻¹ S σ, S τ)."""
        if self.rotational_size or self.variation is not None:
            return self.vector_product(self.S, -1)
        return self.cell_penalty(self._irrotational)

    def hybrid(self, s: np.ndarray) -> np.ndarray:
        """Eliminate the flux σ = ς u = −m⁻¹ b u, which leaves a_T = bᵀ m⁻¹ b."""
        return gram(forward(cholesky(self.form(s)), self.b))

    def flux(self, gradient: np.ndarray) -> np.ndarray:
        """Return S ς u, given G u: the flux σ with (K⁻¹σ, τ) = (G u, τ) for all τ that S can give."""
        if self.variation is None:
            return gradient
        if self.m == self.k:
            return solve(self._tensor_mass(-1), gradient)
        basis = self._irrotational_basis
        return mul(basis, solve(self.vector_product(basis, -1) / self.volume, self.irrotational(gradient)))

    def in_cell(self, flux: np.ndarray) -> np.ndarray:
        """Project an operator with values in P^k(T)^d on the unknowns (τ_G, τ_Ḡ)."""
        bases = [self._irrotational_basis[:, : self.cell_size - 1], self._rotational_basis]
        return mul(transpose(np.concatenate(bases, axis=1)), flux)

    def interpolate(self, flux: np.ndarray) -> np.ndarray:
        """Apply I_Σ to an operator with values in P^k(T)^d."""
        return np.concatenate([self.in_cell(flux), mul(self.normal_trace, flux)])

    @cached_property
    def _boundary_moments(self) -> np.ndarray:
        """τ_TF ↦ Σ_F (τ_TF, φ) / |T|."""
        return transpose(self.basis.trace) * self.per_coefficient(self.area / self.volume)

    @cached_property
    def _irrotational(self) -> np.ndarray:
        """P τ in an orthonormal basis."""
        moments = np.zeros((self.basis.size(self.k + 1), self.size, len(self.volume)), like=self.volume)
        moments[:, -self.face_size :] = self._boundary_moments
        moments[: self.cell_size] -= self.D
        return forward(self.stiffness_factor, moments[1:])

    @cached_property
    def _irrotational_basis(self) -> np.ndarray:
        return transpose(forward(self.stiffness_factor, transpose(self.nabla[:, 1:])))

    @cached_property
    def _rotational_basis(self) -> np.ndarray:
        return complement(self._irrotational_basis) if self.rotational_size else self._irrotational_basis[:, :0]

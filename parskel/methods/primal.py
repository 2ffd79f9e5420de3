"""The primal family: reconstructions from the potential's unknowns (v_T, v_F), and the form a_T."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from parskel.kernels.dense import backward, diagonal, mul
from parskel.methods.element import Element


class Reconstruction(NamedTuple):
    """The gradient G u and the potential p u, each `(coefficients, 1, cells)`."""

    gradient: np.ndarray
    potential: np.ndarray


class Primal(Element):
    """The primal family's operators on a batch of cells, which act on the potential's unknowns (v_T, v_F).

    An operator is an array `(rows, unknowns, cells)`. A primal method's stabilisation receives such a batch, and
    `parskel.elements` yields them. Nothing here is collective.

    Example:
        >>> T = next(parskel.elements(parskel.load_mesh("quad:2"), parskel.method("hho", 1)))
        >>> T.p.shape
        (6, 11, 4)
    """

    @property
    def size(self) -> int:
        """The number of unknowns of a cell."""
        return self.cell_size + self.face_size

    @property
    def v_T(self) -> np.ndarray:
        """The operator that picks the cell's coefficients from the unknowns."""
        return np.eye(self.cell_size, self.size)[:, :, None]

    @property
    def v_F(self) -> np.ndarray:
        """The operator that picks the faces' coefficients from the unknowns."""
        return np.eye(self.face_size, self.size, self.cell_size)[:, :, None]

    @cached_property
    def G(self) -> np.ndarray:
        """The gradient: in P^k(T)^d if m = k, and ∇p_T if m = 0."""
        return self._full_gradient if self.m == self.k else mul(self.nabla, self.p)

    @cached_property
    def p(self) -> np.ndarray:
        """The potential in P^(k+1)(T): (K∇p, ∇w) = (K G v, ∇w), and its mean is that of v_T."""
        return self.integrate(self._irrotational, self.v_T[:1])

    @cached_property
    def delta(self) -> np.ndarray:
        """δ_TF = π_F(p − v_F − π^l(p − v_T)), where the last term swaps p's leading coefficients for v_T's."""
        n = self.cell_size
        trace = self.basis.trace
        delta = mul(trace[:, n:], above_cell_degree(self, self._irrotational))
        delta[:, :n] += trace[:, :n]
        diagonal(delta[:, n:])[...] -= 1
        return delta

    def on_faces(self, polynomial: np.ndarray) -> np.ndarray:
        """Apply π_F to an operator with values in the cell, such as `p` or `v_T`.

        Args:
            polynomial: The operator `(coefficients, unknowns, cells)`, of degree k + 1 at most.

        Returns:
            Its projection on the faces `(face_size, unknowns, cells)`.
        """
        return mul(self.basis.trace[:, : len(polynomial)], polynomial)

    def consistency(self) -> np.ndarray:
        """Return the form (K G u, G v)."""
        if self.m == self.k or self.variation is not None:
            return self.vector_product(self.G, 1)
        return self.cell_penalty(self._irrotational)

    def hybrid(self, s: np.ndarray) -> np.ndarray:
        """Return a_T, for the stabilisation `s`.

        Args:
            s: The stabilisation `(unknowns, unknowns, cells)`.

        Returns:
            The form `(unknowns, unknowns, cells)`.
        """
        return self.form(s)

    def reconstruct(self, u: np.ndarray) -> Reconstruction:
        """Apply G and p to given unknowns, without forming the operators.

        Args:
            u: The unknowns `(unknowns, 1, cells)`.

        Returns:
            The gradient and the potential.
        """
        n = self.cell_size
        gradient = mul(self.nabla[:, :n], u[:n]) + mul(self.lift, u[n:] - self.on_faces(u[:n]))
        potential = self.integrate(self.irrotational(gradient), u[:1])
        if self.m != self.k:
            gradient = mul(self.nabla, potential)
        return Reconstruction(gradient, potential)

    def flux(self, gradient: np.ndarray) -> np.ndarray:
        """Return the projection of K G u, given G u.

        Args:
            gradient: G u `(coefficients, columns, cells)`.

        Returns:
            The flux, in the same shape.
        """
        return self.constitutive(gradient, 1)

    def interpolate(self) -> np.ndarray:
        """Return I_U, from P^(k+1)(T) to the unknowns."""
        _, functions, cells = self.basis.trace.shape
        in_cell = np.broadcast_to(np.eye(self.cell_size, functions)[:, :, None], (self.cell_size, functions, cells))
        return np.concatenate([in_cell, self.basis.trace])

    @cached_property
    def _full_gradient(self) -> np.ndarray:
        """(G v, τ) = (∇v_T, τ) + Σ_F (v_F − v_T, τ·n) for all τ in P^k(T)^d."""
        n = self.cell_size
        return np.concatenate([self.nabla[:, :n] - self._boundary_term[:, :n], self.lift], axis=1)

    @cached_property
    def _irrotational(self) -> np.ndarray:
        """∇p in an orthonormal basis of ∇P^(k+1)(T)."""
        return self.irrotational(self._full_gradient)


def above_cell_degree(T: Element, irrotational: np.ndarray) -> np.ndarray:
    """Find the part of a potential that has a degree above l. Back substitution reaches it first, and stops there.

    `irrotational` `(gradients, columns, cells)` is the potential's gradient, as `T.irrotational` returns it. The result
    is the rows of `T.integrate` from `T.cell_size` on.
    """
    first = T.cell_size - 1
    return backward(T.stiffness_factor[first:, first:], irrotational[first:])

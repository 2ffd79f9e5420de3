"""The primal family: reconstructions from the potential's unknowns (v_T, v_F), and the form a_T."""

from functools import cached_property

import numpy as np

from parskel.kernels.dense import diagonal, mul, transpose
from parskel.methods.element import Element, Hybrid


class Primal(Element):
    """Operators on (v_T, v_F)."""

    @property
    def size(self) -> int:
        return self.cell_size + self.face_size

    @property
    def v_T(self) -> np.ndarray:
        return np.eye(self.cell_size, self.size)[:, :, None]

    @property
    def v_F(self) -> np.ndarray:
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
        n, trace = self.cell_size, self.basis.trace
        delta = mul(trace[:, n:], self.p[n:]) if self.l <= self.k else np.zeros((self.face_size, *self.p.shape[1:]))
        delta[:, :n] += trace[:, :n]
        diagonal(delta[:, n:])[...] -= 1
        return delta

    def on_faces(self, polynomial: np.ndarray) -> np.ndarray:
        """Apply π_F to an operator with values in the cell, such as `p` or `v_T`."""
        return mul(self.basis.trace[:, : len(polynomial)], polynomial)

    def consistency(self) -> np.ndarray:
        """Return the form (K G u, G v)."""
        if self.m == self.k or self.variation is not None:
            return self.vector_product(self.G, 1)
        return self.cell_penalty(self._irrotational)

    def hybrid(self, s: np.ndarray) -> Hybrid:
        """Return a_T, for the stabilisation `s`."""

        def fields(u: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            gradient = mul(self._full_gradient, u) if self.m == self.k else mul(self.nabla, mul(self.p, u))
            return gradient, self.constitutive(gradient, 1)

        return Hybrid(self, self.form(s), fields)

    def interpolate(self) -> np.ndarray:
        """Return I_U, from P^(k+1)(T) to the unknowns."""
        _, functions, cells = self.basis.trace.shape
        in_cell = np.broadcast_to(np.eye(self.cell_size, functions)[:, :, None], (self.cell_size, functions, cells))
        return np.concatenate([in_cell, self.basis.trace])

    @cached_property
    def _full_gradient(self) -> np.ndarray:
        """(G v, τ) = −(v_T, div τ) + Σ_F (v_F, τ·n) for all τ in P^k(T)^d."""
        d, low, n, cells = self.d, self.basis.size(self.k), self.cell_size, len(self.volume)
        G, seen = np.empty((d * low, self.size, cells)), min(n, low)
        divergence = self.nabla.reshape(d, low, -1, cells)[:, :seen, :low]
        np.negative(divergence.swapaxes(1, 2), out=G.reshape(d, low, -1, cells)[:, :, :seen])
        G[:, seen:n] = 0
        np.multiply(transpose(self.normal_trace), self.per_coefficient(self.area / self.volume), out=G[:, n:])
        return G

    @cached_property
    def _irrotational(self) -> np.ndarray:
        return self.irrotational(self._full_gradient)

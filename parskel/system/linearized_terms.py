"""The terms that depend on u, linearised about one of Newton's iterates.

Each coefficient is evaluated at the polynomial that data are tested with. The linear equations are those of the next
iterate, not of the change, so they are solved, refined and recovered like any others.
"""

from dataclasses import dataclass

import numpy as np

from parskel.kernels.dense import forward, mul, transpose
from parskel.methods.primal import Primal
from parskel.system.local.terms import Diffusion, LocalSpace, Term


@dataclass(frozen=True)
class FrozenDiffusion(Diffusion):
    """(K(u) G u, G v) and the method's stabilisation for the mean of K(u), with u held fixed inside K.

    A mixed method is used in its primal form, in which K need not be inverted and so can be differentiated.
    """

    def matrix(self, space: LocalSpace) -> np.ndarray:
        return space.element.form(space.primal_stabilization)


@dataclass(frozen=True, eq=False)
class TransformedDiffusion(Diffusion):
    """The linear diffusion, applied to Kirchhoff's potential: φ(v) is about `potential` + `derivative` (v − `u`)."""

    linear: Diffusion
    potential: np.ndarray  # (unknowns, 1, cells)
    derivative: np.ndarray  # (unknowns, unknowns, cells)
    u: np.ndarray  # (unknowns, 1, cells): the iterate
    evenness: np.ndarray  # (cells,): as `Kirchhoff.evenness` gives it

    @property
    def symmetric(self) -> bool:
        return False

    def matrix(self, space: LocalSpace) -> np.ndarray:
        return mul(space.matrix_of(self.linear), self.derivative)

    def on_constant(self, space: LocalSpace, matrix: np.ndarray) -> np.ndarray:
        """The linear diffusion vanishes on constants, so one is taken off first. That keeps the digits."""
        one = space.constant
        return mul(space.matrix_of(self.linear), mul(self.derivative, one) - one)[:, 0]

    def load(self, space: LocalSpace) -> np.ndarray:
        return mul(
            space.matrix_of(self.linear), mul(self.derivative, self.u) - self.u[0] * space.constant - self.potential
        )

    def telling(self, T: Primal, u: np.ndarray) -> np.ndarray:
        """Return the unknowns to reconstruct u from. Where φ is flat, its least ripple gives a face any value."""
        n = T.cell_size
        traces = T.on_faces(u[:n])
        return np.concatenate([u[:n], traces + self.evenness * (u[n:] - traces)])


@dataclass(frozen=True, eq=False)
class DiffusionSlope(Term):
    """The derivative of `FrozenDiffusion` through K, applied to the iterate.

    The stabilisation is proportional to the mean of K. Where K changes its shape with u and not only its size, only
    the change of size is counted there, which leaves out a term as small as the stabilisation.
    """

    slope: np.ndarray  # (d, d, points, cells), or (1, 1, ...) if it is isotropic: dK/du times the weights
    phi: np.ndarray  # (points, functions, cells): the tested polynomials, whose degree is at least k
    u: np.ndarray  # (unknowns, 1, cells): the iterate, less any constant
    tested: np.ndarray  # (functions, 1, cells): its tested polynomial

    @property
    def symmetric(self) -> bool:
        return False

    def matrix(self, space: LocalSpace) -> np.ndarray:
        return transpose(space.on_unknowns(transpose(self._derivative(space))))

    def load(self, space: LocalSpace) -> np.ndarray:
        return mul(self._derivative(space), self.tested)

    def _derivative(self, space: LocalSpace) -> np.ndarray:
        """Return the derivative `(unknowns, functions, cells)` with respect to the tested polynomial."""
        T = space.element
        assert isinstance(T, Primal)
        for_gradients = self.phi[:, : T.basis.size(T.k)]
        gradient = transpose(mul(for_gradients, T.as_gradient(mul(T.G, self.u))))  # (d, points, cells)
        is_isotropic = len(self.slope) == 1
        flux = self.slope[0] * gradient if is_isotropic else (self.slope * gradient).sum(axis=1)
        stored = forward(T.C, flux)  # The element stores a gradient as Cᵀ∇v.
        moments = [mul(transpose(for_gradients), self.phi * stored[axis][:, None]) for axis in range(T.d)]
        traces = T.d * self.slope[0, 0] if is_isotropic else np.trace(self.slope)
        growth = mul(traces[None], self.phi) / (T.volume * np.trace(T.K))
        return mul(transpose(T.G), np.concatenate(moments)) + mul(mul(space.primal_stabilization, self.u), growth)


@dataclass(frozen=True, eq=False)
class LinearizedSupply(Term):
    """What sources, reactions and storage that depend on u supply to the cells: `moments` − `mass` u."""

    mass: np.ndarray  # (functions, functions, cells)
    moments: np.ndarray  # (functions, 1, cells)
    is_definite: bool

    @property
    def symmetric(self) -> bool:
        return self.is_definite

    def matrix(self, space: LocalSpace) -> np.ndarray:
        return space.on_unknowns(transpose(space.on_unknowns(self.mass)))

    def load(self, space: LocalSpace) -> np.ndarray:
        return space.on_unknowns(self.moments)

    def sink(self, space: LocalSpace, u: np.ndarray) -> np.ndarray:
        return mul(self.mass, u) - self.moments

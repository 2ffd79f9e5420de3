"""A diffusion that depends on u, linearised about one of Newton's iterates.

K is evaluated at the polynomial that data are tested with. The linear equations are those of the next
iterate, not of the change, so they are solved, refined and recovered like any others.
"""

from dataclasses import dataclass

import numpy as np

from parskel.kernels.dense import forward, mul, transpose
from parskel.methods.primal import Primal
from parskel.problem.tensors import as_tensor
from parskel.system.local.batch import CellBatch
from parskel.system.local.pullback import pulled_back
from parskel.system.local.space import LocalSpace
from parskel.system.local.terms import LocalTerm, MethodForm


@dataclass(frozen=True)
class FrozenDiffusion(MethodForm):
    """(K(u) G u, G v) and the method's stabilisation for the mean of K(u), with u held fixed inside K."""

    def matrix(self, space: LocalSpace) -> np.ndarray:
        return space.element.form(space.primal_stabilization)


@dataclass(frozen=True, eq=False)
class TransformedDiffusion(MethodForm):
    """The linear diffusion, applied to Kirchhoff's potential: φ(v) is about `transform` + `derivative` (v − `u`)."""

    is_symmetric = False
    linear: MethodForm
    transform: np.ndarray  # (unknowns, 1, cells)
    derivative: np.ndarray  # (unknowns, unknowns, cells)
    u: np.ndarray  # (unknowns, 1, cells): the iterate
    evenness: np.ndarray  # (cells,): as `Kirchhoff.evenness` gives it

    def matrix(self, space: LocalSpace) -> np.ndarray:
        return mul(space.matrix_of(self.linear), self.derivative)

    def on_constant(self, space: LocalSpace, matrix: np.ndarray) -> np.ndarray:
        """The linear diffusion vanishes on constants, so one is taken off first. That keeps the digits."""
        one = space.constant
        return mul(space.matrix_of(self.linear), mul(self.derivative, one) - one)

    def load(self, space: LocalSpace) -> np.ndarray:
        return mul(
            space.matrix_of(self.linear), mul(self.derivative, self.u) - self.u[0] * space.constant - self.transform
        )

    def potential(self, T: Primal, u: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Where φ is flat, its least ripple gives a face any value. So there the cell's trace stands in for it."""
        n = T.cell_size
        traces = T.on_faces(u[:n])
        return np.concatenate([u[:n], traces + self.evenness * (u[n:] - traces)]), self.transform

    def energy(self, space: LocalSpace, u: np.ndarray) -> np.ndarray:
        return (u * mul(self.linear.matrix(space), self.transform)).sum(axis=0)[0]


@dataclass(frozen=True, eq=False)
class DiffusionSlope(LocalTerm):
    """The derivative of `FrozenDiffusion` through K, applied to the iterate.

    The stabilisation is proportional to the mean of K. Where K changes its shape with u and not only its size, only
    the change of size is counted there, which leaves out a term as small as the stabilisation.
    """

    only_moves = True
    slope: np.ndarray  # (d, d, points, cells), or (1, 1, ...) if it is isotropic: dK/du times the weights
    phi: np.ndarray  # (points, functions, cells): the tested polynomials, whose degree is at least k
    u: np.ndarray  # (unknowns, 1, cells): the iterate, less any constant
    tested: np.ndarray  # (functions, 1, cells): its tested polynomial

    @classmethod
    def on(cls, batch: CellBatch, slope: np.ndarray, u: np.ndarray) -> "DiffusionSlope":
        """Take the `slope` of the components of the element's tensor, in the true body."""
        rule = batch.rule
        slope = as_tensor(slope) if rule.factor is None else pulled_back(as_tensor(slope), rule)
        return cls(slope * rule.weights, batch.phi, u, batch.tested[:, None])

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

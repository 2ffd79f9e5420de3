"""A further flux div F(x, t, u), as the form −(F, G v) with the gradient in all of P^k.

It is not upwind, so where F depends on u the diffusion must resolve its fronts.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from parskel.kernels.dense import forward, mul, transpose
from parskel.methods.primal import Primal
from parskel.physics.term import StrongForm, Term, with_cell_degree_k
from parskel.problem.coefficient import Coefficient
from parskel.problem.formulas.expression import Node
from parskel.system.equation import AnyEquation
from parskel.system.local.batch import CellBatch
from parskel.system.local.pullback import pulled_back_flux
from parskel.system.local.space import LocalSpace
from parskel.system.local.terms import LocalTerm
from partition import global_sum


@dataclass(frozen=True, eq=False)
class SampledFlux(LocalTerm):
    """The samples `(d, points, cells)` are those that the straight cells see, times the weights."""

    only_moves = True
    points: np.ndarray
    flux: np.ndarray  # for the tangent, at u = 0
    slope: np.ndarray | None  # dF/du

    @classmethod
    def on(cls, batch: CellBatch, flux: np.ndarray, slope: np.ndarray | None = None) -> "SampledFlux":
        """Take F in the true body, and its `slope` if it depends on u."""
        rule = batch.rule
        if slope is not None:
            flux, slope = flux - slope * batch.u, pulled_back_flux(slope, rule) * rule.weights
        return cls(rule.points, pulled_back_flux(flux, rule) * rule.weights, slope)

    @property
    def is_symmetric(self) -> bool:
        return self.slope is None

    def matrix(self, space: LocalSpace) -> np.ndarray | None:
        if self.slope is None:
            return None
        return -transpose(space.on_unknowns(transpose(self._tested(space, self.slope, space.layout.tested_degree))))

    def load(self, space: LocalSpace) -> np.ndarray:
        return self._tested(space, self.flux, 0)

    def _tested(self, space: LocalSpace, vector: np.ndarray, degree: int) -> np.ndarray:
        """Return (w `vector`, G v) `(unknowns, functions, cells)`, for the basis functions w up to a `degree`."""
        T = replace(space.element.seen_as(Primal), m=space.element.k)
        phi = T.basis.values(self.points, max(T.k, degree))
        gradients, w = transpose(phi[:, : T.basis.size(T.k)]), phi[:, : T.basis.size(degree)]
        stored = forward(T.C, vector)  # The element stores a gradient as Cᵀ∇v.
        return mul(transpose(T.G), np.concatenate([mul(gradients, w * stored[axis][:, None]) for axis in range(T.d)]))


@dataclass(frozen=True, eq=False)
class Flux(Term):
    vectors = ("vector",)
    only_moves = True
    vector: Coefficient

    @classmethod
    def complete(cls, equation: AnyEquation, problem: Any) -> AnyEquation:
        in_u = any(isinstance(term, cls) and not term.is_affine for term in equation.stated)
        return with_cell_degree_k(equation) if global_sum(equation.mesh.comm, in_u) else equation

    @property
    def is_symmetric(self) -> bool:
        return self.is_affine

    def flux_at(self, batch: CellBatch) -> np.ndarray:
        return self.vector.at(batch.rule, u=None if self.is_affine else batch.u) + 0 * batch.rule.weights

    def local(self, batch: CellBatch) -> Iterator[LocalTerm]:
        slope = None if self.is_affine else self.vector.slope_at(batch.rule, batch.u)
        yield SampledFlux.on(batch, self.flux_at(batch), slope)

    def strong_form(self, u: Node, K: Sequence[Sequence[Node]]) -> StrongForm:
        return StrongForm(flux=self.vector.program.roots)

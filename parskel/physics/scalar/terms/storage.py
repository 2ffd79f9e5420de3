"""The storage s ∂u/∂t. Where the capacity s depends on u, it is the rate of the enthalpy ∫ s du."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from parskel.base.errors import InputError
from parskel.kernels.dense import apply
from parskel.mesh.local import LocalMesh
from parskel.physics.scalar.nonlinear.step_limits import affordable_shares
from parskel.physics.term import StrongForm, Term
from parskel.problem.antiderivative import Antiderivative
from parskel.problem.coefficient import Coefficient
from parskel.problem.formulas.derivative import derivative
from parskel.problem.formulas.expression import TIME, Node
from parskel.system.local.batch import CellBatch
from parskel.system.local.integrals import absorption
from parskel.system.local.terms import LocalTerm
from parskel.system.state import State
from parskel.system.terms import Rates, StorageTerm

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(4)
_LATENT = 0.05  # the share of the enthalpy that a Gauss rule over the range of u must miss, to call it latent heat


@dataclass(frozen=True, eq=False)
class Storage(Term, StorageTerm):
    key = "capacity"
    drives = False
    is_symmetric = True
    is_integrated_over_u = True
    s: Coefficient

    def __post_init__(self) -> None:
        if self.s.uses_unknown and self.s.uses_time:
            raise InputError(f"{self.s.key} may depend on u or on t, but not on both")
        if self.s.uses_unknown and self.s.readings:
            raise InputError(f"{self.s.key} may depend on u or on other fields, but not on both")

    def __add__(self, other: "Storage") -> "Storage":
        key = f"{self.s.key} with {other.s.key}"
        return Storage(Coefficient(key, [self.s.expression + other.s.expression], self.s.dimension))

    @property
    def stores(self) -> bool:
        return not self.s.is_zero

    def local(self, batch: CellBatch) -> Iterator[LocalTerm]:
        if (step := batch.context.step) is None or self.s.is_zero:
            return
        if self.is_affine:
            yield absorption(self.s, batch.rule, step.weight)
        else:
            mass = batch.mass(step.weight * batch.once(self._capacity))
            rate = step.weight * (self.gained(batch)[0] - step.history[:, batch.items])
            yield batch.tangent(-rate, mass, is_definite=True)

    def rates(self, batch: CellBatch) -> Rates:
        return Rates()

    def stored(self, batch: CellBatch, u: np.ndarray) -> np.ndarray:
        return batch.times(self.s, u)

    def gained(self, batch: CellBatch) -> tuple[np.ndarray, np.ndarray]:
        assert batch.context.step is not None
        start = apply(batch.phi, batch.context.step.start[:, batch.items])
        gain = Antiderivative.on(self.s, batch.rule).between(start, batch.u)
        self.s.require(batch.rule, np.isfinite(gain), "is not finite on the way", batch.u)
        return batch.moments(gain), batch.integrals(batch.once(self._capacity))

    def over_range(self, mesh: LocalMesh, cells: np.ndarray, low: float, high: float) -> tuple[np.ndarray, np.ndarray]:
        capacity = Antiderivative.at_centers(self.s, mesh, cells)
        zeros = np.zeros((1, len(cells)))
        mean = capacity.between(low + zeros, high + zeros)[0] / (high - low)
        smooth = _WEIGHTS / 2 @ capacity.integrand(low + (high - low) * (1 + _NODES[:, None]) / 2 + zeros)
        return mean, np.abs(mean - smooth) > _LATENT * mean

    def step_shares(self, batch: CellBatch, new: State, longest: float) -> np.ndarray | None:
        if self.is_affine or batch.context.step is None:
            return None
        capacity = Antiderivative.on(self.s, batch.rule)
        step = apply(batch.phi, new.tested[:, batch.items]) - batch.u
        weighted = batch.rule.true_weights * step

        def work(columns: np.ndarray, shares: np.ndarray) -> np.ndarray:
            u = batch.u[:, columns]
            return (weighted[:, columns] * capacity.take(columns).between(u, u + shares * step[:, columns])).sum(axis=0)

        allowed = (weighted * batch.once(self._capacity) * step).sum(axis=0)[None]
        return affordable_shares(work, allowed, np.ones_like(allowed))

    def strong_form(self, u: Node, K: Sequence[Sequence[Node]]) -> StrongForm:
        return StrongForm(self.s.expression * derivative(u, TIME))

    def fastest_rate(self, batch: CellBatch) -> np.ndarray | float:
        return batch.context.weight * np.abs(self.s.at(batch.rule)[0]).max(axis=0) if self.is_affine else 0.0

    def _capacity(self, batch: CellBatch) -> np.ndarray:
        return batch.nonnegative(self.s)

"""The diffusion −div(K∇u), by the method's consistency term and stabilisation."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, cast

import numpy as np

from parskel.base.errors import InputError
from parskel.physics.scalar.insulators import least_diffusion
from parskel.physics.scalar.multipliers import has_multipliers, net_tensor, with_multipliers
from parskel.physics.scalar.nonlinear import fronts
from parskel.physics.scalar.nonlinear.diffusion import DiffusionSlope, FrozenDiffusion, TransformedDiffusion
from parskel.physics.scalar.nonlinear.kirchhoff import Kirchhoff
from parskel.physics.scalar.nonlinear.step_limits import shares_by_potential
from parskel.physics.term import Setting, StrongForm, Term, internal, with_cell_degree_k
from parskel.polynomials.quadrature import CellRule
from parskel.problem import inputs
from parskel.problem.coefficient import Coefficient
from parskel.problem.formulas.derivative import derivative
from parskel.problem.formulas.expression import ONE, ZERO, Node
from parskel.problem.separation import separated
from parskel.problem.tensors import Variation, as_tensor, checked, checked_samples, flux_of, is_singular, variations
from parskel.system.equation import AnyEquation
from parskel.system.local.batch import CellBatch
from parskel.system.local.pullback import pulled_back
from parskel.system.local.sampling import Sampling
from parskel.system.local.terms import LocalTerm, MethodForm
from parskel.system.state import State
from parskel.system.terms import PrincipalTerm
from partition import global_sum

_LEAST = 1e-10  # the K that stands in for zero, beside the other terms of a cell


@dataclass(frozen=True, eq=False)
class Diffusion(Term, PrincipalTerm):
    key = "diffusion"
    drives = False
    is_integrated_over_u = True
    K: Coefficient  # with one component if it is a scalar
    fixed: Coefficient = internal()  # the same, but a K in u is taken at the exact solution, or else is 1
    least: np.ndarray | None = internal(default=None)  # (cells,): what is added where K is singular
    is_coupled: bool = internal(default=False)

    @classmethod
    def read(cls, given: Any, key: str, setting: Setting) -> Iterable[Term]:
        d = setting.mesh.dimension
        if has_multipliers(given):
            given = net_tensor(given, key, setting.mesh)
        entries = [entry for row in inputs.tensor(given, key, setting.mesh, setting.names) for entry in row]
        is_scalar = all(entry is (ZERO if place % (d + 1) else entries[0]) for place, entry in enumerate(entries))
        K = fixed = Coefficient(key, entries[:1] if is_scalar else entries, d)
        K.is_zero &= not setting.needs_diffusion
        if K.uses_unknown:
            fixed = Coefficient(key, [ONE], d) if setting.exact is None else K.with_unknown(setting.exact)
        return [cls(K, fixed=fixed, is_coupled=setting.is_coupled)]

    @classmethod
    def complete(cls, equation: AnyEquation, problem: Any) -> AnyEquation:
        equation = with_multipliers(cls.with_insulators(equation), problem)
        uses_unknown = any(isinstance(term, cls) and term.K.uses_unknown for term in equation.stated)
        if not global_sum(equation.mesh.comm, uses_unknown):
            return equation
        return replace(with_cell_degree_k(equation), stated=replace(equation.stated, fronts=fronts))

    @classmethod
    def with_insulators(cls, equation: AnyEquation, of_sheets: float = 0.0) -> AnyEquation:
        """Give the cells without diffusion a little, as `least_diffusion` finds it. Collective."""
        tensors = [(cells, term.K) for term, cells in equation.placed() if isinstance(term, cls)]
        if not (insulators := least_diffusion(equation.mesh, tensors, of_sheets)):
            return equation
        least, notice = insulators
        stated = equation.stated.mapped(lambda term: replace(term, least=least), cls)
        return replace(equation, stated=stated, notices=(*equation.notices, notice))

    @property
    def in_matrix(self) -> list[Coefficient]:
        return [self.K]

    @property
    def is_symmetric(self) -> bool:
        return self.is_affine

    @property
    def vanishes(self) -> bool:
        return self.K.is_zero

    def tensor(self, rule: CellRule) -> np.ndarray:
        """Return the samples of the `fixed` K, in the shapes of `problem/tensors`."""
        if self.vanishes:
            return np.zeros((1, 1, 1, len(rule.cells)))
        if self.least is not None and self.least[rule.cells].any():
            values = self.fixed.at(rule)
            K = as_tensor(values)
            values[:: len(K) + 1] += self.least[rule.cells] * is_singular(K)
            return checked(self.fixed, rule, values, None)
        if not self.fixed.is_constant:
            return checked_samples(self.fixed, rule)
        if "constant" not in vars(self):  # It is checked once.
            vars(self)["constant"] = checked_samples(self.fixed, rule)[..., :1]
        return vars(self)["constant"].repeat(len(rule.cells), axis=3)

    def true_samples(self, batch: CellBatch) -> np.ndarray:
        if transform := batch.once(self.transform):
            return transform.true_tensor()
        return checked_samples(self.K, batch.rule, batch.u) if self._is_linearized(batch) else self.tensor(batch.rule)

    def samples(self, batch: CellBatch) -> tuple[np.ndarray, np.ndarray]:
        rule = batch.rule
        transform = batch.once(self.transform)
        K = transform.unit * transform.shape if transform else self.true_samples(batch)
        if self.vanishes:
            K = self._regularized(batch)[None, None, None]
        smooth = np.full(len(batch.items), Variation.SMOOTH)
        if rule.factor is not None:
            return pulled_back(K, rule), smooth
        shape = separated(self.K).shape if transform else None if self._is_linearized(batch) else self.fixed
        return K, variations(shape, rule, K) if shape else smooth

    def needs_primal_form(self, batch: CellBatch) -> bool:
        """In that form K need not be inverted, and so can be differentiated."""
        return self._is_linearized(batch) and not (batch.context.span and separated(self.K).shape)

    def local(self, batch: CellBatch) -> Iterator[LocalTerm]:
        if not self._is_linearized(batch):
            yield MethodForm()
            return
        u = batch.unknowns[:, None]
        if (transform := batch.once(self.transform)) is None:
            yield FrozenDiffusion()
            variation = u - u[0] * batch.space.constant  # The level of u would only add rounding.
            yield DiffusionSlope.on(batch, self.K.slope_at(batch.rule, batch.u), variation)
            return
        potential = transform.potential()
        linear = FrozenDiffusion() if self.needs_primal_form(batch) else MethodForm()
        yield TransformedDiffusion(linear, potential, transform.derivative(), u, transform.evenness())
        if self.needs_primal_form(batch):
            yield DiffusionSlope.on(batch, transform.unit * transform.shape_slope(), potential)

    def step_shares(self, batch: CellBatch, new: State, longest: float) -> np.ndarray | None:
        transform = batch.once(self.transform)
        return shares_by_potential(batch, transform, new, longest) if transform else None

    def strong_form(self, u: Node, K: Sequence[Sequence[Node]]) -> StrongForm:
        return StrongForm(flux=[-part for part in flux_of(K, [derivative(u, axis) for axis in range(len(K))])])

    def _is_linearized(self, batch: CellBatch) -> bool:
        return self.K.uses_unknown and batch.context.iterate is not None

    def transform(self, batch: CellBatch) -> Kirchhoff | None:
        """Return that of the iterate, if it has a front."""
        if batch.context.span is None or not self._is_linearized(batch):
            return None
        cells = batch.cells
        sampling = Sampling(batch.rule, batch.phi[:, : cells.layout.cell_size], cells.method.k, cells.face_factors)
        return Kirchhoff(self.K, batch.context.span, batch.rule, sampling, batch.unknowns, batch.u)

    def _regularized(self, batch: CellBatch) -> np.ndarray:
        """Return the K `(cells,)` that stands in for zero. It determines u on faces that no flow crosses."""
        mesh = batch.cells.mesh
        rates = np.array([cast(Term, term).fastest_rate(batch) + np.zeros(len(batch.items)) for term in batch.terms])
        rate = rates.sum(axis=0)
        if batch.storage is None and not rate.all():
            cell = mesh.describe_cell(batch.items[rate.argmin()])
            raise InputError(f"nothing determines u in {cell}: {self.K.key} is 0, and so is the velocity")
        if self.is_coupled:  # A fast exchange takes nothing from the fields together, so K must be far below it.
            carried = rates[[term.is_transport for term in batch.terms]].sum(axis=0)
            rate = np.where(carried > 0, carried, _LEAST * rate)
        return np.where(rate > 0, _LEAST * rate * mesh.diameters[batch.items] ** 2, _LEAST**3)

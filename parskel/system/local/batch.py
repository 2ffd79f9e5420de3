"""A batch of cells in a context: what terms sample their coefficients with, and the local system that they make."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property, reduce
from itertools import chain
from operator import add
from typing import Any, TypeVar, cast

import numpy as np

from parskel.kernels.dense import apply, gram, mul, transpose
from parskel.methods.element import Element
from parskel.methods.primal import Primal
from parskel.methods.weights import is_surely_shapely
from parskel.polynomials.cells import CellBasis
from parskel.polynomials.quadrature import CellRule, Samples
from parskel.problem.coefficient import Coefficient
from parskel.problem.tensors import Variation, full_tensor
from parskel.system.context import Context
from parskel.system.fields import BatchFields
from parskel.system.local.cells import Cells
from parskel.system.local.condensation import Density
from parskel.system.local.gaps import gap_factors, gap_tangent
from parskel.system.local.integrals import KeptIntegrals, density
from parskel.system.local.pullback import pushed_forward, with_flux
from parskel.system.local.space import LocalSpace
from parskel.system.local.system import LocalSystem
from parskel.system.local.terms import Absorption, LocalTerm
from parskel.system.state import State
from parskel.system.terms import DiscreteTerm, JumpTerm, PrincipalTerm, StorageTerm

R = TypeVar("R")


@dataclass(frozen=True, eq=False)
class CellBatch:
    """Nothing is built until it is needed. Values at the points of the `rule` have the shape `(points, cells)`."""

    cells: Cells
    terms: tuple[DiscreteTerm, ...]  # that act here
    context: Context
    rule: CellRule
    kept: KeptIntegrals | None = None  # in time steps
    _known: dict[Any, Any] = field(default_factory=dict)

    @property
    def items(self) -> np.ndarray:
        """The local numbers of the cells, in ascending order. The last may be repeated."""
        return self.rule.cells

    @property
    def volumes(self) -> np.ndarray:
        """Those of the straight cells."""
        return self.cells.mesh.geometry.volumes[self.items]

    @property
    def ports(self) -> int:
        """The number of nodes in each cell's equations."""
        return 0 if self.cells.ports is None else int(self.cells.ports[self.items[0]])

    @property
    def principal(self) -> PrincipalTerm:
        return cast(PrincipalTerm, self.terms[0])

    @property
    def storage(self) -> StorageTerm | None:
        return next((term for term in self.terms if isinstance(term, StorageTerm)), None)

    @cached_property
    def basis(self) -> CellBasis:
        return self.cells.basis(self.items)

    @cached_property
    def phi(self) -> np.ndarray:
        """The tested polynomials `(points, functions, cells)`."""
        return self.cells.run(CellBasis.values, self.basis, self.rule.points, self.cells.layout.tested_degree)

    @property
    def iterate(self) -> State:
        assert self.context.iterate is not None
        return self.context.iterate

    @cached_property
    def tested(self) -> np.ndarray:
        """The iterate's tested polynomials `(functions, cells)`, at which coefficients are taken."""
        return self.iterate.tested[:, self.items]

    @cached_property
    def u(self) -> np.ndarray:
        """Those polynomials at the points."""
        if self.tested[1:].any():
            return apply(self.phi, self.tested)
        return self.tested[:1].repeat(len(self.rule.weights), axis=0)

    @cached_property
    def unknowns(self) -> np.ndarray:
        """`seen` for the iterate."""
        return self.seen(self.iterate)

    def seen(self, state: State) -> np.ndarray:
        """Return u_T and the traces that the cells see `(unknowns, cells)`."""
        interior, u_F = state.of_batch(self.items, self.gaps is not None)
        n = self.cells.layout.cell_size
        return np.concatenate([interior[:n], u_F if self.gaps is None else u_F + apply(self.gaps, interior[n:])])

    def once(self, method: Callable[["CellBatch"], R]) -> R:
        """Return what a term's `method` gives for this batch, which is worked out only once."""
        if method not in self._known:
            self._known[method] = method(self)
        return self._known[method]

    def local(self, term: DiscreteTerm) -> list[LocalTerm]:
        if id(term) not in self._known:
            self._known[id(term)] = list(term.local(self))
        return self._known[id(term)]

    def at_iterate(self, given: Coefficient) -> np.ndarray:
        """Return a scalar coefficient that depends on u, at the points."""
        return given.at(self.rule, u=self.u)[0]

    def nonnegative(self, given: Coefficient) -> np.ndarray:
        """Do the same, and refuse negative values."""
        values = self.at_iterate(given)
        given.require(self.rule, values >= 0, "is negative", self.u)
        return values

    def moments(self, values: np.ndarray) -> np.ndarray:
        """Return the moments `(functions, cells)` of values at the points."""
        return apply(transpose(self.phi), self.rule.true_weights * values)

    def integrals(self, values: np.ndarray) -> np.ndarray:
        return (self.rule.true_weights * values).sum(axis=0)

    def tangent(self, supply: np.ndarray, mass: np.ndarray, is_definite: bool = False) -> Absorption:
        """Return the tangent of a term that supplies these moments at the iterate, and `mass` δu less beside it."""
        return Absorption(mass, supply[:, None] + mul(mass, self.tested[:, None]), is_definite)

    def mass(self, values: np.ndarray) -> np.ndarray:
        """Return the form (c v, w) on the tested polynomials, for the `values` of c at the points."""
        return gram(self.phi, self.rule.true_weights * values)

    def density(self, given: Coefficient) -> Density:
        """Return a source that is free of u."""
        if self.kept and not given.readings:
            return self.kept.moments(given, self.context.instant)
        return density(given, self.rule)

    def times(self, c: Coefficient, u: np.ndarray) -> np.ndarray:
        """Return the moments of c u, for a c that is free of u, and the tested polynomials `u`."""
        if self.kept and not c.readings:
            return self.kept.times(c, u)
        return self.moments(c.at(self.rule)[0] * apply(self.phi, u))

    def loads(self) -> tuple[Density, ...]:
        """Return the terms' sources, of which there is at least one."""
        loads = tuple(load for term in self.terms if (load := term.load(self)) is not None)
        return loads or (np.zeros(len(self.items)),)

    @cached_property
    def gaps(self) -> np.ndarray | None:
        if self.cells.has_gaps is None or not self.cells.has_gaps[self.items[0]]:
            return None
        return gap_factors(self.cells, self.items, self._resisting) if self._resisting else None

    @property
    def _resisting(self) -> list[JumpTerm]:
        return [term for term in self.terms if isinstance(term, JumpTerm) and term.resists]

    @property
    def variations(self) -> np.ndarray:
        """The `Variation` of K in each cell. A batch has an element only if all are the same."""
        return self.once(self.principal.samples)[1]

    @cached_property
    def element(self) -> Element:
        """The method's operators.

        A gradient in ∇P^(k+1) is consistent only for a constant K, so a smooth one gets m = k. Across a jump no
        polynomial is consistent, and the method keeps its own m.
        """
        K, variations = self.once(self.principal.samples)
        method = self.cells.method
        d = self.cells.mesh.dimension
        if variations.max() == Variation.NONE:
            return method.element(self.basis, full_tensor(K[:, :, 0], d))
        mean = full_tensor(np.einsum("ijpc,pc->ijc", K, self.rule.weights) / self.basis.volume, d)
        samples = Samples(self.rule.points, self.rule.weights, K if method.is_built_in else full_tensor(K, d))
        element = method.element(self.basis, mean, samples)
        return replace(element, m=method.k) if variations.max() == Variation.SMOOTH else element

    @cached_property
    def space(self) -> LocalSpace:
        method = self.cells.method
        ties = self.cells.ties
        element = self.element
        if element.may_be_reweighted and is_surely_shapely(element.basis, element.K):
            element = replace(element, scaling="face")
        if ties is not None and ties[self.items[0]]:
            return LocalSpace(method, self.cells.layout, replace(element.seen_as(Primal), m=method.k), ties[self.items])
        return LocalSpace(
            method, self.cells.layout, element.seen_as(Primal) if self.principal.needs_primal_form(self) else element
        )

    @property
    def _evaluable(self) -> list[DiscreteTerm]:
        """Without an iterate, the terms in u are left out. The principal one then has a K that is free of u."""
        return [term for term in self.terms if term.is_affine or self.context.iterate or term is self.principal]

    def system(self) -> LocalSystem:
        """Return the sum of the terms, linearised about the context's iterate if it has one."""
        space = self.space
        terms = tuple(chain.from_iterable(map(self.local, self._evaluable)))
        if self.context.iterate is None:
            return LocalSystem(space, terms, self.gaps, None, self.ports)
        iterate = np.concatenate(self.iterate.of_batch(self.items, self.gaps is not None, with_ports=True))
        tangent = None
        if self.gaps is not None and any(term.follows_iterate for term in self._resisting):
            K = space.element.kappa + 0 * self.basis.area
            tangent = gap_tangent(self.cells, self.items, self._resisting, self.context, self.gaps, K)
        return LocalSystem(space, terms, self.gaps, iterate[:, None], self.ports, tangent)

    def in_body(self, found: BatchFields) -> BatchFields:
        """Turn the fields of the straight cells into those of the true body, with the flux of every term."""
        if self.principal.vanishes:  # K = 0 was regularised, so report no diffusive flux.
            found = replace(found, flux=0 * found.flux, mean_fluxes=0 * found.mean_fluxes)
        if self.rule.factor is not None:
            K = full_tensor(self.principal.true_samples(self), self.cells.mesh.dimension)
            found = pushed_forward(found, self.rule, K, self.cells.method.k)
        fluxes = [flux for term in self._evaluable if (flux := term.flux_at(self)) is not None]
        return with_flux(found, self.rule, reduce(add, fluxes), self.cells.method.k) if fluxes else found

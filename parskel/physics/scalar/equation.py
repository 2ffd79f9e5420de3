"""From a problem on a mesh to its equation under a method."""

from dataclasses import dataclass, replace
from typing import Any, Self, cast

import numpy as np

from parskel.base.errors import InputError
from parskel.mesh.distributed import Mesh
from parskel.methods.method import Method
from parskel.physics.scalar.conductance import conductance
from parskel.physics.scalar.materials import exact_solution, read_terms
from parskel.physics.scalar.multipliers import require_sealed_levels
from parskel.physics.scalar.problem import Problem, conditions_of
from parskel.physics.scalar.terms.source import VolumeSource
from parskel.physics.term import Term, with_cell_degree_k
from parskel.problem.coefficient import Coefficient
from parskel.problem.conditions import CONDUCTANCE
from parskel.problem.formulas.expression import number
from parskel.problem.formulas.instants import Instant
from parskel.problem.links import NO_INPUTS, Inputs, Link, Quantity, Snapshot, has_fields, readings
from parskel.problem.parameters import read_parameters
from parskel.system.boundary import BoundaryConditions
from parskel.system.compatibility import make_compatible, unfixed_pieces
from parskel.system.context import Context, TimeStep
from parskel.system.equation import Equation
from parskel.system.local.cells import Cells
from parskel.system.pieces import Pieces, require_levels
from partition import collective, global_sum


@dataclass(frozen=True, kw_only=True)
class ScalarEquation(Equation):
    """An equation, with the problem that it has been read from."""

    problem: Problem
    stated_exact: Coefficient | None
    is_transient: bool = False

    @property
    def exact(self) -> Coefficient | None:
        """u at the context's instant, followed by its gradient where that is known."""
        instant = self.context.instant
        return self.stated_exact.when(instant) if self.stated_exact and instant else self.stated_exact

    @property
    def is_coupled(self) -> bool:
        return has_fields(self.conditions.names)

    def settled(self, levels_matter: bool = True) -> Self:
        no_values = np.empty((0, 0))
        storing = self.in_context(step=TimeStep(1.0, no_values, no_values))
        if levels_matter:
            require_sealed_levels(storing)
        pieces = unfixed_pieces(storing)
        # Among several fields, one that stores nothing is in a steady state at every instant.
        transient = self.is_transient and (self.stated.stores or not self.is_coupled)
        if pieces is None or not levels_matter or not _floats(self, pieces, transient):
            return replace(self, pieces=pieces)
        equation, notice = replace(self, pieces=replace(pieces, floats=True)).compatible()
        return replace(equation, notices=(*self.notices, notice))

    def compatible(self) -> tuple[Self, str]:
        assert self.pieces is not None
        shared = tuple(term for term in self.stated.shared if not isinstance(term, VolumeSource))
        equation = replace(self, stated=replace(self.stated, shared=shared))
        excess, notice = make_compatible(equation, self.pieces)
        sink = VolumeSource(Coefficient("problem.source", [number(-excess)], self.mesh.dimension))
        return equation.with_terms(sink), notice

    def offer(self, link: Link, solved: Any, reader: Equation) -> Snapshot:
        from parskel.physics.scalar import offers  # A single field need not load it.

        is_flux = link.quantity is Quantity.FLUX
        return offers.flow(self, solved, reader) if is_flux else offers.dissipation(self, link, solved, reader)


def discretize(
    mesh: Mesh,
    problem: Problem,
    method: Method,
    earlier: Cells | None = None,
    instant: Instant | None = None,
    *,
    transient: bool = False,
    levels_matter: bool = True,
    inputs: Inputs = NO_INPUTS,
) -> ScalarEquation:
    """Read the terms and project the boundary data, for a mesh and a problem that `bind` has returned. Collective.

    The `earlier` cells of the same mesh lend their recordings. Data that depend on t need an `instant`, which for a
    `transient` run is the start. Unless `levels_matter`, a piece whose level nothing fixes gets any level.
    An equation that reads other fields may have some `inputs`. Once it has all, it must be `settled`.
    """
    with collective(mesh.comm):
        _check_cells(mesh, method)
        codes, terms = read_terms(mesh, problem, transient)
        exact = exact_solution(mesh.local, problem)
        names = read_parameters(problem.parameters, mesh.local)
    if any(getattr(law, "is_constraint", False) for law in conditions_of(problem)):
        names[CONDUCTANCE] = conductance(codes, terms)
    cells = Cells(mesh.local, method, codes)
    if earlier is not None:
        cells.share_work_of(earlier)
    conditions = BoundaryConditions(mesh, problem.boundary, problem.exact, method.k, cells.degree, names)
    boundary = conditions.at(instant)
    equation = ScalarEquation(
        mesh,
        cells,
        terms,
        conditions,
        boundary,
        Context(instant),
        problem=problem,
        stated_exact=exact,
        is_transient=transient,
    )
    equation = completed(equation.given(inputs))
    notices = [*equation.notices, *boundary.notices, *_method_notices(method, equation.cells.method)]
    if problem.initial is not None and not (transient or equation.stated.is_nonlinear or equation.stated.links):
        notices.append("problem.initial is not used, since the run is steady. Add [time] with an end to step from it")
    equation = replace(equation, notices=tuple(notices))
    return equation if equation.stated.links else equation.settled(levels_matter)


def _check_cells(mesh: Mesh, method: Method) -> None:
    try:
        method.check(mesh.local)
    except InputError as error:
        raise InputError(f"{error}. sheets.{mesh.cuts[0][0]} has cut the cells" if mesh.cuts else str(error)) from None


def completed(equation: ScalarEquation) -> ScalarEquation:
    """Let each kind of term add what needs all ranks, and agree on what holds for the whole. Collective."""
    if equation.is_coupled and _reads_values_in_cells(equation):
        # A velocity does the same, and fields that exchange must be alike in their cells.
        equation = with_cell_degree_k(equation.with_cells(method=replace(equation.cells.method, tested=None)))
    for kind in equation.stated.kinds:
        equation = cast(type[Term], kind).complete(equation, equation.problem)
    terms = equation.stated
    laws = [law for law, _ in equation.conditions.laws_in_u]
    flags = [not all(term.is_symmetric for term in terms), not all(term.is_affine for term in terms)]
    flags.append(any(term.stores for term in terms))
    unsymmetric, nonlinear, stores = global_sum(equation.mesh.comm, np.array(flags, int))
    if equation.is_coupled:
        links = {each.link for coefficient in equation.coefficients for each in coefficient.readings if each.link.field}
        links = equation.mesh.comm.allreduce(links, op=set.union)
        terms = replace(terms, links=tuple(sorted(links, key=lambda link: (link.field, link.quantity.value))))
    is_symmetric = not (unsymmetric or terms.has_transport) and all(law.is_monotone for law in laws)
    terms = replace(terms, is_symmetric=is_symmetric, is_nonlinear=bool(nonlinear or laws), stores=bool(stores))
    return replace(equation, stated=terms)


def _reads_values_in_cells(equation: Equation) -> bool:
    """Tell whether what the terms supply depends on the value of another field. Collective."""
    quantities = {each.link.quantity for each in readings(term.supply for term in equation.stated)}
    return bool(global_sum(equation.mesh.comm, Quantity.VALUE in quantities))


def _floats(equation: Equation, pieces: Pieces, transient: bool) -> bool:
    """Tell whether u is free up to a constant that changes nothing else. Refuse any other freedom. Collective."""
    mesh, terms = equation.mesh, equation.stated
    may_absorb = any(not (term.is_affine or term.only_moves) for term in terms) or bool(equation.conditions.laws_in_u)
    if global_sum(mesh.comm, may_absorb):  # Newton's method asks again at each iterate.
        return False
    if transient:
        require_levels(mesh, pieces, "the capacity is zero", "Give it a capacity, or a Dirichlet or Robin condition")
    elif terms.is_nonlinear:
        require_levels(mesh, pieces, "the flux depends on u")
    elif terms.has_transport:
        advice = "Give a Dirichlet condition where the flow enters, or add [time]"
        require_levels(mesh, pieces, "the run is steady and has a velocity", advice)
    elif pieces.count > 1 or not terms.is_symmetric:
        require_levels(
            mesh, pieces, f"the mesh is in {pieces.count} pieces" if pieces.count > 1 else "the run is steady"
        )
    return bool(pieces.free.any())


def _method_notices(asked: Method, used: Method) -> list[str]:
    """Return notices about how the method has been fitted to the problem."""
    if used.l != asked.l:
        return [f"the cell degree is raised from {asked.l} to {used.l}, or this problem would lose an order"]
    if used.tested is not asked.tested:
        return [f"with a velocity or an exchange, {used.name} tests the data with the cell's unknown, as others do"]
    return []

"""The state from which time steps or Newton's method start: a formula, cell data, a solution or the steady solve."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace

import numpy as np

from parskel.api.solution import Solution
from parskel.base.errors import ConvergenceError, InputError
from parskel.base.progress import Progress
from parskel.diagnostics.resolution.notices import unresolved_initial
from parskel.drivers.linear.solved import SteadyResult
from parskel.drivers.linear.steady import solve_once
from parskel.drivers.ties import with_needed_ties, with_possible_ties
from parskel.mesh.distributed import Mesh
from parskel.mesh.transfer import from_same_mesh
from parskel.physics.scalar.equation import ScalarEquation, discretize
from parskel.physics.scalar.materials import initial_values
from parskel.physics.scalar.sheets.starting import with_sheet_values
from parskel.polynomials.piecewise import Piecewise
from parskel.polynomials.quadrature import CellRule
from parskel.problem.coefficient import Coefficient
from parskel.problem.links import NO_INPUTS, Inputs, Link
from parskel.solvers.settings import Solver
from parskel.system.equation import Equation
from parskel.system.fields import Fields
from parskel.system.initial import Projection, Sampler, project_initial, rough_state
from parskel.system.state import State
from parskel.system.thin_fields import SheetFields, moved_sheets
from partition import collective


def steady_result(
    equation: ScalarEquation, solver: Solver, progress: Progress, guess: State | None = None, first: State | None = None
) -> SteadyResult:
    """Solve a steady problem, and again with ties if flat simplices need them. Collective.

    A linear problem may have a `guess`. Newton's method starts from the `first` state, or else from the initial one.
    """
    try:
        result = _solved(equation, solver, progress, guess, first)
    except ConvergenceError:
        # Without ties, u may jump to values at which Newton's method is lost.
        if not equation.stated.is_nonlinear or not (tied := with_possible_ties(equation)):
            raise
        return _solved(tied, solver, progress, guess, first)
    if tied := with_needed_ties(equation, result, progress):
        del result
        return _solved(tied, solver, progress, guess, first)
    return result


def _solved(
    equation: ScalarEquation, solver: Solver, progress: Progress, guess: State | None, first: State | None
) -> SteadyResult:
    if not equation.stated.is_nonlinear or solver.formulation != "condensed":
        return solve_once(equation, solver, progress, guess)
    from parskel.drivers.newton.steady import solve_nonlinear  # A linear solve need not load Newton's method.

    problem = equation.problem
    if first is None and problem.initial is not None and not is_steady(problem.initial):
        first = initial_state(equation, solver, progress)[0].state
    return solve_nonlinear(equation, solver, first, progress)


def initial_state(equation: ScalarEquation, solver: Solver, progress: Progress) -> tuple[Projection, list[str]]:
    """Return the state at the start, given the problem at that instant, and the notices about it. Collective."""
    if not is_steady(equation.problem.initial):
        return Initial.of(equation).projection(equation, progress)
    with steady_start():
        with progress.phase("assemble"):
            steady = steady_twin(equation)
        result = steady_result(steady, solver, progress)
    return Initial.settled(equation, steady, result).projection(equation, progress)


@dataclass(frozen=True)
class Initial:
    """The initial values: a coefficient in some materials, and elsewhere the p_T and u_T of a solution."""

    stated: dict[int, Coefficient | None]
    polynomials: tuple[Piecewise, Piecewise] | None = None
    sheets: SheetFields | None = None  # of that solution
    notices: tuple[str, ...] = ()

    @classmethod
    def of(cls, equation: ScalarEquation, solved: Fields | None = None) -> "Initial":
        """Read those of a problem, whose own `initial` gives way to fields `solved` on its cells. Collective."""
        mesh, problem, start = equation.mesh, equation.problem, equation.context.instant
        for name, region in problem.regions.items():
            if isinstance(region.initial, Solution) or is_steady(region.initial):
                raise InputError(f'regions.{name}.initial: only problem.initial can be "steady" or a solution')
        polynomials, sheets = ((solved.potential, solved.cell_potential), solved.sheets) if solved else (None, None)
        if isinstance(problem.initial, Solution) and not solved:
            polynomials = on_mesh(problem.initial, mesh, "problem.initial")
            sheets = moved_sheets(problem.initial.mesh, problem.initial.fields.sheets, mesh)
        if polynomials:
            problem = replace(problem, initial=None)
        elif problem.initial is None:
            problem = replace(problem, initial=0 if problem.exact is None else problem.exact)
        with collective(mesh.comm):
            stated = initial_values(mesh, problem)
        return cls({code: u.when(start) if u and start else u for code, u in stated.items()}, polynomials, sheets)

    @classmethod
    def settled(cls, equation: ScalarEquation, steady: Equation, result: SteadyResult) -> "Initial":
        """Take the `result` of the equation's `steady` twin. Collective."""
        notices = [*(steady.notices if steady.floats else []), *result.notices]
        initial = cls.of(equation, result.fields)
        return replace(initial, notices=tuple(f"in the steady start, {each}" for each in notices))

    @property
    def links(self) -> set[Link]:
        """To other fields, on this rank."""
        return {each.link for u in self.stated.values() if u for each in u.readings}

    def given(self, inputs: Inputs) -> "Initial":
        return replace(self, stated={code: u and u.given(inputs) for code, u in self.stated.items()})

    def rough(self, equation: Equation) -> State:
        """Collective."""
        return rough_state(equation, self._sampler(equation, 0))

    def projection(self, equation: Equation, progress: Progress) -> tuple[Projection, list[str]]:
        """Also returns the notices. Collective."""
        with progress.phase("assemble"):
            state = project_initial(equation, self._sampler(equation, 0), progress)
            # The projection of p_T is not quite u_T, and a steady state would begin to move.
            if self.polynomials and len(self.polynomials[1].coefficients) >= equation.cells.layout.tested_size:
                own = project_initial(equation, self._sampler(equation, 1), progress)
                state = state._replace(state=replace(own.state, faces=state.state.faces))
            state = with_sheet_values(equation, state, self.sheets)
            stated = {code: None if u and u.readings else u for code, u in self.stated.items()}
            missed = unresolved_initial(equation.mesh, equation.cells.codes, stated, equation.cells.degree)
        return state, [*self.notices, *missed]

    def _sampler(self, equation: Equation, polynomial: int) -> Sampler:
        def sample(rule: CellRule) -> np.ndarray:
            if (u := self.stated[equation.cells.codes[rule.cells[0]]]) is not None:
                return u.at(rule)[0]
            assert self.polynomials is not None
            return self.polynomials[polynomial].at(rule.cells, rule.points)[0]

        return sample


def on_mesh(solution: Solution, mesh: Mesh, title: str) -> tuple[Piecewise, Piecewise]:
    """Return a solution's p_T and u_T on another partition of its mesh. Messages call it `title`. Collective."""
    p_T = solution.fields.potential
    u_T = solution.fields.cell_potential
    arrays = [p_T.coefficients, u_T.coefficients, p_T.centers, p_T.axes]
    p_coefficients, u_coefficients, centers, axes = from_same_mesh(solution.mesh, arrays, mesh, title)
    return Piecewise(p_T.degree, p_coefficients, centers, axes), Piecewise(u_T.degree, u_coefficients, centers, axes)


def is_steady(initial: object) -> bool:
    return isinstance(initial, str) and initial.strip().lower() == "steady"


def steady_twin(first: ScalarEquation, inputs: Inputs = NO_INPUTS) -> ScalarEquation:
    """Return the steady equation with the data of the start. Collective."""
    cells, problem = first.cells, first.problem
    problem = replace(problem, initial=None) if is_steady(problem.initial) else problem
    return discretize(first.mesh, problem, cells.method, cells, first.context.instant, inputs=inputs)


@contextmanager
def steady_start() -> Iterator[None]:
    """Within this block, an error of the input says that it is one of the steady start."""
    try:
        yield
    except InputError as error:
        raise InputError(f'problem.initial = "steady": {error}') from None

"""The state from which time steps or Newton's method start: a formula, cell data, a solution or the steady solve."""

from dataclasses import replace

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
from parskel.polynomials.piecewise import Piecewise
from parskel.polynomials.quadrature import CellRule
from parskel.problem.coefficient import Coefficient
from parskel.solvers.settings import Solver
from parskel.system.initial import Projection, Sampler, project_initial
from parskel.system.state import State
from partition import collective


def steady_result(
    equation: ScalarEquation, solver: Solver, progress: Progress, guess: State | None = None
) -> SteadyResult:
    """Solve a steady problem, and again with ties if flat simplices need them. Collective."""
    try:
        result = _solved(equation, solver, progress, guess)
    except ConvergenceError:
        # Without ties, u may jump to values at which Newton's method is lost.
        if not equation.stated.is_nonlinear or not (tied := with_possible_ties(equation)):
            raise
        return _solved(tied, solver, progress, guess)
    if tied := with_needed_ties(equation, result, progress):
        del result
        return _solved(tied, solver, progress, guess)
    return result


def _solved(equation: ScalarEquation, solver: Solver, progress: Progress, guess: State | None) -> SteadyResult:
    """A linear problem may have a `guess`. That of a nonlinear one is its initial state."""
    if not equation.stated.is_nonlinear or solver.formulation != "condensed":
        return solve_once(equation, solver, progress, guess)
    from parskel.drivers.newton.steady import solve_nonlinear  # A linear solve need not load Newton's method.

    problem = equation.problem
    has_guess = problem.initial is not None and not _is_steady(problem.initial)
    first = initial_state(equation, solver, progress)[0].state if has_guess else None
    return solve_nonlinear(equation, solver, first, progress)


def initial_state(equation: ScalarEquation, solver: Solver, progress: Progress) -> tuple[Projection, list[str]]:
    """Return the state at the start, given the problem at that instant, and the notices about it. Collective."""
    mesh = equation.mesh
    problem = equation.problem
    given = problem.initial
    start = equation.context.instant
    notices: list[str] = []
    for name, region in problem.regions.items():
        if isinstance(region.initial, Solution) or _is_steady(region.initial):
            raise InputError(f'regions.{name}.initial: only problem.initial can be "steady" or a solution')
    if isinstance(given, Solution):
        polynomials = on_mesh(given, mesh, "problem.initial")
    elif _is_steady(given):
        polynomials, notices = _steady_state(equation, solver, progress)
    else:
        polynomials = None
    with collective(mesh.comm):
        if polynomials:
            problem = replace(problem, initial=None)
        elif given is None:
            problem = replace(problem, initial=0 if problem.exact is None else problem.exact)
        stated = {code: u.when(start) if u and start else u for code, u in initial_values(mesh, problem).items()}

    with progress.phase("assemble"):
        codes = equation.cells.codes
        state = project_initial(equation, _sampler(codes, stated, polynomials and polynomials[0]), progress)
        # The projection of p_T is not quite u_T, and a steady state would begin to move.
        if polynomials and len(polynomials[1].coefficients) >= equation.cells.layout.tested_size:
            own = project_initial(equation, _sampler(codes, stated, polynomials[1]), progress)
            state = state._replace(state=replace(own.state, faces=state.state.faces))
        return state, notices + unresolved_initial(mesh, codes, stated, equation.cells.degree)


def on_mesh(solution: Solution, mesh: Mesh, title: str) -> tuple[Piecewise, Piecewise]:
    """Return a solution's p_T and u_T on another partition of its mesh. Messages call it `title`. Collective."""
    p_T = solution.fields.potential
    u_T = solution.fields.cell_potential
    arrays = [p_T.coefficients, u_T.coefficients, p_T.centers, p_T.axes]
    p_coefficients, u_coefficients, centers, axes = from_same_mesh(solution.mesh, arrays, mesh, title)
    return Piecewise(p_T.degree, p_coefficients, centers, axes), Piecewise(u_T.degree, u_coefficients, centers, axes)


def _is_steady(initial: object) -> bool:
    return isinstance(initial, str) and initial.strip().lower() == "steady"


def _steady_state(
    first: ScalarEquation, solver: Solver, progress: Progress
) -> tuple[tuple[Piecewise, Piecewise], list[str]]:
    """Return p_T and u_T of the steady solution with the data of the start, and its notices. Collective."""
    cells = first.cells
    try:
        with progress.phase("assemble"):
            steady = discretize(
                first.mesh, replace(first.problem, initial=None), cells.method, cells, first.context.instant
            )
        result = steady_result(steady, solver, progress)
    except InputError as error:
        raise InputError(f'problem.initial = "steady": {error}') from None
    notices = [*(steady.notices if steady.floats else []), *result.notices]
    return (result.fields.potential, result.fields.cell_potential), [f"in the steady start, {each}" for each in notices]


def _sampler(codes: np.ndarray, stated: dict[int, Coefficient | None], elsewhere: Piecewise | None) -> Sampler:
    def sample(rule: CellRule) -> np.ndarray:
        u = stated[codes[rule.cells[0]]]
        if u is not None:
            return u.at(rule)[0]
        assert elsewhere is not None
        return elsewhere.at(rule.cells, rule.points)[0]

    return sample

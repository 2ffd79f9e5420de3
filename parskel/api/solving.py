"""Solve one problem on a mesh."""

from typing import Any, TextIO, cast

from parskel.api.common import (
    MeshSource,
    check_estimate,
    checked_method,
    checked_methods,
    checked_problem,
    computing,
    mesh_for,
    require_no_estimate,
    steady_solution,
)
from parskel.api.coupled_solution import joined, with_field_named
from parskel.api.initial import steady_result
from parskel.base.errors import InputError, naming_field
from parskel.mesh.distributed import Mesh
from parskel.methods.method import Method
from parskel.physics.coupled import Coupled, discretize_fields
from parskel.physics.scalar.binding import bind
from parskel.physics.scalar.equation import ScalarEquation, discretize
from parskel.physics.scalar.problem import Problem
from parskel.problem.adapt import Adapt
from parskel.problem.time import Time
from parskel.solvers.settings import Solver


def solve(
    mesh: MeshSource,
    problem: Problem | Coupled,
    method: Method | str = "hho",
    solver: Solver = Solver(),
    *,
    time: Time | None = None,
    estimate: bool = False,
    adapt: Adapt | None = None,
    log: TextIO | None = None,
) -> Any:
    """Solve a problem once. To solve for several loads, keep a `System` instead.

    Collective: every rank of the mesh must call it, and an error is raised on all of them.

    Args:
        mesh: A mesh, or a file or generator for `load_mesh`.
        problem: The equation and its boundary conditions, or several that are `Coupled`.
        method: A method, or the name of one, which then has its default degree.
        solver: The settings of the linear solver.
        time: The span of a transient run. To look at its steps or write them, use a `Transient` instead.
        estimate: Whether to bound the error of a steady solution, as `Solution.estimate`.
        adapt: Refine the mesh until that bound meets a tolerance. The solution then has the last mesh.
        log: A stream to which rank 0 writes the progress of long phases.

    Returns:
        The steady `Solution`, or the one at the end of the `time`. Its numbers are the same on all ranks. Several
        fields give a `CoupledSolution`.

    Raises:
        InputError: The mesh, the problem or the installation cannot give a solution.
        ConvergenceError: The solver did not converge, or the fluxes do not balance. If refinement has not reached its
            tolerance, the error has the last `solution`.

    Example:
        >>> solution = parskel.solve("quad:4", parskel.Problem(exact="x**2"))
        >>> round(solution.outflow["xmax"], 6)
        -2.0
    """
    if adapt is not None and not isinstance(adapt, Adapt):
        raise InputError(f"adapt must be a parskel.Adapt, as in parskel.Adapt(tolerance=0.01), not {adapt!r}")
    if time is not None:
        require_no_estimate(estimate, adapt)
        from parskel.api.transient import Transient  # A steady solve need not load the time steps.

        with Transient(mesh, problem, time, method, solver, log=log) as run:
            return run.finish()
    mesh = mesh_for(mesh, problem, log)
    if isinstance(problem, Coupled):
        require_no_estimate(estimate, adapt, "[fields]")
        return _solve_fields(mesh, problem, checked_methods(mesh, problem, method, solver), solver, log)
    method = checked_method(mesh, method, solver)
    with computing(mesh, log) as progress:
        if adapt is not None:
            from parskel.api.adaptive import solve_adaptively

            return solve_adaptively(mesh, checked_problem(problem), method, solver, adapt, progress)
        with progress.phase("assemble"):
            equation = discretize(*bind(mesh, checked_problem(problem)), method)
        check_estimate(equation, estimate)
        return steady_solution(equation, steady_result(equation, solver, progress), progress, estimate)


def _solve_fields(mesh: Mesh, problem: Coupled, methods: dict[str, Method], solver: Solver, log: TextIO | None) -> Any:
    from parskel.api.coupled_start import steady_fields  # A single field need not load the coupling.

    with computing(mesh, log) as progress:
        with progress.phase("assemble"):
            equations = discretize_fields(mesh, problem, methods)
        parts = {}
        for name, (equation, result) in steady_fields(equations, solver, progress)[0].items():
            with naming_field(name):
                parts[name] = with_field_named(steady_solution(cast(ScalarEquation, equation), result, progress), name)
        return joined(parts, mesh.timings | progress.timings)

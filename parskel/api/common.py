"""The steps before and after a solve, which `solve`, `System` and `Transient` share."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from os import PathLike
from typing import Any, TextIO

import numpy as np

from parskel.api.loading import load_mesh
from parskel.api.solution import Solution
from parskel.base.callbacks import require_all_ranks
from parskel.base.errors import InputError
from parskel.base.limits import check_size
from parskel.base.progress import Progress
from parskel.base.runtime import one_thread
from parskel.diagnostics.bounds import transport_notices
from parskel.diagnostics.data import steady_data_notices
from parskel.drivers.linear.solved import SteadyResult
from parskel.mesh.distributed import Mesh
from parskel.methods.catalogue import method as named_method
from parskel.methods.equivalence import equivalent_mixed
from parskel.methods.method import Method
from parskel.physics.coupled import Coupled
from parskel.physics.scalar.equation import ScalarEquation
from parskel.physics.scalar.problem import Problem
from parskel.physics.scalar.sharing import cut_for
from parskel.physics.scalar.terms.contact import Contact
from parskel.physics.scalar.terms.point_sources import source_cells
from parskel.post.accuracy import measure_accuracy
from parskel.post.balance import outflows
from parskel.post.boundary_sets import boundary_sets
from parskel.post.interfaces import measure_interfaces
from parskel.post.norms import error_norms
from parskel.post.statistics import at_cell_corners, measure_statistics
from parskel.problem.values import Scalar
from parskel.solvers.choice import check_available
from parskel.solvers.settings import Solver
from parskel.system.bounds import data_range
from parskel.system.context import Bounds

MeshSource = Mesh | str | PathLike[str]


def as_mesh(mesh: MeshSource, log: TextIO | None) -> Mesh:
    """Load a mesh that is given by its name. Collective."""
    if isinstance(mesh, str | PathLike):
        return load_mesh(mesh, log=log)
    if not isinstance(mesh, Mesh):
        raise InputError(
            f'the mesh must be a parskel.Mesh, a file or a generator such as "quad:8", not a {_kind(mesh)}'
        )
    return mesh


def mesh_for(mesh: MeshSource, problem: Problem | Coupled, log: TextIO | None) -> Mesh:
    """Do the same, and cut it along the problem's sheets. Collective."""
    mesh = as_mesh(mesh, log)
    problems = problem.fields if isinstance(problem, Coupled) else {"": checked_problem(problem)}
    with computing(mesh, None):
        return cut_for(mesh, problems)


def require_same_cuts(mesh: Mesh, problem: Problem | Coupled, advice: str) -> None:
    """Refuse a problem for which the mesh would have to be cut again. Collective."""
    if mesh_for(mesh, problem, None).cuts != mesh.cuts:
        raise InputError(f"the sheets do not lie where they did. {advice}")


def checked_problem(problem: Any) -> Problem:
    if isinstance(problem, Coupled):
        raise InputError("this takes one field only. Several fields need solve, Transient or run")
    if not isinstance(problem, Problem):
        raise InputError(f"the problem must be a parskel.Problem, not a {_kind(problem)}")
    return problem


def with_changes(problem: Problem, source: Scalar | None, boundary: Mapping[Any, Any] | None) -> Problem:
    """Return a problem with another source or with some other boundary conditions, where those are given."""
    if source is not None:
        problem = replace(problem, source=source)
    if boundary is not None:
        entries = [*problem.boundary.items(), *boundary.items()]
        problem = replace(problem, boundary={str(name): conditions for name, conditions in entries})
    return problem


def checked_method(mesh: Mesh, method: Method | str, solver: Solver) -> Method:
    """Return the method that the solver's formulation needs, or refuse a run that cannot be made. Collective."""
    method = named_method(method) if isinstance(method, str) else method
    if solver.formulation != "condensed":
        method = equivalent_mixed(method)
    check_available(mesh.comm, solver)
    cells = mesh.local.cells
    check_size(mesh.comm, mesh.name, mesh.dimension, len(cells), len(cells.values) / max(len(cells), 1), method.k)
    return method


def checked_methods(mesh: Mesh, problem: Problem | Coupled, method: Method | str, solver: Solver) -> dict[str, Method]:
    """Return that of each field. The only field of a plain problem has no name. Collective."""
    if not isinstance(problem, Coupled):
        checked_problem(problem)
        return {"": checked_method(mesh, method, solver)}
    if solver.formulation != "condensed":
        raise InputError(f"[fields] need the condensed formulation, not solver.formulation = {solver.formulation}")
    return {name: checked_method(mesh, problem.methods.get(name, method), solver) for name in problem.fields}


@contextmanager
def computing(mesh: Mesh, log: TextIO | None) -> Iterator[Progress]:
    """Within this block BLAS has one thread, and NumPy is silent about values that the checks will name."""
    require_all_ranks(mesh.comm, "solve")
    with one_thread(), np.errstate(all="ignore"):
        yield Progress(log if mesh.comm.rank == 0 else None)


def steady_solution(
    equation: ScalarEquation, result: SteadyResult, progress: Progress, estimate: bool = False
) -> Solution:
    """Look for data that the mesh misses, and return the solution, with its `estimate` if asked. Collective."""
    with progress.phase("assemble"):
        data_notices = steady_data_notices(equation)
    solution = solution_of(equation, result, data_notices, progress)
    if estimate:
        return with_estimate(solution, equation, progress)[0]
    solution = replace(solution, notices=(*solution.notices, *equation.term_notices().values()))
    return with_bounds_checked(solution, equation, data_range(equation)) if equation.stated.has_transport else solution


def check_estimate(equation: ScalarEquation, estimate: bool) -> None:
    """Refuse an `estimate` that cannot be made, before time is spent on a solve."""
    if estimate:
        from parskel.estimate.bound import require_estimable  # Other runs need not load it.

        require_estimable(equation, "output.estimate")


def require_no_estimate(estimate: bool, adapt: object = None, table: str = "[time]") -> None:
    """Refuse what a transient run cannot do, nor one with several fields."""
    if estimate or adapt is not None:
        key = "output.estimate" if adapt is None else "[adapt]"
        raise InputError(f"{key} is for steady problems of one field, and cannot be used with {table}")


def with_estimate(solution: Solution, equation: ScalarEquation, progress: Progress) -> tuple[Solution, bool]:
    """Add the bound on the error, and tell whether the true energy is infinite. Collective."""
    from parskel.estimate.bound import estimate_error

    with progress.phase("estimate"):
        found = estimate_error(equation, solution.fields, solution.energy)
    solution = replace(
        solution,
        estimate=found.estimate,
        fields=replace(solution.fields, error_shares=found.shares),
        notices=(*solution.notices, *found.notices),
        timings=solution.timings | {"estimate": progress.timings["estimate"]},
    )
    return solution, found.has_infinite_energy


def with_bounds_checked(solution: Solution, equation: ScalarEquation, allowed: Bounds) -> Solution:
    """Add the notices about transport that leaves the `allowed` range. Collective."""
    return replace(solution, notices=(*solution.notices, *transport_notices(equation, solution.statistics, allowed)))


def solution_of(
    equation: ScalarEquation,
    result: SteadyResult,
    data_notices: list[str],
    progress: Progress,
    least_range: float = 0.0,
) -> Solution:
    """Measure the outflows and the errors of a result, and collect the notices. Collective.

    The `least_range` is that of `measure_accuracy`.
    """
    mesh = equation.mesh
    with progress.phase("recover"):
        sets = boundary_sets(mesh, equation.problem.boundary)
        flows = outflows(mesh, result.fields, sets.by_name)
        flows_by_condition = outflows(mesh, result.fields, sets.by_condition)
        corner_values = at_cell_corners(mesh, result.fields)
        statistics = measure_statistics(mesh, result.fields, sets.named_and_default(), corner_values)
        sides = {term.name: term.first_sides for term in equation.stated.shared if isinstance(term, Contact)}
        statistics = replace(statistics, interfaces=measure_interfaces(mesh, result.fields, sides))
    with progress.phase("errors"):
        accuracy, by_cell, coarseness = measure_accuracy(
            equation, result.fields, result.energy, corner_values, least_range
        )
        errors = error_norms(equation, result.fields, equation.exact) if equation.exact else None
    return Solution(
        mesh=mesh,
        fields=replace(result.fields, relative_errors=by_cell),
        state=result.state,
        method=equation.cells.method.describe(),
        unknowns=result.outcome.unknowns,
        energy=result.energy,
        integral=result.integral,
        outflow=flows,
        outflow_by_condition=flows_by_condition,
        statistics=statistics,
        nonlinear=result.nonlinear,
        conservation=result.conservation,
        errors=errors,
        solver=result.outcome.report,
        notices=(*mesh.notices, *data_notices, *result.notices, *coarseness),
        accuracy=accuracy,
        timings=mesh.timings | progress.timings,
        well_cells=source_cells(equation),
    )


def _kind(given: object) -> str:
    return type(given).__name__

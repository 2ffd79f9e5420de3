"""Solve, estimate, mark and refine, until the bound on the error meets a tolerance."""

from dataclasses import replace
from time import perf_counter
from typing import TextIO

import numpy as np

from parskel.api.common import checked_method, steady_solution, with_estimate
from parskel.api.initial import steady_result
from parskel.api.solution import Solution
from parskel.base.errors import ConvergenceError, InputError
from parskel.base.progress import Progress
from parskel.drivers.adapt.inheritance import as_cell_data, inherited_state
from parskel.drivers.adapt.marking import HISTORY, refine_towards
from parskel.estimate.bound import require_estimable
from parskel.mesh.distributed import Mesh
from parskel.mesh.refine.refiner import Refiner
from parskel.methods.method import Method
from parskel.methods.requirements import simplices
from parskel.physics.scalar.binding import bind, with_named_sides
from parskel.physics.scalar.equation import ScalarEquation, discretize
from parskel.physics.scalar.problem import Problem
from parskel.post.estimate_report import Cycle
from parskel.problem.adapt import Adapt
from parskel.solvers.settings import DEFAULT_RTOL, Solver
from partition import global_max, global_sum

_INHERITED = "_inherited"  # cell data: the last solution
_SOLVER_SHARE = 1e-3  # of the tolerance, which the linear solver may leave
_LEAST_RTOL = 1e-14
_LEAST_GROWTH = 1.05  # of the unknowns, for which one more cycle is worth while
_SMALLEST_CELL = 1e-10  # of its distance from the origin
_PATIENCE = 12  # cycles in which the bound must fall by a tenth


def solve_adaptively(
    mesh: Mesh, problem: Problem, method: Method, solver: Solver, adapt: Adapt, progress: Progress
) -> Solution:
    """Return the first solution that is good enough, or raise a `ConvergenceError` that has the last. Collective."""
    started = perf_counter()
    if solver.rtol <= DEFAULT_RTOL:
        solver = replace(solver, rtol=min(solver.rtol, max(_SOLVER_SHARE * adapt.tolerance, _LEAST_RTOL)))
    with progress.phase("assemble"):
        mesh, problem = bind(mesh, problem)
        equation = discretize(with_named_sides(mesh, problem), problem, method)
    _require_adaptable(equation)
    refiner = Refiner(equation.mesh)
    guess = None
    cycles: list[Cycle] = []
    while True:
        solution = steady_solution(equation, steady_result(equation, solver, progress, guess), progress)
        solution, has_infinite_energy = with_estimate(solution, equation, progress)
        cycles.append(_cycle(solution, float(global_max(mesh.comm, perf_counter() - started))))
        started = perf_counter()
        _show(cycles, progress.stream)
        solution = replace(solution, cycles=tuple(cycles), timings=_added(mesh.timings, progress.timings))
        if cycles[-1].relative <= adapt.tolerance:
            return solution
        if has_infinite_energy:
            raise InputError(
                f"[adapt] cannot converge: {solution.notices[-1]}. Join them smoothly, or use convection on one side"
            )
        _require_progress(solution, adapt)
        with progress.phase("mesh"):
            finer, inherited = _refined(refiner, solution, method.k, adapt)
        with progress.phase("assemble"):
            checked_method(finer, method, solver)
            equation = discretize(*bind(finer, problem), method)
            guess = inherited_state(equation, inherited)
        if guess.faces.space.halo.total * equation.cells.layout.block > adapt.max_unknowns:
            raise _out_of_unknowns(solution, adapt)


def _require_adaptable(equation: ScalarEquation) -> None:
    require_estimable(equation, "[adapt]")
    method = equation.cells.method
    if method.requirement is simplices:
        raise InputError(
            f"[adapt] leaves hanging nodes, but {method.name} is defined on simplices only. Use hho or mho of degree 0"
        )


def _refined(refiner: Refiner, solution: Solution, k: int, adapt: Adapt) -> tuple[Mesh, np.ndarray]:
    """Return the next mesh, and the solution that its cells inherit. Collective."""
    fields = solution.fields
    assert fields.error_shares is not None
    leaves = refiner.leaves
    refiner.leaves = replace(leaves, cell_data=leaves.cell_data | {_INHERITED: as_cell_data(fields.potential)})
    room = 1 + (adapt.max_unknowns / max(solution.unknowns, 1) - 1) / 2  # Hanging nodes and grading add to the growth.
    refine_towards(refiner, fields.error_shares**2, k, adapt.tolerance**2 * solution.energy, room)
    mesh = refiner.mesh()
    data = dict(mesh.local.cell_data)
    inherited = data.pop(_INHERITED)
    del data[HISTORY]
    return replace(mesh, local=mesh.local.relabelled(cell_data=data)), inherited


def _require_progress(solution: Solution, adapt: Adapt) -> None:
    """Give up where refinement cannot reach the tolerance. Collective."""
    assert solution.estimate is not None and solution.fields.error_shares is not None
    mesh = solution.mesh
    cycles = solution.cycles
    if _LEAST_GROWTH * solution.unknowns > adapt.max_unknowns:
        raise _out_of_unknowns(solution, adapt)
    local = mesh.local
    is_tiny = local.diameters < _SMALLEST_CELL * np.abs(local.geometry.centers).max(axis=0, initial=0)
    if global_sum(mesh.comm, np.count_nonzero(is_tiny)):
        raise _unfinished(solution, adapt, "cells have become as small as the rounding of their coordinates allows")
    if len(cycles) > _PATIENCE and cycles[-1].relative > 0.9 * cycles[-1 - _PATIENCE].relative:
        raise _unfinished(solution, adapt, "the bound has stopped falling, through rounding or data that are too rough")


def _out_of_unknowns(solution: Solution, adapt: Adapt) -> ConvergenceError:
    return _unfinished(solution, adapt, f"a finer mesh would exceed adapt.max_unknowns = {adapt.max_unknowns:,}")


def _unfinished(solution: Solution, adapt: Adapt, cause: str) -> ConvergenceError:
    message = (
        f"refinement did not reach adapt.tolerance = {adapt.tolerance:g}: {cause}. "
        f"With {solution.unknowns:,} unknowns the relative bound is {solution.cycles[-1].relative:.2e}"
    )
    error = ConvergenceError(message)
    error.solution = replace(solution, notices=(*solution.notices, message))
    return error


def _cycle(solution: Solution, seconds: float) -> Cycle:
    assert solution.estimate is not None
    return Cycle(
        cells=solution.mesh.cell_count,
        unknowns=solution.unknowns,
        iterations=solution.solver.iterations,
        bound=solution.estimate.bound,
        relative=solution.estimate.relative,
        error=solution.errors.gradient if solution.errors else None,
        seconds=seconds,
    )


def _show(cycles: list[Cycle], stream: TextIO | None) -> None:
    """Print the last row of the table."""
    if stream is None:
        return
    cycle = cycles[-1]
    if len(cycles) == 1:
        titles = "cells", "unknowns", "iterations", "bound", "relative", *["error"] * (cycle.error is not None)
        print(f"{'adapt':<13}cycle" + "".join(f"{title:>12}" for title in titles), file=stream)
    counts = "".join(f"{count:12,}" for count in (cycle.cells, cycle.unknowns, cycle.iterations))
    sizes = "".join(f"{size:12.3e}" for size in (cycle.bound, cycle.relative, cycle.error) if size is not None)
    print(f"{len(cycles):18}{counts}{sizes}", file=stream, flush=True)


def _added(one: dict[str, float], other: dict[str, float]) -> dict[str, float]:
    return {phase: one.get(phase, 0.0) + other.get(phase, 0.0) for phase in one | other}

"""Solve a steady linear problem once: assemble, solve on the faces, and recover the cells."""

from contextlib import closing

from parskel.base.progress import Progress
from parskel.drivers.linear.solved import Outcome, SteadyResult, checked_result
from parskel.drivers.linear.system import LinearSystem
from parskel.solvers.settings import Solver, SolverReport
from parskel.system.assembly import Load, assemble
from parskel.system.equation import Equation
from parskel.system.saddle import saddle_least_flux, solve_saddle
from parskel.system.state import State


def solve_once(equation: Equation, settings: Solver, progress: Progress, guess: State | None = None) -> SteadyResult:
    """Solve for one load, and keep no more than that needs. Collective."""
    if settings.formulation != "condensed":
        return _solve_saddle_point(equation, settings.formulation, progress)
    with progress.phase("assemble"):
        load = Load.empty(equation)
        system = LinearSystem(assemble(equation, progress, load, lean=True), equation, settings)
    with progress.phase("solve"), closing(system):
        solved = system.solve(equation, load, guess, progress)
    del system, load  # The fields take the matrix's place in memory.
    return solved.recover(progress)


def _solve_saddle_point(equation: Equation, formulation: str, progress: Progress) -> SteadyResult:
    with progress.phase("solve"):
        solved = solve_saddle(equation, hybrid=formulation == "mixed-hybrid")
    with progress.phase("recover"):
        report = SolverReport("direct", 1, True, "factorised", detail=f"on the {formulation} problem")
        outcome = Outcome(solved.unknowns, report, saddle_least_flux(equation.mesh, solved.fields))
        return checked_result(equation, solved.fields, None, solved.energy, outcome)

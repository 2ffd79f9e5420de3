"""Solve a steady problem: assemble once, and then for each load solve on the faces and recover the cells."""

from contextlib import closing
from dataclasses import dataclass, replace

import numpy as np

from parskel.base.errors import ConvergenceError, InputError
from parskel.base.progress import Progress
from parskel.drivers.linear.iterate import OVERFLOW
from parskel.drivers.linear.refinement import BALANCED, UNBALANCED, Refined, solve_and_refine
from parskel.mesh.batches import Batch
from parskel.polynomials.measures import true_areas, true_volumes
from parskel.post.balance import conservation
from parskel.post.nonlinear import NonlinearReport
from parskel.post.statistics import trace_means
from parskel.problem.materials import has_velocity
from parskel.solvers.choice import FaceSolver
from parskel.solvers.settings import DEFAULT_RTOL, Solver, SolverReport
from parskel.system.assembly import Assembly, Load, assemble
from parskel.system.discrete import DiscreteProblem
from parskel.system.fields import Fields
from parskel.system.floating import check_levels
from parskel.system.imbalance import FluxBalance
from parskel.system.levels import Levels
from parskel.system.local.condensation import CellLoad, Response
from parskel.system.recovery import higher_moment_energy, local_solutions, recover
from parskel.system.saddle import saddle_least_flux, solve_saddle
from parskel.system.state import FaceValues, State, dirichlet_level, lifted
from partition import collective, global_sum


@dataclass(frozen=True)
class Outcome:
    """How a solve went, before its fluxes are recovered."""

    unknowns: int
    report: SolverReport
    least_flux: float  # by `FluxBalance.least_flux`
    imbalance: float = 0.0  # by `FluxBalance.imbalance`
    excuse: str = ""  # why an imbalance is the user's own choice, if it is
    flat_simplices: int = 0  # as in `Difficulty`


@dataclass(frozen=True)
class FaceSolution:
    """The faces' unknowns, with all that recovery needs. It does not keep the matrix or the preconditioner alive."""

    values: FaceValues
    batches: list[Batch]
    responses: list[Response]
    loads: list[CellLoad]
    energy: float  # by `higher_moment_energy`
    outcome: Outcome


@dataclass(frozen=True)
class SteadyResult:
    """The numbers are those of the whole mesh."""

    fields: Fields
    state: State | None  # The saddle-point formulations have none.
    energy: float
    integral: float
    conservation: float
    outcome: Outcome
    notices: list[str]
    nonlinear: NonlinearReport | None = None


class SteadySystem:
    """The assembled matrix and its linear solver, which is set up at the first solve. Every method is collective."""

    def __init__(self, assembly: Assembly, discrete: DiscreteProblem, settings: Solver) -> None:
        self.settings = settings
        self.assembly = assembly
        self.space = self.assembly.equations.space
        self.levels = None
        if discrete.pieces is not None:
            self.levels = Levels(discrete.mesh, self.assembly.equations, discrete.pieces)
            self.levels.pin_weak_pieces()
        self.solver: FaceSolver | None = None

    def begin(self, progress: Progress) -> FaceSolver:
        """Return the linear solver, ready for a new load."""
        if self.solver is None:
            self.solver = FaceSolver(self.assembly.system, self.settings, progress).__enter__()
        self.solver.begin(progress)
        return self.solver

    def solve(self, discrete: DiscreteProblem, load: Load, guess: State | None, progress: Progress) -> FaceSolution:
        """Solve for the `load` and the Dirichlet data of `discrete`."""
        solver = self.begin(progress)
        balance = FluxBalance(discrete, self.assembly, load)
        values = lifted(self.space, discrete.boundary, dirichlet_level(self.space, discrete.boundary))
        guessed = None if guess is None else guess.faces.on(self.space)
        refined = solve_and_refine(solver, balance, self.levels, values, guessed)
        return face_solution(balance, values, refined, solver.report, loose_tolerance(solver))

    def adopt(self, discrete: DiscreteProblem, load: Load, free_values: np.ndarray) -> FaceSolution:
        """Take the `free_values` `(free rows, block)` that another solver found."""
        values = lifted(self.space, discrete.boundary, 0.0)
        values.coefficients[self.space.free] = free_values
        balance = FluxBalance(discrete, self.assembly, load)
        residual = self.assembly.equations.residual(load.on_faces, values)
        refined = Refined(residual, balance.imbalance(values, residual))
        report = SolverReport("external", 0, refined.imbalance <= UNBALANCED, "given")
        return face_solution(balance, values, refined, report, "with the given face values")

    def close(self) -> None:
        """Free the linear solver. Another solve would set it up again."""
        if self.solver is not None:
            self.solver.close()
            self.solver = None


def loose_tolerance(solver: FaceSolver) -> str:
    """Return the excuse for an imbalance that a loose rtol gives, if any."""
    return f"with solver.rtol = {solver.rtol:g}" if solver.rtol > DEFAULT_RTOL else ""


def face_solution(
    balance: FluxBalance, values: FaceValues, refined: Refined, report: SolverReport, excuse: str
) -> FaceSolution:
    """Keep what recovery needs. Collective."""
    assembly = balance.assembly
    energy = higher_moment_energy(assembly.equations, balance.discrete.boundary, values, refined.residual)
    system = assembly.system
    least_flux = balance.least_flux(values)
    outcome = Outcome(system.unknowns, report, least_flux, refined.imbalance, excuse, system.difficulty.flat_simplices)
    return FaceSolution(values, assembly.batches, assembly.responses, balance.load.in_cells, energy, outcome)


def solve_once(
    discrete: DiscreteProblem, settings: Solver, progress: Progress, guess: State | None = None
) -> SteadyResult:
    """Solve for one load, and keep no more than that needs. Collective."""
    if settings.formulation != "condensed":
        return _solve_saddle_point(discrete, settings.formulation, progress)
    with progress.phase("assemble"):
        load = Load.empty(discrete)
        system = SteadySystem(assemble(discrete, progress, load, lean=True), discrete, settings)
    with progress.phase("solve"), closing(system):
        solution = system.solve(discrete, load, guess, progress)
    del system, load  # The fields take the matrix's place in memory.
    return recover_result(discrete, solution, progress)


def recover_result(discrete: DiscreteProblem, solution: FaceSolution, progress: Progress) -> SteadyResult:
    """Recover the cells' fields from the faces' unknowns, and check their balance. Collective."""
    with progress.phase("recover"):
        with collective(discrete.mesh.comm):
            in_cells = local_solutions(solution.batches, solution.responses, solution.loads, solution.values)
            fields, energy = recover(discrete.cells, in_cells, progress)
        fields = replace(fields, face_means=_face_means(discrete, solution.values, fields))
        state = State(fields.cell_potential, solution.values)
        return _checked(discrete, fields, state, energy + solution.energy, solution.outcome)


def _face_means(discrete: DiscreteProblem, values: FaceValues, fields: Fields) -> np.ndarray:
    """Ahead of a front nothing holds the unknowns of an insulated face, so there p_T stands in for them."""
    means = values.means()
    if discrete.cells.span is not None:
        boundary = discrete.boundary
        faces = boundary.faces[~(boundary.fixed | boundary.values.any(axis=1) | boundary.robin.any(axis=(1, 2)))]
        faces = faces[true_areas(discrete.mesh.local)[faces] > 0]
        means[faces] = trace_means(discrete.mesh.local, fields, faces)
    return means


def _solve_saddle_point(discrete: DiscreteProblem, formulation: str, progress: Progress) -> SteadyResult:
    with progress.phase("solve"):
        solved = solve_saddle(discrete.mesh, discrete.cells, discrete.boundary, hybrid=formulation == "mixed-hybrid")
    with progress.phase("recover"):
        report = SolverReport("direct", 1, True, "factorised", detail=f"on the {formulation} problem")
        outcome = Outcome(solved.unknowns, report, saddle_least_flux(discrete.mesh, solved.fields))
        return _checked(discrete, solved.fields, None, solved.energy, outcome)


def _checked(
    discrete: DiscreteProblem, fields: Fields, state: State | None, energy: float, outcome: Outcome
) -> SteadyResult:
    """Add up this rank's `energy` with the others', fix a floating level, and refuse what cannot be trusted."""
    mesh = discrete.mesh
    cells = discrete.cells
    volumes = true_volumes(mesh.local)
    energy, integral = global_sum(mesh.comm, np.array([energy, fields.means @ volumes])).tolist()
    if not np.isfinite([energy, integral]).all():
        raise InputError(OVERFLOW)
    notices = []
    if discrete.floats:
        mean = integral / global_sum(mesh.comm, volumes.sum())
        fields.raise_by(-mean)
        if state is not None:
            state.faces.add(np.broadcast_to(-mean * np.eye(1, state.faces.space.block), state.faces.coefficients.shape))
        integral = global_sum(mesh.comm, float(fields.means @ volumes))
    elif discrete.pieces is not None and cells.is_symmetric and not (cells.storage_weight or cells.is_nonlinear):
        notices += check_levels(mesh, cells, discrete.boundary, discrete.problem, discrete.pieces, fields.means)
    imbalance = conservation(mesh, fields, outcome.least_flux)
    if outcome.imbalance <= BALANCED < imbalance and has_velocity(discrete.problem) and cells.darcy is None:
        notices.append(
            f"the velocity changes so abruptly inside cells that their fluxes balance only to {imbalance:.1e} of the "
            "flow. Refine the mesh there, or let its faces follow the jumps of the velocity"
        )
    else:
        notices += check_balance(max(imbalance, outcome.imbalance), outcome.excuse)
    return SteadyResult(fields, state, energy, integral, imbalance, outcome, notices)


def check_balance(imbalance: float, excuse: str) -> list[str]:
    """Refuse fluxes that do not balance, unless there is an `excuse`. Returns a notice if they barely do."""
    figure = f"the fluxes balance only to {imbalance:.1e} of the flow"
    if imbalance <= BALANCED:
        return []
    if excuse:
        return [f"{excuse}, {figure}. By default, the solver goes on until they balance"]
    cause = "Rounding allows no better with these cells and coefficients; check the cells with `parskel mesh`"
    if not imbalance <= UNBALANCED:
        raise ConvergenceError(f"the solver did not converge: {figure}. {cause}")
    return [f"{figure}. {cause}"]

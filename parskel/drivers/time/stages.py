"""Solve one implicit stage of a time step, in which ∂u/∂t = weight (u − known).

Where what is stored is not linear in u, the stage steps that amount in place of u, and the rates and their history
are those of its moments.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import reduce
from operator import add

import numpy as np

from parskel.base.errors import ConvergenceError, InputError
from parskel.base.progress import Progress
from parskel.drivers.linear.prediction import Predictor
from parskel.drivers.linear.solved import Solved, check_balance
from parskel.drivers.linear.system import LinearSolve, LinearSystem
from parskel.drivers.newton.iteration import Newton
from parskel.drivers.time.history import Flows, History
from parskel.drivers.time.stage_systems import StageSystems
from parskel.mesh.batches import Batch
from parskel.post.boundary_sets import boundary_sets
from parskel.post.nonlinear import NonlinearReport
from parskel.problem.formulas.instants import Instant
from parskel.problem.links import Inputs
from parskel.problem.time import Time
from parskel.solvers.settings import Solver, SolverReport
from parskel.system.assembly import assemble_load
from parskel.system.context import TimeStep
from parskel.system.equation import Equation
from parskel.system.local.batch import CellBatch
from parskel.system.local.integrals import KeptIntegrals
from parskel.system.sameness import first_difference, structure_data
from parskel.system.state import State
from partition import collective, global_max, global_sum

_SOLVER_SHARE = 1e-3  # of the tolerance, which a linear solve may leave
_FADED = 1e-6  # of the largest flux so far: flows that have decayed below this need no relative accuracy
_MOST_NEWTON_ITERATIONS = 25  # A shorter step is the better remedy.


@dataclass(frozen=True)
class Stage:
    """The solution of a stage."""

    solved: Solved
    flows: Flows
    rate: np.ndarray  # of the `values`, or of what is stored
    rate_units: np.ndarray  # for each of their columns: what the rate is, for each unit of ∂u/∂t
    gained: float  # since the start of the step, by this rank's cells whose storage is not linear

    @property
    def values(self) -> np.ndarray:
        """The polynomials on which the storage acts, as in `State.stepped`."""
        return self.solved.state.stepped


class StageSolver:
    """Solves the stages of a run, each from a prediction. Every method is collective."""

    def __init__(self, equation: Equation, settings: Time, solver: Solver, history: History) -> None:
        self.history = history  # in which the work and the largest flows are noted
        self.settings = settings
        self.comm = equation.mesh.comm
        self.systems = StageSystems(self.comm, solver)
        rtol = 1.0 if settings.step else _SOLVER_SHARE * settings.tolerance
        self.newton = Newton(solver, rtol, _MOST_NEWTON_ITERATIONS)
        self.predictor: Predictor | None = None
        self.hardest_solve: SolverReport | None = None
        self.equation = equation
        self._kept: list[KeptIntegrals] = []

    def use(self, equation: Equation) -> None:
        """Go on with other data. The systems are kept while they are on the same faces."""
        self.newton.close()
        self.history.ties = equation.cells.ties
        old = self.equation
        differs = first_difference(structure_data(old), structure_data(equation)) is not None
        if global_sum(self.comm, differs) or equation.stated.is_nonlinear:
            self.systems.close()
            self.predictor = None
        kept = KeptIntegrals.of(equation.cells)
        for new, earlier in zip(kept, self._kept if equation.cells.layout == old.cells.layout else (), strict=False):
            new.basis = earlier.basis if np.array_equal(new.batch.padded, earlier.batch.padded) else None
        self.equation, self._kept = equation, kept
        named = boundary_sets(equation.mesh, equation.conditions.stated).named_and_default()
        self.boundaries = {name: np.searchsorted(equation.boundary.faces, faces) for name, faces in named.items()}
        self._tolerated: dict[float, float] = {}  # the error that the solves may leave, by the anchor of their step

    def close(self) -> None:
        """Free the matrices and the preconditioners."""
        self.systems.close()
        self.newton.close()

    @property
    def system(self) -> LinearSystem:
        """That of the last solve."""
        return self.newton.system if self.equation.stated.is_nonlinear else self.systems.entries[-1].system

    def stored(self, equation: Equation, values: np.ndarray) -> np.ndarray:
        """Return what each column of the `values` stores, or 0 where that is not linear in u."""
        stored = np.zeros(values.shape[1])
        with collective(self.comm):
            stored[len(equation.cells.codes) :] = _stored_on_faces(equation, values)
            for batch, cells in self._batches(equation):
                if cells.storage and cells.storage.is_affine:
                    stored[batch.index] = cells.storage.stored(cells, values[:, cells.items])[0, : batch.count]
        return stored

    def equation_for(self, instant: Instant, step: TimeStep, inputs: Inputs) -> tuple[Equation, float]:
        """Return that of the stage which ends at an `instant`, and what its sources supply on this rank."""
        equation = self.equation.at(instant, step, inputs)
        return self._with_sources(equation.compatible()[0] if equation.floats else equation, step)

    def solve(self, instant: Instant, step: TimeStep, guess: State, progress: Progress, inputs: Inputs) -> Solved:
        """Solve that stage, for some snapshots of other fields."""
        with progress.phase("assemble"):
            equation, self._supplied = self.equation_for(instant, step, inputs)
        solve = self._solve_nonlinear if equation.stated.is_nonlinear else self._solve_linear
        solved = solve(equation, guess, progress).with_mean_zero()
        self._note_work(solved)
        return solved

    def stage(self, solved: Solved, step: TimeStep) -> Stage:
        """Complete the stage whose last solution this is."""
        try:
            return self._stage(solved, step, self._supplied)
        except InputError as error:
            if not solved.equation.stated.is_nonlinear:
                raise
            raise ConvergenceError(f"Newton's method did not converge to an admissible solution: {error}") from None

    def _batches(self, equation: Equation) -> Iterator[tuple[Batch, CellBatch]]:
        return ((kept.batch, equation.batch(kept.batch.padded, kept=kept)) for kept in self._kept)

    def _with_sources(self, equation: Equation, step: TimeStep) -> tuple[Equation, float]:
        """Integrate the sources and the known part of the storage. Also returns what the sources supply here."""
        moments = np.empty((len(step.start), len(equation.cells.codes)))
        known = step.weight * (step.start + step.history)
        supplied = largest = 0.0
        with collective(self.comm):
            for kept, (batch, cells) in zip(self._kept, self._batches(equation), strict=True):
                part = reduce(add, map(kept.tested, cells.loads()))[:, 0]
                supplied += part[0, : batch.count].sum()
                largest = max(largest, np.abs(part[0]).max())
                if cells.storage and cells.storage.is_affine:
                    part = part + cells.storage.stored(cells, known[:, cells.items])
                moments[:, batch.index] = part[:, : batch.count]
        # A source can fill the storage without any flux between cells.
        least_flow = float(global_max(self.comm, max(largest, _FADED * self.history.largest_flux)))
        return equation.in_context(sources=moments, least_flow=least_flow), supplied

    def _solve_linear(self, equation: Equation, guess: State, progress: Progress) -> Solved:
        with progress.phase("assemble"):
            system, is_new = self.systems.system_for(equation, progress)
            self.history.assemblies += is_new
            load = assemble_load(system.assembly, equation)
        with progress.phase("solve"):
            solve = LinearSolve(system, equation, load, system.begin(progress), guess)
            iterate = solve.iterate
            self.predictor = self.predictor or Predictor(system.assembly.equations)
            self.predictor.change_to(system.assembly.equations)
            iterate.add(self.predictor.predict(iterate.residual))
            rtol = solve.tolerance(self.newton.rtol)
            assert equation.context.instant is not None
            if (anchor := equation.context.instant.anchor) not in self._tolerated:
                self._tolerated = {anchor: iterate.tolerated_error(rtol)}
            correction = iterate.correction(solve.solver, rtol, self._tolerated[anchor])
            if solve.solver.report.iterations:
                iterate.add(correction)
                self.predictor.learn(correction)
            solved = solve.finish()
            check_balance(solved.outcome.imbalance, solved.outcome.relaxed_by)
        return solved

    def _solve_nonlinear(self, equation: Equation, guess: State, progress: Progress) -> Solved:
        self.newton.assemblies, self.newton.had_front = self.history.assemblies, self.history.front
        try:
            solved = self.newton.solve(equation, guess, progress)
        finally:
            self.history.assemblies, self.history.front = self.newton.assemblies, self.newton.had_front
        # Such a stage would turn growth into a change of sign. An adaptive step is never that long.
        if self.settings.step and self.newton.is_unstable():
            raise ConvergenceError("u is unstable: what comes in grows with it faster than the step can follow")
        return solved

    def _stage(self, solved: Solved, step: TimeStep, supplied: float) -> Stage:
        """Add up the terms' shares of the balance, evaluated at the solution."""
        rate = step.weight * (solved.state.stepped - (step.start + step.history))
        units = np.ones(rate.shape[1])
        totals = np.array([supplied, 0, 0, 0])  # supplied, absorbed, storing and gained
        equation = solved.equation.in_context(iterate=solved.state)
        with collective(self.comm):
            for term in equation.terms.on_nodes:
                totals[:2] += term.totals(equation)
            totals[2] += np.sum(_stored_on_faces(equation, rate))
            for batch, cells in self._batches(equation):
                shares = np.zeros((len(totals), len(batch.padded)))
                for rates in (term.rates(cells) for term in cells.terms):
                    shares[0] += rates.supplied
                    shares[1] += rates.absorbed
                if cells.storage and cells.storage.is_affine:
                    shares[2] = cells.storage.stored(cells, rate[:, cells.items])[0]
                elif cells.storage:
                    gained, slopes = cells.storage.gained(cells)
                    rate[:, batch.index] = step.weight * (gained[:, : batch.count] - step.history[:, batch.index])
                    units[batch.index] = np.where(slopes > 0, slopes, np.inf)[: batch.count]
                    shares[2:] = rate[0, cells.items], gained[0]
                totals += shares[:, : batch.count].sum(axis=1)
        named = [solved.outflows[rows].sum() for rows in self.boundaries.values()]
        sums = global_sum(self.comm, np.array([*totals[:3], solved.outflows.sum(), *named])).tolist()
        flows = Flows(sums[0], sums[1], sums[2], sums[3], dict(zip(self.boundaries, sums[4:], strict=True)))
        assert solved.equation.context.instant is not None
        history = self.history
        history.stages += 1
        history.largest_source = max(history.largest_source, (abs(flows.supplied), solved.equation.context.instant))
        return Stage(solved, flows, rate, units, float(totals[3]))

    def _note_work(self, solved: Solved) -> None:
        history, report = self.history, solved.outcome.report
        history.iterations += report.iterations
        history.largest_flux = max(history.largest_flux, float(solved.largest_flux))
        if self.hardest_solve is None or report.iterations >= self.hardest_solve.iterations:
            self.hardest_solve = report
        if solved.newton_iterations > (history.nonlinear.iterations if history.nonlinear else 0):
            history.nonlinear = NonlinearReport(solved.newton_iterations, tuple(self.newton.residuals))


def _stored_on_faces(equation: Equation, values: np.ndarray) -> np.ndarray | float:
    """Return what the columns of the `values` hold that come after those of the cells."""
    return sum((term.stored(equation, values[:, len(equation.cells.codes) :]) for term in equation.terms.on_nodes), 0.0)

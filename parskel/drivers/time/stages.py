"""Solve one implicit stage of a time step: s ∂u/∂t + div(βu − K∇u) + c u = f, with ∂u/∂t = weight (u − known).

Where the capacity depends on u, the stage steps the enthalpy in place of u, and the rates and their history are those
of the enthalpy's moments.
"""

from dataclasses import dataclass

import numpy as np

from parskel.base.errors import ConvergenceError, InputError
from parskel.base.progress import Progress
from parskel.drivers.linear.prediction import Predictor
from parskel.drivers.linear.solved import Solved, check_balance
from parskel.drivers.linear.system import LinearSolve, LinearSystem
from parskel.drivers.newton.iteration import Newton
from parskel.drivers.newton.tangent import Task
from parskel.drivers.time.stage_systems import StageSystems
from parskel.polynomials.quadrature import CellRule
from parskel.post.statistics import Range
from parskel.problem.formulas.instants import Instant
from parskel.problem.time import Time
from parskel.system.assembly import assemble_load
from parskel.system.discrete import DiscreteProblem
from parskel.system.moments import BatchBasis, Mass, SourceMoments
from parskel.system.state import State
from parskel.system.supply import Storage
from parskel.system.transient import TransientProblem
from partition import collective, global_max

_SOLVER_SHARE = 1e-3  # of the tolerance, which a linear solve may leave
_FADED = 1e-6  # of the largest flux so far: flows that have decayed below this need no relative accuracy
_MOST_NEWTON_ITERATIONS = 25  # A shorter step is the better remedy.


@dataclass(frozen=True)
class Stage:
    """The solution of a stage. The integrals are this rank's shares."""

    solved: Solved
    rate: np.ndarray  # (functions, cells): of the tested polynomials, or of the enthalpy
    supplied: float  # ∫ f
    absorbed: float  # ∫ c u
    storing: float  # ∫ s ∂u/∂t
    enthalpy_gain: np.ndarray | None = None  # (cells,): since the start of the step, where s depends on u
    rate_units: np.ndarray | float = 1.0  # (cells,): what the rate is, for each unit of ∂u/∂t

    @property
    def values(self) -> np.ndarray:
        """The tested polynomials `(functions, cells)`, on which the storage acts."""
        return self.solved.state.tested


class StageSolver:
    """Solves the stages of one problem, each from a prediction. Every method is collective."""

    def __init__(
        self, problem: TransientProblem, systems: StageSystems, bases: list[BatchBasis], settings: Time
    ) -> None:
        self.problem = problem
        self.systems = systems
        self.rtol = 1.0 if settings.step else _SOLVER_SHARE * settings.tolerance
        self.has_fixed_steps = bool(settings.step)
        self.comm = problem.mesh.comm
        self.capacity = Mass(bases, lambda material: material.capacity)
        self.reaction = Mass(bases, lambda material: material.reaction)
        with collective(self.comm):
            self.sources = SourceMoments(problem.cells, bases)
        self.newton = Newton(systems.settings, self.rtol, _MOST_NEWTON_ITERATIONS)
        self.predictor: Predictor | None = None
        self.largest_flux = 0.0
        self.anchor: float | None = None  # The stages of one step share it, and the error that their solves may leave.
        self.tolerated_error = 0.0

    def stored(self, discrete: DiscreteProblem, values: np.ndarray) -> np.ndarray:
        """Return ∫ s u in each local cell, or 0 where s depends on u."""
        with collective(self.comm):
            return self.capacity.times(discrete.cells, values)[0]

    def solve(self, instant: Instant, storage: Storage, guess: State, allowed: Range, progress: Progress) -> Stage:
        """Solve the stage whose `storage` the step and its earlier stages give. The past has `allowed` a range of u."""
        known = storage.start + storage.history
        with progress.phase("assemble"):
            discrete = self.problem.at(instant, storage.weight)
            with collective(self.comm):
                moments = self.capacity.times(discrete.cells, storage.weight * known)
                known_storage = moments[0].copy()
                supplied = self.sources.add_to(moments, instant)
            # A source can fill the storage without any flux between cells.
            sources = np.abs(moments[0] - known_storage).max(initial=0)
            least_flow = float(global_max(self.comm, max(sources, _FADED * self.largest_flux)))
        task = Task(discrete, moments, storage, least_flow, allowed)
        solve = self._solve_nonlinear if discrete.cells.is_nonlinear else self._solve_linear
        solved = solve(task, guess, progress)
        self.largest_flux = max(self.largest_flux, solved.largest_flux)
        values = solved.state.tested
        rate = storage.weight * (values - known)
        absorbed = float(self.reaction.times(discrete.cells, values)[0].sum())
        stage = Stage(solved, rate, supplied, absorbed, float(self.capacity.times(discrete.cells, rate)[0].sum()))
        return self._with_terms_in_u(stage, storage) if discrete.cells.is_nonlinear else stage

    def _solve_linear(self, task: Task, guess: State, progress: Progress) -> Solved:
        discrete = task.discrete
        with progress.phase("assemble"):
            system = self.systems.system_for(discrete, progress)
            load = assemble_load(system.assembly, discrete, task.moments)
        with progress.phase("solve"):
            solve = LinearSolve(system, discrete, load, system.begin(progress), guess, task.least_flow)
            iterate = solve.iterate
            predictor = self._predictor_for(system)
            iterate.add(predictor.predict(iterate.residual))
            rtol = solve.tolerance(self.rtol)
            assert discrete.cells.instant is not None
            if discrete.cells.instant.anchor != self.anchor:
                self.anchor = discrete.cells.instant.anchor
                self.tolerated_error = iterate.tolerated_error(rtol)
            correction = iterate.correction(solve.solver, rtol, self.tolerated_error)
            if solve.solver.report.iterations:
                iterate.add(correction)
                predictor.learn(correction)
            solved = solve.finish()
            check_balance(solved.outcome.imbalance, solved.outcome.relaxed_by)
        return solved

    def _solve_nonlinear(self, task: Task, guess: State, progress: Progress) -> Solved:
        before = self.newton.assemblies
        try:
            solved = self.newton.solve(task, guess, progress)
        finally:
            self.systems.assemblies += self.newton.assemblies - before
        # Such a stage would turn growth into a change of sign. An adaptive step is never that long.
        if self.has_fixed_steps and self.newton.is_unstable():
            raise ConvergenceError("u is unstable: what comes in grows with it faster than the step can follow")
        return solved

    def _with_terms_in_u(self, stage: Stage, storage: Storage) -> Stage:
        """Add what the coefficients that depend on u supply, absorb and store, evaluated at the solution."""
        cells = stage.solved.discrete.cells
        totals = np.array([stage.supplied, stage.absorbed, stage.storing])
        gain = np.zeros(len(cells.mesh.cells))
        units = np.ones(len(gain))
        try:
            with collective(self.comm):
                for batch in cells.batches():
                    in_u = cells.material(batch.items).in_u
                    if not (in_u.source or in_u.reaction or in_u.capacity or cells.wells_in_u):
                        continue
                    supply = cells.supply(CellRule(cells.mesh, batch.padded, cells.degree))
                    totals[:2] += supply.supplied[0, : batch.count].sum(), supply.absorbed[0, : batch.count].sum()
                    if in_u.capacity:
                        gained = supply.gained[:, : batch.count]
                        stage.rate[:, batch.index] = storage.weight * (gained - storage.history[:, batch.index])
                        totals[2] += stage.rate[0, batch.index].sum()
                        gain[batch.index] = gained[0]
                        units[batch.index] = (supply.rule.true_weights * supply.capacity).sum(axis=0)[: batch.count]
        except InputError as error:
            raise ConvergenceError(f"Newton's method did not converge to an admissible solution: {error}") from None
        supplied, absorbed, storing = totals.tolist()
        return Stage(stage.solved, stage.rate, supplied, absorbed, storing, gain, np.where(units > 0, units, np.inf))

    def _predictor_for(self, system: LinearSystem) -> Predictor:
        if self.predictor is None:
            self.predictor = Predictor(system.assembly.equations)
        self.predictor.change_to(system.assembly.equations)
        return self.predictor

"""Step a transient problem through time, under control of the error."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from parskel.base.errors import ConvergenceError
from parskel.base.progress import Progress
from parskel.diagnostics.chatter import ChatterWatch
from parskel.diagnostics.nonlinear import nonlinear_notices
from parskel.drivers.ties import TieWatch
from parskel.drivers.time.ledger import Flows, Ledger
from parskel.drivers.time.schemes import SCHEMES, Tableau
from parskel.drivers.time.stages import Stage, StageSolver
from parskel.drivers.time.step_error import largest_error
from parskel.drivers.time.step_sizes import PlannedStep, StepSizes
from parskel.post.nonlinear import NonlinearReport
from parskel.problem.formulas.instants import Instant
from parskel.problem.time import Time
from parskel.problem.timeline import Stop, Timeline, time_resolution
from parskel.solvers.settings import Solver, SolverReport
from parskel.system.bounds import data_range, polynomial_range
from parskel.system.context import TimeStep
from parskel.system.equation import Equation
from parskel.system.initial import Projection
from parskel.system.terms import StorageTerm
from partition import global_max, global_sum

_LEAST_RANGE = 1e-6  # of the size of u: a smaller range is taken for noise
_FAILED = 3.0**3  # the error that a failed step counts as having, which makes the next a quarter as long
_SLIVER = 1e-4  # of the next step, which would magnify the rounding in so short a step's rate
_MOST_FAILURES = 8  # in a row
_MOST_REJECTIONS = 60  # in a row


@dataclass
class Counts:
    """The work since the start, rejected steps included."""

    steps: int = 0
    rejected: int = 0
    stages: int = 0
    iterations: int = 0


@dataclass(frozen=True)
class _Attempt:
    """A step that has been taken, but not yet judged."""

    last: Stage
    flows: list[Flows]  # beside the tableau's rates
    error: float  # in units of the tolerance


class Stepper:
    """The state of a transient run. Every method is collective.

    Attributes:
        values: The tested polynomials `(functions, cells)` at the present time.
        rate: Their derivative in time, unless the next step has to start afresh.
        flows: The flows at the present time, once there has been a step.
        last: The last stage of the last step.
    """

    def __init__(
        self, problem: Equation, settings: Time, solver: Solver, initial: Projection, times: Sequence[float]
    ) -> None:
        self.settings = settings
        self.scheme = SCHEMES[settings.scheme]
        self.comm = problem.mesh.comm
        self.output_times = np.unique([*times, np.inf])
        self.stages = StageSolver(problem, settings, solver)
        self.systems = self.stages.systems
        self.sizes = StepSizes(settings, self._next_stop)
        self.counts = Counts()
        self.chatter = ChatterWatch()
        self.tie_watch = TieWatch()
        self.values = initial.state.tested
        self.guess = initial.state
        self.rate: np.ndarray | None = None
        self.flows: Flows | None = None
        self.last: Stage | None = None
        self.hardest_solve: SolverReport | None = None
        self.busiest = (0.0, Instant(settings.start, settings.start))  # the largest source so far, and its instant
        self.hardest_newton: NonlinearReport | None = None
        self.enthalpy = 0.0  # what the cells whose capacity depends on u have gained
        self.notices: dict[str, str] = {}  # by the key that they are about
        self.lowest, self.highest = self._extremes(self.values[0])
        self.allowed = polynomial_range(self.comm, self.values)  # by the data so far, if a velocity or a front asks
        self.ledger = Ledger(0.0, 0.0)
        self.use(problem)

    @property
    def time(self) -> float:
        return self.sizes.time

    @property
    def is_finished(self) -> bool:
        return self.time >= self.settings.end - 4 * time_resolution(self.settings.end)

    def use(self, equation: Equation) -> None:
        """Go on with these data, which may jump from the ones before."""
        self.stages.use(equation)
        self._update_store(self.stages.stored(Instant(self.time, self.time), self.values))
        self.timeline = Timeline(equation.coefficients, equation.mesh.box)
        varying = [term for term in equation.stated if any(each.uses_time for each in term.in_matrix)]
        flags = [any(isinstance(term, StorageTerm) for term in varying), bool(varying)]
        self.storage_varies, self.matrix_varies = global_max(self.comm, np.array(flags, int)).tolist()
        self.asks_terms = True
        self.rate = None
        self.sizes.check_stop()

    def close(self) -> None:
        """Free the matrices and the preconditioners."""
        self.stages.close()

    def step(self, progress: Progress) -> PlannedStep:
        """Take one step, after as many attempts as that needs."""
        failures = 0
        for _ in range(_MOST_REJECTIONS):
            tableau = self.scheme.starter if self.rate is None else self.scheme.regular
            step = self._plan(tableau)
            if step.size < 2 * np.spacing(abs(step.end)):
                break
            known_range = self.lowest, self.highest
            try:
                attempt = self._attempt(step, tableau, progress)
            except ConvergenceError as error:
                failures += 1
                if failures == _MOST_FAILURES:
                    where = f"at t = {self.time:.7g}, even with a step of {step.size:.1e}"
                    raise ConvergenceError(f"{where}, {error}") from None
                if self.last is not None:
                    equation = self.last.solved.equation
                    self.chatter.note_failure(self.counts.steps, self.time, self.settings.end, equation)
                self.sizes.reject(step, _FAILED, 3)
            else:
                if attempt.error <= 1 and self._changes_ties(attempt, progress):
                    continue
                if attempt.error <= 1:
                    self._accept(step, tableau, attempt)
                    return step
                self.sizes.reject(step, attempt.error, tableau.error_order)
                self._discount_range(step, tableau, *known_range)
            self.counts.rejected += 1
        raise ConvergenceError(
            f"the time steps did not converge: at t = {self.time:.7g} even a step of {step.size:.1e} does not meet "
            "time.tolerance. The solution or the data may be singular there, or t too large to count such steps"
        )

    def _discount_range(self, step: PlannedStep, tableau: Tableau, lowest: float, highest: float) -> None:
        """Take back what a rejected step has added to the range of u only because a stage fell on a short pulse."""
        if (lowest, highest) != (self.lowest, self.highest):
            factor = global_max(self.comm, self.timeline.overstatement(step.start, *self._quadrature(step, tableau)))
            self.lowest = float(lowest + (self.lowest - lowest) / factor)
            self.highest = float(highest + (self.highest - highest) / factor)

    def _changes_ties(self, attempt: _Attempt, progress: Progress) -> bool:
        """Tie or untie the flat simplices if a step shows the need. It must then be taken again."""
        cells = self.stages.equation.cells
        ties = self.tie_watch.review(self.counts.steps + 1, attempt.last.solved, progress)
        if ties is cells.ties:
            return False
        self.use(self.stages.equation.with_cells(ties=ties))
        return True

    def _next_stop(self, after: float) -> Stop:
        following = np.searchsorted(self.output_times, after + 4 * time_resolution(after), side="right")
        stop = self.timeline.next_stop(after, min(float(self.output_times[following]), self.settings.end))
        if not self.settings.step:
            stop = self.timeline.next_kink(after, stop)
        time = -float(global_max(self.comm, -stop.time))
        jumps = stop.jumps and stop.time <= time + 4 * time_resolution(time)
        return Stop(time, bool(global_max(self.comm, jumps)))

    def _plan(self, tableau: Tableau) -> PlannedStep:
        """Return the next step, shortened until its stages see every pulse in the data."""
        for _ in range(_MOST_REJECTIONS):
            step = self.sizes.plan()
            times, _ = self._quadrature(step, tableau)
            missed = self.comm.allreduce(self.timeline.missed_pulse(step.start, times) or "", op=max)
            if not missed or step.size < 1e3 * time_resolution(step.end):
                break
            if self.settings.step:
                self.notices.setdefault(
                    missed,
                    f"{missed} has a pulse between t = {step.start:.7g} and {step.end:.7g} that falls between the "
                    "stages of the step. Shorten time.step, or leave it out",
                )
                break
            self.sizes.reject(step, 1.0, 1)
        return step

    def _quadrature(self, step: PlannedStep, tableau: Tableau) -> tuple[np.ndarray, tuple[float, ...]]:
        """Return when a step reads the data, and their weights. Its start is among them unless it starts afresh."""
        times = [step.start] * (self.rate is not None) + [self._stage_time(step, row) for row in tableau.rows]
        return np.array(times), self.scheme.weights(tableau)

    def _stage_time(self, step: PlannedStep, row: tuple[float, ...]) -> float:
        share = sum(row) + self.scheme.diagonal
        return step.end if share > 1 - 1e-9 else step.start + share * step.size

    def _attempt(self, step: PlannedStep, tableau: Tableau, progress: Progress) -> _Attempt:
        weight = 1 / (self.scheme.diagonal * step.size)
        rates = [] if self.rate is None else [self.rate]
        flows = [] if self.rate is None or self.flows is None else [self.flows]
        guess = self.guess
        for row in tableau.rows:
            storage = TimeStep(
                weight, self.values, step.size * _combination(row, rates) + 0 * self.values, self.allowed
            )
            instant = Instant(self._stage_time(step, row), step.anchor)
            stage = self._counted(self.stages.solve(instant, storage, guess, progress))
            guess = stage.solved.state
            rates.append(stage.rate)
            flows.append(stage.flows)
            self.busiest = max(self.busiest, (abs(flows[-1].supplied), instant))
        if self.settings.step:
            return _Attempt(stage, flows, 0.0)
        error = step.size * _combination(tableau.error, rates)
        if self.rate is not None:
            size = self._relative(error / stage.rate_units, stage)
        else:
            # The starter's estimate does not vanish in stiff modes, which one more implicit stage removes (Shampine).
            storage = replace(storage, history=storage.history + error)
            disturbed = self._counted(self.stages.solve(instant, storage, guess, progress))
            size = self._relative(disturbed.values - stage.values, stage)
        if size <= 1:  # On data that the step does not resolve, the estimate may be small by chance.
            factor = self.timeline.hidden_error(step.start, *self._quadrature(step, tableau), tableau.error)
            size = min(size * global_max(self.comm, factor), 2) if size else 0.0
        return _Attempt(stage, flows, size)

    def _counted(self, stage: Stage) -> Stage:
        solved = stage.solved
        self.counts.stages += 1
        self.counts.iterations += solved.outcome.report.iterations
        if self.hardest_solve is None or solved.outcome.report.iterations >= self.hardest_solve.iterations:
            self.hardest_solve = solved.outcome.report
        if solved.newton_iterations > (self.hardest_newton.iterations if self.hardest_newton else 0):
            self.hardest_newton = NonlinearReport(solved.newton_iterations, tuple(self.stages.newton.residuals))
        return stage

    def _relative(self, error: np.ndarray, stage: Stage) -> float:
        """Return the size of an error of u, over the tolerance times the range of u.

        Rejected steps widen the range too. They show how far u will go, when it starts from a constant.
        """
        lowest, highest = self._extremes(stage.values[0], stage.solved.state.faces.coefficients[:, 0])
        self.lowest = min(self.lowest, lowest)
        self.highest = max(self.highest, highest)
        scale = max(self.highest - self.lowest, _LEAST_RANGE * max(-self.lowest, self.highest))
        if not scale:
            return 0.0
        return largest_error(error / scale, stage, self.values) / self.settings.tolerance

    def _extremes(self, *arrays: np.ndarray) -> tuple[float, float]:
        lowest = min(array.min(initial=np.inf) for array in arrays)
        highest = max(array.max(initial=-np.inf) for array in arrays)
        negative_lowest, highest = global_max(self.comm, np.array([-lowest, highest])).tolist()
        return -negative_lowest, highest

    def _accept(self, step: PlannedStep, tableau: Tableau, attempt: _Attempt) -> None:
        self.sizes.accept(step, attempt.error, tableau.error_order)
        self.counts.steps += 1
        self.last = attempt.last
        self.values = attempt.last.values
        self.guess = attempt.last.solved.state
        is_sliver = step.size < _SLIVER * (self.settings.step or self.sizes.wish)
        self.rate = None if step.ends_in_jump or is_sliver else attempt.last.rate
        self.flows = attempt.flows[-1]
        ledger = self.ledger
        before = replace(ledger)
        weights = [step.size * weight for weight in self.scheme.weights(tableau)]
        ledger.totals = ledger.totals.plus(weights, attempt.flows)
        equation = attempt.last.solved.equation
        if self.asks_terms:
            self.notices |= equation.term_notices()
            self.asks_terms = self.matrix_varies
        if equation.stated.has_transport or equation.stated.fronts:
            self.allowed = self.allowed.joined(data_range(equation))
        if equation.stated.is_nonlinear:
            self.enthalpy += global_sum(self.comm, attempt.last.gained)
            self.notices |= nonlinear_notices(equation, self.guess)
        self._update_store(self.stages.stored(Instant(step.end, step.anchor), self.values))
        if self.storage_varies:
            ledger.gained += ledger.totals.storing - before.totals.storing
        else:
            ledger.gained += ledger.stored - before.stored

    def _update_store(self, in_cells: np.ndarray) -> None:
        stored, gross = global_sum(self.comm, np.array([in_cells.sum(), np.abs(in_cells).sum()])).tolist()
        self.ledger.stored = stored + self.enthalpy
        self.ledger.largest_store = max(self.ledger.largest_store, gross + abs(self.enthalpy))


def _combination(weights: Sequence[float], rates: Sequence[np.ndarray]) -> np.ndarray:
    return np.asarray(sum(weight * rate for weight, rate in zip(weights, rates, strict=True)))

"""Step an equation through time, under control of the error."""

from collections.abc import Sequence
from copy import copy
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from parskel.base.errors import ConvergenceError
from parskel.base.progress import Progress
from parskel.diagnostics.chatter import ChatterWatch
from parskel.diagnostics.nonlinear import nonlinear_notices
from parskel.drivers.linear.solved import Solved
from parskel.drivers.ties import TieWatch
from parskel.drivers.time.history import Flows, History
from parskel.drivers.time.schemes import SCHEMES, Tableau
from parskel.drivers.time.stages import Stage, StageSolver
from parskel.drivers.time.step_error import largest_error
from parskel.drivers.time.step_sizes import MOST_REJECTIONS, PlannedStep, StepSizes
from parskel.problem.formulas.instants import Instant
from parskel.problem.time import Time
from parskel.problem.timeline import Timeline, time_resolution
from parskel.solvers.settings import Solver
from parskel.system.bounds import data_range
from parskel.system.context import Bounds, TimeStep, global_range
from parskel.system.equation import Equation
from parskel.system.state import State
from parskel.system.terms import StorageTerm
from partition import global_max, global_sum

_LEAST_RANGE = 1e-6  # of the size of u: a smaller range is taken for noise
_FAILED = 3.0**3  # the error that a failed step counts as having, which makes the next a quarter as long
_SLIVER = 1e-4  # of the next step, which would magnify the rounding in so short a step's rate
_MOST_FAILURES = 8  # in a row


class _Attempt(NamedTuple):
    """A step that has been taken, but not yet judged."""

    last: Stage
    flows: list[Flows]  # beside the tableau's rates
    error: float  # in units of the tolerance


class Integrator:
    """Adds steps to a history, from a `guess` of the state. Every method is collective."""

    def __init__(
        self, equation: Equation, settings: Time, solver: Solver, history: History, guess: State, times: Sequence[float]
    ) -> None:
        self.settings = settings
        self.comm = equation.mesh.comm
        self.history = history
        self.guess = guess
        self.stages = StageSolver(equation, settings, solver, history)
        self.sizes = StepSizes(self.comm, settings, history, times)
        self.chatter = ChatterWatch()
        self.tie_watch = TieWatch()
        self.last: Solved | None = None  # the last stage of the last step
        self.use(equation, may_jump=history.rate is None)

    @property
    def is_finished(self) -> bool:
        return self.history.time >= self.settings.end - 4 * time_resolution(self.settings.end)

    def use(self, equation: Equation, may_jump: bool = True) -> None:
        """Go on with these data. If they `may_jump` from the ones before, the next step starts afresh."""
        self.stages.use(equation)
        self.sizes.follow(Timeline(equation.coefficients, equation.mesh.box))
        varying = [term for term in equation.stated if any(each.uses_time for each in term.in_matrix)]
        flags = [any(isinstance(term, StorageTerm) for term in varying), bool(varying)]
        self._storage_varies, self._matrix_varies = global_max(self.comm, np.array(flags, int)).tolist()
        self._asks_terms = True  # for their notices
        if may_jump:
            self.history.rate = None
            self._update_store(equation.in_context(instant=Instant(self.history.time, self.history.time)))

    def step(self, progress: Progress) -> PlannedStep:
        """Take one step. If it fails the history is as it was, since its attempts would mislead a run that goes on."""
        before = copy(self.history)
        try:
            return self._step(progress)
        except Exception:
            vars(self.history).update(vars(before))
            raise

    def _step(self, progress: Progress) -> PlannedStep:
        history = self.history
        scheme = SCHEMES[self.settings.scheme]
        failures = 0
        for _ in range(MOST_REJECTIONS):
            if history.ties is not self.stages.equation.cells.ties:
                self.use(self.stages.equation.with_cells(ties=history.ties))
            tableau = scheme.starter if history.rate is None else scheme.regular
            step = self.sizes.plan(tableau)
            if step.size < 2 * np.spacing(abs(step.end)):
                break
            known_range = history.lowest, history.highest
            try:
                attempt = self._attempt(step, tableau, progress)
            except ConvergenceError as error:
                failures += 1
                if failures == _MOST_FAILURES:
                    where = f"at t = {history.time:.7g}, even with a step of {step.size:.1e}"
                    raise ConvergenceError(f"{where}, {error}") from None
                if self.last is not None:
                    self.chatter.note_failure(history.steps, history.time, self.settings.end, self.last.equation)
                self.sizes.reject(step, _FAILED, 3)
            else:
                if attempt.error <= 1:
                    history.ties = self.tie_watch.review(history.steps + 1, attempt.last.solved, progress)
                    if history.ties is not self.stages.equation.cells.ties:  # The step must be taken again.
                        continue
                    self._accept(step, tableau, attempt)
                    return step
                self.sizes.reject(step, attempt.error, tableau.error_order)
                self._discount_range(step, tableau, *known_range)
            history.rejected += 1
        raise ConvergenceError(
            f"the time steps did not converge: at t = {history.time:.7g} even a step of {step.size:.1e} does not meet "
            "time.tolerance. The solution or the data may be singular there, or t too large to count such steps"
        )

    def _attempt(self, step: PlannedStep, tableau: Tableau, progress: Progress) -> _Attempt:
        history = self.history
        weight = 1 / (tableau.diagonal * step.size)
        rates, flows = ([], []) if history.rate is None else ([history.rate], [history.flows])
        guess = self.guess
        for row, time in zip(tableau.rows, step.times[len(rates) :].tolist(), strict=True):
            earlier = step.size * _combination(row, rates) + np.zeros_like(history.values)
            implicit = TimeStep(weight, history.values, earlier, history.allowed)
            stage = self.stages.solve(Instant(time, step.anchor), implicit, guess, progress)
            guess = stage.solved.state
            rates.append(stage.rate)
            flows.append(stage.flows)
        if self.settings.step:
            return _Attempt(stage, flows, 0.0)
        error = step.size * _combination(tableau.error, rates)
        if history.rate is not None:
            size = self._relative(error / stage.rate_units, stage)
        else:
            # The starter's estimate does not vanish in stiff modes, which one more implicit stage removes (Shampine).
            implicit = replace(implicit, history=earlier + error)
            disturbed = self.stages.solve(Instant(step.end, step.anchor), implicit, guess, progress)
            size = self._relative(disturbed.values - stage.values, stage)
        if size <= 1:  # On data that the step does not resolve, the estimate may be small by chance.
            factor = self.sizes.timeline.hidden_error(step.start, step.times, tableau.weights, tableau.error)
            size = min(size * global_max(self.comm, factor), 2) if size else 0.0
        return _Attempt(stage, flows, size)

    def _relative(self, error: np.ndarray, stage: Stage) -> float:
        """Return the size of an error of u, over the tolerance times the range of u.

        Rejected steps widen the range too. They show how far u will go, when it starts from a constant.
        """
        history = self.history
        found = global_range(self.comm, stage.values[0], stage.solved.state.faces.coefficients[:, 0])
        lowest, highest = history.lowest, history.highest = found.joined(Bounds(history.lowest, history.highest))
        scale = max(highest - lowest, _LEAST_RANGE * max(-lowest, highest))
        return largest_error(error / scale, stage, history.values) / self.settings.tolerance if scale else 0.0

    def _discount_range(self, step: PlannedStep, tableau: Tableau, lowest: float, highest: float) -> None:
        """Take back what a rejected step has added to the range of u only because a stage fell on a short pulse."""
        history = self.history
        if (lowest, highest) != (history.lowest, history.highest):
            factor = global_max(self.comm, self.sizes.timeline.overstatement(step.start, step.times, tableau.weights))
            history.lowest = float(lowest + (history.lowest - lowest) / factor)
            history.highest = float(highest + (history.highest - highest) / factor)

    def _accept(self, step: PlannedStep, tableau: Tableau, attempt: _Attempt) -> None:
        history = self.history
        before = copy(history)
        last = attempt.last
        self.sizes.accept(step, attempt.error, tableau.error_order)
        self.last, self.guess = last.solved, last.solved.state
        is_sliver = step.size < _SLIVER * (self.settings.step or history.next_step)
        history.steps += 1
        history.values = last.values
        history.rate = None if step.ends_in_jump or is_sliver else last.rate
        history.flows = last.flows
        history.totals = history.totals.plus([step.size * weight for weight in tableau.weights], attempt.flows)

        equation = last.solved.equation
        if self._asks_terms:
            history.step_notices = history.step_notices | equation.term_notices()
            self._asks_terms = self._matrix_varies
        if equation.stated.has_transport or equation.stated.fronts:
            history.allowed = history.allowed.joined(data_range(equation))
        if equation.stated.is_nonlinear:
            history.enthalpy += global_sum(self.comm, last.gained)
            history.step_notices = history.step_notices | nonlinear_notices(equation, self.guess)
        self._update_store(equation)
        storing = history.totals.storing - before.totals.storing
        history.gained += storing if self._storage_varies else history.stored - before.stored

    def _update_store(self, equation: Equation) -> None:
        history = self.history
        in_cells = self.stages.stored(equation, history.values)
        stored, gross = global_sum(self.comm, np.array([in_cells.sum(), np.abs(in_cells).sum()])).tolist()
        history.stored = stored + history.enthalpy
        history.largest_store = max(history.largest_store, gross + abs(history.enthalpy))


def _combination(weights: Sequence[float], rates: Sequence[np.ndarray]) -> np.ndarray:
    return np.asarray(sum(weight * rate for weight, rate in zip(weights, rates, strict=True)))

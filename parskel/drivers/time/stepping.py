"""Step the equations of one field or of several through time, under control of the error."""

from collections.abc import Mapping, Sequence
from copy import copy
from dataclasses import replace

import numpy as np

from parskel.base.errors import ConvergenceError, InadmissibleError, naming_field, of_field
from parskel.base.progress import Progress
from parskel.drivers.coupling.sweeps import AllInputs, Coupling
from parskel.drivers.time.course import Attempt, Course, OpenStage
from parskel.drivers.time.history import History
from parskel.drivers.time.schemes import SCHEMES, Tableau
from parskel.drivers.time.stages import Stage
from parskel.drivers.time.step_sizes import MOST_REJECTIONS, PlannedStep, StepSizes
from parskel.post.nonlinear import NonlinearReport
from parskel.problem.coefficient import Coefficient
from parskel.problem.formulas.instants import Instant
from parskel.problem.links import Link
from parskel.problem.time import Time
from parskel.problem.timeline import Timeline, time_resolution
from parskel.solvers.settings import Solver
from parskel.system.context import Bounds, TimeStep
from parskel.system.equation import Equation
from parskel.system.state import State
from partition import global_max

_FAILED = 3.0**3  # the error that a failed step counts as having, which makes the next a quarter as long
_SLIVER = 1e-4  # of the next step, which would magnify the rounding in so short a step's rate
_MOST_FAILURES = 8  # in a row
_MOST_SWEEPS = 30  # A shorter step is the better remedy.
_COUPLING_SHARE = 1e-2  # of the tolerance, which the sweeps may leave
_SHARED = "span", "next_step", "steps", "rejected"  # the part of a history that all fields have in common


class Integrator:
    """Adds steps to the history of each field, from `guesses` of the states. Every method is collective.

    All fields take the same steps, and are solved together in each stage. A problem's only field has no name.
    """

    def __init__(
        self,
        equations: Mapping[str, Equation],
        settings: Time,
        solver: Solver,
        histories: Mapping[str, History],
        guesses: Mapping[str, State],
        times: Sequence[float],
    ) -> None:
        self.settings = settings
        self.solver = solver
        self.courses = {
            name: Course(each, settings, solver, histories[name], guesses[name]) for name, each in equations.items()
        }
        self.clock = next(iter(histories.values()))  # the history whose time leads
        self.comm = next(iter(equations.values())).mesh.comm
        self.sizes = StepSizes(self.comm, settings, self.clock, times)
        self.coupling: Coupling | None = None
        self.use(equations, may_jump=any(each.rate is None for each in histories.values()))

    @property
    def is_finished(self) -> bool:
        return self.clock.time >= self.settings.end - 4 * time_resolution(self.settings.end)

    def use(self, equations: Mapping[str, Equation], may_jump: bool = True) -> None:
        """Go on with these data. If they `may_jump` from the ones before, the next step starts afresh."""
        coupling = Coupling(equations, self.solver)
        inputs = coupling.first_inputs({name: course.guess for name, course in self.courses.items()})
        now = Instant(self.clock.time, self.clock.time)
        settled = dict(equations)
        for name in (name for name in equations if inputs[name]):
            with naming_field(name):
                settled[name] = equations[name].given(inputs[name]).settled()
        if self.coupling:
            self.coupling.close()
        self.coupling, self.inputs = coupling, inputs
        self.sizes.follow(_timeline(equations))
        for name, course in self.courses.items():
            with naming_field(name):
                course.use(settled[name])
                if may_jump:
                    course.history.rate = None
                    course.update_store(settled[name].in_context(instant=now))

    def step(self, progress: Progress) -> PlannedStep:
        """Take one step. If it fails the history is as it was, since its attempts would mislead a run that goes on."""
        before = [(course.history, copy(course.history)) for course in self.courses.values()]
        try:
            step = self._step(progress)
        except Exception:
            for history, saved in before:
                vars(history).update(vars(saved))
            raise
        for history, _ in before:
            vars(history).update({name: vars(self.clock)[name] for name in _SHARED})
        return step

    def close(self) -> None:
        """Free the matrices and the preconditioners."""
        for course in self.courses.values():
            course.stages.close()
        if self.coupling:
            self.coupling.close()

    def _step(self, progress: Progress) -> PlannedStep:
        clock, courses = self.clock, self.courses
        scheme = SCHEMES[self.settings.scheme]
        failures = 0
        for _ in range(MOST_REJECTIONS):
            if self._need_other_ties():
                assert self.coupling is not None
                self.use(
                    {name: each.with_ties(courses[name].history.ties) for name, each in self.coupling.equations.items()}
                )
            tableau = scheme.starter if clock.rate is None else scheme.regular
            step = self.sizes.plan(tableau)
            if step.size < 2 * np.spacing(abs(step.end)):
                break
            known_ranges = self._ranges()
            try:
                attempts, inputs, error = self._attempt(step, tableau, progress)
            except (ConvergenceError, InadmissibleError) as failure:
                if isinstance(failure, InadmissibleError) and len(courses) == 1:
                    raise
                failures += 1
                if failures == _MOST_FAILURES:
                    where = f"at t = {clock.time:.7g}, even with a step of {step.size:.1e}"
                    raise type(failure)(f"{where}, {failure}") from None
                for name, course in courses.items():
                    if course.last is not None:
                        with naming_field(name):
                            course.chatter.note_failure(
                                clock.steps, clock.time, self.settings.end, course.last.equation
                            )
                self.sizes.reject(step, _FAILED, 3)
            else:
                if error <= 1:
                    for name, course in courses.items():
                        course.history.ties = course.tie_watch.review(
                            clock.steps + 1, attempts[name].last.solved, progress
                        )
                    if self._need_other_ties():  # The step must be taken again.
                        continue
                    self.inputs = inputs
                    self._accept(step, tableau, attempts, error)
                    return step
                self.sizes.reject(step, error, tableau.error_order)
                self._discount_ranges(step, tableau, known_ranges)
            clock.rejected += 1
        raise ConvergenceError(
            f"the time steps did not converge: at t = {clock.time:.7g} even a step of {step.size:.1e} does not meet "
            "time.tolerance. The solution or the data may be singular there, or t too large to count such steps"
        )

    def _need_other_ties(self) -> bool:
        return any(course.history.ties is not course.stages.equation.cells.ties for course in self.courses.values())

    def _ranges(self) -> dict[Link, Bounds]:
        return {Link(name): Bounds(each.history.lowest, each.history.highest) for name, each in self.courses.items()}

    def _attempt(
        self, step: PlannedStep, tableau: Tableau, progress: Progress
    ) -> tuple[dict[str, Attempt], AllInputs, float]:
        """Return the stages, the inputs at their end, and the largest error in units of the tolerance."""
        courses = self.courses
        weight = 1 / (tableau.diagonal * step.size)
        attempts = {name: course.begin() for name, course in courses.items()}
        inputs = dict(self.inputs)
        for row, time in zip(tableau.rows, step.times[-len(tableau.rows) :].tolist(), strict=True):
            implicit = {}
            for name, course in courses.items():
                earlier = step.size * attempts[name].combination(row) + np.zeros_like(course.history.values)
                implicit[name] = TimeStep(weight, course.history.values, earlier, course.history.allowed)
            for name, stage in self._stages(Instant(time, step.anchor), implicit, attempts, inputs, progress).items():
                attempts[name].add(stage)
        if self.settings.step:
            return attempts, inputs, 0.0
        errors = {name: step.size * each.combination(tableau.error) for name, each in attempts.items()}
        if self.clock.rate is not None:
            errors = {name: error / attempts[name].last.rate_units for name, error in errors.items()}
        else:
            # The starter's estimate does not vanish in stiff modes, which one more implicit stage removes (Shampine).
            implicit = {name: replace(each, history=each.history + errors[name]) for name, each in implicit.items()}
            disturbed = self._stages(Instant(step.end, step.anchor), implicit, attempts, dict(inputs), progress)
            errors = {name: stage.values - attempts[name].last.values for name, stage in disturbed.items()}
        size = max(courses[name].relative(error, attempts[name].last) for name, error in errors.items())
        size /= self.settings.tolerance
        if size <= 1:  # On data that the step does not resolve, the estimate may be small by chance.
            factor = self.sizes.timeline.hidden_error(step.start, step.times, tableau.weights, tableau.error)
            size = min(size * global_max(self.comm, factor), 2) if size else 0.0
        return attempts, inputs, size

    def _stages(
        self,
        instant: Instant,
        steps: Mapping[str, TimeStep],
        attempts: Mapping[str, Attempt],
        inputs: AllInputs,
        progress: Progress,
    ) -> dict[str, Stage]:
        """Solve all fields in the stage that ends at an `instant`, and bring the `inputs` up to date."""
        fields = {
            name: OpenStage(each, instant, steps[name], attempts[name].guess, progress)
            for name, each in self.courses.items()
        }
        assert self.coupling is not None
        tolerance = 10 * self.solver.rtol if self.settings.step else _COUPLING_SHARE * self.settings.tolerance
        stages = {}
        for group in self.coupling.groups:
            swept = self.coupling.solve(group, fields, inputs, tolerance, _MOST_SWEEPS, self._ranges())
            self.courses[group[0]].history.iterations += swept.iterations
            for name in group:
                history = self.courses[name].history
                if len(swept.changes) > (history.nonlinear.iterations if history.nonlinear else 0):
                    history.nonlinear = NonlinearReport(len(swept.changes), swept.changes)
                with naming_field(name):
                    stages[name] = fields[name].complete()
        return stages

    def _discount_ranges(self, step: PlannedStep, tableau: Tableau, known: Mapping[Link, Bounds]) -> None:
        """Take back what a rejected step has added to the range of u only because a stage fell on a short pulse."""
        if known != self._ranges():
            factor = global_max(self.comm, self.sizes.timeline.overstatement(step.start, step.times, tableau.weights))
            for link, (lowest, highest) in known.items():
                history = self.courses[link.field].history
                history.lowest = float(lowest + (history.lowest - lowest) / factor)
                history.highest = float(highest + (history.highest - highest) / factor)

    def _accept(self, step: PlannedStep, tableau: Tableau, attempts: Mapping[str, Attempt], error: float) -> None:
        self.sizes.accept(step, error, tableau.error_order)
        self.clock.steps += 1
        is_sliver = step.size < _SLIVER * (self.settings.step or self.clock.next_step)
        weights = [step.size * weight for weight in tableau.weights]
        for name, course in self.courses.items():
            with naming_field(name):
                course.accept(attempts[name], weights, keeps_rate=not (step.ends_in_jump or is_sliver))


def _timeline(equations: Mapping[str, Equation]) -> Timeline:
    """Return the course in time of the data of all fields."""
    coefficients = [
        Coefficient(of_field(name, each.key), each.program.roots, each.dimension)
        for name, equation in equations.items()
        for each in equation.coefficients
        if each.uses_time
    ]
    return Timeline(coefficients, next(iter(equations.values())).mesh.box)

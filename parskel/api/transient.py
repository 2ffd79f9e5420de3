"""A run through time, step by step."""

import operator
from collections.abc import Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass, replace
from os import PathLike
from pathlib import Path
from time import perf_counter
from typing import Any, TextIO, cast

import numpy as np

from parskel.api.common import (
    MeshSource,
    as_mesh,
    checked_method,
    checked_problem,
    computing,
    require_no_estimate,
    solution_of,
    with_bounds_checked,
    with_changes,
)
from parskel.api.fingerprint import fingerprint
from parskel.api.initial import initial_state
from parskel.api.recording import Recording
from parskel.api.restart import Restart, read_restart
from parskel.api.solution import Solution, write_folder
from parskel.base import signals
from parskel.base.errors import ConvergenceError, InputError, StoppedError
from parskel.base.progress import Progress
from parskel.diagnostics.data import transient_data_notices
from parskel.drivers.linear.solved import Solved, SteadyResult
from parskel.drivers.time.forecast import Forecast
from parskel.drivers.time.frames import FrameTimes
from parskel.drivers.time.history import History
from parskel.drivers.time.stepping import Integrator
from parskel.io.earlier_run import CHECKPOINT
from parskel.io.history import Row, history_row
from parskel.io.results import Output
from parskel.methods.method import Method
from parskel.physics.scalar.binding import bind
from parskel.physics.scalar.equation import ScalarEquation, discretize
from parskel.physics.scalar.problem import Problem
from parskel.post.probes import locate_probes, named_points
from parskel.problem.conditions import Condition
from parskel.problem.formulas.instants import Instant
from parskel.problem.time import Time
from parskel.problem.timeline import table_notices
from parskel.problem.values import Scalar
from parskel.solvers.settings import Solver
from parskel.system.fields import Fields

_FADED = 1e-3  # of the range that u has had: what is left below this needs no accuracy of its own


@dataclass(frozen=True)
class Step:
    """What is known after each step without reconstructing the solution. It is the same on all ranks.

    Attributes:
        number: How many steps have been taken since the start.
        time: The time that the step has reached.
        size: Its length.
        probes: u at each of the output's probes.
        outflow: The flow out of each boundary, per unit time.
        stored: ∫ s u.
    """

    number: int
    time: float
    size: float
    probes: dict[str, float]
    outflow: dict[str, float]
    stored: float


class Transient:
    """A transient run. A loop over it takes the steps, and may look at the solution, change the data, or stop.

    A later loop goes on where the last one stopped. The constructor, the loop and all methods are collective. Use the
    run in a `with` block, or call `close`, to free its matrices at a time of your choosing.

    Args:
        mesh: A mesh, or a file or generator for `load_mesh`.
        problem: The equation, its boundary conditions and its initial state.
        time: The span of the run, and how it is stepped.
        method: A method, or the name of one, which then has its default degree.
        solver: The settings of the linear solver.
        output: Names the probes, the times on which steps land, and the files for the `folder`.
        folder: A folder into which the loop writes the history, the frames and checkpoints, and `finish` the results.
            An earlier run's files are moved to its subfolder `earlier-run`. While such a run is in its loop, SIGTERM
            and SIGUSR1 stop it at a checkpoint, unless the program has its own handlers for them.
        restart: Go on from the checkpoint in the `folder`, which any number of ranks may have written.
        log: A stream to which rank 0 writes the progress.

    Attributes:
        mesh: The mesh.
        problem: The problem that the next step will solve.
        notices: Remarks on the start of the run, which its solutions repeat.
        summary: The contents of `summary.json`, once `finish` has written it.

    Raises:
        InputError: The mesh, the problem or the installation cannot give a solution, or a restart is not possible.
        ConvergenceError: A step fails, however short it is made.
        StoppedError: A signal has stopped the loop.

    Example:
        >>> problem = parskel.Problem(source=2, boundary={"default": parskel.Neumann(0)})
        >>> with parskel.Transient("quad:2", problem, parskel.Time(end=5, step=1)) as run:
        ...     for step in run:
        ...         if step.stored > 3:
        ...             run.change(source=0)
        ...     round(run.solution().integral, 6)
        4.0
    """

    def __init__(
        self,
        mesh: MeshSource,
        problem: Problem,
        time: Time,
        method: Method | str = "hho",
        solver: Solver = Solver(),
        *,
        output: Output = Output(),
        folder: str | PathLike[str] | None = None,
        restart: bool = False,
        log: TextIO | None = None,
    ) -> None:
        self._started = perf_counter()
        if restart and folder is None:
            raise InputError("a restart needs the folder that holds the checkpoint, as in folder='results'")
        if not isinstance(time, Time):
            raise InputError(f"the time must be a parskel.Time, as in parskel.Time(end=10), not {time!r}")
        if solver.formulation != "condensed":
            raise InputError(
                f"time steps need the condensed formulation, not solver.formulation = {solver.formulation}"
            )
        require_no_estimate(output.estimate)
        frame_times = FrameTimes(output, time)
        self.mesh = as_mesh(mesh, log)
        self.problem = checked_problem(problem)
        self.notices = frame_times.notices
        self.summary: dict[str, Any] | None = None
        self._output = output
        self._log = log
        self._probes = locate_probes(self.mesh, named_points(output.probes))
        self._forecast = Forecast(time)
        self._resumed_from: float | None = None
        self._checkpoint_step = 0
        self._recovered: SteadyResult | None = None  # of the last step
        self._solution: Solution | None = None  # of the last step, or from the checkpoint
        self._recording: Recording | None = None
        method = checked_method(self.mesh, method, solver)
        start = Instant(time.start, time.start)
        with computing(self.mesh, log) as self._progress:
            with self._progress.phase("assemble"):
                transient = discretize(*bind(self.mesh, problem), method, None, start, transient=True)
            method = transient.cells.method
            saved = read_restart(Path(folder), self.mesh, method, time) if restart and folder is not None else None
            if folder is not None:
                output.check(self.mesh)
                self._recording = Recording(Path(folder), self.mesh, output, frame_times)
            if saved:
                history = saved.history
                initial = saved.projection(transient)
                self._compare_data(history, fingerprint(transient.mesh, transient.problem))
            else:
                initial, notices = initial_state(transient, solver, self._progress)
                history = replace(History.begin(self.mesh.comm, initial.state.tested, time), initial_notices=notices)
            self._history = history
            with self._progress.phase("assemble"):
                transient = transient.with_cells(ties=history.ties)
                self._integrator = Integrator(transient, time, solver, history, initial.state, frame_times.stops)
            with self._progress.phase("output"):
                if saved:
                    self._resume(saved, initial.fields)
                elif self._recording:
                    self._begin(self._recording, initial.fields)
        self.notices += history.initial_notices

    def __repr__(self) -> str:
        position = f"t = {self.time:g} of {self._integrator.settings.end:g}, after {self._history.steps:,} steps"
        return f"<Transient on {self.mesh.name}: {position}>"

    def __enter__(self) -> "Transient":
        return self

    def __exit__(self, failure: type[BaseException] | None, *_: object) -> None:
        if failure is None:
            self.close()
        else:  # A checkpoint needs all ranks, and the failure may be this rank's alone.
            self._integrator.stages.close()

    def __iter__(self) -> Iterator[Step]:
        display = Progress(self._log if self.mesh.comm.rank == 0 else None)
        with self._noting_signals(), display.phase("time"):
            while not self._integrator.is_finished:
                with computing(self.mesh, None):
                    step = self._step(display)
                    if self._recording:
                        self._record(self._recording, step)
                yield step

    @property
    def time(self) -> float:
        """The time that the run has reached."""
        return self._history.time

    def finish(self) -> Solution:
        """Take the steps that are left, and write the results if the run has a folder.

        Returns:
            The solution at the end.
        """
        with self._noting_signals():
            for _ in self:
                pass
            solution = self.solution()
            if recording := self._recording:
                files = recording.final_files()
                self.summary = write_folder(solution, recording.folder, self._output, files, recording.files)
        return solution

    def solution(self) -> Solution:
        """Reconstruct the solution at the present time. That costs about as much as one step.

        Returns:
            The solution, whose `time` reports on the run so far. Its `solver` is that of the hardest stage.

        Raises:
            InputError: No step has been taken.
        """
        if self._solution is None:
            self._solution = self._measured(in_full=True)
        timings = self.mesh.timings | self._progress.timings
        timings["total"] = sum(self.mesh.timings.values()) + perf_counter() - self._started
        return replace(
            self._solution,
            timings=timings,
            time=self._history.report(self._integrator.settings.start, self._resumed_from),
        )

    def change(
        self,
        problem: Problem | None = None,
        *,
        source: Scalar | None = None,
        boundary: Mapping[Any, Condition | Sequence[Condition]] | None = None,
    ) -> None:
        """Use other data from the present time on. The matrices are kept if the new data leave them as they are.

        Call it also when a Python function among the data will return other values than it did for the same arguments.

        Args:
            problem: A problem in place of the present one. Its initial state is not used.
            source: Replaces the problem's source, outside the regions that have their own.
            boundary: Replaces these entries of the problem's boundary conditions.

        Raises:
            InputError: The data are faulty.
        """
        problem = with_changes(self.problem if problem is None else checked_problem(problem), source, boundary)
        cells = self._equation.cells
        now = Instant(self.time, self.time)
        with computing(self.mesh, None), self._progress.phase("assemble"):
            equation = discretize(*bind(self.mesh, problem), cells.method, cells, now, transient=True)
            self._integrator.use(equation.with_cells(ties=cells.ties))
        self.problem = problem

    @property
    def _equation(self) -> ScalarEquation:
        return cast(ScalarEquation, self._integrator.stages.equation)

    def close(self) -> None:
        """Free the matrices and the preconditioners, and write a checkpoint if the run has a folder.

        A later step would build them again.
        """
        try:
            self._write_checkpoint()
        finally:
            self._integrator.stages.close()

    def _begin(self, recording: Recording, fields: Fields) -> None:
        """Record the initial state. Only a step can give outflows, so their columns stay empty."""
        probes = self._probes.evaluate(fields)
        row = history_row(self.time, 0, probes, {}, self._history.stored)
        columns = history_row(self.time, 0, probes, dict.fromkeys(self._integrator.stages.boundaries, 0.0), 0.0)
        self.notices += recording.begin(row, columns, fields)

    def _compare_data(self, history: History, data: str | None) -> None:
        """Let the run start afresh from a checkpoint, unless that is known to have the same `data`."""
        if data is None or data != history.data:
            history.rate = None
        if data != history.data:
            self.notices.append(
                f"the problem's data are not those of the checkpoint. They hold from t = {history.time:.7g} on"
            )

    def _resume(self, saved: Restart, fields: Fields) -> None:
        """Put the files into the state of a checkpoint, whose `fields` are on this run's cells."""
        assert self._recording is not None
        self._resumed_from = self.time
        self._checkpoint_step = self._history.steps
        self.notices += self._recording.resume(self._row(self._probes.evaluate(fields)), fields)
        if self._integrator.is_finished:
            self.notices.append(f"the checkpoint is at the end, t = {self.time:.7g}, so no step was left to take")
        notices = dict.fromkeys([*self.mesh.notices, *self.notices, *saved.solution.notices])
        self._solution = replace(saved.solution, notices=tuple(notices))

    def _noting_signals(self) -> AbstractContextManager[None]:
        return signals.noting(signals.TERMINATION, signals.WARNING) if self._recording else nullcontext()

    def _step(self, display: Progress) -> Step:
        """Take a step. If it fails, leave a checkpoint of the step before."""
        try:
            taken = self._integrator.step(self._progress)
        except (ConvergenceError, InputError) as error:
            self._write_checkpoint()
            if not self._checkpoint_step:
                raise
            raise type(error)(f"{error}. {self._describe_checkpoint()}") from None
        self._recovered = None
        self._solution = None
        with self._progress.phase("recover"):
            probes = self._probe_values(self._last_stage())
        display.update(self._forecast.describe(self._history.steps, taken))
        return Step(
            self._history.steps, taken.end, taken.size, probes, dict(self._history.flows.outflow), self._history.stored
        )

    def _record(self, recording: Recording, step: Step) -> None:
        """Write what is due after a step, and stop if any rank has got a signal."""
        with self._progress.phase("output"):
            recording.add_row(self._row(step.probes))
        if recording.is_frame_due(step.time):
            fields = self._recover().fields
            with self._progress.phase("output"):
                recording.add_frame(step.time, fields)
        signal = self.mesh.comm.allreduce(signals.take_noted(), op=max) if not self._integrator.is_finished else ""
        if signal or self._integrator.is_finished or recording.is_checkpoint_due():
            self._write_checkpoint()
        if signal:
            signals.take_noted()  # It may have reached this rank later than the others.
            raise StoppedError(f"stopped by {signal}. {self._describe_checkpoint()}")

    def _row(self, probes: dict[str, float]) -> Row:
        return history_row(self.time, self._history.steps, probes, self._history.flows.outflow, self._history.stored)

    def _write_checkpoint(self) -> None:
        """Write a checkpoint, unless the run has no folder or the last step has one."""
        if self._recording is None or self._history.steps == self._checkpoint_step:
            return
        # A scheduler may allow only seconds, so the errors and the look at the data are left for the end.
        solution = self.solution() if self._integrator.is_finished else self._measured(in_full=False)
        lasting = tuple(
            each for each in solution.notices if each in self._history.initial_notices or each not in self.notices
        )
        with self._progress.phase("output"):
            state = replace(
                self._history, data=fingerprint(self._equation.mesh, self._equation.problem)
            ).to_checkpoint()
            self._recording.write_checkpoint(replace(solution, notices=lasting), state)
        self._checkpoint_step = self._history.steps

    def _describe_checkpoint(self) -> str:
        assert self._recording is not None
        path = self._recording.folder / CHECKPOINT
        return f"{path} holds t = {self.time:.7g}, from which the run can go on with --restart"

    def _recover(self) -> SteadyResult:
        if self._recovered is None:
            self._recovered = self._last_stage().recover(self._progress)
        return self._recovered

    def _measured(self, in_full: bool) -> Solution:
        """Return the last step's solution. Unless it is wanted `in_full`, it has no errors and no notices on data."""
        equation = cast(ScalarEquation, self._last_stage().equation)
        notices = [*self.notices, *self._history.step_notices.values()]
        with computing(self.mesh, None):
            if in_full:
                notices += transient_data_notices(self._equation, self._history.largest_source[1])
                beyond = table_notices(self._equation.coefficients, self._integrator.settings.start, self._history.time)
                notices += self.mesh.comm.allreduce(beyond, op=operator.or_).values()
                is_explained = self._history.initial_notices or len(notices) > len(self.notices)
                if not (is_explained or self._history.largest_store or any(self._history.totals.outflow.values())):
                    notices.append("the initial state, the source and all boundary values are zero, so u stays 0")
            else:
                equation = replace(equation, stated_exact=None)
            faded = _FADED * (self._history.highest - self._history.lowest)
            solution = solution_of(equation, self._recover(), notices, self._progress, faded)
            if in_full and equation.stated.has_transport:
                solution = with_bounds_checked(solution, equation, self._history.allowed)
        origin = self._recording.folder.absolute() if self._recording else None
        return replace(
            solution,
            solver=self._integrator.stages.hardest_solve or solution.solver,
            time=self._history.report(self._integrator.settings.start, self._resumed_from),
            nonlinear=self._history.nonlinear,
            origin=origin,
        )

    def _last_stage(self) -> Solved:
        if self._integrator.last is None:
            raise InputError("there is no solution before the first step. Loop over the run, or call finish()")
        return self._integrator.last

    def _probe_values(self, solved: Solved) -> dict[str, float]:
        """Evaluate the probes, and reconstruct no other cells than theirs."""
        if not self._probes.names:
            return {}
        cells, positions = np.unique(self._probes.cell, return_inverse=True)
        fields = solved.recover_some(cells)
        return replace(self._probes, cell=positions).evaluate(fields)

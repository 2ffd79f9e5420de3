"""A run through time, step by step."""

import math
from collections.abc import Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass, field, replace
from os import PathLike
from pathlib import Path
from time import perf_counter
from typing import Any, TextIO, cast

import numpy as np

from parskel.api.common import (
    MeshSource,
    checked_methods,
    checked_problem,
    computing,
    mesh_for,
    require_no_estimate,
    require_same_cuts,
    with_changes,
)
from parskel.api.coupled_solution import joined, with_field_named
from parskel.api.coupled_start import initial_states
from parskel.api.fingerprint import fingerprint
from parskel.api.initial import initial_state
from parskel.api.recording import Recording
from parskel.api.restart import Restart, read_restart, resumed_states
from parskel.api.solution import Solution, stored_form, write_folder
from parskel.api.stepped import stepped_solution
from parskel.base import signals
from parskel.base.errors import ConvergenceError, InputError, StoppedError, naming_field, of_field, unknown_name
from parskel.base.progress import Progress
from parskel.drivers.linear.solved import Solved, SteadyResult
from parskel.drivers.time.forecast import Forecast
from parskel.drivers.time.frames import FrameTimes
from parskel.drivers.time.history import History
from parskel.drivers.time.stepping import Integrator
from parskel.io.earlier_run import CHECKPOINT
from parskel.io.history import Row, history_row
from parskel.io.results import Output
from parskel.methods.method import Method
from parskel.physics.coupled import Coupled, discretize_fields
from parskel.physics.scalar.equation import ScalarEquation
from parskel.physics.scalar.problem import Problem
from parskel.physics.scalar.terms.sheets import sheets_of
from parskel.physics.scalar.terms.wells import wells_of
from parskel.post.probes import locate_probes, named_points
from parskel.post.thin_parts import WellValues, measure_wells
from parskel.problem.conditions import Condition
from parskel.problem.formulas.instants import Instant
from parskel.problem.time import Time
from parskel.problem.values import Scalar
from parskel.solvers.settings import Solver
from parskel.system.fields import Fields
from parskel.system.initial import Projection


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
        fields: In a run with several fields, the `Step` of each by its name. The three values above are then empty.
        wells: The `rate` and the `level` of each well, or likewise none.
    """

    number: int
    time: float
    size: float
    probes: dict[str, float]
    outflow: dict[str, float]
    stored: float
    fields: dict[str, "Step"] = field(default_factory=dict, repr=False)
    wells: dict[str, WellValues] = field(default_factory=dict, repr=False)


class Transient:
    """A transient run. A loop over it takes the steps, and may look at the solution, change the data, or stop.

    A later loop goes on where the last one stopped. The constructor, the loop and all methods are collective. Use the
    run in a `with` block, or call `close`, to free its matrices at a time of your choosing.

    Args:
        mesh: A mesh, or a file or generator for `load_mesh`.
        problem: The equation, its boundary conditions and its initial state, or several that are `Coupled`.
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
        mesh: The mesh, cut along the problem's sheets.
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
        problem: Problem | Coupled,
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
        self.mesh = mesh_for(mesh, problem, log)
        self.problem = problem
        self.notices = frame_times.notices
        self.summary: dict[str, Any] | None = None
        self._output = output
        self._log = log
        self._probes = locate_probes(self.mesh, named_points(output.probes))
        self._forecast = Forecast(time)
        self._resumed_from: float | None = None
        self._checkpoint_step = 0
        self._solutions: dict[str, Solution] | None = None  # of the last step, or from the checkpoint
        self._recording: Recording | None = None
        methods = checked_methods(self.mesh, problem, method, solver)
        with computing(self.mesh, log) as self._progress:
            with self._progress.phase("assemble"):
                equations = discretize_fields(self.mesh, problem, methods, instant=Instant(time.start, time.start))
            methods = {name: each.cells.method for name, each in equations.items()}
            saved = read_restart(Path(folder), self.mesh, methods, time) if restart and folder is not None else None
            if folder is not None:
                output.check(self.mesh)
                self._recording = Recording(Path(folder), self.mesh, output, frame_times)
            if saved:
                initial = resumed_states(equations, saved, solver)
                self._histories = {name: each.history_for(initial[name]) for name, each in saved.items()}
                self._compare_data(equations)
            else:
                initial = self._initial_states(equations, solver, time)
            with self._progress.phase("assemble"):
                equations = {name: each.with_ties(self._histories[name].ties) for name, each in equations.items()}
                states = {name: each.state for name, each in initial.items()}
                self._integrator = Integrator(equations, time, solver, self._histories, states, frame_times.stops)
            with self._progress.phase("output"):
                fields = {name: each.fields for name, each in initial.items()}
                if saved:
                    self._resume(saved, fields)
                elif self._recording:
                    self._begin(self._recording, fields)
        self.notices += [notice for each in self._histories.values() for notice in each.initial_notices]

    def __repr__(self) -> str:
        position = f"t = {self.time:g} of {self._integrator.settings.end:g}, after {self._clock.steps:,} steps"
        return f"<Transient on {self.mesh.name}: {position}>"

    def __enter__(self) -> "Transient":
        return self

    def __exit__(self, failure: type[BaseException] | None, *_: object) -> None:
        if failure is None:
            self.close()
        else:  # A checkpoint needs all ranks, and the failure may be this rank's alone.
            self._integrator.close()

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
        return self._clock.time

    def finish(self) -> Any:
        """Take the steps that are left, and write the results if the run has a folder.

        Returns:
            The `Solution` at the end, or the `CoupledSolution` of several fields.
        """
        with self._noting_signals():
            for _ in self:
                pass
            solution = self.solution()
            if recording := self._recording:
                files = recording.final_files()
                self.summary = write_folder(solution, recording.folder, self._output, files, recording.files)
        return solution

    def solution(self) -> Any:
        """Reconstruct the solution at the present time. That costs about as much as one step.

        Returns:
            The `Solution`, whose `time` reports on the run so far. Its `solver` is that of the hardest stage. Several
            fields give a `CoupledSolution`.

        Raises:
            InputError: No step has been taken.
        """
        if self._solutions is None:
            self._solutions = self._measured(in_full=True)
        timings = self.mesh.timings | self._progress.timings
        timings["total"] = sum(self.mesh.timings.values()) + perf_counter() - self._started
        start = self._integrator.settings.start
        parts = {
            name: replace(each, time=self._histories[name].report(start, self._resumed_from))
            for name, each in self._solutions.items()
        }
        return joined(parts, timings)

    def change(
        self,
        problem: Problem | Coupled | None = None,
        *,
        field: str | None = None,
        source: Scalar | None = None,
        boundary: Mapping[Any, Condition | Sequence[Condition]] | None = None,
    ) -> None:
        """Use other data from the present time on. The matrices are kept if the new data leave them as they are.

        Call it also when a Python function among the data will return other values than it did for the same arguments.

        Args:
            problem: A problem in place of the present one. Its initial state is not used, nor are its methods.
            field: Among several fields, the one that the next two arguments are for.
            source: Replaces the problem's source, outside the regions that have their own.
            boundary: Replaces these entries of the problem's boundary conditions.

        Raises:
            InputError: The data are faulty.
        """
        problem = self.problem if problem is None else problem
        parts = dict(problem.fields) if isinstance(problem, Coupled) else {"": checked_problem(problem)}
        if set(parts) != set(self._histories):
            raise InputError("the new problem must have the same fields as the one that the run has begun with")
        if field is not None or source is not None or boundary is not None:
            if (name := field or "") not in parts:
                raise (
                    unknown_name("field", name, filter(None, parts))
                    if name
                    else InputError(f"say which field to change, as in field='{next(iter(parts))}'")
                )
            parts[name] = with_changes(parts[name], source, boundary)
        problem = Coupled(fields=parts, parameters=problem.parameters) if isinstance(problem, Coupled) else parts[""]
        earlier = {name: self._equation(name) for name in self._histories}
        methods = {name: each.cells.method for name, each in earlier.items()}
        with computing(self.mesh, None), self._progress.phase("assemble"):
            advice = "Begin another run for them"
            require_same_cuts(self.mesh, problem, advice)
            equations = discretize_fields(self.mesh, problem, methods, earlier, Instant(self.time, self.time))
            moved = any(_sheet_faces(equations[name]) != _sheet_faces(each) for name, each in earlier.items())
            if self.mesh.comm.allreduce(moved, op=max):
                raise InputError(f"the sheets do not lie where they did. {advice}")
            self._integrator.use({name: equations[name].with_ties(each.cells.ties) for name, each in earlier.items()})
        self.problem = problem

    def close(self) -> None:
        """Free the matrices and the preconditioners, and write a checkpoint if the run has a folder.

        A later step would build them again.
        """
        try:
            self._write_checkpoint()
        finally:
            self._integrator.close()

    @property
    def _clock(self) -> History:
        return next(iter(self._histories.values()))

    def _equation(self, name: str) -> ScalarEquation:
        return cast(ScalarEquation, self._integrator.courses[name].stages.equation)

    def _initial_states(
        self, equations: Mapping[str, ScalarEquation], solver: Solver, time: Time
    ) -> dict[str, Projection]:
        """Also begin the histories."""
        if "" in equations:
            found = {"": initial_state(equations[""], solver, self._progress)}
        else:
            found = initial_states(equations, solver, self._progress)
        self._histories = {}
        for name, (initial, notices) in found.items():
            history = History.begin(self.mesh.comm, initial.state.stepped, time)
            self._histories[name] = replace(history, initial_notices=[of_field(name, each) for each in notices])
        return {name: initial for name, (initial, _) in found.items()}

    def _begin(self, recording: Recording, fields: Mapping[str, Fields]) -> None:
        """Record the initial state. Only a step can give outflows and wells, so their columns stay empty."""
        probes = {name: self._probes.evaluate(each) for name, each in fields.items()}
        named = {name: dict.fromkeys(each.stages.boundaries, 0.0) for name, each in self._integrator.courses.items()}
        terms = {name: wells_of(self._equation(name)) for name in fields}
        wells = {name: dict.fromkeys(each.names, WellValues(0, 0)) for name, each in terms.items() if each}
        self.notices += recording.begin(self._row(probes, {}), self._row(probes, wells, named), fields)

    def _compare_data(self, equations: Mapping[str, ScalarEquation]) -> None:
        """Let the run start afresh from a checkpoint, unless that is known to have the same data."""
        data = {name: fingerprint(each.mesh, each.problem) for name, each in equations.items()}
        differs = any(data[name] != history.data for name, history in self._histories.items())
        if differs or None in data.values():
            self._clock.rate = None
        if differs:
            self.notices.append(
                f"the problem's data are not those of the checkpoint. They hold from t = {self.time:.7g} on"
            )

    def _resume(self, saved: Mapping[str, Restart], fields: Mapping[str, Fields]) -> None:
        """Put the files into the state of a checkpoint, whose `fields` are on this run's cells."""
        assert self._recording is not None
        self._resumed_from = self.time
        self._checkpoint_step = self._clock.steps
        probes = {name: self._probes.evaluate(each) for name, each in fields.items()}
        wells = {name: each.solution.wells for name, each in saved.items()}
        self.notices += self._recording.resume(self._row(probes, wells), fields)
        if self._integrator.is_finished:
            self.notices.append(f"the checkpoint is at the end, t = {self.time:.7g}, so no step was left to take")
        self._solutions = {
            name: replace(
                each.solution, notices=tuple(dict.fromkeys([*self.mesh.notices, *self.notices, *each.solution.notices]))
            )
            for name, each in saved.items()
        }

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
        self._solutions = None
        when = self._clock.steps, taken.end, taken.size
        with self._progress.phase("recover"):
            steps = {}
            for name, each in self._histories.items():
                last = self._last_stage(name)
                steps[name] = Step(
                    *when, self._probe_values(last), dict(each.flows.outflow), each.stored, {}, _wells(last)
                )
        display.update(self._forecast.describe(self._clock.steps, taken))
        return steps.get("") or Step(*when, {}, {}, math.nan, steps)

    def _record(self, recording: Recording, step: Step) -> None:
        """Write what is due after a step, and stop if any rank has got a signal."""
        with self._progress.phase("output"):
            parts = (step.fields or {"": step}).items()
            recording.add_row(
                self._row({name: each.probes for name, each in parts}, {name: each.wells for name, each in parts})
            )
        if recording.is_frame_due(step.time):
            fields = {name: self._recover(name).fields for name in self._histories}
            with self._progress.phase("output"):
                recording.add_frame(step.time, fields)
        signal = self.mesh.comm.allreduce(signals.take_noted(), op=max) if not self._integrator.is_finished else ""
        if signal or self._integrator.is_finished or recording.is_checkpoint_due():
            self._write_checkpoint()
        if signal:
            signals.take_noted()  # It may have reached this rank later than the others.
            raise StoppedError(f"stopped by {signal}. {self._describe_checkpoint()}")

    def _row(
        self, probes: Mapping[str, Row], wells: Mapping[str, Mapping[str, WellValues]], outflows: Mapping[str, Row] = {}
    ) -> Row:
        """Return the present row of the history, given values for each field. It has its own `outflows` by default."""
        values = {
            name: (probes[name], outflows.get(name, each.flows.outflow), each.stored, _columns(wells.get(name, {})))
            for name, each in self._histories.items()
        }
        return history_row(self.time, self._clock.steps, values)

    def _write_checkpoint(self) -> None:
        """Write a checkpoint, unless the run has no folder or the last step has one."""
        if self._recording is None or self._clock.steps == self._checkpoint_step:
            return
        # A scheduler may allow only seconds, so the errors and the look at the data are left for the end.
        solutions = self.solution()._parts if self._integrator.is_finished else self._measured(in_full=False)
        with self._progress.phase("output"):
            stored = {}
            for name, solution in solutions.items():
                history, equation = self._histories[name], self._equation(name)
                lasting = (
                    each for each in solution.notices if each in history.initial_notices or each not in self.notices
                )
                history = replace(history, data=fingerprint(equation.mesh, equation.problem))
                state = history.to_checkpoint(len(self.mesh.local.cells))
                stored[name] = stored_form(replace(solution, notices=tuple(lasting)), state)
            self._recording.write_checkpoint(self.time, solution.mesh, stored)
        self._checkpoint_step = self._clock.steps

    def _describe_checkpoint(self) -> str:
        assert self._recording is not None
        path = self._recording.folder / CHECKPOINT
        return f"{path} holds t = {self.time:.7g}, from which the run can go on with --restart"

    def _recover(self, name: str) -> SteadyResult:
        with naming_field(name):
            return self._last_stage(name).recover(self._progress)

    def _measured(self, in_full: bool) -> dict[str, Solution]:
        """Return the last step's solutions. Unless wanted `in_full`, they have no errors and no notices on data."""
        solutions = {}
        for name, course in self._integrator.courses.items():
            result = self._recover(name)
            with computing(self.mesh, None), naming_field(name):
                solution = stepped_solution(
                    course, result, self._integrator.settings, self.notices, self._progress, in_full
                )
            solutions[name] = replace(
                with_field_named(solution, name, self.notices),
                time=course.history.report(self._integrator.settings.start, self._resumed_from),
                origin=self._recording.folder.absolute() if self._recording else None,
            )
        return solutions

    def _last_stage(self, name: str) -> Solved:
        if (last := self._integrator.courses[name].last) is None:
            raise InputError("there is no solution before the first step. Loop over the run, or call finish()")
        return last

    def _probe_values(self, solved: Solved) -> dict[str, float]:
        """Evaluate the probes, and reconstruct no other cells than theirs."""
        if not self._probes.names:
            return {}
        cells, positions = np.unique(self._probes.cell, return_inverse=True)
        faces = self.mesh.local.cells.values[self._probes.on_sides[1]]
        sheets = sheets_of(solved.equation)
        reads_sheets = sheets is not None and self.mesh.comm.allreduce(np.isin(faces, sheets.faces).any(), op=max)
        return replace(self._probes, cell=positions).evaluate(solved.recover_some(cells, reads_sheets))


def _wells(solved: Solved) -> dict[str, WellValues]:
    """Collective."""
    if (wells := wells_of(solved.equation)) is None:
        return {}
    return measure_wells(wells.at_iterate(solved.equation.in_context(iterate=solved.state)))


def _columns(wells: Mapping[str, WellValues]) -> Row:
    return {f"wells.{name}.{key}": value for name, well in wells.items() for key, value in vars(well).items()}


def _sheet_faces(equation: ScalarEquation) -> list[int]:
    return equation.nodes.storing.tolist() if equation.nodes else []

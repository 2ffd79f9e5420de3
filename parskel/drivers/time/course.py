"""One field's part in the time steps: its stages, its error, and its history."""

from collections.abc import Sequence
from copy import copy
from dataclasses import dataclass, field, replace

import numpy as np

from parskel.base.progress import Progress
from parskel.diagnostics.chatter import ChatterWatch
from parskel.diagnostics.nonlinear import nonlinear_notices
from parskel.drivers.linear.solved import Solved
from parskel.drivers.linear.system import LinearSystem
from parskel.drivers.ties import TieWatch
from parskel.drivers.time.history import Flows, History
from parskel.drivers.time.stages import Stage, StageSolver
from parskel.drivers.time.step_error import largest_error
from parskel.problem.formulas.instants import Instant
from parskel.problem.links import Inputs
from parskel.problem.time import Time
from parskel.solvers.settings import Solver
from parskel.system.bounds import data_range
from parskel.system.context import Bounds, TimeStep, global_range
from parskel.system.equation import Equation
from parskel.system.state import FaceValues, State
from partition import global_max, global_sum

_LEAST_RANGE = 1e-6  # of the size of u: a smaller range is taken for noise


@dataclass
class Attempt:
    """A field's stages in a step that has not been judged yet."""

    guess: State
    rates: list[np.ndarray] = field(default_factory=list)  # as the tableau counts them
    flows: list[Flows] = field(default_factory=list)  # beside them
    last: Stage = field(init=False)

    def add(self, stage: Stage) -> None:
        self.last, self.guess = stage, stage.solved.state
        self.rates.append(stage.rate)
        self.flows.append(stage.flows)

    def combination(self, weights: Sequence[float]) -> np.ndarray:
        return np.asarray(sum(weight * rate for weight, rate in zip(weights, self.rates, strict=True)))


class Course:
    """It adds to a `history`, from a `guess` of the state. Every method is collective."""

    def __init__(self, equation: Equation, settings: Time, solver: Solver, history: History, guess: State) -> None:
        self.comm = equation.mesh.comm
        self.history = history
        self.guess = guess
        self.stages = StageSolver(equation, settings, solver, history)
        self.chatter = ChatterWatch()
        self.tie_watch = TieWatch()
        self.last: Solved | None = None  # the last stage of the last step

    def use(self, equation: Equation) -> None:
        """Go on with these data."""
        self.stages.use(equation)
        if equation.nodes is not self.guess.faces.space.nodes:
            space = equation.face_space()
            self.guess = replace(
                self.guess, faces=FaceValues(space, self.guess.faces.on(space), self.guess.faces.offsets)
            )
        varying = [term for term in equation.stated if any(each.uses_time or each.readings for each in term.in_matrix)]
        in_time = any(each.uses_time for each in equation.coefficients)
        flags = [any(term.stores for term in varying), bool(varying), in_time]
        self._storage_varies, self._matrix_varies, in_time = global_max(self.comm, np.array(flags, int)).tolist()
        self._asks_terms = True  # for their notices
        # A field that stores nothing and whose data never change, such as a steady flow, is solved only once.
        self.may_rest = not (in_time or equation.stated.stores or equation.stated.links)
        self.at_rest: Stage | None = None  # its only stage, if it `may_rest`

    def begin(self) -> Attempt:
        history = self.history
        return Attempt(self.guess) if history.rate is None else Attempt(self.guess, [history.rate], [history.flows])

    def relative(self, error: np.ndarray, stage: Stage) -> float:
        """Return the size of an error of u, over the range of u.

        Rejected steps widen the range too. They show how far u will go, when it starts from a constant.
        """
        history = self.history
        found = global_range(self.comm, stage.values[0], stage.solved.state.faces.coefficients[:, 0])
        lowest, highest = history.lowest, history.highest = found.joined(Bounds(history.lowest, history.highest))
        scale = max(highest - lowest, _LEAST_RANGE * max(-lowest, highest))
        return largest_error(error / scale, stage, history.values) if scale else 0.0

    def accept(self, attempt: Attempt, weights: Sequence[float], keeps_rate: bool) -> None:
        """Add a step, whose quadrature in time has these `weights`."""
        history = self.history
        before = copy(history)
        last = attempt.last
        self.last, self.guess = last.solved, last.solved.state
        history.values = last.values
        history.rate = last.rate if keeps_rate else None
        history.flows = last.flows
        history.totals = history.totals.plus(weights, attempt.flows)

        equation = last.solved.equation
        if self._asks_terms:
            history.step_notices = history.step_notices | equation.term_notices()
            self._asks_terms = self._matrix_varies
        if equation.stated.has_transport or equation.stated.fronts:
            history.allowed = history.allowed.joined(data_range(equation))
        if equation.stated.is_nonlinear:
            history.enthalpy += global_sum(self.comm, last.gained)
            history.step_notices = history.step_notices | nonlinear_notices(equation, self.guess)
        self.update_store(equation)
        storing = history.totals.storing - before.totals.storing
        history.gained += storing if self._storage_varies else history.stored - before.stored

    def update_store(self, equation: Equation) -> None:
        history = self.history
        in_cells = self.stages.stored(equation, history.values)
        stored, gross = global_sum(self.comm, np.array([in_cells.sum(), np.abs(in_cells).sum()])).tolist()
        history.stored = stored + history.enthalpy
        history.largest_store = max(history.largest_store, gross + abs(history.enthalpy))


@dataclass
class OpenStage:
    """It is `Solving` a field in the stage that ends at an `instant`, as often as the coupling asks."""

    course: Course
    instant: Instant
    step: TimeStep
    guess: State
    progress: Progress

    @property
    def system(self) -> LinearSystem:
        return self.course.stages.system

    def equation_for(self, inputs: Inputs) -> Equation:
        return self.course.stages.equation_for(self.instant, self.step, inputs)[0]

    def solve(self, inputs: Inputs) -> Solved:
        if self.course.at_rest:
            return self.course.at_rest.solved
        self._solved = self.course.stages.solve(self.instant, self.step, self.guess, self.progress, inputs)
        self.guess = self._solved.state
        return self._solved

    def complete(self) -> Stage:
        """Make the last solution that of the stage."""
        course = self.course
        stage = course.at_rest or course.stages.stage(self._solved, self.step)
        if course.may_rest and not course.at_rest:
            stage = course.at_rest = replace(stage, rate=0 * stage.rate)
        return stage

"""Newton's method for coefficients that depend on u, damped by a line search on the residual."""

from contextlib import suppress
from dataclasses import replace
from typing import TextIO

import numpy as np

from parskel.base.errors import ConvergenceError, InputError
from parskel.base.progress import Progress
from parskel.drivers.linear.solved import Solved
from parskel.drivers.linear.system import LinearSystem
from parskel.drivers.newton.limits import limited_step, require_same_branch
from parskel.drivers.newton.stability import growth, is_unstable
from parskel.drivers.newton.step import SMALL_CHANGE, NewtonStep
from parskel.drivers.newton.tangent import Tangent, linearize
from parskel.solvers.choice import FaceSolver
from parskel.solvers.settings import Solver
from parskel.system.equation import Equation
from parskel.system.state import State
from partition import global_max

_DESCENT = 1e-4  # the share of the predicted fall of the residual that a step must achieve
_CONTRACTION = 0.25  # of the last full step
_FADED = 0.6  # of the thresholds of a front
_MOST_HALVINGS = 14
_CRAWL = 0.01  # the share of a step that makes no headway
_MOST_CRAWLS = 5
_MOST_HOLDS = 15  # iterations in which latent heat may cut a step short, whatever that does to the residual
_SHOWN_RESIDUALS = 12


class _FrontError(ConvergenceError):
    """An iterate has a front."""


class Newton:
    """Solves nonlinear problems, and keeps its preconditioner from one to the next. Every method is collective."""

    def __init__(
        self, settings: Solver, rtol: float = 1.0, most_iterations: int = 60, log: TextIO | None = None
    ) -> None:
        self.log = log
        self.settings = settings
        self.rtol = rtol
        self.most_iterations = most_iterations
        self.assemblies = 0
        self.residuals: list[float] = []  # of the last solve, at each iterate
        self.had_front = False  # whether the last stage of a time step needed Kirchhoff's transform
        self._iterations = 0  # of the last solve
        self._linear_iterations = 0
        self._obstacle = ""  # what has shortened the last step
        self._last: Tangent | None = None  # whose system has the preconditioner

    def solve(self, equation: Equation, guess: State, progress: Progress) -> Solved:
        """Iterate until the error in u is below rtol times its range.

        A diffusion in u gets Kirchhoff's transform if an iterate has a front, or if the iteration fails without.
        Stages keep it while the front fades, since each change between the two forms is an error of the time step.
        """
        self.residuals = []
        self._iterations = self._linear_iterations = 0
        if (fronts := equation.stated.fronts) is None:
            return self._iterate(equation, guess, progress)
        self.had_front = self.had_front and fronts.has_front(equation, guess, _FADED)
        if not self.had_front:
            with suppress(ConvergenceError):
                return self._iterate(equation, guess, progress)
        first = replace(guess, faces=guess.faces.with_data(equation.face_space(), equation.prescribed))
        solved = self._iterate(equation.in_context(span=fronts.data_span(equation, guess)), first, progress)
        if equation.context.step is None:  # The way there may have had fronts that the solution has not.
            with suppress(ConvergenceError):
                return self._iterate(equation, solved.state, progress)
        self.had_front = equation.context.step is not None
        return solved

    def _iterate(self, equation: Equation, guess: State, progress: Progress) -> Solved:
        tangent = self._linearize(equation, guess, progress)
        self.residuals.append(tangent.residual)
        crawling = 0  # the number of very short steps in a row
        last_change = 0.0  # of the last full step, if the last step was one
        is_transformed = equation.context.span is not None
        first_size = float(global_max(equation.mesh.comm, np.abs(guess.tested[0]).max(initial=0)))
        for iteration in range(1, self.most_iterations * (1 + is_transformed) + 1):
            with progress.phase("solve"):
                try:
                    step = NewtonStep(tangent, self._solver_for(tangent, progress), self.rtol, first_size)
                    solved = step.solve(last_change)
                except (ConvergenceError, InputError) as error:
                    if isinstance(error, InputError) and iteration == 1:
                        raise
                    raise self._failure(tangent, f"in the linear solve of iteration {iteration}, {error}") from None
            self._iterations += 1
            self._linear_iterations += step.linear.solver.report.iterations
            if solved is not None:
                self._show(step.change, 1.0)
                return self._result(tangent, solved)
            may_limit = is_transformed or (equation.context.step is not None and iteration <= _MOST_HOLDS)
            limited = limited_step(tangent.equation, step.state) if may_limit else None
            # Steps that shrink fast converge, even where the rounding in stiff rows keeps the residual from falling.
            is_converging = step.change <= max(SMALL_CHANGE, _CONTRACTION * last_change)
            needs_descent = not (is_converging or limited or is_transformed) and step.can_descend()
            try:
                tangent, share = self._search_line(equation, tangent, limited or step.state, needs_descent, progress)
            except _FrontError:  # A loose solve can feign a front, and the choice must not depend on the solver.
                with progress.phase("solve"):
                    step.tighten()
                limited = limited and limited_step(tangent.equation, step.state)
                tangent, share = self._search_line(equation, tangent, limited or step.state, needs_descent, progress)
            last_change = min(step.change, 1) if share == 1 and (not limited or step.change < SMALL_CHANGE) else 0.0
            self._show(step.change, share)
            self.residuals.append(tangent.residual)
            crawling = crawling + 1 if share < _CRAWL else 0
            if crawling == _MOST_CRAWLS:
                raise self._failure(tangent, self._obstacle)
        raise self._failure(tangent, f"u still changes by {step.change:.1e} of its range")

    @property
    def system(self) -> LinearSystem:
        """That of the last linear solve."""
        assert self._last is not None
        return self._last.system

    def is_unstable(self) -> bool:
        """Tell whether a small disturbance of the last solution would grow."""
        assert self._last is not None
        with suppress(ConvergenceError):
            return is_unstable(self._last)
        return False

    def close(self) -> None:
        """Free the matrix and the preconditioner."""
        if self._last is not None:
            self._last.system.close()
            self._last = None

    def _show(self, change: float, share: float) -> None:
        if self.log is not None:
            line = f"  newton: iteration {self._iterations}, residual {self.residuals[-1]:.1e}, change {change:.1e}"
            print(line + ("" if share == 1 else f", damped to {share:.2g}"), file=self.log, flush=True)

    def _linearize(self, equation: Equation, about: State, progress: Progress) -> Tangent:
        fronts = equation.stated.fronts
        with progress.phase("assemble"):
            if fronts and equation.context.span is None and fronts.has_front(equation, about):
                raise _FrontError("the diffusion needs Kirchhoff's transform")
        tangent = linearize(equation, about, self.settings, progress)
        self.assemblies += 1
        return tangent

    def _move(self, equation: Equation, tangent: Tangent, to: State, progress: Progress) -> Tangent:
        """Return the problem about another iterate. Raise if the step crosses a pole or makes a coefficient invalid."""
        require_same_branch(tangent.equation, to)
        if (fronts := equation.stated.fronts) and (span := tangent.equation.context.span) and not all(span.is_bound):
            equation = equation.in_context(span=fronts.data_span(tangent.equation, to))
        return self._linearize(equation, to, progress)

    def _solver_for(self, tangent: Tangent, progress: Progress) -> FaceSolver:
        tangent.system.take_over(self._last.system.solver if self._last else None)
        self._last = tangent
        return tangent.system.begin(progress)

    def _search_line(
        self, equation: Equation, tangent: Tangent, end: State, needs_descent: bool, progress: Progress
    ) -> tuple[Tangent, float]:
        """Return the problem about the longest share of a step that is admissible and lowers the residual."""
        share = 1.0
        for _ in range(_MOST_HALVINGS):
            try:
                trial = self._move(equation, tangent, tangent.about.towards(end, share), progress)
            except InputError as error:
                self._obstacle = str(error)
                share /= 2
                continue
            if trial.residual <= (1 - _DESCENT * share) * tangent.residual or not needs_descent:
                return trial, share
            self._obstacle = "its steps do not lower the residual"
            # This is the least of the parabola through what is known of the residual's square, within bounds.
            rise = np.square(np.divide(trial.residual, tangent.residual))
            share *= float(np.clip(np.nan_to_num(share / (rise - 1 + 2 * share)), 0.1, 0.5))
        raise self._failure(tangent, self._obstacle)

    def _result(self, tangent: Tangent, solved: Solved) -> Solved:
        """Take the coefficients at the solution itself, so that the reported balance is that of the true equations."""
        if tangent.equation.context.span and (fronts := tangent.equation.stated.fronts):
            if limited := limited_step(tangent.equation, solved.state):
                # Where K is next to nothing, even the last step is long.
                solved = replace(solved, state=replace(solved.state, faces=limited.faces))
            if fault := fronts.lack_of_conduction(tangent.equation, solved.state):
                raise self._failure(tangent, fault)
        equation = tangent.equation.linearized(solved.state)
        outcome = replace(solved.outcome, report=replace(solved.outcome.report, iterations=self._linear_iterations))
        return replace(solved, equation=equation, outcome=outcome, newton_iterations=self._iterations)

    def _failure(self, tangent: Tangent, cause: str) -> ConvergenceError:
        if tangent.equation.context.span and (fronts := tangent.equation.stated.fronts):
            cause = fronts.lack_of_conduction(tangent.equation, tangent.about) or cause
        shown = [f"{residual:.2e}" for residual in self.residuals]
        if len(shown) > _SHOWN_RESIDUALS:
            shown[3 : 3 - _SHOWN_RESIDUALS] = ["..."]
        runaway = ", since what comes in grows with u, and may make it unstable" * bool(growth(tangent.equation))
        return ConvergenceError(
            f"Newton's method did not converge: {cause}. The residual went {', '.join(shown)}. The problem may have no "
            f"solution{runaway}; if it has one, give a better first guess as problem.initial, or approach it in [time]"
        )

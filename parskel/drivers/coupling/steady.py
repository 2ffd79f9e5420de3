"""Solve the steady state of several fields."""

from collections.abc import Mapping
from contextlib import ExitStack, closing, suppress
from dataclasses import replace
from typing import NamedTuple

from parskel.base.errors import ConvergenceError, InputError, listed, naming_field
from parskel.base.progress import Progress
from parskel.drivers.coupling.sweeps import AllInputs, Coupling, Group
from parskel.drivers.linear.solved import Solved, SteadyResult
from parskel.drivers.linear.system import LinearSolve, LinearSystem
from parskel.drivers.newton.iteration import Newton
from parskel.drivers.newton.steady import finished, first_level, solve_from_guess
from parskel.drivers.ties import with_needed_ties, with_possible_ties
from parskel.drivers.time.stage_systems import StageSystems
from parskel.post.nonlinear import NonlinearReport
from parskel.problem.links import Inputs
from parskel.solvers.settings import Solver
from parskel.system.assembly import assemble_load
from parskel.system.equation import Equation
from parskel.system.state import State

_MOST_SWEEPS = 100
_ADVICE = ". There may be no solution; if there is one, give a better first guess as initial, or approach it in [time]"
_TOLERANCE = 10  # times the linear solver's, whose errors the sweeps must see past


class SteadyField:
    """It is `Solving` one field again and again, each time from its last solution."""

    def __init__(self, equation: Equation, settings: Solver, guess: State | None, progress: Progress) -> None:
        self.equation = equation
        self.guess = guess
        self.progress = progress
        self.newton = Newton(settings)
        self.systems = StageSystems(equation.mesh.comm, settings, most=1)
        self.iterations = 0
        self.solved: Solved

    def equation_for(self, inputs: Inputs) -> Equation:
        return self.equation.given(inputs).settled() if inputs else self.equation

    def solve(self, inputs: Inputs) -> Solved:
        with self.progress.phase("assemble"):
            equation = self.equation_for(inputs)
        if equation.stated.is_nonlinear:
            solved = solve_from_guess(self.newton, equation, self.guess, self.progress)
        else:
            solved = self._solve_linear(equation)
        self.solved, self.guess = solved.with_mean_zero(), solved.state
        self.iterations += solved.outcome.report.iterations
        return solved

    @property
    def system(self) -> LinearSystem:
        return self.newton.system if self.equation.stated.is_nonlinear else self.systems.entries[-1].system

    def result(self) -> SteadyResult:
        self.systems.close()
        if self.equation.stated.is_nonlinear:
            return finished(self.newton, self.solved, self.progress)
        return self.solved.recover(self.progress)

    def close(self) -> None:
        self.newton.close()
        self.systems.close()

    def _solve_linear(self, equation: Equation) -> Solved:
        with self.progress.phase("assemble"):
            system = self.systems.system_for(equation, self.progress)[0]
            load = assemble_load(system.assembly, equation)
        with self.progress.phase("solve"):
            start = self.guess or equation.constant(equation.dirichlet_level().item())
            solve = LinearSolve(system, equation, load, system.begin(self.progress), start)
            rtol, iterate = solve.solver.rtol, solve.iterate
            iterate.add(iterate.correction(solve.solver, rtol, iterate.tolerated_error(rtol) if self.guess else 0.0))
            return solve.finish()


class Settled(NamedTuple):
    """A field's steady state, and the equation with the snapshots that it has been solved for."""

    equation: Equation
    result: SteadyResult


def first_inputs(coupling: Coupling, guesses: Mapping[str, State]) -> AllInputs:
    """Take each field that has no guess for the constant that Newton's method would start from. Collective."""
    missing = {name: coupling.equations[name] for name in coupling.bases if name not in guesses}
    states = dict(guesses)
    for name, equation in missing.items():
        states[name] = equation.constant(equation.dirichlet_level().item())
    inputs = coupling.first_inputs(states)
    cyclic = {name for group in coupling.groups if len(group) > 1 for name in group}
    for name in (name for name in missing if name in cyclic):
        with suppress(InputError):  # The first sweep will name any fault.
            states[name] = missing[name].constant(first_level(missing[name].given(inputs[name]).settled()))
            inputs = coupling.first_inputs(states)
    return inputs


def solve_group(
    coupling: Coupling,
    group: Group,
    settings: Solver,
    guesses: Mapping[str, State],
    inputs: AllInputs,
    progress: Progress,
) -> dict[str, Settled]:
    """Solve the fields of a group, and again with ties if flat simplices need them. Collective."""
    equations = {name: coupling.equations[name] for name in group}
    first = dict(inputs)
    try:
        found = _solve(coupling, equations, settings, guesses, inputs, progress)
        tied = {name: with_needed_ties(equations[name], each.result, progress) for name, each in found.items()}
        if not any(tied.values()):
            return found
    except ConvergenceError as error:
        tied = {name: with_possible_ties(each.given(first[name])) for name, each in equations.items()}
        if not any(tied.values()):
            raise ConvergenceError(f"{error}{_ADVICE * (len(group) > 1 and '[time]' not in str(error))}") from None
        inputs.update(first)
    for name, each in tied.items():
        equations[name] = equations[name].with_ties(each.cells.ties) if each else equations[name]
    return _solve(coupling, equations, settings, guesses, inputs, progress)


def _solve(
    coupling: Coupling,
    equations: Mapping[str, Equation],
    settings: Solver,
    guesses: Mapping[str, State],
    inputs: AllInputs,
    progress: Progress,
) -> dict[str, Settled]:
    group = tuple(equations)
    with ExitStack() as stack:
        stack.callback(coupling.close)
        fields = {
            name: stack.enter_context(closing(SteadyField(each, settings, guesses.get(name), progress)))
            for name, each in equations.items()
        }
        swept = coupling.solve(group, fields, inputs, _TOLERANCE * settings.rtol, _MOST_SWEEPS, disturbs=True)
        exchange = coupling.exchanges.get(group)
        is_unstable = exchange.is_unstable() if exchange else swept.may_repel
        found = {}
        for name, field in fields.items():
            with naming_field(name):
                result = field.result()
            report = replace(result.outcome.report, iterations=field.iterations + swept.iterations * (name == group[0]))
            result = replace(result, outcome=replace(result.outcome, report=report))
            if swept.changes:
                result = replace(result, nonlinear=NonlinearReport(len(swept.changes), swept.changes))
            if is_unstable and name == group[0]:
                notice = (
                    f"the steady state of the fields {listed(group)} {'is' if exchange else 'may be'} unstable, so "
                    "that no real system settles in it. Add [time] to see what happens"
                )
                result = replace(result, notices=[*result.notices, notice])
            found[name] = Settled(field.solved.equation, result)
        return found

"""Notice time steps that cannot get past a switch in u, such as an ideal thermostat's.

Such a switch holds u at its threshold, where neither of its two values solves the equation. Newton's method then fails
in every step but the shortest, and the run would crawl on for ever.
"""

from collections import deque

from parskel.base.errors import ConvergenceError
from parskel.problem.coefficient import Coefficient
from parskel.problem.formulas.expression import JUMPS, variables
from parskel.system.equation import Equation

_FAILURES = 30  # of Newton's method
_WITHIN_STEPS = 60
_MOST_STEPS_LEFT = 1000  # at the pace of those steps


class ChatterWatch:
    """Remembers the step and the time of the last failures."""

    def __init__(self) -> None:
        self.failures: deque[tuple[int, float]] = deque(maxlen=_FAILURES)

    def note_failure(self, steps: int, time: float, end: float, equation: Equation) -> None:
        """Give up if failures are frequent, the end is far off, and a switch can be the cause. Collective."""
        self.failures.append((steps, time))
        first_steps, first_time = self.failures[0]
        if len(self.failures) < _FAILURES or steps - first_steps > _WITHIN_STEPS:
            return
        if (end - time) * (steps - first_steps) <= _MOST_STEPS_LEFT * (time - first_time):
            return
        if key := equation.mesh.comm.allreduce(max(_switches(equation), default=""), op=max):
            raise ConvergenceError(
                f"the time steps did not converge: near t = {time:.7g} Newton's method fails in all but the shortest. "
                f"If {key} jumps at some value of u, it holds u there, and no solution exists. Spread the jump over a "
                "small range of u, with tanh or a table"
            )


def _switches(equation: Equation) -> list[str]:
    """Name the coefficients that may jump in u, and whose term does not smooth that by an integral."""
    given = [each for term in equation.terms if not term.is_integrated_over_u for each in term.coefficients]
    given += [coefficient for law, _ in equation.conditions.laws_in_u for coefficient in law.given]
    return [coefficient.stated.key for coefficient in given if _may_jump(coefficient)]


def _may_jump(coefficient: Coefficient) -> bool:
    steps = variables(coefficient.program.roots).items()
    return any("unknown" in kinds and step.operation in (*JUMPS, "call") for step, kinds in steps)

"""What a nonlinear solve reports, and the notices about the values of u that its coefficients have met."""

import operator
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from parskel.problem.coefficient import Coefficient
from parskel.problem.formulas.expression import UNKNOWN
from parskel.problem.formulas.instants import Instant
from parskel.system.discrete import DiscreteProblem
from parskel.system.state import State
from parskel.system.transient import TransientProblem

_BEYOND = 1e-3  # of a table's span


@dataclass(frozen=True)
class NonlinearReport:
    """What Newton's method did.

    Attributes:
        iterations: Those of a steady solve, or the most in one stage of a time step.
        residuals: The norm of the residual at each iterate of that solve, from the first guess on.
    """

    iterations: int
    residuals: tuple[float, ...]


def nonlinear_notices(
    discrete: DiscreteProblem | TransientProblem, u: State, instant: Instant | None
) -> dict[str, str]:
    """Return, by key, notices about tables used beyond their ends and about the laws' data. Collective."""
    notices = {}
    face_means = u.faces.means()
    for coefficient, values in _values_met(discrete, u, face_means):
        tables = [
            step for step in coefficient.program.steps if step.operation == "table" and step.operands == (UNKNOWN,)
        ]
        for first, last in (table.value.knots[[0, -1]] for table in tables if len(values)):
            reached = values[np.abs(values - (first + last) / 2).argmax()]
            if max(first - reached, reached - last) > _BEYOND * (last - first) > 0:
                notices[coefficient.key] = (
                    f"the table of {coefficient.key} goes from u = {first:.7g} to {last:.7g}, but u reaches "
                    f"{reached:.4g}. Beyond its ends a table keeps its last value"
                )
    notices = discrete.mesh.comm.allreduce(notices, op=operator.or_)
    return notices | discrete.conditions.law_notices(instant, face_means)


def _values_met(
    discrete: DiscreteProblem | TransientProblem, u: State, face_means: np.ndarray
) -> Iterator[tuple[Coefficient, np.ndarray]]:
    """Yield each coefficient that depends on u, with the means of u where it holds on this rank."""
    cells = discrete.cells
    for code, material in cells.materials.items():
        if material.in_u:
            members = np.flatnonzero(cells.codes == code)
            values = np.concatenate([u.tested[0, members], face_means[cells.mesh.cells.take(members).values]])
            yield from ((coefficient, values) for coefficient in material.in_u.coefficients)
    for well in cells.wells_in_u:
        yield well.rate, u.tested[0, well.cells]
    for law, rows in discrete.conditions.laws_in_u:
        yield from ((coefficient, face_means[discrete.conditions.constant.faces[rows]]) for coefficient in law.given)

"""Notices about the values of u that the coefficients have met."""

import operator
from collections.abc import Iterator

import numpy as np

from parskel.problem.coefficient import Coefficient
from parskel.problem.formulas.expression import UNKNOWN
from parskel.system.equation import Equation
from parskel.system.state import State

_BEYOND = 1e-3  # of a table's span


def nonlinear_notices(equation: Equation, u: State) -> dict[str, str]:
    """Return, by key, notices about tables used beyond their ends and about the laws' data. Collective."""
    notices = {}
    face_means = u.faces.means()
    for coefficient, values in _values_met(equation, u, face_means):
        tables = [
            step for step in coefficient.program.steps if step.operation == "table" and step.operands == (UNKNOWN,)
        ]
        for first, last in (table.value.knots[[0, -1]] for table in tables if len(values)):
            reached = values[np.abs(values - (first + last) / 2).argmax()]
            if max(first - reached, reached - last) > _BEYOND * (last - first) > 0:
                notices[coefficient.stated.key] = (
                    f"the table of {coefficient.stated.key} goes from u = {first:.7g} to {last:.7g}, but u reaches "
                    f"{reached:.4g}. Beyond its ends a table keeps its last value"
                )
    notices = equation.mesh.comm.allreduce(notices, op=operator.or_)
    return notices | equation.conditions.law_notices(equation.context.instant, face_means)


def _values_met(equation: Equation, u: State, face_means: np.ndarray) -> Iterator[tuple[Coefficient, np.ndarray]]:
    """Yield each coefficient that depends on u, with the means of u where it holds on this rank."""
    for term, members in equation.placed():
        if not term.is_affine:
            values = np.concatenate([u.tested[0, members], face_means[equation.mesh.local.cells.take(members).values]])
            yield from ((coefficient, values) for coefficient in term.coefficients)
    for law, rows in equation.conditions.laws_in_u:
        yield from ((coefficient, face_means[equation.boundary.faces[rows]]) for coefficient in law.given)

"""Find a pole of a coefficient between two values of u.

A rate such as Monod's u/(K + u) has a second branch beyond its pole, on which the equations can have a solution that
means nothing. Newton's method must not step onto that branch.
"""

from collections.abc import Callable

import numpy as np

from parskel.base.errors import InputError
from parskel.polynomials.quadrature import CellRule, FaceRule
from parskel.problem.coefficient import Coefficient
from parskel.problem.formulas.expression import Node, node, variables

Evaluate = Callable[[Coefficient, np.ndarray], np.ndarray]  # the values (components, ...) at the values of u (...)

_BISECTIONS = 45
_BLOW_UP = 1e4  # times the coefficient's size at both ends of the step


def may_have_poles(coefficient: Coefficient) -> bool:
    return any(_suspects(coefficient))


def require_no_pole(
    coefficient: Coefficient, rule: CellRule | FaceRule | None, old: np.ndarray, new: np.ndarray
) -> None:
    """Refuse a step from the `old` values of u to the `new` ones, on which the coefficient becomes infinite.

    The values are at the points of a `rule`, unless the coefficient depends on nothing but u.
    """

    def evaluate(given: Coefficient, u: np.ndarray) -> np.ndarray:
        return given.of(u)[None] if rule is None else given.unchecked(rule, True, u)

    divisors, opaque = _suspects(coefficient)
    for part in divisors + opaque:
        watched = Coefficient(coefficient.key, [part], coefficient.dimension)
        test = _changes_sign if part in divisors else _defies_slopes
        if not (is_suspect := test(watched, evaluate, old, new)).any():
            continue
        start = old
        stop = new
        for _ in range(_BISECTIONS):
            middle = (start + stop) / 2
            is_before = test(watched, evaluate, start, middle)
            start = np.where(is_before, start, middle)
            stop = np.where(is_before, middle, stop)
        at_old, at_new, *nearby = (np.abs(evaluate(coefficient, u)).max(axis=0) for u in (old, new, start, stop))
        is_pole = is_suspect & (np.fmax(*nearby) > _BLOW_UP * np.fmax(at_old, at_new))
        if is_pole.any():
            raise InputError(f"{coefficient.key} has a pole at u = {stop[is_pole][0]:.7g}")


def _changes_sign(divisor: Coefficient, evaluate: Evaluate, start: np.ndarray, stop: np.ndarray) -> np.ndarray:
    return np.sign(evaluate(divisor, start)[0]) != np.sign(evaluate(divisor, stop)[0])


def _defies_slopes(function: Coefficient, evaluate: Evaluate, start: np.ndarray, stop: np.ndarray) -> np.ndarray:
    """Mark where a function has risen although it falls at both ends, or the other way round."""
    rise = (evaluate(function, stop)[0] - evaluate(function, start)[0]) * (stop - start)
    return (rise * evaluate(function.slope, start)[0] < 0) & (rise * evaluate(function.slope, stop)[0] < 0)


def _suspects(coefficient: Coefficient) -> tuple[list[Node], list[Node]]:
    """Return the factors in u that the coefficient is divided by, and its components if it calls a function."""
    in_u = [step for step, kinds in variables(coefficient.program.roots).items() if "unknown" in kinds]
    divisors = []
    for step in in_u:
        if step.operation == "/":
            divisors += _factors(step.operands[1])
        elif step.operation == "**" and step.operands[1].operation == "number" and step.operands[1].value < 0:
            divisors += _factors(step.operands[0])
        elif step.operation == "tan":
            divisors.append(node("cos", *step.operands))
    divisors = [each for each in dict.fromkeys(divisors) if "unknown" in variables([each])[each]]
    is_opaque = any(step.operation == "call" for step in in_u)
    return divisors, [root for root in dict.fromkeys(coefficient.program.roots) if is_opaque and root in in_u]


def _factors(product: Node) -> list[Node]:
    """Split a product, since a square or an absolute value hides a change of sign."""
    if product.operation not in ("*", "abs"):
        return [product]
    return [factor for operand in dict.fromkeys(product.operands) for factor in _factors(operand)]

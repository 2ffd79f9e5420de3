"""Interval arithmetic: bounds of a formula over boxes. Rounding is not directed."""

from collections.abc import Callable
from functools import reduce
from typing import Any, NamedTuple

import numpy as np

from parskel.problem.formulas.expression import OPERATIONS, Node, ordered


class Interval(NamedTuple):
    """Lower and upper bounds: numbers, or arrays with one entry for each box."""

    low: Any
    high: Any


class _Partial(Interval):
    """The bounds of a function that may be `undefined` in some of the boxes. It is then unequal to everything."""

    undefined: Any


_EVERYTHING = Interval(-np.inf, np.inf)
_INCREASING = {"sinh", "tanh", "asinh", "atan", "exp", "cbrt", "floor", "ceil", "round", "sign", "min", "max", "+"}
_MONOTONE_ON = {
    "sqrt": Interval(0, np.inf),
    "log": Interval(0, np.inf),
    "log10": Interval(0, np.inf),
    "acosh": Interval(1, np.inf),
    "asin": Interval(-1, 1),
    "acos": Interval(-1, 1),
    "atanh": Interval(-1, 1),
}


def enclose(root: Node, box: Interval) -> Interval:
    """Bound an expression over boxes whose lowest and highest corners are `(d, boxes)`."""
    bounds: dict[Node, Interval] = {}
    with np.errstate(all="ignore"):
        for step in ordered([root]):
            if step.operation == "coordinate":
                bounds[step] = Interval(box.low[step.value], box.high[step.value])
            else:
                bounds[step] = operate(step, [bounds[operand] for operand in step.operands])
    return Interval(*(np.broadcast_to(end, box.low.shape[1:]) for end in bounds[root]))


def operate(step: Node, operands: list[Interval]) -> Interval:
    """Bound one node, given the bounds of its operands. A bound that is no number becomes infinite."""
    low, high = _bound(step, operands)
    undefined = reduce(
        np.logical_or, (getattr(each, "undefined", False) for each in operands), _leaves_domain(step, operands)
    )
    if not np.any(undefined):
        return Interval(np.fmax(low, -np.inf), np.fmin(high, np.inf))
    if step.operation in ("<", "<="):
        return Interval(np.where(undefined, 0.0, low), high)
    if step.operation == "!=":
        return Interval(low, np.where(undefined, 1.0, high))
    found = _Partial(np.fmax(low, -np.inf), np.fmin(high, np.inf))
    found.undefined = undefined
    return found


def _leaves_domain(step: Node, operands: list[Interval]) -> Any:
    name = step.operation
    if name in _MONOTONE_ON:
        return (operands[0].low < _MONOTONE_ON[name].low) | (operands[0].high > _MONOTONE_ON[name].high)
    if name == "**":
        base, exponent = operands
        return (base.low < 0) & ((exponent.low != exponent.high) | (exponent.low % 1 != 0))
    return name == "/" and _holds_zero(operands[1])


def _bound(step: Node, operands: list[Interval]) -> Interval:
    name = step.operation
    if name == "number":
        return Interval(step.value, step.value)
    if name == "*" and step.operands[0] is step.operands[1]:
        return Interval(*np.square(magnitude(operands[0])))
    if name == "table":
        return Interval(*step.value.extremes(*operands[0]))
    if name in ("abs", "cosh", "hypot"):
        return _increasing(name, [magnitude(operand) for operand in operands])
    if name in _INCREASING:
        return _increasing(name, operands)
    if name in _MONOTONE_ON:
        return _hull(*(OPERATIONS[name](np.clip(end, *_MONOTONE_ON[name])) for end in operands[0]))
    if name in ("<", "<="):
        a, b = operands
        return Interval(OPERATIONS[name](a.high, b.low), OPERATIONS[name](a.low, b.high))
    return _RULES[name](*operands) if name in _RULES else _EVERYTHING


def _increasing(name: str, operands: list[Interval]) -> Interval:
    return Interval(*(OPERATIONS[name](*ends) for ends in zip(*operands, strict=True)))


def _hull(*values: Any) -> Interval:
    return Interval(reduce(np.minimum, values), reduce(np.maximum, values))


def _select(test: Any, a: Interval, b: Interval) -> Interval:
    return Interval(np.where(test, a.low, b.low), np.where(test, a.high, b.high))


def _holds_zero(a: Interval) -> Any:
    return (a.low <= 0) & (a.high >= 0)


def magnitude(a: Interval) -> Interval:
    return Interval(np.maximum(np.maximum(a.low, -a.high), 0), np.maximum(-a.low, a.high))


def _product(a: Interval, b: Interval) -> Interval:
    return _hull(*(np.where((p == 0) | (q == 0), 0, p * q) for p in a for q in b))


def _quotient(a: Interval, b: Interval) -> Interval:
    return _select(_holds_zero(b), _EVERYTHING, _hull(*(np.divide(p, q) for p in a for q in b)))


def _power(a: Interval, b: Interval) -> Interval:
    powers = _hull(*(np.power(p, q) for p in magnitude(a) for q in b))
    return _select(a.low >= 0, powers, Interval(-powers.high, powers.high))


def _sine(a: Interval) -> Interval:
    def reaches(angle: float) -> Any:
        return np.floor((a.high - angle) / (2 * np.pi)) >= np.ceil((a.low - angle) / (2 * np.pi))

    ends = _hull(*np.sin(a))
    return Interval(np.where(reaches(-np.pi / 2), -1, ends.low), np.where(reaches(np.pi / 2), 1, ends.high))


def _cosine(a: Interval) -> Interval:
    return _sine(Interval(a.low + np.pi / 2, a.high + np.pi / 2))


def _angle(y: Interval, x: Interval) -> Interval:
    meets_cut = _holds_zero(y) & (x.low <= 0)
    return _select(meets_cut, Interval(-np.pi, np.pi), _hull(*(np.arctan2(p, q) for p in y for q in x)))


def _unequal(a: Interval, b: Interval) -> Interval:
    always = (a.high < b.low) | (b.high < a.low)
    sometimes = (a.low != b.high) | (a.high != b.low)
    return Interval(1.0 * always, 1.0 * sometimes)


def _where(test: Interval, a: Interval, b: Interval) -> Interval:
    return _select(test.low > 0, a, _select(test.high == 0, b, _hull(*a, *b)))


_RULES: dict[str, Callable[..., Interval]] = {
    "-": lambda a, b: Interval(a.low - b.high, a.high - b.low),
    "*": _product,
    "/": _quotient,
    "**": _power,
    "sin": _sine,
    "cos": _cosine,
    "tan": lambda a: _quotient(_sine(a), _cosine(a)),
    "atan2": _angle,
    "!=": _unequal,
    "where": _where,
}

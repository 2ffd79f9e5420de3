"""Expressions in t: their values at an instant, and their split into factors in t and shapes in space."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from parskel.problem.formulas.expression import JUMPS, ONE, ZERO, Node, Program, node, number, substitute, variables

ONLY_TIME = frozenset({"time"})

_MOST_PRODUCTS = 8  # Each shape is stored for every cell.


class Instant(NamedTuple):
    """A time, and a nearby `anchor` that says from which side to take data that jump at that time."""

    time: float
    anchor: float


class Product(NamedTuple):
    """A `factor` that depends on t alone, times a `shape` that is free of t unless it could not be separated."""

    factor: Node
    shape: Node


def at_instant(root: Node, instant: Instant) -> Node:
    """Return an expression with t replaced by a number."""
    depends = variables([root])
    clocks = [step for step in depends if step.operation == "time"]
    replacements = dict.fromkeys(clocks, number(instant.time)) | branches_at([root], instant.anchor)
    for step, kinds in depends.items():
        if step.operation == "table" and kinds == ONLY_TIME:
            replacements[step] = number(step.value.beside(*instant))
    return substitute(root, replacements)


def branches_at(roots: Iterable[Node], time: float) -> dict[Node, Node]:
    """Return the outcome of each comparison or rounding that depends on t alone."""
    depends = variables(roots)
    clocks = {step: number(time) for step in depends if step.operation == "time"}
    return {step: substitute(step, clocks) for step in switches(depends)}


def switches(depends: dict[Node, frozenset[str]]) -> list[Node]:
    """List the nodes that jump at certain times, everywhere at once, given the result of `variables`."""
    return [step for step, kinds in depends.items() if step.operation in JUMPS and kinds == ONLY_TIME]


def kinks(depends: dict[Node, frozenset[str]]) -> list[Node]:
    """List comparisons that switch at the times when an `abs`, `min` or `max` of t alone changes its branch."""
    bent = [step for step, kinds in depends.items() if step.operation in ("abs", "min", "max") and kinds == ONLY_TIME]
    return [node("<", *(*step.operands, ZERO)[:2]) for step in bent]


def value_at(factor: Node, instant: Instant) -> float:
    """Evaluate an expression that depends on t alone."""
    return value_of(at_instant(factor, instant))


def value_of(root: Node) -> float:
    """Evaluate an expression that is free of coordinates and cell data."""
    (value,) = Program([root])(np.empty(0), _no_cell_data)
    return float(np.asarray(value).item())


def separate(root: Node) -> list[Product]:
    """Write an expression as a short sum of products, so that the shapes need to be integrated only once."""
    depends = variables([root])
    sums: dict[Node, list[Product] | None] = {}
    for step, kinds in depends.items():
        if "time" not in kinds:
            sums[step] = [Product(ONE, step)]
        elif kinds == ONLY_TIME:
            sums[step] = [Product(step, ONE)]
        else:
            sums[step] = _separated(step, [sums[operand] for operand in step.operands], depends)
    return sums[root] or [Product(ONE, root)]


def _separated(
    step: Node, operands: list[list[Product] | None], depends: dict[Node, frozenset[str]]
) -> list[Product] | None:
    """Apply an operation to sums of products. Return None if the result is no short sum of products."""
    if step.operation == "where":
        return _separated_choice(step.operands[0], operands[1], operands[2], depends[step.operands[0]])
    if step.operation not in ("+", "-", "*", "/") or operands[0] is None or operands[1] is None:
        return None
    left, right = operands[0], operands[1]
    if step.operation == "+":
        return _collected([*left, *right])
    if step.operation == "-":
        return _collected([*left, *(Product(b.factor, -b.shape) for b in right)])
    if step.operation == "/" and len(right) > 1:
        return None
    return _collected(
        Product(node(step.operation, a.factor, b.factor), node(step.operation, a.shape, b.shape))
        for a in left
        for b in right
    )


def _separated_choice(
    test: Node, if_true: list[Product] | None, if_false: list[Product] | None, kinds: frozenset[str]
) -> list[Product] | None:
    if if_true is None or if_false is None or ("time" in kinds and kinds != ONLY_TIME):
        return None
    part = "factor" if kinds == ONLY_TIME else "shape"
    return _collected(
        [a._replace(**{part: node("where", test, getattr(a, part), ZERO)}) for a in if_true]
        + [b._replace(**{part: node("where", test, ZERO, getattr(b, part))}) for b in if_false]
    )


def _collected(products: Iterable[Product]) -> list[Product] | None:
    """Add up the shapes that have the same factor."""
    shapes: dict[Node, Node] = {}
    for factor, shape in products:
        if shape is not ZERO:
            shapes[factor] = shapes.get(factor, ZERO) + shape
    return [Product(*pair) for pair in shapes.items()] if len(shapes) <= _MOST_PRODUCTS else None


def _no_cell_data(name: str, column: int) -> np.ndarray:
    raise AssertionError("an expression in t alone has no cell data")

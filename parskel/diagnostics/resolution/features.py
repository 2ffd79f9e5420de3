"""The parts of a formula that may be narrow: its branches, and its peaks such as Gaussians."""

from collections.abc import Sequence
from dataclasses import dataclass

from parskel.problem.formulas.expression import JUMPS, ONE, ZERO, Node, node, ordered


@dataclass(frozen=True)
class Feature:
    """A branch or a peak of a formula.

    Attributes:
        kind: Either "branch" or "peak".
        height: An expression that is 1 where the branch is taken, or that is the value of the peak. It is 0 wherever
            the formula's value does not depend on the feature.
    """

    kind: str
    height: Node


def features(components: Sequence[Node]) -> list[Feature]:
    """List the branches and peaks of a coefficient, in an order that depends on its formulas alone."""
    steps = ordered(components)
    piecewise = _piecewise(steps)
    live = dict.fromkeys(components, ONE)  # 1 where the value of a step matters
    found: list[Feature] = []
    for step in reversed(steps):
        found += [Feature("branch", live[step] * test) for test in _branches(step, piecewise)]
        if (peak := _peak(step)) is not None:
            found.append(Feature("peak", peak if live[step] is ONE else node("where", live[step], peak, ZERO)))
        for operand, needed in zip(step.operands, _needs(step, piecewise), strict=True):
            live[operand] = _either(live.get(operand, ZERO), live[step] * needed)
    return [feature for feature in dict.fromkeys(found) if feature.height.operation != "number"]


def _piecewise(steps: list[Node]) -> set[Node]:
    """Return the steps that depend on a choice between branches."""
    marked: set[Node] = set()
    for step in steps:
        if step.operation in {*JUMPS, "min", "max"} or marked.intersection(step.operands):
            marked.add(step)
    return marked


def _branches(step: Node, piecewise: set[Node]) -> list[Node]:
    """Return an indicator for each way in which a step can go."""
    match step.operation, step.operands:
        case "where", (test, _, _):
            return [test, 1 - test]
        case (("<" | "<=" | "!="), _):
            return [step, 1 - step]
        case (("min" | "max"), (a, b)):
            return [node("<", a, b), node("<", b, a)]
        case "sign", (a,):
            return [node("<", a, 0), node("<", 0, a)]
        case (("+" | "-"), (a, b)) if a in piecewise and b in piecewise:  # Two steps may cancel outside a window.
            return [node("!=", step, 0)]
    return []


def _peak(step: Node) -> Node | None:
    """Return the factor that decays exponentially, if a step can give one."""
    if step.operation == "exp" or (step.operation == "**" and step.operands[0].operation == "number"):
        return step
    return 1 / step if step.operation == "cosh" else None


def _needs(step: Node, piecewise: set[Node]) -> list[Node]:
    """Return, for each operand, an indicator of where the step depends on it."""
    match step.operation, step.operands:
        case "where", (test, _, _):
            return [ONE, test, 1 - test]
        case "*", (a, b) if a is not b:
            return [node("!=", other, 0) if other in piecewise else ONE for other in (b, a)]
        case "min", (a, b):
            return [node("<=", a, b), node("<=", b, a)]
        case "max", (a, b):
            return [node("<=", b, a), node("<=", a, b)]
    return [ONE] * len(step.operands)


def _either(a: Node, b: Node) -> Node:
    """Return the indicator that is 1 where either of two indicators is."""
    if a is ZERO or a is b:
        return b
    return ONE if ONE in (a, b) else node("max", a, b)

"""Bound how far a formula is from polynomials on simplices, by interval arithmetic on its Taylor coefficients.

Follow f along the segment from a simplex's centre, at τ = 0, to any of its points, at τ = 1. A bound c_j on
|f⁽ʲ⁾(τ)| / j! for all such segments bounds the remainder of the Taylor polynomial of degree j − 1. The chain rule gives
each node's c_j from lower ones of its operands and of its partial derivatives (Moore, 1966).
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from parskel.problem.formulas.derivative import partial_derivatives
from parskel.problem.formulas.expression import JUMPS, OPERATIONS, Node, node, ordered
from parskel.problem.formulas.intervals import Interval, magnitude, operate

UNBOUNDED = 1e100  # stands for infinity, but vanishes when it is multiplied by 0


class TaylorBounds:
    """Bounds up to some `degree` on simplices with the `corners` `(d, corners, simplices)`.

    `data` gives their cell data, as for a `Program`.
    """

    def __init__(self, corners: np.ndarray, data: Callable[[str, int], np.ndarray], degree: int) -> None:
        self.corners = corners
        self.data = data
        self.degree = degree
        self._at_corners: dict[Node, np.ndarray | None] = {}
        self._intervals: dict[Node, Interval] = {}
        self._series: dict[Node, tuple[np.ndarray, int]] = {}  # the c_j, and how many of them are known

    def remainders(self, root: Node) -> np.ndarray:
        """Bound the distance `(degree + 1, simplices)` to the polynomials of each degree, in the maximum norm."""
        with np.errstate(all="ignore"):
            for step in ordered([root]):  # This order keeps the recursion shallow.
                self._coefficients(step, self.degree + 1)
            low, high = self._interval(root)
            return np.fmin(np.minimum.accumulate(self._series[root][0][1:]), (high - low) / 2)

    def size(self, root: Node) -> np.ndarray:
        """Bound the absolute value in each simplex."""
        with np.errstate(all="ignore"):
            return self._coefficients(root, 0)[0]

    def _affine(self, step: Node) -> np.ndarray | None:
        """Return the values `(corners, simplices)` of an affine node, with a single row if it is constant."""
        if step not in self._at_corners:
            self._at_corners[step] = self._evaluate_affine(step)
        return self._at_corners[step]

    def _evaluate_affine(self, step: Node) -> np.ndarray | None:
        name = step.operation
        if name == "coordinate":
            return self.corners[step.value]
        if not step.operands:
            return np.array(self.data(*step.value) if name == "data" else step.value, float, ndmin=2)
        operands: list[Any] = [self._affine(operand) for operand in step.operands]
        if name not in OPERATIONS or any(each is None for each in operands):
            return None
        varies = [len(each) > 1 for each in operands]
        is_affine = name in ("+", "-") or (name == "*" and not all(varies)) or (name == "/" and not varies[1])
        return OPERATIONS[name](*operands) if is_affine or not any(varies) else None

    def _interval(self, step: Node) -> Interval:
        if step not in self._intervals:
            if (values := self._affine(step)) is not None:
                found = Interval(values.min(axis=0), values.max(axis=0))
            elif step.operation == "atan2" and (angles := self._angles(step)) is not None:
                found = angles
            elif step.operation in ("<", "<=", "!="):  # A box around the simplex could not decide x < y.
                found = operate(step, [self._interval(node("-", *step.operands)), Interval(0, 0)])
            else:
                found = operate(step, [self._interval(operand) for operand in step.operands])
            self._intervals[step] = found
        return self._intervals[step]

    def _angles(self, step: Node) -> Interval | None:
        """Bound an `atan2` of affine operands, which has its extremes at the corners unless it jumps."""
        y, x = map(self._affine, step.operands)
        if y is None or x is None:
            return None
        angles = np.arctan2(y, x)
        jumps = np.ptp(angles, axis=0) >= np.pi
        return Interval(np.where(jumps, -np.pi, angles.min(axis=0)), np.where(jumps, np.pi, angles.max(axis=0)))

    def _coefficients(self, step: Node, order: int) -> np.ndarray:
        """Return c_j `(order + 1, simplices)` for j up to the `order`."""
        series, known = self._series.get(step) or (np.zeros((self.degree + 2, self.corners.shape[2])), 0)
        for j in range(known, order + 1):
            series[j] = np.fmin(self._coefficient(step, j), UNBOUNDED)
            self._series[step] = series, j + 1
        return series[: order + 1]

    def _coefficient(self, step: Node, j: int) -> Any:
        if j == 0:
            return magnitude(self._interval(step)).high
        if (values := self._affine(step)) is not None:
            return np.abs(values - values.mean(axis=0)).max(axis=0) if j == 1 else 0
        if step.operation not in OPERATIONS:
            return UNBOUNDED
        operands = [self._coefficients(operand, j) for operand in step.operands]
        if step.operation in ("+", "-"):
            return operands[0][j] + operands[1][j]
        if step.operation == "*":
            return np.einsum("is,is->s", operands[0], operands[1][::-1])
        total = UNBOUNDED * self._may_jump(step)
        for inner, outer in zip(operands, partial_derivatives(step), strict=True):
            if inner[1:].any():
                rates = np.arange(1, j + 1)[:, None] / j * inner[1:]
                total = total + np.einsum("is,is->s", rates, self._coefficients(outer, j - 1)[::-1])
        return total

    def _may_jump(self, step: Node) -> Any:
        if step.operation == "where":
            return np.not_equal(*self._interval(node("!=", step.operands[0], 0)))
        low, high = self._interval(step)
        return low != high if step.operation in JUMPS else (step.operation == "atan2") & (high - low >= 2 * np.pi)

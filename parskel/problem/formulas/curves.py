"""Piecewise linear functions of one variable, which tables give."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np


@dataclass(frozen=True, eq=False)
class Curve:
    """Linear between its `knots` and level beyond them. It jumps at a knot that is listed twice."""

    knots: np.ndarray
    values: np.ndarray

    def __call__(self, points: Any) -> Any:
        return np.interp(points, self.knots, self.values)

    def beside(self, point: float, anchor: float) -> float:
        """Return the value at a `point`, from the piece on which the `anchor` lies."""
        after = int(np.searchsorted(self.knots, anchor))
        piece = slice(max(after - 1, 0), after + 1)
        return float(np.interp(point, self.knots[piece], self.values[piece]))

    def extremes(self, starts: Any, ends: Any) -> tuple[np.ndarray, np.ndarray]:
        """Return the least and the largest value from each of the `starts` to its end."""
        first, last = np.broadcast_arrays(
            np.searchsorted(self.knots, starts), np.searchsorted(self.knots, ends, "right")
        )
        cuts = np.column_stack([first.ravel(), last.ravel()]).ravel()
        found = []
        for pick in np.minimum, np.maximum:
            at_ends = pick(self(starts), self(ends))
            at_knots = pick.reduceat(np.append(self.values, 0), cuts)[::2].reshape(first.shape)
            found.append(np.where(first < last, pick(at_ends, at_knots), at_ends))
        return found[0], found[1]

    @cached_property
    def slope(self) -> "Curve":
        widths = np.diff(self.knots)
        slopes = np.divide(np.diff(self.values), widths, out=np.zeros_like(widths), where=widths > 0)
        return Curve(self.knots.repeat(2), np.concatenate([[0], slopes.repeat(2), [0]]))

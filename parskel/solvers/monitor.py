"""Follow the residual of an iterative solver."""

import time
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from parskel.base.progress import Progress

StoppingTest = Callable[[list[float]], bool]


class Tolerances(NamedTuple):
    """A solve ends when the residual's norm has fallen by the factor `rtol`, or to `atol`."""

    rtol: float
    atol: float
    max_iterations: int


class Monitor:
    """Records the residual norms of the solves for one load, and shows them as progress."""

    def __init__(self, progress: Progress) -> None:
        self.progress = progress
        self._first_norm = 0.0
        self.start(None)

    def start(self, stops_early: StoppingTest | None) -> None:
        """Begin a solve, which is to stop early if `stops_early` is true of its norms so far."""
        self._stops_early = stops_early
        self.norms: list[float] = []
        self._times: list[float] = []

    def record(self, iteration: int, norm: float) -> bool:
        """Note the residual norm of an iteration, and tell whether the solver should give up."""
        self.norms.append(norm)
        self._times.append(time.perf_counter())
        self._first_norm = self._first_norm or norm
        self.progress.update(f"iteration {iteration}, residual {norm / (self._first_norm or 1):.1e}")
        return self._stops_early is not None and self._stops_early(self.norms)

    def relative_residual(self, converged: bool) -> float:
        """Return the last norm over the first one of the load. A solve that failed before any norm gives 1."""
        if not self.norms:
            return 0.0 if converged else 1.0
        return self.norms[-1] / (self._first_norm or 1)

    def iteration_seconds(self) -> float:
        """Return the median time of an iteration of the last solve."""
        return float(np.median(np.diff(self._times))) if len(self._times) > 1 else 0.0

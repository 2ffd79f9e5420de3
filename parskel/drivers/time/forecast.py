"""Say how far the time steps have come, and guess how long the rest will take."""

import math
from collections import deque
from time import perf_counter
from typing import NamedTuple

from parskel.drivers.time.step_sizes import PlannedStep
from parskel.problem.time import Time

_RECENT = 32  # steps
_GROWTH = 1.5  # over the recent steps, from which they count as growing


class _Sample(NamedTuple):
    clock: float
    step: PlannedStep


class Forecast:
    """Extrapolates the pace of the recent steps."""

    def __init__(self, settings: Time) -> None:
        self.settings = settings
        self._recent: deque[_Sample] = deque(maxlen=_RECENT)

    def describe(self, number: int, step: PlannedStep) -> str:
        """Note that a step has just been taken, and return the text for the progress line."""
        self._recent.append(_Sample(perf_counter(), step))
        text = f"t = {step.end:.6g} of {self.settings.end:.6g}, step {number:,} of size {step.size:.3g}"
        if len(self._recent) > 1:
            text += f", about {_duration(self._seconds_left())} left"
        return text

    def _seconds_left(self) -> float:
        first = self._recent[0]
        last = self._recent[-1]
        settings = self.settings
        seconds = last.clock - first.clock
        left = settings.end - last.step.end
        at_same_pace = seconds * left / (last.step.end - first.step.end)
        if settings.step or last.step.size < _GROWTH * first.step.size:
            return at_same_pace
        # Steps that grow, as they do after a sudden start, take about equally long for each decade of time.
        before, now, end = (math.log(each - settings.start) for each in (first.step.end, last.step.end, settings.end))
        longest_steps = seconds / (len(self._recent) - 1) * left / settings.longest_step
        return min(at_same_pace, seconds * (end - now) / (now - before) + longest_steps)


def _duration(seconds: float) -> str:
    for unit, length in ("days", 86400), ("h", 3600), ("min", 60):
        if seconds >= 2 * length:
            return f"{seconds / length:,.0f} {unit}"
    return f"{max(seconds, 0):.0f} s"

"""Choose the size of each time step.

A new size costs a new matrix, so sizes change rarely. The span up to the next stop is halved until it is short enough,
and a step doubles only where a whole number of the longer steps is left. Steps thus land on every stop without a
short last one, and equal spans share their sizes.
"""

import math
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from parskel.problem.time import Time
from parskel.problem.timeline import Stop, time_resolution

_SAFETY = 0.9
_MOST_GROWTH = 16
_MOST_SHRINKING = 64
_WORTH_A_NEW_SPAN = 4  # times the step that fits into the present span
_NEAR_GRID = 1e-6  # of a fixed step: a stop this close to its grid takes the grid point's place
_SLACK = 1 + 1e-9


@dataclass(frozen=True)
class Span:
    """The time between two stops, of which the share `done` lies behind. That share is exact in binary."""

    start: float
    stop: Stop
    done: float = 0.0

    def time_at(self, share: float) -> float:
        return self.stop.time if share == 1 else self.start + share * (self.stop.time - self.start)

    def away_from_ends(self, time: float) -> float:
        """Move a time inwards, past the jumps that rounding has merged with the span's ends."""
        margin = min(4 * time_resolution(time), (self.stop.time - self.start) / 2)
        return min(max(time, self.start + margin), self.stop.time - margin)


@dataclass(frozen=True)
class PlannedStep:
    start: float
    end: float
    size: float  # end − start, but for rounding: equal steps have exactly equal sizes
    share: float  # of the span
    ends_in_jump: bool
    anchor: float  # a time on the step's side of the jumps at both ends of the span


class StepSizes:
    """Plans steps of at most the size `wish`. `next_stop` gives the first stop after a time, and is collective."""

    def __init__(self, settings: Time, next_stop: Callable[[float], Stop]) -> None:
        self.settings = settings
        self.next_stop = next_stop
        self.wish = settings.longest_step
        self.span = Span(settings.start, Stop(settings.start), done=1.0)
        self._lengths: deque[float] = deque(maxlen=32)  # of the last different spans

    @property
    def time(self) -> float:
        return self.span.time_at(self.span.done)

    def plan(self) -> PlannedStep:
        """Return the next step. Collective."""
        if self.span.done == 1:
            self.span = Span(self.time, self._stop_after(self.time))
        rest = Span(self.time, self.span.stop)
        is_too_fine = self._share(self.span) < 2.0**-50  # for `done` to count it
        if is_too_fine or self._size(rest) >= _WORTH_A_NEW_SPAN * self._size(self.span):
            self.span = rest
        span = self.span
        share = self._share(span)
        is_last = span.done + share == 1
        size = share * self._known_length(span)
        end = span.time_at(span.done + share)
        anchor = span.away_from_ends((self.time + end) / 2)
        return PlannedStep(self.time, end, size, share, is_last and span.stop.jumps, anchor)

    def accept(self, step: PlannedStep, error: float, order: int) -> None:
        """Move on past a step whose `error`, in units of the tolerance, is of some `order` in its size."""
        self.span = Span(self.span.start, self.span.stop, self.span.done + step.share)
        if self.settings.step:
            self.wish *= 2  # It is finite only after a step has failed.
            return
        allowed = step.size * _SAFETY * max(error, 1e-30) ** (-1 / order)
        # A step that a stop has cut short is no reason to keep the next ones short.
        wish = min(allowed, max(_MOST_GROWTH * step.size, self.wish), self.settings.longest_step)
        self.wish = max(step.size, wish)

    def reject(self, step: PlannedStep, error: float, order: int) -> None:
        self.wish = step.size * float(np.clip(_SAFETY * error ** (-1 / order), 1 / _MOST_SHRINKING, 0.5))

    def check_stop(self) -> None:
        """Start a new span, if other data or another end have moved the next stop. Collective."""
        self.wish = min(self.wish, self.settings.longest_step)
        if self.span.done < 1 and self._stop_after(self.time) != self.span.stop:
            self.span = Span(self.time, Stop(self.time), done=1.0)

    def _stop_after(self, time: float) -> Stop:
        stop = self.next_stop(time)
        step = self.settings.step
        if step is None:
            return stop
        near = max(_NEAR_GRID * step, 4 * time_resolution(time))
        on_grid = self.settings.start + step * (math.floor((time + near - self.settings.start) / step) + 1)
        return stop if stop.time <= on_grid + near else Stop(on_grid)

    def _share(self, span: Span) -> float:
        share = 1.0
        while share * (span.stop.time - span.start) > _SLACK * self.wish or span.done % share:
            share /= 2
        return share

    def _size(self, span: Span) -> float:
        return self._share(span) * (span.stop.time - span.start)

    def _known_length(self, span: Span) -> float:
        """Return the span's length, or one that differs only by rounding and is a power of two times an earlier one."""
        length = span.stop.time - span.start
        rounding = 4 * np.spacing(max(abs(span.start), abs(span.stop.time)))
        for earlier in self._lengths:
            scale = 2.0 ** round(math.log2(length / earlier))
            if abs(scale * earlier - length) <= rounding * min(max(1, scale), 64):
                return scale * earlier
        self._lengths.append(length)
        return length

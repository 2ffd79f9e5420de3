"""Choose the size of each time step.

A new size costs a new matrix, so sizes change rarely. The span up to the next stop is halved until it is short enough,
and a step doubles only where a whole number of the longer steps is left. Steps thus land on every stop without a
short last one, and equal spans share their sizes.
"""

import math
from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from parskel.drivers.time.history import History, TimeSpan
from parskel.drivers.time.schemes import Tableau
from parskel.problem.time import Time
from parskel.problem.timeline import Stop, Timeline, time_resolution
from partition import Comm, global_max

MOST_REJECTIONS = 60  # in a row
_SAFETY = 0.9
_MOST_GROWTH = 16
_MOST_SHRINKING = 64
_WORTH_A_NEW_SPAN = 4  # times the step that fits into the present span
_NEAR_GRID = 1e-6  # of a fixed step: a stop this close to its grid takes the grid point's place
_SLACK = 1 + 1e-9


@dataclass(frozen=True)
class PlannedStep:
    start: float
    end: float
    size: float  # end − start, but for rounding: equal steps have exactly equal sizes
    share: float  # of the span
    ends_in_jump: bool
    anchor: float  # a time on the step's side of the jumps at both ends of the span
    times: np.ndarray  # at which it reads the data. Its start is among them unless it starts afresh.


class StepSizes:
    """Plans the steps that follow a history, and moves its time on. Every method is collective."""

    def __init__(self, comm: Comm, settings: Time, history: History, output_times: Sequence[float]) -> None:
        self.comm = comm
        self.settings = settings
        self.history = history
        self.output_times = np.unique([*output_times, np.inf])
        self._lengths: deque[float] = deque(maxlen=32)  # of the last different spans

    def plan(self, tableau: Tableau) -> PlannedStep:
        """Return the next step, shortened until its stages see every pulse in the data."""
        for _ in range(MOST_REJECTIONS):
            step = self._next_step(tableau)
            missed = self.comm.allreduce(self.timeline.missed_pulse(step.start, step.times) or "", op=max)
            if not missed or step.size < 1e3 * time_resolution(step.end):
                break
            if self.settings.step:
                notice = (
                    f"{missed} has a pulse between t = {step.start:.7g} and {step.end:.7g} that falls between the "
                    "stages of the step. Shorten time.step, or leave it out"
                )
                self.history.step_notices = {missed: notice} | self.history.step_notices
                break
            self.reject(step, 1.0, 1)
        return step

    def _next_step(self, tableau: Tableau) -> PlannedStep:
        if self.history.span.done == 1:
            self.history.span = TimeSpan(self.history.time, self._stop_after(self.history.time))
        rest = TimeSpan(self.history.time, self.history.span.stop)
        is_too_fine = self._share(self.history.span) < 2.0**-50  # for `done` to count it
        if is_too_fine or self._size(rest) >= _WORTH_A_NEW_SPAN * self._size(self.history.span):
            self.history.span = rest
        span = self.history.span
        share = self._share(span)
        is_last = span.done + share == 1
        size = share * self._known_length(span)
        end = span.time_at(span.done + share)
        start = self.history.time
        times = [start] * (self.history.rate is not None)
        times += [end if node > 1 - 1e-9 else start + node * size for node in tableau.nodes]
        anchor = span.away_from_ends((start + end) / 2)
        return PlannedStep(start, end, size, share, is_last and span.stop.jumps, anchor, np.array(times))

    def accept(self, step: PlannedStep, error: float, order: int) -> None:
        """Move on past a step whose `error`, in units of the tolerance, is of some `order` in its size."""
        self.history.span = TimeSpan(
            self.history.span.start, self.history.span.stop, self.history.span.done + step.share
        )
        if self.settings.step:
            self.history.next_step *= 2  # It is finite only after a step has failed.
            return
        allowed = step.size * _SAFETY * max(error, 1e-30) ** (-1 / order)
        # A step that a stop has cut short is no reason to keep the next ones short.
        longest = min(allowed, max(_MOST_GROWTH * step.size, self.history.next_step), self.settings.longest_step)
        self.history.next_step = max(step.size, longest)

    def reject(self, step: PlannedStep, error: float, order: int) -> None:
        self.history.next_step = step.size * float(np.clip(_SAFETY * error ** (-1 / order), 1 / _MOST_SHRINKING, 0.5))

    def follow(self, timeline: Timeline) -> None:
        """Plan for these data. Start a new span, if they or another end have moved the next stop."""
        self.timeline = timeline
        self.history.next_step = min(self.history.next_step, self.settings.longest_step)
        if self.history.span.done < 1 and self._stop_after(self.history.time) != self.history.span.stop:
            self.history.span = TimeSpan(self.history.time, Stop(self.history.time), done=1.0)

    def _next_stop(self, after: float) -> Stop:
        following = np.searchsorted(self.output_times, after + 4 * time_resolution(after), side="right")
        stop = self.timeline.next_stop(after, min(float(self.output_times[following]), self.settings.end))
        if not self.settings.step:
            stop = self.timeline.next_kink(after, stop)
        time = -float(global_max(self.comm, -stop.time))
        jumps = stop.jumps and stop.time <= time + 4 * time_resolution(time)
        return Stop(time, bool(global_max(self.comm, jumps)))

    def _stop_after(self, time: float) -> Stop:
        stop = self._next_stop(time)
        step = self.settings.step
        if step is None:
            return stop
        near = max(_NEAR_GRID * step, 4 * time_resolution(time))
        on_grid = self.settings.start + step * (math.floor((time + near - self.settings.start) / step) + 1)
        return stop if stop.time <= on_grid + near else Stop(on_grid)

    def _share(self, span: TimeSpan) -> float:
        share = 1.0
        while share * (span.stop.time - span.start) > _SLACK * self.history.next_step or span.done % share:
            share /= 2
        return share

    def _size(self, span: TimeSpan) -> float:
        return self._share(span) * (span.stop.time - span.start)

    def _known_length(self, span: TimeSpan) -> float:
        """Return the span's length, or one that differs only by rounding and is a power of two times an earlier one."""
        length = span.stop.time - span.start
        rounding = 4 * np.spacing(max(abs(span.start), abs(span.stop.time)))
        for earlier in self._lengths:
            scale = 2.0 ** round(math.log2(length / earlier))
            if abs(scale * earlier - length) <= rounding * min(max(1, scale), 64):
                return scale * earlier
        self._lengths.append(length)
        return length

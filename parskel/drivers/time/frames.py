"""Decide which time steps give a frame of the series."""

import math

import numpy as np

from parskel.base.errors import InputError
from parskel.io.results import Output
from parskel.problem.time import Time
from parskel.problem.timeline import time_resolution

_DEFAULT_FRAMES = 10
_MOST_FRAMES = 100_000


class FrameTimes:
    """The times of the frames after the initial one.

    Attributes:
        stops: The times that the user has chosen, on which steps must land. Without any, a frame is taken at the first
            step that ends in each further tenth of the run.
        notices: Remarks on chosen times that give no frame.
    """

    def __init__(self, output: Output, time: Time) -> None:
        start = time.start
        end = time.end
        chosen = [*(output.times or ()), *(_multiples(output.every, time) if output.every else ())]
        self.stops = [each for each in chosen if start < each < end - 4 * time_resolution(end)]
        self.notices = []
        if outside := [each for each in output.times or () if not start <= each <= end]:
            listed = ", ".join(f"{each:.7g}" for each in outside[:3]) + (", ..." if len(outside) > 3 else "")
            self.notices.append(f"output.times has {listed}, outside the run from {start:.7g} to {end:.7g}")
        is_chosen = output.times is not None or output.every is not None
        marks = self.stops if is_chosen else np.linspace(start, end, _DEFAULT_FRAMES + 1)[1:-1]
        self._marks = np.unique([*marks, end])

    def left_after(self, time: float) -> int:
        """Return the most frames that can follow a time. A step that makes this smaller gives a frame."""
        return len(self._marks) - int(np.searchsorted(self._marks, time + 4 * time_resolution(time), side="right"))


def _multiples(interval: float, time: Time) -> list[float]:
    """Return the times that are whole intervals after the start, rounded so that three times 0.1 is 0.3."""
    count = (time.end - time.start) / interval
    if count > _MOST_FRAMES:
        raise InputError(
            f"output.every = {interval:.7g} would give {count:,.0f} frames, and {_MOST_FRAMES:,} are allowed. "
            "history.csv has every step in any case"
        )
    return [float(f"{time.start + number * interval:.15g}") for number in range(1, math.ceil(count))]

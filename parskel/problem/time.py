"""The span of a transient run, and how it is to be stepped."""

import math
from dataclasses import dataclass
from numbers import Real

from parskel.base.errors import InputError, unknown_name

SCHEMES = ("esdirk3", "euler")

LEAST_TOLERANCE = 1e-10
_SHORTEST_STEP = 1e-11  # of the time itself, which must be able to count the steps


@dataclass(frozen=True)
class Time:
    """The keys of a case file's `[time]` table.

    Args:
        end: The time at which the run ends.
        start: The time of the initial state.
        step: A fixed step. It is cut short only to land on an output time, on a row of a table or on a jump.
        tolerance: Without a `step`, the error that one step may make in any cell, relative to the range of u. In
            a material with a front, it is the mean error of the enthalpy over its range.
        scheme: `"esdirk3"`, which is L-stable and of order 3, or `"euler"` for backward Euler.
        max_step: The longest adaptive step. By default it is a sixteenth of the run.

    Raises:
        InputError: A value is out of its range.

    Example:
        >>> cooling = parskel.solve("quad:4", parskel.Problem(initial=1), time=parskel.Time(end=0.1, step=0.02))
        >>> cooling.time.steps
        5
    """

    end: float
    start: float = 0.0
    step: float | None = None
    tolerance: float = 1e-4
    scheme: str = SCHEMES[0]
    max_step: float | None = None

    def __post_init__(self) -> None:
        for name in "end", "start", "tolerance", "step", "max_step":
            value = getattr(self, name)
            if value is None and name.endswith("step"):
                continue
            if isinstance(value, bool) or not isinstance(value, Real) or not -1e300 < float(str(value)) < 1e300:
                raise InputError(f"time.{name} must be a finite number, not {value!r}")
            object.__setattr__(self, name, float(value))
        shortest = _SHORTEST_STEP * max(abs(self.start), abs(self.end))
        if not self.end - self.start > shortest:
            raise InputError(f"time.end = {self.end:.12g} must be later than the start, {self.start:.12g}")
        for name in "step", "max_step":
            if getattr(self, name) is not None and not getattr(self, name) > shortest:
                raise InputError(f"time.{name} must be positive, and above {shortest:.1g}, not {getattr(self, name)!r}")
        if self.step is not None and self.max_step is not None:
            raise InputError("time.max_step limits adaptive steps, so it cannot be given together with time.step")
        if not LEAST_TOLERANCE <= self.tolerance < 1:
            raise InputError(f"time.tolerance must be from {LEAST_TOLERANCE:g} to below 1, not {self.tolerance!r}")
        if self.scheme not in SCHEMES:
            raise unknown_name("time.scheme", str(self.scheme), SCHEMES)

    @property
    def longest_step(self) -> float:
        return math.inf if self.step else self.max_step or (self.end - self.start) / 16

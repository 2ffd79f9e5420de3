"""All that changes between two assemblies of one equation."""

from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from parskel.problem.formulas.instants import Instant
from parskel.system.state import State
from partition import Comm, global_max


class Span(NamedTuple):
    """The values that u can have. An end `is_bound` if the maximum principle says so, and is otherwise a guess."""

    low: float
    high: float
    is_bound: tuple[bool, bool] = False, False

    @property
    def ends(self) -> np.ndarray:
        """The two ends `(2, 1)`."""
        return np.array([[self.low], [self.high]])

    def clip(self, u: np.ndarray) -> np.ndarray:
        """Keep u within the bounds, beyond which K may have no meaning."""
        return np.clip(u, self.low if self.is_bound[0] else -np.inf, self.high if self.is_bound[1] else np.inf)


class Bounds(NamedTuple):
    """A range of values, which is empty by default."""

    min: float = np.inf
    max: float = -np.inf

    def joined(self, other: "Bounds") -> "Bounds":
        return Bounds(min(self.min, other.min), max(self.max, other.max))


def global_range(comm: Comm, *values: Any) -> Bounds:
    """Return the range of some arrays or lists on all ranks. Collective."""
    lowest = min(np.min(each, initial=np.inf) for each in values)
    highest = max(np.max(each, initial=-np.inf) for each in values)
    negative_lowest, highest = global_max(comm, np.array([-lowest, highest])).tolist()
    return Bounds(-negative_lowest, highest)


@dataclass(frozen=True)
class TimeStep:
    """In an implicit stage, what is stored grows at the rate `weight` (its gain since the `start` − `history`)."""

    weight: float
    start: np.ndarray  # `State.stepped` at the start of the step
    history: np.ndarray  # likewise: from the earlier stages, in the units of their rates
    bounds: Bounds = field(default_factory=Bounds)  # by the initial state and the data of earlier steps


@dataclass(frozen=True)
class Context:
    """By default it is that of a steady linear problem."""

    instant: Instant | None = None  # at which the coefficients are taken, unless nothing may depend on t
    step: TimeStep | None = None
    iterate: State | None = None  # about which the terms are linearised
    span: Span | None = None  # if a diffusion in u gets Kirchhoff's transform
    sources: np.ndarray | None = None  # (functions, cells): moments that take the place of the terms' loads
    least_flow: float = 0.0  # a flux below which an imbalance is no longer taken relative to the flow

    @property
    def weight(self) -> float:
        """The factor on what is stored, which is 0 outside a time step."""
        return self.step.weight if self.step else 0.0

"""All that a transient run knows of its past. It is the checkpoint, whose keys are the names of its fields."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass, field, fields
from typing import Any

import numpy as np

from parskel.base.errors import InputError
from parskel.io import records
from parskel.io.hdf5.layout import StoredCheckpoint
from parskel.post.nonlinear import NonlinearReport
from parskel.post.time_report import TimeReport
from parskel.problem.formulas.instants import Instant
from parskel.problem.time import Time
from parskel.problem.timeline import Stop, time_resolution
from parskel.system.bounds import polynomial_range
from parskel.system.context import Bounds, global_range
from partition import Comm

VERSION = 1
_ARRAYS = "values", "rate", "ties"


@dataclass(frozen=True)
class Flows:
    """Rates at one time, or their integrals over time. All are those of the whole mesh."""

    supplied: float = 0.0  # ∫ f
    absorbed: float = 0.0  # ∫ c u
    storing: float = 0.0  # ∫ s ∂u/∂t
    leaving: float = 0.0  # through the whole boundary
    outflow: dict[str, float] = field(default_factory=dict)  # through each named boundary

    def plus(self, weights: Sequence[float], rates: Sequence["Flows"]) -> "Flows":
        """Add a quadrature of rates."""
        pairs = [(1.0, self), *zip(weights, rates, strict=True)]
        names = dict.fromkeys(name for _, flows in pairs for name in flows.outflow)
        return Flows(
            supplied=sum(weight * flows.supplied for weight, flows in pairs),
            absorbed=sum(weight * flows.absorbed for weight, flows in pairs),
            storing=sum(weight * flows.storing for weight, flows in pairs),
            leaving=sum(weight * flows.leaving for weight, flows in pairs),
            outflow={name: sum(weight * flows.outflow.get(name, 0) for weight, flows in pairs) for name in names},
        )


@dataclass(frozen=True)
class TimeSpan:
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


@dataclass
class History:
    """But for the arrays, it is the same on all ranks. No field is changed in place, so a copy is a snapshot."""

    values: np.ndarray  # `State.stepped` now
    span: TimeSpan
    next_step: float  # the longest size that it may have
    fixed_step: float | None  # as in the run's `Time`
    scheme: str  # likewise
    lowest: float  # of u so far
    highest: float
    allowed: Bounds  # by the data so far, if transport or a front asks
    largest_source: tuple[float, Instant]  # the size of its integral, and when that was
    rate: np.ndarray | None = None  # as in `Stage`, unless the next step has to start afresh
    ties: np.ndarray | None = None  # as in `Cells`
    data: str | None = None  # the fingerprint of the problem

    steps: int = 0
    rejected: int = 0
    stages: int = 0  # These three count the work of rejected steps too.
    iterations: int = 0
    assemblies: int = 0

    flows: Flows = field(default_factory=Flows)  # now, once there has been a step
    totals: Flows = field(default_factory=Flows)  # their integrals over time
    stored: float = 0.0  # now
    enthalpy: float = 0.0  # the part of that which is not linear in u, counted from the start
    gained: float = 0.0  # the change of the store, but for what a change of its coefficients has made
    largest_store: float = 0.0  # of its absolute value in each cell, at any time
    largest_flux: float = 0.0

    front: bool = False  # whether the last stage needed Kirchhoff's transform
    nonlinear: NonlinearReport | None = None  # of the hardest stage
    step_notices: dict[str, str] = field(default_factory=dict)  # by the key that they are about
    initial_notices: list[str] = field(default_factory=list)

    @classmethod
    def begin(cls, comm: Comm, values: np.ndarray, settings: Time) -> "History":
        """Start from the initial `values`. Collective."""
        start = settings.start
        span = TimeSpan(start, Stop(start), done=1.0)
        ranges = *global_range(comm, values[0]), polynomial_range(comm, values)
        no_source = 0.0, Instant(start, start)
        return cls(values, span, settings.longest_step, settings.step, settings.scheme, *ranges, no_source)

    @property
    def time(self) -> float:
        return self.span.time_at(self.span.done)

    def report(self, start: float, resumed_from: float | None) -> TimeReport:
        """The balance is the change in what is stored less all that came in, over the largest such term or store."""
        totals = self.totals
        came_in = totals.supplied - totals.absorbed - totals.leaving
        terms = (self.largest_store, self.gained, totals.supplied, totals.absorbed, *totals.outflow.values())
        balance = abs(self.gained - came_in) / (max(map(abs, terms)) or 1.0)
        known: dict[str, Any] = {"start": start, "end": self.time, "resumed_from": resumed_from, "balance": balance}
        known |= vars(self) | asdict(totals)
        return TimeReport(**{each.name: known[each.name] for each in fields(TimeReport)})

    def to_checkpoint(self, cells: int) -> StoredCheckpoint:
        """The columns after those of so many local `cells` are the sheets', whose values the solution has."""
        span = self.span
        supplied, instant = self.largest_source
        header: dict[str, Any] = {"version": VERSION} | {
            name: value for name, value in vars(self).items() if name not in _ARRAYS
        }
        header |= {
            "span": {"start": span.start, "stop": span.stop.time, "jumps": span.stop.jumps, "done": span.done},
            "allowed": self.allowed._asdict(),
            "largest_source": {"supplied": supplied, **instant._asdict()},
            "flows": asdict(self.flows),
            "totals": asdict(self.totals),
            "nonlinear": self.nonlinear and records.to_json(self.nonlinear),
        }
        arrays = {name: vars(self)[name][..., :cells] for name in _ARRAYS if vars(self)[name] is not None}
        return StoredCheckpoint(header, arrays, {} if self.rate is None else {"rate": self.rate[:, cells:]})

    @classmethod
    def from_checkpoint(cls, stored: StoredCheckpoint) -> "History":
        header: dict[str, Any] = {"front": False} | stored.header
        if header["version"] != VERSION:
            raise InputError(
                f"it is a checkpoint of version {header['version']}, and this parskel reads version {VERSION}"
            )
        if "values" not in stored.arrays:
            raise InputError("it is damaged: the checkpoint has no values")
        span, source = header["span"], header["largest_source"]
        header |= {
            "span": TimeSpan(span["start"], Stop(span["stop"], span["jumps"]), span["done"]),
            "allowed": Bounds(**header["allowed"]),
            "largest_source": (source["supplied"], Instant(source["time"], source["anchor"])),
            "flows": Flows(**header["flows"]),
            "totals": Flows(**header["totals"]),
            "nonlinear": header["nonlinear"] and records.from_json(NonlinearReport, header["nonlinear"]),
        }
        found: dict[str, Any] = {
            each.name: stored.arrays.get(each.name) if each.name in _ARRAYS else header[each.name]
            for each in fields(cls)
        }
        return cls(**found)

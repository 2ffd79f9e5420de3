"""The account of a transient run: what has come in, and what is stored."""

from collections.abc import Sequence
from dataclasses import dataclass, field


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


@dataclass
class Ledger:
    """The totals since the start."""

    stored: float  # ∫ s u, now
    largest_store: float  # of ∫ |s u|, at any time
    gained: float = 0.0  # the change of ∫ s u, but for what a change of s itself has made
    totals: Flows = field(default_factory=Flows)

    @property
    def balance(self) -> float:
        """The change in what is stored less all that has come in, over the largest such term or store."""
        totals = self.totals
        came_in = totals.supplied - totals.absorbed - totals.leaving
        terms = (self.largest_store, self.gained, totals.supplied, totals.absorbed, *totals.outflow.values())
        return abs(self.gained - came_in) / (max(map(abs, terms)) or 1.0)

"""The picture of an adaptive run."""

from collections.abc import Sequence
from typing import Any

from parskel.post.estimate_report import Cycle
from parskel.post.figures import new_figure

_SMALLEST = 1e-17  # A logarithmic axis cannot show 0.


def cycles_picture(cycles: Sequence[Cycle], rate: float) -> Any:
    """Plot the bound, and the error if it is known, against the unknowns, with a line of the optimal `rate`."""
    figure = new_figure(6.4, 4.4)
    axes = figure.subplots()
    unknowns = [max(cycle.unknowns, 1) for cycle in cycles]
    bounds = [max(cycle.bound, _SMALLEST) for cycle in cycles]
    axes.loglog(unknowns, bounds, "o-", label="bound")
    if cycles[-1].error is not None:
        axes.loglog(unknowns, [max(cycle.error or 0, _SMALLEST) for cycle in cycles], "s-", label="error")
    ends = [unknowns[len(unknowns) // 2], unknowns[-1]]
    line = [2 * bounds[-1] * (ends[1] / count) ** rate for count in ends]
    axes.loglog(ends, line, "--", color="0.35", linewidth=1, label=f"optimal slope, −{rate:.3g}")
    axes.set(xlabel="unknowns", ylabel=r"$\|K^{1/2}(G_T u_h - \nabla u)\|$", title="Adaptive refinement")
    axes.grid(alpha=0.3)
    axes.legend()
    return figure

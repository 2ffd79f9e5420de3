"""The picture of a scaling study."""

from collections.abc import Sequence
from typing import Any

from parskel.post.figures import new_figure, plain
from parskel.studies.scaling import EFFICIENCIES, TIMES, Row

_MARGIN = 1.3  # the factor on the number of ranks by which a plot reaches beyond its runs


def figure(rows: Sequence[Row], weak: bool) -> Any:
    """Plot the times, the efficiency, the iterations and the memory against the number of ranks.

    The `rows` are those of `scaling.collect`, and `weak` is for the title. Returns a Matplotlib figure.
    """
    figure = new_figure(10, 7)
    (times, efficiency), (iterations, memory) = figure.subplots(2, 2)
    _plot_times(times, rows)
    efficiency.axhline(1, color="0.5", linestyle="--")
    _plot_column(efficiency, rows, "efficiency", "efficiency", "assemble + solve + recover")
    efficiency.plot([row["ranks"] for row in rows], [row["whole_efficiency"] for row in rows], "ks-", label="whole run")
    efficiency.set_ylim(0, 1.2 * max(row[name] for row in rows for name in EFFICIENCIES))
    efficiency.legend(loc="lower left")
    _plot_column(iterations, rows, "iterations", "iterations")
    _plot_column(memory, rows, "memory_mb", "peak memory of the largest rank, MB")
    for axes in figure.axes:
        _mark_ranks(axes, [row["ranks"] for row in rows])

    oversubscribed = [row["ranks"] for row in rows if row["oversubscribed"]]
    if oversubscribed:
        span = min(oversubscribed) / _MARGIN, max(oversubscribed) * _MARGIN
        times.axvspan(*span, color="0.88", zorder=0, label="oversubscribed: no measure of speed")
        efficiency.axvspan(*span, color="0.88", zorder=0)
    figure.legend(*times.get_legend_handles_labels(), loc="outside lower center", ncols=5)
    meshes = " to ".join(dict.fromkeys(row["mesh"].rpartition("/")[2] for row in (rows[0], rows[-1])))
    figure.suptitle(f"{'Weak' if weak else 'Strong'} scaling, {plain(meshes)}")
    return figure


def _plot_times(axes: Any, rows: Sequence[Row]) -> None:
    """Draw a curve for each phase, on a logarithmic scale that starts at a millisecond."""
    ranks = [row["ranks"] for row in rows]
    for phase in TIMES:
        seconds = [max(row[phase], 1e-3) for row in rows]
        axes.plot(ranks, seconds, "ko-" if phase == "total" else ".-", label=phase)
    axes.set(yscale="log", title="seconds in each phase, on the slowest rank")


def _plot_column(axes: Any, rows: Sequence[Row], key: str, title: str, label: str | None = None) -> None:
    """Draw one figure of the runs, on a linear scale that starts at 0."""
    values = [row[key] for row in rows]
    axes.plot([row["ranks"] for row in rows], values, "o-", label=label)
    axes.set(title=title, ylim=(0, 1.2 * max(1, *values)))


def _mark_ranks(axes: Any, ranks: list[int]) -> None:
    """Give the horizontal axis a logarithmic scale, with a tick for each run."""
    axes.set(xscale="log", xlabel="ranks", xlim=(ranks[0] / _MARGIN, ranks[-1] * _MARGIN))
    axes.set_xticks(ranks, map(str, ranks))
    axes.set_xticks([], minor=True)
    axes.grid(alpha=0.3)

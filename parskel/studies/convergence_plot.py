"""The picture of a convergence study."""

from collections.abc import Sequence
from typing import Any

from parskel.post.figures import new_figure, plain
from parskel.studies.convergence import Row, expected_order
from parskel.studies.time_convergence import ORDERS

_TITLES = {"gradient": r"$\|K^{1/2}(G_T u_h - \nabla u)\|$", "l2": r"$\|p_T u_h - u\|$"}
_TITLES_IN_TIME = {
    "l2": _TITLES["l2"],
    "change": "change of $p_T u_h$ from twice the step",
    "outflow_change": "largest change of an outflow",
}
_TITLES_OF_CHANGES = {
    "bound": "bound on the error of the gradient",
    "energy_change": "change of the energy",
    "outflow_change": "largest change of an outflow",
}
_MARKERS = "os^Dv<>ph"  # by the degree
_SMALLEST_ERROR = 1e-17  # A logarithmic axis cannot show an error of 0.


def figure(series: Sequence[Sequence[Row]]) -> Any:
    """Plot the errors against h, with a colour for each method, a marker for each degree, and the expected slopes.

    `series` has at least two rows for each method and degree, coarsest mesh first. Returns a Matplotlib figure.
    """
    figure = new_figure(10, 4.8)
    sizes = [row["h"] for row in series[0]]
    for axes, (norm, title) in zip(figure.subplots(1, 2), _TITLES.items(), strict=True):
        _plot_errors(axes, series, norm, "h")
        _plot_expected_slopes(axes, series, norm)
        _label(axes, sizes, "h", title)
    return _with_legend(figure, series)


def figure_of_changes(series: Sequence[Sequence[Row]]) -> Any:
    """Plot the bound and the changes from mesh to mesh against h. `series` is as for `figure`."""
    titles = {name: title for name, title in _TITLES_OF_CHANGES.items() if series[0][-1][name] is not None}
    figure = new_figure(1 + 4 * len(titles), 4.8)
    for axes, (name, title) in zip(figure.subplots(1, len(titles), squeeze=False)[0], titles.items(), strict=True):
        measured = [[row for row in rows if row[name] is not None] for rows in series]
        _plot_errors(axes, measured, name, "h")
        _label(axes, [row["h"] for row in measured[0]], "h", title)
    return _with_legend(figure, series)


def figure_in_time(series: Sequence[Sequence[Row]]) -> Any:
    """Plot the errors and the changes against the time step, with the slope of the scheme's order.

    `series` has at least three rows for each method and degree, longest step first. Returns a Matplotlib figure.
    """
    last = series[0][-1]
    titles = {name: title for name, title in _TITLES_IN_TIME.items() if last[name] is not None}
    figure = new_figure(1 + 4 * len(titles), 4.8)
    for axes, (name, title) in zip(figure.subplots(1, len(titles)), titles.items(), strict=True):
        measured = [[row for row in rows if row[name] is not None] for rows in series]
        _plot_errors(axes, measured, name, "step")
        lowest = min(measured, key=lambda rows: rows[-1][name])
        _plot_slope(axes, lowest, name, "step", ORDERS[last["scheme"]])
        _label(axes, [row["step"] for row in measured[0]], "time step", title)
    return _with_legend(figure, series, f"{last['scheme']} on {last['mesh']}")


def _with_legend(figure: Any, series: Sequence[Sequence[Row]], title: str = "") -> Any:
    """Add the legend and a title, which by default names the first mesh and the last."""
    figure.legend(*figure.axes[-1].get_legend_handles_labels(), loc="outside right center", ncols=1 + len(series) // 20)
    figure.suptitle(plain(title or f"{series[0][0]['mesh']} to {series[0][-1]['mesh']}"))
    return figure


def _label(axes: Any, sizes: Sequence[float], name: str, title: str) -> None:
    axes.set_xticks(sizes, [f"{size:.3g}" for size in sizes])
    axes.set_xticks([], minor=True)
    axes.set(xlabel=name, title=title)
    axes.grid(alpha=0.3)


def _plot_errors(axes: Any, series: Sequence[Sequence[Row]], norm: str, size: str) -> None:
    """Draw a curve for each method and degree."""
    methods = list(dict.fromkeys(rows[0]["method"] for rows in series))
    for rows in series:
        name = rows[0]["method"]
        k = rows[0]["k"]
        style = {"color": f"C{methods.index(name)}", "marker": _MARKERS[k], "fillstyle": "none"}
        errors = [max(row[norm], _SMALLEST_ERROR) for row in rows]
        axes.loglog([row[size] for row in rows], errors, label=f"{plain(name)}, k = {k}", **style)


def _plot_expected_slopes(axes: Any, series: Sequence[Sequence[Row]], norm: str) -> None:
    """Draw one line for each expected order, a little below the lowest curve that should have that order."""
    highest_first = sorted(series, key=lambda rows: -rows[-1][norm])
    lowest_curves = {expected_order(norm, rows[0]["k"], rows[0]["l"]): rows for rows in highest_first}
    for order, rows in lowest_curves.items():
        _plot_slope(axes, rows, norm, "h", order)


def _plot_slope(axes: Any, rows: Sequence[Row], norm: str, size: str, order: int) -> None:
    """Draw a line of some order a little below the end of a curve, whose abscissa is the rows' `size`."""
    coarse, fine = rows[-2:]
    expected_ratio = (coarse[size] / fine[size]) ** order
    at_fine = max(min(fine[norm], coarse[norm] / expected_ratio), _SMALLEST_ERROR) / 2
    at_coarse = at_fine * expected_ratio
    axes.loglog([fine[size], coarse[size]], [at_fine, at_coarse], color="0.35", linestyle="--", linewidth=1)
    symbol = "h" if size == "h" else r"\Delta t"
    axes.annotate(f"${symbol}^{{{order}}}$", (coarse[size], at_coarse), xytext=(3, -9), textcoords="offset points")

"""The picture of a transient run's history."""

import re
from collections.abc import Mapping
from typing import Any

import numpy as np

from parskel.post.figures import new_figure, plain

_PANELS = {
    "probes": "{} at the probes",
    "level": "{} in the wells",
    "rate": "rate of the wells",
    "outflow": "outflow",
    "stored": "stored, ∫ s {}",
}
_WELL = re.compile(r"(?:fields\.(\w+)\.)?wells\.(.*)\.(level|rate)", re.DOTALL)
_COLUMN = re.compile(r"(?:fields\.(\w+)\.)?(probes|outflow|stored)(?:\.(.*))?", re.DOTALL)
_EARLY = 0.05  # of the run: if half the steps end before this, the time gets a logarithmic axis
_WIDE = 30  # the outflows' peak over their median, above which they get a logarithmic axis
_NEGLIGIBLE = 1e-6  # of the largest outflow
_MOST_CURVES = 12  # in one panel
_LINES = "-", "--"


def history_picture(columns: Mapping[str, np.ndarray]) -> Any:
    """Return a Matplotlib figure of the history's columns: the probes, the wells, the outflows and the store.

    Each of several fields has a column of panels.
    """
    fields: dict[str, dict[str, dict[str, np.ndarray]]] = {}
    for column, values in columns.items():
        if found := _COLUMN.fullmatch(column):
            fields.setdefault(found[1] or "", {}).setdefault(found[2], {})[found[3] or ""] = values
        elif found := _WELL.fullmatch(column):
            fields.setdefault(found[1] or "", {}).setdefault(found[3], {})[found[2]] = values
    kinds = [kind for kind in _PANELS if any(kind in own for own in fields.values())]
    times = columns["time"]
    elapsed = times - times[0]
    is_logarithmic = np.median(elapsed) < _EARLY * elapsed[-1]
    shown = slice(1 if is_logarithmic else 0, None)
    label = f"time since t = {times[0]:.10g}" if is_logarithmic and times[0] else "time"
    figure = new_figure(3 + 5 * len(fields), 0.6 + 2.4 * len(kinds))
    grid = figure.subplots(len(kinds), len(fields), sharex=True, squeeze=False)
    for panels, (field, curves) in zip(grid.T, fields.items(), strict=True):
        for axes, kind in zip(panels, kinds, strict=True):
            named = curves.get(kind, {})
            _draw(
                axes, (elapsed if is_logarithmic else times)[shown], {name: each[shown] for name, each in named.items()}
            )
            axes.set_ylabel(_PANELS[kind].format(field or "u"))
            if kind == "outflow" and named:
                _scale_outflows(axes, np.abs(list(named.values())))
        panels[0].set_title(field)
        panels[-1].set(xlabel=label, xscale="log" if is_logarithmic else "linear")
    return figure


def _draw(axes: Any, times: np.ndarray, named: Mapping[str, np.ndarray]) -> None:
    """Draw the curves, or those that reach furthest from zero if there are too many to tell apart."""
    largest = sorted(named, key=lambda name: -np.nan_to_num(np.abs(named[name])).max())[:_MOST_CURVES]
    names = [name for name in named if name in largest]
    marker = "." if len(times) < 40 else ""
    lines = [
        axes.plot(times, named[name], color=f"C{index}", linestyle=_LINES[index % 2], marker=marker)[0]
        for index, name in enumerate(names)
    ]
    axes.grid(alpha=0.3)
    if any(names):
        title = f"{len(names)} largest of {len(named)}" if len(names) < len(named) else None
        axes.legend(lines, map(plain, names), title=title, loc="center left", bbox_to_anchor=(1, 0.5), fontsize="small")


def _scale_outflows(axes: Any, sizes: np.ndarray) -> None:
    """Use an axis that is logarithmic on both sides of zero, if the outflows `(boundaries, rows)` span decades."""
    largest = np.nan_to_num(sizes).max(axis=0)
    flowing = largest[largest > _NEGLIGIBLE * largest.max()]
    if len(flowing) and flowing.max() > _WIDE * np.median(flowing):
        axes.set_yscale("symlog", linthresh=10 ** np.floor(np.log10(np.quantile(flowing, 0.25))))
        axes.yaxis.get_major_locator().set_params(numticks=8)

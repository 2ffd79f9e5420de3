"""Make Matplotlib figures without a screen. Matplotlib is slow to import, so it is loaded only when it is used."""

import io
import warnings
from functools import partial
from typing import Any


def new_figure(width: float, height: float) -> Any:
    """Return an empty figure with a size in inches. A notebook shows it, though pyplot does not know of it."""
    with warnings.catch_warnings():
        # Beside the system's older Matplotlib, the 3D axes fail to load. No figure uses them.
        warnings.filterwarnings("ignore", "Unable to import Axes3D")
        from matplotlib.figure import Figure

    figure: Any = Figure(figsize=(width, height), dpi=120, layout="constrained")
    figure._repr_png_ = partial(_as_png, figure)
    return figure


def plain(name: str) -> str:
    """Keep Matplotlib from reading a user's name as mathematics."""
    return name.replace("$", r"\$")


def _as_png(figure: Any) -> bytes:
    stream = io.BytesIO()
    figure.savefig(stream, format="png")
    return stream.getvalue()

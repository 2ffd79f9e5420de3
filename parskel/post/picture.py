"""A picture of the potential and of the flux: the whole field in 2D, and a slice in 3D."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from parskel.base.errors import InputError
from parskel.mesh.distributed import Mesh
from parskel.post.figures import new_figure, plain
from parskel.post.marks import Marks, draw_marks, marks_of
from parskel.post.points import values_at
from parskel.system.fields import Fields
from partition import global_sum

_SLICE = re.compile(r"([xyz])(?:=([-+]?(?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?))?")
_PIXELS = 600  # along each side of a square panel
_MOST_OUTLINED_CELLS = 1500
_OUTLINE_OPACITY = 0.45
_LONGEST_ASPECT = 4  # A longer domain is stretched to this shape.
_STACKED_ASPECT = 0.6  # Panels that are flatter than this stand one above the other.
_LINEAR_SPAN = 300  # A flux that varies by a larger factor gets a logarithmic scale.
_DIGIT_INCHES = 0.09  # the width of one character of a tick label


@dataclass(frozen=True)
class _Window:
    """The rectangle that a panel shows."""

    axes: tuple[int, int]  # the horizontal and the vertical coordinate
    extent: tuple[float, float, float, float]  # left, right, bottom, top
    aspect: float  # the panel's height over its width


def parse_slice(text: Any) -> tuple[int, float | None]:
    """Return the axis and, if it is given, the position in a text like `z=0.5`."""
    found = _SLICE.fullmatch(str(text).replace(" ", "").lower())
    if not found:
        raise InputError(f'output.slice must read like "z" or "z=0.5", not {text!r}')
    return "xyz".index(found[1]), float(found[2]) if found[2] else None


def plane(mesh: Mesh, text: str | None) -> tuple[int, float]:
    """Return the axis and the position of a slice. The default cuts the mesh's shortest extent in the middle."""
    if text:
        axis, position = parse_slice(text)
    else:
        extents = mesh.box[1] - mesh.box[0]
        axis = min((2, 1, 0), key=lambda axis: extents[axis])
        position = None
    low, high = mesh.box[:, axis]
    if position is None:
        return axis, (low + high) / 2
    if not low <= position <= high:
        name = "xyz"[axis]
        raise InputError(
            f"the slice {text} misses the mesh, where {name} is from {low:g} to {high:g}. "
            f'The slice "{name}" goes through the middle'
        )
    return axis, position


def picture(mesh: Mesh, fields: Mapping[str, Fields], slice_text: str | None) -> Any:
    """Sample each field's polynomials at every pixel. Returns the figure on rank 0, and None elsewhere. Collective."""
    normal_axis, position = plane(mesh, slice_text) if mesh.dimension == 3 else (2, 0.0)
    window = _window(mesh, normal_axis)
    points = _pixel_centers(window, mesh.dimension, position)
    images: list[tuple[str, np.ndarray, str]] = []  # each with its title and its colours
    marks: list[Marks] = []  # likewise
    for name, own in fields.items():
        values = values_at(mesh, own, points.reshape(-1, mesh.dimension))
        images.append((plain(name) or "potential u", values.potential, "viridis"))
        images.append((f"flux |K∇{plain(name) or 'u'}|", np.linalg.norm(values.flux, axis=1), "magma"))
        if own.error_shares is not None:
            images.append(
                ("cell's share of the error estimate", _in_cells(mesh, own.error_shares, values.cell), "cividis")
            )
        marks += [marks_of(mesh, own, normal_axis, position)] * (len(images) - len(marks))
    if mesh.comm.rank != 0:
        return None

    shape = points.shape[:2]
    outlines = _outlines(values.cell.reshape(shape))
    figure, panels, panel_width = _panels(window.aspect, len(fields), len(images) // len(fields))
    for panel, (title, image, colors), own_marks in zip(panels, images, marks, strict=True):
        is_potential = colors == "viridis"
        scale = _potential_scale(image, own_marks.values) if is_potential else {"norm": _flux_scale(image)}
        shown = _draw(panel, window, title, image.reshape(shape), cmap=colors, **scale)
        if outlines is not None:
            panel.imshow(outlines, origin="lower", extent=window.extent, aspect="auto")
        draw_marks(panel, own_marks, shown if is_potential else None)
        _space_ticks(panel, panel_width)
    title = plain(mesh.name.rstrip("/").rpartition("/")[2])
    if mesh.dimension == 3:
        title += f", at {'xyz'[normal_axis]} = {position:g}"
    figure.suptitle(title)
    return figure


def _window(mesh: Mesh, normal_axis: int) -> _Window:
    horizontal, vertical = (axis for axis in range(3) if axis != normal_axis)
    left, right = mesh.box[:, horizontal]
    bottom, top = mesh.box[:, vertical]
    aspect = np.clip((top - bottom) / (right - left), 1 / _LONGEST_ASPECT, _LONGEST_ASPECT)
    return _Window((horizontal, vertical), (left, right, bottom, top), float(aspect))


def _pixel_centers(window: _Window, dimension: int, position: float) -> np.ndarray:
    """Return points `(rows, columns, d)`, whose third coordinate, if there is one, is `position`."""
    left, right, bottom, top = window.extent
    rows = round(_PIXELS * window.aspect**0.5)
    columns = round(_PIXELS / window.aspect**0.5)
    points = np.full((rows, columns, dimension), position)
    points[:, :, window.axes[0]] = left + (right - left) * (np.arange(columns) + 0.5) / columns
    points[:, :, window.axes[1]] = bottom + (top - bottom) * (np.arange(rows)[:, None] + 0.5) / rows
    return points


def _in_cells(mesh: Mesh, values: np.ndarray, cell_ids: np.ndarray) -> np.ndarray:
    """Return the `values` of the cells that have these global numbers, or NaN for -1. Collective."""
    found = np.zeros(len(cell_ids))
    is_own = np.isin(cell_ids, mesh.cell_ids)
    found[is_own] = values[mesh.file_order[np.searchsorted(mesh.cell_ids, cell_ids[is_own])]]
    return np.where(cell_ids < 0, np.nan, global_sum(mesh.comm, found))


def _panels(aspect: float, fields: int, count: int) -> tuple[Any, Any, float]:
    """Return a figure, so many panels for each field, and roughly the width of one in inches. The rest is labels."""
    if aspect < _STACKED_ASPECT and fields == 1:
        panel_width = 7.0
        figure = new_figure(panel_width + 2, count * (panel_width * aspect + 1))
        panels = figure.subplots(count, 1)
    else:
        panel_width = 4 / max(aspect, 1)
        figure = new_figure(count * (panel_width + 2), fields * (panel_width * aspect + 0.9) + 0.3)
        panels = figure.subplots(fields, count).ravel()
    figure.get_layout_engine().set(w_pad=0.08, h_pad=0.08)
    return figure, panels, panel_width


def _draw(panel: Any, window: _Window, title: str, image: np.ndarray, **colors: Any) -> Any:
    """Show an image `(rows, columns)` with its colour bar, and return Matplotlib's object for it."""
    shown = panel.imshow(image, origin="lower", extent=window.extent, aspect="auto", **colors)
    panel.set(xlabel="xyz"[window.axes[0]], ylabel="xyz"[window.axes[1]], box_aspect=window.aspect)
    panel.set_title(title)
    panel.tick_params(pad=6)
    bar = panel.figure.colorbar(shown, ax=panel, shrink=0.85, fraction=0.1, aspect=18)
    bar.ax.yaxis.get_offset_text().set_horizontalalignment("left")
    bar.ax.yaxis.OFFSETTEXTPAD = 8  # Lift a common factor such as 1e−6 clear of the highest label.
    return shown


def _space_ticks(panel: Any, width: float) -> None:
    """Keep no more ticks on the horizontal axis than have room for their labels in `width` inches, or turn them."""
    for intervals in range(6, 1, -1):
        panel.locator_params(axis="x", nbins=intervals)
        ticks = panel.get_xticks()
        longest = max(map(len, panel.xaxis.get_major_formatter().format_ticks(ticks)))
        left, right = panel.get_xlim()
        if width * (ticks[1] - ticks[0]) / (right - left) >= (longest + 2) * _DIGIT_INCHES:
            return
    panel.tick_params(axis="x", labelrotation=90)


def _outlines(cells: np.ndarray) -> np.ndarray | None:
    """Return an RGBA image that is white where the pixels' `cells` change, or None if there are too many cells."""
    if len(np.unique(cells)) > _MOST_OUTLINED_CELLS:
        return None
    changes_upwards = np.diff(cells, axis=0, append=cells[-1:]) != 0
    changes_sideways = np.diff(cells, axis=1, append=cells[:, -1:]) != 0
    return np.dstack([np.ones((*cells.shape, 3)), _OUTLINE_OPACITY * (changes_upwards | changes_sideways)])


def _potential_scale(image: np.ndarray, in_sheets: np.ndarray) -> dict[str, Any]:
    """Return a range that has the values in the sheets too."""
    values = np.append(image[np.isfinite(image)], in_sheets)
    return {"vmin": values.min(), "vmax": values.max()} if len(in_sheets) else {}


def _flux_scale(flux: np.ndarray) -> Any:
    """Return a colour scale that starts at zero, or a logarithmic one if the flux spans several decades."""
    from matplotlib.colors import LogNorm, Normalize

    low, high = np.percentile(flux[flux > 0], [2, 100]) if (flux > 0).any() else (1, 1)
    if high > _LINEAR_SPAN * low:
        return LogNorm(max(low, 1e-8 * high), high, clip=True)
    return Normalize(0, high)

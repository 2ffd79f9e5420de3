"""Sheets and wells in a picture."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from parskel.mesh.distributed import Mesh
from parskel.post.figures import plain
from parskel.post.thin_parts import at_sheet_corners
from parskel.system.fields import Fields

_MOST_NAMES = 12  # of wells
_LONG = 12  # the length of all lines, over the picture's size, from which they are drawn thinner


class Marks(NamedTuple):
    """In the coordinates of the picture."""

    segments: np.ndarray  # (segments, 2, 2): of the sheets
    values: np.ndarray  # u on each
    wells: dict[str, np.ndarray]  # the corners of each


def marks_of(mesh: Mesh, fields: Fields, normal_axis: int, position: float) -> Marks:
    """Gather on rank 0 the lines in which a plane meets the sheets, and project the wells on it. Collective."""
    axes = [axis for axis in range(3) if axis != normal_axis]
    paths = zip(fields.lines.names, fields.lines.paths, strict=True) if fields.lines else ()
    wells = {name: path[:, axes] for name, path in paths}
    if fields.sheets is None:
        return Marks(np.empty((0, 2, 2)), np.empty(0), wells)
    corners, values = at_sheet_corners(mesh.local, fields.sheets)
    ends = np.column_stack([mesh.local.points[corners.values], values])
    if mesh.dimension == 3:
        following = ends[replace(corners, values=np.arange(len(ends))).following()]
        # A plane at the top of the mesh has nothing above it.
        level = position - 1e-9 * np.ptp(mesh.box[:, normal_axis]) * (position == mesh.box[1, normal_axis])
        crosses = (ends[:, normal_axis] > level) != (following[:, normal_axis] > level)
        start, way = ends[crosses], (following - ends)[crosses]
        ends = (start + way * ((level - start[:, normal_axis]) / way[:, normal_axis])[:, None])[:, [*axes, 3]]
    pairs = np.concatenate(mesh.comm.gather(ends.reshape(-1, 2, 3)) or [np.empty((0, 2, 3))])
    return Marks(pairs[..., :2], pairs[..., 2].mean(axis=1), wells)


def draw_marks(panel: Any, marks: Marks, shown: Any | None) -> None:
    """Draw the sheets in the colours of the potential that is `shown`, or else in white."""
    from matplotlib.collections import LineCollection
    from matplotlib.patheffects import withStroke

    panel.autoscale(False)
    if len(marks.values):
        size = np.ptp([panel.get_xlim(), panel.get_ylim()], axis=1)
        length = np.linalg.norm(np.diff(marks.segments, axis=1) / size, axis=2).sum()
        width = 1 / np.sqrt(max(length / _LONG, 1))
        casing = LineCollection(list(marks.segments), colors="white", linewidths=(2.8 if shown else 0.8) * width)
        panel.add_collection(casing)
        if shown:
            colors = shown.cmap(shown.norm(marks.values))
            panel.add_collection(
                LineCollection(list(marks.segments), colors=colors, linewidths=1.4 * width, capstyle="round")
            )
    halo = [withStroke(linewidth=2.5, foreground="black")]
    for name, path in marks.wells.items():
        panel.plot(*path.T, color="white", linewidth=1.2, path_effects=halo)
        panel.plot(*path[0], "o", color="white", markeredgecolor="black", markersize=5, clip_on=False)
        if len(marks.wells) <= _MOST_NAMES:
            place = {"xytext": (5, 5), "textcoords": "offset points"}
            panel.annotate(plain(name), path[0], **place, color="white", fontsize="small", path_effects=halo)

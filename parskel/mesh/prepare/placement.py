"""Stretch a mesh onto a box, and change its unit of length."""

from dataclasses import dataclass, replace
from numbers import Real
from typing import Any

import numpy as np

from parskel.base.errors import InputError
from parskel.mesh.distributed import Mesh
from parskel.mesh.local import describe_point
from parskel.mesh.prepare.coordinates import LARGEST_COORDINATE
from parskel.mesh.reservoir import stretched

_SHORTEST_SIDE = 1e-30
_SHORTEST_RELATIVE_SIDE = 1e-10  # of the coordinates: on a shorter side, rounding distorts the cells


@dataclass(frozen=True)
class Placement:
    """The keys of a case file's `[geometry]` table that move the points: first `box`, then `scale`."""

    box: Any = None
    scale: float = 1.0

    def __post_init__(self) -> None:
        if not _is_number(self.scale) or self.scale <= 0:
            raise InputError(f"geometry.scale must be a positive number, as in scale = 0.001, not {self.scale!r}")
        if self.box is None:
            return
        corners = np.array(self.box, object)
        if corners.shape not in ((2, 2), (2, 3)) or not all(map(_is_number, corners.flat)):
            raise InputError(
                "geometry.box must give the lowest and the highest corner in numbers, "
                f"as in box = [[0, 0], [0.6, 1]], not {self.box!r}"
            )
        if not (corners[0] < corners[1]).all():
            raise InputError(
                f"geometry.box = {corners.tolist()}: the first corner must be below the second along every axis, "
                "as in box = [[xmin, ymin], [xmax, ymax]]"
            )

    def apply(self, mesh: Mesh) -> Mesh:
        """Return a mesh with moved points, or `mesh` itself if nothing moves. `mesh` is left as it is.

        Raises an `InputError` if the box has another dimension than the mesh, or the result is beyond double precision.
        """
        if self.box is None and self.scale == 1:
            return mesh
        box = mesh.box
        if self.box is not None:
            box = np.array(self.box, float)
            if box.shape[1] != mesh.dimension:
                raise InputError(f"geometry.box is {box.shape[1]}D, but the mesh {mesh.name} is {mesh.dimension}D")
        box = box * float(self.scale)
        _check_resolved(box)
        curves = mesh.local.curves
        if curves is not None:
            curves = replace(curves, nodes=self._moved(curves.nodes, mesh.box))
        data = stretched(mesh.local.cell_data, np.ptp(box, axis=0) / np.ptp(mesh.box, axis=0))
        local = replace(mesh.local, points=self._moved(mesh.local.points, mesh.box), curves=curves, cell_data=data)
        return replace(mesh, local=local, box=box)

    def _moved(self, points: np.ndarray, old_box: np.ndarray) -> np.ndarray:
        """Return the new places of `points` `(points, d)`."""
        if self.box is not None:
            low, high = np.array(self.box, float)
            fractions = (points - old_box[0]) / (old_box[1] - old_box[0])
            points = (1 - fractions) * low + fractions * high  # In this form the sides are hit exactly.
        return points * float(self.scale)


def _is_number(value: Any) -> bool:
    """Tell whether a value is a real number that may serve as a coordinate."""
    is_real = isinstance(value, Real) and not isinstance(value, bool)
    return is_real and bool(abs(value) <= LARGEST_COORDINATE)


def _check_resolved(box: np.ndarray) -> None:
    """Refuse a box `(2, d)` in which double precision cannot represent a mesh."""
    reach = np.abs(box).max(axis=0)
    shortest = np.maximum(_SHORTEST_SIDE, _SHORTEST_RELATIVE_SIDE * reach)
    if reach.max() > LARGEST_COORDINATE or (box[1] - box[0] < shortest).any():
        raise InputError(
            f"geometry.box and geometry.scale put the mesh between {describe_point(box[0])} and "
            f"{describe_point(box[1])}, which is too large, too small or too far from the origin to compute with"
        )

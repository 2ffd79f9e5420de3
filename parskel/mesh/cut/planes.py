"""Tell on which side of a plane a point is, within the point's tolerance.

A plane is a row of six numbers: a point on it, and its unit normal. A point is one too: its coordinates, and the
tolerance of each. In 2D, z is 0.
"""

import numpy as np

from parskel.kernels.compile import helper, kernel
from parskel.mesh.ragged import Ragged
from parskel.mesh.vectors import Vector


def sides_of(points: np.ndarray, loops: Ragged, planes: np.ndarray, which: np.ndarray | int = 0) -> Ragged:
    """Return 1, -1 or 0 for each corner that is above, below or on its loop's plane, which is `planes[which]`."""
    return loops.with_values(_sides(points, loops.offsets, loops.values, planes, np.full(len(loops), which)))


def side_range(sides: Ragged) -> tuple[np.ndarray, np.ndarray]:
    """Tell for each loop whether it has a corner below its plane, and whether it has one above."""
    starts = sides.offsets[:-1]
    return np.minimum.reduceat(sides.values, starts) < 0, np.maximum.reduceat(sides.values, starts) > 0


def intersections(starts: np.ndarray, stops: np.ndarray, planes: np.ndarray) -> np.ndarray:
    """Return the points `(segments, 6)` in which segments meet their planes."""
    first, last = (((ends[:, :3] - planes[:, :3]) * planes[:, 3:]).sum(axis=1) for ends in (starts, stops))
    return starts + (first / (first - last))[:, None] * (stops - starts)


@helper
def height(points: np.ndarray, point: int, planes: np.ndarray, plane: int, direction: Vector) -> float:
    """Return how far a point is from a plane's own point, along a direction."""
    x = (points[point, 0] - planes[plane, 0]) * direction[0]
    y = (points[point, 1] - planes[plane, 1]) * direction[1]
    return x + y + (points[point, 2] - planes[plane, 2]) * direction[2]


@helper
def tolerance(points: np.ndarray, point: int, direction: Vector) -> float:
    """Return a point's tolerance along a direction, times that vector's length.

    It is linear along an edge, so every point of an edge counts as lying on a plane if both ends do.
    """
    x = points[point, 3] * abs(direction[0])
    y = points[point, 4] * abs(direction[1])
    return x + y + points[point, 5] * abs(direction[2])


@helper
def snapped_height(points: np.ndarray, point: int, planes: np.ndarray, plane: int) -> float:
    """Return a point's height above a plane, or 0 if that is within its tolerance."""
    normal = planes[plane, 3], planes[plane, 4], planes[plane, 5]
    above = height(points, point, planes, plane, normal)
    return above if abs(above) > tolerance(points, point, normal) else 0.0


@kernel("i8[::1](f8[:, ::1], i8[::1], i8[::1], f8[:, ::1], i8[::1])")
def _sides(
    points: np.ndarray, offsets: np.ndarray, corners: np.ndarray, planes: np.ndarray, which: np.ndarray
) -> np.ndarray:
    sides = np.empty(len(corners), np.int64)
    for loop in range(len(which)):
        for corner in range(offsets[loop], offsets[loop + 1]):
            above = snapped_height(points, corners[corner], planes, which[loop])
            sides[corner] = (above > 0) - (above < 0)
    return sides

"""Compare a shape with regions of its plane, which are faces or the sections of cells."""

from typing import NamedTuple

import numpy as np

from parskel.kernels.compile import helper, kernel
from parskel.mesh.cut.outlines import Outline
from parskel.mesh.cut.planes import height, snapped_height, tolerance
from parskel.mesh.ragged import Ragged
from parskel.mesh.vectors import between, cross, dot, row, unit


class Regions(NamedTuple):
    """Each region is bounded by directed segments in any order. Where two run against each other, they cancel."""

    offsets: np.ndarray  # where each region's segments start
    ends: np.ndarray  # (2 × segments, 6): the start and the end of each in turn, with their tolerances

    @classmethod
    def inside(cls, points: np.ndarray, loops: Ragged) -> "Regions":
        return cls(loops.offsets, points[np.column_stack([loops.values, loops.following()]).ravel()])

    def first_crossing(self, planes: np.ndarray, stops: np.ndarray, firsts: np.ndarray | int = 0) -> np.ndarray:
        """Return the first edge that passes through each region, of those from `firsts` on, or -1.

        An edge lies in one of the `planes`, and runs from that plane's own point to one of the `stops`.
        """
        return _first_crossing(self.offsets, self.ends, planes, stops, np.full(len(self.offsets) - 1, firsts))

    def areas(self, outline: Outline) -> np.ndarray:
        """Return the regions' areas, their areas within the shape, and the tolerance of these `(3, regions)`."""
        return _areas(self.offsets, self.ends, outline.corners, outline.frame)


@kernel("i8[::1](i8[::1], f8[:, ::1], f8[:, ::1], f8[:, ::1], i8[::1])")
def _first_crossing(
    offsets: np.ndarray, ends: np.ndarray, planes: np.ndarray, stops: np.ndarray, firsts: np.ndarray
) -> np.ndarray:
    """An edge passes through a region if the region's parts on both its sides border on it for some length."""
    found = np.full(len(firsts), -1)
    for region in range(len(firsts)):
        for edge in range(firsts[region], len(planes)):
            span = stops[edge, 0] - planes[edge, 0], stops[edge, 1] - planes[edge, 1], stops[edge, 2] - planes[edge, 2]
            along = unit(span)
            crosses = True
            for sign in -1.0, 1.0:
                on_line = 0.0
                on_edge = 0.0
                slack = 0.0
                for start in range(2 * offsets[region], 2 * offsets[region + 1], 2):
                    first = sign * snapped_height(ends, start, planes, edge)
                    last = sign * snapped_height(ends, start + 1, planes, edge)
                    if (first > 0) != (last > 0):
                        place = height(ends, start, planes, edge, along)
                        place += first / (first - last) * dot(between(ends, start, start + 1), along)
                        turn = 1.0 if first > 0 else -1.0
                        on_line += turn * place
                        on_edge += turn * min(max(place, 0.0), dot(span, along))
                        slack = max(slack, tolerance(ends, start, along))
                if abs(on_edge) <= max(min(slack, abs(on_line) / 2), 1e-2 * slack):
                    crosses = False
                    break
            if crosses:
                found[region] = edge
                break
    return found


@helper
def _under_both(x0: float, y0: float, x1: float, y1: float, u0: float, v0: float, u1: float, v1: float) -> float:
    """Integrate the lower of two segments over their common range of x, with the product of their directions' signs."""
    left = max(min(x0, x1), min(u0, u1))
    right = min(max(x0, x1), max(u0, u1))
    if left >= right:
        return 0.0
    y_left = y0 + (left - x0) / (x1 - x0) * (y1 - y0)
    y_right = y0 + (right - x0) / (x1 - x0) * (y1 - y0)
    excess_left = y_left - v0 - (left - u0) / (u1 - u0) * (v1 - v0)
    excess_right = y_right - v0 - (right - u0) / (u1 - u0) * (v1 - v0)
    excess = max(excess_left, 0.0) + max(excess_right, 0.0)
    if excess_left * excess_right < 0:
        excess *= excess / abs(excess_left - excess_right)
    integral = (right - left) * (y_left + y_right - excess) / 2
    return integral if (x1 > x0) == (u1 > u0) else -integral


@kernel("f8[:, ::1](i8[::1], f8[:, ::1], f8[:, ::1], f8[:, ::1])")
def _areas(offsets: np.ndarray, ends: np.ndarray, corners: np.ndarray, frame: np.ndarray) -> np.ndarray:
    """A region is a signed sum of the strips under its segments, so two overlap by a sum over pairs of segments."""
    areas = np.zeros((3, len(offsets) - 1))
    x = row(frame, 0)
    y = row(frame, 1)
    flat = np.empty((len(corners) + 1, 2))
    for region in range(len(offsets) - 1):
        origin = 2 * offsets[region]
        if offsets[region] == offsets[region + 1]:
            continue
        for corner in range(len(flat)):
            flat[corner, 0] = height(corners, corner % len(corners), ends, origin, x)
            flat[corner, 1] = height(corners, corner % len(corners), ends, origin, y)
        area = 0.0
        common = 0.0
        for start in range(origin, 2 * offsets[region + 1], 2):
            a = between(ends, origin, start)
            b = between(ends, origin, start + 1)
            x0, y0, x1, y1 = dot(a, x), dot(a, y), dot(b, x), dot(b, y)
            area += (x0 * y1 - x1 * y0) / 2
            for i in range(len(corners)):
                common += _under_both(x0, y0, x1, y1, flat[i, 0], flat[i, 1], flat[i + 1, 0], flat[i + 1, 1])
            areas[2, region] += tolerance(ends, start, cross(cross(x, y), between(ends, start, start + 1)))
        areas[0, region] = abs(area)
        areas[1, region] = abs(common)
    return areas

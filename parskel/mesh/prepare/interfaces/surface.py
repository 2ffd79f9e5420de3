"""The boundary of a whole mesh as a closed surface, whole or in parts, and how often that encloses a point."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from parskel.kernels.compile import kernel
from parskel.mesh.boxes import BoxTree
from parskel.mesh.ragged import Ragged

_RAYS = 50_000  # followed at a time


@dataclass(frozen=True)
class Surface:
    """Faces of the whole mesh, mostly those with one cell. Points and vectors are `(items, 3)`, with z = 0 in 2D."""

    dimension: int
    points: np.ndarray  # those that the faces use
    point_ids: np.ndarray  # their numbers in the mesh, which ascend
    pillars: np.ndarray | None  # as in `Draft`
    keys: np.ndarray  # the faces' `Draft.face_keys`, which ascend
    faces: np.ndarray  # their numbers on the ranks that they have come from
    on_boundary: np.ndarray
    codes: np.ndarray  # of the sets that the faces are in
    cells: np.ndarray  # as numbers in the whole mesh
    loops: Ragged  # anticlockwise from outside
    centers: np.ndarray
    normals: np.ndarray  # outward
    areas: np.ndarray
    diameters: np.ndarray
    depths: np.ndarray  # the cell's volume over the face's area, and at most the face's diameter
    gather: Callable[[np.ndarray], np.ndarray]  # brings more values from the draft's faces to these; collective

    def __len__(self) -> int:
        return len(self.keys)

    @cached_property
    def widths(self) -> np.ndarray:
        return self.areas / self.diameters ** (self.dimension - 2)

    @cached_property
    def low(self) -> np.ndarray:
        return np.minimum.reduceat(self.points[self.loops.values], self.loops.offsets[:-1])

    @cached_property
    def high(self) -> np.ndarray:
        return np.maximum.reduceat(self.points[self.loops.values], self.loops.offsets[:-1])

    @cached_property
    def warps(self) -> np.ndarray:
        """The largest distance of a face's corners from its plane."""
        rows = self.loops.rows()
        heights = np.einsum("ij,ij->i", self.points[self.loops.values] - self.centers[rows], self.normals[rows])
        return np.maximum.reduceat(np.abs(heights), self.loops.offsets[:-1])

    def coverage(self, points: np.ndarray, axis: int | None = None) -> np.ndarray:
        """Count the cells that hold each point, from the faces that a ray along an `axis` leaves and enters by."""
        if not len(points):
            return np.zeros(0, np.int64)
        if axis is None:
            axis = shortest_axis(extremes_of(self.low, self.high)[:, : self.dimension])
        across = [other for other in range(3) if other != axis]
        # A ray meets every box that its shadow lies in, so the tree leaves the ray's own axis out.
        tree = BoxTree(self.low[:, across], self.high[:, across], np.abs(self.normals[:, axis]) < 1e-9)
        turned = [*range(axis, self.dimension), *range(axis), *range(self.dimension, 3)]
        fans = np.insert(self.points[self.loops.values], self.loops.offsets[:-1], self.centers, axis=0)
        fans = np.ascontiguousarray(fans[:, turned])
        offsets = self.loops.offsets + np.arange(len(self.loops) + 1)
        counts = np.zeros(len(points), np.int64)
        for start in range(0, len(points), _RAYS):
            starts = points[start : start + _RAYS]
            rays, faces = tree.overlapping(starts[:, across], starts[:, across])
            crossings = _crossings(fans, offsets, faces, np.ascontiguousarray(starts[:, turned]), rays)
            counts[start : start + _RAYS] = np.bincount(rays, crossings, len(starts)) * (
                -1 if turned == [1, 0, 2] else 1
            )
        return counts


def extremes_of(low: np.ndarray, high: np.ndarray) -> np.ndarray:
    """Return the negated lowest corner and the highest corner of the box around some boxes."""
    return np.stack([-low, high]).max(axis=1, initial=-np.inf)


def shortest_axis(extremes: np.ndarray) -> int:
    """Return the axis along which rays are followed, given `extremes_of` a surface's faces."""
    return int(extremes.sum(axis=0).argmin())


@kernel("i8[::1](f8[:, ::1], i8[::1], i8[::1], f8[:, ::1], i8[::1])")
def _crossings(
    corners: np.ndarray, offsets: np.ndarray, faces: np.ndarray, starts: np.ndarray, rays: np.ndarray
) -> np.ndarray:
    """Return 1 where a ray along the first axis leaves by its face, -1 where it enters, and 0 where it misses.

    A face's `corners` start with its centre. A ray through an edge is taken to pass on one fixed side, so that exactly
    one of the edge's triangles counts it.
    """
    crossings = np.zeros(len(faces), np.int64)
    weights = np.empty(3)
    for pair in range(len(faces)):
        x, y, z = starts[rays[pair]]
        center = offsets[faces[pair]]
        first = center + 1
        last = offsets[faces[pair] + 1] - 1
        if last == first + 1:
            below = corners[first, 1] - y
            above = corners[last, 1] - y
            if (below > 0) != (above > 0) and (corners[first, 0] * above - corners[last, 0] * below) / (
                above - below
            ) > x:
                crossings[pair] = 1 if above > 0 else -1
            continue
        for second in range(first, last + 1):
            triangle = (center, second, second + 1 if second < last else first)
            sides = 0
            for edge in range(3):
                a = triangle[edge - 2]
                b = triangle[edge - 1]
                weights[edge] = (corners[a, 1] - y) * (corners[b, 2] - z) - (corners[a, 2] - z) * (corners[b, 1] - y)
                tie = corners[a, 2] - corners[b, 2] or corners[b, 1] - corners[a, 1]
                sides += int(np.sign(weights[edge] or tie))
            ahead = 0.0
            for corner in range(3):
                ahead += weights[corner] * (corners[triangle[corner], 0] - x)
            if abs(sides) == 3 and ahead * sides > 0:
                crossings[pair] += sides // 3
    return crossings

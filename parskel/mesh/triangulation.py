"""Cut polygons, convex or not, into triangles between their own corners."""

import numpy as np

from parskel.kernels.compile import inline, kernel
from parskel.mesh.ragged import Ragged

_TOUCHING = 1e-6


def triangulate(polygons: Ragged, flat: np.ndarray) -> np.ndarray:
    """Return n − 2 triangles `(triangles, 3)` for each polygon in turn, whose corners are at `flat` `(corners, 2)`.

    The polygons must be counter-clockwise there.
    """
    return polygons.values[_clip_ears(polygons.offsets, np.ascontiguousarray(flat))]


def in_face_planes(points: np.ndarray, loops: Ragged, normals: np.ndarray) -> np.ndarray:
    """Return coordinates `(corners, 2)` of each loop's corners across its normal `(loops, 3)`."""
    first = np.cross(normals, np.eye(3)[np.abs(normals).argmin(axis=1)])
    frames, rows = np.stack([first, np.cross(normals, first)], axis=1), loops.rows()
    return np.einsum("nij,nj->ni", frames[rows], points[loops.values] - points[loops.values[loops.offsets[rows]]])


@inline
def _area(flat: np.ndarray, a: int, b: int, c: int) -> float:
    return (flat[b, 0] - flat[a, 0]) * (flat[c, 1] - flat[a, 1]) - (flat[b, 1] - flat[a, 1]) * (flat[c, 0] - flat[a, 0])


@kernel("i8[:, ::1](i8[::1], f8[:, ::1])")
def _clip_ears(offsets: np.ndarray, flat: np.ndarray) -> np.ndarray:
    """Cut off the best-shaped corner that neither holds nor touches another, until none is left."""
    triangles, ring, count = np.empty((len(flat) - 2 * (len(offsets) - 1), 3), np.int64), np.arange(len(flat)), 0
    for polygon in range(len(offsets) - 1):
        start = offsets[polygon]
        for size in range(offsets[polygon + 1] - start, 2, -1):
            best, best_shape = 0, -np.inf
            for i in range(size):
                a, b, c = ring[start + (i + size - 1) % size], ring[start + i], ring[start + (i + 1) % size]
                area, squares = _area(flat, a, b, c), 0.0
                for x in range(2):
                    squares += (
                        (flat[a, x] - flat[b, x]) ** 2 + (flat[b, x] - flat[c, x]) ** 2 + (flat[c, x] - flat[a, x]) ** 2
                    )
                shape = area / squares
                for j in range(2, size - 1 if shape > best_shape else 0):
                    p = ring[start + (i + j) % size]
                    if min(_area(flat, a, b, p), _area(flat, b, c, p), _area(flat, c, a, p)) >= -_TOUCHING * area:
                        shape -= 1
                if shape > best_shape:
                    best, best_shape = i, shape
            for corner in range(3):
                triangles[count, corner] = ring[start + (best + size - 1 + corner) % size]
            count += 1
            for i in range(start + best, start + size - 1):
                ring[i] = ring[i + 1]
    return triangles

"""Measures, centroids and frames of faces and cells, convex or not."""

from dataclasses import dataclass

import numpy as np

from parskel.kernels.compile import inline, kernel
from parskel.mesh.ragged import Ragged

Vector = tuple[float, float, float]


@dataclass(frozen=True)
class Geometry:
    """The face or cell index is last. A point of a face is `face_centers + tangents ξ`, where ξ has unit variance.

    The tangents follow from the order of the face's points alone, so that all triangles look alike in ξ, and
    polynomials in ξ stay well conditioned on a sliver.
    """

    areas: np.ndarray  # (faces,)
    face_diameters: np.ndarray  # (faces,)
    face_centers: np.ndarray  # (d, faces)
    normals: np.ndarray  # (d, faces)
    tangents: np.ndarray  # (d, d - 1, faces)
    volumes: np.ndarray  # (cells,)
    centers: np.ndarray  # (d, cells)


def measure(points: np.ndarray, faces: Ragged, cells: Ragged, signs: np.ndarray) -> Geometry:
    count = len(faces)
    if points.shape[1] == 2:
        start, stop = points.T.take(faces.values.reshape(count, 2).T, axis=1).swapaxes(0, 1)
        edge = stop - start
        areas = diameters = np.hypot(*edge)
        with np.errstate(invalid="ignore"):
            normals = np.stack([edge[1], -edge[0]]) / areas
        centers, tangents = start + edge / 2, edge[:, None] / 12**0.5
    else:
        table = _measure_polygons(points, faces.offsets, faces.values)
        areas, diameters, centers, normals = table[0], table[1], table[2:5], table[5:8]
        tangents = table[8:].reshape(3, 2, count)
    volumes, cell_centers = _measure_cells(areas, centers, normals, cells.offsets, cells.values, signs)
    return Geometry(areas, diameters, centers, normals, tangents, volumes, cell_centers)


def diameters(points: np.ndarray, corners: Ragged) -> np.ndarray:
    """Return the largest distance between two points of each row."""
    return _diameters(points, corners.offsets, corners.values)


@inline
def _between(points: np.ndarray, start: int, stop: int) -> Vector:
    return points[stop, 0] - points[start, 0], points[stop, 1] - points[start, 1], points[stop, 2] - points[start, 2]


@inline
def _dot(a: Vector, b: Vector) -> float:
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


@inline
def _cross(a: Vector, b: Vector) -> Vector:
    return a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]


@inline
def _unit(a: Vector) -> Vector:
    scale = 1 / np.sqrt(_dot(a, a))
    return a[0] * scale, a[1] * scale, a[2] * scale


@inline
def _diameter(points: np.ndarray, corners: np.ndarray, start: int, stop: int) -> float:
    largest = 0.0
    for i in range(start, stop):
        for j in range(start, i):
            square = 0.0
            for axis in range(points.shape[1]):
                square += (points[corners[i], axis] - points[corners[j], axis]) ** 2
            largest = max(largest, square)
    return np.sqrt(largest)


@kernel("f8[::1](f8[:, ::1], i8[::1], i8[::1])")
def _diameters(points: np.ndarray, offsets: np.ndarray, corners: np.ndarray) -> np.ndarray:
    result = np.empty(len(offsets) - 1)
    for row in range(len(result)):
        result[row] = _diameter(points, corners, offsets[row], offsets[row + 1])
    return result


@kernel("f8[:, ::1](f8[:, ::1], i8[::1], i8[::1])")
def _measure_polygons(points: np.ndarray, offsets: np.ndarray, corners: np.ndarray) -> np.ndarray:
    """Return rows of area, diameter, centroid, normal and tangents, from a fan of signed triangles."""
    table = np.empty((14, len(offsets) - 1))
    for face in range(table.shape[1]):
        start, stop = offsets[face], offsets[face + 1]
        apex, total = corners[start], (0.0, 0.0, 0.0)
        for i in range(start + 1, stop - 1):
            part = _cross(_between(points, apex, corners[i]), _between(points, apex, corners[i + 1]))
            total = total[0] + part[0], total[1] + part[1], total[2] + part[2]
        normal = _unit(total)
        across = _unit(_cross(normal, _between(points, apex, corners[start + 1])))
        along = _cross(across, normal)
        area = s = t = ss = st = tt = 0.0
        for i in range(start + 1, stop - 1):
            a, b = _between(points, apex, corners[i]), _between(points, apex, corners[i + 1])
            sa, ta, sb, tb = _dot(a, along), _dot(a, across), _dot(b, along), _dot(b, across)
            weight = (sa * tb - sb * ta) / 2
            area, s, t = area + weight, s + weight * (sa + sb) / 3, t + weight * (ta + tb) / 3
            ss += weight * (sa * sa + sa * sb + sb * sb) / 6
            st += weight * (2 * sa * ta + sa * tb + sb * ta + 2 * sb * tb) / 12
            tt += weight * (ta * ta + ta * tb + tb * tb) / 6
        s, t = s / area, t / area
        # The Cholesky factor of the second moments, starting with the distance from the first edge.
        height = np.sqrt(tt / area - t * t)
        shear = (st / area - s * t) / height
        width = np.sqrt(max(ss / area - s * s - shear * shear, 1e-16 * ss / area))
        table[0, face], table[1, face] = area, _diameter(points, corners, start, stop)
        for axis in range(3):
            table[2 + axis, face] = points[apex, axis] + (s * along[axis] + t * across[axis])
            table[5 + axis, face] = normal[axis]
            table[8 + 2 * axis, face] = height * across[axis] + shear * along[axis]
            table[9 + 2 * axis, face] = width * along[axis]
    return table


@kernel("Tuple((f8[::1], f8[:, ::1]))(f8[:], f8[:, :], f8[:, :], i8[::1], i8[::1], i1[::1])")
def _measure_cells(
    areas: np.ndarray,
    centers: np.ndarray,
    normals: np.ndarray,
    offsets: np.ndarray,
    faces: np.ndarray,
    signs: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """Add up signed cones from the centroid of the cell's first face."""
    d, count = len(centers), len(offsets) - 1
    volumes, centroids = np.zeros(count), np.zeros((d, count))
    for cell in range(count):
        apex = faces[offsets[cell]]
        for side in range(offsets[cell] + 1, offsets[cell + 1]):
            face, height = faces[side], 0.0
            for axis in range(d):
                height += (centers[axis, face] - centers[axis, apex]) * normals[axis, face]
            cone = signs[side] * height * areas[face] / d
            volumes[cell] += cone
            for axis in range(d):
                centroids[axis, cell] += cone * (centers[axis, face] - centers[axis, apex])
        for axis in range(d):
            centroids[axis, cell] = centers[axis, apex] + centroids[axis, cell] * d / ((d + 1) * volumes[cell])
    return volumes, centroids

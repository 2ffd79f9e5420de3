"""Triangulate the sections of cells that have holes, are pinched or are far from convex."""

import numpy as np

from parskel.kernels.compile import helper, kernel
from parskel.mesh.cut.outlines import Outline
from parskel.mesh.ragged import offsets_of

_LEAST_HEIGHT = 1e-10  # of a triangle, over its base


def delaunay_triangles(
    points: np.ndarray, outline: Outline, rim: np.ndarray, creases: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return rows of a cell and three points, for a `rim` and `creases` as `make_caps` takes them.

    Also return the rim of what is left, which is where snapping has folded a section.
    """
    edges = np.concatenate([rim, creases])
    order = np.argsort(edges[:, 0], kind="stable")
    used, ends = np.unique(edges[order, 1:], return_inverse=True)
    flat = ((points[used, None, :3] - outline.plane[:, :3]) * outline.frame).sum(axis=2)
    offsets = offsets_of(np.bincount(edges[:, 0]))
    triangles = _triangulate(offsets, ends.reshape(-1, 2), order < len(rim), flat).reshape(-1, 4)
    is_left = triangles[:, 3] < 0
    triangles[:, 1:] = used[triangles[:, 1:]]
    return triangles[~is_left], triangles[is_left, :3]


@helper
def _turn(flat: np.ndarray, a: int, b: int, c: int) -> float:
    return (flat[b, 0] - flat[a, 0]) * (flat[c, 1] - flat[a, 1]) - (flat[b, 1] - flat[a, 1]) * (flat[c, 0] - flat[a, 0])


@helper
def _dot(flat: np.ndarray, a: int, b: int, c: int) -> float:
    return (flat[b, 0] - flat[a, 0]) * (flat[c, 0] - flat[a, 0]) + (flat[b, 1] - flat[a, 1]) * (flat[c, 1] - flat[a, 1])


@helper
def _cross(flat: np.ndarray, a: int, b: int, p: int, q: int) -> bool:
    """Tell whether the segments ab and pq cross. The last two tests keep rounding from joining two on one line."""
    if _turn(flat, a, b, p) * _turn(flat, a, b, q) >= 0 or _turn(flat, p, q, a) * _turn(flat, p, q, b) >= 0:
        return False
    return max(_dot(flat, a, b, p), _dot(flat, a, b, q)) > 0 and max(_dot(flat, b, a, p), _dot(flat, b, a, q)) > 0


@kernel("i8[::1](i8[::1], i8[:, ::1], b1[::1], f8[:, ::1])")
def _triangulate(offsets: np.ndarray, edges: np.ndarray, is_rim: np.ndarray, flat: np.ndarray) -> np.ndarray:
    """Return the constrained Delaunay triangles of each section, as its number and three points, by an advancing front.

    An edge of the front is joined to the point that sees it under the largest angle. If none does, -1 stands in.
    """
    triangles = []
    for cell in range(len(offsets) - 1):
        own = range(offsets[cell], offsets[cell + 1])
        front = [(edges[i, 0], edges[i, 1]) for i in own if is_rim[i]]
        creases = [(edges[i, 0], edges[i, 1]) for i in own if not is_rim[i]]
        done = front[:0]
        place = len(front) - 1
        while place >= 0:
            a, b = front[place]
            best = -1
            least = np.inf
            walls = front + creases
            for c, _ in walls:
                area = _turn(flat, c, a, b)
                if area > _LEAST_HEIGHT * _dot(flat, a, b, b) and _dot(flat, c, a, b) / area < least:
                    is_hidden = (b, c) in done or (c, a) in done
                    for p, q in walls:
                        is_hidden |= _cross(flat, a, c, p, q) or _cross(flat, b, c, p, q)
                    if not is_hidden:
                        best = c
                        least = _dot(flat, c, a, b) / area
            place -= 1
            if best >= 0:
                for value in cell, a, b, best:
                    triangles.append(value)
                for p, q in (a, b), (b, best), (best, a):
                    done.append((p, q))
                    if (p, q) in front:
                        front.remove((p, q))
                    else:
                        front.append((q, p))
                place = len(front) - 1
        for a, b in front:
            for value in cell, a, b, -1:
                triangles.append(value)
    return np.array(triangles, np.int64)

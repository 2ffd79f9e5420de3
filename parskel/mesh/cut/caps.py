"""Make the faces that close the pieces of a cut polyhedron."""

import numpy as np

from parskel.kernels.compile import helper, kernel
from parskel.mesh.agglomerate import chain_edges
from parskel.mesh.cut.outlines import Outline
from parskel.mesh.matching import match_faces
from parskel.mesh.ragged import Ragged, offsets_of

_FLAT = 1e-12  # of a face's size


def area_vectors(points: np.ndarray, loops: Ragged) -> tuple[np.ndarray, np.ndarray]:
    """Return twice each loop's area times its normal `(loops, 3)`, and its corners as seen from its first."""
    first = points[loops.values[loops.offsets[loops.rows()]], :3]
    spokes = points[loops.values, :3] - first
    return np.add.reduceat(np.cross(spokes, points[loops.following(), :3] - first), loops.offsets[:-1]), spokes


def make_caps(points: np.ndarray, outline: Outline, rim: np.ndarray, creases: np.ndarray) -> tuple[Ragged, np.ndarray]:
    """Return flat faces that fill the sections of some cells and face upwards, and the cell of each.

    The edges of the `rim` run counter-clockwise around the sections. The `creases` are edges in which a cell only
    touches the plane. Both are rows of a cell and two points, sorted by the cell.
    """
    cells, starts, stops = rim.T.copy()
    order = np.arange(len(rim))
    chain_edges(offsets_of(np.bincount(cells)), order, starts, stops)
    begins = np.flatnonzero((starts[order] != np.roll(stops[order], 1)) | (np.diff(cells, prepend=-1) != 0))
    loops = Ragged(np.append(begins, len(rim)), starts[order])
    owners = cells[begins]

    normals, spokes = area_vectors(points, loops)
    rows = loops.rows()
    rounding = 4 * np.spacing(np.abs(points[loops.values, :3]))
    allowed = _FLAT * np.abs(spokes).max(axis=1, keepdims=True) + rounding
    is_warped = np.abs((spokes * normals[rows]).sum(axis=1)) > (allowed * np.abs(normals[rows])).sum(axis=1)
    is_hole = normals @ outline.plane[0, 3:] <= 0
    is_pinched = np.bincount(numbers := match_faces(Ragged.from_table(rim[:, :2]))[0])[numbers] > 1
    awkward = np.concatenate([cells[is_warped | is_pinched], owners[is_hole], creases[:, 0]])
    if not len(awkward):
        return loops, owners

    edges = np.concatenate([rim, creases])
    chosen = np.flatnonzero(np.isin(edges[:, 0], awkward))
    chosen = chosen[np.argsort(edges[chosen, 0], kind="stable")]
    used, ends = np.unique(edges[chosen, 1:], return_inverse=True)
    flat = ((points[used, None, :3] - outline.plane[:, :3]) * outline.frame).sum(axis=2)
    offsets = offsets_of(np.bincount(edges[chosen, 0]))
    triangles = _triangulate(offsets, ends.reshape(-1, 2), chosen < len(rim), flat).reshape(-1, 4)
    plain = np.flatnonzero(~np.isin(owners, awkward))
    caps = Ragged.stack([loops.take(plain), Ragged.from_table(used[triangles[:, 1:]])])
    return caps, np.append(owners[plain], triangles[:, 0])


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

    An edge of the front is joined to the point that sees it under the largest angle. If snapping has folded the rim, so
    that no point sees it, it is joined to the next edge, which closes the cell all the same.
    """
    triangles = []
    for cell in range(len(offsets) - 1):
        own = range(offsets[cell], offsets[cell + 1])
        front = [(edges[i, 0], edges[i, 1]) for i in own if is_rim[i]]
        creases = [(edges[i, 0], edges[i, 1]) for i in own if not is_rim[i]]
        searches = 3 * len(own)
        while front:
            a, b = front.pop()
            best = -1
            least = np.inf
            walls = front + creases
            searches -= 1
            for c, _ in walls:
                area = _turn(flat, c, a, b)
                if searches > 0 and area > 0 and _dot(flat, c, a, b) / area < least:
                    is_hidden = False
                    for p, q in walls:
                        is_hidden |= _cross(flat, a, c, p, q) or _cross(flat, b, c, p, q)
                    if not is_hidden:
                        best = c
                        least = _dot(flat, c, a, b) / area
            for p, q in front:
                if best < 0 and p == b:
                    best = q
            if best >= 0:
                for value in cell, a, b, best:
                    triangles.append(value)
                for p, q in (b, best), (best, a):
                    if (p, q) in front:
                        front.remove((p, q))
                    else:
                        front.append((q, p))
    return np.array(triangles, np.int64)

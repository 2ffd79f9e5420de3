"""Make the faces that close the pieces of a cut polyhedron."""

import numpy as np

from parskel.kernels.compile import kernel
from parskel.mesh.cut.delaunay import delaunay_triangles
from parskel.mesh.cut.outlines import Outline
from parskel.mesh.cut.points import Points
from parskel.mesh.ragged import Ragged

_FLAT = 1e-12  # of a face's size
_FOLD = 10  # tolerances


def area_vectors(points: np.ndarray, loops: Ragged) -> tuple[np.ndarray, np.ndarray]:
    """Return twice each loop's area times its normal `(loops, 3)`, and its corners as seen from its first."""
    first = points[loops.values[loops.offsets[loops.rows()]], :3]
    spokes = points[loops.values, :3] - first
    return np.add.reduceat(np.cross(spokes, points[loops.following(), :3] - first), loops.offsets[:-1]), spokes


def make_caps(points: Points, outline: Outline, rim: np.ndarray, creases: np.ndarray) -> tuple[Ragged, np.ndarray]:
    """Return flat faces that fill the sections of some cells and face upwards, and the cell of each.

    The edges of the `rim` run counter-clockwise around the sections. The `creases` are edges in which a cell only
    touches the plane. Both are rows of a cell and two points, sorted by the cell.

    A section that snapping has warped becomes a fan about the mean of its corners. In a convex cell that point is
    inside, so both pieces have a volume however the rim is folded.
    """
    loops, owners = _simple_loops(rim)
    if not len(loops):
        return loops, owners
    normals, spokes = area_vectors(points.table, loops)
    rows = loops.rows()
    rounding = 4 * np.spacing(np.abs(points.table[loops.values, :3]))
    allowed = _FLAT * np.abs(spokes).max(axis=1, keepdims=True) + rounding
    is_off = np.abs((spokes * normals[rows]).sum(axis=1)) > (allowed * np.abs(normals[rows])).sum(axis=1)
    is_reversed = (normals * outline.plane[:, 3:]).sum(axis=1) <= 0
    is_odd = np.logical_or.reduceat(is_off, loops.offsets[:-1]) | is_reversed
    if not (len(creases) or is_odd.any()):
        return loops, owners

    is_hole = is_reversed & (np.bincount(owners)[owners] > 1)
    tangled = np.append(creases[:, 0], owners[is_hole | is_odd & ~_fits_fan(points.table, loops, outline)])
    is_tangled = np.isin(owners, tangled)
    plain = np.flatnonzero(~is_odd & ~is_tangled)
    fanned = np.flatnonzero(is_odd & ~is_tangled)
    triangles = _fans(points, loops.take(fanned), owners[fanned])
    if is_tangled.any():
        filled, left = delaunay_triangles(points.table, outline, rim[np.isin(rim[:, 0], tangled)], creases)
        triangles = np.concatenate([triangles, filled, _fans(points, *_simple_loops(left))])
    caps = Ragged.stack([loops.take(plain), Ragged.from_table(triangles[:, 1:])])
    return caps, np.append(owners[plain], triangles[:, 0])


def _fans(points: Points, loops: Ragged, owners: np.ndarray) -> np.ndarray:
    """Return the triangles between each loop's edges and its mean, as rows of its cell and three points."""
    hubs = np.column_stack([owners, points.add_means(loops)])
    return np.column_stack([hubs[loops.rows()], loops.values, loops.following()])


def _fits_fan(points: np.ndarray, loops: Ragged, outline: Outline) -> np.ndarray:
    """Mark the loops whose mean sees all their edges from inside, but for folds of about the points' tolerance."""
    starts = loops.offsets[:-1]
    here = points[loops.values]
    edges = points[loops.following(), :3] - here[:, :3]
    means = (np.add.reduceat(here, starts) / loops.counts[:, None])[loops.rows()]
    spokes = means[:, :3] - here[:, :3]
    areas = (np.cross(edges, spokes) * outline.plane[:, 3:]).sum(axis=1)
    reaches = np.abs(np.cross([edges, spokes], outline.plane[0, 3:])).sum(axis=0)
    return np.logical_and.reduceat(areas > -_FOLD * (reaches * means[:, 3:]).sum(axis=1), starts)


def _simple_loops(rim: np.ndarray) -> tuple[Ragged, np.ndarray]:
    """Join the edges of a rim into loops that visit no point twice, and return the cell of each too."""
    order, offsets = _walk(np.ascontiguousarray(rim))
    return Ragged(offsets, rim[order, 1]), rim[order[offsets[:-1]], 0]


@kernel("UniTuple(i8[::1], 2)(i8[:, ::1])")
def _walk(rim: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Follow the edges, and take off a loop whenever the path meets itself. Return the loops' edges and offsets."""
    order = []
    offsets = [0]
    is_free = np.ones(len(rim), np.bool_)
    path = np.empty(len(rim), np.int64)
    for first in range(len(rim)):
        length = 0
        edge = first
        while edge < len(rim) and rim[edge, 0] == rim[first, 0]:
            if not is_free[edge] or (length and rim[edge, 1] != rim[path[length - 1], 2]):
                edge += 1
                continue
            is_free[edge] = False
            path[length] = edge
            length += 1
            for start in range(length):
                if rim[path[start], 1] == rim[edge, 2]:
                    for place in range(start, length):
                        order.append(path[place])
                    offsets.append(len(order))
                    length = start
                    break
            edge = first
    return np.array(order, np.int64), np.array(offsets, np.int64)

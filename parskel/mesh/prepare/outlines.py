"""From the elements of a file to the loops of points that bound its cells."""

import numpy as np

from parskel.base.errors import InputError
from parskel.kernels.compile import kernel
from parskel.mesh import shapes
from parskel.mesh.build import solid_faces
from parskel.mesh.prepare.raw import RawMesh
from parskel.mesh.prepare.refusals import refuse_first
from parskel.mesh.ragged import Ragged, offsets_of, ranges
from partition import Comm, global_sum
from partition.comm import anywhere
from partition.exchange import groups

_GRID_ORDER = np.array([0, 1, 3, 2, 4, 5, 7, 6])  # Pixels and voxels list their corners row by row.


def check_elements(raw_mesh: RawMesh, chosen: np.ndarray, all_nodes: bool = False) -> None:
    """Require the chosen elements to have their corners, or `all_nodes`, and polyhedra their faces. Collective."""
    comm = raw_mesh.comm
    numbers = raw_mesh.element_numbers[chosen]
    types = raw_mesh.types[chosen]
    counts = raw_mesh.corners.counts[chosen]
    needed = shapes.corner_counts(types)
    refuse_first(
        comm,
        counts < needed,
        numbers,
        lambda row: f"element {numbers[row]} has {counts[row]} points, but its type needs {needed[row]}",
    )
    point_count = global_sum(comm, len(raw_mesh.points))
    is_polyhedron = types == shapes.POLYHEDRON
    loops, face_counts = raw_mesh.polyhedra or (Ragged.stack([]), np.empty(0, np.int64))
    if anywhere(comm, is_polyhedron):
        if anywhere(comm, np.count_nonzero(is_polyhedron) != len(face_counts)):
            raise InputError("it has polyhedra, but does not list the faces of each")
        require_points(comm, loops, point_count, np.repeat(numbers[is_polyhedron], face_counts))
    if anywhere(comm, _has_strays(raw_mesh.corners, point_count)):
        others = chosen[~is_polyhedron]
        listed = raw_mesh.corners.take(others) if all_nodes else corner_loops(raw_mesh, others)
        require_points(comm, listed, point_count, numbers[~is_polyhedron])


def corner_loops(raw_mesh: RawMesh, chosen: np.ndarray) -> Ragged:
    """Return the corners of the chosen elements, without the further nodes of curved ones. See `check_elements`."""
    types = raw_mesh.types[chosen]
    needed = shapes.corner_counts(types)
    positions = ranges(raw_mesh.corners.offsets[chosen], np.where(needed, needed, raw_mesh.corners.counts[chosen]))
    for kind, size in (shapes.PIXEL, 4), (shapes.VOXEL, 8):
        places = positions.offsets[:-1][types == kind, None]
        positions.values[places + np.arange(size)] = positions.values[places + _GRID_ORDER[:size]]
    return positions.with_values(raw_mesh.corners.values.take(positions.values))


def solid_loops(raw_mesh: RawMesh, cells: np.ndarray) -> tuple[Ragged, np.ndarray]:
    """Return the faces of 3D `cells`, which include all polyhedra, and the offsets of each cell's faces."""
    parts: list[Ragged] = []
    counts = np.zeros(len(cells), np.int64)
    starts = np.zeros(len(cells), np.int64)
    for kind, members in groups(raw_mesh.types[cells]):
        if raw_mesh.polyhedra is not None and kind == shapes.POLYHEDRON:
            loops = raw_mesh.polyhedra.loops
            offsets = offsets_of(raw_mesh.polyhedra.counts)
        else:
            corners = corner_loops(raw_mesh, cells[members]).values.reshape(len(members), -1)
            loops, offsets = solid_faces(corners, shapes.SHAPES[kind].faces)
        starts[members] = sum(map(len, parts)) + offsets[:-1]
        counts[members] = np.diff(offsets)
        parts.append(loops)
    if len(parts) == 1:
        return parts[0], offsets_of(counts)
    order = ranges(starts, counts)
    return Ragged.stack(parts).take(order.values), order.offsets


def without_repeats(loops: Ragged, fewest: int) -> tuple[Ragged, np.ndarray]:
    """Drop a point that repeats the one before it, as collapsed elements have, and loops left with too few.

    Also marks the loops that are kept.
    """
    differs_from_next = _differs_from_next(loops.offsets, loops.values)
    if differs_from_next.all() and loops.counts.min(initial=fewest) >= fewest:
        return loops, np.ones(len(loops), bool)
    counts = np.bincount(loops.rows()[differs_from_next], minlength=len(loops))
    is_kept = counts >= fewest
    return Ragged.from_counts(counts, loops.values[differs_from_next]).take(np.flatnonzero(is_kept)), is_kept


def edge_keys(starts: np.ndarray, stops: np.ndarray, count: int) -> np.ndarray:
    """Give an edge between two of `count` points one number, whichever way it runs."""
    return np.minimum(starts, stops) * count + np.maximum(starts, stops)


def insert_points(
    loops: Ragged, edges: np.ndarray, added: Ragged, count: int, closed: bool = True
) -> tuple[Ragged, np.ndarray]:
    """Put points into edges, in every loop that has these. Also marks the new ones, beside the new loops' values.

    `edges` are ascending `edge_keys`, and `added` lists the points of each from its lower end on. Unless the loops are
    `closed`, their last points do not lead back to their first.
    """
    following = loops.following()
    present = edge_keys(loops.values, following, count)
    split = np.isin(present, edges)
    if not closed:
        split[loops.offsets[1:] - 1] = False
    inserted = added.take(np.searchsorted(edges, present[split])).reversed((loops.values > following)[split])
    places = np.repeat(np.flatnonzero(split) + 1, inserted.counts)
    offsets = loops.offsets + np.searchsorted(places, loops.offsets, "right")
    is_new = np.insert(np.zeros(len(loops.values), bool), places, True)
    return Ragged(offsets, np.insert(loops.values, places, inserted.values)), is_new


def _has_strays(loops: Ragged, points: int) -> bool:
    return len(loops.values) > 0 and not 0 <= loops.values.min() <= loops.values.max() < points


def require_points(comm: Comm, loops: Ragged, points: int, owners: np.ndarray) -> None:
    """Refuse loops whose points do not exist. `owners` gives the element of each loop. Collective."""
    if anywhere(comm, _has_strays(loops, points)):
        elements = owners[loops.rows()]
        refuse_first(
            comm,
            (loops.values < 0) | (loops.values >= points),
            elements,
            lambda at: (
                f"element {elements[at]} uses point {loops.values[at]}, counting from 0, but there are {points} points"
            ),
        )


@kernel("b1[::1](i8[::1], i8[::1])")
def _differs_from_next(offsets: np.ndarray, points: np.ndarray) -> np.ndarray:
    differs = np.empty(len(points), np.bool_)
    for loop in range(len(offsets) - 1):
        last = offsets[loop + 1] - 1
        for corner in range(offsets[loop], last + 1):
            differs[corner] = points[corner] != points[corner + 1 if corner < last else offsets[loop]]
    return differs

"""From the elements of a file to the loops of points that bound its cells."""

import numpy as np

from parskel.base.errors import InputError
from parskel.mesh import shapes
from parskel.mesh.build import solid_faces
from parskel.mesh.prepare.raw import RawMesh
from parskel.mesh.ragged import Ragged, offsets_of, ranges
from partition.exchange import groups

_GRID_ORDER = np.array([0, 1, 3, 2, 4, 5, 7, 6])  # Pixels and voxels list their corners row by row.


def corner_loops(raw_mesh: RawMesh, chosen: np.ndarray) -> Ragged:
    """Return the corners of the chosen elements, without the further nodes of curved ones."""
    types = raw_mesh.types[chosen]
    counts = raw_mesh.corners.counts[chosen]
    needed = shapes.corner_counts(types)
    if (counts < needed).any():
        short = np.argmax(counts < needed)
        raise InputError(f"element {chosen[short]} has {counts[short]} points, but its type needs {needed[short]}")
    positions = ranges(raw_mesh.corners.offsets[chosen], np.where(needed, needed, counts))
    for kind, size in (shapes.PIXEL, 4), (shapes.VOXEL, 8):
        places = positions.offsets[:-1][types == kind, None]
        positions.values[places + np.arange(size)] = positions.values[places + _GRID_ORDER[:size]]
    return require_points(
        positions.with_values(raw_mesh.corners.values[positions.values]), len(raw_mesh.points), chosen
    )


def solid_loops(raw_mesh: RawMesh, cells: np.ndarray) -> tuple[Ragged, np.ndarray]:
    """Return the faces of 3D `cells`, cell by cell, and the offsets of each cell's faces."""
    parts: list[Ragged] = []
    counts = np.zeros(len(cells), np.int64)
    starts = np.zeros(len(cells), np.int64)
    for kind, members in groups(raw_mesh.types[cells]):
        if kind != shapes.POLYHEDRON:
            corners = corner_loops(raw_mesh, cells[members]).values.reshape(len(members), -1)
            loops, offsets = solid_faces(corners, shapes.SHAPES[kind].faces)
        elif raw_mesh.polyhedra is None or len(raw_mesh.polyhedra.counts) != len(members):
            raise InputError("it has polyhedra, but does not list the faces of each")
        else:
            loops = raw_mesh.polyhedra.loops
            offsets = offsets_of(raw_mesh.polyhedra.counts)
            require_points(loops, len(raw_mesh.points), np.repeat(cells[members], np.diff(offsets)))
        starts[members] = sum(map(len, parts)) + offsets[:-1]
        counts[members] = np.diff(offsets)
        parts.append(loops)
    order = ranges(starts, counts)
    loops = parts[0] if len(parts) == 1 else Ragged.stack(parts).take(order.values)
    return loops, order.offsets


def without_repeats(loops: Ragged, fewest: int) -> tuple[Ragged, np.ndarray]:
    """Drop a point that repeats the one before it, as collapsed elements have, and loops left with too few.

    Also marks the loops that are kept.
    """
    if loops.counts.min(initial=1) > 0:
        differs_from_next = loops.values != loops.following()
    else:
        differs_from_next = loops.values != loops.take(np.flatnonzero(loops.counts)).following()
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


def require_points(loops: Ragged, points: int, owners: np.ndarray) -> Ragged:
    """Return the loops, if all their points exist. `owners` gives the element of each loop, for the message."""
    if len(loops.values) and not 0 <= loops.values.min() <= loops.values.max() < points:
        place = np.argmax((loops.values < 0) | (loops.values >= points))
        raise InputError(
            f"element {owners[loops.rows()[place]]} uses point {loops.values[place]}, counting from 0, "
            f"but there are {points} points"
        )
    return loops

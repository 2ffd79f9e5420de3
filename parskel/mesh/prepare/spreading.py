"""Move the elements of a file between ranks: from rank 0 to all, and then so that each rank has a compact part."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from parskel.kernels.compile import kernel
from parskel.mesh.matching import distinct_values
from parskel.mesh.prepare.coordinates import LARGEST_COORDINATE
from parskel.mesh.prepare.raw import Polyhedra, RawMesh
from parskel.mesh.ragged import Ragged, offsets_of
from parskel.mesh.shapes import POLYHEDRON
from partition import Comm, collective
from partition.comm import anywhere
from partition.curve import curve_keys, curve_ranks
from partition.exchange import groups
from partition.routes import Route, Slices, take

_NONE = np.empty(0, np.int64)


def handed_out(comm: Comm, parse: Callable[[], RawMesh]) -> RawMesh:
    """Call `parse` on rank 0, and give each rank a slice of the points and of the elements. Collective."""
    with collective(comm):
        whole: Any = parse() if comm.rank == 0 else None
        nothing = whole and comm.size > 1 and _with_points(selected(whole, _NONE), lambda rows: rows[:0])
    if comm.size == 1:
        return whole
    nothing = comm.bcast(nothing)
    raw_mesh = replace(whole or nothing, comm=comm)
    for_points, for_elements = (
        Route(comm, np.arange(count) * comm.size // max(count, 1))
        for count in (len(raw_mesh.points), len(raw_mesh.types))
    )
    return _with_points(moved(raw_mesh, for_elements.send), for_points.send)


def compact_part(raw_mesh: RawMesh) -> tuple[RawMesh, np.ndarray]:
    """Give each rank the elements along one stretch of a space-filling curve, in its order. Collective.

    The result has just the points that these use, and counts them from 0. Their numbers in the file are returned too.
    """
    comm = raw_mesh.comm
    near, _ = _with_own_points(raw_mesh)
    corners = _all_points(near)
    places = np.clip(np.nan_to_num(near.points), -LARGEST_COORDINATE, LARGEST_COORDINATE)  # Others are refused later.
    # An element goes with the first of its points along the curve. Centres would leave ragged borders.
    keys = _least(curve_keys(comm, places.T), corners.offsets, corners.values)
    del near, corners, places
    route = Route(comm, curve_ranks(comm, keys))
    order = np.argsort(route.send(keys), kind="stable")
    return _with_own_points(moved(raw_mesh, lambda rows: take(route.send(rows), order)))


def selected(raw_mesh: RawMesh, elements: np.ndarray) -> RawMesh:
    """Return some of the elements. Collective."""
    return moved(raw_mesh, lambda rows: take(rows, elements))


def moved(raw_mesh: RawMesh, move: Callable[[Any], Any]) -> RawMesh:
    """Apply `move`, which picks rows or sends them, to all that is known of each element. Collective."""
    count = len(raw_mesh.types)
    types = move(raw_mesh.types)
    polyhedra = None
    if anywhere(raw_mesh.comm, raw_mesh.polyhedra is not None):
        sizes, points = (move(rows).take(np.flatnonzero(types == POLYHEDRON)) for rows in _polyhedron_rows(raw_mesh))
        polyhedra = Polyhedra(Ragged.from_counts(sizes.values, points.values), sizes.counts)
    sets = [*(group.members for group in raw_mesh.groups), raw_mesh.tied]
    members = np.concatenate(sets).astype(np.int64)
    indices = np.repeat(np.arange(len(sets)), list(map(len, sets)))
    sets_of = move(Ragged.from_counts(np.bincount(members, minlength=count), indices[members.argsort(kind="stable")]))
    elements = sets_of.rows()
    members_of = {index: elements[positions] for index, positions in groups(sets_of.values)}
    return replace(
        raw_mesh,
        types=types,
        corners=move(raw_mesh.corners),
        polyhedra=polyhedra,
        groups=[group._replace(members=members_of.get(index, _NONE)) for index, group in enumerate(raw_mesh.groups)],
        tied=members_of.get(len(raw_mesh.groups), _NONE),
        data={name: move(_padded(values, count)) for name, values in raw_mesh.data.items()},
        columns=None if raw_mesh.columns is None else move(raw_mesh.columns),
        numbers=move(raw_mesh.element_numbers),
    )


def _padded(values: np.ndarray, count: int) -> np.ndarray:
    """Return cell data with a row for each element, if they stop before the last faces."""
    values = np.asarray(values, float)
    return values if len(values) >= count else np.pad(values, ((0, count - len(values)), (0, 0)))


def _polyhedron_rows(raw_mesh: RawMesh) -> tuple[Ragged, Ragged]:
    """Return, for each element, the sizes of its faces and their points. Only polyhedra list any."""
    loops, counts = raw_mesh.polyhedra or (Ragged.stack([]), _NONE)
    face_counts = np.zeros(len(raw_mesh.types), np.int64)
    polyhedra = np.flatnonzero(raw_mesh.types == POLYHEDRON)
    if len(polyhedra) == len(counts):  # Otherwise they are refused for having no faces.
        face_counts[polyhedra] = counts
    offsets = offsets_of(face_counts)
    return Ragged(offsets, loops.counts[: offsets[-1]]), Ragged(loops.offsets[offsets], loops.values)


def _all_points(raw_mesh: RawMesh) -> Ragged:
    """Return the points of each element: its nodes, or those of a polyhedron's faces."""
    if raw_mesh.polyhedra is None:
        return raw_mesh.corners
    count = len(raw_mesh.types)
    both = Ragged.stack([raw_mesh.corners, _polyhedron_rows(raw_mesh)[1]])
    return both.take(np.arange(count) + count * (raw_mesh.types == POLYHEDRON))


def _with_points(raw_mesh: RawMesh, move: Callable[[np.ndarray], np.ndarray]) -> RawMesh:
    pillars = None if raw_mesh.pillars is None else move(raw_mesh.pillars)
    return replace(raw_mesh, points=move(np.asarray(raw_mesh.points, float)), pillars=pillars)


def _with_own_points(raw_mesh: RawMesh) -> tuple[RawMesh, np.ndarray]:
    """Fetch the points that this rank's elements use, and name them by their rows. Collective."""
    corners = raw_mesh.corners
    polyhedra = raw_mesh.polyhedra
    point_ids, rows = distinct_values(
        np.append(corners.values, polyhedra.loops.values) if polyhedra else corners.values
    )
    route, asked = Slices(raw_mesh.comm, len(raw_mesh.points)).route(point_ids)
    own = _with_points(raw_mesh, lambda values: route.reply(values.take(asked, axis=0)))
    own.corners = corners.with_values(rows[: len(corners.values)])
    if polyhedra:
        own.polyhedra = polyhedra._replace(loops=polyhedra.loops.with_values(rows[len(corners.values) :]))
    return own, point_ids


@kernel("i8[::1](i8[::1], i8[::1], i8[::1])")
def _least(keys: np.ndarray, offsets: np.ndarray, corners: np.ndarray) -> np.ndarray:
    least = np.full(len(offsets) - 1, 2**62)
    for row in range(len(least)):
        for corner in range(offsets[row], offsets[row + 1]):
            least[row] = min(least[row], keys[corners[corner]])
    return least

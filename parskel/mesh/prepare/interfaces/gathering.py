"""Bring faces of a mesh together as a `Surface`: on rank 0, or on each rank those that concern it."""

from typing import Any

import numpy as np

from parskel.mesh.boxes import BoxTree
from parskel.mesh.matching import distinct_values
from parskel.mesh.prepare.draft import Draft
from parskel.mesh.prepare.interfaces.surface import Surface, extremes_of, shortest_axis
from parskel.mesh.vectors import in_space
from partition import Comm, global_max
from partition.routes import Route, take


def gather_faces(draft: Draft, is_wanted: np.ndarray) -> Surface:
    """Gather some faces on rank 0, in an order that does not depend on the ranks. The others get none. Collective."""
    faces = np.flatnonzero(is_wanted & draft.is_own)
    return _send_faces(draft, faces, draft.face_keys(is_wanted)[faces], np.zeros_like(faces))


def own_boundary(draft: Draft) -> Surface:
    """Return the part of the boundary that this rank's cells have. Collective."""
    faces = np.flatnonzero(draft.on_boundary & draft.is_own)
    return _send_faces(draft, faces, draft.face_keys(draft.on_boundary)[faces], np.full(len(faces), draft.comm.rank))


def boundary_within(draft: Draft, own: Surface, low: np.ndarray, high: np.ndarray) -> Surface:
    """Return all ranks' faces that meet the box around some of this rank's boxes, given their `own`. Collective."""
    if draft.comm.size == 1:
        return own
    rows, ranks = _ranks_that_meet(draft.comm, (low, high), (own.low, own.high))
    return _send_faces(draft, own.faces[rows], own.keys[rows], ranks)


def coverage_on_ranks(comm: Comm, own: Surface, points: np.ndarray) -> np.ndarray:
    """Do what `Surface.coverage` does, with a surface of which each rank has its `own` part. Collective."""
    axis = shortest_axis(global_max(comm, extremes_of(own.low, own.high))[:, : own.dimension])
    across = [other for other in range(3) if other != axis]
    rays, ranks = _ranks_that_meet(comm, (own.low[:, across], own.high[:, across]), (points[:, across],) * 2)
    route = Route(comm, ranks)
    return np.bincount(rays, route.reply(own.coverage(route.send(points[rays]), axis)), len(points))


def _ranks_that_meet(
    comm: Comm, held: tuple[np.ndarray, ...], sought: tuple[np.ndarray, ...]
) -> tuple[np.ndarray, ...]:
    """Pair each `sought` box with the ranks that have `held` boxes around it. Both are corners. Collective."""
    extremes = np.array(comm.allgather(extremes_of(*held)))
    ranks = np.flatnonzero(np.isfinite(extremes).all(axis=(1, 2)))
    if not len(ranks):
        return ranks, ranks
    rows, found = BoxTree(-extremes[ranks, 0], extremes[ranks, 1]).overlapping(*sought)
    return rows, ranks[found]


def _send_faces(draft: Draft, faces: np.ndarray, keys: np.ndarray, ranks: np.ndarray) -> Surface:
    """Send each of some faces to a rank, and return those that arrive, in the order of their keys. Collective."""
    mesh = draft.mesh
    geometry = mesh.geometry
    face_route = Route(draft.comm, ranks)
    order = np.argsort(face_route.send(keys))

    def of_faces(rows: Any) -> Any:
        return take(face_route.send(rows), order)

    is_inward = draft.signs[faces] < 0
    loops = mesh.faces.take(faces).reversed(is_inward)
    count = max(len(mesh.points), 1)
    targets, points = divmod(distinct_values(ranks[loops.rows()] * count + loops.values)[0], count)
    point_route = Route(draft.comm, targets)
    point_ids, firsts = np.unique(point_route.send(mesh.point_ids[points]), return_index=True)
    loops = of_faces(loops.with_values(mesh.point_ids[loops.values]))
    cells = mesh.face_cells[0, faces]
    areas = geometry.areas[faces]
    return Surface(
        dimension=mesh.dimension,
        points=np.ascontiguousarray(point_route.send(in_space(mesh.points[points]))[firsts]),
        point_ids=point_ids,
        pillars=None if draft.pillars is None else point_route.send(draft.pillars[points])[firsts],
        keys=of_faces(keys),
        faces=of_faces(faces),
        on_boundary=of_faces(draft.on_boundary[faces]),
        codes=of_faces(mesh.boundaries.codes[faces]),
        cells=of_faces(mesh.cell_ids[cells]),
        loops=loops.with_values(np.searchsorted(point_ids, loops.values)),
        centers=of_faces(in_space(geometry.face_centers[:, faces].T)),
        normals=of_faces(in_space((geometry.normals[:, faces] * np.where(is_inward, -1, 1)).T)),
        areas=of_faces(areas),
        diameters=of_faces(geometry.face_diameters[faces]),
        depths=of_faces(np.minimum(geometry.volumes[cells] / areas, geometry.face_diameters[faces])),
        gather=lambda values: of_faces(values[faces]),
    )

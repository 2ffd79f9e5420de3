"""The boundary of a whole mesh as a closed surface, whole or in parts, and how often that encloses a point."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from parskel.kernels.compile import kernel
from parskel.mesh.boxes import BoxTree
from parskel.mesh.matching import distinct_values
from parskel.mesh.prepare.draft import Draft
from parskel.mesh.ragged import Ragged
from parskel.mesh.vectors import in_space
from partition import Comm, global_max
from partition.routes import Route, take

_RAYS = 50_000  # followed at a time


@dataclass(frozen=True)
class Surface:
    """Faces of the whole mesh, mostly those with one cell. Points and vectors are `(items, 3)`, with z = 0 in 2D."""

    dimension: int
    points: np.ndarray  # those that the faces use
    point_ids: np.ndarray  # their numbers in the mesh, which ascend
    pillars: np.ndarray | None  # as in `Draft`
    keys: np.ndarray  # the faces' `Draft.face_keys`, which ascend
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
            axis = _shortest_axis(_extremes(self.low, self.high)[:, : self.dimension])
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
    rows, ranks = _ranks_that_meet(draft.comm, (low, high), (own.low, own.high))
    faces = own.gather(np.arange(len(draft.mesh.faces)))
    return own if draft.comm.size == 1 else _send_faces(draft, faces[rows], own.keys[rows], ranks)


def coverage_on_ranks(comm: Comm, own: Surface, points: np.ndarray) -> np.ndarray:
    """Do what `Surface.coverage` does, with a surface of which each rank has its `own` part. Collective."""
    axis = _shortest_axis(global_max(comm, _extremes(own.low, own.high))[:, : own.dimension])
    across = [other for other in range(3) if other != axis]
    rays, ranks = _ranks_that_meet(comm, (own.low[:, across], own.high[:, across]), (points[:, across],) * 2)
    route = Route(comm, ranks)
    return np.bincount(rays, route.reply(own.coverage(route.send(points[rays]), axis)), len(points))


def _extremes(low: np.ndarray, high: np.ndarray) -> np.ndarray:
    """Return the negated lowest corner and the highest corner of the box around some boxes."""
    return np.stack([-low, high]).max(axis=1, initial=-np.inf)


def _shortest_axis(extremes: np.ndarray) -> int:
    return int(extremes.sum(axis=0).argmin())


def _ranks_that_meet(
    comm: Comm, held: tuple[np.ndarray, ...], sought: tuple[np.ndarray, ...]
) -> tuple[np.ndarray, ...]:
    """Pair each `sought` box with the ranks that have `held` boxes around it. Both are corners. Collective."""
    extremes = np.array(comm.allgather(_extremes(*held)))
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
    targets, points = divmod(
        distinct_values(ranks[loops.rows()] * len(mesh.points) + loops.values)[0], len(mesh.points) or 1
    )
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

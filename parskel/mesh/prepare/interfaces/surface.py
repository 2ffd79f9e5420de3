"""The boundary of a whole mesh as a closed surface on rank 0, and how often that encloses a point."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from parskel.kernels.compile import kernel
from parskel.mesh.boxes import BoxTree
from parskel.mesh.prepare.draft import Draft
from parskel.mesh.ragged import Ragged
from parskel.mesh.vectors import in_space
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

    def coverage(self, points: np.ndarray) -> np.ndarray:
        """Count the cells that hold each point, from the faces that a ray leaves and enters by."""
        axis = int((self.high.max(axis=0) - self.low.min(axis=0))[: self.dimension].argmin())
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
    mesh = draft.mesh
    geometry = mesh.geometry
    keys = draft.face_keys(is_wanted)
    faces = np.flatnonzero(is_wanted & draft.is_own)
    faces_to_root = Route(draft.comm, np.zeros_like(faces))
    order = np.argsort(faces_to_root.send(keys[faces]))

    def of_faces(rows: Any) -> Any:
        return take(faces_to_root.send(rows), order)

    is_inward = draft.signs[faces] < 0
    loops = mesh.faces.take(faces).reversed(is_inward)
    points = np.unique(loops.values)
    points_to_root = Route(draft.comm, np.zeros_like(points))
    point_ids, firsts = np.unique(points_to_root.send(mesh.point_ids[points]), return_index=True)
    loops = of_faces(loops.with_values(mesh.point_ids[loops.values]))
    cells = mesh.face_cells[0, faces]
    areas = geometry.areas[faces]
    return Surface(
        dimension=mesh.dimension,
        points=np.ascontiguousarray(points_to_root.send(in_space(mesh.points[points]))[firsts]),
        point_ids=point_ids,
        pillars=None if draft.pillars is None else points_to_root.send(draft.pillars[points])[firsts],
        keys=of_faces(keys[faces]),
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

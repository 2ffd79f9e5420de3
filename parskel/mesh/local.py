"""The topology of one rank's cells."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from parskel.kernels.compile import kernel
from parskel.mesh.curved.curves import Curves
from parskel.mesh.geometry import Geometry, diameters, measure
from parskel.mesh.labels import Labels
from parskel.mesh.matching import match_faces
from parskel.mesh.ragged import Ragged

RADIAL_COORDINATE = {"x": 1, "y": 0}  # for each axis of revolution
GRID_INDICES = "IJK"  # the cell data that hold i, j and k in a reservoir's grid


@dataclass(frozen=True)
class LocalMesh:
    """Cells bounded by flat faces, in 2D or 3D. In 2D a cell lists its edges in counter-clockwise order.

    `point_ids` ascend, and a face starts at its lowest point and goes on to the lower of that point's neighbours.
    Every rank therefore sees a shared face in the same way, and builds the same basis on it.
    """

    points: np.ndarray  # (points, dimension)
    faces: Ragged  # the points of each face
    cells: Ragged  # the faces of each cell
    signs: np.ndarray  # beside `cells.values`: 1 if the face's normal points out of the cell, else -1
    point_ids: np.ndarray  # the global number of each point
    cell_ids: np.ndarray  # the global number of each cell
    regions: Labels
    boundaries: Labels
    cell_data: dict[str, np.ndarray] = field(default_factory=dict)  # (cells, components)
    curves: Curves | None = None  # None, on every rank, if the whole mesh has no curved cell
    axis: str | None = None  # "x" or "y", if the mesh is the section of a body of revolution

    @property
    def dimension(self) -> int:
        return self.points.shape[1]

    @property
    def is_plain(self) -> bool:
        """Whether the straight cells are the true body, with no curves and no axis."""
        return self.curves is None and self.axis is None

    @cached_property
    def geometry(self) -> Geometry:
        return measure(self.points, self.faces, self.cells, self.signs)

    @cached_property
    def face_cells(self) -> np.ndarray:
        """Return the cells `(2, faces)` on the two sides of each face. The second is -1 if there is only one."""
        sides = np.full((2, len(self.faces)), -1)
        _find_face_cells(self.cells.offsets, self.cells.values, self.signs, sides)
        return sides

    @cached_property
    def face_signs(self) -> np.ndarray:
        """Return, for a face with one cell, 1 if its normal points out of that cell, else -1. Others get 0."""
        return _add_signs(self.cells.values, self.signs, len(self.faces))

    @cached_property
    def cell_points(self) -> Ragged:
        """Return the distinct points of each cell, which in 2D go round it counter-clockwise."""
        if self.dimension == 2:
            return self.cells.with_values(self.faces.values[2 * self.cells.values + (self.signs < 0)])
        faces = self.faces
        cells = self.cells
        return Ragged(*_distinct_points(faces.offsets, faces.values, cells.offsets, cells.values, len(self.points)))

    @cached_property
    def diameters(self) -> np.ndarray:
        """Return the largest distance between two points of each cell."""
        return diameters(self.points, self.cell_points)

    def true_points(self, cells: np.ndarray, points: np.ndarray) -> np.ndarray:
        """Return where the `points` `(d, cells)`, one in each of these straight cells, are in the true body."""
        return points if self.curves is None else self.curves.map(cells, points[:, None])[0][:, 0]

    def sides(self, cells: np.ndarray) -> np.ndarray:
        """Return the positions `(faces, cells)` in `cells.values` of cells that have equally many faces."""
        return self.cells.offsets[cells] + np.arange(len(self.cells[cells[0]]))[:, None]

    def outward_faces(self) -> Ragged:
        """Return the points of each face of each cell, ordered so that the normal points out of the cell."""
        return self.faces.take(self.cells.values).reversed(self.signs < 0)

    def not_star_shaped(self) -> np.ndarray:
        """Return the cells whose centroid does not see all their faces from inside."""
        geometry = self.geometry
        cells = self.cells.rows()
        faces = self.cells.values
        offsets = geometry.face_centers[:, faces] - geometry.centers[:, cells]
        heights = self.signs * (offsets * geometry.normals[:, faces]).sum(axis=0)
        return np.unique(cells[heights <= 1e-12 * np.abs(offsets).max(axis=0)])

    def describe_cell(self, cell: int) -> str:
        """Name a cell in a message, by `cell_name` and its place."""
        return f"cell {self.cell_name(cell)} near {describe_point(self.points[self.cell_points[cell]].mean(axis=0))}"

    def cell_name(self, cell: int) -> str:
        """Return a cell's i, j and k if it comes from a reservoir's grid, and else its global number."""
        indices = self.cell_data.get(GRID_INDICES)
        if indices is None or indices.shape[1] != 3:
            return str(self.cell_ids[cell])
        return f"(i, j, k) = {describe_point(indices[cell])}"

    def relabelled(self, **changes: Any) -> "LocalMesh":
        """Replace labels or cell data, and keep what has been computed from the points, faces and cells."""
        return replace_keeping_caches(self, **changes)

    def tidied(self) -> "LocalMesh":
        """Return the mesh as `take` leaves it: without idle points, and with its faces in the order of their use."""
        is_used = np.zeros(len(self.points), bool)
        is_used[self.faces.values] = True
        highest = np.maximum.accumulate(self.cells.values)
        is_tidy = is_used.all() and np.diff(highest, prepend=-1).max(initial=0) <= 1
        return self if is_tidy else self.take(np.arange(len(self.cells)))

    def take(self, cells: np.ndarray) -> "LocalMesh":
        """Return the mesh of the given cells, with its faces numbered in the order in which the cells name them."""
        positions = self.cells.positions(cells)
        cell_faces, old_faces = number_by_first_use(self.cells.values.take(positions.values), len(self.faces))
        faces = self.faces.take(old_faces)
        used = np.zeros(len(self.points), bool)
        used[faces.values] = True
        return LocalMesh(
            points=self.points[used],
            faces=faces.with_values((np.cumsum(used) - 1).take(faces.values)),
            cells=positions.with_values(cell_faces),
            signs=self.signs[positions.values],
            point_ids=self.point_ids[used],
            cell_ids=self.cell_ids[cells],
            regions=self.regions.take(cells),
            boundaries=self.boundaries.take(old_faces),
            cell_data={name: values[cells] for name, values in self.cell_data.items()},
            curves=self.curves and self.curves.take(cells),
            axis=self.axis,
        )


def replace_keeping_caches(record: Any, **changes: Any) -> Any:
    """Do what `dataclasses.replace` does, and keep the values of cached properties."""
    other = replace(record, **changes)
    for name, cached in vars(record).items():
        vars(other).setdefault(name, cached)
    return other


def merge(parts: Sequence[LocalMesh]) -> LocalMesh:
    """Join parts of one mesh, in order, through the global numbers of their points."""
    parts = [part for part in parts if len(part.cells)] or parts[:1]
    first = parts[0]
    if len(parts) == 1:
        return first
    point_ids, kept = np.unique(np.concatenate([part.point_ids for part in parts]), return_index=True)
    faces = Ragged.stack(
        part.faces.with_values(np.searchsorted(point_ids, part.point_ids)[part.faces.values]) for part in parts
    )
    # Only a face with one cell in its part can be in another part too.
    loose = np.flatnonzero(np.concatenate([part.face_signs for part in parts]))
    numbers, firsts = match_faces(faces.take(loose))
    is_first = np.ones(len(faces), bool)
    is_first[loose] = loose == loose[firsts[numbers]]
    face_numbers = np.cumsum(is_first) - 1
    face_numbers[loose] = face_numbers[loose[firsts[numbers]]]
    distinct = np.flatnonzero(is_first)
    starts = np.cumsum([0, *(len(part.faces) for part in parts)])
    return LocalMesh(
        points=np.concatenate([part.points for part in parts])[kept],
        faces=faces.take(distinct),
        cells=Ragged.stack(
            part.cells.with_values(face_numbers[start + part.cells.values])
            for part, start in zip(parts, starts, strict=False)
        ),
        signs=np.concatenate([part.signs for part in parts]),
        point_ids=point_ids,
        cell_ids=np.concatenate([part.cell_ids for part in parts]),
        regions=replace(first.regions, codes=np.concatenate([part.regions.codes for part in parts])),
        boundaries=replace(first.boundaries, codes=np.concatenate([part.boundaries.codes for part in parts])[distinct]),
        cell_data={name: np.concatenate([part.cell_data[name] for part in parts]) for name in first.cell_data},
        curves=first.curves and Curves.stack([part.curves for part in parts if part.curves]),
        axis=first.axis,
    )


def describe_point(point: np.ndarray) -> str:
    return "(" + ", ".join(f"{coordinate:.7g}" for coordinate in point) + ")"


@kernel("UniTuple(i8[::1], 2)(i8[::1], i8)")
def number_by_first_use(items: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
    """Renumber items in the order of their first use. Also return the old number of each new one."""
    new = np.full(count, -1)
    old = np.empty(count, np.int64)
    renamed = np.empty_like(items)
    used = 0
    for position, item in enumerate(items):
        if new[item] < 0:
            new[item] = used
            old[used] = item
            used += 1
        renamed[position] = new[item]
    return renamed, old[:used]


@kernel("void(i8[::1], i8[::1], i1[::1], i8[:, ::1])")
def _find_face_cells(offsets: np.ndarray, faces: np.ndarray, signs: np.ndarray, sides: np.ndarray) -> None:
    for cell in range(len(offsets) - 1):
        for side in range(offsets[cell], offsets[cell + 1]):
            sides[1 if signs[side] < 0 else 0, faces[side]] = cell
    for face in range(sides.shape[1]):
        sides[0, face], sides[1, face] = max(sides[0, face], sides[1, face]), min(sides[0, face], sides[1, face])


@kernel("i1[::1](i8[::1], i1[::1], i8)")
def _add_signs(faces: np.ndarray, signs: np.ndarray, count: int) -> np.ndarray:
    sums = np.zeros(count, np.int8)
    for side in range(len(faces)):
        sums[faces[side]] += signs[side]
    return sums


@kernel("UniTuple(i8[::1], 2)(i8[::1], i8[::1], i8[::1], i8[::1], i8)")
def _distinct_points(
    face_offsets: np.ndarray, face_points: np.ndarray, cell_offsets: np.ndarray, cell_faces: np.ndarray, points: int
) -> tuple[np.ndarray, np.ndarray]:
    """Return the offsets and values of the points of each 3D cell, each point once."""
    offsets = np.zeros_like(cell_offsets)
    values = np.empty(2 * len(face_points), np.int64)
    last_cell = np.full(points, -1)
    count = 0
    for cell in range(len(cell_offsets) - 1):
        for side in range(cell_offsets[cell], cell_offsets[cell + 1]):
            for corner in range(face_offsets[cell_faces[side]], face_offsets[cell_faces[side] + 1]):
                point = face_points[corner]
                if last_cell[point] != cell:
                    last_cell[point] = cell
                    values[count] = point
                    count += 1
        offsets[cell + 1] = count
    return offsets, values[:count].copy()

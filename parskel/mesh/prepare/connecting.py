"""Connect the elements of a file as it has written them: spread, orient, match and label. All of it is collective."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from parskel.base.errors import InputError
from parskel.mesh import shapes
from parskel.mesh.build import connect, polygon_faces
from parskel.mesh.prepare import curving
from parskel.mesh.prepare.coordinates import cell_coordinates
from parskel.mesh.prepare.draft import Draft
from parskel.mesh.prepare.duplicates import Copies, first_copies, pinched_copies
from parskel.mesh.prepare.labelling import find_faces, labels_of
from parskel.mesh.prepare.orientation import counter_clockwise, outward
from parskel.mesh.prepare.outlines import check_elements, corner_loops, solid_loops, without_repeats
from parskel.mesh.prepare.raw import RawMesh
from parskel.mesh.prepare.refusals import refuse_first
from parskel.mesh.prepare.spreading import compact_part, selected
from parskel.mesh.ragged import Ragged, offsets_of, ranges
from partition import Comm, global_sum
from partition.comm import anywhere
from partition.routes import numbered_in_order


class Connected(NamedTuple):
    draft: Draft  # Its cells follow a space-filling curve.
    is_tied: np.ndarray  # marks the cells' sides that the file ties to others
    precision: float  # of the nodes of curved cells


@dataclass(frozen=True)
class _Outlines:
    """This rank's cells before they are connected."""

    points: np.ndarray
    point_ids: np.ndarray
    pillars: np.ndarray | None
    rows: np.ndarray  # the element that each cell is
    cell_ids: np.ndarray
    loops: Ragged  # the faces, cell by cell, or in 2D the polygons
    offsets: np.ndarray  # of each cell's loops

    def without(self, copies: Copies) -> "_Outlines":
        """Let the first of several points at one place stand for the others."""
        new_ids = copies.replaced(self.point_ids)
        point_ids, kept, first = np.unique(new_ids, return_index=True, return_inverse=True)
        points = self.points.copy()
        points[new_ids != self.point_ids] = copies.places[np.isin(copies.ids, self.point_ids)]
        pillars = None if self.pillars is None else self.pillars[kept]
        loops = self.loops.with_values(first[self.loops.values])
        return replace(self, points=points[kept], point_ids=point_ids, pillars=pillars, loops=loops)

    def without_repeats(self) -> "_Outlines":
        """Drop the points that repeat the one before, and the loops that are left with no area."""
        loops, kept = without_repeats(self.loops, 3)
        return self if loops is self.loops else replace(self, loops=loops, offsets=offsets_of(kept)[self.offsets])


def connect_elements(raw_mesh: RawMesh, curved: bool, merge_points: bool, notices: list[str]) -> Connected:
    """Return the mesh of the elements of the highest dimension, and add to `notices`."""
    comm = raw_mesh.comm
    d, cells, faces = _cells_and_faces(raw_mesh)
    kinds = curving.higher_orders(cells, notices) if curved else {}
    cells, point_ids = compact_part(_with_used_nodes(cells, kinds))
    blocks = curving.node_blocks(cells, kinds)
    points = cell_coordinates(comm, cells.points, point_ids, d, notices)
    precision = curving.node_precision(cells, point_ids, blocks)

    rows = np.arange(len(cells.types))
    loops, offsets = solid_loops(cells, rows) if d == 3 else (corner_loops(cells, rows), np.arange(len(rows) + 1))
    outlines = _Outlines(points, point_ids, cells.pillars, rows, cells.element_numbers, loops, offsets)
    del loops
    if d == 3 and (copies := pinched_copies(comm, points, point_ids, outlines.loops)):
        outlines = outlines.without(copies)
        faces.corners = faces.corners.with_values(copies.replaced(faces.corners.values))
    outlines = outlines.without_repeats()
    if d == 3:
        outlines = _without_pinched_out(cells, outlines, notices)

    point_count = global_sum(comm, len(raw_mesh.points))
    draft = _orient_and_connect(comm, outlines, cells.polyhedra is None, point_count)
    no_face_is_shared = not anywhere(comm, draft.cell_counts > 1) and global_sum(comm, len(outlines.rows)) > 1
    if merge_points or raw_mesh.repeats_points or no_face_is_shared:
        boundary = draft.mesh.faces.take(np.flatnonzero(draft.on_boundary))
        if copies := first_copies(comm, outlines.points, outlines.point_ids, boundary):
            outlines = outlines.without(copies).without_repeats()
            draft = _orient_and_connect(comm, outlines, cells.polyhedra is None, point_count)
            faces.corners = faces.corners.with_values(copies.replaced(faces.corners.values))
            notices.append(f"{len(copies.ids):,} points were merged with others at the same place")

    rows = outlines.rows
    cell_of = np.full(len(cells.types), -1)
    cell_of[rows] = np.arange(len(rows))
    faces, face_of = find_faces(draft.mesh, faces)
    is_tied = np.zeros(len(draft.mesh.faces) + 1, bool)
    is_tied[face_of[faces.tied]] = True
    mesh = draft.mesh.relabelled(
        regions=labels_of(cells, cell_of, len(rows)),
        boundaries=labels_of(faces, face_of, len(draft.mesh.faces)),
        cell_data={name: values[rows] for name, values in cells.data.items()},
        curves=curving.find_curves(comm, blocks, points, rows, precision),
    )
    draft = draft.relabelled(mesh=mesh, columns=None if cells.columns is None else cells.columns[rows])
    return Connected(draft, is_tied[mesh.cells.values], precision)


def _cells_and_faces(raw_mesh: RawMesh) -> tuple[int, RawMesh, RawMesh]:
    """Return the highest dimension, the elements that have it, and the corners of those that have one less."""
    numbers = raw_mesh.element_numbers
    dimensions = shapes.dimensions(raw_mesh.types)
    refuse_first(
        raw_mesh.comm,
        dimensions < 0,
        numbers,
        lambda row: f"element {numbers[row]} has type {raw_mesh.types[row]}, which is not supported",
    )
    d = raw_mesh.top_dimension()
    if d < 2:
        raise InputError("it has no 2D or 3D cells")
    cells, faces = (np.flatnonzero(dimensions == dimension) for dimension in (d, d - 1))
    check_elements(raw_mesh, cells)
    check_elements(raw_mesh, faces)
    face_elements = selected(replace(raw_mesh, data={}, polyhedra=None), faces)
    return d, selected(raw_mesh, cells), replace(face_elements, corners=corner_loops(raw_mesh, faces))


def _with_used_nodes(cells: RawMesh, kinds: dict[int, curving.NodeBlock]) -> RawMesh:
    """Drop the nodes that will not be used, and give the cells the numbers that they have in the mesh."""
    counts = curving.node_counts(cells, kinds)
    if (counts != cells.corners.counts).any():
        positions = ranges(cells.corners.offsets[:-1], counts)
        cells = replace(cells, corners=positions.with_values(cells.corners.values[positions.values]))
    if kinds:
        check_elements(cells, np.arange(len(counts)), all_nodes=True)
    return replace(cells, numbers=numbered_in_order(cells.comm, cells.element_numbers)[0])


def _without_pinched_out(cells: RawMesh, outlines: _Outlines, notices: list[str]) -> _Outlines:
    """Leave out the prisms and hexahedra whose top has sunk onto their bottom, as where a layer of rock ends."""
    comm = cells.comm
    counts = np.diff(outlines.offsets)
    pinched = (counts == 2) & np.isin(cells.types, (shapes.HEXAHEDRON, shapes.VOXEL, shapes.WEDGE))
    count = global_sum(comm, int(np.count_nonzero(pinched)))
    if count in (0, global_sum(comm, len(pinched))):
        return outlines
    notices.append(
        f"{count:,} cells are pinched out to no thickness. They are left out, and not counted in "
        "cell numbers; their neighbours touch directly"
    )
    sides = ranges(outlines.offsets[:-1][~pinched], counts[~pinched])
    return replace(
        outlines,
        rows=outlines.rows[~pinched],
        cell_ids=numbered_in_order(comm, outlines.cell_ids[~pinched])[0],
        loops=outlines.loops.take(sides.values),
        offsets=sides.offsets,
    )


def _orient_and_connect(comm: Comm, outlines: _Outlines, standard_solids: bool, point_count: int) -> Draft:
    points = outlines.points
    measure = "area" if points.shape[1] == 2 else "volume"
    refuse_first(
        comm,
        np.diff(outlines.offsets) == 0,
        outlines.cell_ids,
        lambda cell: f"cell {outlines.cell_ids[cell]} has no {measure}, because it has too few distinct corners",
    )
    if points.shape[1] == 2:
        mesh = connect(points, *polygon_faces(counter_clockwise(points, outlines.loops)))
    else:
        mesh = connect(points, outward(points, outlines.loops, outlines.offsets, standard_solids), outlines.offsets)
    mesh = replace(mesh, point_ids=outlines.point_ids, cell_ids=outlines.cell_ids)
    return Draft(comm, mesh, point_count, outlines.pillars)

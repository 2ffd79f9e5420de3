"""Turn the elements of a file into a mesh: orient, connect, label, check and repair."""

import weakref
from dataclasses import dataclass, replace
from numbers import Real
from typing import NamedTuple

import numpy as np

from parskel.base.errors import InputError
from parskel.mesh import shapes
from parskel.mesh.build import connect, polygon_faces
from parskel.mesh.labels import Labels
from parskel.mesh.local import LocalMesh
from parskel.mesh.matching import canonical, match_faces
from parskel.mesh.prepare import curving, repair
from parskel.mesh.prepare.checks import check_cells, check_faces, check_overlap
from parskel.mesh.prepare.coordinates import cell_coordinates
from parskel.mesh.prepare.duplicates import first_copies, pinched_copies
from parskel.mesh.prepare.interfaces.faults import join_faults
from parskel.mesh.prepare.interfaces.joining import Join, join_interfaces
from parskel.mesh.prepare.orientation import counter_clockwise, outward
from parskel.mesh.prepare.outlines import corner_loops, solid_loops, without_repeats
from parskel.mesh.prepare.raw import Group, RawMesh
from parskel.mesh.ragged import Ragged, offsets_of, ranges


@dataclass(frozen=True)
class Mending:
    """The keys of a case file's `[geometry]` table that say how the elements of a mesh file are put together."""

    merge_points: bool = False
    join: Join = None
    curved: bool = True

    def __post_init__(self) -> None:
        if not isinstance(self.merge_points, bool):
            raise InputError(f"geometry.merge_points must be true or false, not {self.merge_points!r}")
        if not isinstance(self.curved, bool):
            raise InputError(f"geometry.curved must be true or false, not {self.curved!r}")
        if not (self.join is None or (isinstance(self.join, Real) and 0 <= self.join < np.inf)):
            raise InputError(f"geometry.join must be true, false or a distance, not {self.join!r}")


class _Solids(NamedTuple):
    cells: np.ndarray  # as numbers of elements
    loops: Ragged  # the faces, cell by cell
    offsets: np.ndarray  # of each cell's faces


def import_mesh(raw_mesh: RawMesh, mending: Mending = Mending()) -> tuple[LocalMesh, list[str]]:
    """Return the mesh of the elements of the highest dimension, and what the user should know of it."""
    notices = list(raw_mesh.notices)
    with np.errstate(all="ignore"):
        mesh, tied_sides, precision = _mesh_as_written(raw_mesh, mending, notices)
        tied_sides = tied_sides[repair.has_area(mesh)[mesh.cells.values]]
        mesh = repair.drop_empty_faces(mesh)  # This numbers the faces anew, but keeps the order of the sides.
        check_cells(mesh)
        if notice := curving.check_not_inverted(mesh):
            mesh, notices = import_mesh(raw_mesh, replace(mending, curved=False))
            return mesh, [*notices, notice]
        check_faces(mesh)
        checked = weakref.ref(mesh)  # A large mesh must not be kept beside its mended copy.
        tied = mesh.cells.values[tied_sides]
        columns = None
        if raw_mesh.pillars is not None and mending.join is not False:
            columns = None if mending.join else raw_mesh.columns
            mesh = repair.drop_empty_faces(join_faults(mesh, raw_mesh.pillars, notices))
        mesh = join_interfaces(mesh, tied, raw_mesh.exact, mending.join, notices, columns)
        curving.check_continuous(mesh, precision)
        notices += curving.pyramid_notices(mesh)
        mesh, warped = repair.split_warped_faces(mesh, raw_mesh.pillars)
        if warped:
            notices.append(f"{warped:,} warped faces were split into triangles")
            notices += curving.warp_notices(mesh, precision)
        if mesh is not checked():
            mesh = repair.drop_empty_faces(mesh)
            check_cells(mesh)
            check_faces(mesh)
        if not raw_mesh.exact:
            check_overlap(mesh)
    return mesh, notices


def _mesh_as_written(raw_mesh: RawMesh, mending: Mending, notices: list[str]) -> tuple[LocalMesh, np.ndarray, float]:
    """Return the mesh as the file connects it, a mask of the cells' sides that it ties, and its nodes' precision."""
    dimensions = _element_dimensions(raw_mesh)
    d = int(dimensions.max())
    cells = np.flatnonzero(dimensions == d)
    face_elements = np.flatnonzero(dimensions == d - 1)
    if d == 2:
        loops = corner_loops(raw_mesh, cells)
        offsets = np.arange(len(cells) + 1)
    else:
        loops, offsets = solid_loops(raw_mesh, cells)
    blocks = curving.node_blocks(raw_mesh, cells, notices) if mending.curved else []
    points = cell_coordinates(raw_mesh.points, curving.with_nodes(loops, blocks), d, notices)
    precision = curving.node_precision(raw_mesh, blocks)
    face_loops = corner_loops(raw_mesh, face_elements)
    if d == 3:
        first = pinched_copies(points, loops)
        if first is not None:
            loops = loops.with_values(first[loops.values])
            face_loops = face_loops.with_values(first[face_loops.values])
        cells, loops, offsets = _without_pinched_out(raw_mesh, cells, loops, offsets, notices)

    standard_solids = raw_mesh.polyhedra is None
    mesh = _orient_and_connect(points, loops, offsets, standard_solids)
    no_face_is_shared = len(cells) > 1 and len(mesh.faces) == len(mesh.cells.values)
    if mending.merge_points or raw_mesh.repeats_points or no_face_is_shared:
        first = first_copies(points, mesh.faces.take(np.flatnonzero(mesh.face_cells[1] < 0)))
        merged = np.count_nonzero(first != np.arange(len(first)))
        if merged:
            mesh = _orient_and_connect(points, loops.with_values(first[loops.values]), offsets, standard_solids)
            face_loops = face_loops.with_values(first[face_loops.values])
            notices.append(f"{merged:,} points were merged with others at the same place")
    faces = _find_faces(mesh, face_loops)
    is_tied = np.zeros(len(mesh.faces), bool)
    is_tied[faces[np.isin(face_elements, raw_mesh.tied) & (faces >= 0)]] = True
    mesh = replace(
        mesh,
        regions=_labels(raw_mesh.groups, len(dimensions), cells, np.arange(len(cells)), len(cells)),
        boundaries=_labels(raw_mesh.groups, len(dimensions), face_elements, faces, len(mesh.faces)),
        cell_data={name: np.asarray(values, float)[cells] for name, values in raw_mesh.data.items()},
        curves=curving.find_curves(blocks, points, cells, precision),
    )
    return mesh, is_tied[mesh.cells.values], precision


def _element_dimensions(raw_mesh: RawMesh) -> np.ndarray:
    """Return the dimension of each element. All types must be known, and some elements must be 2D or 3D."""
    dimensions = shapes.dimensions(raw_mesh.types)
    if (dimensions < 0).any():
        unknown = dimensions.argmin()
        raise InputError(f"element {unknown} has type {raw_mesh.types[unknown]}, which is not supported")
    if dimensions.max(initial=0) < 2:
        raise InputError("it has no 2D or 3D cells")
    return dimensions


def _without_pinched_out(
    raw_mesh: RawMesh, cells: np.ndarray, loops: Ragged, offsets: np.ndarray, notices: list[str]
) -> _Solids:
    """Leave out the prisms and hexahedra whose top has sunk onto their bottom, as where a layer of rock ends."""
    loops, kept = without_repeats(loops, 3)
    offsets = offsets_of(kept)[offsets]
    pinched = (np.diff(offsets) == 2) & np.isin(raw_mesh.types[cells], (shapes.HEXAHEDRON, shapes.VOXEL, shapes.WEDGE))
    if not pinched.any() or pinched.all():
        return _Solids(cells, loops, offsets)
    notices.append(
        f"{np.count_nonzero(pinched):,} cells are pinched out to no thickness. They are left out, and not counted in "
        "cell numbers; their neighbours touch directly"
    )
    sides = ranges(offsets[:-1][~pinched], np.diff(offsets)[~pinched])
    return _Solids(cells[~pinched], loops.take(sides.values), sides.offsets)


def _orient_and_connect(points: np.ndarray, loops: Ragged, offsets: np.ndarray, standard_solids: bool) -> LocalMesh:
    loops, kept = without_repeats(loops, 3)
    offsets = offsets_of(kept)[offsets]
    if not np.diff(offsets).all():
        measure = "area" if points.shape[1] == 2 else "volume"
        raise InputError(f"cell {np.diff(offsets).argmin()} has no {measure}, because it has too few distinct corners")
    if points.shape[1] == 2:
        return connect(points, *polygon_faces(counter_clockwise(points, loops)))
    return connect(points, outward(points, loops, offsets, standard_solids), offsets)


def _find_faces(mesh: LocalMesh, face_loops: Ragged) -> np.ndarray:
    """Return the face that each loop is, or -1."""
    found = np.full(len(face_loops), -1)
    if len(face_loops):
        loops, kept = without_repeats(face_loops, mesh.dimension)
        loops, _ = canonical(loops)
        is_listed = np.zeros(len(mesh.points), bool)
        is_listed[loops.values] = True
        starts = mesh.faces.offsets[:-1]
        candidates = np.flatnonzero(is_listed[mesh.faces.values[starts]] & is_listed[mesh.faces.values[starts + 1]])
        numbers, _ = match_faces(Ragged.stack([mesh.faces.take(candidates), loops]))
        found[kept] = np.append(candidates, -1)[np.minimum(numbers[len(candidates) :], len(candidates))]
    return found


def _labels(groups: list[Group], element_count: int, chosen: np.ndarray, items: np.ndarray, count: int) -> Labels:
    """Label `count` cells or faces, where element `chosen[i]` is item `items[i]`."""
    item_of = np.full(element_count, -1)
    item_of[chosen] = items
    sets: dict[str, list[np.ndarray]] = {}
    aliases = {}
    for members, name, number in groups:
        found = item_of[members]
        if (found >= 0).any():
            sets.setdefault(name or str(number), []).append(found[found >= 0])
            if name and number is not None:
                aliases[str(number)] = name
    return Labels.from_sets(count, {name: np.concatenate(parts) for name, parts in sets.items()}, aliases)

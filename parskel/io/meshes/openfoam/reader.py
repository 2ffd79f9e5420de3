"""Build cells from OpenFOAM's faces, which each name the cells on their two sides."""

from pathlib import Path

import numpy as np

from parskel.base.errors import InputError
from parskel.io.meshes.blocks import with_own_points
from parskel.io.meshes.openfoam.case import has_only_moved_points, other_mesh_notices
from parskel.io.meshes.openfoam.files import (
    Patch,
    existing_file,
    parse_faces,
    parse_patches,
    parse_points,
    parse_zones,
    read_file,
)
from parskel.mesh.matching import canonical, match_faces
from parskel.mesh.prepare.outlines import require_points
from parskel.mesh.prepare.raw import Group, Polyhedra, RawMesh, polyhedron_elements
from parskel.mesh.ragged import Ragged
from partition import SerialComm


def read(folder: Path) -> RawMesh:
    """Read a polyMesh folder. The elements are its cells, followed by its boundary faces."""
    if has_only_moved_points(folder):
        raise InputError("this time folder holds only moved points; copy the other files of constant/polyMesh into it")
    points = read_file(folder / "points", parse_points)
    faces = read_file(folder / "faces", parse_faces)
    owner = read_file(folder / "owner", lambda file: file.labels("owners", len(faces)))
    neighbour = read_file(folder / "neighbour", lambda file: file.labels("neighbours", len(faces)))
    if len(owner) != len(faces) or len(neighbour) > len(faces):
        raise InputError(f"it has {len(faces)} faces, but {len(owner)} owners and {len(neighbour)} neighbours")
    cells = _faces_of_cells(owner, neighbour)
    boundary = range(np.count_nonzero(neighbour != -1), len(faces))  # The internal faces come first.
    require_points(SerialComm(), faces, len(points), owner)
    points, faces = _separate_baffles(points, faces, boundary.start)
    polyhedra = Polyhedra(faces.take(cells.values), cells.counts)
    raw_mesh = polyhedron_elements(points, polyhedra, faces.take(np.arange(boundary.start, boundary.stop)))
    for patch in read_file(folder / "boundary", parse_patches):
        _add_patch(raw_mesh, patch, len(cells), boundary)
    raw_mesh.notices += other_mesh_notices(folder)
    if existing_file(folder / "cellZones"):
        raw_mesh.groups += read_file(folder / "cellZones", lambda file: parse_zones(file, len(cells)))
    return raw_mesh


def _faces_of_cells(owner: np.ndarray, neighbour: np.ndarray) -> Ragged:
    internal = np.flatnonzero(neighbour != -1)
    cells = np.concatenate([owner, neighbour[internal]])
    if not len(cells) or cells.min() < 0 or cells.max() >= len(cells):
        raise InputError("the files owner and neighbour do not hold valid cell numbers")
    faces = np.concatenate([np.arange(len(owner)), internal])
    return Ragged.from_counts(np.bincount(cells), faces[np.argsort(cells, kind="stable")])


def _add_patch(raw_mesh: RawMesh, patch: Patch, cell_count: int, boundary: range) -> None:
    name = patch.name
    if patch.size and not boundary.start <= patch.start <= boundary.stop - patch.size:
        raise InputError(f"the file boundary gives the patch {name} faces that are not boundary faces")
    first_element = cell_count + patch.start - boundary.start
    raw_mesh.groups.append(Group(first_element + np.arange(patch.size), name))
    if patch.kind.startswith("cyclic"):
        raw_mesh.notices.append(f"the cyclic patch {name} is read as an ordinary boundary")
    if patch.kind.startswith("processor") and patch.size:
        raw_mesh.notices.append(f"this is one part of a decomposed case: {name} is read as an ordinary boundary")


def _separate_baffles(points: np.ndarray, faces: Ragged, first_boundary: int) -> tuple[np.ndarray, Ragged]:
    """Where two boundary faces have the same points, give one of them copies, so that they are not taken for one."""
    if faces.counts.min() < 3:
        raise InputError(f"face {faces.counts.argmin()} has fewer than three points")
    boundary = np.arange(first_boundary, len(faces))
    loops, _ = canonical(faces.take(boundary))
    numbers, firsts = match_faces(loops)
    is_repeat = firsts[numbers] != np.arange(len(boundary))
    return with_own_points(points, faces, boundary[is_repeat])

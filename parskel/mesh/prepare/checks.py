"""Refuse a mesh that is no partition of a domain, and name the cell at fault."""

import numpy as np

from parskel.base.errors import InputError
from parskel.mesh.local import LocalMesh, describe_point
from parskel.mesh.prepare.interfaces.surface import surface_of

_OPENING = 1e-5  # of the surface: a face that lists a hanging node beside one that does not leaves rounding gaps
_BEHIND = 0.0731  # of the cell's depth: more than rounding, and no simple fraction that would land on another face


def check_cells(mesh: LocalMesh) -> None:
    """Require each cell to be closed and to have a volume."""
    geometry = mesh.geometry
    cells = mesh.cells.rows()
    faces = mesh.cells.values
    count = len(mesh.cells)
    d = mesh.dimension
    areas = geometry.areas[faces]
    surfaces = np.bincount(cells, areas, count)
    gaps = [np.bincount(cells, normal[faces] * areas * mesh.signs, count) for normal in geometry.normals]
    _refuse_cells(mesh, np.linalg.norm(gaps, axis=0) > _OPENING * surfaces, "is open: its faces do not enclose it")
    has_volume = geometry.volumes > 1e-13 * surfaces ** (d / (d - 1))
    _refuse_cells(mesh, ~has_volume, "has no area" if d == 2 else "has no volume")


def check_faces(mesh: LocalMesh) -> None:
    """Require each face to have at most one cell on each side."""
    sharing = np.bincount(mesh.cells.values, minlength=len(mesh.faces))
    _refuse_faces(mesh, sharing > 2, "but a face can have two at most")
    _refuse_faces(mesh, (sharing == 2) & (mesh.face_signs != 0), "on one side: they overlap, or one is tangled")


def check_overlap(mesh: LocalMesh) -> None:
    """Require that no other cell holds the point just behind a boundary face."""
    surface = surface_of(mesh)
    behind = surface.centers - _BEHIND * surface.depths[:, None] * surface.normals
    covered = surface.coverage(behind) > 1
    if covered.any():
        raise InputError(
            f"{mesh.describe_cell(surface.cells[covered.argmax()])} overlaps another part of the mesh: "
            f"{np.count_nonzero(covered):,} boundary faces lie inside other cells. "
            "Subtract one body from the other before meshing; in Gmsh, BooleanFragments does that"
        )


def _refuse_cells(mesh: LocalMesh, faulty: np.ndarray, fault: str) -> None:
    if faulty.any():
        others = f" ({faulty.sum() - 1} more cells are like it)" if faulty.sum() > 1 else ""
        raise InputError(f"{mesh.describe_cell(int(faulty.argmax()))} {fault}{others}")


def _refuse_faces(mesh: LocalMesh, faulty: np.ndarray, fault: str) -> None:
    if faulty.any():
        face = int(faulty.argmax())
        cells = mesh.cells.rows()[mesh.cells.values == face]
        listed = ", ".join(map(mesh.cell_name, cells[:5]))
        place = describe_point(mesh.points[mesh.faces[face]].mean(axis=0))
        raise InputError(f"the face at {place} has {len(cells)} cells ({listed}) {fault}")

"""Refuse a mesh that is no partition of a domain, and name the cell at fault. All checks are collective."""

import numpy as np

from parskel.base.errors import InputError
from parskel.kernels.compile import kernel
from parskel.mesh.local import describe_point
from parskel.mesh.prepare.draft import Draft
from parskel.mesh.prepare.interfaces.gathering import coverage_on_ranks, own_boundary
from parskel.mesh.prepare.refusals import first_fault
from partition import global_sum
from partition.comm import anywhere

_OPENING = 1e-5  # of the surface: a face that lists a hanging node beside one that does not leaves rounding gaps
_BEHIND = 0.0731  # of the cell's depth: more than rounding, and no simple fraction that would land on another face
_CELLS_NAMED = 5


def check_cells(draft: Draft) -> None:
    """Require each cell to be closed and to have a volume."""
    mesh = draft.mesh
    geometry = mesh.geometry
    d = mesh.dimension
    surfaces, gaps = _surfaces(geometry.areas, geometry.normals, mesh.cells.offsets, mesh.cells.values, mesh.signs)
    _refuse_cells(draft, gaps > _OPENING * surfaces, "is open: its faces do not enclose it")
    has_volume = geometry.volumes > 1e-13 * surfaces ** (d / (d - 1))
    _refuse_cells(draft, ~has_volume, "has no area" if d == 2 else "has no volume")


def check_faces(draft: Draft) -> None:
    """Require each face to have at most one cell on each side."""
    _refuse_faces(draft, draft.cell_counts > 2, "but a face can have two at most")
    _refuse_faces(draft, (draft.cell_counts == 2) & (draft.signs != 0), "on one side: they overlap, or one is tangled")


def check_overlap(draft: Draft) -> None:
    """Require that no other cell holds the point just behind a boundary face."""
    own = own_boundary(draft)
    covered = coverage_on_ranks(draft.comm, own, own.centers - _BEHIND * own.depths[:, None] * own.normals) > 1
    if count := global_sum(draft.comm, np.count_nonzero(covered)):
        cells = draft.mesh.face_cells[0, own.faces]
        first = first_fault(draft.comm, covered, own.keys, lambda face: draft.mesh.describe_cell(cells[face]))
        raise InputError(
            f"{first} overlaps another part of the mesh: "
            f"{count:,} boundary faces lie inside other cells. "
            "Subtract one body from the other before meshing; in Gmsh, BooleanFragments does that"
        )


def _refuse_cells(draft: Draft, faulty: np.ndarray, fault: str) -> None:
    cell, count = draft.first_cell(faulty)
    if count:
        raise InputError(f"{cell} {fault}" + (f" ({count - 1} more cells are like it)" if count > 1 else ""))


def _refuse_faces(draft: Draft, faulty: np.ndarray, fault: str) -> None:
    comm = draft.comm
    mesh = draft.mesh
    if not anywhere(comm, faulty):
        return
    keys = draft.face_keys(faulty)
    sides = np.flatnonzero(keys[mesh.cells.values] == min(comm.allgather(keys.min(initial=2**62))))
    own = [
        (int(mesh.cell_ids[cell]), mesh.cell_name(cell), describe_point(mesh.points[mesh.faces[face]].mean(axis=0)))
        for cell, face in zip(mesh.cells.rows()[sides], mesh.cells.values[sides], strict=True)
    ]
    _, names, places = zip(*sorted(comm.allreduce(own)), strict=True)
    raise InputError(f"the face at {places[0]} has {len(names)} cells ({', '.join(names[:_CELLS_NAMED])}) {fault}")


@kernel("UniTuple(f8[::1], 2)(f8[:], f8[:, :], i8[::1], i8[::1], i1[::1])")
def _surfaces(
    areas: np.ndarray, normals: np.ndarray, offsets: np.ndarray, faces: np.ndarray, signs: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return the area of each cell's surface, and the length of the integral of the outward normal over it."""
    surfaces = np.zeros(len(offsets) - 1)
    gaps = np.zeros(len(offsets) - 1)
    for cell in range(len(surfaces)):
        for side in range(offsets[cell], offsets[cell + 1]):
            surfaces[cell] += areas[faces[side]]
        for axis in range(len(normals)):
            gap = 0.0
            for side in range(offsets[cell], offsets[cell + 1]):
                gap += normals[axis, faces[side]] * areas[faces[side]] * signs[side]
            gaps[cell] += gap * gap
    return surfaces, np.sqrt(gaps)

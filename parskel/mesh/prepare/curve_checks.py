"""Refuse curved cells that are no partition of a domain, and tell of those that limit the accuracy."""

import numpy as np

from parskel.base.errors import InputError
from parskel.mesh import shapes
from parskel.mesh.curved.interior import determinants
from parskel.mesh.curved.reference import reference_cell
from parskel.mesh.local import LocalMesh
from parskel.mesh.prepare.curving import STRAIGHT
from parskel.mesh.prepare.draft import Draft
from partition import global_max, global_sum
from partition.comm import anywhere

_REMEDY = "set geometry.curved = false to use only the corners of the elements"
_GAP = 1e-3  # of the cells' bulges
_INWARD = 1e-6  # of the way to the centre, so that an edge may be collapsed to a point


def check_not_inverted(draft: Draft) -> str | None:
    """Refuse an inverted curved cell. Collective.

    Returns a notice if the corners of one are not convex, which allows no map.
    """
    mesh = draft.mesh
    if mesh.curves is None:
        return None
    is_inverted = np.zeros(len(mesh.cells), bool)
    is_concave = np.zeros(len(mesh.cells), bool)
    for cells, elements in mesh.curves.elements():
        cell = elements.cell
        center = cell.center[:, None]
        samples = reference_cell(cell.shape, (6 - cell.dimension) * cell.order - 2).points
        for points in np.array_split(center + (1 - _INWARD) * (samples - center), cell.order**2, axis=1):
            is_inverted[cells] |= (determinants(elements, points) <= 0).any(axis=0)
        corners = center + (1 - _INWARD) * (elements.straight.cell.points - center)
        is_concave[cells] = (determinants(elements.straight, corners) <= 0).any(axis=0)
    if anywhere(draft.comm, is_inverted):
        raise InputError(
            f"{_first_of(draft, is_inverted)} is curved and inverted: its nodes fold it over itself. Refine the mesh "
            f"there, or let Gmsh untangle it with Mesh.HighOrderOptimize = 2, or {_REMEDY}"
        )
    if not anywhere(draft.comm, is_concave):
        return None
    return (
        f"{_first_of(draft, is_concave)} is curved, but its corners do not make a convex cell. So only the corners of "
        "all elements are used. To use the curves, refine the mesh there"
    )


def _first_of(draft: Draft, faulty: np.ndarray) -> str:
    cell, count = draft.first_cell(faulty)
    return f"{cell} (like {count - 1:,} others)" if count > 1 else f"{cell}"


def warp_notices(draft: Draft, precision: float) -> list[str]:
    """Tell of curved cells with warped faces, whose triangles no smooth map can take onto the element. Collective."""
    mesh = draft.mesh
    count = 0
    largest = 0.0
    for cells, elements in mesh.curves.elements() if mesh.curves else ():
        count += np.count_nonzero(elements.warps > precision + STRAIGHT * mesh.diameters[cells])
        largest = max(largest, elements.warps.max() / 4)  # This is how far a fan of triangles is from the face.
    count = global_sum(draft.comm, count)
    largest = global_max(draft.comm, largest)
    if not count:
        return []
    return [
        f"{count:,} curved cells have a face whose four corners are not in one plane. Such faces follow the elements "
        f"only to within {largest:.1g}, in the file's units, which limits the order of convergence. "
        "Tetrahedra have no such error"
    ]


def pyramid_notices(draft: Draft) -> list[str]:
    """Return a notice if pyramids are curved, since no map of a pyramid is smooth at its apex. Collective."""
    curves = draft.mesh.curves
    count = 0 if curves is None else global_sum(draft.comm, np.count_nonzero(curves.shapes == shapes.PYRAMID))
    if not count:
        return []
    return [f"{count:,} curved cells are pyramids, in which the gradient may converge only with order 1 at any degree"]


def _skew_points(mesh: LocalMesh, faces: np.ndarray) -> np.ndarray:
    """Return a point `(d, faces)` on no line of symmetry of each face, so that every node of the face moves it.

    It is a bilinear blend of the first two and the last two corners, which lies on a warped quadrilateral too.
    """
    starts = mesh.faces.offsets[faces]
    stops = mesh.faces.offsets[faces + 1]
    corners = mesh.points[mesh.faces.values[[starts, starts + 1, stops - 1, stops - 2]]]
    return np.tensordot(np.outer([0.71, 0.29], [0.62, 0.38]).ravel(), corners, 1).T


def check_continuous(draft: Draft, precision: float) -> None:
    """Require the two cells of each face to agree on where it is, before warped faces are split. Collective."""
    mesh = draft.mesh
    curves = mesh.curves
    if curves is None:
        return
    is_tried = ~draft.on_boundary & draft.over_cells(curves.is_curved, np.maximum)
    faces = np.flatnonzero(is_tried)
    points = _skew_points(mesh, faces)[:, None]
    one, other = mesh.face_cells[:, faces]
    near, far = (curves.map(cells, points)[0][:, 0].T for cells in (one, np.where(other < 0, one, other)))
    links = draft.links.renumbered(np.where(is_tried, np.cumsum(is_tried) - 1, -1))
    for rank, theirs in links.swap(near).items():
        far[links.items[rank]] = theirs
    gaps = np.linalg.norm(near - far, axis=1)
    bulges = np.zeros(len(mesh.cells))
    for cells, elements in curves.elements():
        bulges[cells] = elements.bulges
    bulge, diameter = (draft.over_cells(values, np.maximum)[faces] for values in (bulges, mesh.diameters))
    # In single precision, rounding does not decide which of several faces that are alike is the worst.
    excess = (gaps - _GAP * bulge - 4 * (precision + STRAIGHT * diameter)).astype(np.float32)
    worst = global_max(draft.comm, np.fmax.reduce(excess, initial=0))
    if worst > 0:
        keys = draft.face_keys(is_tried)[faces]
        later, earlier = (draft.over_cells(mesh.cell_ids, operation)[faces] for operation in (np.maximum, np.minimum))
        found = [(keys[face], later[face], earlier[face], gaps[face]) for face in np.flatnonzero(excess == worst)]
        _, first, second, gap = min(draft.comm.allreduce(sorted(found)[:1]))
        raise InputError(
            f"{draft.describe_cell(first)} and {draft.describe_cell(second)} are neighbours, but are curved "
            f"differently and part by {gap:.2g}. That happens where curved parts were meshed apart and are joined, "
            f"or where elements differ in order. Mesh them together, or {_REMEDY}"
        )

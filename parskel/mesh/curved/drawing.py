"""Curved cells and faces as VTK's quadratic and Lagrange cells."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from parskel.mesh.curved.elements import Elements
from parskel.mesh.curved.node_orders import vtk_nodes
from parskel.mesh.curved.reference import CORNERS, reference_cell
from parskel.mesh.local import LocalMesh
from parskel.mesh.ragged import Ragged
from parskel.mesh.shapes import HEXAHEDRON, LINE, PYRAMID, QUADRILATERAL, TETRAHEDRON, TRIANGLE, WEDGE

_LAGRANGE = {LINE: 68, TRIANGLE: 69, QUADRILATERAL: 70, TETRAHEDRON: 71, HEXAHEDRON: 72, WEDGE: 73}
# More programs read the quadratic cells. But ParaView finds wrong volumes for quadratic hexahedra and wedges.
_SECOND_ORDER = _LAGRANGE | {LINE: 21, TRIANGLE: 22, QUADRILATERAL: 28, TETRAHEDRON: 24, PYRAMID: 27}
_PYRAMID_NODES = 13  # VTK has no Lagrange pyramid, and its quadratic one has no node in its base.


class CurvedBlock(NamedTuple):
    """Cells or faces of one of VTK's types. Their nodes start with the corners."""

    items: np.ndarray
    vtk_type: int
    corner_count: int
    nodes: np.ndarray  # (items, nodes, d)
    places: np.ndarray  # (items, nodes, d): the points of the straight cells that the nodes stand for


def curved_cells(mesh: LocalMesh) -> Iterator[CurvedBlock]:
    """Yield the curved cells."""
    if mesh.curves is None:
        return
    for cells, elements in mesh.curves.elements():
        vtk_type, points = _vtk_cell(elements.cell.shape, mesh.curves.order)
        corner_count = len(elements.cell.corners)
        yield CurvedBlock(cells, vtk_type, corner_count, elements.sample(points), elements.straight.sample(points))


def curved_faces(mesh: LocalMesh, faces: np.ndarray, loops: Ragged) -> Iterator[CurvedBlock]:
    """Yield the places in `faces` of those that a curved cell has, with their corners in the order of `loops`.

    A polygon with more than four corners, as joining can leave, is not among them.
    """
    if mesh.curves is None:
        return
    order = mesh.curves.order
    cells = mesh.face_cells[0, faces]
    for corner_count, shape in (2, LINE), (3, TRIANGLE), (4, QUADRILATERAL):
        chosen = np.flatnonzero(mesh.curves.is_curved[cells] & (loops.counts == corner_count))
        if not len(chosen):
            continue
        corners = mesh.points[loops.take(chosen).values.reshape(-1, corner_count)]
        if shape == LINE:
            vtk_type = (_SECOND_ORDER if order == 2 else _LAGRANGE)[LINE]
            fractions = np.array([0, order, *range(1, order)]) / order
            places = np.column_stack([1 - fractions, fractions]) @ corners
        else:
            vtk_type, points = _vtk_cell(shape, order)
            flat = reference_cell(shape, 1)
            places = Elements(flat, corners[:, np.argsort(flat.numbers(CORNERS[shape]))]).sample(points)
        nodes, _ = mesh.curves.map(cells[chosen], places.T)
        yield CurvedBlock(chosen, vtk_type, corner_count, nodes.T, places)


def _vtk_cell(shape: int, order: int) -> tuple[int, np.ndarray]:
    """Return VTK's type for an element, and the reference points `(d, nodes)` of its nodes."""
    if shape == PYRAMID:
        order = 2
    cell = reference_cell(shape, order)
    nodes = cell.numbers(vtk_nodes(shape, order))
    if shape == PYRAMID:  # Its third coordinate points away from the apex, so its lattice is left-handed in space.
        nodes = cell.mirrored[nodes[:_PYRAMID_NODES]]
    return (_SECOND_ORDER if order == 2 else _LAGRANGE)[shape], cell.points[:, nodes]

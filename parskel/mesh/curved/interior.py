"""Place the nodes inside triangles on a curved wall so that the cells' maps are smooth.

These nodes do not change the body. But Gmsh puts them where the third derivative of the map grows as the mesh is
refined, which costs half an order of convergence. A blend of the edges has bounded derivatives.
"""

import numpy as np

from parskel.mesh.curved.elements import Elements
from parskel.mesh.curved.reference import reference_cell
from parskel.mesh.shapes import TRIANGLE
from parskel.mesh.simplices import determinant

_STRAIGHT = 1e-3  # of an element's bulge, which a straight edge stays below


def with_smooth_interiors(elements: Elements) -> Elements:
    """Blend the edges of the triangles that have a straight one. A triangle that is or would be inverted is kept."""
    cell = elements.cell
    if cell.shape != TRIANGLE or cell.order < 3 or not len(elements):
        return elements
    on_edges = cell.depths(cell.points) < 0.5 / cell.order  # (edges, nodes)
    shifts = np.linalg.norm(elements.displacements.nodes, axis=2)
    edge_bulges = (shifts[:, None] * on_edges).max(axis=2)
    known = np.flatnonzero(on_edges.any(axis=0))
    origins = elements.nodes[:, :1]
    blended = Elements(cell, origins + cell.edge_blending(known) @ (elements.nodes[:, known] - origins))
    is_chosen = (edge_bulges.min(axis=1) < _STRAIGHT * elements.bulges) & _is_upright(elements) & _is_upright(blended)
    is_moved = is_chosen[:, None] & ~on_edges.any(axis=0)
    return Elements(cell, np.where(is_moved[:, :, None], blended.nodes, elements.nodes))


def determinants(elements: Elements, points: np.ndarray) -> np.ndarray:
    """Return the Jacobians' determinants `(points, elements)` at the reference `points` `(d, points)`."""
    return determinant(elements.evaluate(np.repeat(points[:, :, None], len(elements), axis=2))[1])


def _is_upright(elements: Elements) -> np.ndarray:
    """Mark the right-handed triangles whose Jacobian is positive on a fine lattice."""
    points = reference_cell(TRIANGLE, 4 * elements.cell.order - 2).points
    return (determinants(elements, points) > 0).all(axis=0)

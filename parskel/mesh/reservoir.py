"""What a mesh keeps of the reservoir grid that it was read from. The pieces of a cell that is split inherit it.

A cell of such a grid has six sides, in the order i−, i+, j−, j+, k−, k+. Each may consist of several faces.
"""

from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np

from parskel.mesh.labels import Labels
from parskel.mesh.local import GRID_INDICES, LocalMesh
from partition import find_links

if TYPE_CHECKING:
    from parskel.mesh.distributed import Mesh

GRID_EDGES = "EDGES_IJK"  # the cell data that hold the mean edge along i, then j, then k
GRID_MULTIPLIERS = "MULT_IJK"  # those that hold the factor on the transmissibility of each side
MULTIPLIERS_USED = "_multipliers"  # cell data that a mesh has once a problem has used those factors
GRID_GAINS = "_gains"  # and these, of `axial_gains`, if some factor is above 1
OUTLINE = ("imin", "imax", "jmin", "jmax", "top", "base")  # the grid's outermost sides
OUTLINE_PREFIX = "grid:"  # of the sets of faces whose plain names, such as `top`, yield to the user's own


def outline_names(labels: Labels) -> dict[str, str]:
    """Return the sets of the grid's outline by their plain names, except where another set has that name."""
    names = {name.removeprefix(OUTLINE_PREFIX): name for name in labels.groups}
    return {plain: name for plain, name in names.items() if plain not in labels.groups}


def stretched(cell_data: Mapping[str, np.ndarray], factors: np.ndarray) -> dict[str, np.ndarray]:
    """Return the cell data of a mesh whose coordinates have been multiplied by `factors` `(d,)`."""
    data = dict(cell_data)
    if GRID_EDGES in data and data[GRID_EDGES].shape[1] == 3 * len(factors):
        data[GRID_EDGES] = data[GRID_EDGES] * np.tile(factors, 3)
    return data


def cell_axes(edges: np.ndarray) -> np.ndarray:
    """Turn `edges` `(3, 3, cells)` into unit vectors: along i, across that in the layer, and normal to the layer."""
    normal = np.cross(edges[0], edges[1], axis=0)
    axes = np.stack([edges[0], np.cross(normal, edges[0], axis=0), normal])
    return axes / np.linalg.norm(axes, axis=1, keepdims=True)


def grid_sides(mesh: "Mesh") -> np.ndarray:
    """Return the side of the grid's cell that each of `cells.values` lies in, or -1 if it lies inside. Collective.

    Between two cells their i, j and k decide that, however they are distorted, and on the grid's outline its names
    do. Elsewhere it is the side whose axis is closest to the face's normal.
    """
    local = mesh.local
    cells, faces = local.cells.rows(), local.cells.values
    own = local.cell_data[GRID_INDICES][cells]
    sums = np.column_stack([np.bincount(faces, index, len(local.faces)) for index in own.T]).astype(float)
    steps = mesh.links.accumulate(sums)[faces] - 2 * own
    is_inner = ~mesh.on_boundary[faces]
    is_lateral = steps[:, :2].any(axis=1)
    steps[is_lateral, 2] = 0  # Across a fault, k is that of any layer.
    axes = np.abs(steps).argmax(axis=1)
    sides = np.where(steps.any(axis=1), 2 * axes + (steps.sum(axis=1) > 0), -1)

    # Columns that are no neighbours touch where their pillars coincide, as in a grid that closes on itself.
    unknown = np.flatnonzero(~is_inner | (np.abs(steps[:, :2]).sum(axis=1) > 1))
    edges = local.cell_data[GRID_EDGES][cells[unknown]].reshape(-1, 3, 3)
    normals = local.geometry.normals[:, faces[unknown]] * local.signs[unknown]
    cosines = np.einsum("sax,xs->sa", edges, normals) / np.linalg.norm(edges, axis=2)
    cosines[is_inner[unknown], 2] = 0
    axes = np.abs(cosines).argmax(axis=1)
    sides[unknown] = 2 * axes + (cosines[np.arange(len(axes)), axes] > 0)
    for side, name in enumerate(OUTLINE):
        codes = local.boundaries.groups.get(OUTLINE_PREFIX + name, ())
        sides[~is_inner & np.isin(local.boundaries.codes[faces], codes)] = side
    return sides


def axial_gains(mesh: "Mesh") -> np.ndarray:
    """Return the largest multiplier `(cells, 3)` across each axis of each cell of the grid, or 1. Collective."""
    local, sides = mesh.local, grid_sides(mesh)
    cells, faces = local.cells.rows(), local.cells.values
    own = np.where(sides >= 0, local.cell_data[GRID_MULTIPLIERS][cells, sides], 1)
    m = np.exp(mesh.add_over_sides(np.bincount(faces, np.log(own), len(local.faces)).astype(float)))[faces]
    indices, whole = np.unique(local.cell_data[GRID_INDICES].astype(np.int64), axis=0, return_inverse=True)
    gains = np.ones((len(indices), 3))
    np.fmax.at(gains, (whole.ravel()[cells], sides // 2), np.where(sides >= 0, m, 1))
    return find_links(mesh.comm, np.arange(len(indices)), indices).accumulate(gains, np.maximum)[whole.ravel()]


def barrier_faces(mesh: "Mesh", solved_on: LocalMesh) -> np.ndarray:
    """Mark the faces with a multiplier below 1, if the flow that was `solved_on` this mesh used them. Collective."""
    local = mesh.local
    if MULTIPLIERS_USED not in solved_on.cell_data or not {GRID_MULTIPLIERS, GRID_INDICES} <= local.cell_data.keys():
        return np.zeros(len(local.faces), bool)
    sides = grid_sides(mesh)
    resists = (sides >= 0) & (local.cell_data[GRID_MULTIPLIERS][local.cells.rows(), sides] < 1)
    return mesh.add_over_sides(np.bincount(local.cells.values, resists, len(local.faces)).astype(float)) > 0

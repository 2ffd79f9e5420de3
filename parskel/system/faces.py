"""The system on the faces, and what a solver may know about it."""

from dataclasses import dataclass

import numpy as np

from parskel.mesh.distributed import Mesh
from parskel.polynomials.faces import affine_weights
from parskel.system.blocks import BlockMatrix
from partition import Halo, find_links, global_sum, number_shared


@dataclass(frozen=True)
class FaceSystem:
    """One rank's terms of the face system. On a face that two ranks share, their terms are still to be added."""

    mesh: Mesh
    rows: np.ndarray  # each local face's block row, or -1 if a Dirichlet condition fixes it
    halo: Halo
    matrix: BlockMatrix
    load: np.ndarray  # (rows, block)
    contrast: float  # the largest mean eigenvalue of K in any cell, over the smallest
    anisotropy: float  # about the largest ratio of K's eigenvalues in one cell
    cut: np.ndarray  # (rows,): the faces of this rank's cells inside which K jumps

    @property
    def unknowns(self) -> int:
        return self.halo.total * self.matrix.block


@dataclass(frozen=True)
class Corners:
    """The vertices of a mesh of simplices that are not fixed."""

    numbers: np.ndarray  # (rows, d): each face's vertices, -1 for a fixed one
    halo: Halo
    weights: np.ndarray  # (d, d): from values at a face's vertices to its first coefficients


def number_faces(mesh: Mesh, fixed: np.ndarray) -> tuple[np.ndarray, Halo]:
    """Give a block row to each local face, but -1 to the `fixed` ones. Collective."""
    free = np.ones(len(mesh.local.faces), bool)
    free[fixed] = False
    return number_shared(mesh.links, free)


def number_corners(system: FaceSystem) -> Corners | None:
    """Number the free vertices, if all cells are simplices and there are any. Collective."""
    mesh, local, d = system.mesh, system.mesh.local, system.mesh.dimension
    if global_sum(mesh.comm, len(local.faces.values) != d * len(local.faces) or (local.cells.counts != d + 1).any()):
        return None
    corners = local.faces.values.reshape(-1, d)
    outer = np.unique(corners[local.face_cells[1] < 0]) if mesh.comm.size > 1 else np.empty(0, np.int64)
    links, free = find_links(mesh.comm, outer, local.point_ids[outer, None]), np.ones(len(local.points), np.int8)
    free[corners[system.rows < 0]] = 0
    numbers, halo = number_shared(links, links.accumulate(free, np.minimum) > 0)
    faces = np.empty(system.halo.size + 1, np.int64)
    faces[system.rows] = np.arange(len(corners))
    table = numbers.astype(np.int32)[corners.take(faces[:-1], axis=0)]
    return Corners(table, halo, affine_weights(d - 1)) if halo.total else None

"""Flows through boundaries, and how well the fluxes balance."""

from dataclasses import dataclass

import numpy as np

from parskel.mesh.distributed import Mesh
from parskel.system.fields import Fields
from partition import global_max, global_sum


@dataclass(frozen=True)
class FaceFluxes:
    """One row for each face of each of this rank's cells, so a face between two cells appears twice."""

    cell: np.ndarray  # the cell's global number
    center: np.ndarray  # (rows, d)
    normal: np.ndarray  # (rows, d), out of the cell
    area: np.ndarray
    flux: np.ndarray  # −∫ K∇u·n


def face_fluxes(mesh: Mesh, fields: Fields) -> FaceFluxes:
    local, geometry, faces = mesh.local, mesh.local.geometry, mesh.local.cells.values
    centers, normals = geometry.face_centers.T[faces], geometry.normals.T[faces] * local.signs[:, None]
    return FaceFluxes(
        local.cell_ids[local.cells.rows()], centers, normals, geometry.areas[faces], fields.outflows.copy()
    )


def outflows(mesh: Mesh, fields: Fields) -> dict[str, float]:
    """Return the flow out of each named boundary. Collective."""
    boundaries, through = mesh.boundaries(), _per_face(mesh, fields)
    totals = global_sum(mesh.comm, np.array([through[faces].sum() for faces in boundaries.values()]))
    return dict(zip(boundaries, totals.tolist(), strict=True))


def conservation(mesh: Mesh, fields: Fields) -> float:
    """Return the largest imbalance of a cell or of a face's two fluxes, over the largest flux. Collective."""
    cells = mesh.local.cells
    in_cells = np.bincount(cells.rows(), fields.outflows, len(cells)) - fields.supplies
    on_faces = mesh.links.accumulate(_per_face(mesh, fields))[~mesh.on_boundary]
    largest = [np.abs(values).max(initial=0) for values in (in_cells, on_faces, fields.outflows)]
    in_cell, on_face, flux = global_max(mesh.comm, np.array(largest))
    return float(max(in_cell, on_face) / flux) if flux else 0.0


def _per_face(mesh: Mesh, fields: Fields) -> np.ndarray:
    return np.bincount(mesh.local.cells.values, fields.outflows, len(mesh.local.faces)).astype(float, copy=False)

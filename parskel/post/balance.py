"""Flows through boundaries, and how well the fluxes balance."""

from dataclasses import dataclass

import numpy as np

from parskel.mesh.curved.curves import cofactors
from parskel.mesh.distributed import Mesh
from parskel.polynomials.measures import true_areas
from parskel.system.fields import Fields
from partition import global_max, global_sum


@dataclass(frozen=True, repr=False)
class FaceFluxes:
    """The conservative fluxes, with one row for each face of each of this rank's cells.

    A face between two cells therefore appears twice, with opposite normals and fluxes.

    Attributes:
        cell: The cell's number in the whole mesh.
        center: The face's centroid `(rows, d)`, or the point of a curved face that corresponds to it.
        normal: The unit normal out of the cell at that point, `(rows, d)`.
        area: The face's area, or its length in a plane problem.
        flux: The flow −∫ K∇u·n out of the cell through the face.
    """

    cell: np.ndarray
    center: np.ndarray
    normal: np.ndarray
    area: np.ndarray
    flux: np.ndarray

    def __repr__(self) -> str:
        return f"<FaceFluxes: {len(self.cell):,} rows of cell, center, normal, area and flux>"


def face_fluxes(mesh: Mesh, fields: Fields) -> FaceFluxes:
    """Return the fluxes out of this rank's cells, with the faces' geometry."""
    local = mesh.local
    faces = local.cells.values
    cells = local.cells.rows()
    centers = local.geometry.face_centers[:, None, faces]
    normals = local.geometry.normals[:, None, faces] * local.signs
    if local.curves is not None:
        centers, jacobians = local.curves.map(cells, centers)
        normals = (cofactors(jacobians) * normals).sum(axis=1)
        normals /= np.linalg.norm(normals, axis=0)
    return FaceFluxes(
        cell=local.cell_ids[cells],
        center=centers[:, 0].T,
        normal=normals[:, 0].T,
        area=true_areas(local)[faces],
        flux=fields.outflows.copy(),
    )


def outflows(mesh: Mesh, fields: Fields, boundaries: dict[str, np.ndarray]) -> dict[str, float]:
    """Return the flow out of each of the `boundaries`, which are given by their local faces. Collective."""
    through = _sum_over_sides(mesh, fields)
    totals = global_sum(mesh.comm, np.array([through[faces].sum() for faces in boundaries.values()]))
    return dict(zip(boundaries, totals.tolist(), strict=True))


def conservation(mesh: Mesh, fields: Fields, least_flux: float) -> float:
    """Return the largest imbalance of a cell or of a face's two fluxes, over the largest flux. Collective.

    Where nothing flows, both are rounding errors, so the largest flux is taken to be at least `least_flux`.
    """
    cells = mesh.local.cells
    in_cells = np.bincount(cells.rows(), fields.outflows, len(cells)) - fields.supplies
    has_two_sides = ~mesh.on_boundary | mesh.pairs.is_paired if mesh.pairs else ~mesh.on_boundary
    on_faces = mesh.add_over_sides(_sum_over_sides(mesh, fields))[has_two_sides]
    largest = [np.abs(values).max(initial=0) for values in (in_cells, on_faces, fields.outflows)]
    if fields.sheets is not None:
        largest[2] = max(largest[2], np.abs(fields.sheets.edge_flows[:, 0]).max(initial=0))
    cell_imbalance, face_imbalance, flux = global_max(mesh.comm, np.array(largest))
    return float(max(cell_imbalance, face_imbalance) / max(flux, least_flux)) if flux else 0.0


def _sum_over_sides(mesh: Mesh, fields: Fields) -> np.ndarray:
    """Return, for each local face, the sum of the flows into it from this rank's cells and sheets."""
    sums = np.bincount(mesh.local.cells.values, fields.outflows, len(mesh.local.faces)).astype(float, copy=False)
    return sums if fields.delivered is None else sums + fields.delivered

"""The volumes and areas of the true body, which a mesh with curved cells or with an axis only stands for."""

from collections.abc import Callable, Iterator

import numpy as np

from parskel.mesh.batches import batches
from parskel.mesh.curved.measures import cell_measures
from parskel.mesh.local import RADIAL_COORDINATE, LocalMesh
from parskel.polynomials.quadrature import FaceRule, simplex_rule

_ENTRIES_PER_POINT = 40  # about as many numbers as the map of a curved cell needs


def true_volumes(mesh: LocalMesh) -> np.ndarray:
    """Return the volume `(cells,)` of each curved cell, or of the ring that a cell sweeps about the axis.

    The result is kept with the mesh.
    """
    return mesh.geometry.volumes if mesh.is_plain else _kept(mesh, _volumes)


def true_areas(mesh: LocalMesh) -> np.ndarray:
    """Return the area `(faces,)` of each face in the true body, which is exactly 0 for a face on the axis.

    The result is kept with the mesh.
    """
    return mesh.geometry.areas if mesh.is_plain else _kept(mesh, _areas)


def mapped_face_rules(mesh: LocalMesh, degree: int) -> Iterator[FaceRule]:
    """Yield rules that have a `factor`, for batches of the faces that the true body stretches.

    `degree` is that of the polynomials to be integrated. The rules add what the geometry needs.
    """
    degree += 1 if mesh.curves is None else 3 * mesh.curves.order
    entries = _ENTRIES_PER_POINT * len(simplex_rule(mesh.dimension - 1, degree)[1])
    faces = np.flatnonzero(_is_mapped(mesh)[mesh.face_cells[0]])
    for batch in batches(mesh.faces.counts[faces], lambda corners: corners * entries):
        yield FaceRule(mesh, faces[batch.items], degree)


def _volumes(mesh: LocalMesh) -> np.ndarray:
    """About an axis, a cell sweeps its area times the path of its centroid, by Pappus's theorem."""
    volumes, centers = cell_measures(mesh)
    return volumes if mesh.axis is None else 2 * np.pi * centers[RADIAL_COORDINATE[mesh.axis]] * volumes


def _areas(mesh: LocalMesh) -> np.ndarray:
    areas = mesh.geometry.areas.copy()
    for rule in mapped_face_rules(mesh, 0):
        areas[rule.faces] *= rule.true_weights.sum(axis=0)
    return areas


def _is_mapped(mesh: LocalMesh) -> np.ndarray:
    """Mark the cells that differ from their part of the true body."""
    if mesh.axis is None and mesh.curves is not None:
        return mesh.curves.is_curved
    return np.full(len(mesh.cells), mesh.axis is not None)


def _kept(mesh: LocalMesh, measure: Callable[[LocalMesh], np.ndarray]) -> np.ndarray:
    """Keep a result as a cached property of the mesh would, which cannot use quadrature itself."""
    name = f"_true{measure.__name__}"
    if name not in vars(mesh):
        vars(mesh)[name] = measure(mesh)
    return vars(mesh)[name]

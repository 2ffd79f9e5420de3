"""The volumes, centroids, areas and normals of cells and faces in the true body."""

from collections.abc import Iterator
from functools import cache

import numpy as np

from parskel.mesh.curved.curves import cofactors
from parskel.mesh.local import LocalMesh
from parskel.mesh.simplices import cell_simplices, determinant, face_simplices

_BATCH_SIZE = 1024


def cell_measures(mesh: LocalMesh) -> tuple[np.ndarray, np.ndarray]:
    """Return the volumes `(cells,)` and the centroids `(d, cells)`."""
    if mesh.curves is None:
        return mesh.geometry.volumes, mesh.geometry.centers
    volumes = mesh.geometry.volumes.copy()
    centers = mesh.geometry.centers.copy()
    barycentric, weights = _simplex_rule(mesh.dimension, mesh.curves.order + 2)
    for cells in _batches(np.flatnonzero(mesh.curves.is_curved)):
        moments = np.zeros((mesh.dimension, len(cells)))
        volumes[cells] = 0
        for corners in np.moveaxis(mesh.points.T[:, cell_simplices(mesh, cells)], 2, 0):
            positions, jacobians = mesh.curves.map(cells, barycentric @ corners)
            masses = weights[:, None] * determinant(jacobians) * determinant(corners[:, 1:] - corners[:, :1])
            volumes[cells] += masses.sum(axis=0)
            moments += (masses * (positions - centers[:, None, cells])).sum(axis=1)
        centers[:, cells] += moments / volumes[cells]
    return volumes, centers


def face_measures(mesh: LocalMesh) -> tuple[np.ndarray, np.ndarray]:
    """Return the areas `(faces,)`, and the directions `(d, faces)` of the mean normals."""
    if mesh.curves is None:
        return mesh.geometry.areas, mesh.geometry.normals
    areas = mesh.geometry.areas.copy()
    normals = mesh.geometry.normals.copy()
    barycentric, weights = _simplex_rule(mesh.dimension - 1, mesh.curves.order + 2)
    for faces in _batches(np.flatnonzero(mesh.curves.is_curved[mesh.face_cells[0]])):
        flat_normals = normals[:, faces]
        sums = np.zeros_like(flat_normals)
        areas[faces] = 0
        for corners in np.moveaxis(mesh.points.T[:, face_simplices(mesh, faces)], 2, 0):
            _, jacobians = mesh.curves.map(mesh.face_cells[0, faces], barycentric @ corners)
            edges = corners[:, 1:] - corners[:, :1]
            flat_areas = weights[:, None] * determinant(np.concatenate([flat_normals[:, None], edges], axis=1))
            stretched = np.einsum("ijpf,jf->ipf", cofactors(jacobians), flat_normals)  # Nanson's formula
            areas[faces] += (flat_areas * np.linalg.norm(stretched, axis=0)).sum(axis=0)
            sums += (flat_areas * stretched).sum(axis=1)
        normals[:, faces] = sums / np.linalg.norm(sums, axis=0)
    return areas, normals


def _batches(items: np.ndarray) -> Iterator[np.ndarray]:
    return (items[start : start + _BATCH_SIZE] for start in range(0, len(items), _BATCH_SIZE))


@cache
def _simplex_rule(d: int, count: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the barycentric points `(points, d + 1)` and the weights of a conical product of `count`-point rules."""
    if d == 0:
        return np.ones((1, 1)), np.ones(1)
    from scipy.special import roots_jacobi

    base, base_weights = _simplex_rule(d - 1, count)
    roots, weights = roots_jacobi(count, d - 1, 0)
    heights = np.repeat((1 + roots) / 2, len(base))[:, None]
    points = np.hstack([(1 - heights) * np.tile(base, (count, 1)), heights])
    return points, np.outer(weights / 2**d, base_weights).ravel()

"""Project a function that is singular on a line on the polynomials of faces."""

from typing import NamedTuple

import numpy as np

from parskel.mesh.local import LocalMesh
from parskel.mesh.simplices import face_simplices
from parskel.physics.scalar.wells.line_source import Pieces
from parskel.physics.scalar.wells.screen import distances
from parskel.polynomials import monomials
from parskel.polynomials.quadrature import simplex_rule

_MOST_BISECTIONS = 24
_MOST_AT_ONCE = 600  # simplices. Their number doubles at each level along a bore that lies in a face.


class GradedRule(NamedTuple):
    """A rule for the mean over each of some faces, whose simplices are bisected towards a bore."""

    rows: np.ndarray  # (points,): the place of each point's face in the list
    points: np.ndarray  # (d, points)
    cores: np.ndarray  # (points,): the distance from the bore below which the rule resolves nothing
    weighted_basis: np.ndarray  # (points, functions)

    def project(self, values: np.ndarray) -> np.ndarray:
        """Return the coefficients `(faces, functions)` of `values` `(points,)`."""
        return np.column_stack([np.bincount(self.rows, values * each) for each in self.weighted_basis.T])


def graded_rule(mesh: LocalMesh, faces: np.ndarray, k: int, bore: Pieces, metric: np.ndarray) -> GradedRule:
    """Return the rule on some `faces` for degree `k`. Its points are mapped by the `metric`, as the `bore` is."""
    d, geometry = mesh.dimension, mesh.geometry
    corners = mesh.points[face_simplices(mesh, faces)].transpose(2, 1, 0, 3)  # (faces, simplices, corners, d)
    rows = np.arange(len(faces)).repeat(corners.shape[1])
    corners = corners.reshape(-1, d, d)
    normals = geometry.normals[:, faces].T[rows, None]
    measures = np.linalg.det(np.concatenate([normals, corners[:, 1:] - corners[:, :1]], axis=1))
    used = measures != 0
    rows, corners, measures, cores = _bisected(rows[used], corners[used] @ metric, measures[used], bore)

    barycentric, weights = simplex_rule(d - 1, 2 * k + 3)
    points = (barycentric @ corners).reshape(-1, d)
    weights = np.outer(measures / np.bincount(rows, measures)[rows], weights).ravel()
    rows, cores = rows.repeat(len(barycentric)), cores.repeat(len(barycentric))
    duals = np.linalg.pinv(geometry.tangents[:, :, faces].transpose(2, 0, 1)) @ np.linalg.inv(metric)
    offsets = points - (geometry.face_centers[:, faces].T @ metric)[rows]
    values = monomials.evaluate(np.einsum("pij,pj->ip", duals[rows], offsets), k)
    mass = np.array([[np.bincount(rows, weights * a * b) for a in values] for b in values]).T
    basis = np.einsum("pij,jp->pi", np.linalg.inv(np.linalg.cholesky(mass))[rows], values * weights)
    return GradedRule(rows, np.ascontiguousarray(points.T), cores, basis)


def _bisected(rows: np.ndarray, corners: np.ndarray, measures: np.ndarray, bore: Pieces) -> list[np.ndarray]:
    """Halve simplices `(simplices, corners, d)` until each is no larger than its gap to the bore, and add cores."""
    parts = []
    for level in range(_MOST_BISECTIONS + 1):
        edges = np.linalg.norm(corners - np.roll(corners, -1, axis=1), axis=2)
        sizes, centers = edges.max(axis=1), corners.mean(axis=1)
        gaps = np.min([distances(centers, *piece) for piece in zip(bore.starts, bore.ends, strict=True)], axis=0)
        is_coarse = sizes > 1.51 * np.maximum(gaps, bore.radii.min())
        is_split = is_coarse & (level < _MOST_BISECTIONS and (level < 3 or is_coarse.sum() <= _MOST_AT_ONCE))
        parts.append([each[~is_split] for each in (rows, corners, measures, is_coarse * sizes / 4)])
        if not is_split.any():
            break
        # Rounding must not decide between equal edges.
        longest = (edges[is_split] / sizes[is_split, None]).round(6).argmax(axis=1)
        order = (longest[:, None] + np.arange(edges.shape[1])) % edges.shape[1]
        corners = np.take_along_axis(corners[is_split], order[:, :, None], axis=1).repeat(2, axis=0)
        corners[::2, 0] = corners[1::2, 1] = corners[::2, :2].mean(axis=1)
        rows, measures = rows[is_split].repeat(2), measures[is_split].repeat(2) / 2
    return [np.concatenate(each) for each in zip(*parts, strict=True)]

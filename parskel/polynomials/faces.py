"""Bases on faces, orthonormal for the mean of a product: the first function is 1, and its coefficient is the mean."""

from functools import cache

import numpy as np

from parskel.kernels.dense import cholesky, forward, gram, mul, transpose
from parskel.mesh.mesh import LocalMesh
from parskel.polynomials import monomials
from parskel.polynomials.quadrature import FaceRule, simplex_rule

# The corners of every segment and of every triangle, in the face's own coordinates ξ.
_SIMPLICES = {
    1: 3**0.5 * np.array([[-1.0, 1.0]]),
    2: np.array([[-(2**0.5), -(2**0.5), 8**0.5], [-(6**0.5), 6**0.5, 0]]),
}


def face_basis(rule: FaceRule, degree: int) -> np.ndarray:
    """Return the basis `(points, functions, faces)` at the points of a rule exact to twice the `degree`."""
    values = _monomials(rule, degree)
    return transpose(forward(cholesky(gram(values, rule.weights)), transpose(values)))


@cache
def lattice(dimension: int, degree: int) -> np.ndarray:
    """Return just enough points ξ `(dimension, points)` to determine a polynomial on any face."""
    steps = monomials.exponents(dimension, degree).T / degree
    return _SIMPLICES[dimension] @ np.vstack([1 - steps.sum(axis=0), steps])


def affine_weights(dimension: int) -> np.ndarray:
    """Return the matrix from an affine function's values at a simplex's corners to its coefficients there."""
    return _simplex_fit(dimension, 1)


def factors(mesh: LocalMesh, faces: np.ndarray, degree: int) -> np.ndarray | None:
    """Return the Cholesky factors of the monomials' mean products on `faces`, or None if all are simplices."""
    if (mesh.faces.offsets[faces + 1] - mesh.faces.offsets[faces] == mesh.dimension).all():
        return None
    rule = FaceRule(mesh, faces.ravel(), 2 * degree)
    factor = cholesky(gram(_monomials(rule, degree), rule.weights))
    return factor.reshape(*factor.shape[:2], *faces.shape)


def fit(dimension: int, degree: int, samples: np.ndarray, factors: np.ndarray | None) -> np.ndarray:
    """Turn polynomials' `samples` `(polynomials, lattice points, faces)` into coefficients in the faces' bases."""
    if factors is None:
        return _simplex_fit(dimension, degree) @ samples
    return mul(_interpolation(dimension, degree) @ samples, factors.reshape(*factors.shape[:2], -1))


def _monomials(rule: FaceRule, degree: int) -> np.ndarray:
    geometry, faces = rule.mesh.geometry, rule.faces
    tangents = geometry.tangents.take(faces, axis=2)
    if len(tangents) == 2:
        duals = transpose(tangents)
    else:  # Cross products lose far less on a sliver than normal equations would.
        normals = geometry.normals.take(faces, axis=1)
        duals = np.stack([np.cross(tangents[:, 1], normals, axis=0), np.cross(normals, tangents[:, 0], axis=0)])
    duals = duals / (duals * transpose(tangents)).sum(axis=1, keepdims=True)
    return transpose(monomials.evaluate(mul(duals, rule.points - geometry.face_centers[:, None, faces]), degree))


@cache
def _interpolation(dimension: int, degree: int) -> np.ndarray:
    return np.linalg.inv(monomials.evaluate(lattice(dimension, degree), degree).T)


@cache
def _simplex_fit(dimension: int, degree: int) -> np.ndarray:
    barycentric, weights = simplex_rule(dimension, 2 * degree)
    values = monomials.evaluate(_SIMPLICES[dimension] @ barycentric.T, degree)
    return np.linalg.cholesky(values * weights @ values.T).T @ _interpolation(dimension, degree)

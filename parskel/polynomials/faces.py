"""Bases on faces, orthonormal for the mean of a product: the first function is 1, and its coefficient is the mean."""

from functools import cache

import numpy as np

from parskel.kernels.dense import cholesky, forward, gram, mul, transpose
from parskel.kernels.recorder import Recorder
from parskel.mesh.batches import batches
from parskel.mesh.local import LocalMesh
from parskel.polynomials import monomials
from parskel.polynomials.quadrature import FaceRule, simplex_rule

# The corners of every segment and of every triangle, in the face's own coordinates ξ.
SIMPLICES = {
    1: 3**0.5 * np.array([[-1.0, 1.0]]),
    2: np.array([[-(2**0.5), -(2**0.5), 8**0.5], [-(6**0.5), 6**0.5, 0]]),
}


def face_basis(rule: FaceRule, degree: int) -> np.ndarray:
    """Evaluate the faces' bases `(points, functions, faces)` at the points of a `rule` exact up to twice `degree`."""
    values = _monomials(*frame(rule), degree)
    if _are_simplices(rule.mesh):
        return simplex_functions(rule.mesh.dimension - 1, degree) @ values
    return transpose(forward(cholesky(gram(values, rule.weights)), transpose(values)))


@cache
def lattice(dimension: int, degree: int) -> np.ndarray:
    """Return just enough points to determine a polynomial of `degree` ≥ 1 on any face of this `dimension`.

    The points `(dimension, points)` are in the face's own coordinates ξ.
    """
    return SIMPLICES[dimension] @ barycentric_lattice(dimension, degree)


def barycentric_lattice(dimension: int, degree: int) -> np.ndarray:
    """Return the `lattice` of the same arguments in barycentric coordinates `(dimension + 1, points)`."""
    steps = monomials.exponents(dimension, degree).T / degree
    return np.vstack([1 - steps.sum(axis=0), steps])


def mass_factor(corners: np.ndarray, degree: int) -> np.ndarray:
    """Return the Cholesky factor `(monomials, monomials)` of the mean products of the monomials up to `degree`.

    The means are over the simplex with the `corners` `(dimension, dimension + 1)`.
    """
    barycentric, weights = simplex_rule(len(corners), 2 * degree)
    values = monomials.evaluate(corners @ barycentric.T, degree) * weights**0.5
    _, upper = np.linalg.qr(values.T)  # This loses half as many digits as factorising the products would.
    return upper.T * np.sign(np.diag(upper)) / abs(upper[0, 0])


@cache
def simplex_functions(dimension: int, degree: int) -> np.ndarray:
    """Return the basis that all simplices of this `dimension` share, in the monomials of ξ `(functions, monomials)`."""
    return np.linalg.inv(mass_factor(SIMPLICES[dimension], degree))


def affine_weights(dimension: int) -> np.ndarray:
    """Express an affine function on a simplex in the simplex's basis.

    Returns the matrix `(dimension + 1, dimension + 1)` from the values at the corners to the coefficients.
    """
    return _simplex_fit(dimension, 1)


def factors(mesh: LocalMesh, degree: int) -> np.ndarray | None:
    """Compute the Cholesky factor of the monomials' mass matrix on each face, with the mean in place of the integral.

    Returns the lower triangles `(faces, entries)`, or None if all faces are simplices, which share one factor.
    """
    if _are_simplices(mesh):
        return None
    size = monomials.size(2, degree)
    run = Recorder()
    table = np.empty((len(mesh.faces), size * (size + 1) // 2))
    _, triangle_weights = simplex_rule(2, 2 * degree)
    per_triangle = len(triangle_weights) * size
    for batch in batches(mesh.faces.counts, lambda corners: corners * per_triangle):
        rule = FaceRule(mesh, batch.padded, 2 * degree)
        table[batch.index] = run(_factor, *frame(rule), rule.weights, degree)[:, : batch.count].T
    return table


def fit(dimension: int, degree: int, samples: np.ndarray, factors: np.ndarray | None) -> np.ndarray:
    """Find the coefficients `(polynomials, functions, faces)` of polynomials in the bases of faces of this `dimension`.

    `samples` `(polynomials, lattice points, faces)` are their values on the `lattice`. `factors` `(entries, ...)` are
    the faces' Cholesky factors, or None if all faces are simplices.
    """
    if factors is None:
        return _simplex_fit(dimension, degree) @ samples
    size = samples.shape[1]
    square = np.zeros((size, size, samples.shape[2]), like=samples)
    square[np.tril_indices(size)] = factors.reshape(len(factors), -1)
    return mul(_interpolation(dimension, degree) @ samples, square)


def _are_simplices(mesh: LocalMesh) -> bool:
    return len(mesh.faces.values) == mesh.dimension * len(mesh.faces)


def _factor(duals: np.ndarray, offsets: np.ndarray, weights: np.ndarray, degree: int) -> np.ndarray:
    """Return the lower triangles `(entries, faces)` of the Cholesky factors on a batch of faces."""
    factor = cholesky(gram(_monomials(duals, offsets, degree), weights))
    return factor[np.tril_indices(len(factor))]


def _monomials(duals: np.ndarray, offsets: np.ndarray, degree: int) -> np.ndarray:
    """Evaluate the monomials `(points, monomials, faces)`, given what `frame` returns."""
    return transpose(monomials.evaluate(mul(duals, offsets), degree))


def frame(rule: FaceRule) -> tuple[np.ndarray, np.ndarray]:
    """Return the map from x − x_F to ξ `(d - 1, d, faces)`, and x − x_F at the rule's points `(d, points, faces)`."""
    geometry = rule.mesh.geometry
    faces = rule.faces
    tangents = geometry.tangents.take(faces, axis=2)
    if len(tangents) == 2:
        duals = transpose(tangents)
    else:  # Cross products lose far fewer digits on a sliver than normal equations would.
        normals = geometry.normals.take(faces, axis=1)
        duals = np.stack([np.cross(tangents[:, 1], normals, axis=0), np.cross(normals, tangents[:, 0], axis=0)])
    duals = duals / (duals * transpose(tangents)).sum(axis=1, keepdims=True)
    return duals, rule.points - geometry.face_centers[:, None, faces]


@cache
def _interpolation(dimension: int, degree: int) -> np.ndarray:
    """Return the matrix from a polynomial's values on the lattice to its coefficients in the monomials."""
    return np.linalg.inv(monomials.evaluate(lattice(dimension, degree), degree).T)


@cache
def _simplex_fit(dimension: int, degree: int) -> np.ndarray:
    """Return the matrix from values on the lattice to coefficients in the basis, which all simplices share."""
    return mass_factor(SIMPLICES[dimension], degree).T @ _interpolation(dimension, degree)

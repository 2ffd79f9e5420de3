"""The paper's assumptions and lemmas, measured on a batch of cells. Nothing here is collective.

The norms are the paper's, weighted by K as the methods are. Traces and projections of the test functions come from
quadrature, and so owe nothing to the moments that the operators are built from.
"""

from typing import NamedTuple

import numpy as np

from parskel.kernels.dense import cholesky, diagonal, forward, gram, identity, is_definite, mul, transpose
from parskel.methods.element import Element
from parskel.methods.mixed import Mixed
from parskel.methods.primal import Primal
from parskel.polynomials import monomials
from parskel.polynomials.faces import face_basis
from parskel.polynomials.quadrature import CellRule, FaceRule


class StabilityConstants(NamedTuple):
    """The best constants `(cells,)` with lower ‖·‖² ≤ form ≤ upper ‖·‖²."""

    lower: np.ndarray
    upper: np.ndarray


class _TestFunctions(NamedTuple):
    values: np.ndarray  # (points, functions, cells)
    gradients: np.ndarray  # (d, points, functions, cells), along the columns of C


def stability(T: Primal | Mixed, form: np.ndarray) -> StabilityConstants:
    """Measure the stability assumption (S1) or (S1'): the best constants between `form` and the paper's norm.

    `form` is a_T or m_T `(unknowns, unknowns, cells)`.
    """
    if isinstance(T, Primal):
        # Both vanish on constants, so the cell's mean is left out.
        form = form[1:, 1:]
        norm = _potential_norm(T)[1:, 1:]
    else:
        in_cell = np.broadcast_to(T.volume, (T.size - T.face_size, len(T.volume)))
        norm = identity(T.size) * np.concatenate([in_cell, T.per_coefficient(T.h_F * T.area / T.kappa)])
    return StabilityConstants(lower=1 / _largest_ratio(norm, form), upper=_largest_ratio(form, norm))


def consistency(T: Primal | Mixed, s: np.ndarray) -> np.ndarray:
    """Measure how far the stabilisation is from vanishing on the interpolates of polynomials: (S2) or (S2').

    `s` is `(unknowns, unknowns, cells)`. Returns the relative error `(cells,)`.
    """
    I = T.interpolate()[:, 1:] if isinstance(T, Primal) else T.interpolate(polynomial_fluxes(T))
    form = T.form(s)
    size = np.sqrt(diagonal(form)[:, None] * (I * mul(form, I)).sum(axis=0))
    return (np.abs(mul(s, I)) / np.where(size > 0, size, 1)).max(axis=(0, 1))


def gradient_commutes(T: Primal) -> np.ndarray:
    """Return the relative error `(cells,)` between G I v and the projection of ∇v, for all v of degree k + 2."""
    rule = _cell_rule(T)
    on_faces = [_face_moments(face, T.k, _test_functions(T, face.points).values) for face in _face_rules(T)]
    values, gradients = _test_functions(T, rule.points)
    interpolate = np.concatenate([_cell_moments(T, rule, T.l, values), _interleave(on_faces)])
    projection = _vector_moments(T, rule, gradients)
    if T.m != T.k:
        projection = mul(T.nabla, T.integrate(T.irrotational(projection), np.zeros(1)))
    return difference(mul(T.G, interpolate), projection)


def divergence_commutes(T: Mixed) -> np.ndarray:
    """Return the relative error `(cells,)` between D I τ and the projection of div τ.

    Here τ = v e, with v of degree k + 2 and e a column of C. For l = k + 1 they agree up to degree k only, since I
    keeps no more than that of τ·n on a face.
    """
    rule = _cell_rule(T)
    degree = min(T.k, T.l)
    errors = []
    values, gradients = _test_functions(T, rule.points)
    traces = [_face_moments(face, T.k, _test_functions(T, face.points).values) for face in _face_rules(T)]
    for axis, normal in enumerate(mul(transpose(T.C), T.basis.normal)):
        flux = _vector_moments(T, rule, np.eye(T.d)[axis, :, None, None, None] * values)
        interpolate = np.concatenate([T.in_cell(flux), _interleave(traces) * T.per_coefficient(normal)[:, None]])
        divergence = mul(T.D[: T.basis.size(degree)], interpolate)
        errors.append(difference(divergence, _cell_moments(T, rule, degree, gradients[axis])))
    return np.max(errors, axis=0)


def polynomial_fluxes(T: Element) -> np.ndarray:
    """Return a basis `(coefficients, fluxes, cells)` of the fluxes that S reproduces."""
    return identity(len(T.nabla)) if T.m == T.k else T.nabla[:, 1:]


def difference(one: np.ndarray, other: np.ndarray) -> np.ndarray:
    """Compare two operators `(rows, columns, cells)` that should be equal.

    Returns the largest difference over the largest entry of `other` `(cells,)`.
    """
    return np.abs(one - other).max(axis=(0, 1)) / np.abs(other).max(axis=(0, 1))


def _largest_ratio(form: np.ndarray, norm: np.ndarray) -> np.ndarray:
    """Return the largest eigenvalue of `form` relative to `norm`, or infinity where `norm` is not definite."""
    factor = cholesky(norm)
    scaled = forward(factor, transpose(forward(factor, form))).T
    is_valid = is_definite(factor) & np.isfinite(scaled).all(axis=(1, 2))
    return np.where(is_valid, np.linalg.eigvalsh(np.where(is_valid[:, None, None], scaled, 0))[:, -1], np.inf)


def _potential_norm(T: Primal) -> np.ndarray:
    """Return the form ‖∇v_T‖² + Σ_F κ/h_F ‖v_F − v_T‖²."""
    norm = T.cell_penalty(mul(T.nabla[:, : T.cell_size], T.v_T))
    for side, (rule, weight) in enumerate(zip(_face_rules(T), T.kappa * T.area / T.h_F, strict=True)):
        jump = mul(face_basis(rule, T.k), T.v_F[side :: len(T.area)]) - mul(T.basis.values(rule.points, T.l), T.v_T)
        norm += gram(jump, rule.weights * weight)
    return norm


def _cell_rule(T: Element) -> CellRule:
    """Return a rule that is exact for a test function times a polynomial of degree k + 1."""
    return CellRule(T.basis.mesh, T.basis.cells, 2 * T.k + 3)


def _face_rules(T: Element) -> list[FaceRule]:
    """Return a rule for the cells' first faces, one for their second faces, and so on."""
    return [FaceRule(T.basis.mesh, faces, 2 * T.k + 2) for faces in T.basis.faces]


def _test_functions(T: Element, points: np.ndarray) -> _TestFunctions:
    """Evaluate the monomials up to degree k + 2 at `points` `(d, points, cells)`."""
    values = monomials.evaluate(mul(T.basis.axes, points - T.basis.center[:, None]), T.k + 2)
    slopes = np.zeros((T.d, *values.shape))
    powers = monomials.exponents(T.d, T.k + 1).T + 1
    for axis, higher in enumerate(monomials.raised(T.d, T.k + 1)):
        slopes[axis, higher] = powers[axis, :, None, None] * values[: len(higher)]
    return _TestFunctions(transpose(values), np.einsum("abc,aiqc->bqic", mul(T.basis.axes, T.C), slopes))


def _cell_moments(T: Element, rule: CellRule, degree: int, values: np.ndarray) -> np.ndarray:
    """Project `values` `(points, functions, cells)` on P^degree(T): `(coefficients, functions, cells)`."""
    return mul(transpose(T.basis.values(rule.points, degree)), values * (rule.weights / T.volume)[:, None])


def _vector_moments(T: Element, rule: CellRule, components: np.ndarray) -> np.ndarray:
    """Project `components` `(d, points, functions, cells)` on P^k(T)^d: `(coefficients, functions, cells)`."""
    return np.concatenate([_cell_moments(T, rule, T.k, component) for component in components])


def _face_moments(rule: FaceRule, degree: int, values: np.ndarray) -> np.ndarray:
    """Project `values` `(points, functions, faces)` on P^degree(F): `(coefficients, functions, faces)`."""
    return mul(transpose(face_basis(rule, degree)), values * rule.weights[:, None])


def _interleave(on_faces: list[np.ndarray]) -> np.ndarray:
    """List the coefficients of all faces function by function, as the unknowns are."""
    return np.stack(on_faces, axis=1).reshape(-1, *on_faces[0].shape[1:])

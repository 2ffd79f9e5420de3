"""Between the true body and the straight cells on which every method works.

A map with the Jacobian J takes each straight cell to a curved one, and multiplies measures by w = det J. An axis adds
the factor 2πr to w. On the straight cells the equation then has the tensor w J⁻¹ K J⁻ᵀ, and w c, w s and w f.
"""

from dataclasses import replace

import numpy as np

from parskel.kernels.dense import gram, mul, solve, transpose
from parskel.polynomials.cells import CellBasis
from parskel.polynomials.piecewise import Piecewise
from parskel.polynomials.quadrature import CellRule
from parskel.system.fields import BatchFields


def pulled_back(K: np.ndarray, rule: CellRule) -> np.ndarray:
    """Return w J⁻¹ K J⁻ᵀ from samples of K, which may have the shapes that `problem/tensors` describes."""
    inverse = rule.inverse_jacobians
    if inverse is None:
        return K * rule.factor
    left = inverse * K[0, 0] if len(K) == 1 else np.einsum("ij...,jk...->ik...", inverse, K)
    return np.einsum("ik...,jk...->ij...", left, inverse) * rule.factor


def pushed_forward(found: BatchFields, rule: CellRule, K: np.ndarray, k: int) -> BatchFields:
    """Return the gradient, the flux, the tensor and the means of the true body, given K `(d, d, points, cells)`.

    The polynomials stay functions of the point in the straight cell. The flux comes from the gradient, since the
    method's own would have to be divided by w, which vanishes on the axis.
    """
    weights = rule.true_weights / rule.true_weights.sum(axis=0)
    frame = Piecewise(k + 1, found.potential, found.centers, found.axes)
    monomials = frame.monomials(rule.points)
    u_T = replace(frame, coefficients=found.cell_potential).combine(monomials)[0]
    gradient = replace(frame, coefficients=found.gradient).combine(monomials)
    if rule.inverse_jacobians is not None:
        gradient = (rule.inverse_jacobians * gradient[:, None]).sum(axis=0)
    flux = -(K * gradient).sum(axis=1)
    both = _projection(transpose(monomials[: len(found.gradient)]), weights, np.concatenate([gradient, flux]))
    return replace(
        found,
        gradient=both[:, : len(K)],
        flux=both[:, len(K) :],
        diffusion=K[:, :, 0] if K.shape[2] == 1 else (K * weights).sum(axis=2),
        means=u_T[0] + (weights * (u_T - u_T[0])).sum(axis=0),
        mean_fluxes=(weights * flux).sum(axis=1),
    )


def pulled_back_flux(flux: np.ndarray, rule: CellRule) -> np.ndarray:
    """Return w J⁻¹ F `(d, points, cells)`, which passes through the straight faces as F does through the true ones."""
    if rule.inverse_jacobians is not None:
        flux = (rule.inverse_jacobians * flux).sum(axis=1)
    return flux if rule.factor is None else flux * rule.factor


def with_flux(found: BatchFields, rule: CellRule, flux: np.ndarray, k: int) -> BatchFields:
    """Add a `flux` `(d, points, cells)` in the true body to that of the fields."""
    weights = rule.true_weights / rule.true_weights.sum(axis=0)
    monomials = Piecewise(k, found.flux, found.centers, found.axes).monomials(rule.points)
    added = _projection(transpose(monomials), weights, flux)
    return replace(found, flux=found.flux + added, mean_fluxes=found.mean_fluxes + (weights * flux).sum(axis=1))


def true_projection(basis: CellBasis, rule: CellRule, u: np.ndarray, degree: int) -> np.ndarray:
    """Project `u` `(points, cells)` in the true measure, and return its coefficients `(functions, 1, cells)`."""
    coefficients = _projection(basis.values(rule.points, degree), rule.true_weights, (u - u[0])[None])
    coefficients[0] += u[0]
    return coefficients


def _projection(functions: np.ndarray, weights: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Fit `values` `(components, points, cells)` by `functions` `(points, functions, cells)`, by least squares."""
    return solve(gram(functions, weights), mul(transpose(functions), transpose(weights * values)))

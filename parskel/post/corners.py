"""The reconstructed potential at the corners of cells or faces, which every solve needs for its ranges."""

import numpy as np

from parskel.kernels.compile import inline, kernel
from parskel.mesh.ragged import Ragged
from parskel.polynomials import monomials
from parskel.system.fields import Fields


def potential_at_corners(fields: Fields, points: np.ndarray, corners: Ragged, cells: np.ndarray) -> np.ndarray:
    """Return p_T beside `corners.values`. Each row of `corners` lists `points` of the same entry of `cells`."""
    potential = fields.potential
    return _evaluate(
        potential.coefficients[:, 0],
        potential.centers,
        potential.axes,
        monomial_factors(points.shape[1], potential.degree),
        points,
        cells,
        corners.offsets,
        corners.values,
    )


def monomial_factors(d: int, degree: int) -> np.ndarray:
    """Return an axis and an earlier monomial `(2, monomials)`, whose product each monomial but the first is."""
    products = monomials.raised(d, degree - 1)
    factors = np.zeros((2, monomials.size(d, degree)), np.int64)
    factors[:, products] = np.indices(products.shape)
    return factors


@inline
def polynomial_at(
    xi: np.ndarray, coefficients: np.ndarray, cell: int, factors: np.ndarray, powers: np.ndarray
) -> float:
    """Sum a cell's monomials at the point `xi`, given their `monomial_factors` and room for their `powers`."""
    powers[0] = 1.0
    value = coefficients[0, cell]
    for m in range(1, len(powers)):
        powers[m] = xi[factors[0, m]] * powers[factors[1, m]]
        value += coefficients[m, cell] * powers[m]
    return value


@kernel("f8[::1](f8[:, :], f8[:, :], f8[:, :, :], i8[:, ::1], f8[:, ::1], i8[::1], i8[::1], i8[::1])")
def _evaluate(
    coefficients: np.ndarray,
    centers: np.ndarray,
    axes: np.ndarray,
    factors: np.ndarray,
    points: np.ndarray,
    cells: np.ndarray,
    offsets: np.ndarray,
    corners: np.ndarray,
) -> np.ndarray:
    d = points.shape[1]
    values = np.empty(len(corners))
    xi = np.empty(d)
    powers = np.empty(len(coefficients))
    for row in range(len(cells)):
        cell = cells[row]
        for corner in range(offsets[row], offsets[row + 1]):
            for i in range(d):
                coordinate = 0.0
                for j in range(d):
                    coordinate += axes[i, j, cell] * (points[corners[corner], j] - centers[j, cell])
                xi[i] = coordinate
            values[corner] = polynomial_at(xi, coefficients, cell, factors, powers)
    return values

"""The maximum of a polynomial on each of many simplices.

A polynomial lies below its largest Bernstein coefficient. So most simplices are ruled out by their values on a lattice,
and in the others a pattern search climbs from each lattice point whose coefficient leaves hope.
"""

from functools import cache
from math import factorial

import numpy as np

from parskel.kernels.compile import inline, kernel
from parskel.polynomials.faces import barycentric_lattice
from parskel.polynomials.piecewise import Piecewise
from parskel.post.corners import monomial_factors, polynomial_at

_LEAST_STEP = 1e-6  # of a simplex. The value's error goes with its square.
_MOST_SWEEPS = 300


def maxima(
    polynomials: Piecewise, simplices: np.ndarray, groups: np.ndarray, to_beat: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return the greatest value that was found on each simplex, and its place `(d, simplices)`.

    Each of the `simplices` `(d, corners, simplices)` has its own polynomial. It is searched only while it may exceed
    what its group has `to_beat`, which rises with each better value.
    """
    d, corners, _ = simplices.shape
    xi = np.einsum("ijs,jcs->sci", polynomials.axes, simplices - polynomials.centers[:, None], order="C")
    factors = monomial_factors(d, polynomials.degree)
    lattice, to_bernstein = _bernstein(corners - 1, polynomials.degree)
    values, shares = _search(polynomials.coefficients[:, 0], factors, xi, lattice, to_bernstein, groups, to_beat)
    return values, np.einsum("dcs,sc->ds", simplices, shares)


@cache
def _bernstein(dimension: int, degree: int) -> tuple[np.ndarray, np.ndarray]:
    """Return a lattice `(points, corners)`, and the map from values on it to Bernstein coefficients."""
    lattice = np.ascontiguousarray(barycentric_lattice(dimension, degree).T)
    powers = np.rint(degree * lattice).astype(int)
    counts = factorial(degree) / np.vectorize(factorial)(powers).prod(axis=1)
    return lattice, np.linalg.inv(counts * (lattice[:, None] ** powers).prod(axis=2))


@inline
def _place(shares: np.ndarray, corners: np.ndarray, xi: np.ndarray) -> None:
    """Set `xi` to the point that has the barycentric coordinates `shares`."""
    for i in range(len(xi)):
        xi[i] = 0.0
        for corner in range(len(shares)):
            xi[i] += shares[corner] * corners[corner, i]


@kernel("Tuple((f8[::1], f8[:, ::1]))(f8[:, :], i8[:, ::1], f8[:, :, ::1], f8[:, ::1], f8[:, ::1], i8[::1], f8[::1])")
def _search(
    coefficients: np.ndarray,
    factors: np.ndarray,
    corners: np.ndarray,
    lattice: np.ndarray,
    to_bernstein: np.ndarray,
    groups: np.ndarray,
    to_beat: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    count, size, d = corners.shape
    best = np.empty(count)
    best_shares = np.empty((count, size))
    on_lattice = np.empty(len(lattice))
    powers = np.empty(len(coefficients))
    shares = np.empty(size)
    xi = np.empty(d)
    for s in range(count):
        best[s] = -np.inf
        for point in range(len(lattice)):
            _place(lattice[point], corners[s], xi)
            on_lattice[point] = polynomial_at(xi, coefficients, s, factors, powers)
        for point in range(len(lattice)):
            value = on_lattice[point]
            hope = value
            for other in range(len(lattice)):
                hope += to_bernstein[point, other] * (on_lattice[other] - value)
            for corner in range(size):
                shares[corner] = lattice[point, corner]
            step = 0.25 if hope > to_beat[groups[s]] else 0.0
            for _ in range(_MOST_SWEEPS):
                if step < _LEAST_STEP:
                    break
                before = value
                for pair in range(size * size):  # Move a share from one corner to another.
                    giver, taker = divmod(pair, size)
                    moved = min(step, shares[giver])
                    if giver == taker or moved == 0:
                        continue
                    _place(shares, corners[s], xi)
                    for i in range(d):
                        xi[i] += moved * (corners[s, taker, i] - corners[s, giver, i])
                    trial = polynomial_at(xi, coefficients, s, factors, powers)
                    if trial > value:
                        value = trial
                        shares[giver] -= moved
                        shares[taker] += moved
                step *= 1.5 if value > before else 0.25
            if value > best[s]:
                best[s] = value
                to_beat[groups[s]] = max(to_beat[groups[s]], value)
                for corner in range(size):
                    best_shares[s, corner] = shares[corner]
    return best, best_shares

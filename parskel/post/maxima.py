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
    polynomials: Piecewise, cells: np.ndarray, simplices: np.ndarray, sign: int, groups: np.ndarray, to_beat: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return the greatest value of `sign` times a polynomial that was found on each simplex, and its place there.

    The `simplices` `(simplices, corners, d)` lie in some `cells`. Each is searched only while it may exceed what its
    group has `to_beat`, which rises with each better value. A place is given by its barycentric coordinates.
    """
    _, corners, d = simplices.shape
    tables = monomial_factors(d, polynomials.degree), *_bernstein(corners - 1, polynomials.degree)
    in_cells = polynomials.coefficients[:, 0], polynomials.centers, polynomials.axes
    return _search(in_cells, tables, cells, simplices, sign, groups, to_beat)


@cache
def _bernstein(dimension: int, degree: int) -> tuple[np.ndarray, np.ndarray]:
    """Return a lattice `(corners, points)`, and the map from values on it to Bernstein coefficients."""
    lattice = np.ascontiguousarray(barycentric_lattice(dimension, degree))
    powers = np.rint(degree * lattice.T).astype(int)
    counts = factorial(degree) / np.vectorize(factorial)(powers).prod(axis=1)
    return lattice, np.linalg.inv(counts * (lattice.T[:, None] ** powers).prod(axis=2))


@inline
def _on_lattice(
    own: np.ndarray, factors: np.ndarray, corners: np.ndarray, lattice: np.ndarray, powers: np.ndarray, out: np.ndarray
) -> None:
    """Evaluate a polynomial, less its constant, at all points at once. The first `powers` are the coordinates."""
    size, d = corners.shape
    for point in range(len(out)):
        out[point] = 0.0
    for m in range(1, len(own)):
        if m <= d:
            for point in range(len(out)):
                powers[m, point] = 0.0
            for corner in range(size):
                coordinate = corners[corner, m - 1]
                for point in range(len(out)):
                    powers[m, point] += lattice[corner, point] * coordinate
        else:
            axis, lower = 1 + factors[0, m], factors[1, m]
            for point in range(len(out)):
                powers[m, point] = powers[axis, point] * powers[lower, point]
        coefficient = own[m, 0]
        for point in range(len(out)):
            out[point] += coefficient * powers[m, point]


@inline
def _sweep(
    own: np.ndarray,
    factors: np.ndarray,
    corners: np.ndarray,
    shares: np.ndarray,
    step: float,
    value: float,
    room: tuple,
) -> float:
    """Move a `step` of the `shares` from each corner to each other where that raises the `value`, and return that."""
    xi, powers = room
    size, d = corners.shape
    for pair in range(size * size):
        giver, taker = divmod(pair, size)
        moved = min(step, shares[giver])
        if giver == taker or moved == 0:
            continue
        for i in range(d):
            xi[i] = moved * (corners[taker, i] - corners[giver, i])
            for corner in range(size):
                xi[i] += shares[corner] * corners[corner, i]
        trial = polynomial_at(xi, own, 0, factors, powers)
        if trial > value:
            value = trial
            shares[giver] -= moved
            shares[taker] += moved
    return value


@kernel(
    "Tuple((f8[::1], f8[:, ::1]))(Tuple((f8[:, :], f8[:, :], f8[:, :, :])),"
    " Tuple((i8[:, ::1], f8[:, ::1], f8[:, ::1])), i8[::1], f8[:, :, :], i8, i8[::1], f8[::1])",
    fast=True,
)
def _search(
    in_cells: tuple,
    tables: tuple,
    cells: np.ndarray,
    simplices: np.ndarray,
    sign: int,
    groups: np.ndarray,
    to_beat: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    coefficients, centers, axes = in_cells
    factors, lattice, to_bernstein = tables
    count, size, d = simplices.shape
    points = lattice.shape[1]
    best = np.empty(count)
    best_shares = np.empty((count, size))
    own = np.empty((len(coefficients), 1))
    corners = np.empty((size, d))  # in the cell's coordinates
    powers = np.empty((len(own), points))
    values = np.empty(points)
    excess = np.empty(points)  # of the Bernstein coefficients over the values
    shares = np.empty(size)
    room = np.empty(d), np.empty(len(own))
    for s, cell in enumerate(cells):
        for m in range(len(own)):
            own[m, 0] = sign * coefficients[m, cell]
        for corner in range(size):
            for i in range(d):
                corners[corner, i] = 0.0
                for j in range(d):
                    corners[corner, i] += axes[i, j, cell] * (simplices[s, corner, j] - centers[j, cell])
        _on_lattice(own, factors, corners, lattice, powers, values)
        bend = 0.0
        for point in range(points):
            total = -values[point]
            for other in range(points):
                total += to_bernstein[point, other] * values[other]
            excess[point] = total
            bend = max(bend, abs(total))
        for point in range(points):
            value = own[0, 0] + values[point]
            is_hopeful = value + excess[point] > to_beat[groups[s]]
            if point and value <= best[s] and not is_hopeful:
                continue
            for corner in range(size):
                shares[corner] = lattice[corner, point]
            step = 0.25 * is_hopeful
            for _ in range(_MOST_SWEEPS):
                if step < _LEAST_STEP:
                    break
                before = value
                value = _sweep(own, factors, corners, shares, step, value, room)
                if value <= before and value + points * bend * step * step < to_beat[groups[s]]:
                    break  # Shorter steps gain less than that.
                step *= 1.5 if value > before else 0.25
            if not point or value > best[s]:
                best[s] = value
                to_beat[groups[s]] = max(to_beat[groups[s]], value)
                for corner in range(size):
                    best_shares[s, corner] = shares[corner]
    return best, best_shares

"""Monomials in order of degree, so that those of a lower degree are a leading part of any list."""

from functools import cache
from itertools import product
from math import comb

import numpy as np


def size(dimension: int, degree: int) -> int:
    """Count the monomials in `dimension` variables, up to a total `degree`."""
    return comb(degree + dimension, dimension)


@cache
def exponents(dimension: int, degree: int) -> np.ndarray:
    """List the exponents `(monomials, dimension)` up to a total `degree`: 1, then x, y, z, then x², and so on."""
    powers = (power for power in product(range(degree, -1, -1), repeat=dimension) if sum(power) <= degree)
    return np.array(sorted(powers, key=sum))


def evaluate(points: np.ndarray, degree: int) -> np.ndarray:
    """Return the values `(monomials, ...)` of the monomials up to a total `degree`, at `points` `(dimension, ...)`."""
    values = np.empty((size(len(points), degree), *points.shape[1:]), like=points)
    values[0] = 1
    for monomial, (axis, lower) in enumerate(_factors(len(points), degree), start=1):
        np.multiply(values[lower], points[axis], out=values[monomial])
    return values


@cache
def raised(dimension: int, degree: int) -> np.ndarray:
    """Multiply each monomial up to a total `degree` by each coordinate.

    Returns the position of each product in the list of monomials `(dimension, monomials)`.
    """
    place = {tuple(power): i for i, power in enumerate(exponents(dimension, degree + 1))}
    steps = np.eye(dimension, dtype=int)
    return np.array([[place[tuple(power + step)] for power in exponents(dimension, degree)] for step in steps])


@cache
def _factors(dimension: int, degree: int) -> list[tuple[int, int]]:
    """Write each monomial but the first as a coordinate times a lower monomial."""
    if degree == 0:
        return []
    found = {int(place): (axis, lower) for (axis, lower), place in np.ndenumerate(raised(dimension, degree - 1))}
    return [found[place] for place in sorted(found)]

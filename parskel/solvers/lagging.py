"""Decide how long a preconditioner may be lagged: kept for matrices other than the one that it was set up for."""

import math

import numpy as np

from parskel.system.faces.space import FaceSystem
from partition import global_max, global_sum

_MOST_SPREAD = 10.0  # of the factors by which the parts of a matrix have changed
_ROUNDING = 1e-12  # of the sum of all entries, beside that of the diagonal
_SLOWER = 1.5  # the factor on the iterations for each decade from which the next solve gets a new preconditioner
_MUCH_SLOWER = 2.0  # the factor from which the present solve is given up
_SPARE = 2  # iterations, since short solves say little


class Lagging:
    """Compares later matrices and solves with those of the `system` of a set-up.

    Attributes:
        is_lagged: Whether the present matrix is another one.
        needs_set_up: Whether a solve has been clearly slower than those with the first matrix.
        scale: The least factor by which a part of the matrix has grown since the set-up.
    """

    def __init__(self, system: FaceSystem) -> None:
        self._first = system
        self._iterations = 2.0  # Until a solve has been seen, a decade is taken to cost two iterations.
        self._decades = 1.0
        self._longest = 0
        self.is_lagged = False
        self.needs_set_up = False
        self.scale = 1.0

    def try_reuse(self, system: FaceSystem) -> bool:
        """Make the matrix of `system` the present one, and tell whether to keep the preconditioner. Collective.

        The preconditioner defines the norm in which a solve stops, so the matrix must be near a multiple of the first.
        """
        first = self._first
        comm = system.mesh.comm
        differs = system.matrix.is_symmetric != first.matrix.is_symmetric or not np.array_equal(system.rows, first.rows)
        if global_sum(comm, differs):
            return False
        with np.errstate(all="ignore"):
            factors = np.nan_to_num(_sizes(system) / _sizes(first))
        largest, negative_least = global_max(comm, np.array([factors.max(), -factors.min()])).tolist()
        self.scale = -negative_least
        self.is_lagged = system is not first
        self.needs_set_up &= self.is_lagged
        return largest < _MOST_SPREAD * self.scale

    def record(self, norms: list[float]) -> None:
        """Record the residual's `norms` in a solve that has converged."""
        iterations = len(norms) - 1
        if self.is_lagged:
            self.needs_set_up = iterations > _SLOWER * self._expected(norms) + _SPARE
        elif iterations > 0:
            self._iterations += iterations
            self._decades += _decades(norms)
            self._longest = max(self._longest, iterations)

    def is_too_slow(self, norms: list[float]) -> bool:
        """Tell from the `norms` so far whether to give a solve up. GMRES may stagnate for half of a usual one."""
        return len(norms) - 1 > _MUCH_SLOWER * self._expected(norms) + _SPARE + self._longest / 2

    def _expected(self, norms: list[float]) -> float:
        return _decades(norms) * self._iterations / self._decades


def _decades(norms: list[float]) -> float:
    if not norms or not 0 < norms[0] < math.inf:
        return 0.0
    return -math.log10(max(min(norms) / norms[0], 1e-16))


def _sizes(system: FaceSystem) -> np.ndarray:
    """Return each face mean's diagonal entry, and then the energy of a constant, which sees weak terms. Collective."""
    matrix = system.matrix
    stiffness = matrix.stiffness
    upper = matrix.values[:, 0, 0].sum()
    lower = upper if matrix.transposed is None else matrix.transposed[:, 0, 0].sum()
    energy, trace = global_sum(system.mesh.comm, np.array([upper + lower - stiffness.sum(), np.abs(stiffness).sum()]))
    return np.append(system.halo.links.accumulate(stiffness), abs(energy) + _ROUNDING * trace)

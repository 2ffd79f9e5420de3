"""Bring a conforming field close to a given one, by a few steps of conjugate gradients.

Any conforming field gives a valid bound, so the steps only make it sharper, and end when they gain little.
"""

from dataclasses import dataclass

import numpy as np

from parskel.estimate.rules import transformed
from parskel.kernels.compile import kernel
from partition import Links, global_sum

_WORTHWHILE = 0.01  # the share of the squared distance that a step must remove
_MOST_STEPS = 60
_ENTRIES = 40_000  # of the arrays of one pass, which then stay in the cache


@dataclass(frozen=True)
class Distance:
    """The sum over the simplices of |misfit + `operator` x|², each in its `metric`, for unknowns x that they share."""

    operator: np.ndarray  # (d, functions, unknowns of a simplex)
    metric: np.ndarray  # (d, d, simplices)
    rows: np.ndarray  # (unknowns of a simplex, simplices): their numbers on this rank
    signs: np.ndarray  # int8, beside `rows`: simplices may see an unknown with different signs
    links: Links
    count: int  # of the unknowns on this rank

    def diagonals(self) -> np.ndarray:
        """Return each simplex's diagonal entries, beside `rows`."""
        return np.tensordot(np.einsum("afn,bfn->nab", self.operator, self.operator), self.metric)

    def summed(self, terms: np.ndarray) -> np.ndarray:
        """Add up `terms`, which lie beside `rows`, for each unknown. Collective."""
        return self.links.accumulate(np.bincount(self.rows.ravel(), terms.ravel(), self.count).astype(float))

    def descend(self, misfit: np.ndarray, is_free: np.ndarray, springs: np.ndarray, pulls: np.ndarray) -> np.ndarray:
        """Return x, which also lowers Σ (`springs` x² − 2 `pulls` x). These are whole on each rank. Collective."""
        comm = self.links.comm
        shares = 1 / self.links.accumulate(np.ones(self.count))
        diagonal = self.summed(self.diagonals()) + springs
        inverses = np.divide(is_free, diagonal, out=np.zeros(self.count), where=diagonal > 0)
        weighted = transformed(self.metric, misfit)
        square = global_sum(comm, float(np.vdot(weighted, misfit)))
        residual = pulls - self.summed(self.signs * np.tensordot(self.operator, weighted, axes=((0, 1), (0, 1))))
        del weighted, diagonal
        x = np.zeros(self.count)
        direction = np.zeros(self.count)
        last = np.inf
        for _ in range(_MOST_STEPS):
            preconditioned = inverses * residual
            size = global_sum(comm, float(preconditioned @ (shares * residual)))
            direction = preconditioned + size / last * direction
            product = self._product(direction) + springs * direction
            curvature = global_sum(comm, float(direction @ (shares * product)))
            if not curvature > 0:
                break
            x += size / curvature * direction
            residual -= size / curvature * product
            gain = size / curvature * size
            square = abs(square - gain)
            last = size
            if gain < _WORTHWHILE * square:
                break
        return x

    def _product(self, x: np.ndarray) -> np.ndarray:
        d, functions, unknowns = self.operator.shape
        matrix = self.operator.reshape(-1, unknowns)
        sums = np.zeros(self.count)
        length = max(_ENTRIES // len(matrix), 64)
        for start in range(0, self.rows.shape[1], length):
            part = slice(start, start + length)
            rows, signs = self.rows[:, part], self.signs[:, part]
            field = matrix @ _gather(x, rows, signs)
            weighted = transformed(self.metric[:, :, part], field.reshape(d, functions, -1))
            _scatter(matrix.T @ weighted.reshape(field.shape), rows, signs, sums)
        return self.links.accumulate(sums)


@kernel("f8[:, ::1](f8[::1], i8[:, :], i1[:, :])")
def _gather(x: np.ndarray, rows: np.ndarray, signs: np.ndarray) -> np.ndarray:
    values = np.empty(rows.shape)
    for i in range(len(rows)):
        for s in range(rows.shape[1]):
            values[i, s] = signs[i, s] * x[np.uint64(rows[i, s])]
    return values


@kernel("void(f8[:, ::1], i8[:, :], i1[:, :], f8[::1])")
def _scatter(terms: np.ndarray, rows: np.ndarray, signs: np.ndarray, sums: np.ndarray) -> None:
    for s in range(rows.shape[1]):
        for i in range(len(rows)):
            sums[np.uint64(rows[i, s])] += signs[i, s] * terms[i, s]

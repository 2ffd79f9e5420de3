"""The modes that cost no energy, or next to none: the constants in the pieces that have no Dirichlet face.

Linear solvers get a matrix in which each such mode is pinned, so that every preconditioner works unchanged. Residuals
are those of the true matrix. Where a term does fix a mode, its size comes from the overall balance: the term can be
smaller than the rounding errors of the matrix, but the row sums have it to full precision.
"""

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from parskel.system.faces.equations import FaceEquations
from parskel.system.pieces import Pieces
from partition import global_max, global_sum

_WEAK = 1e-11  # the row sums of a piece over its diagonal, below which its matrix is as good as singular


class NullSpace:
    """The constants in the pieces that have no Dirichlet face. Every method is collective."""

    def __init__(self, equations: FaceEquations, pieces: Pieces) -> None:
        self.mesh = mesh = equations.space.mesh
        self.equations = equations
        self.pieces = pieces
        self.of_row = np.empty(equations.space.size, np.int64)
        self.of_row[equations.space.rows] = pieces.of_cell[mesh.local.face_cells[0]]
        row_sums = equations.space.zeros() if equations.row_sums is None else equations.row_sums
        self.absorption = self._sums(row_sums[:, 0])  # what each piece loses when u rises by 1
        self.is_absorbing = pieces.unfixed & (self.absorption != 0)
        is_singular = pieces.unfixed & (np.abs(self.absorption) < _WEAK * self._sums(equations.matrix.stiffness))
        self.is_weak = bool((is_singular & self.is_absorbing).any())  # so that the pin changes the first solution
        self.pinned = self._stiffest_rows(is_singular) if is_singular.any() else np.empty(0, np.int64)
        self._scale(self.pinned, 2)  # `FaceEquations.product` does not read these entries.

    def balancing(self, residual: np.ndarray) -> np.ndarray:
        """Return the constants `(rows, block)` that leave the `residual` no net inflow into any piece."""
        owned = self.equations.space.owned
        net = self._sums(residual[owned, 0], owned)
        constants = np.zeros_like(residual)
        constants[:, 0] = np.where(self.is_absorbing, net / self.absorption, 0)[self.of_row]
        return constants

    @contextmanager
    def unpinned(self) -> Iterator[None]:
        """Within this block the matrix is the true one, except where that is singular."""
        rows = self.pinned[self.is_absorbing[self.of_row[self.pinned]]]
        self._scale(rows, 1 / 2)
        try:
            yield
        finally:
            self._scale(rows, 2)

    def _stiffest_rows(self, chosen: np.ndarray) -> np.ndarray:
        """Return this rank's among the rows with the largest diagonal entry, one for each of the `chosen` pieces."""
        stiffness = self.equations.matrix.stiffness
        rows = np.flatnonzero((stiffness == self._maxima(stiffness)[self.of_row]) & chosen[self.of_row])
        ranks = self._maxima(np.full(len(rows), self.mesh.comm.rank), rows)
        rows = rows[ranks[self.of_row[rows]] == self.mesh.comm.rank]
        return rows[np.unique(self.of_row[rows], return_index=True)[1]]

    def _scale(self, rows: np.ndarray, factor: float) -> None:
        matrix = self.equations.matrix
        blocks = np.zeros((len(rows), matrix.block, matrix.block))
        blocks[:, 0, 0] = (factor - 1) * matrix.stiffness[rows]
        matrix.add_to_diagonal(rows, blocks)

    def _sums(self, values: np.ndarray, rows: slice = slice(None)) -> np.ndarray:
        return global_sum(self.mesh.comm, np.bincount(self.of_row[rows], values, self.pieces.count).astype(float))

    def _maxima(self, values: np.ndarray, rows: slice | np.ndarray = slice(None)) -> np.ndarray:
        maxima = np.zeros(self.pieces.count)
        np.maximum.at(maxima, self.of_row[rows], values)
        return global_max(self.mesh.comm, maxima)

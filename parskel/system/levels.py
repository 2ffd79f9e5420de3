"""Find the level of u from the overall balance, where only a reaction or a Robin term fixes it.

Such a term can be smaller than the rounding errors of the matrix. The row sums have it to full precision.
"""

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from parskel.mesh.distributed import Mesh
from parskel.system.faces.equations import FaceEquations
from parskel.system.floating import Pieces
from partition import global_max, global_sum

_WEAK = 1e-11  # the row sums of a piece over its diagonal, below which its matrix is as good as singular


class Levels:
    """The constants in the pieces that have no Dirichlet face. Every method is collective."""

    def __init__(self, mesh: Mesh, equations: FaceEquations, pieces: Pieces) -> None:
        self.mesh = mesh
        self.equations = equations
        self.pieces = pieces
        self.of_row = np.empty(equations.space.size, np.int64)
        self.of_row[equations.space.rows] = pieces.of_cell[mesh.local.face_cells[0]]
        row_sums = equations.space.zeros() if equations.row_sums is None else equations.row_sums
        self.absorption = self._sums(row_sums[:, 0])  # what each piece loses when u rises by 1
        self.pinned = np.empty(0, np.int64)  # this rank's rows
        self.is_pinned = False

    def balancing(self, residual: np.ndarray) -> np.ndarray:
        """Return the constants `(rows, block)` that leave the `residual` no net inflow into any piece."""
        owned = self.equations.space.owned
        net = self._sums(residual[owned, 0], owned)
        constants = np.zeros_like(residual)
        constants[:, 0] = np.where(self.pieces.unfixed, net / self.absorption, 0)[self.of_row]
        return constants

    def pin_weak_pieces(self) -> None:
        """Double the largest diagonal entry of each nearly singular piece, so that linear solvers can work on it.

        `FaceEquations.product` does not read those entries, so refinement still leads to the true solution.
        """
        matrix = self.equations.matrix
        stiffness = matrix.stiffness
        weak = self.pieces.unfixed & (np.abs(self.absorption) < _WEAK * self._sums(stiffness))
        self.is_pinned = bool(weak.any())
        if not self.is_pinned:
            return
        candidates = np.flatnonzero((stiffness == self._maxima(stiffness)[self.of_row]) & weak[self.of_row])
        ranks = self._maxima(np.full(len(candidates), self.mesh.comm.rank), candidates)
        candidates = candidates[ranks[self.of_row[candidates]] == self.mesh.comm.rank]
        self.pinned = candidates[np.unique(self.of_row[candidates], return_index=True)[1]]
        self._scale_pinned(2)

    @contextmanager
    def unpinned(self) -> Iterator[None]:
        """Within this block, the matrix is the true one."""
        self._scale_pinned(1 / 2)
        try:
            yield
        finally:
            self._scale_pinned(2)

    def _scale_pinned(self, factor: float) -> None:
        matrix = self.equations.matrix
        blocks = np.zeros((len(self.pinned), matrix.block, matrix.block))
        blocks[:, 0, 0] = (factor - 1) * matrix.stiffness[self.pinned]
        matrix.add_to_diagonal(self.pinned, blocks)

    def _sums(self, values: np.ndarray, rows: slice = slice(None)) -> np.ndarray:
        return global_sum(self.mesh.comm, np.bincount(self.of_row[rows], values, self.pieces.count).astype(float))

    def _maxima(self, values: np.ndarray, rows: slice | np.ndarray = slice(None)) -> np.ndarray:
        maxima = np.zeros(self.pieces.count)
        np.maximum.at(maxima, self.of_row[rows], values)
        return global_max(self.mesh.comm, maxima)

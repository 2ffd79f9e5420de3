"""Symmetric block Gauss-Seidel across ranks.

Shared faces are relaxed together, by block Jacobi, before the private ones on the way down and after them on the
way up. No coupling is ignored, so the smoother is as good on many ranks as on one.
"""

import numpy as np

from parskel.kernels.dense import cholesky, forward, gram, identity
from parskel.kernels.recorder import Recorder
from parskel.mesh.batches import batches
from parskel.solvers.sweeps import sweep
from parskel.system.blocks import BlockMatrix
from partition import Halo

_STABILITY = 1.9  # Jacobi converges while the scaled matrix's eigenvalues stay below 2.


class Smoother:
    """Works on arrays `(rows, block)`. A residual is split between a face's two ranks; `z` is equal on both."""

    def __init__(self, matrix: BlockMatrix, halo: Halo) -> None:
        self.matrix, self.halo, self.shared = matrix, halo, slice(halo.private, None)
        self.inverses = _invert(halo.links.accumulate(matrix.values[matrix.offsets[:-1]]))
        self.inverses[self.shared] /= self._damping()[:, None, None]

    def down(self, residual: np.ndarray, z: np.ndarray) -> None:
        """Write a first guess to `z`, and update its `residual`. Collective among neighbours."""
        z[self.shared] = self._relax_shared(residual)
        self._sweep(True, z, residual)

    def up(self, load: np.ndarray, z: np.ndarray) -> None:
        """Improve `z`, and use up `load`. Collective among neighbours."""
        self._sweep(False, z, load)
        z[self.shared] += self._relax_shared(load)

    def _sweep(self, backwards: bool, z: np.ndarray, left: np.ndarray) -> None:
        A = self.matrix
        pattern, values = (A.offsets, A.columns.view(np.uint32)), (A.values.ravel(), self.inverses.ravel())
        sweep(A.block)(*pattern, *values, self.halo.private, backwards, z.ravel(), left.ravel())

    def _relax_shared(self, residual: np.ndarray) -> np.ndarray:
        whole = self.halo.interface.accumulate(residual[self.shared].copy())
        return np.einsum("iab,ib->ia", self.inverses[self.shared], whole)

    def _damping(self) -> np.ndarray:
        """Bound the coupling between shared faces by Gershgorin's theorem, and damp where it is too strong."""
        A, first = self.matrix, self.halo.private
        rows = np.repeat(np.arange(first, A.rows), np.diff(A.offsets[first:]))
        columns, blocks = A.columns[A.offsets[first] :], A.values[A.offsets[first] :]
        squares = np.einsum("nba,nba->n", self.inverses[columns] @ blocks, blocks @ self.inverses[rows])
        norms, count = np.sqrt(np.abs(squares)) * (rows != columns), A.rows - first
        sums = np.bincount(rows - first, norms, count) + np.bincount(columns - first, norms, count)
        return np.maximum(1, (1 + self.halo.interface.accumulate(sums)) / _STABILITY)


def _invert(blocks: np.ndarray) -> np.ndarray:
    """Invert symmetric positive definite `blocks` `(rows, size, size)` in place."""
    size, run = blocks.shape[1], Recorder()
    for batch in batches(np.full(len(blocks), size), lambda size: size**2):
        blocks[batch.index] = run(_inverse, blocks[batch.padded].T).T[: batch.count]
    return blocks


def _inverse(A: np.ndarray) -> np.ndarray:
    return gram(forward(cholesky(A), identity(len(A))))

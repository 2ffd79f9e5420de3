"""Symmetric block Gauss-Seidel across ranks.

Shared faces are relaxed together, by block Jacobi, before the private ones on the way down and after them on the
way up. No coupling is ignored, so the smoother is as good on many ranks as on one.
"""

import numpy as np

from parskel.solvers.sweeps import inversion, precisions, sweep
from parskel.system.faces.space import FaceSystem

_STABILITY = 1.9  # Jacobi converges while the scaled matrix's eigenvalues stay below 2.
_MOST_SPREAD = 1e5  # of the couplings, for single precision
_SMALL = 1e-15  # beside the largest diagonal entry of all ranks, which is about 1


class Smoother:
    """The smoother of the face matrix, which works on arrays `(rows, block)`.

    The residual of a shared face is the sum of what its two ranks hold. The approximate solution `z` is equal on both.
    The sweeps may read a copy of the matrix in single precision. They compute in double precision, so the smoother is
    linear and symmetric all the same.
    """

    def __init__(self, system: FaceSystem) -> None:
        A = self.matrix = system.matrix
        halo = self.halo = system.halo
        self.shared = slice(halo.private, None)
        rounded = _may_round(system)
        of_blocks, of_inverses = precisions(A.block, rounded)
        self.relax = sweep(A.block, rounded)
        self.blocks = A.values.astype(of_blocks, copy=False)
        self.inverses = np.empty((A.rows, A.block, A.block), of_inverses)
        invert = inversion(A.block, rounded)
        invert(A.offsets[: halo.private], A.values, self.inverses)
        whole = halo.interface.accumulate(A.values[A.offsets[halo.private : -1]])
        invert(np.arange(len(whole)), whole, self.inverses[self.shared])
        self.inverses[self.shared] /= self._damping()[:, None, None]

    def down(self, residual: np.ndarray, z: np.ndarray) -> None:
        """Write a first guess to `z`, and update its `residual`. Collective among neighbours."""
        z[self.shared] = self._relax_shared(residual)
        self._sweep(True, z, residual)

    def up(self, load: np.ndarray, z: np.ndarray) -> None:
        """Improve `z` for the right-hand side `load`, which is overwritten. Collective among neighbours."""
        self._sweep(False, z, load)
        z[self.shared] += self._relax_shared(load)

    def _sweep(self, backwards: bool, z: np.ndarray, residual: np.ndarray) -> None:
        blocks = self.blocks.ravel(), self.inverses.ravel()
        self.relax(*self.matrix.structure, *blocks, self.halo.private, backwards, z.ravel(), residual.ravel())

    def _relax_shared(self, residual: np.ndarray) -> np.ndarray:
        """Return the block Jacobi step on the shared faces. Collective among neighbours."""
        whole = self.halo.interface.accumulate(residual[self.shared].copy())
        return np.einsum("iab,ib->ia", self.inverses[self.shared], whole)

    def _damping(self) -> np.ndarray:
        """Bound the coupling between shared faces by Gershgorin's theorem, and damp where it is too strong."""
        A = self.matrix
        first = self.halo.private
        rows = np.repeat(np.arange(first, A.rows), np.diff(A.offsets[first:]))
        columns = A.columns[A.offsets[first] :]
        blocks = A.values[A.offsets[first] :]
        squares = np.einsum("nba,nba->n", self.inverses[columns] @ blocks, blocks @ self.inverses[rows])
        norms = np.sqrt(np.abs(squares)) * (rows != columns)
        count = A.rows - first
        sums = np.bincount(rows - first, norms, count) + np.bincount(columns - first, norms, count)
        return np.maximum(1, (1 + self.halo.interface.accumulate(sums)) / _STABILITY)


def _may_round(system: FaceSystem) -> bool:
    """Allow single precision, unless the matrix has weak couplings that its rounding would hide."""
    stiffness = system.matrix.stiffness
    spread = system.difficulty.contrast * system.difficulty.anisotropy
    largest = stiffness.max(initial=_SMALL)  # A stiffer part on another rank can leave this one out of range.
    return bool(spread <= _MOST_SPREAD and largest <= _MOST_SPREAD * stiffness.min(initial=np.inf))

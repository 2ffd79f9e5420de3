"""One level above algebraic multigrid: smooth the face blocks, and leave a coarse space to the multigrid.

Multigrid on the whole system does not know that a constant is (1, 0, 0, ...) on each face, and is many times slower.
This module needs no PETSc. The solvers on the coarse spaces are handed to it.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from parskel.solvers.coarse import Space, Vertices
from parskel.solvers.incomplete import IncompleteLU
from parskel.solvers.patches import Patches
from parskel.solvers.product import Product
from parskel.solvers.smoother import Smoother
from parskel.system.faces.space import FaceSystem
from partition import Comm, global_sum

_DENSE = 8  # blocks in a row of the triangle: hexahedra have 6, and Voronoi polyhedra 15


@dataclass(frozen=True)
class Correction:
    """A coarse space, and an exact or approximate inverse of its matrix on the flat array of owned unknowns."""

    space: Space
    inverse: Callable[[np.ndarray], np.ndarray]

    def add(self, residual: np.ndarray, z: np.ndarray) -> None:
        """Add the correction for a `residual` to `z`. Collective."""
        halo = self.space.halo
        values = self.space.restrict(residual)
        owned = halo.links.accumulate(values)[: halo.owned]
        owned[:] = self.inverse(owned.ravel()).reshape(owned.shape)
        self.space.prolong(halo.update(values), z)


class TwoLevel:
    """Gauss-Seidel sweeps, the sum of the coarse corrections, and the same sweeps in the opposite direction."""

    def __init__(self, system: FaceSystem, corrections: Sequence[Correction], sweeps: int) -> None:
        self.owned = system.halo.owned
        self.smoother = Smoother(system)
        self.corrections = corrections
        self.sweeps = sweeps
        self._residual = np.empty((system.matrix.rows, system.matrix.block))
        self._z = np.empty_like(self._residual) if self.owned < system.matrix.rows else None  # with the ghosts

    def apply(self, load: np.ndarray, result: np.ndarray) -> np.ndarray:
        """Precondition a `load` into `result`, and return that. Both are flat arrays of owned unknowns. Collective."""
        residual = self._residual
        z = result.reshape(residual.shape) if self._z is None else self._z
        self._reset_residual(load)
        self.smoother.down(residual, z)
        for _ in range(1, self.sweeps):
            step = np.empty_like(z)
            self.smoother.down(residual, step)
            z += step
        for correction in self.corrections:
            correction.add(residual, z)
        for _ in range(self.sweeps):
            self._reset_residual(load)
            self.smoother.up(residual, z)
        if z is self._z:
            result[:] = z[: self.owned].ravel()
        return result

    def _reset_residual(self, load: np.ndarray) -> None:
        self._residual[: self.owned] = load.reshape(self.owned, self._residual.shape[1])
        self._residual[self.owned :] = 0


class GeneralTwoLevel:
    """For a nonsymmetric matrix: incomplete LU, the sum of the coarse corrections, and incomplete LU again."""

    def __init__(self, comm: Comm, system: FaceSystem, corrections: Sequence[Correction], sweeps: int) -> None:
        self.owned = system.halo.owned
        self.shape = (system.matrix.rows, system.matrix.block)
        has_patches = any(isinstance(correction.space, Patches) for correction in corrections)
        is_hard = has_patches or system.difficulty.is_anisotropic
        self.smoother = IncompleteLU(comm, system.matrix, system.halo, gauss_seidel=is_hard)
        self.corrections = corrections
        self.sweeps = sweeps
        self.product = Product(system)

    def apply(self, load: np.ndarray, z: np.ndarray) -> np.ndarray:
        """Precondition a `load` into `z`, and return that. Both are flat arrays of owned unknowns. Collective."""
        z[:] = self.smoother.solve(load)
        self._smooth(load, z, self.sweeps - 1)
        residual = np.zeros(self.shape)
        residual[: self.owned] = self._residual(load, z).reshape(-1, self.shape[1])
        step = np.zeros(self.shape)
        for correction in self.corrections:
            correction.add(residual, step)
        z += step[: self.owned].ravel()
        self._smooth(load, z, self.sweeps)
        return z

    def _smooth(self, load: np.ndarray, z: np.ndarray, sweeps: int) -> None:
        for _ in range(sweeps):
            z += self.smoother.solve(self._residual(load, z))

    def _residual(self, load: np.ndarray, z: np.ndarray) -> np.ndarray:
        product = self.product(z, np.empty_like(z))
        return np.subtract(load, product, out=product)


def two_level(
    comm: Comm, system: FaceSystem, corrections: Sequence[Correction], sweeps: int
) -> TwoLevel | GeneralTwoLevel:
    """Set up the preconditioner that suits the matrix. Collective on `comm`."""
    if system.matrix.is_symmetric:
        return TwoLevel(system, corrections, sweeps)
    return GeneralTwoLevel(comm, system, corrections, sweeps)


def default_sweeps(comm: Comm, system: FaceSystem, spaces: Sequence[Space]) -> int:
    """Smooth twice where multigrid costs more than a sweep, and three times against anisotropy. Collective."""
    if any(isinstance(space, Patches) for space in spaces):
        return 2
    if system.difficulty.is_anisotropic:
        return 3
    if not system.matrix.is_symmetric or isinstance(spaces[0], Vertices) or blocks_per_row(comm, system) > _DENSE:
        return 1
    return 2


def blocks_per_row(comm: Comm, system: FaceSystem) -> float:
    """Return the mean number of blocks in a row of the stored triangle, which tells the kind of cells. Collective."""
    blocks, rows = global_sum(comm, np.array([len(system.matrix.columns), system.matrix.rows]))
    return blocks / max(rows, 1)


def describe(spaces: Sequence[Space]) -> str:
    """Name the coarse spaces, for the report."""
    *others, last = (f"the {space.name}" for space in spaces)
    return f"on {', '.join(others)} and {last}" if others else f"on {last}"

"""The modes that cost no energy, or next to none, in the pieces that have no Dirichlet face: constants, or rotations.

Linear solvers get a matrix in which each such mode is pinned, so that every preconditioner works unchanged. Residuals
are those of the true matrix. Where a term does fix a mode, its size comes from the overall balance: the term can be
smaller than the rounding errors of the matrix, but the row sums have it to full precision.
"""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import cast

import numpy as np
import scipy.sparse as sparse

from parskel.system.equation import Equation
from parskel.system.faces.equations import FaceEquations
from parskel.system.terms import PrincipalTerm
from partition import global_max, global_sum

_WEAK = 1e-11  # the row sums of a piece over its diagonal, below which its matrix is as good as singular


class NullSpace:
    """The modes begin with each component's constant. Every method is collective."""

    def __init__(self, equations: FaceEquations, equation: Equation) -> None:
        assert equation.pieces is not None
        space = equations.space
        self.comm = space.mesh.comm
        self.equations = equations
        self.pieces = pieces = equation.pieces
        self.of_row = np.empty(space.size, np.int64)
        self.of_row[space.rows] = pieces.of_cell[equation.cell_of_place]
        constants = [space.zeros() + unit for unit in np.eye(space.components, space.block)]
        modes = np.array(constants + cast(PrincipalTerm, equation.stated.kinds[0]).further_modes(equation, space))
        mode, row, entry = nonzero = np.nonzero(modes)
        places = self.of_row[row] * len(modes) + mode, row * space.block + entry
        self._modes = sparse.csr_array((modes[nonzero], places), (pieces.count * len(modes), modes[0].size))
        self._owned = np.arange(space.size)[:, None] < space.owned.stop

        energies = self._forms(map(equations.local_product, modes))
        self.absorption = np.trace(energies[:, space.means, space.means], 0, 1, 2)  # exactly 0 if nothing absorbs
        self.is_absorbing = pieces.unfixed & (self.absorption != 0)
        is_free = pieces.unfixed & ~self.is_absorbing
        self._compliances = np.linalg.pinv(np.nan_to_num(energies) * self.is_absorbing[:, None, None], _WEAK)
        self._fits = np.linalg.pinv(self._forms(modes * self._owned) * is_free[:, None, None])

        stiffness = equations.matrix.diagonal(space.means)
        scales = self._forms(np.pad(stiffness, ((0, 0), (0, space.block - space.components))) * modes)
        is_singular = pieces.unfixed & np.einsum("paa->pa", np.abs(energies) < _WEAK * scales).any(axis=1)
        self.is_weak = bool((is_singular & self.is_absorbing).any())  # so that the pins change the first solution
        self.pins = np.empty((2, 0), int)
        if is_singular.any():
            self.pins = self._choose_pins(modes[:, :, space.means], stiffness * is_singular[self.of_row, None])
        equations.matrix.scale_diagonal(self.pins, 2)  # `FaceEquations.product` does not read these entries.

    def balancing(self, residual: np.ndarray) -> np.ndarray:
        """Return the combination `(rows, block)` of the modes that leaves the `residual` no net inflow in any piece."""
        return self._combination(self._compliances, residual)

    def part_of(self, direction: np.ndarray) -> np.ndarray:
        """Project on the modes: in the energy, or by least squares in the pieces where they have none."""
        return self.balancing(self.equations.product(direction)) + self._combination(self._fits, direction)

    @contextmanager
    def unpinned(self) -> Iterator[None]:
        """Within this block the matrix is the true one, except where that is singular."""
        pins = self.pins[:, self.is_absorbing[self.of_row[self.pins[0]]]]
        self.equations.matrix.scale_diagonal(pins, 1 / 2)
        try:
            yield
        finally:
            self.equations.matrix.scale_diagonal(pins, 2)

    def _choose_pins(self, values: np.ndarray, stiffness: np.ndarray) -> np.ndarray:
        """Return this rank's pins as rows and components, by Gram-Schmidt on the modes' means, with stiff pivots."""
        pins = []
        for _ in range(len(values)):
            scores = stiffness * np.square(values).sum(axis=0)
            best = scores.max(axis=1)
            rows = np.flatnonzero((best == self._maxima(best)[self.of_row]) & (best > 0))
            rows = rows[self._maxima(np.full(len(rows), self.comm.rank), rows)[self.of_row[rows]] == self.comm.rank]
            rows = rows[np.unique(self.of_row[rows], return_index=True)[1]]
            pins.append([rows, scores[rows].argmax(axis=1)])
            pivots = np.zeros((len(values), self.pieces.count))
            pivots[:, self.of_row[rows]] = values[:, *pins[-1]] / np.linalg.norm(values[:, *pins[-1]], axis=0)
            pivots = global_sum(self.comm, pivots)[:, self.of_row, None]
            values -= pivots * (pivots * values).sum(axis=0)
        return np.concatenate(pins, axis=1)

    def _combination(self, inverses: np.ndarray, vector: np.ndarray) -> np.ndarray:
        sizes = inverses @ self._forms([vector if self.comm.size == 1 else vector * self._owned])
        return (self._modes.T @ sizes.ravel()).reshape(vector.shape)

    def _forms(self, vectors: Iterable[np.ndarray]) -> np.ndarray:
        """Return the scalar products `(pieces, modes, vectors)` with the sums of the ranks' `vectors`."""
        products = np.column_stack([self._modes @ vector.ravel() for vector in vectors])
        return global_sum(self.comm, products).reshape(self.pieces.count, -1, products.shape[1])

    def _maxima(self, values: np.ndarray, rows: slice | np.ndarray = slice(None)) -> np.ndarray:
        maxima = np.zeros(self.pieces.count)
        np.maximum.at(maxima, self.of_row[rows], values)
        return global_max(self.comm, maxima)

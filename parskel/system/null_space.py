"""The modes that cost no energy, or next to none, in the pieces that have no Dirichlet face: constants, or rotations.

Linear solvers get a matrix in which each such mode is pinned, so that every preconditioner works unchanged. Residuals
are those of the true matrix. Where a term does fix a mode, its size comes from the overall balance: the term can be
smaller than the rounding errors of the matrix, but the row sums have it to full precision.
"""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import cast

import numpy as np

from parskel.system.equation import Equation
from parskel.system.faces.equations import FaceEquations
from parskel.system.terms import PrincipalTerm
from partition import global_max, global_sum

_WEAK = 1e-11  # the row sums of a piece over its diagonal, below which its matrix is as good as singular


class NullSpace:
    """The `modes` `(modes, rows, block)` begin with each component's constant. Every method is collective."""

    def __init__(self, equations: FaceEquations, equation: Equation) -> None:
        assert equation.pieces is not None
        space = equations.space
        self.comm = space.mesh.comm
        self.equations = equations
        self.pieces = pieces = equation.pieces
        self.of_row = np.empty(space.size, np.int64)
        self.of_row[space.rows] = pieces.of_cell[space.mesh.local.face_cells[0]]
        constants = [space.zeros() + unit for unit in np.eye(space.components, space.block)]
        further = cast(PrincipalTerm, equation.stated.kinds[0]).further_modes(equation, space)
        self.modes = np.array(constants + further)

        energies = self._forms(map(equations.local_product, self.modes))
        self.absorption = np.trace(energies[:, space.means, space.means], 0, 1, 2)  # exactly 0 if nothing absorbs
        self.is_absorbing = pieces.unfixed & (self.absorption != 0)
        self._compliances = np.linalg.pinv(np.nan_to_num(energies) * self.is_absorbing[:, None, None], _WEAK)
        diagonal = equations.matrix.diagonal(space.means)
        scales = np.einsum(
            "paa->pa", self._forms(np.pad(diagonal, ((0, 0), (0, space.block - space.components))) * self.modes)
        )
        is_singular = pieces.unfixed & (np.abs(np.einsum("paa->pa", energies)) < _WEAK * scales).any(axis=1)
        self.is_weak = bool((is_singular & self.is_absorbing).any())  # so that the pins change the first solution
        self.pins = (
            self._choose_pins(diagonal * is_singular[self.of_row, None]) if is_singular.any() else np.empty((2, 0), int)
        )
        equations.matrix.scale_diagonal(
            self.pins[0], self.pins[1], 2
        )  # `FaceEquations.product` does not read these entries.

    def balancing(self, residual: np.ndarray) -> np.ndarray:
        """Return the combination `(rows, block)` of the modes that leaves the `residual` no net inflow in any piece."""
        return self._combination(self._compliances, residual)

    def part_of(self, direction: np.ndarray) -> np.ndarray:
        """Project on the modes: in the energy, or by least squares in the pieces where they have none."""
        part = self.balancing(self.equations.product(direction))
        if (is_free := self.pieces.unfixed & ~self.is_absorbing).any():
            products = self._forms(self.modes, self.equations.space.owned)
            part += self._combination(np.linalg.pinv(products * is_free[:, None, None]), direction)
        return part

    @contextmanager
    def unpinned(self) -> Iterator[None]:
        """Within this block the matrix is the true one, except where that is singular."""
        pins = self.pins[:, self.is_absorbing[self.of_row[self.pins[0]]]]
        self.equations.matrix.scale_diagonal(pins[0], pins[1], 1 / 2)
        try:
            yield
        finally:
            self.equations.matrix.scale_diagonal(pins[0], pins[1], 2)

    def _choose_pins(self, stiffness: np.ndarray) -> np.ndarray:
        """Return the rows and the components of this rank's pins, by Gram-Schmidt with pivots that are stiff means."""
        values = self.modes[:, :, : stiffness.shape[1]].copy()
        pins = []
        for _ in self.modes:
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
        sizes = inverses @ self._forms([vector], self.equations.space.owned)
        return np.einsum("rm,mra->ra", sizes[self.of_row, :, 0], self.modes)

    def _forms(self, vectors: Iterable[np.ndarray], rows: slice = slice(None)) -> np.ndarray:
        """Return the scalar products `(pieces, modes, vectors)` over some `rows` of all ranks."""
        products = [np.einsum("mra,ra->mr", self.modes[:, rows], vector[rows]) for vector in vectors]
        sums = [[np.bincount(self.of_row[rows], each, self.pieces.count) for each in part] for part in products]
        return global_sum(self.comm, np.array(sums, float)).T

    def _maxima(self, values: np.ndarray, rows: slice | np.ndarray = slice(None)) -> np.ndarray:
        maxima = np.zeros(self.pieces.count)
        np.maximum.at(maxima, self.of_row[rows], values)
        return global_max(self.comm, maxima)

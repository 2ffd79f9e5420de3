"""Solve for the unknowns of a border by their Schur complement, at the cost of one linear solve for each."""

import numpy as np

from parskel.drivers.linear.iterate import Iterate
from parskel.solvers.choice import FaceSolver
from parskel.system.state import FaceValues
from parskel.system.terms import Border
from partition import global_sum


class SchurComplement:
    """Keeps the border's unknowns `y` in step with an iterate on the faces. Every method is collective."""

    def __init__(self, border: Border, faces: np.ndarray, iterate: Iterate, solver: FaceSolver) -> None:
        """Take the boundary `faces`. The first y suits the iterate as it is, so that a high level costs no digits."""
        equations = iterate.equations
        space = equations.space
        self.iterate = iterate
        self.columns = np.zeros((len(border.B), space.size, space.block))
        np.add.at(self.columns.swapaxes(0, 1), space.rows[faces], border.B.swapaxes(0, 1) / equations.unit)
        self.matrix, self.load = (global_sum(iterate.comm, part / equations.unit) for part in border[1:])
        self.responses = np.zeros_like(self.columns)  # A⁻¹ B
        for column, response in zip(self.columns, self.responses, strict=True):
            alone = Iterate(equations, column, iterate.null_space, FaceValues(space, response))
            alone.add(alone.correction(solver, solver.rtol))
        self.complement = self.matrix - np.array([self._tested(response) for response in self.responses]).T
        self.y = np.zeros(len(self.load))
        self._solve(self.matrix, 0 * self.responses)

    def update(self) -> None:
        """Change y so that its equations hold, and the faces with it so that their residual stays as it is."""
        self._solve(self.complement, self.responses)

    def _solve(self, matrix: np.ndarray, responses: np.ndarray) -> None:
        residual = self.load - self.matrix @ self.y - self._tested(self.iterate.values.coefficients)
        change = np.linalg.lstsq(matrix, residual, rcond=None)[0]
        self.y += change
        self.iterate.load = self.iterate.load - np.tensordot(change, self.columns, 1)
        self.iterate.add(-np.tensordot(change, responses, 1))

    def _tested(self, vector: np.ndarray) -> np.ndarray:
        return global_sum(self.iterate.comm, np.tensordot(self.columns, vector))

"""Restarted GMRES on one rank, preconditioned from the left, with the stopping test and the reasons that PETSc has.

SciPy's own stops on the plain residual, which does not see rows that are small beside the others. PyAMG's stops on
the preconditioned one, in as many iterations, but applies the preconditioner twice more, which makes a usual solve a
fifth slower. It also changes Python's warning filters, and limits only whole restart cycles.
"""

import math
from collections.abc import Callable

import numpy as np
from scipy.linalg import solve_triangular

from parskel.solvers.conjugate_gradients import Result
from parskel.solvers.monitor import Monitor, Tolerances

_Operator = Callable[[np.ndarray], np.ndarray]

RESTART = 60  # iterations


def gmres(
    multiply: _Operator, precondition: _Operator, load: np.ndarray, tolerances: Tolerances, monitor: Monitor
) -> Result:
    """Iterate from zero until the norm of the preconditioned residual meets the `tolerances`. Vectors are flat."""
    solution = np.zeros_like(load)
    cycle = _Cycle(precondition(load))
    target = max(tolerances.rtol * cycle.norm, tolerances.atol)
    iteration = 0
    while True:
        if not math.isfinite(cycle.norm):
            return Result(solution, iteration, "DIVERGED_NANORINF")
        stops_early = monitor.record(iteration, cycle.norm)
        if cycle.norm <= target:
            return Result(solution + cycle.step(), iteration, "CONVERGED_RTOL")
        if stops_early or iteration >= tolerances.max_iterations:
            return Result(solution + cycle.step(), iteration, "DIVERGED_MAX_IT")
        cycle.extend(precondition(multiply(cycle.basis[cycle.count])))
        iteration += 1
        if cycle.count == RESTART and math.isfinite(cycle.norm):
            solution += cycle.step()
            cycle = _Cycle(precondition(load - multiply(solution)))


class _Cycle:
    """The Arnoldi process from one `residual`, with its Hessenberg matrix rotated into a triangle."""

    def __init__(self, residual: np.ndarray) -> None:
        self.norm = float(np.linalg.norm(residual))  # of the least residual so far
        self.count = 0
        self.basis = np.empty((RESTART + 1, len(residual)))  # Rows take memory only once they are written.
        self.basis[0] = residual / (self.norm or 1)
        self.triangle = np.zeros((RESTART, RESTART))
        self.rotations = np.eye(RESTART + 1)
        self._first_norm = self.norm

    def extend(self, product: np.ndarray) -> None:
        """Take in the operator's `product` with the last vector of the basis."""
        n = self.count
        basis = self.basis[: n + 1]
        column = np.zeros(n + 1)
        for _ in range(2):  # One pass of classical Gram-Schmidt loses orthogonality.
            coordinates = basis @ product
            product = product - coordinates @ basis
            column += coordinates
        length = np.linalg.norm(product)
        self.basis[n + 1] = product / (length or 1)
        column = self.rotations[: n + 1, : n + 1] @ column
        pivot = math.hypot(column[n], length) or math.nan
        rotation = np.array([[column[n], length], [-length, column[n]]]) / pivot
        self.rotations[n : n + 2] = rotation @ self.rotations[n : n + 2]
        self.triangle[: n + 1, n] = [*column[:n], pivot]
        self.norm = abs(self._first_norm * self.rotations[n + 1, 0])
        self.count += 1

    def step(self) -> np.ndarray:
        """Return the combination of the basis that leaves the least residual."""
        n = self.count
        if n == 0:
            return np.zeros(self.basis.shape[1])
        return solve_triangular(self.triangle[:n, :n], self._first_norm * self.rotations[:n, 0]) @ self.basis[:n]

"""Preconditioned conjugate gradients on one rank, with the stopping test and the reasons that PETSc has.

SciPy's own stop on the Euclidean norm, which does not see the soft parts of a problem with a high contrast. PyAMG's
can stop on the natural norm, in as many iterations, but tells its caller only the Euclidean one. The `Monitor` needs
the natural one, to lag a preconditioner and to give up early. PyAMG's also reports an indefinite matrix or
preconditioner by a Python warning, which it forces through the filters, and iterates on to its limit after a NaN.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from parskel.solvers.monitor import Monitor, Tolerances
from parskel.system.faces.blocks import BlockMatrix


@dataclass(frozen=True)
class Result:
    solution: np.ndarray
    iterations: int
    reason: str

    @property
    def converged(self) -> bool:
        return self.reason == "CONVERGED_RTOL"


def conjugate_gradients(
    matrix: BlockMatrix,
    precondition: Callable[[np.ndarray], np.ndarray],
    load: np.ndarray,
    tolerances: Tolerances,
    monitor: Monitor,
) -> Result:
    """Iterate from zero until the natural norm of the residual meets the `tolerances`. Vectors are flat."""
    solution = np.zeros_like(load)
    direction = np.zeros_like(load)
    product = np.empty_like(load)
    residual = load.copy()
    previous_square = math.inf
    iteration = 0
    while True:
        preconditioned = precondition(residual)
        square = float(residual @ preconditioned)
        if not math.isfinite(square):
            return Result(solution, iteration, "DIVERGED_NANORINF")
        if square < 0:
            return Result(solution, iteration, "DIVERGED_INDEFINITE_PC")
        norm = math.sqrt(square)
        if iteration == 0:
            target = max(tolerances.rtol * norm, tolerances.atol)
        stops_early = monitor.record(iteration, norm)
        if norm <= target:
            return Result(solution, iteration, "CONVERGED_RTOL")
        if stops_early or iteration >= tolerances.max_iterations:
            return Result(solution, iteration, "DIVERGED_MAX_IT")

        direction *= square / previous_square
        direction += preconditioned
        matrix.multiply(direction, product)
        energy = float(direction @ product)
        if energy <= 0:
            return Result(solution, iteration, "DIVERGED_INDEFINITE_MAT")
        solution += square / energy * direction
        residual -= square / energy * product
        previous_square = square
        iteration += 1

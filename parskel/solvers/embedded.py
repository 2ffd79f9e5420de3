"""SciPy's direct solver, for one rank without PETSc."""

import numpy as np
from scipy.sparse import csc_array
from scipy.sparse.linalg import splu

from parskel.solvers.settings import SolverReport
from parskel.system.faces import FaceSystem


def solve(system: FaceSystem) -> tuple[np.ndarray, SolverReport]:
    matrix = csc_array(system.matrix.to_scipy())
    try:
        factors = splu(matrix, permc_spec="MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True})
    except RuntimeError as error:
        return system.load, SolverReport("direct", 0, False, str(error))
    solution = factors.solve(system.load.ravel()).reshape(system.load.shape)
    return solution, SolverReport(
        "direct", 1, bool(np.isfinite(solution).all()), "factorised", detail="by SciPy's SuperLU"
    )

"""A sparse Cholesky factorisation, which conjugate gradients then refine."""

from typing import Any

from petsc4py import PETSc

from parskel.solvers.matrices import distributed_matrix, scalar_matrix
from parskel.solvers.options import Options
from parskel.system.assembly import FaceSystem
from partition import Comm


def configure(ksp: Any, comm: Comm, system: FaceSystem, options: Options) -> None:
    matrix = distributed_matrix(comm, system.matrix, system.halo)
    ksp.setOperators(matrix if PETSc.Sys.hasExternalPackage("mumps") else scalar_matrix(matrix))
    matrix.destroy()
    options.default(factorization(comm.size))


def factorization(ranks: int) -> dict[str, str]:
    """Return the options of the best exact solver that this PETSc has for a matrix on some ranks."""
    if PETSc.Sys.hasExternalPackage("mumps"):
        return {"pc_type": "cholesky", "pc_factor_mat_solver_type": "mumps"}
    built_in = {"pc_type": "cholesky", "pc_factor_mat_ordering_type": "nd"}
    if ranks == 1:
        return built_in
    return {"pc_type": "redundant"} | {f"redundant_{name}": value for name, value in built_in.items()}

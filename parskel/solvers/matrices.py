"""Hand the ranks' block matrices to PETSc."""

from typing import Any

import numpy as np
from petsc4py import PETSc

from parskel.system.blocks import BlockMatrix
from partition import Comm, Halo


def indices(values: np.ndarray) -> np.ndarray:
    return np.ascontiguousarray(values, PETSc.IntType)


def distributed_matrix(comm: Comm, local: BlockMatrix, halo: Halo) -> Any:
    """Add the ranks' matrices into one preallocated symmetric block matrix (SBAIJ). Collective."""
    columns, block = local.columns, local.block
    counts = np.column_stack([np.diff(local.offsets), np.zeros(local.rows, np.int64)])
    late = np.flatnonzero(columns >= halo.owned)
    late_rows = np.searchsorted(local.offsets, late, side="right") - 1
    elsewhere = np.bincount(late_rows[halo.owners[columns[late]] != halo.owners[late_rows]], minlength=local.rows)
    counts += elsewhere[:, None] * [-1, 1]
    inside, outside = halo.links.accumulate(counts)[: halo.owned].T
    # A block that two ranks add to is counted twice, and PETSc refuses counts beyond the length of a row.
    room = indices(np.minimum(inside, halo.owned)), indices(np.minimum(outside, halo.total - halo.owned))
    size = halo.owned * block, halo.total * block
    matrix = PETSc.Mat().createSBAIJ((size, size), block, nnz=room if halo.owned else (0, 0), comm=comm)
    matrix.setOption(PETSc.Mat.Option.ROW_ORIENTED, False)
    numbers = indices(halo.numbers)
    matrix.setValuesBlockedIJV(indices(local.offsets), numbers[columns], local.values, addv=True, rowmap=numbers)
    matrix.assemble()
    return declare_definite(matrix)


def scalar_matrix(matrix: Any) -> Any:
    """Copy a matrix into the general format (AIJ), which every preconditioner accepts. Collective."""
    return declare_definite(matrix.convert("aij", PETSc.Mat()))


def declare_definite(matrix: Any) -> Any:
    matrix.setOption(PETSc.Mat.Option.SYMMETRIC, True)
    matrix.setOption(PETSc.Mat.Option.SPD, True)
    return matrix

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
    size, room = (halo.owned * local.block, halo.total * local.block), _room(local, halo, mirrored=False)
    matrix = PETSc.Mat().createSBAIJ((size, size), local.block, nnz=room if halo.owned else (0, 0), comm=comm)
    matrix.setOption(PETSc.Mat.Option.ROW_ORIENTED, False)
    numbers = indices(halo.numbers)
    matrix.setValuesBlockedIJV(indices(local.offsets), numbers[local.columns], local.values, addv=True, rowmap=numbers)
    matrix.assemble()
    return declare_definite(matrix)


def general_matrix(comm: Comm, local: BlockMatrix, halo: Halo) -> Any:
    """Add the ranks' matrices into one of the general format (AIJ), which every preconditioner accepts. Collective."""
    if comm.size == 1 or local.block > 1:  # On several ranks PETSc converts slowly, but it keeps the blocks whole.
        triangle = distributed_matrix(comm, local, halo)
        matrix = triangle.convert("aij", PETSc.Mat())
        triangle.destroy()
        return declare_definite(matrix)
    size, room, whole = (halo.owned, halo.total), _room(local, halo, mirrored=True), local.to_scipy()
    matrix = PETSc.Mat().createAIJ((size, size), nnz=room if halo.owned else (0, 0), comm=comm)
    numbers = indices(halo.numbers)
    matrix.setValuesIJV(indices(whole.indptr), numbers[whole.indices], whole.data, addv=True, rowmap=numbers)
    matrix.assemble()
    return declare_definite(matrix)


def declare_definite(matrix: Any) -> Any:
    matrix.setOption(PETSc.Mat.Option.SYMMETRIC, True)
    matrix.setOption(PETSc.Mat.Option.SPD, True)
    return matrix


def _room(local: BlockMatrix, halo: Halo, mirrored: bool) -> tuple[np.ndarray, np.ndarray]:
    """Count each owned row's blocks in this rank's columns and in the others', perhaps in both triangles."""
    late = np.flatnonzero(local.columns >= halo.owned)
    ends = np.stack([np.searchsorted(local.offsets, late, side="right") - 1, local.columns[late]])
    crossing = ends[: 1 + mirrored, halo.owners[ends[0]] != halo.owners[ends[1]]]
    blocks = np.diff(local.offsets) + (np.bincount(local.columns) - 1 if mirrored else 0)
    elsewhere = np.bincount(crossing.ravel(), minlength=local.rows)
    inside, outside = halo.links.accumulate(np.column_stack([blocks - elsewhere, elsewhere]))[: halo.owned].T
    # A block that two ranks add to is counted twice, and PETSc refuses counts beyond the length of a row.
    return indices(np.minimum(inside, halo.owned)), indices(np.minimum(outside, halo.total - halo.owned))

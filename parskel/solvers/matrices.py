"""Hand the ranks' block matrices to PETSc."""

from typing import Any

import numpy as np
from petsc4py import PETSc

from parskel.solvers.entries import Entries
from parskel.solvers.product import Product
from parskel.system.faces.blocks import BlockMatrix
from parskel.system.faces.space import FaceSystem
from partition import Comm, Halo


def indices(values: np.ndarray) -> np.ndarray:
    """Convert `values` to PETSc's integer type."""
    return np.ascontiguousarray(values, PETSc.IntType)


def shell_matrix(comm: Comm, system: FaceSystem) -> Any:
    """Make a PETSc matrix that multiplies by the ranks' own blocks, and so needs no copy of them. Collective."""
    size = (system.halo.owned * system.matrix.block, system.unknowns)
    matrix = PETSc.Mat().createPython((size, size), _Shell(system), comm)
    matrix.setUp()
    return declare_symmetry(matrix, system.matrix)


class _Shell:
    """The methods that PETSc calls on a matrix of type `python`."""

    def __init__(self, system: FaceSystem) -> None:
        self.product = Product(system)

    def mult(self, _: Any, x: Any, y: Any) -> None:
        self.product(x.array_r, y.array)


def distributed_matrix(comm: Comm, local: BlockMatrix, halo: Halo) -> Any:
    """Add the ranks' matrices into one preallocated block matrix: SBAIJ if it is symmetric, else BAIJ. Collective."""
    size = (halo.owned * local.block, halo.total * local.block)
    counts = _preallocation(local, halo, both_triangles=not local.is_symmetric)
    if local.is_symmetric:
        create = PETSc.Mat().createSBAIJ
        offsets, columns, values = local.offsets, local.columns, local.values
    else:
        create = PETSc.Mat().createBAIJ
        offsets, columns, values = Entries.of(local).compressed(local.rows)
    matrix = create((size, size), local.block, nnz=counts if halo.owned else (0, 0), comm=comm)
    matrix.setOption(PETSc.Mat.Option.ROW_ORIENTED, False)
    numbers = indices(halo.numbers)
    matrix.setValuesBlockedIJV(indices(offsets), numbers[columns], values, addv=True, rowmap=numbers)
    matrix.assemble()
    return declare_symmetry(matrix, local)


def general_matrix(comm: Comm, local: BlockMatrix, halo: Halo) -> Any:
    """Add the ranks' matrices into one of the general format (AIJ), which every preconditioner accepts. Collective."""
    # PETSc converts a symmetric matrix quickly on one rank, and otherwise slowly, but it keeps the blocks whole.
    if local.block > 1 or (comm.size == 1 and local.is_symmetric):
        blocked = distributed_matrix(comm, local, halo)
        matrix = blocked.convert("aij", PETSc.Mat())
        blocked.destroy()
        return declare_symmetry(matrix, local)
    size = (halo.owned, halo.total)
    counts = _preallocation(local, halo, both_triangles=True)
    whole = local.to_scipy()
    matrix = PETSc.Mat().createAIJ((size, size), nnz=counts if halo.owned else (0, 0), comm=comm)
    numbers = indices(halo.numbers)
    matrix.setValuesIJV(indices(whole.indptr), numbers[whole.indices], whole.data, addv=True, rowmap=numbers)
    matrix.assemble()
    return declare_symmetry(matrix, local)


def declare_symmetry(matrix: Any, local: BlockMatrix) -> Any:
    """Tell PETSc that `matrix` is positive definite if it was made from a symmetric `local`, and return it."""
    if local.is_symmetric:
        matrix.setOption(PETSc.Mat.Option.SYMMETRIC, True)
        matrix.setOption(PETSc.Mat.Option.SPD, True)
    return matrix


def _preallocation(local: BlockMatrix, halo: Halo, both_triangles: bool) -> tuple[np.ndarray, np.ndarray]:
    """Count each owned row's blocks in this rank's columns, and in other ranks' columns. Collective."""
    in_ghost_column = np.flatnonzero(local.columns >= halo.owned)
    rows = np.searchsorted(local.offsets, in_ghost_column, side="right") - 1
    columns = local.columns[in_ghost_column]
    owners_differ = halo.owners[rows] != halo.owners[columns]
    blocks = np.diff(local.offsets)
    crossing = rows[owners_differ]
    if both_triangles:
        blocks = blocks + np.bincount(local.columns) - 1
        crossing = np.concatenate([crossing, columns[owners_differ]])
    elsewhere = np.bincount(crossing, minlength=local.rows)
    inside, outside = halo.links.accumulate(np.column_stack([blocks - elsewhere, elsewhere]))[: halo.owned].T
    # A block that two ranks add to is counted twice, and PETSc refuses counts beyond the length of a row.
    return indices(np.minimum(inside, halo.owned)), indices(np.minimum(outside, halo.total - halo.owned))

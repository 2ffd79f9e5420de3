"""The face matrix and face vectors as PETSc or SciPy objects, for solvers of the user's own.

All four use one global numbering, in which the coefficients of a face are consecutive.
"""

from typing import Any

import numpy as np
import scipy.sparse as sparse

from parskel.base.errors import InputError
from parskel.base.runtime import HOW_TO_INSTALL, petsc
from parskel.system.faces.space import FaceSystem
from partition import Comm, SerialComm


def petsc_matrix(system: FaceSystem, scale: float) -> Any:
    """Return the face matrix times `scale` as a new distributed AIJ matrix, which the caller owns. Collective."""
    comm = _petsc_comm(system)
    from parskel.solvers.matrices import general_matrix

    matrix = general_matrix(comm, system.matrix, system.halo)
    matrix.scale(scale)
    petsc().garbage_cleanup(matrix.comm)  # Earlier exports that were dropped are otherwise held for ever.
    return matrix


def petsc_vector(system: FaceSystem, values: np.ndarray) -> Any:
    """Return `values` `(rows, block)`, which are whole on each local face, as a new distributed vector. Collective."""
    comm = _petsc_comm(system)
    owned = values[: system.halo.owned].ravel()
    vector = petsc().Vec().create(comm)
    vector.setSizes((len(owned), system.unknowns), system.matrix.block)
    vector.setType("standard")
    vector.array[:] = owned
    petsc().garbage_cleanup(vector.comm)
    return vector


def scipy_matrix(system: FaceSystem, scale: float) -> sparse.csr_array:
    """Return the whole face matrix times `scale`, on every rank. Collective."""
    comm = system.mesh.comm
    local = system.matrix.to_scipy()
    if comm.size == 1:
        return scale * local
    block = system.matrix.block
    numbers = (system.halo.numbers[:, None] * block + np.arange(block)).ravel()
    entries = local.tocoo()
    values = _concatenate_ranks(comm, scale * entries.data)
    rows = _concatenate_ranks(comm, numbers[entries.row])
    columns = _concatenate_ranks(comm, numbers[entries.col])
    return sparse.csr_array((values, (rows, columns)), shape=(system.unknowns, system.unknowns))


def numpy_vector(system: FaceSystem, values: np.ndarray) -> np.ndarray:
    """Return `values` `(rows, block)`, which are whole on each local face, as one array on every rank. Collective."""
    return _concatenate_ranks(system.mesh.comm, values[: system.halo.owned].ravel())


def _concatenate_ranks(comm: Comm, values: np.ndarray) -> np.ndarray:
    return np.concatenate(comm.allgather(values) if comm.size > 1 else [values])


def _petsc_comm(system: FaceSystem) -> Comm:
    if petsc() is None:
        raise InputError(f"a PETSc matrix or vector needs PETSc; SciPy's are available without it. {HOW_TO_INSTALL}")
    return petsc().COMM_SELF if isinstance(system.mesh.comm, SerialComm) else system.mesh.comm

"""Balancing domain decomposition by constraints, with each rank's cells as one subdomain.

Every PETSc object is destroyed here by hand. A parallel one that is left to Python only joins PETSc's list of garbage,
which holds it and its communicator until `PETSc.garbage_cleanup` is called.
"""

import math
import re
import tempfile
from pathlib import Path
from typing import Any

import numpy as np
import scipy.sparse as sparse
from petsc4py import PETSc

from parskel.solvers.constraints import moments, primal_vertices
from parskel.solvers.context import SetupContext
from parskel.solvers.direct import factorization, local_factorization
from parskel.solvers.matrices import declare_symmetry, indices
from parskel.system.faces.space import FaceSystem
from partition import Comm

_DEFAULTS = {
    # Shared faces are seldom neighbours in the matrix. Going by its graph makes every one of them a coarse unknown.
    "use_local_mat_graph": 0,
}
# Without "userdefined", adaptive constraints take the place of the moments, and some interfaces are left with none.
_ADAPTIVE = {"use_deluxe_scaling": 1, "adaptive_threshold": 10, "adaptive_userdefined": 1}
# A coarse unknown is shared by two subdomains only, so the next level has no vertices, and a subdomain there is
# singular unless it touches a Dirichlet boundary. A change of basis makes a vertex of each interface's mean.
_INNER = {"use_change_of_basis": 1, "use_change_on_faces": 1}
_COARSENING = 16  # subdomains of one level in each of the next
_MOST_COARSE_SUBDOMAINS = 128  # for a direct coarse solve


def configure(ksp: Any, context: SetupContext) -> str:
    """Give `ksp` the face matrix and BDDC, and return a description for the report. Collective."""
    comm = context.comm
    system = context.system
    options = context.options
    matrix = _subdomain_matrix(comm, system)
    ksp.setOperators(matrix)
    _set_near_null_space(matrix, moments(system))
    matrix.destroy()

    symmetric = system.matrix.is_symmetric
    if not symmetric:  # PETSc's deluxe scaling would factorise by Cholesky.
        options.default({"pc_bddc_symmetric": 0, "pc_is_use_stiffness_scaling": 1})
    difficulty = context.system.difficulty
    hard = symmetric and comm.size > 1 and (difficulty.is_rough or difficulty.is_anisotropic)
    adaptive = hard and PETSc.Sys.hasExternalPackage("mumps")
    levels = math.ceil(math.log(max(1, comm.size / _MOST_COARSE_SUBDOMAINS), _COARSENING))
    options.default(_DEFAULTS | {"levels": levels, "coarsening_ratio": _COARSENING}, "pc_bddc_")
    options.default(_ADAPTIVE if adaptive else {"use_deluxe_scaling": int(hard)}, "pc_bddc_")
    inner_levels = _inner_levels(comm.size, options.database)
    for level in range(inner_levels):
        prefix = f"pc_bddc_coarse_l{level}_" if level else "pc_bddc_coarse_"
        options.default(_INNER | {"use_deluxe_scaling": int(hard)}, f"{prefix}pc_bddc_")
    for problem in "dirichlet", "neumann":
        options.default(
            factorization(1, symmetric) if adaptive else local_factorization(symmetric), f"pc_bddc_{problem}_"
        )
    ksp.pc.setType("bddc")
    vertices = PETSc.IS().createGeneral(indices(primal_vertices(system)), comm=comm)
    ksp.pc.setBDDCPrimalVerticesLocalIS(vertices)
    vertices.destroy()
    kind = "adaptive constraints" if adaptive else "deluxe scaling" if hard else "interface moments"
    return f"with {kind} on {inner_levels + 2} levels"


def _inner_levels(subdomains: int, database: Any) -> int:
    """Count the coarse problems that BDDC solves in turn. PETSc stops where a level would have one subdomain."""
    ratio = max(1, database.getInt("pc_bddc_coarsening_ratio"))
    return sum(subdomains // ratio**level > 1 for level in range(1, database.getInt("pc_bddc_levels") + 1))


def coarse_size(pc: Any, comm: Comm) -> int | None:
    """Read the size of the coarse problem from PETSc's description of `pc`, its only public trace. Collective."""
    with tempfile.TemporaryDirectory() as folder:
        path = comm.bcast(f"{folder}/view")
        viewer = PETSc.Viewer().createASCII(path, comm=comm)
        pc.view(viewer)
        viewer.destroy()
        found = re.search(r"Global dofs sizes:.* coarse (-?\d+)", Path(path).read_text()) if comm.rank == 0 else None
        return comm.bcast(max(0, int(found[1])) if found else None)


def _subdomain_matrix(comm: Comm, system: FaceSystem) -> Any:
    """Return the face matrix as the sum of the subdomains' own matrices (MATIS)."""
    halo = system.halo
    block = system.matrix.block
    local = system.matrix.to_scipy()
    if not system.matrix.is_symmetric:
        local = _with_robin_interfaces(local, system)
    size = halo.owned * block, halo.total * block
    mapping = PETSc.LGMap().create(indices((halo.numbers[:, None] * block + np.arange(block)).ravel()), comm=comm)
    matrix = PETSc.Mat().create(comm)
    matrix.setSizes((size, size))
    matrix.setType("is")
    matrix.setLGMap(mapping, mapping)
    mapping.destroy()
    local.sort_indices()
    own = PETSc.Mat().createAIJ(
        local.shape, csr=(indices(local.indptr), indices(local.indices), local.data), comm=PETSc.COMM_SELF
    )
    matrix.setISLocalMat(declare_symmetry(own, system.matrix))
    own.destroy()
    matrix.assemble()
    return declare_symmetry(matrix, system.matrix)


def _with_robin_interfaces(local: sparse.csr_array, system: FaceSystem) -> sparse.csr_array:
    """Add ½ (β·n u, v) on shared faces, which cancels between ranks (Achdou, Le Tallec, Nataf and Vidrascu, 2000).

    Without it a subdomain's matrix is not positive where the flow leaves. Collective among neighbours.
    """
    block = system.matrix.block
    if system.components > 1:  # Their row sums are not those of a flow alone.
        return local
    inflows = local[::block, ::block] @ np.ones(system.matrix.rows)
    total, holders = system.halo.links.accumulate(np.column_stack([inflows, np.ones(len(inflows))])).T
    shifts = (total / holders - inflows) / 2
    return sparse.csr_array(local + sparse.diags(np.repeat(shifts, block)))


def _set_near_null_space(matrix: Any, weights: np.ndarray) -> None:
    """Hand over orthogonal `weights` `(constraints, owned faces, block)`, which PETSc restricts to each interface."""
    vectors = [matrix.createVecRight() for _ in weights]
    for vector, values in zip(vectors, weights, strict=True):
        vector.array[:] = values.ravel()
    space = PETSc.NullSpace().create(vectors=[vector for vector in vectors if vector.normalize()], comm=matrix.comm)
    matrix.setNearNullSpace(space)
    for item in space, *vectors:
        item.destroy()

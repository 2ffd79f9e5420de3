"""The two-level preconditioner as a PETSc preconditioner, with PETSc's solvers on its coarse spaces."""

from typing import Any

import numpy as np
from petsc4py import PETSc

from parskel.solvers.coarse import CutCells, Space
from parskel.solvers.context import SetupContext
from parskel.solvers.direct import local_factorization
from parskel.solvers.matrices import distributed_matrix, general_matrix, shell_matrix
from parskel.solvers.patches import Patches
from parskel.solvers.two_level import Correction, TwoLevel, default_sweeps, describe, two_level
from parskel.system.faces.space import FaceSystem

_NEEDS_ENTRIES = ("mat", "ksp_type", "ksp_diagonal_scale")  # parts of the names of options


def configure(ksp: Any, context: SetupContext, multigrid: str) -> str:
    """Give `ksp` the face matrix, and the two-level preconditioner over a PETSc `multigrid`. Collective."""
    set_face_matrix(ksp, context, context.system)
    ksp.pc.setType("python")
    ksp.pc.setPythonContext(_PythonPC(context, multigrid))
    return describe(context.spaces)


def set_face_matrix(ksp: Any, context: SetupContext, system: FaceSystem) -> None:
    """Make `ksp` solve with the matrix of `system`. The two-level preconditioner stays as it is. Collective.

    PETSc gets a copy of the entries only if the user's options may ask for more than its product.
    """
    if any(word in name for name in context.options.set_by_user() for word in _NEEDS_ENTRIES):
        matrix = distributed_matrix(context.comm, system.matrix, system.halo)
    else:
        matrix = shell_matrix(context.comm, system)
    ksp.setOperators(matrix)
    matrix.destroy()


class _PythonPC:
    """The methods that PETSc calls on a preconditioner of type `python`."""

    def __init__(self, context: SetupContext, multigrid: str) -> None:
        usual = default_sweeps(context.comm, context.system, context.spaces)
        sweeps = max(1, context.options.database.getInt("parskel_sweeps", usual))
        self.solvers = [_coarse_solver(context, space, multigrid) for space in context.spaces]
        corrections = [Correction(solver.space, solver.apply) for solver in self.solvers]
        self.two_level = two_level(context.comm, context.system, corrections, sweeps)

    def apply(self, _: Any, x: Any, y: Any) -> None:
        self.two_level.apply(x.array_r, y.array)

    def view(self, _: Any, viewer: Any) -> None:
        smoother = "Gauss-Seidel" if isinstance(self.two_level, TwoLevel) else "ILU"
        viewer.printfASCII(f"  {self.two_level.sweeps} block {smoother} sweeps each way\n")
        for solver in self.solvers:
            viewer.printfASCII(f"  On the {solver.space.name}:\n")
            solver.pc.view(viewer)


class _CoarseSolver:
    """A PETSc preconditioner for the matrix of a coarse space."""

    def __init__(self, context: SetupContext, space: Space, pc_type: str, prefix: str | None) -> None:
        self.space = space
        matrix = general_matrix(context.comm, space.matrix, space.halo)
        del space.matrix  # PETSc has its own copy now.
        self.solution, self.load = matrix.createVecs()
        self.pc = PETSc.PC().create(context.comm)
        for item in matrix, self.solution, self.load, self.pc:
            context.cleanup.callback(item.destroy)
        self.pc.setOptionsPrefix(prefix)
        self.pc.setOperators(matrix)
        self.pc.setType(pc_type)
        self.pc.setFromOptions()
        self.pc.setUp()

    def apply(self, load: np.ndarray) -> np.ndarray:
        self.load.array[:] = load
        self.pc.apply(self.load, self.solution)
        return self.solution.array_r


def _coarse_solver(context: SetupContext, space: Space, multigrid: str) -> _CoarseSolver:
    """Factorise the patches, and the cut cells rank by rank with an overlap. Give other spaces to the `multigrid`."""
    # CHOLMOD fails on an empty matrix.
    exact = local_factorization(space.matrix.is_symmetric) if space.halo.owned else {"pc_type": "none"}
    if isinstance(space, Patches):
        context.options.default(exact, "patch_sub_")
        return _CoarseSolver(context, space, "bjacobi", "patch_")
    if isinstance(space, CutCells):
        context.options.default({"type": "basic", "overlap": 2}, "cut_pc_asm_")
        context.options.default(exact, "cut_sub_")
        return _CoarseSolver(context, space, "asm", "cut_")
    return _CoarseSolver(context, space, multigrid, None)

"""Conjugate gradients in PETSc, under one of the preconditioners."""

import re
from contextlib import closing
from typing import Any

import numpy as np
from petsc4py import PETSc

from parskel.errors import InputError
from parskel.progress import Progress
from parskel.solvers import bddc, direct, gamg, hypre
from parskel.solvers.matrices import distributed_matrix, scalar_matrix
from parskel.solvers.options import Options
from parskel.solvers.settings import Solver, SolverReport
from parskel.system.assembly import FaceSystem
from partition import Comm

_CONFIGURE = {"gamg": gamg.configure, "hypre": hypre.configure, "bddc": bddc.configure, "direct": direct.configure}
_OUT_OF_MEMORY = 55


def solve(
    comm: Comm, system: FaceSystem, name: str, solver: Solver, progress: Progress
) -> tuple[np.ndarray, SolverReport]:
    """Solve with the preconditioner `name`, on ranks that all have faces. Collective."""
    with closing(Options(solver.options)) as options:
        ksp = PETSc.KSP().create(comm)
        try:
            options.default({"ksp_type": "cg", "ksp_rtol": solver.rtol, "ksp_max_it": solver.max_iterations})
            options.default({"ksp_atol": 0})
            if options.database.getString("ksp_type") in ("cg", "pipecg", "fcg", "groppcg"):
                options.default({"ksp_norm_type": "natural"})
            name = _configure(ksp, comm, system, name, options)
            ksp.setFromOptions()
            ksp.setMonitor(lambda _, iteration, norm: progress.update(f"iteration {iteration}"))
            solution = _iterate(ksp, system)
            reason, coarse_size = ksp.getConvergedReason(), bddc.coarse_size(ksp.pc, comm) if name == "bddc" else None
            words = next(word for word, code in vars(PETSc.KSP.ConvergedReason).items() if code == reason)
            return solution, SolverReport(name, ksp.getIterationNumber(), reason > 0, words, coarse_size)
        except PETSc.Error as error:
            raise _explain(error, options) from None
        finally:
            ksp.destroy()


def _configure(ksp: Any, comm: Comm, system: FaceSystem, name: str, options: Options) -> str:
    """Set the matrix and the preconditioner, and return the name of the one that will really run."""
    theirs = options.database.getString("pc_type", "")
    if theirs and theirs != "bddc":
        ksp.setOperators(scalar_matrix(distributed_matrix(comm, system.matrix, system.halo)))
        return theirs
    _CONFIGURE[theirs or name](ksp, comm, system, options)
    return theirs or name


def _iterate(ksp: Any, system: FaceSystem) -> np.ndarray:
    halo = system.halo
    x, b = ksp.getOperators()[0].createVecs()
    solution = halo.links.accumulate(system.load.copy())
    b.array[:] = solution[: halo.owned].ravel()
    ksp.solve(b, x)
    solution[: halo.owned] = x.array_r.reshape(halo.owned, system.matrix.block)
    x.destroy()
    b.destroy()
    return halo.update(solution)


def _explain(error: Any, options: Options) -> Exception:
    """Blame the user's options for a PETSc error, if there are any. Otherwise it is a bug."""
    if error.ierr == _OUT_OF_MEMORY:
        return MemoryError("PETSc ran out of memory")
    theirs = [name for name in options.database.getAll() if name in options.given or name not in options.before]
    if not theirs:
        return error
    lines = [re.sub(r"^\[\d+\] ", "", line) for line in str(error).splitlines()[1:]]
    reason = " ".join(line for line in lines if "() at " not in line) or str(error)
    return InputError(f"PETSc cannot work with the options {', '.join('-' + name for name in theirs)}: {reason}")

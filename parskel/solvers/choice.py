"""Choose a solver for the face system, and run it."""

import numpy as np

from parskel.errors import InputError
from parskel.progress import Progress
from parskel.runtime import HOW_TO_INSTALL, petsc
from parskel.solvers.settings import Solver, SolverReport
from parskel.system.assembly import FaceSystem
from partition import Comm, SerialComm


def choose(comm: Comm, solver: Solver) -> str:
    """Return the preconditioner to use, or refuse one that this installation does not have."""
    name = solver.preconditioner
    if _is_embedded(comm):
        if name not in ("auto", "direct") or solver.options or comm.size > 1:
            wish = "PETSc options need" if solver.options else f"the preconditioner {name} needs"
            raise InputError(f"{wish} PETSc; without it only 'direct' on one rank is available. {HOW_TO_INSTALL}")
        return "direct"
    has_hypre = petsc().Sys.hasExternalPackage("hypre")
    if name == "hypre" and not has_hypre:
        raise InputError("this PETSc was built without hypre; choose the preconditioner gamg, bddc or direct")
    return name if name != "auto" else "hypre" if has_hypre else "gamg"


def solve_faces(comm: Comm, system: FaceSystem, solver: Solver, progress: Progress) -> tuple[np.ndarray, SolverReport]:
    """Return the solution `(rows, block)` on all local faces, ghosts included. Collective."""
    name = choose(comm, solver)
    result = system.load, SolverReport(name, 0, True, "no unknowns", 0 if name == "bddc" else None)
    if not system.unknowns:
        return result
    if _is_embedded(comm):
        from parskel.solvers import embedded

        return embedded.solve(system)
    from parskel.solvers import krylov

    # Ranks without a face stay out of PETSc, not all of whose preconditioners allow for them.
    busy, failure = comm.Split(int(system.halo.size > 0)), None
    try:
        if system.halo.size:
            result = krylov.solve(busy, system, name, solver, progress)
    except InputError as error:
        failure = error
    busy.Free()
    outcome = comm.bcast(
        failure or result[1], root=comm.allreduce(comm.rank if system.halo.size else comm.size, op=min)
    )
    if isinstance(outcome, InputError):
        raise outcome
    return result[0], outcome


def _is_embedded(comm: Comm) -> bool:
    return isinstance(comm, SerialComm) or petsc() is None

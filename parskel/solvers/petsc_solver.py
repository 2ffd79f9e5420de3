"""The face solver in PETSc: its options, its communicator and their lifetime."""

from collections.abc import Callable
from contextlib import ExitStack
from typing import Any

import numpy as np
from petsc4py import PETSc

from parskel.base.errors import InputError
from parskel.solvers.coarse import Space
from parskel.solvers.context import SetupContext
from parskel.solvers.krylov import Krylov
from parskel.solvers.lifetime import free_dropped, free_when_dropped
from parskel.solvers.monitor import Monitor, Tolerances
from parskel.solvers.options import Options
from parskel.solvers.preconditioners import Preconditioner
from parskel.solvers.settings import Solver, SolverReport
from parskel.system.faces.space import FaceSystem
from partition import first_rank


class PetscSolver:
    """A Krylov solver that runs on the ranks that have faces, and answers on all. Every method is collective.

    `rtol` and `max_iterations` are those of the settings, unless PETSc's options override them. `is_customised` tells
    whether those options choose the Krylov method or the preconditioner.
    """

    def __init__(
        self, system: FaceSystem, settings: Solver, preconditioner: Preconditioner, spaces: list[Space]
    ) -> None:
        self._comm = system.mesh.comm
        self._has_faces = system.halo.size > 0
        self._options = Options(settings.options)
        self._cleanup = ExitStack()
        free_dropped(self._comm)
        free_when_dropped(self, self._comm, self._cleanup)
        try:
            with self._options.applied():
                self._read_options(settings)
                self._set_up(system, preconditioner, spaces)
        except BaseException:
            self.close()
            raise

    def solve(self, load: np.ndarray, tolerances: Tolerances, monitor: Monitor) -> tuple[np.ndarray, SolverReport]:
        """Solve for `load` `(rows, block)` until the `tolerances` are met."""
        solution = load

        def iterate() -> SolverReport:
            nonlocal solution
            solution, report = self._krylov.solve(load, tolerances, monitor)
            return report

        with self._options.applied():
            report = self._on_ranks_with_faces(iterate)
        return solution, report

    def replace_matrix(self, system: FaceSystem) -> None:
        """Solve with the matrix of `system` from here on, under the two-level preconditioner of the set-up."""
        if self._has_faces:
            with self._options.applied():
                self._krylov.replace_matrix(system)

    def close(self) -> None:
        """Destroy PETSc's objects and free the communicator."""
        self._cleanup.close()

    def _read_options(self, settings: Solver) -> None:
        options = self._options
        self.rtol: float = _number(options.database.getReal, "ksp_rtol", settings.rtol)
        self.max_iterations: int = _number(options.database.getInt, "ksp_max_it", settings.max_iterations)
        self.is_customised = "pc_type" in options or "ksp_type" in options

    def _set_up(self, system: FaceSystem, preconditioner: Preconditioner, spaces: list[Space]) -> None:
        # Not all of PETSc's preconditioners allow for ranks without a face.
        comm = self._comm.Split(int(self._has_faces))
        self._cleanup.callback(comm.Free)

        def create() -> None:
            self._krylov = Krylov(SetupContext(comm, system, self._options, spaces, self._cleanup), preconditioner)

        self._on_ranks_with_faces(create)

    def _on_ranks_with_faces(self, work: Callable[[], Any]) -> Any:
        """Do `work` on the ranks that have faces, and give its result or its refusal to all."""
        try:
            outcome = work() if self._has_faces else None
        except InputError as error:
            outcome = error
        outcome = self._comm.bcast(outcome, root=first_rank(self._comm, self._has_faces))
        if isinstance(outcome, InputError):
            raise outcome
        return outcome


def _number(read: Callable[[str, Any], Any], option: str, default: Any) -> Any:
    try:
        return read(option, default)
    except PETSc.Error:
        raise InputError(f"the PETSc option -{option} needs a number") from None

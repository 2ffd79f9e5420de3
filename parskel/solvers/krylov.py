"""Conjugate gradients or GMRES in PETSc, under one of the preconditioners."""

import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from importlib import import_module
from typing import Any

import numpy as np
from petsc4py import PETSc

from parskel.base.errors import InputError
from parskel.solvers import bddc, petsc_two_level
from parskel.solvers.context import SetupContext
from parskel.solvers.gmres import RESTART
from parskel.solvers.matrices import general_matrix
from parskel.solvers.monitor import Monitor, Tolerances
from parskel.solvers.options import Options
from parskel.solvers.preconditioners import BDDC, Preconditioner
from parskel.solvers.settings import SolverReport
from parskel.system.faces.space import FaceSystem

_CG = {"type": "cg", "atol": 0}
# PETSc preconditions GMRES from the left, so the norm of its residual has the units of u, however the rows are scaled.
_GMRES = {"type": "gmres", "atol": 0, "gmres_restart": RESTART, "gmres_cgs_refinement_type": "refine_ifneeded"}
_OUT_OF_MEMORY = 55
# petsc4py has other names than PETSc for some reasons, and they change between versions. The codes stay.
_REASONS = {-3: "DIVERGED_MAX_IT", -11: "DIVERGED_PC_FAILED"}
_INDEFINITE = -8, -10  # the preconditioner, or the matrix
_INDEFINITE_CONTRAST = 1e10  # the contrast from which rounding can make the matrix indefinite


class Krylov:
    """A KSP that is set up once and solves for any number of loads, on ranks that all have faces. Collective.

    The context's options must be applied during every call, since PETSc reads some of them as late as a solve.
    """

    def __init__(self, context: SetupContext, preconditioner: Preconditioner) -> None:
        self.context = context
        self.ksp = PETSc.KSP().create(context.comm)
        self.coarse_size: int | None = None
        options = context.options
        context.cleanup.callback(self.ksp.destroy)
        with _translating_errors(options):
            options.default(_CG if context.system.matrix.is_symmetric else _GMRES, "ksp_")
            # BDDC makes a first guess of its own, and PETSc then gets the norm of the load wrong.
            options.default({"ksp_converged_use_initial_residual_norm": 1})
            if options.database.getString("ksp_type") in ("cg", "pipecg", "fcg", "groppcg"):
                options.default({"ksp_norm_type": "natural"})
            if pc_type := options.database.getString("pc_type", ""):
                preconditioner = BDDC if pc_type == BDDC.name else Preconditioner(pc_type)
            self.preconditioner = preconditioner
            self.detail = _configure(self.ksp, context, preconditioner)
            self.ksp.setFromOptions()
            self.ksp.setUp()
        self._atol = self.ksp.atol
        # The list holds the monitor of the present solve. A method as the callback would make a reference cycle.
        self._monitors: list[Monitor] = []
        self.ksp.setMonitor(partial(_notify, self._monitors))

    def solve(self, load: np.ndarray, tolerances: Tolerances, monitor: Monitor) -> tuple[np.ndarray, SolverReport]:
        """Solve for `load` `(rows, block)` until the `tolerances` are met, or the `monitor` gives up."""
        self._monitors[:] = [monitor]
        with _translating_errors(self.context.options):
            self.ksp.setTolerances(
                rtol=tolerances.rtol, atol=max(tolerances.atol, self._atol), max_it=tolerances.max_iterations
            )
            solution = self._apply(self.ksp.solve, load)
            code = self.ksp.getConvergedReason()
            contrast = self.context.system.difficulty.contrast
            if self.preconditioner.is_direct and code in _INDEFINITE and contrast > _INDEFINITE_CONTRAST:
                # Rounding has turned the sign of a sealed region's level. Refinement finds it, with the exact residual.
                solution = self._apply(self.ksp.pc.apply, load)
                code = PETSc.KSP.ConvergedReason.CONVERGED_ITS
            if self.preconditioner.reports_coarse_size and code > 0 and self.coarse_size is None:
                self.coarse_size = bddc.coarse_size(self.ksp.pc, self.context.comm)
        names = {number: name for name, number in vars(PETSc.KSP.ConvergedReason).items() if name.isupper()}
        return solution, SolverReport(
            preconditioner=self.preconditioner.name,
            iterations=self.ksp.getIterationNumber(),
            converged=code > 0,
            reason=(names | _REASONS).get(code, f"reason {code}"),
            coarse_size=self.coarse_size,
            detail=self.detail,
            residual=monitor.relative_residual(converged=code >= 0),
            iteration_seconds=monitor.iteration_seconds(),
        )

    def replace_matrix(self, system: FaceSystem) -> None:
        """Solve with the matrix of `system` from here on, under the two-level preconditioner of the set-up."""
        petsc_two_level.set_face_matrix(self.ksp, self.context, system)

    def _apply(self, inverse: Callable[[Any, Any], None], load: np.ndarray) -> np.ndarray:
        halo = self.context.system.halo
        solution = np.zeros_like(load)
        if not self.preconditioner.is_two_level or self.context.options.set_by_user():  # PETSc may change the load.
            load = load.copy()
        size = (halo.owned * load.shape[1], halo.total * load.shape[1])
        x, b = (
            PETSc.Vec().createWithArray(values.ravel(), size, load.shape[1], self.context.comm)
            for values in (solution, load)
        )
        try:
            inverse(b, x)
        finally:
            x.destroy()
            b.destroy()
        return halo.update(solution)


def _notify(monitors: list[Monitor], ksp: Any, iteration: int, norm: float) -> None:
    if monitors[0].record(iteration, norm):
        ksp.setTolerances(max_it=iteration)


def _configure(ksp: Any, context: SetupContext, preconditioner: Preconditioner) -> str:
    """Give `ksp` the face matrix and the preconditioner, and return a description for the report. Collective."""
    if preconditioner.petsc_module:
        return import_module(f"parskel.solvers.{preconditioner.petsc_module}").configure(ksp, context)
    # The user's options name it, so it gets the format that all of PETSc's preconditioners accept.
    matrix = general_matrix(context.comm, context.system.matrix, context.system.halo)
    ksp.setOperators(matrix)
    matrix.destroy()
    return "on the whole face matrix"


@contextmanager
def _translating_errors(options: Options) -> Iterator[None]:
    """Turn a PETSc error into an `InputError` if the user has given options. Otherwise it is a bug."""
    try:
        yield
    except PETSc.Error as error:
        if error.ierr == _OUT_OF_MEMORY:
            raise MemoryError("PETSc ran out of memory") from None
        theirs = options.set_by_user()
        if not theirs:
            raise
        lines = [re.sub(r"^\[\d+\] ", "", line) for line in str(error).splitlines()[1:]]
        reason = " ".join(line for line in lines if "() at " not in line) or str(error)
        listed = ", ".join("-" + name for name in theirs)
        raise InputError(f"PETSc cannot work with the options {listed}: {reason}") from None

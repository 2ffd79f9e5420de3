"""Find MPI and PETSc, and make sure that they and the launcher belong together."""

import functools
import importlib.util
import itertools
import os
import re
import sys
import weakref
from contextlib import AbstractContextManager, nullcontext, suppress
from functools import lru_cache
from pathlib import Path
from typing import Any

from parskel.base.ending import abort_job_on_failure
from parskel.base.errors import InputError
from parskel.base.launcher import THREAD_VARIABLES, launched, outside_inherited_step, quick_start, slurm_advice
from partition import Comm, SerialComm

HOW_TO_INSTALL = "Run launch/setup.sh from the source tree, or load a module or conda environment that has petsc4py"
START_OPTIONS: list[str] = []  # PETSc reads some options, such as -log_view, only as it starts.


def missing_modules() -> list[str]:
    """List what is missing of the parallel stack."""
    return [name for name in ("mpi4py", "petsc4py", "pymetis") if importlib.util.find_spec(name) is None]


@functools.cache
def petsc() -> Any:
    """Return petsc4py's `PETSc` module, started, or None if it is not installed."""
    if {"mpi4py", "petsc4py"} & set(missing_modules()):
        return None
    try:
        import petsc4py.lib

        with outside_inherited_step(), quick_start():
            from mpi4py import MPI

        # Load PETSc's libraries without starting it: starting it on the wrong MPI would crash.
        petsc4py.lib.ImportPETSc()
        if len(libraries := mpi_libraries()) > 1:
            raise InputError(
                f"mpi4py and PETSc use different MPIs: {' and '.join(libraries)}. "
                "Install both from one source, or rebuild mpi4py with PETSc's mpicc"
            )
    except (ImportError, OSError, RuntimeError) as error:
        raise InputError(f"mpi4py and petsc4py are installed but do not load: {error}. {HOW_TO_INSTALL}") from None
    _start_petsc()
    from petsc4py import PETSc

    if PETSc.COMM_WORLD.size != MPI.COMM_WORLD.size:
        raise InputError(f"this PETSc was built without MPI, so it cannot run on {MPI.COMM_WORLD.size} ranks")
    if PETSc.ScalarType().dtype != "float64":
        raise InputError(
            f"this PETSc computes with {PETSc.ScalarType().dtype}; a real double-precision build is needed"
        )
    PETSc.Sys.popSignalHandler()  # A signal from the batch system should end the run, not print a crash report.
    if MPI.COMM_WORLD.size > 1:
        abort_job_on_failure()
    return PETSc


def _start_petsc() -> None:
    """Initialise PETSc with the user's options, and explain a failure."""
    import petsc4py

    given = [*os.environ.get("PETSC_OPTIONS", "").split(), *START_OPTIONS]
    for option, value in itertools.pairwise([*given, ""]):
        literal = not set(value) & set("$~:'\"")  # PETSc expands variables, quotes and a suffix such as :yaml.
        if option == "-options_file" and literal and not os.path.isfile(value):
            raise InputError(f"-options_file: there is no file '{value}'")  # PETSc would print a page on each rank.
    try:
        petsc4py.init(["parskel", *START_OPTIONS])
    except RuntimeError as error:
        advice = f"Check its options: {' '.join(given)}" if given else HOW_TO_INSTALL
        raise InputError(f"PETSc does not start: {error}. {advice}") from None


@functools.cache
def world() -> Comm:
    """Return the communicator of all ranks, or refuse to go on if the launcher's ranks would not cooperate."""
    _, expected = launched()
    if expected > 1 and (missing := missing_modules()):
        raise InputError(
            f"started on {expected} ranks, but the parallel stack is missing ({', '.join(missing)}). "
            f"{HOW_TO_INSTALL}; `parskel doctor` tells more. Without it, parskel runs on one rank only{slurm_advice()}"
        )
    if petsc() is None:
        return SerialComm()
    from mpi4py import MPI

    if MPI.COMM_WORLD.size == 1 < expected:
        raise InputError(
            f"the launcher started several ranks, but each sees only itself: it is not from mpi4py's MPI "
            f"({mpi_name()}). Use that MPI's mpiexec, or with srun the right --mpi option; `parskel doctor` tells more"
            f"{slurm_advice()}"
        )
    return _private(MPI.COMM_WORLD)


def communicator(comm: Comm) -> Comm:
    """Return the communicator to work on, given the caller's or None for all ranks. Collective."""
    return world() if comm is None else _private(comm)


def _private(comm: Comm) -> Comm:
    """Return a copy of `comm`, on which our messages cannot meet the caller's. Collective on the first call.

    The copy is freed once the caller has freed `comm` and no mesh uses the copy.
    """
    if isinstance(comm, SerialComm):
        return comm
    if comm.Get_attr(_copy_key()) is None:
        comm.Set_attr(_copy_key(), _new_copy(comm))
    stored = comm.Get_attr(_copy_key())
    return stored() if isinstance(stored, weakref.ref) else stored


def _new_copy(comm: Comm) -> Comm:
    """Duplicate `comm`, and free the duplicate when Python collects it. Collective."""
    from mpi4py import MPI

    if MPI.COMM_WORLD.size > 1:
        abort_job_on_failure()
    copy = comm.Dup()
    copy.Set_attr(_copy_key(), weakref.ref(copy))  # A copy is its own copy, and must not keep itself alive.
    weakref.finalize(copy, _free, MPI.Intracomm(copy)).atexit = False
    return copy


def _free(comm: Comm) -> None:
    from mpi4py import MPI

    if not MPI.Is_finalized():
        comm.Free()


@functools.cache
def _copy_key() -> int:
    """Return the key of the MPI attribute in which a communicator keeps its private copy."""
    from mpi4py import MPI

    return MPI.Comm.Create_keyval()


def mpi_name() -> str:
    """Return the name and version of the MPI library that mpi4py uses."""
    from mpi4py import MPI

    return " ".join(re.split(r"[,\n\0]", MPI.Get_library_version())[0].split())


def mpi_libraries() -> list[str]:
    """List the MPI libraries that this process has loaded, where the system tells."""
    with suppress(OSError):
        return sorted(set(re.findall(r"/\S*/lib(?:mpi|mpich)\.so\S*", Path("/proc/self/maps").read_text())))
    return []


def one_thread() -> AbstractContextManager[Any]:
    """Keep BLAS to one thread, unless the environment sets a number of threads."""
    if any(name in os.environ for name in THREAD_VARIABLES):
        return nullcontext()
    return _thread_pools(len(sys.modules)).limit(limits=1)


@lru_cache(maxsize=1)
def _thread_pools(modules: int) -> Any:
    """The search for them takes as long as a small time step, and only further `modules` can bring new ones."""
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()

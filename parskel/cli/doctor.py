"""Show what is installed, try it, and say how to mend what is missing."""

import argparse
import platform
import re
import shutil
import subprocess
import sys
from importlib import metadata

import parskel
from parskel.base import runtime
from parskel.base.errors import InputError
from parskel.base.launcher import OVERSUBSCRIBED, launched, own_environment
from parskel.cli.report import line
from partition import Comm

_TRIAL = "from parskel.base.runtime import world; assert world().size == 2, 'each rank sees only itself'"
_IF_PETSC_LACKS = {
    "hypre": "`auto` falls back on GAMG",
    "mumps": "`direct` factorises on one rank, and BDDC is not adaptive",
}


def configure(parser: argparse.ArgumentParser) -> None:
    """Declare the command's arguments."""
    parser.add_argument("--compile", action="store_true", help="compile the kernels now, so that no run has to")


def execute(arguments: argparse.Namespace, _: Comm) -> None:
    """Print the report, or as much of it as is known when a trial fails."""
    environment = own_environment()  # Starting MPI adds variables that would confuse a launcher started from here.
    rank, ranks = launched()
    if arguments.compile:
        from parskel.cli.precompile import compile_kernels

        compile_kernels()
    lines = [
        line("parskel", f"{parskel.__version__}, Python {platform.python_version()} at {sys.executable}"),
        line("libraries", ", ".join(f"{name} {_version(name)}" for name in ("numpy", "scipy", "numba", "pymetis"))),
        line("kernels", _describe_cache()),
    ]
    try:
        lines += _describe_mpi_and_petsc()
        if not runtime.missing_modules() and ranks == 1:
            lines.append(line("launcher", _try_launcher(environment)))
    finally:
        if rank == 0:
            print(*lines, sep="\n", flush=True)


def _version(name: str) -> str:
    """Return the version of an installed package."""
    try:
        return metadata.version(name)
    except metadata.PackageNotFoundError:
        return "missing"


def _describe_cache() -> str:
    """Say where the compiled kernels are kept."""
    from parskel.kernels.cache import cache_folder

    folder = cache_folder()
    if folder is None:
        return "compiled anew in every run; set PARSKEL_CACHE to a folder that you can write in"
    return f"cached in {folder}"


def _describe_mpi_and_petsc() -> list[str]:
    """Start MPI and PETSc, and return the report's lines on them."""
    ranks = runtime.world().size
    missing = runtime.missing_modules()
    petsc = runtime.petsc()
    lines = []
    if petsc is not None:
        version = ".".join(map(str, petsc.Sys.getVersion()))
        index_bits = 8 * petsc.IntType().itemsize
        lines.append(line("MPI", f"{runtime.mpi_name()}, mpi4py {_version('mpi4py')}, ranks here: {ranks}"))
        lines.append(line("PETSc", f"{version}, {index_bits}-bit indices"))
        for name, consequence in _IF_PETSC_LACKS.items():
            is_found = petsc.Sys.hasExternalPackage(name)
            lines.append(line(name, "found" if is_found else f"not in this PETSc: {consequence}"))
    if missing:
        lines.append(line("missing", f"{', '.join(missing)}: parskel runs on one rank only"))
        lines.append(line("to mend", f"{runtime.HOW_TO_INSTALL}; then install parskel with its [mpi] extra"))
    return lines


def _try_launcher(environment: dict[str, str]) -> str:
    """Start two ranks with `mpiexec`, and refuse a launcher that belongs to another MPI library."""
    launcher = shutil.which("mpiexec")
    if launcher is None:
        return "no mpiexec on PATH: use your batch system's (srun), load the MPI module, or install openmpi-bin"
    command = [launcher, "-n", "2", sys.executable, "-c", _TRIAL]
    try:
        trial = subprocess.run(
            command,
            env=OVERSUBSCRIBED | environment,
            capture_output=True,
            text=True,
            timeout=60,
            stdin=subprocess.DEVNULL,
        )
    except subprocess.TimeoutExpired:
        raise InputError(f"{launcher} did not start two ranks within a minute") from None
    if trial.returncode:
        own_message = re.search("InputError: (.*)", trial.stderr)
        reason = own_message[1] if own_message else trial.stderr.strip()[-400:]
        raise InputError(f"{launcher} does not start two ranks that see each other: {reason}")
    return f"{launcher} starts two ranks that see each other"

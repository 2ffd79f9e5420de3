"""Choose a command and run it. Each command is a module with the functions `configure` and `execute`."""

import argparse
import contextlib
import io
import signal
import sys
import time
from collections.abc import Sequence
from importlib import import_module
from typing import NoReturn

import parskel
from parskel.base import signals
from parskel.base.errors import InputError, unknown_name
from parskel.base.imports import shared_imports
from parskel.base.launcher import launched, prepare_process
from parskel.cli.failure import report_failure

COMMANDS = {
    "run": "solve one problem",
    "converge": "measure errors and orders on a sequence of meshes",
    "homogenize": "find the effective tensor of a sample",
    "scale": "run a strong or weak scaling study",
    "post": "use a saved solution without solving again",
    "mesh": "describe, convert or agglomerate a mesh",
    "methods": "list the methods",
    "verify": "check a method against the paper's assumptions and theorems",
    "doctor": "show what is installed, and how to mend what is missing",
}
# The other commands launch ranks themselves or need none, and must run where MPI is broken.
_ON_ALL_RANKS = ("run", "converge", "homogenize", "post", "mesh", "verify")


class _Parser(argparse.ArgumentParser):
    """A parser whose complaints are reported like all other bad input."""

    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message}. See `{self.prog} --help`")


def main(words: Sequence[str] | None = None) -> int:
    """Run one command. Collective, if a launcher started several ranks.

    Args:
        words: The command and its arguments. The default is the command line of this process.

    Returns:
        The exit status: 0 for success, 2 for bad input, 3 if the solver did not converge, 75 if a signal has stopped
        a transient run at a checkpoint, and 1 for a bug.

    Example:
        >>> from parskel.cli.main import main
        >>> main(["run", "--mesh", "no-such-file.msh"])
        2
    """
    # A batch job's warning may come at any moment, even while the process exits. Only time steps answer it.
    afterwards = signal.SIG_IGN if words is None else signal.SIG_DFL
    with signals.noting(signals.WARNING, afterwards=afterwards):
        return _run_command(words)


def _run_command(words: Sequence[str] | None) -> int:
    started = time.perf_counter()
    own_words, petsc_options = _split_off_petsc_options(sys.argv[1:] if words is None else words)
    prepare_process()
    _escape_unprintable_characters()
    comm = None
    try:
        with signals.keeping_interrupts():
            # These imports load NumPy, whose threads `prepare_process` must have limited first.
            if _needs_mpi(own_words):
                with shared_imports():
                    import_module(f"parskel.cli.{own_words[0]}")
                    import_module("parskel.api.case")
            from parskel.base.runtime import START_OPTIONS, world
            from parskel.kernels import cache
            from partition import SerialComm

            # PETSc keeps these options until the process ends, so a calling program must not get them.
            if words is None:
                START_OPTIONS[:] = petsc_options
            if _needs_mpi(own_words):
                comm = world()
                cache.share(comm)
            rank = comm.rank if comm else launched()[0]
            only_rank_0_prints = contextlib.redirect_stdout(io.StringIO() if rank else sys.stdout)
            with only_rank_0_prints:
                arguments = _parse(own_words, petsc_options)
            arguments.started = started
            if comm:
                return arguments.execute(arguments, comm) or 0
            with only_rank_0_prints:
                return arguments.execute(arguments, SerialComm()) or 0
    except (Exception, KeyboardInterrupt) as error:
        return report_failure(comm, error)


def _split_off_petsc_options(words: Sequence[str]) -> tuple[list[str], list[str]]:
    """Return the words before `--`, and those after it."""
    if "--" not in words:
        return list(words), []
    separator = words.index("--")
    return list(words[:separator]), list(words[separator + 1 :])


def _escape_unprintable_characters() -> None:
    """Let messages be printed on a terminal whose encoding lacks some of their characters."""
    for stream in sys.stdout, sys.stderr:
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")


def _needs_mpi(words: list[str]) -> bool:
    """Tell whether the words run a command on all ranks, and do not just ask for its help."""
    return bool(words) and words[0] in _ON_ALL_RANKS and not {"-h", "--help"} & set(words)


def _parse(words: list[str], petsc_options: list[str]) -> argparse.Namespace:
    """Parse the command line. Only the module of the chosen command is imported, since imports take time."""
    parser = _Parser(prog="parskel", description="Solve diffusion problems on polygonal and polyhedral meshes.")
    parser.add_argument("--version", action="version", version=f"parskel {parskel.__version__}")
    commands = parser.add_subparsers(metavar="COMMAND", required=True)
    if words and not words[0].startswith("-") and words[0] not in COMMANDS:
        raise unknown_name("command", words[0], COMMANDS)
    for name, purpose in COMMANDS.items():
        command = commands.add_parser(name, help=purpose, allow_abbrev=False)
        if words[:1] == [name]:
            module = import_module(f"parskel.cli.{name}")
            command.description = module.__doc__
            command.set_defaults(execute=module.execute, petsc=petsc_options)
            module.configure(command)
    return parser.parse_args(words or ["--help"])

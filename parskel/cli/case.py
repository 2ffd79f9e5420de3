"""The flags that name a case and change it, which several commands share."""

import argparse
from pathlib import Path

import parskel
from parskel.api.case import CaseSettings, case_settings, read_case_table
from parskel.base.errors import InputError
from parskel.cli.own_code import is_own, own_method, run_file
from parskel.io.case import Keys, override
from parskel.mesh.generate.generators import is_generator
from parskel.solvers.settings import PRECONDITIONERS
from partition import Comm, collective

DEFAULT_MESH = "voronoi3d:8"


def add_method_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the flags that choose one method."""
    parser.add_argument("--method", metavar="NAME", help="default: the case's, or hho; FILE.py:NAME is one of your own")
    parser.add_argument("--degree", metavar="K", type=int, help="the polynomial degree on faces")


def add_case_arguments(
    parser: argparse.ArgumentParser, purpose: str = "default: a built-in problem with a known solution"
) -> None:
    """Declare the case file, and the flags that override its keys."""
    parser.add_argument("case", nargs="?", metavar="CASE.toml", help=purpose)
    parser.add_argument("--preconditioner", metavar="P", help=", ".join(PRECONDITIONERS))
    parser.add_argument("--terms", metavar="FILE.py", help="a file of your own terms, whose keys the case may use")
    parser.add_argument(
        "--set", nargs="+", action="extend", default=[], metavar="table.key=value", help="override keys of the case"
    )


def case_path(arguments: argparse.Namespace) -> Path | None:
    """Return the path of the case file, if there is one."""
    if arguments.case == "":
        raise InputError("the name of the case file is empty")
    if arguments.case is not None:
        return Path(arguments.case)
    return Path(arguments.set[-1]) if _set_took_the_case(arguments) else None


def read_settings(
    arguments: argparse.Namespace,
    comm: Comm,
    mesh: str | None = None,
    rtol: float = 1e-8,
    default_mesh: str | None = None,
) -> CaseSettings:
    """Read the case on rank 0, and override its keys with the flags. The mesh is not loaded yet. Collective.

    `mesh` replaces the case's own, and `default_mesh` serves a case that names none. `rtol` is the solver's tolerance,
    unless the case sets one. Raises an `InputError` if the file cannot be read, or a key or a flag is not valid.
    """
    path = case_path(arguments)
    if arguments.terms is not None:
        with collective(comm):
            run_file(arguments.terms)
    table: Keys = read_case_table(path, comm) if path else {"mesh": default_mesh or DEFAULT_MESH}
    table.setdefault("mesh", default_mesh)
    has_problem_table = "problem" in table
    override(table, arguments.set[:-1] if _set_took_the_case(arguments) else arguments.set)
    if mesh is not None:
        table["mesh"] = _checked_mesh_flag(mesh)
    table["solver"] = {"rtol": rtol, **table.get("solver", {}), "options": arguments.petsc}
    if arguments.preconditioner is not None:
        table["solver"]["preconditioner"] = arguments.preconditioner
    return case_settings(table, str(path or "--set"), has_problem_table, comm)


def chosen_method(settings: CaseSettings, name: str | None, degree: int | None) -> parskel.Method:
    """Return the case's method, with the name and the degree that the flags give."""
    keys = dict(settings.method_keys)
    if name is not None:
        keys["name"] = name
    if degree is not None:
        keys["degree"] = degree
    return own_method(name, keys) if name and is_own(name) else parskel.method(**keys)


def mesh_sequence(names: list[str]) -> list[str]:
    """Spell out `tet:2,4` as `tet:2` and `tet:4`."""
    sequence = []
    for name in map(_checked_mesh_flag, names):
        kind, colon, sizes = name.partition(":")
        sequence += [f"{kind}:{size}" for size in sizes.split(",")] if colon and is_generator(name) else [name]
    return sequence


def _set_took_the_case(arguments: argparse.Namespace) -> bool:
    """Tell whether the case file's name came after `--set`, which takes all the words that follow it."""
    if arguments.case is not None or not arguments.set:
        return False
    return "=" not in arguments.set[-1] and arguments.set[-1].lower().endswith(".toml")


def _checked_mesh_flag(name: str) -> str:
    """Refuse an empty name, which a shell variable that is not set leaves behind."""
    if not name.strip():
        raise InputError("--mesh is empty. Give a file, or a generator such as voronoi3d:16")
    return name

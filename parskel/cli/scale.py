"""Run a strong or weak scaling study, here or as batch jobs. The same command again resumes it."""

import argparse
import os
import re
import shlex
from dataclasses import replace
from pathlib import Path

from parskel.base.errors import InputError
from parskel.base.launcher import launched, slurm_advice
from parskel.cli import report
from parskel.cli.case import (
    add_case_arguments,
    add_method_arguments,
    case_path,
    chosen_method,
    mesh_sequence,
    read_settings,
)
from parskel.io.csv import write_csv
from parskel.io.pictures import save_figure
from parskel.io.results import using_folder
from parskel.io.text import decode, read_bytes
from parskel.studies import scaling, scaling_plot
from parskel.studies.jobs import SCHEDULERS, write_jobs
from parskel.studies.launching import launch_run
from partition import Comm, SerialComm


def configure(parser: argparse.ArgumentParser) -> None:
    """Declare the command's arguments."""
    parser.add_argument("--ranks", nargs="+", type=int, default=[1, 2, 4], metavar="N", help="default: 1 2 4")
    parser.add_argument("--weak", action="store_true", help="grow the mesh with the ranks; --mesh is that of the first")
    parser.add_argument("--mesh", nargs="+", metavar="M", help="one, or in a weak study one for each number of ranks")
    add_method_arguments(parser)
    add_case_arguments(parser)
    parser.add_argument("--output", metavar="DIR", type=Path, default=Path("scaling"), help="default: scaling")
    parser.add_argument("--launcher", metavar="COMMAND", help="default: 'mpiexec -n {ranks}', or the batch system's")
    parser.add_argument("--collect", action="store_true", help="only report the runs that DIR holds")
    batch = parser.add_argument_group("batch jobs")
    batch.add_argument("--batch", choices=SCHEDULERS, help="write a job for each run, instead of running it")
    batch.add_argument("--ranks-per-node", type=int, metavar="N")
    batch.add_argument("--time", default="01:00:00", metavar="HH:MM:SS", help="each job's limit; default: 01:00:00")
    batch.add_argument("--preamble", type=Path, metavar="FILE", help="lines for every job: account, queue, modules")


def execute(arguments: argparse.Namespace, _: Comm) -> None:
    """Make the runs that have no result yet, or write jobs for them, and report those that have finished."""
    if launched()[1] > 1:
        raise InputError(f"start `parskel scale` without mpiexec or srun: it launches its runs itself{slurm_advice()}")
    folder = arguments.output
    if arguments.collect:  # This may look at a study that is still running.
        _carry_out(arguments, scaling.load_study(folder))
        return
    plan = _plan(arguments)
    with using_folder(SerialComm(), folder):
        _carry_out(arguments, scaling.start_study(folder, plan))


def _carry_out(arguments: argparse.Namespace, study: scaling.Study) -> None:
    if arguments.batch:
        _write_jobs(arguments, study)
        return
    if not arguments.collect:
        for ranks in sorted(arguments.ranks):
            _run_once(arguments, study, ranks)
    _report(arguments.output, study)


def _plan(arguments: argparse.Namespace) -> scaling.Study:
    """Check the flags and the case, and decide what each run solves."""
    ranks = arguments.ranks
    if min(ranks) < 1 or len(set(ranks)) < len(ranks):
        raise InputError("--ranks needs different numbers from 1 up")
    if arguments.launcher and "{ranks}" not in arguments.launcher:
        raise InputError("--launcher must have {ranks} where the number of ranks goes")
    names = mesh_sequence(arguments.mesh or [])
    settings = read_settings(arguments, SerialComm(), names[0] if names else None)
    chosen_method(settings, arguments.method, arguments.degree)  # A bad method is refused before any run starts.
    meshes = scaling.meshes_for(names or mesh_sequence([settings.mesh]), ranks, arguments.weak)
    path = case_path(arguments)
    case_text = decode(read_bytes(path)) if path else None
    return scaling.Study(arguments.weak, _run_arguments(arguments), arguments.petsc, case_text, meshes)


def _run_arguments(arguments: argparse.Namespace) -> list[str]:
    """Return the arguments that all runs share, with absolute paths, since a batch job starts in another folder."""
    path = case_path(arguments)
    words = [str(path.resolve())] if path else []
    method = arguments.method and re.sub(r"^.*\.py(?=:|$)", lambda file: os.path.abspath(file[0]), arguments.method)
    flags = {"method": method, "degree": arguments.degree, "preconditioner": arguments.preconditioner}
    flags["terms"] = arguments.terms and os.path.abspath(arguments.terms)
    words += [f"--{flag}={value}" for flag, value in flags.items() if value is not None]
    words += [f"--set={setting}" for setting in ("output.vtk=false", *arguments.set) if "=" in setting]
    return words


def _write_jobs(arguments: argparse.Namespace, study: scaling.Study) -> None:
    """Write a batch job for each run, and say how to submit them."""
    if (arguments.ranks_per_node or 0) < 1 or not re.fullmatch(r"[\d:-]+", arguments.time):
        raise InputError("--batch needs --ranks-per-node, and a --time such as 01:30:00")
    scheduler = SCHEDULERS[arguments.batch]
    scheduler = replace(scheduler, launcher=arguments.launcher or scheduler.launcher)
    preamble = decode(read_bytes(arguments.preamble)).replace("\r\n", "\n") if arguments.preamble else ""
    script = write_jobs(arguments.output, study, scheduler, arguments.ranks_per_node, arguments.time, preamble)
    print(f"Submit the jobs with:  sh {shlex.quote(str(script))}")
    print(f"and then report with:  python -m parskel scale --collect --output {shlex.quote(str(arguments.output))}")


def _run_once(arguments: argparse.Namespace, study: scaling.Study, ranks: int) -> None:
    """Make the run on `ranks` ranks unless it has a result, and print one line about it."""
    print(report.line(report.count(ranks, "rank"), study.meshes[ranks]), end="", flush=True)
    try:
        if scaling.is_done(arguments.output, ranks):
            print(": done before", end="")
        else:
            launch_run(arguments.output, study, ranks, arguments.launcher or "mpiexec -n {ranks}")
            print(": done", end="")
    finally:
        print(flush=True)


def _report(folder: Path, study: scaling.Study) -> None:
    """Print the table of the finished runs, and write it and its plot."""
    rows = scaling.collect(folder, study)
    if not rows:
        raise InputError(f"no run of the study in {folder} has finished yet")
    heading = ["ranks", "cells", "unknowns", "solver's efficiency", "whole run's", "iterations", "MB/rank"]
    print()
    print(report.table([heading, *(_table_row(row, rows[0]) for row in rows)]))
    print("\nseconds on the slowest rank / on the mean rank")
    print(report.table([["ranks", *scaling_plot.TIMES], *map(_seconds_row, rows)]))
    if any(row["oversubscribed"] for row in rows):
        print("* oversubscribed: more ranks than cores, so these times are no measure of speed")
    missing = [str(ranks) for ranks in sorted(study.meshes) if not scaling.is_done(folder, ranks)]
    if missing:
        print(f"not finished yet: {', '.join(missing)} ranks")
    write_csv(folder / "scaling.csv", rows)
    save_figure(folder / "scaling.png", scaling_plot.figure(rows, study.weak))
    print(f"wrote {folder / 'scaling.csv'}, {folder / 'scaling.png'}")


def _table_row(row: scaling.Row, first: scaling.Row) -> list[str]:
    """Format one run. It has no efficiency if it, or the `first` run, had more ranks than cores."""
    is_comparable = not (row["oversubscribed"] or first["oversubscribed"])
    return [
        _ranks(row),
        f"{row['cells']:,}",
        f"{row['unknowns']:,}",
        *(f"{row[name]:.2f}" if is_comparable else "-" for name in scaling.EFFICIENCIES),
        str(row["iterations"]),
        f"{row['memory_mb']:.0f}",
    ]


def _seconds_row(row: scaling.Row) -> list[str]:
    pairs = [(row[phase], row[f"mean_{phase}"]) for phase in scaling_plot.TIMES]
    return [_ranks(row), *(f"{slowest:.2f} / {'-' if mean is None else f'{mean:.2f}'}" for slowest, mean in pairs)]


def _ranks(row: scaling.Row) -> str:
    return f"{row['ranks']} *" if row["oversubscribed"] else str(row["ranks"])

"""Solve one problem, and write its summary and its solution."""

import argparse
import sys
import time
from dataclasses import replace
from pathlib import Path

import parskel
from parskel.base.errors import ConvergenceError, InputError
from parskel.cli import report
from parskel.cli.case import DEFAULT_MESH, add_case_arguments, add_method_arguments, chosen_method, read_settings
from parskel.io.earlier_run import CHECKPOINT
from parskel.io.results import using_folder
from parskel.solvers.choice import check_available
from partition import Comm


def configure(parser: argparse.ArgumentParser) -> None:
    """Declare the command's arguments."""
    parser.add_argument("--mesh", metavar="M", help=f"a file or a generator; default: the case's, or {DEFAULT_MESH}")
    add_method_arguments(parser)
    add_case_arguments(parser)
    parser.add_argument("--output", metavar="DIR", type=Path, default=Path("results"), help="default: results")
    parser.add_argument("--plot", action="store_true", help="save DIR/solution.png; output.slice chooses a 3D slice")
    parser.add_argument("--save", action="store_true", help="save DIR/solution.h5, for `parskel post`")
    parser.add_argument("--restart", action="store_true", help="go on from the checkpoint of a transient run in DIR")
    parser.add_argument(
        "--restart-if-possible", action="store_true", help="the same, but start afresh if there is no checkpoint"
    )
    parser.epilog = "Options after -- go to PETSc, as in: -- -ksp_monitor"


def execute(arguments: argparse.Namespace, comm: Comm) -> None:
    """Check all that can be checked beforehand, then solve and write. Collective."""
    settings = read_settings(arguments, comm, arguments.mesh)
    if arguments.restart and settings.time is None:
        raise InputError("--restart goes on with a transient run, but the case has no [time] table")
    method = chosen_method(settings, arguments.method, arguments.degree)
    check_available(comm, settings.solver)
    settings.check_size(comm, method)
    with using_folder(comm, arguments.output):
        _solve_and_write(settings.load(comm, method, log=sys.stdout), arguments, settings.is_built_in)


def _solve_and_write(case: parskel.Case, arguments: argparse.Namespace, is_built_in: bool) -> None:
    say = report.speaker(case.mesh.comm)
    say(*_describe_case(case))
    if is_built_in:
        say(report.line("problem", "built in, since none is given: u is a product of sines on the bounding box"))

    output = replace(case.output, plot=case.output.plot or arguments.plot, save=case.output.save or arguments.save)
    said = list(case.mesh.notices)
    unfinished = None
    if case.time is None:
        try:
            solution = case.solve(log=sys.stdout)
        except ConvergenceError as error:
            if error.solution is None:
                raise
            unfinished = error
            solution = error.solution
            said.append(str(error))
        solution.timings["total"] = time.perf_counter() - arguments.started
        summary = solution.write(arguments.output, output)
    else:
        with _start(replace(case, output=output), arguments) as run:
            say(report.line("time", report.describe_span(case.time, run.time)))
            for notice in run.notices:
                say(report.line("notice", notice))
            said += run.notices
            run.finish()
        assert run.summary is not None
        summary = run.summary
    notices = [notice for notice in summary["notices"] if notice not in said]
    say(*(report.line("notice", notice) for notice in notices), *report.describe_results(summary))
    say(report.describe_files(arguments.output, summary))
    if unfinished is not None:
        raise ConvergenceError(f"{unfinished}. The results on that mesh have been written")


def _start(case: parskel.Case, arguments: argparse.Namespace) -> "parskel.Transient":
    """Set a transient run up, from its initial state or from its checkpoint. Collective."""
    assert case.time is not None
    has_checkpoint = case.mesh.comm.bcast((arguments.output / CHECKPOINT).exists())
    return parskel.Transient(
        case.mesh,
        case.problem,
        case.time,
        case.method,
        case.solver,
        output=case.output,
        folder=arguments.output,
        restart=arguments.restart or (arguments.restart_if_possible and has_checkpoint),
        log=sys.stdout,
    )


def _describe_case(case: parskel.Case) -> list[str]:
    """Return the report's lines on the mesh, its partition and the method. Collective."""
    mesh = case.mesh
    ranks = str(mesh.comm.size)
    if mesh.comm.size > 1:
        ranks += ", imbalance {imbalance:.2f}, edge cut {edge_cut:,}".format(**mesh.describe_partition())
    return [
        report.line("mesh", report.describe_mesh(mesh)),
        *(report.line("notice", notice) for notice in mesh.notices),
        report.line("ranks", ranks),
        report.line("method", report.describe_method(case.method.describe())),
    ]

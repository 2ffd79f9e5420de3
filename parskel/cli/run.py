"""Solve one problem, and write its summary and its solution."""

import argparse
import sys
import time
from pathlib import Path

import parskel
from parskel.cli import report
from parskel.cli.case import DEFAULT_MESH, add_case_arguments, load_case
from parskel.post.results import check_folder
from parskel.solvers.choice import choose
from partition import Comm


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--mesh", metavar="M", help=f"a file or a generator; default: the case's, or {DEFAULT_MESH}")
    parser.add_argument("--method", metavar="NAME", help="default: the case's, or hho; FILE.py:NAME is one of your own")
    parser.add_argument("--degree", metavar="K", type=int, help="the polynomial degree on faces")
    add_case_arguments(parser)
    parser.add_argument("--output", metavar="DIR", type=Path, default=Path("results"), help="default: results")
    parser.epilog = "Options after -- go to PETSc, as in: -- -ksp_monitor"


def execute(arguments: argparse.Namespace, comm: Comm) -> None:
    say = report.speaker(comm)
    case = load_case(arguments, comm, arguments.mesh)
    method = case.method(arguments.method, arguments.degree)
    choose(comm, case.solver)
    check_folder(comm, arguments.output)

    mesh = parskel.load_mesh(case.mesh, comm, log=sys.stdout)
    sizes = f"{report.count(mesh.cell_count, 'cell')}, {report.count(mesh.face_count, 'face')}"
    say(report.line("mesh", f"{mesh.name}: {mesh.dimension}D, {sizes}"))
    quality = ", imbalance {imbalance:.2f}, edge cut {edge_cut:,}".format(**mesh.describe_partition())
    say(report.line("ranks", f"{comm.size}{quality * (comm.size > 1)}"))
    say(report.line("method", report.describe_method(method.describe())))

    solution = parskel.solve(mesh, case.problem(mesh), method, case.solver, log=sys.stdout)
    solution.timings["total"] = time.perf_counter() - arguments.started
    summary = solution.write(arguments.output, case.output)
    say(*(report.line("notice", notice) for notice in solution.notices), *report.describe_results(summary))
    files = ["summary.json", *["solution.pvtu"] * case.output.vtk]
    say(report.line("wrote", ", ".join(str(arguments.output / name) for name in files)))

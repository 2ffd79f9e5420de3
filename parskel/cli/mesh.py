"""Describe a mesh, and convert it, refine it or agglomerate its cells."""

import argparse
from dataclasses import replace
from importlib.util import find_spec
from pathlib import Path

import numpy as np

from parskel.api.loading import Share, load_share, on_root
from parskel.api.refinement import refine
from parskel.base.errors import InputError
from parskel.cli import report
from parskel.io import hdf5
from parskel.io.atomic import prepare_folder
from parskel.io.mesh_writer import vtu_holds_curves, write_vtu
from parskel.mesh.description import describe
from parskel.mesh.distributed import Mesh, distribute, link
from parskel.mesh.local import describe_point
from parskel.mesh.prepare.coarsening import agglomerate
from parskel.mesh.prepare.mending import Join, Mending
from parskel.polynomials.measures import true_areas, true_volumes
from partition import Comm, SerialComm, from_root


def configure(parser: argparse.ArgumentParser) -> None:
    """Declare the command's arguments."""
    parser.add_argument("mesh", metavar="M", help="a file, an OpenFOAM folder or a generator")
    parser.add_argument(
        "--output", "-o", metavar="FILE", type=Path, help="convert to .h5, which ranks read in slices, or to .vtu"
    )
    parser.add_argument("--agglomerate", metavar="CELLS", type=int, help="merge the cells into about this many")
    parser.add_argument("--refine", metavar="N", type=int, default=0, help="split every cell N times")
    parser.add_argument("--merge-points", action="store_true", help="join points of a file that are at one place")
    parser.add_argument(
        "--join",
        metavar="true|false|DISTANCE",
        type=_parse_join,
        help="which faces that lie against each other to join",
    )
    parser.add_argument("--straight", action="store_true", help="use only the corners of elements of higher order")


def execute(arguments: argparse.Namespace, comm: Comm) -> None:
    """Load the mesh, print its description, and write it if `--output` is given. Collective."""
    say = report.speaker(comm)
    output = arguments.output
    _check_flags(arguments)
    if output:
        from_root(comm, lambda: prepare_folder(output.parent))

    writes_vtu = output and output.suffix.lower() == ".vtu"
    if writes_vtu or arguments.agglomerate:
        share = on_root(comm, lambda: _load_whole(arguments, bool(writes_vtu)))
    else:
        share = load_share(comm, arguments.mesh, _mending(arguments))
    mesh = distribute(comm, share.cells, arguments.mesh, tuple(share.notices), share.is_ordered)
    if not writes_vtu:
        mesh = refine(mesh, arguments.refine)
    say(*_report_lines(mesh))

    if writes_vtu:
        from_root(comm, lambda: write_vtu(output, share.cells))
    elif output:
        hdf5.write(output, mesh)
    if output:
        say(report.line("wrote", str(output)))


def _check_flags(arguments: argparse.Namespace) -> None:
    """Refuse what cannot be done, before the mesh is read."""
    if arguments.output and arguments.output.suffix.lower() not in (".h5", ".hdf5", ".vtu"):
        raise InputError(f"--output {arguments.output}: the name must end in .h5 or .vtu")
    if arguments.agglomerate is not None and arguments.agglomerate < 1:
        raise InputError("--agglomerate needs a number of cells from 1 up")
    if arguments.refine < 0:
        raise InputError("--refine needs a number of splits from 0 up")
    if arguments.agglomerate and not find_spec("pymetis"):
        raise InputError("--agglomerate needs METIS: pip install pymetis")


def _parse_join(text: str) -> Join:
    """Read the value of `--join`."""
    try:
        return {"true": True, "false": False}[text.lower()] if text.isalpha() else float(text)
    except (KeyError, ValueError):
        raise argparse.ArgumentTypeError(f"it must be true, false or a distance, not {text!r}") from None


def _mending(arguments: argparse.Namespace) -> Mending:
    return Mending(arguments.merge_points, arguments.join, curved=not arguments.straight)


def _load_whole(arguments: argparse.Namespace, writes_vtu: bool) -> Share:
    """Load the whole mesh on this rank, change it as a VTU file is to have it, and number its cells without gaps."""
    mesh, notices, is_ordered = load_share(SerialComm(), arguments.mesh, _mending(arguments))
    if mesh.curves and (arguments.agglomerate or (writes_vtu and not vtu_holds_curves(mesh))):
        mesh, notices, _ = load_share(SerialComm(), arguments.mesh, replace(_mending(arguments), curved=False))
        cause = (
            "cannot be agglomerated"
            if arguments.agglomerate
            else "that are pyramids or have cut faces need an .h5 file"
        )
        notices = [*notices, f"only the corners of the elements are used, since curved cells {cause}"]
    if is_ordered:  # New cells are numbered in the order of the old ones, which should be the file's.
        mesh = mesh.take(np.argsort(mesh.cell_ids))
    if arguments.agglomerate:
        mesh = agglomerate(mesh, min(arguments.agglomerate, len(mesh.cells)))
    if writes_vtu and arguments.refine:
        mesh = refine(link(SerialComm(), mesh, arguments.mesh), arguments.refine).local
    in_order = mesh.take(np.argsort(mesh.cell_ids))
    return Share(replace(in_order, cell_ids=np.arange(len(mesh.cells))), notices)


def _report_lines(mesh: Mesh) -> list[str]:
    """Describe the mesh's size, sets, cell data and quality. Collective."""
    facts = describe(mesh, true_volumes(mesh.local), true_areas(mesh.local))
    is_plane = mesh.dimension == 2 and mesh.axis is None
    cell_measure = "area" if is_plane else "volume"
    face_measure = "length" if is_plane else "area"
    _, volume = facts["whole"]["cells"]
    _, surface = facts["whole"]["boundary"]
    regions = _set_rows(facts["regions"], mesh.local.regions.aliases, "cell", cell_measure)
    boundaries = _set_rows(facts["boundaries"], mesh.local.boundaries.aliases, "face", face_measure)
    cell_data = [
        [name, report.count(components, "component"), f"{low:.6g} to {high:.6g}"]
        for name, (components, low, high) in facts["cell_data"].items()
    ]
    quality = [[name, f"{low:.3g} to {high:.3g}"] for name, (low, high) in facts["quality"].items()]
    quality.append(["not star-shaped", report.count(facts["not_star_shaped"], "cell")])
    curves = mesh.local.curves
    curved = (
        [report.line("curved", f"{report.count(facts['curved'], 'cell')} of order {curves.order}")] if curves else []
    )
    return [
        report.line("mesh", report.describe_mesh(mesh)),
        report.line("box", " to ".join(map(describe_point, mesh.box))),
        report.line(cell_measure, f"{volume:.10g}, boundary {face_measure} {surface:.10g}"),
        *curved,
        report.line("pieces", str(mesh.graph.pieces()[0])),
        *report.block("regions", regions),
        *report.block("boundaries", boundaries),
        *report.block("cell data", cell_data),
        *report.block("quality", quality),
        *(report.line("notice", notice) for notice in mesh.notices),
    ]


def _set_rows(sets: dict[str, list[float]], aliases: dict[str, str], member: str, measure: str) -> list[list[str]]:
    """Return a row for each set: its name and its number in the file, how many members it has, and its measure."""
    numbers = {name: f" ({alias})" for alias, name in aliases.items()}
    return [
        [name + numbers.get(name, ""), report.count(int(members), member), f"{measure} {size:.6g}"]
        for name, (members, size) in sets.items()
    ]

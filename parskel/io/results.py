"""The folder of results, replaced so that a run that fails or is killed leaves the earlier results readable.

The ranks write their pieces into a new subfolder. Only when all have succeeded does rank 0 rename the small files
that point to it into place, `summary.json` last, and remove the subfolder of the run before.
"""

import json
import math
import os
import re
import secrets
import shutil
import time
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from numbers import Real
from pathlib import Path
from typing import Any

from parskel.base.errors import InputError, unknown_name
from parskel.io import views
from parskel.io.atomic import partial_name, prepare_folder, writing
from parskel.io.detail import automatic_subdivisions, detail_view
from parskel.io.earlier_run import GRIDS, SERIES, holds_transient_run, set_aside
from parskel.io.lock import lock_folder
from parskel.io.vtu_writer import write_grid
from parskel.mesh.distributed import Mesh
from parskel.mesh.vtk_grid import Piece
from parskel.post.picture import parse_slice, plane
from parskel.post.probes import locate_probes, named_points
from parskel.system.fields import Fields
from partition import Comm, collective, from_root
from partition.comm import is_first_on_node

_ABANDONED_SECONDS = 24 * 3600
_MOST_SUBDIVISIONS = 20


@dataclass(frozen=True, kw_only=True)
class Output:
    """What to report and to write besides `summary.json`: the keys of a case file's `[output]` table.

    Args:
        vtk: Write the `.pvtu` files for ParaView, and the frames of a transient run.
        subdivisions: Into how many parts `detail.pvtu` cuts each edge. With 0 there is no such file, and with None
            the number follows from the degree and from the size of the mesh.
        plot: Write the picture `solution.png`, and `history.png` or `adapt.png` for a transient or an adaptive run.
        slice: The plane that the picture shows of a 3D mesh, such as `"z=0.5"`, or `"z"` for the middle.
        save: Write `solution.h5`, for `load_solution`.
        probes: Points, by name, at which the summary gives the potential.
        estimate: Bound the error. A `Case` passes this to `solve`, since a solution cannot be given a bound later.
        times: The times at which a transient run writes a frame, besides its start and its end. Steps land on them.
        every: An interval between such times. With neither key there are about ten frames, which change no step.
        series: The format of the frames: `"vtkhdf"` holds the mesh once, and `"pvd"` opens in any ParaView. With None,
            general polyhedra get `"pvd"` and other meshes `"vtkhdf"`, and a restart keeps the format that it finds.
        checkpoint_seconds: The wall time between the checkpoints of a transient run. None stands for ten minutes.

    Raises:
        InputError: A value is not of the kind that its key needs.

    Example:
        >>> output = parskel.Output(vtk=False, probes={"E": [0.5, 0.2]})
        >>> solution = parskel.solve("quad:4", parskel.Problem(exact="x*y"))
        >>> round(solution.write("results", output)["probes"]["E"], 5)
        0.1
    """

    vtk: bool = True
    subdivisions: int | None = None
    plot: bool = False
    slice: str | None = None
    save: bool = False
    probes: Mapping[str, Sequence[float]] = field(default_factory=dict, hash=False)
    estimate: bool = False
    times: Sequence[float] | None = None
    every: float | None = None
    series: str | None = None
    checkpoint_seconds: float | None = None

    def __post_init__(self) -> None:
        for name in "vtk", "plot", "save", "estimate":
            if not isinstance(getattr(self, name), bool):
                raise InputError(f"output.{name} must be true or false, not {getattr(self, name)!r}")
        parts = self.subdivisions
        if parts is not None and (type(parts) is not int or not 0 <= parts <= _MOST_SUBDIVISIONS):
            raise InputError(
                f"output.subdivisions must be a whole number from 0 to {_MOST_SUBDIVISIONS}, not {parts!r}"
            )
        if self.slice is not None:
            parse_slice(self.slice)
        object.__setattr__(self, "probes", named_points(self.probes))
        if self.times is not None:
            object.__setattr__(self, "times", _checked_times(self.times))
        if self.every is not None and not (_is_number(self.every) and 0 < self.every < math.inf):
            raise InputError(f"output.every must be a positive span of time, not {self.every!r}")
        if self.series not in (None, *SERIES):
            raise unknown_name("output.series", str(self.series), SERIES)
        seconds = self.checkpoint_seconds
        if seconds is not None and not (_is_number(seconds) and seconds >= 0):
            raise InputError(f"output.checkpoint_seconds must be a number that is not negative, not {seconds!r}")

    def check(self, mesh: Mesh) -> None:
        """Refuse probes or a slice that do not suit a mesh, before time is spent on a solve. Collective.

        Args:
            mesh: The mesh on which the problem will be solved.

        Raises:
            InputError: A probe is outside the mesh or has the wrong number of coordinates, or the slice misses it.

        Example:
            >>> parskel.Output(probes={"E": [0.5, 0.2]}).check(parskel.load_mesh("quad:4"))
        """
        locate_probes(mesh, named_points(self.probes))
        if mesh.dimension == 3:
            plane(mesh, self.slice)


def _is_number(value: Any) -> bool:
    magnitude: Any = abs(value) if isinstance(value, Real) and not isinstance(value, bool) else math.nan
    return bool(magnitude < 1e300 or magnitude == math.inf)


def _checked_times(given: Any) -> tuple[float, ...]:
    times: list[Any] = list(given) if isinstance(given, Iterable) and not isinstance(given, str | Mapping) else [None]
    if not all(_is_number(each) and math.isfinite(each) for each in times):
        raise InputError(f"output.times must be a list of finite numbers, as in times = [60, 3600], not {given!r}")
    return tuple(sorted(map(float, times)))


def steady_notices(output: Output) -> list[str]:
    """Name the keys that a steady run has no use for."""
    unused = [key for key in ("times", "every", "series", "checkpoint_seconds") if getattr(output, key) is not None]
    return [f"output.{key} is not used, since the run is steady" for key in unused]


@contextmanager
def using_folder(comm: Comm, folder: Path) -> Iterator[None]:
    """Create the folder, and keep other runs out of it during the block. Collective.

    Raises:
        InputError: Another run is using the folder, or some node cannot write in it.
    """
    locks = []
    is_first = is_first_on_node(comm)
    try:
        with collective(comm):
            if is_first:
                prepare_folder(folder)
            if comm.rank == 0:
                for name in "summary.json", *(f"{grid}.pvtu" for grid in GRIDS):
                    if (folder / name).is_dir():
                        raise InputError(f"cannot write {folder / name}: it is a folder")
                locks.append(lock_folder(folder))
        yield
    finally:
        locks.clear()
    comm.barrier()  # Any rank may be the next to use the folder.


def write_results(
    folder: Path,
    mesh: Mesh,
    fields: Mapping[str, Fields],
    output: Output,
    other_files: Mapping[str, Callable[[Path], object]],
    summarize: Callable[[], dict[str, Any]],
    continues_run: bool,
) -> dict[str, Any]:
    """Replace the results in a folder. Collective.

    Args:
        folder: The folder of results.
        mesh: The mesh.
        fields: The solution of each field on this rank's cells. The only field of a plain problem has no name.
        output: Says which grids to write for ParaView.
        other_files: For each further file's name, a collective function that writes it to a given path.
        summarize: A collective function that returns the summary. It is called last, so that it can time the rest.
        continues_run: Whether the solution is of the transient run that the folder holds. Any other is moved aside.

    Returns:
        The summary, with the names of the files that it has written added to `files`.
    """
    comm = mesh.comm
    pieces_name = comm.bcast(f"pieces-{secrets.token_hex(4)}")
    with using_folder(comm, folder), _staging(comm, folder) as staging:
        grids = _grids(mesh, fields, output)
        if grids:
            _make_folder(comm, staging / pieces_name, folder)
        for name, make_piece in grids.items():
            write_grid(comm, staging / f"{name}.pvtu", f"{pieces_name}/{name}", make_piece, folder)
        for name, write in other_files.items():
            write(staging / name)
        summary = summarize()
        summary["files"] = [*(f"{name}.pvtu" for name in grids), *other_files, *summary["files"]]
        if not continues_run:
            summary["notices"] += from_root(comm, lambda: set_aside(folder) if holds_transient_run(folder) else [])
        from_root(comm, lambda: _publish(staging, folder, pieces_name, summary))
    return summary


@contextmanager
def _staging(comm: Comm, folder: Path) -> Iterator[Path]:
    """Yield a new hidden subfolder, which is removed after the block. Collective."""
    staging = comm.bcast(partial_name(folder / "results"))
    try:
        _make_folder(comm, staging, folder)
        yield staging
    finally:
        if comm.rank == 0:
            shutil.rmtree(staging, ignore_errors=True)


def _make_folder(comm: Comm, path: Path, results: Path) -> None:
    """Make a folder among the `results` once on each node, since a node may not see another's at once. Collective."""
    is_first = is_first_on_node(comm)
    with collective(comm), writing(results):
        if is_first:
            path.mkdir(exist_ok=True)


def _grids(mesh: Mesh, fields: Mapping[str, Fields], output: Output) -> dict[str, Callable[[], Piece]]:
    """Return a function for each grid that makes this rank's piece, so that only one is in memory. Collective."""
    if not output.vtk:
        return {}
    grids = {"solution": lambda: views.cell_view(mesh, fields), "faces": lambda: views.face_view(mesh, fields)}
    if any(each.sheets for each in fields.values()):
        grids["sheets"] = lambda: views.sheet_view(mesh, fields)
    for title in {each.lines.title for each in fields.values() if each.lines}:
        grids[title] = lambda: views.line_view(mesh, fields)
    degree = max(each.flux.degree for each in fields.values())
    parts = automatic_subdivisions(mesh, degree) if output.subdivisions is None else output.subdivisions
    if parts:
        grids["detail"] = lambda: detail_view(mesh, fields, parts)
    return grids


def _publish(staging: Path, folder: Path, pieces_name: str, summary: dict[str, Any]) -> None:
    """Move the new results into the folder, the pieces first and the summary last, and remove the old grids."""
    with writing(folder):
        (staging / "summary.json").write_text(json.dumps(summary, indent=2) + "\n")
        new_names = sorted(os.listdir(staging), key=lambda name: (name != pieces_name, name == "summary.json"))
        for name in new_names:
            os.replace(staging / name, folder / name)
        for path in folder.iterdir():
            if path.name in new_names:
                continue
            if (path.suffix == ".pvtu" and path.stem in GRIDS) or path.name in ("adapt.csv", "adapt.png"):
                path.unlink()
            elif re.fullmatch("pieces-[0-9a-f]{8}", path.name) or _is_abandoned(path):
                shutil.rmtree(path, ignore_errors=True)


def _is_abandoned(path: Path) -> bool:
    """Tell whether a killed run left this behind."""
    return path.match(".results.*.partial") and time.time() - path.stat().st_mtime > _ABANDONED_SECONDS

"""Read a checkpoint on any number of ranks, and refuse one that a run cannot go on from."""

from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from parskel.api.solution import Solution
from parskel.api.stored import load_solution
from parskel.base.errors import InputError
from parskel.base.progress import Progress
from parskel.drivers.time.history import History
from parskel.io import hdf5
from parskel.io.earlier_run import CHECKPOINT, EARLIER
from parskel.io.results import using_folder
from parskel.mesh.distributed import Mesh
from parskel.mesh.transfer import from_same_mesh
from parskel.methods.method import Method
from parskel.polynomials.piecewise import Piecewise
from parskel.problem.time import Time
from parskel.problem.timeline import time_resolution
from parskel.system.equation import Equation
from parskel.system.initial import Projection, project_initial
from parskel.system.state import State
from partition import collective, from_root


class Restart(NamedTuple):
    """A checkpoint. Its `solution` has a partition of its own, while the rest is on the run's cells."""

    solution: Solution
    history: History
    potential: Piecewise

    def projection(self, equation: Equation) -> Projection:
        """Return the checkpoint's values, with a guess for the faces. Collective."""
        found = project_initial(equation, lambda rule: self.potential.at(rule.cells, rule.points)[0], Progress())
        values = self.history.values
        return found._replace(state=State(found.state.faces, values[: len(found.state.u_T)], values))


def read_restart(folder: Path, mesh: Mesh, method: Method, time: Time) -> Restart:
    """Read the checkpoint in a folder, for a run with this mesh, method and span. Collective."""
    comm = mesh.comm
    path = folder / CHECKPOINT
    from_root(comm, lambda: _check_exists(path))
    with using_folder(comm, folder):  # A live run could replace the file between the two readings.
        with collective(comm), hdf5.reading(path) as file:
            stored = file.checkpoint(file.span(comm.rank, comm.size))
            history = History.from_checkpoint(stored)
        solution = load_solution(path, comm)
    p_T = solution.fields.potential
    coefficients, centers, axes, *arrays = from_same_mesh(
        solution.mesh,
        [p_T.coefficients, p_T.centers, p_T.axes, *stored.arrays.values()],
        mesh,
        f"cannot restart: {path}",
    )
    _check_same_body(path, solution.mesh, mesh)
    _check_same_run(path, solution, method, time)
    potential = Piecewise(p_T.degree, coefficients, centers, axes)
    by_name: dict[str, Any] = dict(zip(stored.arrays, map(np.ascontiguousarray, arrays), strict=True))
    if time.step != history.fixed_step:
        history.next_step = time.longest_step
    if time.scheme != history.scheme:
        by_name["rate"] = None
    return Restart(solution, replace(history, **by_name, fixed_step=time.step, scheme=time.scheme), potential)


def _check_exists(path: Path) -> None:
    if path.exists():
        return
    message = f"cannot restart: there is no checkpoint {path}. Name the folder of the run, or start without restart"
    if (earlier := path.parent / EARLIER / CHECKPOINT).exists():
        message += f". An earlier run has left {earlier}"
    raise InputError(message)


def _check_same_body(path: Path, theirs: Mesh, ours: Mesh) -> None:
    """Refuse a mesh whose straight cells stand for another body."""
    bodies = [
        f"{'straight' if mesh.local.curves is None else 'curved'} cells and geometry.axis = {mesh.axis or 'none'}"
        for mesh in (theirs, ours)
    ]
    if bodies[0] != bodies[1]:
        raise InputError(f"cannot restart: {path} is on another mesh, which has {bodies[0]}, not {bodies[1]}")


def _check_same_run(path: Path, solution: Solution, method: Method, time: Time) -> None:
    """Refuse another method or start, and an end that lies behind."""
    for key, ours in method.describe().items():
        theirs = solution.method.get(key, ours)
        # A checkpoint from before "auto" was the default has "face", though its case file names no scaling.
        if theirs != ours and (key, theirs, ours) != ("scaling", "face", "auto"):
            raise InputError(f"cannot restart: {path} is of another method, with method.{key} = {theirs}, not {ours}")
    reached = solution.time
    assert reached is not None
    if time.start != reached.start:
        raise InputError(
            f"cannot restart: {path} is of a run with time.start = {reached.start:.12g}, not {time.start:.12g}. "
            "Leave the start as it was; the run goes on from the checkpoint's time"
        )
    if time.end < reached.end - 4 * time_resolution(reached.end):
        raise InputError(f"cannot restart: {path} is at t = {reached.end:.12g}, after time.end = {time.end:.12g}")

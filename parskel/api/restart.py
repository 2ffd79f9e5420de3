"""Read a checkpoint on any number of ranks, and refuse one that a run cannot go on from."""

from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from parskel.api.solution import Solution
from parskel.api.stored import load_solution
from parskel.base.errors import InputError
from parskel.base.progress import Progress
from parskel.drivers.time import checkpoint
from parskel.io import hdf5
from parskel.io.earlier_run import CHECKPOINT, EARLIER
from parskel.io.results import using_folder
from parskel.mesh.distributed import Mesh
from parskel.mesh.transfer import from_same_mesh
from parskel.methods.method import Method
from parskel.physics.scalar.equation import ScalarEquation
from parskel.polynomials.piecewise import Piecewise
from parskel.problem.time import Time
from parskel.problem.timeline import time_resolution
from parskel.system.initial import Projection, project_initial
from partition import collective, from_root


@dataclass(frozen=True)
class Restart:
    """A checkpoint. Its `solution` has a partition of its own, while the other arrays are on the run's cells."""

    solution: Solution
    state: checkpoint.Checkpoint
    potential: Piecewise
    values: np.ndarray
    rate: np.ndarray | None
    ties: np.ndarray | None

    def initial_state(self, equation: ScalarEquation, progress: Progress) -> Projection:
        """Return the checkpoint's values, with a guess for the faces. Collective."""
        projected = project_initial(equation, lambda rule: self.potential.at(rule.cells, rule.points)[0], progress)
        return projected._replace(
            state=replace(projected.state, u_T=self.values[: len(projected.state.u_T)], tested=self.values)
        )


def read_restart(folder: Path, mesh: Mesh, method: Method, time: Time) -> Restart:
    """Read the checkpoint in a folder, for a run with this mesh, method and span. Collective."""
    comm = mesh.comm
    path = folder / CHECKPOINT
    from_root(comm, lambda: _check_exists(path))
    with using_folder(comm, folder):  # A live run could replace the file between the two readings.
        with collective(comm), hdf5.reading(path) as file:
            stored = file.checkpoint(file.span(comm.rank, comm.size))
            state = checkpoint.from_json(stored.header)
            if "values" not in stored.arrays:
                raise InputError("it is damaged: the checkpoint has no values")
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
    by_name = dict(zip(stored.arrays, map(np.ascontiguousarray, arrays), strict=True))
    return Restart(solution, state, potential, by_name["values"], by_name.get("rate"), by_name.get("ties"))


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

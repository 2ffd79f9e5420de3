"""Read a checkpoint on any number of ranks, and refuse one that a run cannot go on from."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from parskel.api.solution import Solution
from parskel.api.stored import load_solution
from parskel.base.errors import InputError, listed, naming_field
from parskel.base.progress import Progress
from parskel.drivers.coupling.sweeps import Coupling
from parskel.drivers.time.history import History
from parskel.io import hdf5
from parskel.io.earlier_run import CHECKPOINT, EARLIER
from parskel.io.results import using_folder
from parskel.mesh.distributed import Mesh
from parskel.mesh.transfer import from_same_mesh, transfer_sides
from parskel.methods.method import Method
from parskel.physics.scalar.sheets.starting import with_sheet_values
from parskel.polynomials.piecewise import Piecewise
from parskel.polynomials.quadrature import CellRule
from parskel.problem.time import Time
from parskel.problem.timeline import time_resolution
from parskel.solvers.settings import Solver
from parskel.system.equation import Equation
from parskel.system.initial import Projection, project_initial, rough_state
from parskel.system.state import State
from parskel.system.thin_fields import SheetFields, moved_sheets
from partition import collective, from_root


class Restart(NamedTuple):
    """A field of a checkpoint. Its `solution` has a partition of its own, while the rest is on the run's cells."""

    solution: Solution
    history: History  # Its arrays are those of the cells.
    potential: Piecewise
    sheets: SheetFields | None
    sheet_rates: np.ndarray | None  # the further columns of the history's `rate`

    def sample(self, rule: CellRule) -> np.ndarray:
        return self.potential.at(rule.cells, rule.points)[0]

    def projection(self, equation: Equation) -> Projection:
        """Return the checkpoint's values, with a guess for the faces. Collective."""
        found = project_initial(equation, self.sample, Progress())
        values = self.history.values
        found = found._replace(state=State(found.state.faces, values[: len(found.state.u_T)], values))
        return with_sheet_values(equation, found, self.sheets)

    def history_for(self, start: Projection) -> History:
        """Return the history with the columns of the run's sheets, given its `projection`. Collective."""
        rate = self.history.rate
        sides = [each.sides if each else np.empty(0) for each in (self.sheets, start.fields.sheets)]
        if self.solution.mesh.comm.allreduce(not np.array_equal(sides[0], sides[1]), op=max):
            rate = None
        elif rate is not None and self.sheet_rates is not None:
            rate = np.hstack([rate, self.sheet_rates])
        return replace(self.history, values=start.state.stepped, rate=rate)


def read_restart(folder: Path, mesh: Mesh, methods: Mapping[str, Method], time: Time) -> dict[str, Restart]:
    """Read the checkpoint in a folder, for a run with this mesh and span, and these fields' methods. Collective."""
    comm = mesh.comm
    path = folder / CHECKPOINT
    from_root(comm, lambda: _check_exists(path))
    with using_folder(comm, folder):  # A live run could replace the file between the two readings.
        with collective(comm), hdf5.reading(path) as file:
            stored = file.checkpoints(file.span(comm.rank, comm.size))
            histories = {name: History.from_checkpoint(each) for name, each in stored.items()}
        solutions = load_solution(path, comm)._parts
    if set(stored) != set(methods):
        theirs, ours = (
            "one [problem]" if "" in names else f"the fields {listed(names)}" for names in (stored, methods)
        )
        raise InputError(f"cannot restart: {path} is of a run with {theirs}, not with {ours}")
    restarts = {}
    for name, method in methods.items():
        solution, history = solutions[name], histories[name]
        p_T = solution.fields.potential
        coefficients, centers, axes, *arrays = from_same_mesh(
            solution.mesh,
            [p_T.coefficients, p_T.centers, p_T.axes, *stored[name].arrays.values()],
            mesh,
            f"cannot restart: {path}",
        )
        _check_same_body(path, solution.mesh, mesh)
        with naming_field(name):
            _check_same_run(path, solution, method, time)
        by_name: dict[str, Any] = dict(zip(stored[name].arrays, map(np.ascontiguousarray, arrays), strict=True))
        if time.step != history.fixed_step:
            history.next_step = time.longest_step
        if time.scheme != history.scheme:
            by_name["rate"] = None
        history = replace(history, **by_name, fixed_step=time.step, scheme=time.scheme)
        sheets, rates = solution.fields.sheets, stored[name].on_sheets.get("rate")
        if sheets and rates is not None:
            _, (rates,) = transfer_sides(solution.mesh, sheets.sides, [rates], mesh)
        potential = Piecewise(p_T.degree, coefficients, centers, axes)
        restarts[name] = Restart(solution, history, potential, moved_sheets(solution.mesh, sheets, mesh), rates)
    return restarts


def resumed_states(
    equations: Mapping[str, Equation], saved: Mapping[str, Restart], solver: Solver
) -> dict[str, Projection]:
    """Return each field's state in the checkpoint. Collective."""
    coupling = Coupling(equations, solver, held=equations)
    inputs = coupling.first_inputs({name: rough_state(equations[name], saved[name].sample) for name in coupling.bases})
    return {name: saved[name].projection(equation.given(inputs[name])) for name, equation in equations.items()}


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

"""Observed orders in time, and runs whose error in time does not hide the orders in space."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from parskel.api.solution import Solution
from parskel.drivers.time.schemes import SCHEMES
from parskel.mesh.batches import batches
from parskel.polynomials.quadrature import CellRule, simplex_rule
from parskel.problem.time import LEAST_TOLERANCE, Time
from parskel.studies.convergence import Row
from partition import global_sum

MEASURES = ("l2", "change", "outflow_change")
ORDERS = {"esdirk3": 3, "euler": 1}

_FIRST_STEPS = 8  # of a case that has no fixed step
_MOST_REFINEMENTS = 6  # over all meshes; each doubles the number of steps
_SMALL_SHARE = 0.1  # of the whole error, which the change from one run to the next may be


def halved_steps(time: Time, halvings: int) -> list[Time]:
    """Return the span with its own step, or else with an eighth of its length, and with that halved again and again."""
    step = min(time.step or (time.end - time.start) / _FIRST_STEPS, time.end - time.start)
    return [replace(time, step=step / 2**count, max_step=None) for count in range(halvings + 1)]


def measure(solution: Solution, step: float, before: Solution | None, previous: Row | None) -> Row:
    """Return the row of `convergence.csv` for a run with a fixed time `step`, from its final `solution`. Collective.

    `before` is the solution with twice that step, if there is one, and `previous` is its row. A row's `l2` is the
    error, if the exact solution is known. Its `change` is the L² norm of the difference from the run before, and
    `outflow_change` the largest such difference of an outflow.
    """
    assert solution.time is not None
    row: Row = {
        "method": solution.method["name"],
        "k": solution.method["degree"],
        "l": solution.method["cell_degree"],
        "mesh": solution.mesh.name,
        "scheme": solution.time.scheme,
        "step": step,
        "steps": solution.time.steps,
    }
    values = {"l2": solution.errors.l2 if solution.errors else None}
    if before is not None:
        values["change"] = distance(solution, before)
        values["outflow_change"] = max(abs(flow - before.outflow[name]) for name, flow in solution.outflow.items())
    for name in MEASURES:
        row[name] = values.get(name)
        row[f"{name}_order"] = (
            math.log2(previous[name] / row[name]) if previous and previous[name] and row[name] else None
        )
    row["seconds"] = sum(solution.timings[phase] for phase in ("assemble", "solve", "recover"))
    return row


def notices(rows: Sequence[Row]) -> list[str]:
    """Say what keeps the last row of a study from showing the scheme's order."""
    before, last = rows[-2:]
    found = []
    if last["steps"] < 1.5 * before["steps"]:
        found.append(
            "the rows of a table or the jumps of a formula cut the steps short. Start from a smaller time.step"
        )
    if last["l2"] and last["change"] < last["l2"] / 2:
        found.append("the error l2 is mostly that of the mesh, so read the order in time from the change")
    return found


class TimeRefinement:
    """Refines the `time` of a transient problem until its error is mostly that of the mesh.

    Attributes:
        time: The coarser of the last two runs, from which the next mesh starts.
        is_fine: Whether the last mesh's error in time was small enough.
    """

    def __init__(self, time: Time) -> None:
        self.time = time
        self.is_fine = True
        self._left = _MOST_REFINEMENTS

    def solve(self, run: Callable[[Time], Solution]) -> Solution:
        """Return the finer of two runs that agree, or of the finest two that are allowed. Collective."""
        coarse = run(self.time)
        while True:
            fine = run(_refined(self.time))
            assert fine.errors is not None
            self.is_fine = distance(fine, coarse) <= _SMALL_SHARE * fine.errors.l2
            if self.is_fine or not self._left:
                return fine
            self._left -= 1
            self.time = _refined(self.time)
            coarse = fine


def distance(one: Solution, other: Solution) -> float:
    """Return the L² norm of the difference between the potentials of one method on one mesh. Collective."""
    mesh = one.mesh.local
    d = mesh.dimension
    potential = one.fields.potential
    entries_per_simplex = len(simplex_rule(d, 2 * potential.degree)[1]) * len(potential.coefficients)
    square = 0.0
    for batch in batches(mesh.cells.counts, lambda faces: entries_per_simplex * (faces - d) * (d - 1)):
        rule = CellRule(mesh, batch.padded, 2 * potential.degree)
        difference = potential.at(rule.cells, rule.points) - other.fields.potential.at(rule.cells, rule.points)
        square += np.sum((rule.true_weights * difference[0] ** 2)[:, : batch.count])
    return math.sqrt(max(global_sum(one.mesh.comm, square), 0))


def _refined(time: Time) -> Time:
    """Return the span with steps that are half as long."""
    if time.step:
        return replace(time, step=min(time.step, time.end - time.start) / 2)
    tolerance = max(time.tolerance / 2 ** SCHEMES[time.scheme].regular.error_order, LEAST_TOLERANCE)
    return replace(time, tolerance=tolerance, max_step=min(time.longest_step, time.end - time.start) / 2)

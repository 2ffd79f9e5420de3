"""Errors and observed orders on a sequence of meshes."""

import math
from typing import Any

from parskel.api.solution import Solution

NORMS = ("gradient", "l2", "cell_l2")
Row = dict[str, Any]


def measure(solution: Solution, previous: Row | None) -> Row:
    """Return the row of `convergence.csv` for one run, whose exact solution is known. Collective.

    `previous` is the row of the same method on the mesh before, if there is one. A row's `h` is the side of a square or
    cube that is as large as the mean cell.
    """
    row = describe_run(solution)
    for norm in NORMS:
        row[norm] = getattr(solution.errors, norm)
        row[f"{norm}_order"] = observed_order(previous, row, norm)
    return row | describe_cost(solution)


def describe_run(solution: Solution) -> Row:
    """Return the first columns. Collective."""
    summary = solution.summary()
    return {
        "method": solution.method["name"],
        "k": solution.method["degree"],
        "l": solution.method["cell_degree"],
        "mesh": summary["mesh"],
        "cells": summary["cells"],
        "unknowns": summary["unknowns"],
        "h": (summary["volume"] / summary["cells"]) ** (1 / summary["dimension"]),
    }


def describe_cost(solution: Solution) -> Row:
    """Return the last columns. Collective."""
    summary = solution.summary()
    row: Row = {"steps": solution.time.steps} if solution.time else {}
    row["iterations"] = solution.solver.iterations
    row["seconds"] = sum(summary["timings"][phase] for phase in ("assemble", "solve", "recover"))
    return row


def expected_order(norm: str, k: int, l: int) -> int:
    """Return the order for a smooth solution. With k = 1 and l = 0, the load is tested too coarsely for order 3."""
    return k + 1 if norm == "gradient" or (k, l) == (1, 0) else k + 2


def observed_order(previous: Row | None, row: Row, norm: str) -> float | None:
    """Return the slope of log(error) against log(h) between two runs, if it is defined."""
    if previous is None or previous["h"] == row["h"] or not (previous[norm] and row[norm]):
        return None
    return math.log(row[norm] / previous[norm]) / math.log(row["h"] / previous["h"])

"""The records of a solution as JSON, for `summary.json` and for the header of an HDF5 file.

Every key is spelt out here, so that renaming a field in the code cannot change a stored format.
"""

from typing import Any

from parskel.post.accuracy import Accuracy
from parskel.post.estimate_report import Cycle, Estimate, Interval
from parskel.post.interfaces import InterfaceValues
from parskel.post.nonlinear import NonlinearReport
from parskel.post.norms import Errors
from parskel.post.statistics import BoundaryValues, Range, RegionValues, Statistics
from parskel.post.time_report import TimeReport
from parskel.solvers.settings import SolverReport

Json = dict[str, Any]


def errors_to_json(errors: Errors) -> Json:
    return {"l2": errors.l2, "gradient": errors.gradient, "cell_l2": errors.cell_l2}


def errors_from_json(stored: Json) -> Errors:
    return Errors(l2=stored["l2"], gradient=stored["gradient"], cell_l2=stored["cell_l2"])


def accuracy_to_json(accuracy: Accuracy) -> Json:
    return {
        "relative": accuracy.relative,
        "worst_at": list(accuracy.worst_at),
        "reweighted_cells": accuracy.reweighted_cells,
        "tied_cells": accuracy.tied_cells,
    }


def accuracy_from_json(stored: Json) -> Accuracy:
    return Accuracy(stored["relative"], tuple(stored["worst_at"]), stored["reweighted_cells"], stored["tied_cells"])


def solver_to_json(report: SolverReport) -> Json:
    return {
        "preconditioner": report.preconditioner,
        "iterations": report.iterations,
        "converged": report.converged,
        "reason": report.reason,
        "coarse_size": report.coarse_size,
        "detail": report.detail,
        "residual": report.residual,
        "iteration_seconds": report.iteration_seconds,
        "nonzeros": report.nonzeros,
    }


def solver_from_json(stored: Json) -> SolverReport:
    """Read a solver's report. Only its first three keys are required."""
    return SolverReport(
        preconditioner=stored["preconditioner"],
        iterations=stored["iterations"],
        converged=stored["converged"],
        reason=stored.get("reason", ""),
        coarse_size=stored.get("coarse_size"),
        detail=stored.get("detail", ""),
        residual=stored.get("residual", 0.0),
        iteration_seconds=stored.get("iteration_seconds", 0.0),
        nonzeros=stored.get("nonzeros", 0),
    )


def statistics_to_json(statistics: Statistics) -> Json:
    return {
        "range": _extremes_to_json(statistics.range),
        "cell_mean_range": _extremes_to_json(statistics.cell_mean_range),
        "regions": {
            name: {"mean": values.mean, **_extremes_to_json(values), "volume": values.volume}
            for name, values in statistics.regions.items()
        },
        "boundaries": {
            name: {"mean": values.mean, **_extremes_to_json(values), "measure": values.measure}
            for name, values in statistics.boundaries.items()
        },
        "interfaces": {
            name: {"flow": values.flow, "measure": values.measure} for name, values in statistics.interfaces.items()
        },
    }


def statistics_from_json(stored: Json) -> Statistics:
    return Statistics(
        range=Range(stored["range"]["min"], stored["range"]["max"]).placed(*_places(stored["range"])),
        cell_mean_range=Range(stored["cell_mean_range"]["min"], stored["cell_mean_range"]["max"]),
        regions={
            name: RegionValues(values["mean"], values["min"], values["max"], values["volume"]).placed(*_places(values))
            for name, values in stored["regions"].items()
        },
        boundaries={
            name: BoundaryValues(values["mean"], values["min"], values["max"], values["measure"]).placed(
                *_places(values)
            )
            for name, values in stored["boundaries"].items()
        },
        interfaces={
            name: InterfaceValues(each["flow"], each["measure"]) for name, each in stored["interfaces"].items()
        },
    )


def _extremes_to_json(values: Range | RegionValues | BoundaryValues) -> Json:
    places = {"min_at": values.min_at, "max_at": values.max_at}
    return {"min": values.min, "max": values.max} | {key: list(place) for key, place in places.items() if place}


def _places(stored: Json) -> tuple[Any, Any]:
    return stored.get("min_at"), stored.get("max_at")


def time_to_json(report: TimeReport) -> dict[str, Any]:
    return {
        "start": report.start,
        "end": report.end,
        "scheme": report.scheme,
        "steps": report.steps,
        "rejected": report.rejected,
        "stages": report.stages,
        "iterations": report.iterations,
        "assemblies": report.assemblies,
        "resumed_from": report.resumed_from,
        "stored": report.stored,
        "gained": report.gained,
        "supplied": report.supplied,
        "absorbed": report.absorbed,
        "leaving": report.leaving,
        "outflow": report.outflow,
        "balance": report.balance,
    }


def time_from_json(stored: Json) -> TimeReport:
    return TimeReport(
        start=stored["start"],
        end=stored["end"],
        scheme=stored["scheme"],
        steps=stored["steps"],
        rejected=stored["rejected"],
        stages=stored["stages"],
        iterations=stored["iterations"],
        assemblies=stored["assemblies"],
        resumed_from=stored["resumed_from"],
        stored=stored["stored"],
        gained=stored["gained"],
        supplied=stored["supplied"],
        absorbed=stored["absorbed"],
        leaving=stored["leaving"],
        outflow=stored["outflow"],
        balance=stored["balance"],
    )


def nonlinear_to_json(report: NonlinearReport) -> Json:
    return {"iterations": report.iterations, "residuals": list(report.residuals)}


def nonlinear_from_json(stored: Json) -> NonlinearReport:
    return NonlinearReport(stored["iterations"], tuple(stored["residuals"]))


def estimate_to_json(estimate: Estimate) -> Json:
    intervals = {"flow": estimate.flow, "conductance": estimate.conductance}
    return {
        "bound": estimate.bound,
        "relative": estimate.relative,
        "guaranteed": estimate.guaranteed,
        **{name: {"lower": each.lower, "upper": each.upper} for name, each in intervals.items() if each},
    }


def estimate_from_json(stored: Json) -> Estimate:
    flow, conductance = (
        Interval(stored[name]["lower"], stored[name]["upper"]) if name in stored else None
        for name in ("flow", "conductance")
    )
    return Estimate(stored["bound"], stored["relative"], stored["guaranteed"], flow, conductance)


def cycle_to_json(cycle: Cycle) -> Json:
    return {
        "cells": cycle.cells,
        "unknowns": cycle.unknowns,
        "iterations": cycle.iterations,
        "bound": cycle.bound,
        "relative": cycle.relative,
        "error": cycle.error,
        "seconds": cycle.seconds,
    }


def cycle_from_json(stored: Json) -> Cycle:
    return Cycle(
        cells=stored["cells"],
        unknowns=stored["unknowns"],
        iterations=stored["iterations"],
        bound=stored["bound"],
        relative=stored["relative"],
        error=stored["error"],
        seconds=stored["seconds"],
    )

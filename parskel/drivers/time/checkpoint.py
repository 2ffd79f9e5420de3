"""Turn the state of a `Stepper` into a checkpoint, and back.

Every key is spelt out here, so that renaming a field in the code cannot change the stored format.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np

from parskel.base.errors import InputError
from parskel.drivers.time.ledger import Flows, Ledger
from parskel.drivers.time.step_sizes import Span
from parskel.drivers.time.stepping import Counts, Stepper
from parskel.io import records
from parskel.io.hdf5 import StoredCheckpoint
from parskel.post.nonlinear import NonlinearReport
from parskel.problem.formulas.instants import Instant
from parskel.problem.timeline import Stop
from parskel.system.context import Bounds

VERSION = 1


@dataclass(frozen=True)
class Checkpoint:
    """All that a stepper needs to go on, besides its arrays."""

    span: Span
    wish: float
    fixed_step: float | None
    scheme: str
    data: str | None  # the problem's fingerprint
    counts: Counts
    assemblies: int
    ledger: Ledger
    flows: Flows
    extremes: tuple[float, float]
    largest_flux: float
    busiest: tuple[float, Instant]
    step_notices: dict[str, str]
    initial_notices: list[str]
    enthalpy: float
    allowed: Bounds
    hardest_newton: NonlinearReport | None
    had_front: bool


def capture(stepper: Stepper, initial_notices: list[str], data: str | None) -> StoredCheckpoint:
    """Return the state of a stepper that has taken a step. Collective."""
    assert stepper.flows is not None
    span = stepper.sizes.span
    counts = stepper.counts
    ledger = stepper.ledger
    supplied, instant = stepper.busiest
    header = {
        "version": VERSION,
        "span": {"start": span.start, "stop": span.stop.time, "jumps": span.stop.jumps, "done": span.done},
        "next_step": stepper.sizes.wish,
        "fixed_step": stepper.settings.step,
        "scheme": stepper.settings.scheme,
        "data": data,
        "steps": counts.steps,
        "rejected": counts.rejected,
        "stages": counts.stages,
        "iterations": counts.iterations,
        "assemblies": stepper.systems.assemblies,
        "stored": ledger.stored,
        "largest_store": ledger.largest_store,
        "gained": ledger.gained,
        "totals": _flows_to_json(ledger.totals),
        "flows": _flows_to_json(stepper.flows),
        "lowest": stepper.lowest,
        "highest": stepper.highest,
        "largest_flux": stepper.comm.allreduce(float(stepper.stages.largest_flux), op=max),
        "largest_source": {"supplied": supplied, "time": instant.time, "anchor": instant.anchor},
        "step_notices": stepper.notices,
        "initial_notices": initial_notices,
        "enthalpy": stepper.enthalpy,
        "allowed": {"min": stepper.allowed.min, "max": stepper.allowed.max},
        "front": stepper.stages.newton.had_front,
        "nonlinear": stepper.hardest_newton and records.nonlinear_to_json(stepper.hardest_newton),
    }
    arrays = {"values": stepper.values, "rate": stepper.rate, "ties": stepper.stages.equation.cells.ties}
    return StoredCheckpoint(header, {name: array for name, array in arrays.items() if array is not None})


def from_json(header: records.Json) -> Checkpoint:
    """Read the header that `capture` has made."""
    if header["version"] != VERSION:
        raise InputError(f"it is a checkpoint of version {header['version']}, and this parskel reads version {VERSION}")
    span = header["span"]
    source = header["largest_source"]
    return Checkpoint(
        span=Span(span["start"], Stop(span["stop"], span["jumps"]), span["done"]),
        wish=header["next_step"],
        fixed_step=header["fixed_step"],
        scheme=header["scheme"],
        data=header["data"],
        counts=Counts(header["steps"], header["rejected"], header["stages"], header["iterations"]),
        assemblies=header["assemblies"],
        ledger=Ledger(header["stored"], header["largest_store"], header["gained"], _flows_from_json(header["totals"])),
        flows=_flows_from_json(header["flows"]),
        extremes=(header["lowest"], header["highest"]),
        largest_flux=header["largest_flux"],
        busiest=(source["supplied"], Instant(source["time"], source["anchor"])),
        step_notices=header["step_notices"],
        initial_notices=header["initial_notices"],
        enthalpy=header["enthalpy"],
        allowed=Bounds(header["allowed"]["min"], header["allowed"]["max"]),
        hardest_newton=header["nonlinear"] and records.nonlinear_from_json(header["nonlinear"]),
        had_front=header.get("front", False),
    )


def restore(stepper: Stepper, checkpoint: Checkpoint, rate: np.ndarray | None, data: str | None) -> bool:
    """Put a new stepper, which has the checkpoint's values already, into the checkpoint's state. Collective.

    Returns:
        Whether the problem's data are known to differ from the checkpoint's.
    """
    settings = stepper.settings
    stepper.sizes.span = checkpoint.span
    if settings.step == checkpoint.fixed_step:
        stepper.sizes.wish = checkpoint.wish
    stepper.counts = checkpoint.counts
    stepper.systems.assemblies = checkpoint.assemblies
    stepper.ledger = checkpoint.ledger
    stepper.flows = checkpoint.flows
    stepper.lowest, stepper.highest = checkpoint.extremes
    stepper.busiest = checkpoint.busiest
    stepper.notices = checkpoint.step_notices
    stepper.enthalpy = checkpoint.enthalpy
    stepper.allowed = checkpoint.allowed
    stepper.hardest_newton = checkpoint.hardest_newton
    if data is not None and data == checkpoint.data and settings.scheme == checkpoint.scheme:
        stepper.rate = rate
        stepper.sizes.check_stop()
    else:
        stepper.use(stepper.stages.equation)  # The stored rate is not that of other data.
    stepper.stages.largest_flux = checkpoint.largest_flux
    stepper.stages.newton.had_front = checkpoint.had_front
    return data != checkpoint.data


@contextmanager
def undoing_failure(stepper: Stepper) -> Iterator[None]:
    """If a step in this block fails, forget its attempts, whose sizes and values would mislead a run that goes on."""
    span = stepper.sizes.span
    wish = stepper.sizes.wish
    extremes = stepper.lowest, stepper.highest
    largest_flux = stepper.stages.largest_flux
    busiest = stepper.busiest
    had_front = stepper.stages.newton.had_front
    try:
        yield
    except Exception:
        stepper.sizes.span = span
        stepper.sizes.wish = wish
        stepper.lowest, stepper.highest = extremes
        stepper.stages.largest_flux = largest_flux
        stepper.busiest = busiest
        stepper.stages.newton.had_front = had_front
        raise


def _flows_to_json(flows: Flows) -> dict[str, Any]:
    return {
        "supplied": flows.supplied,
        "absorbed": flows.absorbed,
        "storing": flows.storing,
        "leaving": flows.leaving,
        "outflow": flows.outflow,
    }


def _flows_from_json(stored: dict[str, Any]) -> Flows:
    return Flows(stored["supplied"], stored["absorbed"], stored["storing"], stored["leaving"], stored["outflow"])

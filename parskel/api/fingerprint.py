"""A digest of a problem's data, by which a restart tells whether they are those of its checkpoint."""

import hashlib
from collections.abc import Iterator, Mapping
from dataclasses import fields, is_dataclass
from numbers import Real
from typing import Any

import numpy as np

from parskel.mesh.distributed import Mesh
from parskel.mesh.reservoir import GRID_EDGES, GRID_MULTIPLIERS, MULTIPLIERS_USED
from parskel.physics.scalar.materials import FORMULAS
from parskel.physics.scalar.problem import Problem
from parskel.physics.term import Term
from parskel.problem.formulas.expression import Node
from parskel.problem.values import CellData
from partition import global_sum


class _OpaqueError(Exception):
    """A part of the data, such as a Python function, cannot be compared between processes."""


def fingerprint(mesh: Mesh, problem: Problem) -> str | None:
    """Return a digest of all data but the initial state, or None if there is a Python function among them. Collective.

    The problem must be bound to the mesh. The digest is the same on any number of ranks.
    """
    digest = hashlib.sha256()
    weights = (2 * mesh.local.cell_ids + 1).astype(np.uint64)
    # Older checkpoints know of neither array. The edges follow from the mesh, and the factors count only where used.
    left_out = [GRID_EDGES] + [GRID_MULTIPLIERS] * (MULTIPLIERS_USED not in mesh.local.cell_data)
    for name, values in sorted(mesh.local.cell_data.items()):
        if name.endswith(".initial") or name in left_out:
            continue
        bits = np.ascontiguousarray(values, float).view(np.uint64)
        sums = weights @ (bits ^ (bits >> np.uint64(32)))  # These wrap round, and so do not depend on the order.
        digest.update(name.encode(errors="replace") + global_sum(mesh.comm, sums).tobytes())
    try:
        for part in _parts(problem):
            digest.update(part + b"\0")
    except _OpaqueError:
        return None
    return digest.hexdigest()


def _parts(value: Any) -> Iterator[bytes]:
    if is_dataclass(value):
        yield type(value).__name__.encode()
        # A table's rows may be thousands of lists, and its curve has the same numbers.
        formulas = {name: getattr(value, name, None) for name in FORMULAS if isinstance(value, Term)}
        left_out = ["initial", "rows"] + ["multipliers"] * (isinstance(value, CellData) and not value.multipliers)
        value = formulas | {each.name: getattr(value, each.name) for each in fields(value) if each.name not in left_out}
    if isinstance(value, Mapping):
        value = [(name, entry) for name, entry in value.items() if entry is not None]
    if isinstance(value, list | tuple):
        yield b"%d" % len(value)
        for entry in value:
            yield from _parts(entry)
    elif isinstance(value, Real) or (isinstance(value, np.ndarray) and value.dtype.kind in "biuf"):
        yield np.asarray(value, float).tobytes()
    elif isinstance(value, Node):  # It stands for a field, whose name has been counted.
        yield b""
    elif isinstance(value, str):
        yield value.encode(errors="replace")
    else:
        raise _OpaqueError

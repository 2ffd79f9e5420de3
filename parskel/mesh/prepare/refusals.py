"""Refuse a mesh for its first fault, whichever rank has found it, so that the message is the same on any ranks."""

from collections.abc import Callable

import numpy as np

from parskel.base.errors import InputError
from partition import Comm


def first_fault(comm: Comm, faulty: np.ndarray, numbers: np.ndarray, describe: Callable[[int], str]) -> str | None:
    """Describe the `faulty` item that has the lowest of the `numbers`, if there is any. Collective.

    `describe` is called with a local item.
    """
    items = np.flatnonzero(faulty)
    found = []
    if len(items):
        first = int(items[numbers[items].argmin()])
        found = [(int(numbers[first]), describe(first))]
    found = comm.allreduce(found, op=lambda one, other: sorted(one + other)[:1])
    return found[0][1] if found else None


def refuse_first(comm: Comm, faulty: np.ndarray, numbers: np.ndarray, describe: Callable[[int], str]) -> None:
    """Raise an `InputError` with the `first_fault`, on all ranks. Collective."""
    if fault := first_fault(comm, faulty, numbers, describe):
        raise InputError(fault)

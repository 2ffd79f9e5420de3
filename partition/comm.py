"""Communicators, small reductions and collective failure."""

import operator
import pickle
import traceback
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, TypeVar

import numpy as np

T = TypeVar("T")

Comm = Any
"""An mpi4py communicator, or a `SerialComm`."""


class SerialComm:
    """The one-rank communicator of a machine without MPI.

    It has those methods of an mpi4py communicator that this package calls on one rank.
    """

    rank = 0
    size = 1

    def bcast(self, item: T, root: int = 0) -> T:
        return item

    def allreduce(self, item: T, op: Any = None) -> T:
        return item

    def exscan(self, item: Any) -> None:
        return None

    def gather(self, item: T, root: int = 0) -> list[T]:
        return [item]

    def allgather(self, item: T) -> list[T]:
        return [item]

    def scatter(self, items: list[T], root: int = 0) -> T:
        return items[0]

    def barrier(self) -> None:
        return None


def global_sum(comm: Comm, value: T) -> T:
    """Add a value over the ranks. Collective.

    Args:
        comm: The communicator.
        value: This rank's number or small array.

    Returns:
        The sum, on every rank.

    Example:
        >>> from partition import SerialComm, global_sum
        >>> global_sum(SerialComm(), 3)
        3
    """
    return comm.allreduce(value)


def global_max(comm: Comm, value: T) -> T:
    """Take the entrywise maximum of a value over the ranks. Collective.

    Args:
        comm: The communicator.
        value: This rank's number or small array.

    Returns:
        The maximum, on every rank.
    """
    return comm.allreduce(value, op=np.maximum)


def anywhere(comm: Comm, holds: Any) -> bool:
    """Tell whether a condition, or any entry of an array, is true on some rank. Collective."""
    return bool(comm.allreduce(int(np.any(holds))))


def distinct_everywhere(comm: Comm, values: np.ndarray) -> np.ndarray:
    """Return the distinct values of all ranks, which should be few, in ascending order. Collective."""
    return np.unique(np.concatenate(comm.allgather(np.unique(values))))


def on_node(comm: Comm, value: T, op: Callable[[T, T], T] = operator.add) -> T:
    """Combine a value over the ranks that share this rank's memory. Collective.

    Args:
        comm: The communicator.
        value: This rank's value.
        op: Combines two values into one. The default adds them.

    Returns:
        The combined value, which is the same on all ranks of one machine.
    """
    if comm.size == 1:
        return value
    from mpi4py import MPI

    node = comm.Split_type(MPI.COMM_TYPE_SHARED)
    combined = node.allreduce(value, op=op)
    node.Free()
    return combined


def is_first_on_node(comm: Comm) -> bool:
    """Tell whether this is the lowest rank on its machine. Collective."""
    return on_node(comm, comm.rank, min) == comm.rank


def offset(comm: Comm, count: int) -> int:
    """Find where this rank's items start, if items are numbered rank by rank. Collective.

    Args:
        comm: The communicator.
        count: The number of this rank's items.

    Returns:
        The sum of `count` over the lower ranks.
    """
    return comm.exscan(int(count)) or 0


def first_rank(comm: Comm, holds: bool) -> int:
    """Find the lowest rank on which a condition holds. Collective.

    Args:
        comm: The communicator.
        holds: Whether the condition holds on this rank.

    Returns:
        That rank, or the number of ranks if the condition holds on none.
    """
    return comm.allreduce(comm.rank if holds else comm.size, op=min)


@contextmanager
def collective(comm: Comm) -> Iterator[None]:
    """Raise an exception on every rank if the `with` block raises one on any rank. Collective.

    The block must not communicate, since a rank that fails leaves it early.

    Args:
        comm: The communicator.

    Raises:
        Exception: The exception of the lowest rank that failed.
    """
    failure = None
    try:
        yield
    except Exception as error:
        failure = error
    first = first_rank(comm, failure is not None)
    if first == comm.size:
        return
    if failure is not None and comm.rank == first:
        comm.bcast(_portable(failure, first), root=first)
        raise failure
    raise comm.bcast(None, root=first)


def from_root(comm: Comm, work: Callable[[], T]) -> T:
    """Call a function on rank 0 only, and give its result to every rank. Collective.

    Args:
        comm: The communicator.
        work: A function without arguments, which must not communicate.

    Returns:
        What `work` returned.

    Raises:
        Exception: What `work` raised, on every rank.
    """
    with collective(comm):
        result = work() if comm.rank == 0 else None
    return comm.bcast(result)


def together(comm: Comm, work: Callable[[Comm], T]) -> T:
    """Call `work`, and raise on every rank what it raises on any. Collective.

    Unlike the block of `collective`, it may communicate, with collective calls on the communicator that it is given.
    """
    guarded = Guarded(comm)
    try:
        result = work(guarded)
    except Exception:
        if guarded.failure is not None:  # All ranks know of it.
            raise
        with collective(comm):
            raise
    guarded.check()
    return result


class Guarded:
    """A communicator that asks before each collective call whether a rank has failed, and so will not join in."""

    def __init__(self, comm: Comm) -> None:
        self.unguarded = comm
        self.rank = comm.rank
        self.size = comm.size
        self.failure: Exception | None = None

    def check(self) -> None:
        if self.failure is None:
            try:
                with collective(self.unguarded):
                    return
            except Exception as error:
                self.failure = error
        raise self.failure

    def __getattr__(self, name: str) -> Any:
        if name not in ("Alltoall", "allgather", "allreduce", "bcast", "exscan", "gather", "scatter"):
            raise AttributeError(name)
        self.check()
        return getattr(self.unguarded, name)


def _portable(error: Exception, rank: int) -> Exception:
    """Copy an exception for other ranks, with its traceback as a note."""
    try:
        copy = pickle.loads(pickle.dumps(error))
    except Exception:
        copy = RuntimeError(repr(error))
    copy.add_note(f"Raised on rank {rank}:\n" + "".join(traceback.format_tb(error.__traceback__)))
    return copy

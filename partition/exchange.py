"""Sparse exchanges: send parcels to a few ranks, and find out which ranks hold the same things."""

from collections import deque
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import chain
from typing import TypeVar

import numpy as np

from partition.comm import Comm

T = TypeVar("T")

_PARCEL_TAG = 7301
_SWAP_TAG = 7302
_STREAM_TAG = 7303


def deliver(comm: Comm, parcels: dict[int, T]) -> dict[int, T]:
    """Send objects to a few ranks, which need not know who sends to them. Collective.

    Args:
        comm: The communicator.
        parcels: The object for each receiving rank. It can be anything that can be pickled.

    Returns:
        The objects that were sent to this rank, by sender in ascending order.

    Example:
        >>> from partition import SerialComm, deliver
        >>> deliver(SerialComm(), {0: "to myself"})
        {0: 'to myself'}
    """
    if comm.size == 1:
        return dict(parcels)
    sending = np.zeros(comm.size, np.int8)
    sending[list(parcels)] = 1
    arriving = np.empty_like(sending)
    comm.Alltoall(sending, arriving)
    wire = _without_size_limit(comm)
    requests = [wire.isend(parcel, rank, _PARCEL_TAG) for rank, parcel in parcels.items() if rank != comm.rank]
    senders = np.flatnonzero(arriving).tolist()
    received = {rank: parcels[rank] if rank == comm.rank else wire.recv(None, rank, _PARCEL_TAG) for rank in senders}
    for request in requests:
        request.wait()
    return received


@contextmanager
def stream_to_root(comm: Comm, items: Iterable[T]) -> Iterator[Iterator[T]]:
    """Let rank 0 iterate over all ranks' `items`, holding one at a time. What it leaves is dropped. Collective."""
    wire = _without_size_limit(comm) if comm.size > 1 else comm

    def arriving() -> Iterator[T]:
        for rank in range(1, comm.size):
            while (item := wire.recv(None, rank, _STREAM_TAG)) is not None:
                yield item

    if comm.rank:
        try:
            for item in items:
                wire.ssend(item, 0, _STREAM_TAG)
        finally:
            wire.ssend(None, 0, _STREAM_TAG)
    stream = iter(()) if comm.rank else arriving()
    try:
        yield stream if comm.rank else chain(items, stream)
    finally:
        deque(stream, maxlen=0)  # Receive the rest, or the senders would wait for ever.


def _without_size_limit(comm: Comm) -> Comm:
    """Return the same communicator, with pickled messages that may exceed 2 GiB."""
    from mpi4py.util import pkl5

    return pkl5.Intracomm(getattr(comm, "unguarded", comm))


def groups(labels: np.ndarray) -> Iterator[tuple[int, np.ndarray]]:
    """Yield each distinct label, in ascending order, with the positions that hold it."""
    if len(labels):
        is_small = labels.dtype.kind in "iu" and labels.min() >= 0 and labels.max() < 2**16
        order = np.argsort(labels.astype(np.uint16) if is_small else labels, kind="stable")  # That is a radix sort.
        for positions in np.split(order, np.flatnonzero(np.diff(labels[order])) + 1):
            yield int(labels[positions[0]]), positions


@dataclass(frozen=True)
class Links:
    """The items that this rank shares with its neighbours.

    Attributes:
        comm: The communicator.
        items: For each neighbouring rank, the local numbers of the items that it holds too. Both ranks list them in
            the same order.
    """

    comm: Comm
    items: dict[int, np.ndarray]

    def __add__(self, other: "Links") -> "Links":
        both = self.items, other.items
        ranks = sorted(self.items | other.items)
        return Links(self.comm, {rank: np.concatenate([each[rank] for each in both if rank in each]) for rank in ranks})

    def swap(self, values: np.ndarray) -> dict[int, np.ndarray]:
        """Exchange the values of the shared items. Collective among neighbours.

        Args:
            values: An array with a row for each local item.

        Returns:
            For each neighbouring rank, its rows for the items that it shares with this rank.
        """
        sent = {rank: np.ascontiguousarray(values[items]) for rank, items in self.items.items()}
        received = {rank: np.empty_like(parcel) for rank, parcel in sent.items()}
        requests = [self.comm.Irecv(parcel, rank, _SWAP_TAG) for rank, parcel in received.items()]
        requests += [self.comm.Isend(parcel, rank, _SWAP_TAG) for rank, parcel in sent.items()]
        for request in requests:
            request.Wait()
        return received

    def accumulate(self, values: np.ndarray, operation: np.ufunc = np.add) -> np.ndarray:
        """Combine the values of all ranks that hold an item, in place. Collective among neighbours.

        Args:
            values: An array with a row for each local item.
            operation: Combines two values into one. The default adds them.

        Returns:
            The array `values`, in which all ranks now have the same row for a shared item.
        """
        for rank, theirs in self.swap(values).items():
            values[self.items[rank]] = operation(values[self.items[rank]], theirs)
        return values

    def renumbered(self, new: np.ndarray) -> "Links":
        """Follow a renumbering of the local items. Not collective.

        Args:
            new: The new number of each item, or a negative number to drop it. All ranks must drop the same items.

        Returns:
            The links between the items that are kept.
        """
        kept = {rank: new[items][new[items] >= 0] for rank, items in self.items.items()}
        return Links(self.comm, {rank: items for rank, items in kept.items() if len(items)})

    def shared(self, count: int) -> np.ndarray:
        """Mark the items that another rank holds too. Not collective.

        Args:
            count: The number of local items.

        Returns:
            A boolean for each local item.
        """
        mask = np.zeros(count, bool)
        for items in self.items.values():
            mask[items] = True
        return mask


def find_links(comm: Comm, items: np.ndarray, keys: np.ndarray) -> Links:
    """Find out which items other ranks hold too. Collective.

    Equal keys meet on a rank chosen by their hash, so no rank sees more than its share of them.

    Args:
        comm: The communicator.
        items: The local numbers of the items that may be shared.
        keys: Integers `(items, width)` that identify each of these items on every rank.

    Returns:
        The links between items with equal keys.
    """
    if comm.size == 1:
        return Links(comm, {})
    hashes = keys.astype(np.uint64).sum(axis=1) * np.uint64(0x9E3779B97F4A7C15) >> np.uint64(33)
    hosts = hashes.astype(np.int64) % comm.size
    records = np.column_stack([keys, np.full(len(items), comm.rank), items]).astype(np.int64)
    arrived = deliver(comm, {host: records[rows] for host, rows in groups(hosts)})
    matches = _matches(np.concatenate([records[:0], *arrived.values()]))
    replies = deliver(comm, {rank: matches[rows, 1:] for rank, rows in groups(matches[:, 0])})
    # Replies come host by host and key by key, which is the same order on both ends of a link.
    item, neighbour = np.concatenate([matches[:0, 1:], *replies.values()]).T
    return Links(comm, {rank: item[rows] for rank, rows in groups(neighbour)})


def _matches(records: np.ndarray) -> np.ndarray:
    """Turn rows (key..., rank, item) into rows (rank, item, another rank with that key), sorted by key."""
    records = records[np.lexsort(records[:, :-2].T)]
    keys = records[:, :-2]
    rank = records[:, -2]
    item = records[:, -1]
    found = [np.empty((2, 0), np.int64)]
    for step in range(1, len(records)):
        first = np.flatnonzero((keys[step:] == keys[:-step]).all(axis=1))
        if not len(first):
            break
        found += [np.stack([first, first + step]), np.stack([first + step, first])]
    one, other = np.concatenate(found, axis=1)
    order = np.argsort(one, kind="stable")
    return np.column_stack([rank[one], item[one], rank[other]])[order]

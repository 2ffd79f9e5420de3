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

_TAG = 7301


def deliver(comm: Comm, parcels: dict[int, T]) -> dict[int, T]:
    """Send `parcels[rank]` to each rank, and return what arrives, by sender in ascending order. Collective."""
    if comm.size == 1:
        return dict(parcels)
    from mpi4py.util import pkl5  # Unlike plain pickled messages, these may exceed 2 GiB.

    sending = np.zeros(comm.size, np.int8)
    sending[list(parcels)] = 1
    arriving = np.empty_like(sending)
    comm.Alltoall(sending, arriving)
    wire = pkl5.Intracomm(comm)
    requests = [wire.isend(parcel, rank, _TAG) for rank, parcel in parcels.items() if rank != comm.rank]
    senders = np.flatnonzero(arriving).tolist()
    received = {rank: parcels[rank] if rank == comm.rank else wire.recv(None, rank, _TAG) for rank in senders}
    for request in requests:
        request.wait()
    return received


@contextmanager
def stream_to_root(comm: Comm, items: Iterable[T]) -> Iterator[Iterator[T]]:
    """Let rank 0 iterate over all ranks' `items`, holding one at a time. What it leaves is dropped. Collective."""

    def arriving() -> Iterator[T]:
        for rank in range(1, comm.size):
            while (item := comm.recv(source=rank, tag=_TAG + 2)) is not None:
                yield item

    if comm.rank:
        try:
            for item in items:
                comm.ssend(item, 0, _TAG + 2)
        finally:
            comm.ssend(None, 0, _TAG + 2)
    stream = iter(()) if comm.rank else arriving()
    try:
        yield stream if comm.rank else chain(items, stream)
    finally:
        deque(stream, maxlen=0)


def groups(labels: np.ndarray) -> Iterator[tuple[int, np.ndarray]]:
    """Yield each distinct label, in ascending order, with the positions that hold it."""
    if len(labels):
        order = np.argsort(labels, kind="stable")
        for positions in np.split(order, np.flatnonzero(np.diff(labels[order])) + 1):
            yield int(labels[positions[0]]), positions


@dataclass(frozen=True)
class Links:
    """For each neighbouring rank, the local items that it holds too. Both ranks list them in the same order."""

    comm: Comm
    items: dict[int, np.ndarray]

    def swap(self, values: np.ndarray) -> dict[int, np.ndarray]:
        """Return each neighbour's `values` for the items shared with it. Collective among neighbours."""
        sent = {rank: np.ascontiguousarray(values[items]) for rank, items in self.items.items()}
        received = {rank: np.empty_like(parcel) for rank, parcel in sent.items()}
        requests = [self.comm.Irecv(parcel, rank, _TAG + 1) for rank, parcel in received.items()]
        requests += [self.comm.Isend(parcel, rank, _TAG + 1) for rank, parcel in sent.items()]
        for request in requests:
            request.Wait()
        return received

    def accumulate(self, values: np.ndarray, operation: np.ufunc = np.add) -> np.ndarray:
        """Combine, in place, the `values` of all ranks that hold an item. Collective among neighbours."""
        for rank, theirs in self.swap(values).items():
            values[self.items[rank]] = operation(values[self.items[rank]], theirs)
        return values

    def renumbered(self, new: np.ndarray) -> "Links":
        """Call item `i` `new[i]`, and drop it if that is negative. Ranks must drop the same items."""
        kept = {rank: new[items][new[items] >= 0] for rank, items in self.items.items()}
        return Links(self.comm, {rank: items for rank, items in kept.items() if len(items)})

    def shared(self, count: int) -> np.ndarray:
        """Mark those of the `count` local items that another rank holds too."""
        mask = np.zeros(count, bool)
        for items in self.items.values():
            mask[items] = True
        return mask


def find_links(comm: Comm, items: np.ndarray, keys: np.ndarray) -> Links:
    """Link the local `items` whose rows of integer `keys` `(items, width)` occur on other ranks too. Collective.

    Equal keys meet on a rank chosen by their hash, so no rank sees more than its share of them.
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
    keys, rank, item = records[:, :-2], records[:, -2], records[:, -1]
    found = [np.empty((2, 0), np.int64)]
    for step in range(1, len(records)):
        first = np.flatnonzero((keys[step:] == keys[:-step]).all(axis=1))
        if not len(first):
            break
        found += [np.stack([first, first + step]), np.stack([first + step, first])]
    one, other = np.concatenate(found, axis=1)
    order = np.argsort(one, kind="stable")
    return np.column_stack([rank[one], item[one], rank[other]])[order]

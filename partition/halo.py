"""Ownership and global numbering of items that several ranks hold."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from partition.comm import global_sum, offset
from partition.exchange import Links


@dataclass(frozen=True)
class Halo:
    """A rank's items in three runs: its private ones, the shared ones that it owns, and ghosts.

    The highest rank that holds an item owns it. Global numbers therefore ascend with the local ones,
    so the upper triangle of a local matrix lies in the upper triangle of the global one.
    """

    links: Links
    private: int
    owned: int  # private items included
    numbers: np.ndarray  # global, for every local item
    owners: np.ndarray
    total: int

    @property
    def size(self) -> int:
        return len(self.numbers)

    @cached_property
    def interface(self) -> Links:
        """The links for arrays that leave out the private items."""
        return Links(self.links.comm, {rank: items - self.private for rank, items in self.links.items.items()})

    def update(self, values: np.ndarray) -> np.ndarray:
        """Overwrite the ghosts' `values` with their owners'. Collective among neighbours."""
        values[self.owned :] = 0
        return self.links.accumulate(values)


def number_shared(links: Links, chosen: np.ndarray) -> tuple[np.ndarray, Halo]:
    """Give one owner and a global number to each item that `chosen` marks, as it must on all ranks. Collective.

    Returns each item's new local number, -1 if it is not chosen, and the halo. Private items keep their order.
    """
    comm, count, local = links.comm, int(chosen.sum()), np.where(chosen, np.cumsum(chosen) - 1, -1)
    links = links.renumbered(local)
    owners = np.full(count, comm.rank, np.int32)
    for rank, items in links.items.items():
        owners[items] = np.maximum(owners[items], rank)
    shared, mine = links.shared(count), owners == comm.rank
    order = np.concatenate([np.flatnonzero(~shared), np.flatnonzero(shared & mine)])
    numbers = np.zeros(count, np.int64)
    first = offset(comm, len(order))
    numbers[order] = first + np.arange(len(order))
    links.accumulate(numbers)
    ghosts = np.flatnonzero(~mine)
    everything = np.concatenate([order, ghosts[np.argsort(numbers[ghosts])]])
    new = np.empty(count, np.int64)
    new[everything] = np.arange(count)
    private, total = count - int(shared.sum()), global_sum(comm, len(order))
    local[chosen] = new
    return local, Halo(links.renumbered(new), private, len(order), numbers[everything], owners[everything], total)

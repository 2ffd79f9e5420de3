"""Send rows to other ranks and get answers back, and look rows up in arrays that are sliced over the ranks.

Rows are those of an array, or of any object that has `take(rows)` and a class method `stack(parts)`.
"""

from typing import Any, TypeVar

import numpy as np

from partition.comm import Comm, global_max, global_sum, offset
from partition.exchange import deliver, groups

R = TypeVar("R")


def own_slice(comm: Comm, count: int) -> slice:
    """Return this rank's part of `count` items, if each rank has about as many."""
    return slice(count * comm.rank // comm.size, count * (comm.rank + 1) // comm.size)


def take(values: Any, rows: np.ndarray) -> Any:
    return values.take(rows, axis=0) if isinstance(values, np.ndarray) else values.take(rows)


class Route:
    """The way of each of this rank's items to its rank among `targets`. Making one and using it are collective.

    Items arrive sender by sender, each in its sender's order. `senders` has the rank that each has come from.
    """

    def __init__(self, comm: Comm, targets: np.ndarray) -> None:
        self.comm = comm
        self._leaving = dict(groups(targets)) if comm.size > 1 else {0: np.arange(len(targets))}
        self._arriving = deliver(comm, {rank: len(rows) for rank, rows in self._leaving.items()})

    @property
    def senders(self) -> np.ndarray:
        return np.repeat(np.array(list(self._arriving), np.int64), list(self._arriving.values()))

    def send(self, values: R) -> R:
        """Send a row for each item, and return the rows that arrive."""
        if self.comm.size == 1:
            return values
        return self._exchange(values, self._leaving)

    def reply(self, answers: R) -> R:
        """Send back a row for each item that has arrived, and return the answers for this rank's own items."""
        if self.comm.size == 1:
            return answers
        arrived = self._exchange(answers, dict(groups(self.senders)))
        sent = np.concatenate([np.empty(0, np.int64), *self._leaving.values()])
        places = np.empty_like(sent)
        places[sent] = np.arange(len(sent))
        return take(arrived, places)

    def _exchange(self, values: Any, rows_for: dict[int, np.ndarray]) -> Any:
        arrived = deliver(self.comm, {rank: take(values, rows) for rank, rows in rows_for.items()})
        parts = list(arrived.values()) or [take(values, np.empty(0, np.int64))]
        return np.concatenate(parts) if isinstance(values, np.ndarray) else type(values).stack(parts)


class Slices:
    """Items that are numbered rank by rank, of which this rank has `count`. Making it and using it are collective."""

    def __init__(self, comm: Comm, count: int) -> None:
        self.comm = comm
        self._stops = np.cumsum(comm.allgather(count))
        self.start = int(self._stops[comm.rank]) - count
        self.total = int(self._stops[-1])

    def ranks_of(self, numbers: np.ndarray) -> np.ndarray:
        """Return the rank that has each of the items with these `numbers`. Not collective."""
        return np.searchsorted(self._stops, numbers, "right")

    def route(self, numbers: np.ndarray) -> tuple[Route, np.ndarray]:
        """Return the way to the ranks that have the items with these `numbers`, and the local items asked for."""
        route = Route(self.comm, self.ranks_of(numbers))
        return route, route.send(numbers) - self.start

    def fetch(self, values: R, numbers: np.ndarray) -> R:
        """Return the rows with these `numbers`, given the `values` of this rank's own items."""
        route, asked = self.route(numbers)
        return route.reply(take(values, asked))


def numbered_in_order(comm: Comm, keys: np.ndarray) -> tuple[np.ndarray, int]:
    """Number the distinct `keys` of all ranks, which are not negative, in ascending order. Collective.

    Returns the number of each local key, and how many there are.
    """
    ascend = bool((keys[1:] > keys[:-1]).all())
    ends = comm.allgather(keys[[0, -1]].tolist() if len(keys) else [])
    lasts_and_firsts = np.array([key for pair in ends for key in pair][1:-1])
    if not global_sum(comm, not ascend) and (lasts_and_firsts[::2] < lasts_and_firsts[1::2]).all():
        return offset(comm, len(keys)) + np.arange(len(keys)), global_sum(comm, len(keys))
    route = Route(comm, keys // (global_max(comm, keys.max(initial=0)) // comm.size + 1))
    distinct, numbers = np.unique(route.send(keys), return_inverse=True)
    return route.reply(offset(comm, len(distinct)) + numbers), global_sum(comm, len(distinct))


def holders(comm: Comm, held: np.ndarray, wanted: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Find the ranks that have each of the `wanted` integers among those that they have `held`. Collective.

    Returns pairs, as the positions in `wanted` and the ranks.
    """
    telling = Route(comm, held % comm.size)
    asking = Route(comm, wanted % comm.size)
    known = telling.send(held)
    order = np.argsort(known, kind="stable")
    asked = asking.send(wanted)
    starts, stops = (np.searchsorted(known[order], asked, side) for side in ("left", "right"))
    questions = np.repeat(np.arange(len(asked)), stops - starts)
    matches = np.arange(len(questions)) + (stops - np.cumsum(stops - starts))[questions]
    pairs = np.stack([asking.send(np.arange(len(wanted)))[questions], telling.senders[order[matches]]], axis=1)
    positions, ranks = Route(comm, asking.senders[questions]).send(pairs).T
    return positions, ranks

"""A set of integers that is spread over the ranks, each of which holds only its share."""

import numpy as np

from partition.comm import Comm
from partition.routes import Route


class KeySet:
    """The keys should be spread evenly modulo the number of ranks, as hashes are. Every method is collective."""

    def __init__(self, comm: Comm, keys: np.ndarray | None = None) -> None:
        self.comm = comm
        self._own = np.empty(0, np.int64)
        if keys is not None:
            self.add(keys)

    def add(self, keys: np.ndarray) -> None:
        keys = np.unique(keys)
        self._own = np.union1d(self._own, Route(self.comm, keys % self.comm.size).send(keys))

    def has(self, keys: np.ndarray) -> np.ndarray:
        """Mark the `keys` that any rank has added."""
        route = Route(self.comm, keys % self.comm.size)
        return route.reply(self._holds(route.send(keys)))

    def _holds(self, keys: np.ndarray) -> np.ndarray:
        if not len(self._own):
            return np.zeros(len(keys), bool)
        return self._own.take(np.searchsorted(self._own, keys), mode="clip") == keys

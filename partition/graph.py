"""A graph spread over ranks, its contraction to a small one, and its connected pieces."""

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sparse
from scipy.sparse.csgraph import connected_components

from partition.comm import Comm, global_sum, offset
from partition.exchange import Links


@dataclass(frozen=True)
class Graph:
    """One rank's nodes and edges. Edge `e` joins `ends[0, e]` and `ends[1, e]`.

    The second end is -1 if it is on another rank, where `links` finds the edge again, or if there is none.
    """

    count: int
    ends: np.ndarray
    links: Links
    strengths: np.ndarray | None = None  # what it costs to cut each edge, in whole numbers; by default 1

    @property
    def comm(self) -> Comm:
        return self.links.comm

    def cut(self, labels: np.ndarray) -> int:
        """Count the edges between nodes with different labels. Collective."""
        return global_sum(self.comm, len(self._crossings(labels)[0]))

    def components(self, labels: np.ndarray) -> np.ndarray:
        """Number, from 0 on each rank, the sets of local nodes that are connected and have one label."""
        one, other = self.ends
        joined = (other >= 0) & (labels[one] == labels[other])
        edges = sparse.coo_array((np.ones(joined.sum(), np.int8), (one[joined], other[joined])), (self.count,) * 2)
        return connected_components(edges, directed=False)[1].astype(np.int64)

    def contract(self, clusters: np.ndarray) -> tuple[sparse.csr_array | None, list[int]]:
        """Merge each local cluster into one node, and gather the result on rank 0. Collective.

        Rank 0 gets the symmetric matrix of summed strengths, and the positions at which ranks' clusters end in it.
        """
        count = int(clusters.max(initial=-1)) + 1
        first, total = offset(self.comm, count), global_sum(self.comm, count)
        one, other, strengths = self._crossings(clusters + first)
        keys, key = np.unique(one * total + other, return_inverse=True)
        counts = np.bincount(key, strengths).astype(np.int64)
        gathered = self.comm.gather((keys, counts, first + count))
        if self.comm.rank:
            return None, []
        keys, counts = (np.concatenate([part[i] for part in gathered]) for i in (0, 1))
        half = sparse.coo_array((counts, divmod(keys, total)), (total, total))
        return sparse.csr_array(half + half.T), [part[2] for part in gathered]

    def pieces(self) -> tuple[int, np.ndarray]:
        """Return the number of connected pieces of the whole graph, and each local node's piece. Collective."""
        clusters = self.components(np.zeros(self.count, np.int8))
        small, stops = self.contract(clusters)
        count, piece = connected_components(small, directed=False) if small is not None else (0, np.empty(0))
        return self.comm.bcast(count), self.comm.scatter(np.split(piece, stops[:-1]))[clusters]

    def border_arcs(self, labels: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """List the node, the label beyond and the strength, for all edges of the nodes on a border. Collective."""
        (one, other), (near, far), strengths = self.ends, self._end_labels(labels), self._strengths()
        inner, border = other >= 0, np.zeros(self.count, bool)
        border[one[near != far]] = border[other[(near != far) & inner]] = True
        forth = np.flatnonzero(border[one] & (inner | self.links.shared(len(one))))
        back = np.flatnonzero(border[other] & inner)
        return np.r_[one[forth], other[back]], np.r_[far[forth], near[back]], np.r_[strengths[forth], strengths[back]]

    def _crossings(self, labels: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """List the two labels and the strength of each edge whose labels differ, on one rank only."""
        near, far = self._end_labels(labels)
        differ = near != far
        for rank, edges in self.links.items.items():
            if rank < self.comm.rank:
                differ[edges] = False
        return near[differ], far[differ], self._strengths()[differ]

    def _end_labels(self, labels: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the labels at each edge's two ends. An edge without a second end has the first one's twice."""
        near, far = labels[self.ends]
        far = np.where(self.ends[1] < 0, near, far)
        for rank, theirs in self.links.swap(near).items():
            far[self.links.items[rank]] = theirs
        return near, far

    def _strengths(self) -> np.ndarray:
        return np.ones(self.ends.shape[1], np.int8) if self.strengths is None else self.strengths

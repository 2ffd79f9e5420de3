"""Smooth the ragged borders that a cut between whole clusters leaves."""

import numpy as np

from partition.comm import global_sum
from partition.exchange import groups
from partition.graph import Graph

_ROUNDS = 8


def smooth_borders(graph: Graph, ranks: np.ndarray, weights: np.ndarray, imbalance: float) -> np.ndarray:
    """Move nodes to the rank that they are most strongly tied to, while it stays within `imbalance`. Collective.

    Nodes move to higher and to lower ranks in turn, so that two neighbours never change places.
    """
    comm, ranks = graph.comm, ranks.copy()
    for turn in range(_ROUNDS):
        nodes, targets = _wishes(graph, ranks, upwards=turn % 2 == 0)
        local = np.bincount(ranks, weights, comm.size), np.bincount(targets, weights[nodes], comm.size)
        load, arriving = global_sum(comm, np.array(local, float))
        for target, queue in groups(targets):
            sizes = weights[nodes[queue]]
            room = (imbalance * load.mean() - load[target]) * sizes.sum() / arriving[target]
            ranks[nodes[queue[np.cumsum(sizes) - sizes / 2 < room]]] = target
    return ranks


def _wishes(graph: Graph, ranks: np.ndarray, upwards: bool) -> tuple[np.ndarray, np.ndarray]:
    """List the nodes whose move would lighten the cut, the most first, and the rank for each. Collective."""
    nodes, beyond, strengths = graph.border_arcs(ranks)
    direction = np.sign(beyond - ranks[nodes])
    held, leaving = np.bincount(nodes, strengths * (direction == 0)), direction == (1 if upwards else -1)
    pairs, pair = np.unique(nodes[leaving] * graph.comm.size + beyond[leaving], return_inverse=True)
    nodes, targets = divmod(pairs, graph.comm.size)
    gains = np.bincount(pair, strengths[leaving]) - held[nodes]
    order = np.argsort(-gains, kind="stable")[: np.count_nonzero(gains > 0)]
    best = order[np.sort(np.unique(nodes[order], return_index=True)[1])]
    return nodes[best], targets[best]

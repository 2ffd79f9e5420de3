"""Smooth the ragged borders that a cut between whole clusters leaves."""

import numpy as np

from partition.comm import global_sum
from partition.exchange import groups
from partition.graph import Graph

_ROUNDS = 8
_LAYERS = 3


def smooth_borders(graph: Graph, ranks: np.ndarray, weights: np.ndarray, imbalance: float) -> np.ndarray:
    """Move nodes to the rank that they are most strongly joined to, while it stays within `imbalance`. Collective.

    Nodes move to higher and to lower ranks in turn, so that two neighbours never change places.
    """
    comm = graph.comm
    ranks = ranks.copy()
    may_move, graph = _near_borders(graph, ranks)
    for turn in range(_ROUNDS):
        nodes, targets = _candidate_moves(graph, ranks, upwards=turn % 2 == 0)
        nodes, targets = nodes[may_move[nodes]], targets[may_move[nodes]]
        local_load = np.bincount(ranks, weights, comm.size)
        local_arriving = np.bincount(targets, weights[nodes], comm.size)
        load, arriving = global_sum(comm, np.array([local_load, local_arriving], float))
        for target, queue in groups(targets):
            sizes = weights[nodes[queue]]
            # Each sender may fill the target's spare capacity in proportion to what it wants to send.
            room = (imbalance * load.mean() - load[target]) * sizes.sum() / arriving[target]
            ranks[nodes[queue[np.cumsum(sizes) - sizes / 2 < room]]] = target
    return ranks


def _near_borders(graph: Graph, ranks: np.ndarray) -> tuple[np.ndarray, Graph]:
    """Mark the nodes within a few steps of a border, and return the graph of their edges. Collective."""
    one, other = graph.ends
    is_near = np.zeros(graph.count + 1, bool)  # The last entry is for the edges that have no second end.
    is_near[graph.border_arcs(ranks)[0]] = True
    for _ in range(_LAYERS):
        is_near[graph.ends[:, is_near[one] | is_near[other]]] = True
        is_near[-1] = False
    is_kept = is_near[one] | is_near[other] | graph.links.shared(len(one))
    links = graph.links.renumbered(np.cumsum(is_kept) - 1)
    strengths = None if graph.strengths is None else graph.strengths[is_kept]
    return is_near, Graph(graph.count, graph.ends[:, is_kept], links, strengths)


def _candidate_moves(graph: Graph, ranks: np.ndarray, upwards: bool) -> tuple[np.ndarray, np.ndarray]:
    """List the nodes whose move would reduce the cut, largest gain first, and the rank for each. Collective."""
    nodes, beyond, strengths = graph.border_arcs(ranks)
    direction = np.sign(beyond - ranks[nodes])
    cost_of_leaving = np.bincount(nodes, strengths * (direction == 0))
    leaving = direction == (1 if upwards else -1)
    pairs, pair = np.unique(nodes[leaving] * graph.comm.size + beyond[leaving], return_inverse=True)
    nodes, targets = divmod(pairs, graph.comm.size)
    gains = np.bincount(pair, strengths[leaving]) - cost_of_leaving[nodes]
    order = np.argsort(-gains, kind="stable")[: np.count_nonzero(gains > 0)]
    best = order[np.sort(np.unique(nodes[order], return_index=True)[1])]
    return nodes[best], targets[best]

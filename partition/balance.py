"""Decide which rank each node of a distributed graph belongs on."""

import math

import numpy as np
import scipy.sparse as sparse

from partition.borders import smooth_borders
from partition.comm import anywhere, collective, global_sum
from partition.curve import curve_order
from partition.graph import Graph
from partition.metis import cut_graph

_FEWEST_CLUSTERS = 8192
_CLUSTERS_PER_RANK = 128
_TOLERATED_IMBALANCE = 1.03
_TOLERATED_CUT = 1.03


def assign_ranks(graph: Graph, positions: np.ndarray | None, weights: np.ndarray) -> np.ndarray:
    """Return a rank for each local node, given `positions` `(dimension, nodes)` and work `weights`. Collective.

    METIS cuts, on rank 0, a graph of connected clusters whose size follows the number of ranks, not of nodes.
    Single nodes then smooth the borders. In a small graph each node is a cluster. Nodes stay where they are if METIS
    finds nothing clearly better. Without `positions`, the nodes follow a space-filling curve already.
    """
    comm = graph.comm
    if comm.size == 1:
        return np.zeros(graph.count, np.int64)
    wanted = max(_FEWEST_CLUSTERS, _CLUSTERS_PER_RANK * comm.size)
    nodes_per_cluster = math.ceil(global_sum(comm, graph.count) / wanted)
    runs = np.arange(graph.count) // nodes_per_cluster
    if positions is not None:
        runs[curve_order(positions)] = runs.copy()
    clusters = graph.components(runs)
    edges, stops = graph.contract(clusters)
    cluster_weights = comm.gather(np.bincount(clusters, weights))
    ranks = None
    with collective(comm):
        if edges is not None:
            present = np.repeat(np.arange(comm.size), np.diff(stops, prepend=0))
            ranks = np.split(_best_cut(edges, np.concatenate(cluster_weights), present, comm.size), stops[:-1])
    targets = comm.scatter(ranks)[clusters]
    ragged = nodes_per_cluster > 1 and anywhere(comm, targets != comm.rank)
    return smooth_borders(graph, targets, weights, _TOLERATED_IMBALANCE) if ragged else targets


def _best_cut(edges: sparse.csr_array, weights: np.ndarray, present: np.ndarray, parts: int) -> np.ndarray:
    """Return METIS's part for each cluster, unless the `present` parts are balanced and cut hardly more."""
    proposed = cut_graph(edges, weights, parts)
    links = edges.tocoo()

    def cut(part: np.ndarray) -> float:
        return links.data[part[links.row] != part[links.col]].sum()

    def heaviest(part: np.ndarray) -> float:
        return np.bincount(part, weights).max()

    balanced = heaviest(present) <= max(heaviest(proposed), _TOLERATED_IMBALANCE * weights.sum() / parts)
    return present if balanced and cut(present) <= _TOLERATED_CUT * cut(proposed) else proposed

"""Agglomerate a fine mesh into polytopal cells, with METIS."""

from dataclasses import replace

import numpy as np
import scipy.sparse as sparse

from parskel.mesh.agglomerate import merge_cells
from parskel.mesh.local import LocalMesh
from parskel.mesh.prepare.duplicates import lowest_linked
from parskel.mesh.prepare.outlines import edge_keys
from partition import Graph, Links, SerialComm
from partition.exchange import groups
from partition.metis import cut_graph


def agglomerate(mesh: LocalMesh, count: int) -> LocalMesh:
    """Merge cells into about `count` new ones, each connected, within one region, and with a boundary in one piece."""
    graph = Graph(len(mesh.cells), mesh.face_cells, Links(SerialComm(), {}))
    edges = graph.contract(np.arange(graph.count))[0]
    labels = np.empty(graph.count, np.int64)
    used = 0
    for _, cells in groups(graph.components(mesh.regions.codes)):
        parts = max(1, round(count * len(cells) / graph.count))
        labels[cells] = used + _cut(edges, cells, parts)
        used += parts
    while True:
        labels = graph.components(labels)
        merged = merge_cells(mesh, labels)
        hollow = np.flatnonzero((_boundary_parts(merged) > 1) & (np.bincount(labels) > 1))
        if not len(hollow):
            return replace(merged, point_ids=np.arange(len(merged.points)))
        for new, label in enumerate(hollow, start=len(merged.cells)):
            cells = np.flatnonzero(labels == label)
            labels[cells[_cut(edges, cells, 2) == 1]] = new


def _cut(edges: sparse.csr_array, cells: np.ndarray, parts: int) -> np.ndarray:
    return cut_graph(edges[cells][:, cells], np.ones(len(cells)), parts)


def _boundary_parts(mesh: LocalMesh) -> np.ndarray:
    """Count the parts of each cell's boundary, since files cannot hold a cell with a hole or a pinch."""
    loops = mesh.faces.take(mesh.cells.values)
    sides = loops.rows()
    # Two faces of a cell meet in a ridge: a point in 2D, and an edge in 3D.
    ridge_keys = loops.values if mesh.dimension == 2 else edge_keys(loops.values, loops.following(), len(mesh.points))
    ridges = np.column_stack([mesh.cells.rows()[sides], ridge_keys])
    order = np.lexsort(ridges.T)
    same_as_next = (np.diff(ridges[order], axis=0) == 0).all(axis=1)
    first_sides = np.unique(lowest_linked(len(loops), sides[order[:-1][same_as_next]], sides[order[1:][same_as_next]]))
    # A ridge with more than two faces is a pinch, which counts as a further part.
    pinched_cells = ridges[order[:-2][same_as_next[:-1] & same_as_next[1:]], 0]
    return np.bincount(np.append(mesh.cells.rows()[first_sides], pinched_cells), minlength=len(mesh.cells))

"""BDDC's coarse unknowns: what neighbouring subdomains must agree on."""

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components

from parskel.polynomials import monomials
from parskel.system.faces.space import FaceSystem

_FACES_FOR_A_MOMENT = 6
_BARRIER = 1e7  # the stiffness of a face over its coupling to another, from which they count as apart


def moments(system: FaceSystem) -> np.ndarray:
    """Return weights `(constraints, owned faces, block)` that take moments of u over the interface with each neighbour.

    No unknown lies on a subdomain's corners or edges, where BDDC usually has its constraints, and with the mean alone
    iterations grow with the ranks. Moments up to degree d − 1 tell an interface's two ends, or four edges, apart.
    A small interface gets fewer. Each face counts by its stiffness. Collective among neighbours.
    """
    A = system.matrix
    halo = system.halo
    d = system.mesh.dimension
    stiffness = halo.links.accumulate(A.diagonal(slice(system.components)).copy())
    centers = system.mesh.local.geometry.face_centers
    if system.nodes is not None:
        centers = np.hstack([centers, system.nodes.centers])
    centers = centers[:, system.place_of_row()[halo.private :]]
    weights = np.zeros((system.components, monomials.size(d - 1, d - 1), halo.owned, A.block))
    for rows in halo.links.items.values():
        if rows[0] < halo.owned:
            points = centers[:, rows - halo.private]
            centered = points - points.mean(axis=1, keepdims=True)
            # The leading right singular vectors are the faces' coordinates along the interface.
            along = np.linalg.svd(centered, full_matrices=False)[2][: d - 1]
            values = monomials.evaluate(along, d - 1)[: max(1, len(rows) // _FACES_FOR_A_MOMENT)]
            for component, own in enumerate(weights):
                own[: len(values), rows, component] = np.linalg.qr((values * stiffness[rows, component]).T)[0].T
    return np.concatenate(weights)


def primal_vertices(system: FaceSystem) -> np.ndarray:
    """Choose one shared face's means in each connected part of the subdomain, as a coarse unknown.

    No unknown lies on a vertex, so without these a subdomain away from the Dirichlet boundary would be singular. A
    barrier divides a part, since what lies behind it would be nearly singular, and rounding would make BDDC indefinite.
    """
    A = system.matrix
    first = system.halo.private
    stiffness = A.stiffness
    rows = np.repeat(np.arange(A.rows), np.diff(A.offsets))
    linked = np.abs(A.values).max(axis=(1, 2)) > np.maximum(stiffness[rows], stiffness[A.columns]) / _BARRIER
    graph = csr_array((np.ones(linked.sum(), np.int8), (rows[linked], A.columns[linked])), shape=(A.rows, A.rows))
    part = connected_components(graph, directed=False)[1][first:]
    stiffest_first = np.argsort(-stiffness[first:], kind="stable")
    faces = np.sort(first + stiffest_first[np.unique(part[stiffest_first], return_index=True)[1]])
    return (faces[:, None] * A.block + np.arange(system.components)).ravel()

"""Rows of the face system that belong to no face: the edges of sheets, and the levels of lines and terminals.

Faces and nodes are numbered together as places, the faces first. A node has a block of unknowns like a face, whose
first is its mean. Those that it does not need are idle, and stay zero.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from parskel.mesh.local import LocalMesh
from parskel.mesh.ragged import Ragged
from partition import Links


def _no_places() -> np.ndarray:
    return np.empty(0, np.int64)


def _no_pairs() -> np.ndarray:
    return np.empty((2, 0), np.int64)


@dataclass(frozen=True)
class Outlets:
    """The way from nodes on the boundary to the faces in whose outflow they count, which another rank may have."""

    links: Links  # between the outlets
    count: int
    of_nodes: np.ndarray  # (2, pairs): a place and its outlet
    of_faces: np.ndarray  # likewise
    conditions: np.ndarray  # beside `of_nodes`: the first of the boundary's `parts` that holds there

    def on_faces(self, flows: np.ndarray, faces: int) -> np.ndarray:
        """Bring the ranks' terms of some `flows` `(places,)` to the local `faces`. Collective among neighbours."""
        sums = np.bincount(self.of_nodes[1], flows[self.of_nodes[0]], self.count).astype(float)
        return np.bincount(self.of_faces[0], self.links.accumulate(sums)[self.of_faces[1]], faces).astype(float)


@dataclass(frozen=True)
class Nodes:
    """One rank's nodes. A rank has a node only if it has a term in its equation."""

    first: int  # the place of the first node
    sizes: np.ndarray  # how many unknowns of each are not idle
    fixed: np.ndarray  # marks those whose value is given
    centers: np.ndarray  # (d, nodes)
    links: Links  # the places that other ranks have too
    beside: np.ndarray  # (2, pairs): the place of a node, and a cell that it is joined to. Each node has one at least.
    ports: np.ndarray = field(default_factory=_no_pairs)  # those pairs in which the cell's own equations have the node
    merged: np.ndarray = field(default_factory=_no_pairs)  # (2, pairs): a place, and a node whose row it has
    storing: np.ndarray = field(default_factory=_no_places)  # the faces that time steps integrate
    slivers: np.ndarray = field(default_factory=_no_places)  # places that the preconditioner must solve for exactly
    outlets: Outlets | None = None

    @property
    def stop(self) -> int:
        """The number of places."""
        return self.first + len(self.sizes)

    @cached_property
    def cells(self) -> np.ndarray:
        """A cell beside each node."""
        cells = np.empty(len(self.sizes), np.int64)
        cells[self.beside[0] - self.first] = self.beside[1]
        return cells

    def __add__(self, later: "Nodes") -> "Nodes":
        arrays = "sizes", "fixed", "centers", "beside", "ports", "merged", "storing", "slivers"
        joined = {name: np.concatenate([vars(self)[name], vars(later)[name]], axis=-1) for name in arrays}
        return Nodes(self.first, links=self.links + later.links, outlets=self.outlets or later.outlets, **joined)

    def of_cells(self, mesh: LocalMesh) -> Ragged:
        """Return the places of each cell's ports, in the order in which they have been added."""
        places, cells = self.ports[:, np.argsort(self.ports[1], kind="stable")]
        return Ragged.from_counts(np.bincount(cells, minlength=len(mesh.cells)), places)


def cells_beside(mesh: LocalMesh, nodes: Nodes | None) -> np.ndarray:
    """Return a local cell for each place."""
    return mesh.face_cells[0] if nodes is None else np.append(mesh.face_cells[0], nodes.cells)


def side_by_side(mesh: LocalMesh, of_fields: Sequence[Nodes | None]) -> tuple[Nodes | None, list[np.ndarray]]:
    """Number the nodes of several fields in turn. Also returns each field's places: a merged one is its node."""
    whole, maps = None, []
    for own in of_fields:
        places = np.arange(len(mesh.faces))
        if own is not None:
            first = whole.stop if whole else own.first
            places = np.append(places, first + np.arange(len(own.sizes)))
            links = Links(own.links.comm, {rank: places[shared] for rank, shared in own.links.items.items()})
            beside = np.stack([places[own.beside[0]], own.beside[1]])
            moved = Nodes(first, own.sizes, own.fixed, own.centers, links, beside, slivers=places[own.slivers])
            whole = whole + moved if whole else moved
            places[own.merged[0]] = places[own.merged[1]]
        maps.append(places)
    return whole, maps

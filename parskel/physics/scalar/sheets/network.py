"""Join the faces of sheets through their edges, and find the condition on each edge that lies on the boundary."""

from dataclasses import dataclass

import numpy as np

from parskel.base.errors import InputError
from parskel.mesh.batches import batches
from parskel.mesh.ragged import Ragged
from parskel.mesh.transfer import side_numbers
from parskel.physics.scalar.sheets.operators import SheetBasis, edge_ends, edge_size
from parskel.polynomials.sides import SideRule
from parskel.system.equation import Equation
from parskel.system.faces.nodes import Nodes, Outlets
from partition import Links, find_links, global_max

_FACING = 0.5  # the cosine between the way out of a coat and a face's normal, from which the coat ends on that face
_THIN = 10  # the sum of the squares of a face's edges over its area, from which it is thin. A square has 4.
_SIDE_BITS = 50


@dataclass(frozen=True, eq=False)
class SheetBatch:
    """Some faces of sheets that have equally many edges."""

    items: np.ndarray  # their positions in the `Network`
    basis: SheetBasis
    places: np.ndarray  # (1 + edges, faces): each face, and then the nodes on its edges
    conditions: np.ndarray  # (faces, edges): the first of the boundary's `parts` that holds on each edge, or -1

    @property
    def slivers(self) -> np.ndarray:
        """The places of the thin faces. A line in 2D has none."""
        normals = self.basis.normals
        is_thin = np.square(normals).sum(axis=(1, 2)) > _THIN * self.basis.areas
        return self.places[:, is_thin & (normals.shape[2] == 2)].ravel()


@dataclass(frozen=True, eq=False)
class Network:
    """The faces of sheets that this rank assembles: those on the boundary, or that point out of one of its cells."""

    sides: np.ndarray  # ascending positions in `mesh.cells.values`
    batches: list[SheetBatch]
    nodes: Nodes
    most_edges: int  # of a face on any rank
    k: int


def network_of(equation: Equation, faces: np.ndarray, keys: list[str]) -> Network:
    """Give each edge of some local `faces` a node. `keys` names the sheet on each face, for messages. Collective."""
    mesh, local, first = equation.mesh, equation.mesh.local, equation.place_count
    is_covered = np.zeros(len(local.faces), bool)
    is_covered[faces] = True
    all_faces = local.cells.values
    sides = np.flatnonzero(is_covered[all_faces] & ((local.signs > 0) | mesh.on_boundary[all_faces]))
    open_sides = np.flatnonzero((mesh.on_boundary & ~is_covered)[all_faces])
    own = all_faces[sides]

    ends = np.sort(edge_ends(local, np.append(own, all_faces[open_sides])), axis=0)
    _, firsts, numbers = np.unique(ends[0] * len(local.points) + ends[1], return_index=True, return_inverse=True)
    ends, counts = ends[:, firsts], local.faces.counts
    edges = Ragged.from_counts(counts[own], numbers[: counts[own].sum()])
    open_edges = Ragged.from_counts(counts[all_faces[open_sides]], numbers[len(edges.values) :])
    links = find_links(mesh.comm, np.arange(len(firsts)), local.point_ids[ends].T)
    conditions, normals, of_faces = _boundary_at(equation, open_sides, open_edges, links, len(firsts))

    k, degree = equation.cells.method.k, equation.cells.degree
    rule = SideRule.on(local, sides, degree)
    kinds = equation.cells.batch_codes[rule.cells]
    bases = [
        (batch.items, SheetBasis(SideRule.on(local, sides[batch.items], degree), k))
        for batch in batches(counts[own], lambda corners: (corners * (k + 2)) ** 2, kinds)
    ]
    is_rim = np.zeros(len(firsts), bool)
    for items, basis in bases:
        here = edges.take(items).values.reshape(len(items), -1)
        outwards = basis.normals @ basis.directions.swapaxes(1, 2)
        is_facing = (outwards * normals[here]).sum(axis=2) > _FACING * np.linalg.norm(outwards, axis=2)
        is_rim[here[is_facing | ~mesh.on_boundary[basis.rule.faces, None]]] = True
    conditions[~links.accumulate(is_rim, np.logical_or)] = -1
    if mesh.pairs is not None:
        is_periodic = np.bincount(edges.rows(), conditions[edges.values] == -2, len(own)) + mesh.pairs.is_paired[own]
        at = np.searchsorted(faces, own[is_periodic > 0])
        if key := mesh.comm.allreduce(max((keys[each] for each in at), default=""), op=max):
            raise InputError(f"{key} reaches a periodic boundary, across which sheets are not joined")

    used = np.unique(edges.values)
    places = np.full(len(firsts), -1)
    places[used] = first + np.arange(len(used))
    found = []
    for items, basis in bases:
        here = edges.take(items).values.reshape(len(items), -1)
        found.append(SheetBatch(items, basis, np.vstack([own[items], places[here].T]), conditions[here]))
    rim = used[conditions[used] >= 0]
    is_dirichlet = np.array([*(part.is_dirichlet for part, _ in equation.conditions.parts), False])
    nodes = Nodes(
        first,
        sizes=np.full(len(used), edge_size(mesh.dimension, k)),
        fixed=is_dirichlet[conditions[used]],
        centers=local.points[ends[:, used]].mean(axis=0).T,
        links=find_links(mesh.comm, places[used], local.point_ids[ends[:, used]].T),
        beside=np.stack([places[edges.values], rule.cells[edges.rows()]]),
        storing=own,
        slivers=np.concatenate([own[:0], *(batch.slivers for batch in found)]),
        outlets=Outlets(links, len(firsts), np.stack([places[rim], rim]), of_faces, conditions[rim]),
    )
    return Network(sides, found, nodes, int(global_max(mesh.comm, counts[own].max(initial=0))), k)


def _boundary_at(
    equation: Equation, sides: np.ndarray, edges: Ragged, links: Links, count: int
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Choose for each edge one of the boundary `sides` that have it, on whichever rank that is. Collective.

    A given value comes before a terminal, that before a law, and a later condition before an earlier one. Returns each
    edge's condition, with -1 for none and -2 for a periodic one, the chosen face's normal, and this rank's choices.
    """
    mesh, local = equation.mesh, equation.mesh.local
    parts = equation.conditions.parts
    keys = [part.boundary for part, _ in parts]
    condition, priority = np.full((2, len(local.faces)), -1)
    for part, faces in parts:
        condition[faces] = keys.index(part.boundary)
        priority[faces] = condition[faces] + len(parts) * (part.is_dirichlet + part.condition.stands_alone)
    if mesh.pairs is not None:
        condition[mesh.pairs.is_paired], priority[mesh.pairs.is_paired] = -2, 3 * len(parts)
    sides = sides[edges.rows()]
    faces = local.cells.values[sides]
    scores = ((priority[faces] + 1) << _SIDE_BITS) + side_numbers(local, sides)
    best = np.full(count, -1)
    np.maximum.at(best, edges.values, scores)
    wins = scores == links.accumulate(best, np.maximum)[edges.values]
    chosen = np.stack([faces[wins], edges.values[wins]])
    found = np.zeros((count, 1 + mesh.dimension))
    outwards = local.geometry.normals[:, chosen[0]] * local.signs[sides[wins]]
    found[chosen[1]] = np.vstack([condition[chosen[0]] + 1, outwards]).T
    links.accumulate(found)
    return found[:, 0].astype(np.int64) - 1, found[:, 1:], chosen

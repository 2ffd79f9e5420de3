"""A continuous potential that has the Dirichlet values, and whose gradient is close to the discrete one.

It is a polynomial of degree k + 1 in each simplex. Beside a Dirichlet face, one of a higher degree adds what the data
have beyond their interpolant.
"""

from dataclasses import dataclass
from itertools import combinations

import numpy as np

from parskel.estimate.descent import Distance
from parskel.estimate.interior import Interior
from parskel.estimate.nodes import Nodes, number_nodes
from parskel.estimate.surfaces import Sides, Surfaces
from parskel.polynomials import simplex
from parskel.system.context import global_range
from partition import first_rank, global_max

_PERFECT = 1e-10  # a contact's resistance over that of the simplex beside it, below which no jump is kept
_JUMP = 1e-6  # of the range of u: Dirichlet values that differ by more at one node jump there
_ROUND_OFF = 1e-14


@dataclass(frozen=True)
class Potential:
    degree: int
    values: np.ndarray  # (nodes, simplices)
    lifting_degree: int
    lifting: np.ndarray  # (functions, lifted simplices + 1): in Bernstein's basis; the last column is zero
    lifting_columns: np.ndarray  # each simplex's column of it
    is_open: np.ndarray  # marks the facets across which it may jump
    jump: np.ndarray | None  # a point at which the Dirichlet data jump, if there is one on any rank

    def on(self, sides: Sides, points: np.ndarray) -> np.ndarray:
        """Return the values `(points, sides)` at the `points` of a facet."""
        nodes, simplices = sides.nodes(self.lifting_degree)
        lifting = self.lifting[nodes, self.lifting_columns[simplices]]
        values = simplex.lagrange(points, self.degree) @ self.values[sides.nodes(self.degree)]
        return values + simplex.bernstein(points, self.lifting_degree) @ lifting


def continuous_potential(interior: Interior, surfaces: Surfaces, own_moments: np.ndarray) -> Potential:
    """Average p_T at the nodes, and improve on that. `own_moments` are as in `flux.own_moments`. Collective."""
    sub = interior.sub
    degree = interior.k + 1
    is_open = _open_facets(interior, surfaces)
    nodes = number_nodes(sub, degree, is_open, surfaces.jumps)
    gradient = simplex.gradient_matrix(sub.dimension, degree)
    signs = np.ones(nodes.rows.shape, np.int8)
    distance = Distance(gradient, interior.stiffness, nodes.rows, signs, nodes.links, nodes.count)
    springs, pulls = _springs(interior, surfaces, own_moments, is_open)
    pulls = distance.summed(pulls - springs * nodes.lifts)
    springs = distance.summed(springs)
    weights = distance.diagonals()
    p = interior.potential - nodes.lifts
    x = (distance.summed(weights * p) + pulls) / (distance.summed(weights) + springs)

    on_fixed = surfaces.fixed.nodes(degree)
    given = surfaces.dirichlet_values(degree) - np.broadcast_to(nodes.lifts, p.shape)[on_fixed]
    highest = _largest_at_nodes(nodes, nodes.rows[on_fixed], given)
    is_free = highest == -np.inf
    x = np.where(is_free, x, highest)

    values = x[nodes.rows] + nodes.lifts
    misfit = distance.operator @ (values - values[0]) - interior.gradient
    values += distance.descend(misfit, is_free, springs, pulls - springs * x)[nodes.rows]
    jump = _dirichlet_jump(interior, surfaces, x[nodes.rows[on_fixed]] - given)
    return Potential(degree, values, *_lifting(interior, surfaces, nodes, values, is_open), is_open, jump)


def _open_facets(interior: Interior, surfaces: Surfaces) -> np.ndarray:
    """Mark the contacts whose resistance counts. Collective."""
    sides = surfaces.in_contact
    own_resistance = np.trace(interior.compliance[:, :, sides.simplices]) * sides.areas
    is_perfect = surfaces.resistance.min(axis=0) < _PERFECT * own_resistance
    is_open = np.zeros(interior.sub.facet_count, bool)
    is_open[sides.facets] = sides.added_over_sides(1.0 * is_perfect[None])[0] < 2
    return is_open


def _springs(
    interior: Interior, surfaces: Surfaces, own_moments: np.ndarray, is_open: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Lump the energy of the reaction, the laws and the contacts at the nodes, as `springs` s² − 2 `pulls` s."""
    degree = interior.k + 1
    springs = np.zeros_like(interior.potential)
    pulls = np.zeros_like(springs)
    if interior.reacting is not None:
        springs += interior.reaction.moments[0] / len(springs)
        pulls += springs * interior.reacting
    nodes = simplex.lattice(interior.sub.dimension - 1, degree) / degree
    at_nodes = simplex.orthonormal(nodes, interior.k)

    def own_inflow(sides: Sides) -> np.ndarray:
        return at_nodes @ own_moments[sides.opposite, :, sides.simplices].T / sides.areas

    def attach(sides: Sides, alpha: np.ndarray, value: np.ndarray) -> None:
        np.add.at(springs, sides.nodes(degree), alpha * sides.areas / len(nodes))
        np.add.at(pulls, sides.nodes(degree), value * sides.areas / len(nodes))

    sides = surfaces.natural
    alpha = surfaces.shares @ surfaces.alpha
    p = interior.potential[sides.nodes(degree)]
    fit = simplex.orthonormal(nodes, degree) @ simplex.orthonormal(surfaces.points, degree).T * surfaces.shares
    inflow = fit @ (surfaces.value - surfaces.alpha * (simplex.lagrange(surfaces.points, degree) @ p))
    attach(sides, alpha, (alpha > 0) * (alpha * p + inflow - own_inflow(sides)))

    sides = surfaces.in_contact
    alpha = is_open[sides.facets] * 2 / (surfaces.shares @ surfaces.resistance)
    jumps = surfaces.jumps[sides.facets]
    middle = sides.added_over_sides(interior.potential[sides.nodes(degree)] - jumps) / 2 + jumps
    inflow = sides.signs * sides.added_over_sides(sides.signs * own_inflow(sides)) / 2
    attach(sides, alpha, (alpha > 0) * (alpha * middle - inflow))
    return springs, pulls


def _largest_at_nodes(nodes: Nodes, rows: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Return, for each unknown, the largest of the `values` that lie beside its `rows`, or −∞. Collective."""
    largest = np.full((nodes.count, *values.shape[rows.ndim :]), -np.inf)
    np.maximum.at(largest, rows, values)
    return nodes.links.accumulate(largest, np.maximum)


def _dirichlet_jump(interior: Interior, surfaces: Surfaces, misses: np.ndarray) -> np.ndarray | None:
    """Return a node at which the potential `misses` the value that one of its sides asks for. Collective."""
    sub = interior.sub
    comm = sub.mesh.comm
    p = interior.potential
    lowest, highest = global_range(comm, p)
    is_missed = misses > _JUMP * (highest - lowest) + _ROUND_OFF * abs(highest)
    if not global_max(comm, int(is_missed.any())):
        return None
    point = None
    if is_missed.any():
        node, side = np.argwhere(is_missed)[0]
        rows, simplices = surfaces.fixed.nodes(interior.k + 1)
        point = sub.points[:, sub.corners[:, simplices[side]]] @ interior.nodes[rows[node, side]]
    return comm.bcast(point, root=first_rank(comm, point is not None))


def _lifting(
    interior: Interior, surfaces: Surfaces, nodes: Nodes, values: np.ndarray, is_open: np.ndarray
) -> tuple[int, np.ndarray, np.ndarray]:
    """Extend what the potential lacks of the Dirichlet data. Returns those three fields of `Potential`. Collective."""
    sub = interior.sub
    d = sub.dimension
    sides = surfaces.fixed
    degree = interior.lifting_degree
    lattice = simplex.lattice(d - 1, degree)
    given = surfaces.dirichlet_values(degree)
    own = values[sides.nodes(interior.k + 1)]
    lacking = (given - own[0]) - simplex.lagrange(lattice / degree, interior.k + 1) @ (own - own[0])
    lacking[(lattice.max(axis=1) == degree)[:, None] | (np.abs(lacking) <= _ROUND_OFF * np.abs(given))] = 0
    on_sides = simplex.to_bernstein(d - 1, degree) @ lacking
    is_lifted = np.zeros(len(sub), bool)
    is_lifted[sides.simplices[lacking.any(axis=0)]] = True

    on_edges = None
    if d == 3 and global_max(sub.mesh.comm, int(is_lifted.any())):  # Every simplex around an edge must follow it.
        edge_degree = max(interior.k + 1, 2)
        edge_nodes = nodes if interior.k else number_nodes(sub, edge_degree, is_open, surfaces.jumps)
        edges = edge_nodes.rows[_edge_nodes(d, edge_degree)[:, 0]]
        edges_of_sides = edge_nodes.rows[sides.nodes(edge_degree)][_edge_nodes(d - 1, edge_degree)[:, 0]]
        on_edges = _largest_at_nodes(edge_nodes, edges_of_sides, on_sides[_edge_nodes(d - 1, degree)].swapaxes(1, 2))
        on_edges[on_edges == -np.inf] = 0
        is_lifted |= on_edges.any(axis=1)[edges].any(axis=0)

    count = np.count_nonzero(is_lifted)
    columns = np.where(is_lifted, np.cumsum(is_lifted) - 1, count)
    lifting = np.zeros((len(simplex.lattice(d, degree)), count + 1))
    rows, simplices = sides.nodes(degree)
    lifting[rows, columns[simplices]] = on_sides
    if on_edges is not None:
        lifting[_edge_nodes(d, degree), :count] = on_edges[edges[:, is_lifted]].swapaxes(1, 2)
    return degree, lifting, columns


def _edge_nodes(d: int, degree: int) -> np.ndarray:
    """Return the rows `(edges, nodes)` of the lattice inside each edge, from its lower corner to its higher one."""
    lattice = simplex.lattice(d, degree)
    edges = []
    for a, b in combinations(range(d + 1), 2):
        inside = np.flatnonzero((lattice[:, a] + lattice[:, b] == degree) & (lattice[:, [a, b]].min(axis=1) > 0))
        edges.append(inside[np.argsort(lattice[inside, b])])
    return np.array(edges)

"""A Raviart-Thomas field σ, close to K G_T, whose divergence balances the source and which meets the boundary laws.

Its normal component is the average of K G_T·n from the two sides of each facet, raised so that the flow through each
face is the method's conservative one. What the cells then lack of a balance is made up in three steps: between the
cells by a `Correction`, between the simplices of each cell, and inside each simplex.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from parskel.estimate.descent import Distance
from parskel.estimate.interior import Interior
from parskel.estimate.potential import Potential
from parskel.estimate.surfaces import Sides, Surfaces
from parskel.kernels.compile import kernel
from parskel.mesh.ragged import offsets_of
from parskel.polynomials import simplex
from parskel.system.fields import Fields
from partition import Links

_TINY = 0.005  # of a cell's surface. Through so small a face, some methods send flows that do not shrink with it.


@dataclass(frozen=True)
class Imbalance:
    """A problem of the lowest order for what the cells lack of a balance."""

    sources: np.ndarray  # (cells,): ∫ f − c u + div σ
    reactions: np.ndarray  # (cells,): ∫ c
    alphas: np.ndarray  # (faces,): ∫ alpha


@dataclass(frozen=True)
class Correction:
    """Its solution."""

    outflows: np.ndarray  # as in `Fields`
    in_cells: np.ndarray  # u
    on_faces: np.ndarray


Correct = Callable[[Imbalance], Correction]


@dataclass(frozen=True)
class Flux:
    """σ balances f − c (`Interior.reacting` + `shifts`), and σ·n is the projection of value − alpha `on_laws`."""

    coefficients: np.ndarray  # (d, functions, simplices): orthonormal ones of degree k + 1
    moments: np.ndarray  # (facets, moments): of σ·n, out of the side whose sign is 1
    shifts: np.ndarray  # (simplices,)
    on_laws: np.ndarray  # (points, natural sides)

    def inflow(self, sides: Sides, surfaces: Surfaces) -> np.ndarray:
        """Return σ·n `(points, sides)`."""
        return surfaces.orthonormal @ self.moments[sides.facets].T * (sides.signs / sides.areas)


def own_moments(interior: Interior) -> np.ndarray:
    """Return the moments `(facets of a simplex, moments, simplices)` of K G_T·n, where n points outwards."""
    space = simplex.raviart_thomas(interior.sub.dimension, interior.k)
    return np.tensordot(space.facet_moments[..., : interior.size], interior.flux)


def equilibrated_flux(
    interior: Interior, surfaces: Surfaces, fields: Fields, own: np.ndarray, s: Potential, correct: Correct | None
) -> Flux:
    """Build σ from the `own_moments`. Without `correct`, the cells keep their imbalance. Collective."""
    sub = interior.sub
    space = simplex.raviart_thomas(sub.dimension, interior.k)
    unit_flows = space.from_facets[..., 0]
    resistances = np.tensordot(np.einsum("afi,bfi->iab", unit_flows, unit_flows), interior.compliance)
    moments = _averaged(interior, own, resistances)
    moments[surfaces.sealed] = 0
    _raise_to(interior, moments[:, 0], -fields.outflows, resistances, _TINY if correct else 0)

    natural = surfaces.natural
    on_laws = _potential_on_laws(surfaces, s, moments[natural.facets].T * natural.signs, resistances)
    shifts = np.zeros(len(sub))
    _impose_laws(surfaces, moments, on_laws)
    if correct is not None:
        correction = correct(_imbalance(interior, surfaces, moments[:, 0]))
        added = np.zeros(sub.facet_count)
        _raise_to(interior, added, -correction.outflows, resistances, 0)
        moments[:, 0] += added
        shifts = correction.in_cells[sub.cells]
        on_laws += correction.on_faces[sub.faces[natural.facets]]
        _impose_laws(surfaces, moments, on_laws)
    supply = interior.supply.moments - shifts * interior.reaction.moments
    _balance_simplices(interior, moments[:, 0], supply[0], resistances)

    outward = moments[sub.facets].swapaxes(1, 2) * sub.signs[:, None]
    coefficients = np.tensordot(space.from_facets, outward) - space.from_divergence @ supply[1:]
    del outward  # The memory is at its peak in what follows.
    if interior.k:
        _improve(interior, surfaces, coefficients, moments)
    return Flux(coefficients, moments, shifts, on_laws)


def _averaged(interior: Interior, own: np.ndarray, resistances: np.ndarray) -> np.ndarray:
    """Average the two sides' moments. The side on which a change would cost more counts more. Collective."""
    sub = interior.sub
    weighted = (resistances * sub.signs)[:, None] * own
    columns = [*weighted.swapaxes(0, 1), resistances]
    sums = np.column_stack([np.bincount(sub.facets.ravel(), each.ravel(), sub.facet_count) for each in columns])
    sums = sub.add_over_sides(sums.astype(float, copy=False))
    return sums[:, :-1] / sums[:, -1:]


def _raise_to(
    interior: Interior, flows: np.ndarray, inflows: np.ndarray, resistances: np.ndarray, least: float
) -> None:
    """Raise the facets' `flows` evenly, until each face has the `inflows` of its cells on average. Collective.

    Faces that have less than the share `least` of their cells' surfaces are left as they are.
    """
    sub = interior.sub
    local = sub.mesh.local
    sides = Sides(sub, sub.sides[0, : len(sub.faces)])
    sums = np.zeros((len(local.faces), 3))
    weights = np.bincount(sub.cells, resistances.sum(axis=0), len(local.cells))
    weights = (weights / np.bincount(sub.cells, minlength=len(local.cells)))[local.cells.rows()]
    # Both cells of a face, and periodic partners, agree on the way in which its first facet counts.
    is_first_cell = local.face_cells[0, local.cells.values] == local.cells.rows()
    own_signs = sides.signs * np.where(sub.cells[sides.simplices] == local.face_cells[0, sub.faces], 1, -1)
    first_signs = own_signs[sub.face_offsets[:-1]]
    oriented = inflows * np.where(is_first_cell, 1, -1) * first_signs[local.cells.values]
    areas = local.geometry.areas[local.cells.values]
    spare_areas = areas - least * np.bincount(local.cells.rows(), areas)[local.cells.rows()]
    for column, values in enumerate((weights * oriented, weights, spare_areas)):
        sums[:, column] = np.bincount(local.cells.values, values, len(local.faces))
    wanted, total_weights, spare_areas = sub.mesh.add_over_sides(sums).T
    alike = own_signs * first_signs[sub.faces]
    on_faces = flows[: len(sub.faces)]
    lacking = wanted / total_weights - np.bincount(sub.faces, alike * on_faces, len(local.faces))
    lacking[spare_areas < 0] = 0
    on_faces += alike * sub.areas * (lacking / np.bincount(sub.faces, sub.areas, len(local.faces)))[sub.faces]


def _potential_on_laws(surfaces: Surfaces, s: Potential, own: np.ndarray, resistances: np.ndarray) -> np.ndarray:
    """Return the potential that the laws act on: that of `s`, or where alpha is large, what gives the `own` moments."""
    sides = surfaces.natural
    values = s.on(sides, surfaces.points)
    excess = surfaces.moments(surfaces.value - surfaces.alpha * values) - own / sides.areas
    stiffness = 1 / (resistances.ravel()[sides.numbers] * sides.areas)
    return values + surfaces.orthonormal @ excess / (surfaces.alpha.max(axis=0) + stiffness)


def _impose_laws(surfaces: Surfaces, moments: np.ndarray, u: np.ndarray) -> None:
    sides = surfaces.natural
    moments[sides.facets] = (surfaces.moments(surfaces.value - surfaces.alpha * u) * sides.areas * sides.signs).T


def _imbalance(interior: Interior, surfaces: Surfaces, flows: np.ndarray) -> Imbalance:
    sub = interior.sub
    local = sub.mesh.local
    sources = interior.supply.moments[0] + (flows[sub.facets] * sub.signs).sum(axis=0)
    sides = surfaces.natural
    return Imbalance(
        sources=np.bincount(sub.cells, sources, len(local.cells)),
        reactions=np.bincount(sub.cells, interior.reaction.moments[0], len(local.cells)),
        alphas=np.bincount(sub.faces[sides.facets], surfaces.shares @ surfaces.alpha * sides.areas, len(local.faces)),
    )


def _balance_simplices(interior: Interior, flows: np.ndarray, supplies: np.ndarray, resistances: np.ndarray) -> None:
    """Change the `flows` through the facets inside the cells, as in a network of resistors, until all balance."""
    sub = interior.sub
    inner = slice(len(sub.faces), None)
    sides = sub.sides[:, inner]
    if not sides.size:
        return
    excess = supplies + (flows[sub.facets] * sub.signs).sum(axis=0)
    cell_volumes = np.bincount(sub.cells, sub.volumes)
    excess -= sub.volumes * (np.bincount(sub.cells, excess) / cell_volumes)[sub.cells]
    conductances = 1 / resistances.ravel()[sides].sum(axis=0)
    ends = sides % len(sub)
    by_cell = np.argsort(sub.cells[ends[0]], kind="stable")
    link_offsets = offsets_of(np.bincount(sub.cells[ends[0]], minlength=len(cell_volumes)))
    offsets = offsets_of(np.bincount(sub.cells))
    levels = _network_levels(offsets, link_offsets, ends[:, by_cell], conductances[by_cell], excess)
    flows[inner] += sub.signs.ravel()[sides[0]] * conductances * (levels[ends[1]] - levels[ends[0]])


def _improve(interior: Interior, surfaces: Surfaces, coefficients: np.ndarray, moments: np.ndarray) -> None:
    """Add fields that have no divergence and no flow through any facet. Collective."""
    sub = interior.sub
    d = sub.dimension
    space = simplex.raviart_thomas(d, interior.k)
    low = slice(interior.size)
    bubbles = space.bubbles[:, low]
    coefficients[:, low] += bubbles @ np.tensordot(bubbles, interior.flux - coefficients[:, low], axes=((0, 1), (0, 1)))

    higher = moments.shape[1] - 1
    facets = np.arange(sub.facet_count)
    facets[sub.twins[1]] = sub.twins[0]
    unknowns = higher * facets[:, None] + np.arange(higher)
    own_unknowns = unknowns.size + np.arange(bubbles.shape[2] * len(sub)).reshape(bubbles.shape[2], len(sub))
    rows = np.concatenate([unknowns[sub.facets].swapaxes(1, 2).reshape((d + 1) * higher, len(sub)), own_unknowns])
    signs = np.ones(rows.shape, np.int8)
    signs[: (d + 1) * higher] = np.repeat(sub.signs, higher, axis=0)
    operator = np.concatenate([space.from_facets[:, low, :, 1:].reshape(d, interior.size, -1), bubbles], axis=2)
    links = Links(sub.links.comm, {rank: unknowns[each].ravel() for rank, each in sub.links.items.items()})
    count = unknowns.size + own_unknowns.size
    is_free = np.ones(count, bool)
    is_free[unknowns[surfaces.natural.facets]] = False
    is_free[unknowns[surfaces.in_contact.facets]] = False
    distance = Distance(operator, interior.compliance, rows, signs, links, count)
    x = distance.descend(coefficients[:, low] - interior.flux, is_free, np.zeros(count), np.zeros(count))
    coefficients[:, low] += operator @ (x[rows] * signs)
    moments[:, 1:] += x[unknowns]


@kernel("f8[::1](i8[::1], i8[::1], i8[:, :], f8[::1], f8[::1])")
def _network_levels(
    offsets: np.ndarray, link_offsets: np.ndarray, ends: np.ndarray, conductances: np.ndarray, sources: np.ndarray
) -> np.ndarray:
    """Solve each cell's network by Gauss's elimination, in a form that subtracts no conductances."""
    levels = sources.copy()
    most = (offsets[1:] - offsets[:-1]).max()
    matrix = np.zeros((most, most))
    for cell in range(len(offsets) - 1):
        first = offsets[cell]
        size = offsets[cell + 1] - first
        matrix[:size, :size] = 0.0
        for link in range(link_offsets[cell], link_offsets[cell + 1]):
            a = ends[0, link] - first
            b = ends[1, link] - first
            matrix[max(a, b), min(a, b)] += conductances[link]
        for i in range(size - 1, 0, -1):
            total = matrix[i, :i].sum()
            matrix[i, i] = 1 / total if total > 0 else 0.0
            for j in range(i):
                share = matrix[i, j] * matrix[i, i]
                if share > 0:
                    levels[first + j] += share * levels[first + i]
                    for l in range(j):
                        matrix[j, l] += share * matrix[i, l]
        for i in range(size):
            for j in range(i):
                levels[first + i] += matrix[i, j] * levels[first + j]
            levels[first + i] *= matrix[i, i]
    return levels

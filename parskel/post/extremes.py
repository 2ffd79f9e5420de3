"""The least and the greatest value of p_T in groups of cells or of faces, and their places."""

from dataclasses import dataclass

import numpy as np

from parskel.kernels.compile import kernel
from parskel.mesh.local import LocalMesh
from parskel.mesh.ragged import Ragged
from parskel.mesh.simplices import face_simplices
from parskel.polynomials import monomials
from parskel.polynomials.piecewise import Piecewise
from parskel.post.maxima import maxima
from partition import Comm, global_max, global_sum

_SIGNS = -1, 1
_ROUND_OFF = 1e-13  # of u
_CHUNK = 8192  # items that are searched at once


@dataclass(frozen=True)
class Items:
    """Cells or faces, with what is known of u in them."""

    cells: np.ndarray  # whose polynomials hold there
    faces: np.ndarray | None  # unless the items are the whole cells
    corners: Ragged
    corner_values: np.ndarray  # beside `corners.values`
    means: np.ndarray


@dataclass(frozen=True)
class Extremes:
    """Row 0 of each array is about the minimum, with its sign changed, and row 1 about the maximum."""

    values: np.ndarray  # (2, groups): −∞ for an empty group
    places: np.ndarray  # (2, groups, d): in the true body

    def __add__(self, other: "Extremes") -> "Extremes":
        """List the groups of both."""
        return Extremes(np.hstack([self.values, other.values]), np.hstack([self.places, other.places]))

    def joined(self, unions: list[np.ndarray]) -> "Extremes":
        """Return the extremes of some `unions` of the groups."""
        joined = _empty(len(unions), self.places.shape[2])
        for column, groups in enumerate(unions):
            if len(groups):
                best = (0, 1), groups[self.values[:, groups].argmax(axis=1)]
                joined.values[:, column] = self.values[best]
                joined.places[:, column] = self.places[best]
        return joined

    def over_ranks(self, comm: Comm) -> "Extremes":
        """Return the extremes of all ranks, whose groups correspond. Collective."""
        values = global_max(comm, self.values)
        claims = np.where(self.values == values, comm.rank, -1)
        is_mine = global_max(comm, claims) == comm.rank
        return Extremes(values, global_sum(comm, self.places * is_mine[:, :, None]))


def find_extremes(mesh: LocalMesh, potential: Piecewise, items: Items, groups: np.ndarray, count: int) -> Extremes:
    """Search the `items`, each of which belongs to one of `count` groups. Their means count as values too."""
    found = _empty(count, mesh.dimension)
    if not len(groups):
        return found
    bulges, may_peak = (each[items.cells] for each in _curvature(potential))
    is_simplex = items.corners.counts == mesh.dimension + 1
    is_solid = (may_peak | is_simplex) & (items.faces is None)  # Of the other items only the faces are searched.
    for row, sign in enumerate(_SIGNS):
        at_corners = np.maximum.reduceat(sign * items.corner_values, items.corners.offsets[:-1])
        known = np.maximum(at_corners, sign * items.means)
        leaders = _leaders(known, groups, count)
        to_beat = known[leaders] + _ROUND_OFF * np.abs(known).max()
        is_hopeful = at_corners + bulges > to_beat[groups]
        is_hopeful[leaders[leaders >= 0]] = True
        for chosen in *_chunks(is_hopeful & is_solid), *_chunks(is_hopeful & ~is_solid):
            owners, simplices, centers = _cover(mesh, items, chosen, is_solid[chosen[0]])
            values, shares = maxima(potential, items.cells[owners], simplices, sign, groups[owners], to_beat)
            owners = np.concatenate([chosen, owners])
            values = np.concatenate([sign * items.means[chosen], values])
            winners = _leaders(values, groups[owners], count)
            is_better = (winners >= 0) & (values[winners] > found.values[row])
            winners = winners[is_better]
            in_simplex = np.maximum(winners - len(chosen), 0)
            places = np.einsum("sc,scd->ds", shares[in_simplex], simplices[in_simplex])
            places = np.where(winners < len(chosen), centers[:, winners % len(chosen)], places)[:, None]
            if mesh.curves is not None:
                places, _ = mesh.curves.map(items.cells[owners[winners]], places)
            found.values[row, is_better] = values[winners]
            found.places[row, is_better] = places[:, 0].T
    return found


def _empty(count: int, d: int) -> Extremes:
    return Extremes(np.full((2, count), -np.inf), np.zeros((2, count, d)))


def _chunks(marked: np.ndarray) -> list[np.ndarray]:
    positions = np.flatnonzero(marked)
    return [positions[start : start + _CHUNK] for start in range(0, len(positions), _CHUNK)]


def _curvature(potential: Piecewise) -> tuple[np.ndarray, np.ndarray]:
    """Bound by how much each polynomial goes beyond its values at the corners, and mark those that may peak inside."""
    d = len(potential.centers)
    reach = (d * (d + 2)) ** 0.5  # No point of a convex cell is farther from the centroid, in the coordinates ξ.
    n = np.arange(1, potential.degree + 1)
    parts = (potential.coefficients[monomials.size(d, each - 1) : monomials.size(d, each), 0] for each in n)
    norms = np.sqrt([np.einsum("mc,mc->c", part, part) for part in parts])
    return n * (n - 1) / 2 * reach**n @ norms, n * reach ** (n - 1) @ norms > 2 * norms[0]


def _cover(
    mesh: LocalMesh, items: Items, chosen: np.ndarray, is_solid: bool
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Cover items, or only their faces. Returns each simplex's item, their corners, and the items' centroids."""
    geometry = mesh.geometry
    cells = items.cells[chosen]
    centers = geometry.centers[:, cells] if items.faces is None else geometry.face_centers[:, items.faces[chosen]]
    corners = items.corners.take(chosen)
    size = mesh.dimension + is_solid
    if len(corners.values) == size * len(chosen):
        return chosen, mesh.points.take(corners.values.reshape(-1, size), axis=0), centers
    faces = mesh.cells.take(cells) if items.faces is None else Ragged.from_table(items.faces[chosen, None])
    fans = face_simplices(mesh, faces.values).T
    is_whole = fans[..., -1] != fans[..., -2]
    rows = np.broadcast_to(faces.rows()[:, None], is_whole.shape)[is_whole]
    simplices = mesh.points.take(fans[is_whole], axis=0)
    if is_solid:
        simplices = np.concatenate([simplices, centers.T[rows, None]], axis=1)
    return chosen[rows], simplices, centers


@kernel("i8[::1](f8[::1], i8[::1], i8)")
def _leaders(values: np.ndarray, groups: np.ndarray, count: int) -> np.ndarray:
    """Return the position of each group's greatest value, or -1 if it has none."""
    leaders = np.empty(count, np.int64)
    leaders[:] = -1
    for position in range(len(values)):
        group = groups[position]
        if leaders[group] < 0 or values[position] > values[leaders[group]]:
            leaders[group] = position
    return leaders

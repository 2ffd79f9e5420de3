"""What layers add to the part of a bore's level that the cells miss.

The cells see a line source as if it had a core of some radius. Within that radius the flow spreads through the layers
otherwise than through the uniform body of the calibration. Both are solved in a column of the cells, as sums of modes
φ(z) K₀(λρ), in coordinates in which that body is isotropic.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.linalg import eigh_tridiagonal
from scipy.special import k0

from parskel.mesh.local import LocalMesh
from parskel.physics.scalar.wells.patches import Face, tensors_of
from parskel.physics.scalar.wells.screen import Screen, cut, holders, unit

_SHARES = (1 - np.cos(np.arange(6) * np.pi / 6)) / 2  # where the slices of a layer start
_RADII = 48  # in the table of a kernel
_FLAT = 0.3  # a cell's thickness over its width


class _Modes(NamedTuple):
    shapes: np.ndarray  # (slices, modes)
    kernels: np.ndarray  # (modes, radii): K₀ less that of a source with a core


def normal_of_layers(patch: LocalMesh, screen: Screen, metric: np.ndarray) -> np.ndarray | None:
    """Return the direction in which K changes most. There is none in 2D, or for a bore along a contrast in cubes."""
    geometry, faces = patch.geometry, np.flatnonzero(patch.face_cells[1] >= 0)
    one, other = (metric @ tensors_of(patch) @ metric)[patch.face_cells[:, faces]]
    contrasts = (np.abs(one - other) / (one + other).diagonal(0, 1, 2)[:, None]).max(axis=(1, 2)).clip(0, 1)
    if patch.dimension == 2 or contrasts.max(initial=0) < 0.01:
        return None
    areas = (geometry.normals * geometry.areas)[:, faces].T @ np.linalg.inv(metric)
    normal = np.linalg.eigh(areas.T * contrasts @ areas)[1][:, -1]
    normal = unit(contrasts * (areas @ normal) ** 3 @ areas)  # Faces across the layers must not tilt it.
    corners = patch.points[patch.cell_points[screen.screened[0][0]]] @ metric
    is_flat = np.ptp(corners @ normal) < _FLAT * np.linalg.norm(np.ptp(corners, axis=0))
    crosses = np.abs(unit((screen.ends - screen.starts) @ metric) @ normal).max() > _FLAT
    return normal if is_flat or crosses else None


@dataclass(frozen=True)
class Layers:
    """The layers of a patch, as a zone of its screen sees them."""

    patch: LocalMesh
    screen: Screen  # of all zones
    metric: np.ndarray
    is_reached: np.ndarray  # marks the cells that the zone's uniform body fills
    normal: np.ndarray

    def rises(self, part: Screen, radius: float, core: float) -> np.ndarray:
        """Return what the level gains in each interval of a `part` of the screen, for a source of strength 1."""
        starts, ends = self.screen.starts @ self.metric, self.screen.ends @ self.metric
        lengths, ways = np.linalg.norm(ends - starts, axis=1), unit(ends - starts)
        arcs, climbs = np.append(0, lengths.cumsum()), ways @ self.normal
        radii = np.geomspace(radius, arcs[-1] + 2 * radius, _RADII)
        found, foot = np.zeros(len(part.starts)), None
        for i, (start, end) in enumerate(zip(part.starts @ self.metric, part.ends @ self.metric, strict=True)):
            middle = (start + end) / 2
            wall = (part.centers + part.offsets)[i, part.cells[i].argmax()] @ self.metric  # The axis may be outside.
            if foot is None or np.linalg.norm(np.cross(wall - foot, self.normal)) > core + 2 * radius:
                foot = wall
                z, cells, K, seals = self._column(foot, np.vstack([starts[:1], ends[-1:]]) @ self.normal)
                true, uniform = (_modes(z, each, closed, radii, core) for each, closed in zip(K, seals, strict=True))
                slopes = np.where(np.abs(climbs) > 1e-9, climbs, np.inf)
                crossings = (arcs[:-1] + np.clip((z[:, None] - starts @ self.normal) / slopes, 0, lengths)).ravel()
            own = np.linalg.norm(middle - (starts + ends) / 2, axis=1).argmin()
            for node, weight in zip(*np.polynomial.legendre.leggauss(4), strict=True):
                point, arc = middle + node * (end - start) / 2, arcs[own] + (node + 1) * lengths[own] / 2
                cuts = np.unique(np.r_[arcs, crossings, arc - radii, arc + radii].clip(0, arcs[-1]))
                centers = (cuts[1:] + cuts[:-1]) / 2
                home = np.searchsorted(arcs[1:-1], centers)
                sources = starts[home] + (centers - arcs[home])[:, None] * ways[home]
                here, slices = (
                    np.searchsorted(z[1:-1], point @ self.normal),
                    np.searchsorted(z[1:-1], sources @ self.normal),
                )
                weights = np.diff(cuts) * (z[0] <= sources @ self.normal) * (sources @ self.normal <= z[-1])
                gaps = np.hypot(np.linalg.norm(np.cross(sources - point, self.normal), axis=1), radius)
                places = np.interp(np.log(gaps), np.log(radii), np.arange(_RADII)).clip(0, _RADII - 1.001)
                low, share = places.astype(int), places % 1
                along, across = K[0][:, slices]
                flows = np.sqrt(along * (across + (along - across) * climbs[home] ** 2))
                for modes, strengths in (true, flows), (uniform, -1.0 * self.is_reached[cells[slices]]):
                    table = modes.shapes @ (modes.shapes[here, :, None] * modes.kernels)
                    values = (1 - share) * table[slices, low] + share * table[slices, low + 1]
                    found[i] += weight / 2 * (weights * strengths) @ values
        return found

    def _column(self, foot: np.ndarray, tips: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
        """Slice the cells above and below a point.

        Returns the heights between the slices, and their cells. For the true and the uniform body, it also returns K
        along and across the slices `(2, 2, slices)`, and the kinds of the faces `(2, slices + 1)` between them.
        """
        patch, inverse = self.patch, np.linalg.inv(self.metric)
        reach = 2 * np.abs((patch.points @ self.metric - foot) @ self.normal).max() * self.normal
        heights = cut(patch, (foot - reach) @ inverse, (foot + reach) @ inverse) @ self.metric @ self.normal
        middles = (heights[1:] + heights[:-1]) / 2 - foot @ self.normal
        cells = holders(patch, (foot + middles[:, None] * self.normal) @ inverse)
        changes = np.flatnonzero(np.diff(cells, prepend=-1, append=-1))
        low, high = heights[changes[[0, -1]]]
        breaks = np.union1d(heights[changes], tips.clip(low, high))
        breaks = breaks[np.diff(breaks, prepend=-np.inf) > 1e-6 * (high - low)]
        heights, cells = breaks, cells[np.searchsorted(heights, (breaks[1:] + breaks[:-1]) / 2) - 1]
        kinds = np.array([self._kind(*pair) for pair in zip([-1, *cells], [*cells, -1], strict=True)])
        for end, sign in (0, -1), (-1, 1):
            faces = patch.cells[cells[end]]
            outwards = sign * patch.face_signs[faces] * (self.normal @ inverse @ patch.geometry.normals[:, faces])
            kinds[end] = patch.boundaries.codes[faces[outwards.argmax()]]
        z = np.append(heights[:-1, None] + np.diff(heights)[:, None] * _SHARES, heights[-1])
        between = np.full(len(z), Face.INNER)
        between[:: len(_SHARES)], cells = kinds, cells.repeat(len(_SHARES))
        K = self.metric @ tensors_of(patch)[cells] @ self.metric
        across = self.normal @ K @ self.normal
        K = np.array([(K.trace(0, 1, 2) - across) / 2, across])
        is_wall = np.pad(np.diff(self.is_reached[cells]), 1)
        return z, cells, np.array([K, 1 + 0 * K]), np.array([between, np.where(is_wall, Face.FLUX, between)])

    def _kind(self, one: int, other: int) -> int:
        if min(one, other) < 0:
            return Face.FLUX
        shared = np.intersect1d(self.patch.cells[one], self.patch.cells[other])
        return self.patch.boundaries.codes[shared].max(initial=Face.INNER) * (one != other)


def _modes(z: np.ndarray, K: np.ndarray, kinds: np.ndarray, radii: np.ndarray, core: float) -> _Modes:
    """Solve −(K_across φ')' = λ² K_along φ by finite volumes."""
    halves, scale = np.pad(np.diff(z) / K[1] / 2, 1), (np.diff(z) * K[0]) ** -0.5
    links = 1 / (halves[1:] + halves[:-1])
    links[1:-1] *= kinds[1:-1] == Face.INNER
    links[[0, -1]] *= kinds[[0, -1]] == Face.FIXED
    squares, shapes = eigh_tridiagonal((links[1:] + links[:-1]) * scale**2, -links[1:-1] * scale[1:] * scale[:-1])
    rates = np.sqrt(np.maximum(squares, (1e-6 / (core + radii[-1])) ** 2))[:, None]
    return _Modes(scale[:, None] * shapes, k0(rates * radii) - k0(rates * np.hypot(radii, core)))

"""A bore, and a quadrature on its wall."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from parskel.mesh.local import LocalMesh
from parskel.mesh.locate import locate
from parskel.physics.scalar.locating import _crossings
from parskel.polynomials.quadrature import simplex_rule

_POINTS_AROUND = {2: 96, 3: 12}  # the least number on a circle, in each dimension
_LEAST_SHARE = 0.2  # of the wall that must be in the mesh, where the axis is not
_SHORTEST = 1e-7  # of a straight part of the bore


class Bore(NamedTuple):
    """The screened part of a well."""

    key: str  # such as "wells.w", for messages
    corners: np.ndarray  # (1, 2) in 2D, and a polyline (corners, 3) in 3D
    radius: float


class Screen(NamedTuple):
    """The axis is cut into intervals at the faces. In 2D there is one, whose ends coincide and whose length is 1."""

    starts: np.ndarray  # (intervals, d)
    ends: np.ndarray  # (intervals, d)
    centers: np.ndarray  # (intervals, points, d): the place on the axis that each point of the wall belongs to
    offsets: np.ndarray  # (intervals, points, d): from there to the wall
    lengths: np.ndarray  # (intervals, points): the weights, which add up to the interval's length
    cells: np.ndarray  # (intervals, points): -1 outside the mesh

    def take(self, intervals: np.ndarray) -> "Screen":
        return Screen(*(values[intervals] for values in self))

    @property
    def shares(self) -> np.ndarray:
        """The share of each interval's wall that lies in the mesh."""
        return np.average(self.cells >= 0, axis=1, weights=self.lengths)

    @property
    def screened(self) -> tuple[np.ndarray, np.ndarray]:
        """The cells that the wall touches, and the first interval in each."""
        cells, first = np.unique(self.cells, return_index=True)
        return cells[cells >= 0], first[cells >= 0] // self.cells.shape[1]

    def within(self, cells: np.ndarray) -> "Screen":
        """Return the part in the mesh of some `cells`, which ascend."""
        places = np.where(np.isin(self.cells, cells), np.searchsorted(cells, self.cells), -1)
        return self._replace(cells=places).take((places >= 0).any(axis=1))


def find_screen(mesh: LocalMesh, bore: Bore, degree: int) -> Screen:
    """Return the part of a bore in the `mesh`, with a rule that is exact along it for polynomials of some `degree`."""
    d = mesh.dimension
    least = _POINTS_AROUND[d]
    count = least * int(np.clip(np.ceil(30 * bore.radius / mesh.diameters.min() / least), 1, 16))
    angles = (np.arange(count) + 0.5) * 2 * np.pi / count
    circle = bore.radius * np.column_stack([np.cos(angles), np.sin(angles)])
    if d == 2:
        starts = ends = bore.corners
        centers, offsets, lengths = np.tile(starts, (1, count, 1)), circle[None], np.full((1, count), 1 / count)
    else:
        cuts = [cut(mesh, start, end) for start, end in pairwise(bore.corners) if (start != end).any()]
        starts, ends = np.concatenate([each[:-1] for each in cuts]), np.concatenate([each[1:] for each in cuts])
        barycentric, weights = simplex_rule(1, degree)
        centers = (barycentric @ np.stack([starts, ends], axis=1)).repeat(count, axis=1)
        offsets = np.tile(circle @ across(ends - starts), (1, len(weights), 1))
        lengths = np.outer(np.linalg.norm(ends - starts, axis=1), weights.repeat(count) / count)
    screen = Screen(starts, ends, centers, offsets, lengths, holders(mesh, centers + offsets))
    is_inside = holders(mesh, (starts + ends) / 2) >= 0
    return screen.take(screen.shares > np.where(is_inside, 0, _LEAST_SHARE))


def holders(mesh: LocalMesh, points: np.ndarray) -> np.ndarray:
    """Return the cell of each of the `points` `(..., d)`, or -1."""
    cells, scores = locate(mesh, points.reshape(-1, mesh.dimension))
    return np.where(scores > 0, cells, -1).reshape(points.shape[:-1])


def unit(vectors: np.ndarray) -> np.ndarray:
    """Normalise `vectors` `(..., d)`. Zero stays zero, as the direction of a bore in 2D does."""
    norms = np.linalg.norm(vectors, axis=-1, keepdims=True)
    return vectors / np.where(norms > 0, norms, 1)


def distances(points: np.ndarray, start: np.ndarray, end: np.ndarray) -> np.ndarray:
    """Return the distances of `points` `(points, d)` from a segment."""
    direction, offsets = unit(end - start), points - start
    along = np.clip(offsets @ direction, 0, (end - start) @ direction)
    return np.linalg.norm(offsets - along[:, None] * direction, axis=1)


def cut(mesh: LocalMesh, start: np.ndarray, end: np.ndarray) -> np.ndarray:
    """Return the ends of a segment, and between them the points at which it crosses faces."""
    shares = _crossings(mesh, start, end)
    shares = shares[(np.diff(shares, prepend=0) > _SHORTEST) & (shares < 1 - _SHORTEST)]
    return np.vstack([start, start + shares[:, None] * (end - start), end])


def across(directions: np.ndarray) -> np.ndarray:
    """Return two orthonormal vectors `(directions, 2, 3)` at right angles to each direction."""
    directions = unit(directions)
    first = unit(np.cross(directions, np.eye(3)[np.abs(directions).round(6).argmin(axis=1)]))
    return np.stack([first, np.cross(directions, first)], axis=1)

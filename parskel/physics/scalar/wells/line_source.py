"""The potential of a bore in a uniform body, in coordinates in which K is isotropic."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from parskel.physics.scalar.wells.screen import unit


class Pieces(NamedTuple):
    """Straight pieces of a line source. In 2D they are points."""

    starts: np.ndarray  # (pieces, d)
    ends: np.ndarray  # (pieces, d)
    radii: np.ndarray  # within which the potential is constant across a piece
    strengths: np.ndarray  # the flow per length, over 2π
    origins: np.ndarray  # the piece of the bore that each is, or is an image of

    def take(self, chosen: np.ndarray) -> "Pieces":
        return Pieces(*(values[chosen] for values in self))

    def unit_potentials(self, points: np.ndarray, core: float = 0.0) -> np.ndarray:
        """Return the potentials `(pieces, points)` of strength 1 at `points` `(d, points)`, smoothed over a `core`."""
        _, square, along = self._coordinates(points)
        distance = np.maximum(np.sqrt(square + core**2), self.radii[:, None])
        if len(points) == 2:
            return -np.log(distance)
        return (np.arcsinh(along[0] / distance) - np.arcsinh(along[1] / distance)) / 2

    def potential(self, points: np.ndarray) -> np.ndarray:
        return sum((part.strengths @ part.unit_potentials(points) for part in self._parts(points)), 0 * points[0])

    def slope(self, points: np.ndarray, directions: np.ndarray, cores: np.ndarray) -> np.ndarray:
        """Return the derivative along `directions` `(d, points)`. It is left out within `cores` of the axis."""
        total = 0 * points[0]
        for part in self._parts(points):
            across, square, along = part._coordinates(points)
            least = np.maximum(part.radii[:, None], cores) ** 2
            is_outside, square = square > least, np.maximum(square, least)
            radial = -(across * directions).sum(axis=1) * is_outside / square
            if len(points) == 3:
                inverses = (square + along**2) ** -0.5
                axial = unit(part.ends - part.starts) @ directions
                radial *= (along[0] * inverses[0] - along[1] * inverses[1]) / 2
                radial += axial * (inverses[0] - inverses[1]) / 2
            total += part.strengths @ radial
        return total

    def _coordinates(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return the offsets from each axis `(pieces, d, points)`, their squares, and the lengths past each end."""
        directions = unit(self.ends - self.starts)
        offsets = points - self.starts[:, :, None]
        along = (directions[:, None] @ offsets)[:, 0]
        offsets -= directions[:, :, None] * along[:, None]
        lengths = np.linalg.norm(self.ends - self.starts, axis=1)
        return offsets, np.einsum("idp,idp->ip", offsets, offsets), np.stack([along, along - lengths[:, None]])

    def _parts(self, points: np.ndarray) -> list["Pieces"]:
        """Split the pieces so that the arrays of a part stay in the cache."""
        count = len(self.radii)
        return [self.take(part) for part in np.array_split(np.arange(count), 1 + count * points.shape[1] // 30_000)]


def graded_pieces(starts: np.ndarray, ends: np.ndarray, radii: np.ndarray, levels: int) -> tuple[Pieces, np.ndarray]:
    """Join a bore's intervals into pieces that shrink by `levels` towards its ends, where the flow concentrates.

    Also return the share `(intervals, pieces)` of each interval that lies in each piece.
    """
    if starts.shape[1] == 2:
        return Pieces(starts, ends, radii, np.ones(1), np.zeros(1, int)), np.ones((1, 1))
    arcs = np.append(0, np.linalg.norm(ends - starts, axis=1).cumsum())
    directions = unit(ends - starts)
    is_gap = (starts[1:] != ends[:-1]).any(axis=1)
    is_bend = np.abs(np.diff(directions, axis=0)).max(axis=1, initial=0) > 1e-5
    breaks = [arcs[[0, -1]], arcs[1:-1][is_gap | is_bend]]
    for low, high in pairwise(arcs[np.r_[True, is_gap, True]]):
        depths = (high - low) / 5.0 ** np.arange(1, levels + 1)
        depths = depths[depths > 2 * radii.max()]
        breaks += [low + depths, high - depths]
    cuts = np.unique(np.concatenate(breaks))
    cuts = cuts[np.diff(cuts, prepend=-np.inf) > 1e-9 * arcs[-1]]
    home = np.searchsorted(arcs, (cuts[:-1] + cuts[1:]) / 2) - 1
    first, last = (starts[home] + (each - arcs[home])[:, None] * directions[home] for each in (cuts[:-1], cuts[1:]))
    overlaps = np.diff(np.clip(cuts, arcs[:-1, None], arcs[1:, None]), axis=1) / np.diff(arcs)[:, None]
    return Pieces(first, last, radii[home], np.ones(len(home)), np.arange(len(home))), overlaps


def at_one_level(bore: Pieces, images: Pieces) -> tuple[np.ndarray, np.ndarray]:
    """Return strengths that put the wall at nearly one level, and the mean level that they give each piece.

    The `images` include the bore itself.
    """
    count = len(bore.radii)
    nodes, weights = np.polynomial.legendre.leggauss(4)
    points = bore.starts[:, None] + (nodes[:, None] + 1) / 2 * (bore.ends - bore.starts)[:, None]
    means = images.unit_potentials(np.concatenate(points).T).reshape(-1, count, len(nodes)) @ weights / 2
    influence = means.T @ (images.strengths[:, None] * np.eye(count)[images.origins])
    strengths = np.ones(count)
    if count > 1:  # A small skin damps the oscillations of an equation of the first kind.
        strengths = np.linalg.solve(influence + 0.05 * np.eye(count), strengths)
        strengths = np.maximum(strengths / np.median(strengths), 0.2)
    return strengths, influence @ strengths

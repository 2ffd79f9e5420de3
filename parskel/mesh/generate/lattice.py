"""Boxes of the integer lattice that generators build on, one box for each rank."""

from dataclasses import dataclass

import numpy as np

from parskel.mesh.matching import scrambled


@dataclass(frozen=True)
class Box:
    """The squares or cubes from `low` up to `high`, out of a lattice with `counts` along the axes."""

    counts: np.ndarray
    low: np.ndarray
    high: np.ndarray

    @property
    def dimension(self) -> int:
        return len(self.low)

    def sites(self) -> np.ndarray:
        """Return the lowest corner `(sites, dimension)` of each square or cube, with x running fastest."""
        shape = tuple(self.high - self.low)
        x_last = np.indices(shape[::-1]).reshape(self.dimension, -1)
        return x_last[::-1].T + self.low


def share(counts: np.ndarray, rank: int, ranks: int) -> Box:
    """Return a rank's box, by recursive bisection of the ranks and of the box's longest side."""
    low = np.zeros_like(counts)
    high = counts.copy()
    while ranks > 1:
        axis = len(counts) - 1 - np.argmax((high - low)[::-1])
        lower_ranks = ranks // 2
        cut = low[axis] + round((high[axis] - low[axis]) * lower_ranks / ranks)
        if rank < lower_ranks:
            high[axis] = cut
            ranks = lower_ranks
        else:
            low[axis] = cut
            rank -= lower_ranks
            ranks -= lower_ranks
    return Box(counts, low, high)


def site_numbers(sites: np.ndarray, counts: np.ndarray | int) -> np.ndarray:
    """Number sites `(..., dimension)` of a lattice with `counts` along the axes, with x running fastest."""
    return sites @ _strides(counts, sites.shape[-1])


def site_coordinates(numbers: np.ndarray, counts: np.ndarray | int, dimension: int) -> np.ndarray:
    """Undo `site_numbers`."""
    return numbers[..., None] // _strides(counts, dimension) % counts


def _strides(counts: np.ndarray | int, dimension: int) -> np.ndarray:
    """Return the change in a site's number for one step along each axis."""
    return np.cumprod([1, *np.broadcast_to(counts, dimension)[:-1]])


def noise(numbers: np.ndarray, dimension: int) -> np.ndarray:
    """Return vectors `(..., dimension)`, uniform in (-1, 1), that depend on their numbers alone (SplitMix64)."""
    steps = (numbers[..., None] * dimension + np.arange(dimension)).astype(np.uint64)
    return scrambled(steps * np.uint64(0x9E3779B97F4A7C15)).view(np.uint64) / 2.0**63 - 1

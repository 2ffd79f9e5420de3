"""Random corner-point grids with pinch-outs and faults, and their volumes."""

from itertools import product
from typing import NamedTuple

import numpy as np


class Grid(NamedTuple):
    pillars: np.ndarray  # (j + 1, i + 1, 2, 3)
    depths: np.ndarray  # (k, 2, j, 2, i, 2)
    active: np.ndarray  # (k, j, i)

    def deck(self):
        arrays = {"COORD": self.pillars, "ZCORN": self.depths, "ACTNUM": self.active.astype(int)}
        sizes = " ".join(map(str, self.active.shape[::-1]))
        return f"SPECGRID\n{sizes} 1 F /\n" + "".join(listed(*each) for each in arrays.items())

    def volumes(self):
        """Those `(k, j, i)` of the active trilinear cells, by Gauss's rule."""
        layers, rows, columns = self.active.shape
        corners = np.empty((layers, rows, columns, 2, 2, 2, 3))
        for k, j, i in np.ndindex(2, 2, 2):
            start, stop = np.moveaxis(self.pillars[j : j + rows, i : i + columns], 2, 0)
            shares = (self.depths[:, k, :, j, :, i] - start[..., 2]) / (stop - start)[..., 2]
            corners[:, :, :, k, j, i] = start + shares[..., None] * (stop - start)
        corners -= corners[:, :, :, :1, :1, :1].copy()
        nodes = 0.5 + np.array([-0.5, 0.5]) / 3**0.5
        values, slopes = np.stack([1 - nodes, nodes]), np.array([[-1, -1], [1, 1]])
        rates = [
            np.einsum("...kjix,ka,jb,ic->...abcx", corners, *(slopes if n == axis else values for n in range(3)))
            for axis in range(3)
        ]
        return np.abs(np.linalg.det(np.stack(rates, axis=-1)).mean(axis=(3, 4, 5))) * self.active

    def connections(self):
        """The pairs of cells `(i, j, k)` in neighbouring columns whose sides overlap, as a simulator finds them."""
        layers = len(self.active)
        found = set()
        for (k, j, i), other_k, (dj, di) in product(
            np.argwhere(self.active).tolist(), range(layers), np.eye(2, dtype=int)
        ):
            if self.active[other_k, j + dj : j + dj + 1, i + di : i + di + 1].any():
                one = self.depths[k, :, j, :, i].take(1, axis=1 + di)
                other = self.depths[other_k, :, j + dj, :, i + di].take(0, axis=1 + di)
                # The overlap is greatest at a pillar, or where the two tops or the two bottoms cross.
                start, stop = (one - other).T
                shares = np.array([0, 1, *(start / np.where(start * stop < 0, start - stop, np.inf))])
                (top, bottom), (other_top, other_bottom) = (each @ [1 - shares, shares] for each in (one, other))
                if (np.minimum(bottom, other_bottom) - np.maximum(top, other_top)).max() > 1e-9:
                    found.add(((i, j, k), (int(i + di), int(j + dj), other_k)))
        return found

    def with_empty_column(self):
        """The same cells, with a column of no width after the first."""
        twice = [0, *range(self.active.shape[2])]
        pillars = np.insert(self.pillars, 1, self.pillars[:, 1], axis=1)
        return Grid(pillars, self.depths[..., twice, :], self.active[..., twice])


def listed(name, values):
    return f"{name}\n{' '.join(map(repr, np.ravel(values).tolist()))} /\n"


def random_grid(seed, shape=(4, 3, 3)):
    """A column may be thrown against its neighbours, by another amount at each pillar, and has its own pinch-outs."""
    rng = np.random.default_rng(seed)
    layers, rows, columns = shape
    width = rng.choice([20, 100])
    thickness = rng.choice([0.1, 2, 10])
    x, y = np.meshgrid(np.arange(columns + 1.0), rng.choice([-1, 1]) * np.arange(rows + 1.0))
    feet = width * (np.stack([x, y], axis=-1) + rng.choice([0, 0.2]) * rng.uniform(-1, 1, (*x.shape, 2)))
    feet += rng.choice([0, 1]) * np.array([456_000, 6_780_000])

    def at_corners(values):
        """From `(..., j + 1, i + 1)` to `(..., j, 2, i, 2)`."""
        return values[..., np.arange(rows)[:, None, None, None] + [[[0]], [[1]]], np.arange(columns)[:, None] + [0, 1]]

    def thicknesses(*sizes):
        thin = 10 ** (-rng.choice([0, 3]) * rng.random(sizes))
        return thickness * thin * rng.uniform(0.3, 1, sizes) * (rng.random(sizes) > rng.choice([0, 0.3, 0.7]))

    top = at_corners(width * rng.choice([0, 0.02, 0.2]) * (rng.uniform(-1, 1, x.shape) + x))
    steps = at_corners(thicknesses(layers, *x.shape))
    is_thrown = rng.random((rows, 1, columns, 1)) < rng.choice([0, 0.3, 1], p=[0.2, 0.4, 0.4])
    top = top + is_thrown * thickness * rng.choice([1e-3, 0.5, 2]) * rng.uniform(-1, 1, top.shape)
    steps = np.where(is_thrown & rng.choice([False, True]), thicknesses(*steps.shape), steps)
    steps[0, 0, :, 0] += thickness / 2
    levels = (2000 + top + np.cumsum([0 * top, *steps], axis=0)).round(rng.choice([1, 3, 12]))

    low, high = levels.min() - 1, levels.max() + 1
    leans = rng.choice([0, 1]) * rng.uniform(-0.7, 0.7, 2) * (high - low) / 2
    leans = leans + rng.choice([0, 0.25]) * min(width, high - low) * rng.uniform(-1, 1, feet.shape)
    pillars = np.stack([np.dstack([feet - leans, 0 * x + low]), np.dstack([feet + leans, 0 * x + high])], axis=2)
    active = rng.random(shape) >= rng.choice([0, 0.2])
    active[0, 0, 0] = True
    return Grid(pillars, np.stack([levels[:-1], levels[1:]], axis=1), active)

"""References for the level in a bore that injects at the rate 1."""

from itertools import pairwise

import numpy as np
import scipy.sparse as sparse
from scipy.sparse.linalg import spsolve


def rectangle_green(x, source, sides=(1.0, 1.0), signs=(-1, -1)):
    """Return Green's function of a rectangle at the origin, whose sides y = const are at the level 0.

    The two sides x = const have the `signs` of their images: -1 at the level 0, and 1 if insulated.
    """
    width, height = sides
    turns = np.arange(-int(6 * height / width) - 2, int(6 * height / width) + 3)
    total = 0.0
    for sign, images in (1, source[0] + 2 * width * turns), (signs[0], -source[0] + 2 * width * turns):
        along = np.sinh(np.pi * (x[0] - images) / (2 * height)) ** 2
        near, far = (along + np.sin(np.pi * (x[1] + s * source[1]) / (2 * height)) ** 2 for s in (-1, 1))
        total += sign * float(signs[0] * signs[1]) ** turns @ np.log(far / near)
    return total / (4 * np.pi)


def rectangle_level(at, radius, sides=(1.0, 1.0), signs=(-1, -1), K=(1.0, 1.0)):
    """Return the level of a thin bore in that rectangle, for a diagonal K."""
    scale = np.array(K, float) ** -0.5
    at, sides, radius = scale * at, scale * sides, radius * scale.mean()
    angles = (np.arange(8) + 0.5) * np.pi / 4
    wall = at + radius * np.column_stack([np.cos(angles), np.sin(angles)])
    return np.mean([rectangle_green(x, at, sides, signs) for x in wall]) * scale.prod()


def slab_level(corners, radius, sides, K=(1.0, 1.0, 1.0), pieces=24):
    """Return the level of a screen in a flat box, with an insulated top and bottom, and sides at the level 0.

    Line sources and their images in the top and the bottom put the wall at one level. From the sides it looks vertical.
    """
    scale = np.array(K, float) ** -0.5
    corners, (*sides, height) = scale * np.array(corners, float), scale * sides
    shares = (1 - np.cos(np.linspace(0, np.pi, pieces + 1))) / 2
    starts, ends, radii = [], [], []
    for start, end in pairwise(corners):
        way = (end - start) / np.linalg.norm(end - start)
        across = np.linalg.svd([way / scale])[2][1:] * scale
        wall = radius * np.linalg.svd(across - np.outer(across @ way, way))[1].mean()
        cuts = np.unique(np.round(shares * (count := np.linalg.norm(end - start) // (3 * wall)))) / count
        points = start + cuts[:, None] * (end - start)
        starts, ends, radii = [*starts, *points[:-1]], [*ends, *points[1:]], [*radii, *[wall] * (len(cuts) - 1)]
    starts, ends, radii = map(np.array, (starts, ends, radii))
    centers, lengths = (starts + ends) / 2, np.linalg.norm(ends - starts, axis=1)
    matrix, turns = 0.0, 200
    for shift in 2 * height * np.arange(-turns, turns + 1):
        for flip in [1, 1, 1], [1, 1, -1]:
            offsets, ways = centers[:, None] - starts * flip - [0, 0, shift], (ends - starts) * flip / lengths[:, None]
            along = (offsets * ways).sum(axis=2)
            gaps = np.sqrt(np.square(offsets - along[..., None] * ways).sum(axis=2) + radii**2)
            matrix += (np.arcsinh(along / gaps) - np.arcsinh((along - lengths) / gaps)) / (4 * np.pi * lengths)
    # Far off, the images add up to ln(reach/distance)/(2π height), in whose place the rectangle has its own function.
    reach, nudge = 2 * height * (2 * turns + 1), np.array([1e-7 * height, 0])
    for i, j in np.ndindex(matrix.shape):
        x, source = centers[i, :2] + nudge, centers[j, :2]
        spread = np.log(reach / np.linalg.norm(x - source)) / (2 * np.pi)
        matrix[i, j] += (rectangle_green(x, source, sides) - spread) / height
    return scale.prod() / np.linalg.solve(matrix, np.ones(len(lengths))).sum()


def layered_well(layers, screen, radius, reach, time=None):
    """Return the level of a vertical screen in a round aquifer, by finite volumes in ln r and z.

    The `layers` are rows of a thickness, K along and across them, and a capacity, from the bottom up. The rim is at the
    level 0. The level at a `time` is found from its Laplace transform, by Stehfest's rule.
    """
    tops = np.append(0, np.cumsum([layer[0] for layer in layers]))
    breaks, shares = np.union1d(tops, screen), (1 - np.cos(np.linspace(0, np.pi, 25)[1:])) / 2
    z = np.append(0, breaks[:-1, None] + np.diff(breaks)[:, None] * shares)
    middles, dz = (z[1:] + z[:-1]) / 2, np.diff(z)
    _, along, across, capacity = np.array(layers, float)[np.searchsorted(tops, middles) - 1].T
    r = np.geomspace(radius, reach, 120)
    areas = np.pi * np.diff(np.r_[radius, np.sqrt(r[1:] * r[:-1])] ** 2)

    def chain(conductances):
        difference = sparse.diags([-1.0, 1.0], [0, 1], (len(conductances), len(conductances) + 1))
        return sparse.csr_matrix(difference.T @ sparse.diags(conductances) @ difference)

    radial, resistances = chain(2 * np.pi / np.diff(np.log(r)))[:-1, :-1], dz / across / 2
    matrix = sparse.kron(radial, sparse.diags(along * dz))
    matrix += sparse.kron(sparse.diags(areas), chain(1 / (resistances[1:] + resistances[:-1])))
    in_bore = np.pad((screen[0] < middles) & (middles < screen[1]), (0, matrix.shape[0] - len(dz)))

    def level(s):
        whole = sparse.csr_matrix(matrix + s * sparse.diags(np.kron(areas, capacity * dz)))
        u = 1.0 * in_bore
        u[~in_bore] = spsolve(whole[~in_bore][:, ~in_bore], -(whole @ u)[~in_bore])
        return 1 / (whole @ u)[in_bore].sum()

    if time is None:
        return level(0)
    return sum(weight / n * level(n * np.log(2) / time) for n, weight in enumerate([1, -49, 366, -858, 810, -270], 1))

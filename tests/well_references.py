"""Closed forms for the level in a bore that injects at the rate 1."""

import numpy as np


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

"""Choose the point about which a warped face becomes a fan of triangles.

The mean of a quadrilateral's corners keeps the volume of a trilinear cell. Points that were put into its edges must not
move the middle, or the top of a thin cell would reach through its bottom.
"""

import numpy as np

from parskel.mesh.ragged import Ragged

_STRAIGHT = 0.1  # radians


def middles_by_angles(points: np.ndarray, loops: Ragged, true_corners_only: np.ndarray) -> np.ndarray:
    """Return the mean of each loop's points. In the marked loops, points along a straight edge do not count."""
    weights = np.ones(len(loops.values))
    marked = loops.positions(np.flatnonzero(true_corners_only & (loops.counts > 4)))
    if len(marked):
        leaving = points[loops.values[marked.following()]] - points[loops.values[marked.values]]
        leaving /= np.linalg.norm(leaving, axis=1, keepdims=True)
        arriving = leaving[marked.with_values(np.arange(len(leaving))).following()]
        weights[marked.following()] = 1e-9 + (np.linalg.norm(leaving - arriving, axis=1) > _STRAIGHT)
    return _means(points, loops, weights)


def middles_by_pillars(points: np.ndarray, loops: Ragged, pillars: np.ndarray) -> np.ndarray:
    """Do the same in a corner-point grid, where `pillars` has the pillar of each point, or -1.

    The corners of a top or a bottom are its points on pillars. A side has all its points for corners, except those
    between two others on one pillar.
    """
    pillar = loops.with_values(pillars[loops.values])
    is_on_pillar = pillar.values >= 0
    goes_along = is_on_pillar & (pillar.values == pillar.following())
    came_along = np.zeros_like(goes_along)
    came_along[loops.with_values(np.arange(len(goes_along))).following()] = goes_along
    is_side = np.add.reduceat(is_on_pillar & ~goes_along, loops.offsets[:-1]) <= 2
    is_corner = np.where(is_side[loops.rows()], ~(goes_along & came_along), is_on_pillar)
    return _means(points, loops, is_corner.astype(float))


def _means(points: np.ndarray, loops: Ragged, weights: np.ndarray) -> np.ndarray:
    sums = np.add.reduceat(points.take(loops.values, axis=0) * weights[:, None], loops.offsets[:-1])
    return sums / np.add.reduceat(weights, loops.offsets[:-1])[:, None]

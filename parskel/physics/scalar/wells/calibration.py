"""Compare a method's solution for a line source with the exact one, on a patch that has one anisotropy.

The exact potential S is given on the patch's rim. Where the walls or the jumps of κ leave it a flux, that is a load, so
that S solves the patch's problem. A cell's resistance is S in the bore, less the discrete potential on a ring.
"""

from typing import NamedTuple

import numpy as np

from parskel.mesh.local import LocalMesh
from parskel.physics.scalar.wells.face_data import graded_rule
from parskel.physics.scalar.wells.images import find_mirrors, with_images
from parskel.physics.scalar.wells.line_source import Pieces, at_one_level, graded_pieces
from parskel.physics.scalar.wells.patch_system import PatchSystem
from parskel.physics.scalar.wells.patches import Face, metric_of, split_tensors
from parskel.physics.scalar.wells.screen import Screen, holders, unit
from parskel.system.local.cells import Cells

LEAST_RESISTANCE = 0.05
_WIDENINGS = 1 + 0.15 * (1.8 ** np.arange(1, 13))  # the radii of the rings that are tried, over the bore's
_NEGLIGIBLE = 1e-3  # the mean resistance that may be added to make all positive
_SAME_LAYER = 3.0  # the ratio of κ within which a ring may move from one cell to another


class Samples(NamedTuple):
    """The points of the rings."""

    cells: np.ndarray
    values: np.ndarray  # (points, functions): the cell's basis there
    lengths: np.ndarray  # the point's part of ℓ
    conductances: np.ndarray  # its part of ℓ/ρ


def calibrate(
    cells: Cells, shape: np.ndarray, signs: np.ndarray, screen: Screen, wanted: np.ndarray, degree: int
) -> Samples:
    """Return the samples that stand for the wall in the `wanted` cells of a patch whose tensors are κ times `shape`.

    `signs` is 1 on the walls that are nearly insulated, -1 on those at a fixed level, and else 0. The `degree` is that
    of `PatchSystem`.
    """
    patch, metric = cells.mesh, metric_of(shape)
    kappa, shapes = split_tensors(patch)
    kappa = kappa / kappa[wanted].max()
    ways = (screen.ends - screen.starts) @ metric
    directions = unit(ways)[:, None]
    ellipse = screen.offsets @ metric
    ellipse -= (ellipse * directions).sum(axis=2, keepdims=True) * directions
    radii, circle = _equivalent_circles(ellipse)

    bore, overlaps = graded_pieces(screen.starts @ metric, screen.ends @ metric, radii)
    reach = np.ptp(patch.points @ metric, axis=0).max() / 2
    source = with_images(bore, find_mirrors(patch, signs, screen, metric), reach)
    strengths, levels = at_one_level(bore, source)
    source = source._replace(strengths=source.strengths * strengths[source.origins])

    is_inside = screen.cells >= 0
    interval, holder = np.nonzero(is_inside)[0], screen.cells[is_inside]
    densities = overlaps @ strengths
    levels = (overlaps @ (strengths * levels) / densities)[interval]
    lengths = screen.lengths[is_inside] * _stretch(shape, screen)[interval]
    flows = 2 * np.pi * kappa[holder] * lengths * (densities / screen.shares)[interval]
    is_fixed = (patch.face_signs != 0) & (signs <= 0)
    if not is_fixed.any():  # Walls enclose the patch, so the face that is farthest from the bore gives the level.
        distances = np.linalg.norm((patch.geometry.face_centers.T[:, None] - screen.starts) @ metric, axis=2)
        is_fixed[distances.min(axis=1).argmax()] = True
    fixed, inflows = _face_data(cells, kappa, shape, is_fixed, bore, source)
    if np.average(screen.shares, weights=screen.lengths.sum(axis=1)) < 0.95:
        flows *= np.clip(-inflows[:, 0].sum() / flows.sum(), 0.1, 10)  # Images fit a wall's corner only roughly.
    system = PatchSystem(cells, shape[:, :, None] * kappa, is_fixed, degree)

    is_wanted = np.isin(holder, wanted)
    wall = (screen.centers + screen.offsets)[is_inside]
    points, best = wall, None
    for widening in _WIDENINGS:
        values = system.basis_at(holder, points)
        loads = np.column_stack([np.bincount(holder, flows * each, len(kappa)) for each in values.T])
        drops = levels - (values * system.solve(loads, fixed, inflows)[holder]).sum(axis=1)
        flow, length, power = (np.bincount(holder, each)[holder] for each in (flows, lengths, flows * drops))
        resistances = 2 * np.pi * kappa[holder] * length * power / flow**2
        excess = np.average(np.maximum(LEAST_RESISTANCE - resistances, 0), weights=flows * is_wanted)
        if best is None or excess < 0.9 * best[0]:
            own = screen.lengths[is_inside] * _stretch(shapes[holder], screen.take(interval))
            conductances = np.bincount(holder, own)[holder] * flows / flow / np.maximum(resistances, LEAST_RESISTANCE)
            best = excess, Samples(*(each[is_wanted] for each in (holder, values, own, conductances)))
        if excess < _NEGLIGIBLE:
            break
        # The wider rings are confocal with the wall.
        shifts = (widening - 1) * circle + (1 / widening - 1) * (ellipse - circle)
        points, holder = _moved(patch, kappa, points, holder, wall + shifts[is_inside] @ np.linalg.inv(metric))
    assert best is not None
    return best[1]


def _equivalent_circles(ellipses: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the radii and the points of the circles with the capacity of `ellipses` `(intervals, points, d)`."""
    left, values, right = np.linalg.svd(ellipses, full_matrices=False)
    mean = values[:, :2].mean(axis=1)
    return mean * (2 / ellipses.shape[1]) ** 0.5, mean[:, None, None] * left[:, :, :2] @ right[:, :2]


def _stretch(shapes: np.ndarray, screen: Screen) -> np.ndarray:
    """Return the geometric mean of K/κ across each interval: ℓ over the true length."""
    directions = unit(screen.ends - screen.starts)
    along = np.einsum("...i,...ij,...j->...", directions, np.linalg.inv(shapes), directions)
    return np.sqrt(np.linalg.det(shapes) * np.where(along > 0, along, 1))


def _face_data(
    cells: Cells, kappa: np.ndarray, shape: np.ndarray, is_fixed: np.ndarray, bore: Pieces, source: Pieces
) -> tuple[np.ndarray, np.ndarray]:
    """Return S on the fixed faces, and the moments of its net flux into the cells of any face `(faces, functions)`."""
    patch, metric = cells.mesh, metric_of(shape)
    jumps = np.bincount(patch.cells.values, patch.signs * kappa[patch.cells.rows()])
    faces = np.flatnonzero(is_fixed | (np.abs(jumps) > 1e-9 * kappa[patch.face_cells[0]]))
    rule = graded_rule(patch, faces, cells.method.k, bore, metric)
    conormals = metric @ shape @ patch.geometry.normals[:, faces] * (jumps * patch.geometry.areas)[faces]
    fixed, inflows = np.zeros((2, len(jumps), cells.layout.block))
    fixed[faces] = rule.project(source.potential(rule.points)) * is_fixed[faces, None]
    inflows[faces] = rule.project(source.slope(rule.points, conormals[:, rule.rows], rule.cores))
    return fixed, inflows


def _moved(
    patch: LocalMesh, kappa: np.ndarray, points: np.ndarray, cells: np.ndarray, targets: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Move each point to its target, unless that is out of the layer or beyond a jump of u."""
    geometry, found = patch.geometry, holders(patch, targets)
    is_free = (found >= 0) & (np.abs(np.log(kappa[found] / kappa[cells])) < np.log(_SAME_LAYER))
    for face in np.flatnonzero(patch.boundaries.codes == Face.JUMP):
        before, after = (
            (each - geometry.face_centers[:, face]) @ geometry.normals[:, face] for each in (points, targets)
        )
        is_free &= before * after > 0
    return np.where(is_free[:, None], targets, points), np.where(is_free, found, cells)

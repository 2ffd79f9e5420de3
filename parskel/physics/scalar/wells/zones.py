"""Divide a screen into zones that one line source can stand for: each has one anisotropy, and no seal inside."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import scipy.sparse as sparse
from scipy.sparse.csgraph import connected_components

from parskel.mesh.local import LocalMesh
from parskel.physics.scalar.wells.calibration import Samples, Zone, calibrate
from parskel.physics.scalar.wells.layers import Layers, normal_of_layers
from parskel.physics.scalar.wells.patches import Face, Finder, capsules_around, metric_of, split_tensors
from parskel.physics.scalar.wells.screen import Screen, unit
from parskel.system.local.cells import Cells

_SEALING = 20.0  # the ratio of κ from which the weaker cell counts as a wall
_ALIKE = 0.1  # the logarithm of the ratio within which anisotropies count as one


def screen_samples(cells: Cells, screen: Screen) -> Samples:
    """Return the samples that stand for the wall of a screen in the patch of `cells`."""
    return Samples(*map(np.concatenate, zip(*_zone_samples(cells, screen), strict=True)))


def _zone_samples(cells: Cells, screen: Screen) -> Iterator[Samples]:
    """Calibrate each zone, the most conductive first."""
    patch = _with_sheets_as_walls(cells.mesh, screen)
    kappa, shapes = split_tensors(patch)
    screened, _ = screen.screened
    capsules, finder = capsules_around(patch, screen), Finder(patch)
    is_left = np.ones(len(screened), bool)
    tolerance = _ALIKE
    while is_left.any():
        first = screened[np.where(is_left, np.log(kappa[screened]).round(6), -np.inf).argmax()]
        is_reached = _connected(patch, kappa * _SEALING > kappa[first], first)
        metric = metric_of(shapes[first])
        if patch.dimension == 3 and not _is_layer(patch, is_reached, metric):
            is_reached = _connected(patch, kappa > 0, first)
        ratios = np.log(np.linalg.eigvalsh(metric @ shapes[screened] @ metric))
        is_open = is_left & is_reached[screened]
        is_zone = is_open & (np.ptp(ratios, axis=1) < tolerance)
        if (is_zone != is_open).any():  # Otherwise a random tensor would cost a patch for each cell.
            tolerance *= 1.5
        is_left &= ~is_zone
        near = finder.with_corner_in([capsules[i] for i in np.flatnonzero(is_zone)])
        members = np.union1d(near[is_reached[near]], screened[is_zone])
        part = patch.take(members)
        signs = _wall_signs(patch, part, members, is_reached)
        wanted = np.searchsorted(members, screened[is_zone])
        normal = normal_of_layers(patch, screen, metric)
        layers = None if normal is None else Layers(patch, screen, metric, is_reached, normal)
        zone = Zone(replace(cells, mesh=part, codes=0 * members), shapes[first], signs, wanted, layers)
        samples = calibrate(zone, screen.within(members))
        yield samples._replace(cells=members[samples.cells])


def _with_sheets_as_walls(patch: LocalMesh, screen: Screen) -> LocalMesh:
    """A conducting sheet is at a fixed level to a bore beside it. To one that feeds it, it is a plane of symmetry."""
    geometry, kinds = patch.geometry, patch.boundaries.codes.copy()
    faces = np.flatnonzero(kinds == Face.SHEET)
    axis, radius = np.vstack([screen.starts, screen.ends]), np.linalg.norm(screen.offsets[0, 0])
    heights = axis @ geometry.normals[:, faces] - (geometry.face_centers * geometry.normals)[:, faces].sum(axis=0)
    kinds[faces] = np.where((heights.min(axis=0) < radius) & (heights.max(axis=0) > -radius), Face.JUMP, Face.FIXED)
    return patch.relabelled(boundaries=replace(patch.boundaries, codes=kinds))


def _connected(patch: LocalMesh, is_open: np.ndarray, cell: int) -> np.ndarray:
    """Mark the open cells that can be reached from one of them without crossing a wall."""
    sides = patch.face_cells
    sides = sides[:, (sides[1] >= 0) & is_open[sides].all(axis=0) & (patch.boundaries.codes == Face.INNER)]
    graph = sparse.csr_matrix((np.ones(sides.shape[1]), tuple(sides)), (len(is_open), len(is_open)))
    _, pieces = connected_components(graph, directed=False)
    return pieces == pieces[cell]


def _is_layer(patch: LocalMesh, marked: np.ndarray, metric: np.ndarray) -> bool:
    """Tell whether the walls around the `marked` cells are parallel. Images cannot fit scattered tight cells."""
    one, other = patch.face_cells
    walls = unit(patch.geometry.normals.T[(other >= 0) & (marked[one] != marked[other])] @ np.linalg.inv(metric))
    return bool((np.abs(walls @ walls[:1].T) > 0.9).all())


def _wall_signs(patch: LocalMesh, part: LocalMesh, members: np.ndarray, is_reached: np.ndarray) -> np.ndarray:
    """Return, for the `part` of a patch, 1 on its walls that are nearly insulated, and -1 on those at a fixed level."""
    sides, kinds = patch.face_cells, patch.boundaries.codes
    is_sealed = ((sides[1] >= 0) & ~is_reached[sides].all(axis=0)) | (kinds == Face.FLUX) | (kinds == Face.JUMP)
    signs = np.zeros(len(part.faces))
    signs[part.cells.values] = np.where(kinds == Face.FIXED, -1, is_sealed)[patch.cells.take(members).values]
    return signs * (part.face_signs != 0)

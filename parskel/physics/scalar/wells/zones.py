"""Divide a screen into zones that one line source can stand for: each has one anisotropy, and no seal inside."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import scipy.sparse as sparse
from scipy.sparse.csgraph import connected_components

from parskel.mesh.local import LocalMesh
from parskel.physics.scalar.wells.calibration import Samples, calibrate
from parskel.physics.scalar.wells.patches import Face, Finder, capsules_around, metric_of, split_tensors
from parskel.physics.scalar.wells.screen import Screen
from parskel.system.local.cells import Cells

_SEALING = 20.0  # the ratio of κ from which the weaker cell counts as a wall
_ALIKE = 0.1  # the logarithm of the ratio within which anisotropies count as one


def zone_samples(cells: Cells, screen: Screen, degree: int) -> Iterator[Samples]:
    """Calibrate each zone of a screen in the patch of `cells`, the most conductive first."""
    patch = cells.mesh
    kappa, shapes = split_tensors(patch)
    screened, _ = screen.screened
    capsules, finder = capsules_around(patch, screen), Finder(patch)
    is_left = np.ones(len(screened), bool)
    tolerance = _ALIKE
    while is_left.any():
        first = screened[np.where(is_left, np.log(kappa[screened]).round(6), -np.inf).argmax()]
        is_reached = _connected(patch, kappa * _SEALING > kappa[first], first)
        metric = metric_of(shapes[first])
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
        samples = calibrate(
            replace(cells, mesh=part, codes=0 * members), shapes[first], signs, screen.within(members), wanted, degree
        )
        yield samples._replace(cells=members[samples.cells])


def _connected(patch: LocalMesh, is_open: np.ndarray, cell: int) -> np.ndarray:
    """Mark the open cells that can be reached from one of them without crossing a jump of u."""
    sides = patch.face_cells
    sides = sides[:, (sides[1] >= 0) & is_open[sides].all(axis=0) & (patch.boundaries.codes != Face.JUMP)]
    graph = sparse.csr_matrix((np.ones(sides.shape[1]), tuple(sides)), (len(is_open), len(is_open)))
    _, pieces = connected_components(graph, directed=False)
    return pieces == pieces[cell]


def _wall_signs(patch: LocalMesh, part: LocalMesh, members: np.ndarray, is_reached: np.ndarray) -> np.ndarray:
    """Return, for the `part` of a patch, 1 on its walls that are nearly insulated, and -1 on those at a fixed level."""
    sides, kinds = patch.face_cells, patch.boundaries.codes
    is_sealed = ((sides[1] >= 0) & ~is_reached[sides].all(axis=0)) | (kinds == Face.FLUX) | (kinds == Face.JUMP)
    signs = np.zeros(len(part.faces))
    signs[part.cells.values] = (1.0 * is_sealed - (kinds == Face.FIXED))[patch.cells.take(members).values]
    return signs * (part.face_signs != 0)

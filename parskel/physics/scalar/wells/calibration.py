"""Compare a method's solution for a line source with the exact one, on a patch that has one anisotropy.

The exact potential S is given on the patch's rim. Where the walls or the jumps of κ leave it a flux, that is a load, so
that S solves the patch's problem. A cell's resistance is S in the bore, less the discrete potential on a ring.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from parskel.mesh.local import LocalMesh
from parskel.physics.scalar.wells.face_data import graded_rule
from parskel.physics.scalar.wells.images import find_mirrors, with_images
from parskel.physics.scalar.wells.layers import Layers
from parskel.physics.scalar.wells.line_source import Pieces, at_one_level, graded_pieces
from parskel.physics.scalar.wells.patch_system import PatchSystem
from parskel.physics.scalar.wells.patches import Face, metric_of, split_tensors
from parskel.physics.scalar.wells.screen import Screen, holders, unit
from parskel.polynomials import monomials
from parskel.system.local.cells import Cells

LEAST_RESISTANCE = 0.05
_WIDENINGS = 1 + 0.15 * (1.8 ** np.arange(1, 13))  # the radii of the rings that are tried, over the bore's
_NEGLIGIBLE = 1e-3  # the mean resistance that may be added to make all positive
_EVEN = 0.03  # the range of the flow along a bore, over its median
_SHARP = 1.75  # the ratio of κ from which two cells are not taken as samples of a smooth K
_SAME_LAYER = 3.0  # the ratio of κ within which a ring may move from one cell to another


class Samples(NamedTuple):
    """The points of the rings."""

    cells: np.ndarray
    points: np.ndarray
    values: np.ndarray  # (points, functions): the cell's basis there
    lengths: np.ndarray  # the point's part of ℓ
    conductances: np.ndarray  # its part of ℓ/ρ
    rises: np.ndarray  # what layers have added to ρ


class Zone(NamedTuple):
    """A patch whose tensors are taken as κ times one `shape`."""

    cells: Cells
    shape: np.ndarray
    signs: np.ndarray  # 1 on the walls that are nearly insulated, -1 on those at a fixed level, and else 0
    wanted: np.ndarray  # the cells to calibrate
    layers: Layers | None


class _FaceData(NamedTuple):
    """S on the rim, on the walls and where κ jumps."""

    potentials: np.ndarray  # (faces, functions)
    inflows: np.ndarray  # likewise: the moments of its net flux into the cells
    powers: np.ndarray  # (faces,): the integral of that flux times S


def calibrate(zone: Zone, screen: Screen) -> Samples:
    """Return the samples that stand for the wall in the wanted cells."""
    bench = _Bench(zone, screen)
    patch, inverse = zone.cells.mesh, np.linalg.inv(bench.metric)
    system = bench.system(None)
    rises = bench.rises(system)
    points, holder, best = bench.wall, bench.holder, None
    for widening in _WIDENINGS:
        excess, samples = bench.measure(system, rises, points, holder)
        if best is None or excess < 0.9 * best[0]:
            best = excess, samples, points, holder
        if excess < _NEGLIGIBLE:
            break
        # The wider rings are confocal with the wall.
        shifts = (widening - 1) * bench.circle + (1 / widening - 1) * (bench.ellipse - bench.circle)
        points, holder = _moved(patch, points, holder, bench.wall + shifts[screen.cells >= 0] @ inverse)
    assert best is not None
    if (ties := patch.cell_data["ties"][:, 0]).any():  # The ring stays, since a run may tie its cells at any step.
        system = bench.system(ties)
        return bench.measure(system, bench.rises(system), *best[2:])[1]
    return best[1]


class _Bench:
    """The line source S in a zone. Arrays `(points,)` are of the points of the wall that lie in the patch."""

    def __init__(self, zone: Zone, screen: Screen) -> None:
        self.zone, self.screen = zone, screen
        patch, shape = zone.cells.mesh, zone.shape
        self.metric = metric = metric_of(shape)
        kappa, self.shapes = split_tensors(patch)
        self.kappa = kappa / kappa[zone.wanted].max() if zone.layers is None else np.ones(len(kappa))
        directions = unit((screen.ends - screen.starts) @ metric)[:, None]
        self.ellipse = screen.offsets @ metric
        self.ellipse -= (self.ellipse * directions).sum(axis=2, keepdims=True) * directions
        self.radii, self.circle = _equivalent_circles(self.ellipse)

        reach = np.ptp(patch.points @ metric, axis=0).max() / 2
        mirrors = find_mirrors(patch, zone.signs, screen, metric)
        for grading in 3, 0:  # From wall to wall the flow is even, and one piece is far cheaper.
            bore, overlaps = graded_pieces(screen.starts @ metric, screen.ends @ metric, self.radii, grading)
            source = with_images(bore, mirrors, reach)
            strengths, levels = at_one_level(bore, source)
            if len(strengths) == 1 or np.ptp(strengths) > _EVEN:
                break
        self.source = source._replace(strengths=source.strengths * strengths[source.origins])
        self.is_fixed = (patch.face_signs != 0) & (zone.signs <= 0)
        if not self.is_fixed.any():  # Walls enclose the patch, so the face farthest from the bore gives the level.
            distances = np.linalg.norm((patch.geometry.face_centers.T[:, None] - screen.starts) @ metric, axis=2)
            self.is_fixed[distances.min(axis=1).argmax()] = True
        self.data = _face_data(zone.cells, self.kappa, shape, self.is_fixed, bore, self.source)

        is_inside = screen.cells >= 0
        self.interval, self.holder = np.nonzero(is_inside)[0], screen.cells[is_inside]
        self.is_wanted = np.isin(self.holder, zone.wanted)
        self.axis, self.weights = screen.centers[is_inside], screen.lengths[is_inside]
        self.wall = self.axis + screen.offsets[is_inside]
        densities = overlaps @ strengths
        self.levels = (overlaps @ (strengths * levels) / densities)[self.interval]
        self.lengths = self.weights * _stretch(shape, screen)[self.interval]
        self.flows = 2 * np.pi * self.kappa[self.holder] * self.lengths * (densities / screen.shares)[self.interval]
        if np.average(screen.shares, weights=screen.lengths.sum(axis=1)) < 0.95:
            # Images fit a wall's corner only roughly.
            self.flows *= np.clip(-self.data.inflows[:, 0].sum() / self.flows.sum(), 0.1, 10)

    def system(self, ties: np.ndarray | None) -> PatchSystem:
        return PatchSystem(replace(self.zone.cells, ties=ties), self.zone.shape[:, :, None] * self.kappa, self.is_fixed)

    def rises(self, system: PatchSystem) -> np.ndarray:
        """Return what the contrasts near the bore add to the part of its level that the cells miss."""
        cells, layers = self.zone.cells, self.zone.layers
        values = system.basis_at(self.holder, self.wall)
        if layers is None:
            sides = cells.mesh.face_cells
            is_sharp = (sides[1] >= 0) & (np.ptp(np.log(self.kappa[sides]), axis=0) > np.log(_SHARP))
            power = _missed_power(system, self._loads(self.holder, values), self.data, self.is_fixed) @ is_sharp
            # At degree 0 the means on the faces make up for about half of it.
            return np.full(len(values), -power / self.flows.sum() * (1 if cells.method.k else 0.5))
        # The cells' highest degree does not pass from layer to layer.
        seen = self._terms(system, self.holder, values)[:, : monomials.size(3, cells.method.k)].sum(axis=1)
        core = _core(self.source, self.axis @ self.metric, seen, self.flows * self.is_wanted)
        own = np.unique(self.interval[self.is_wanted])
        rises = layers.rises(self.screen.take(own), self.radii.mean(), core)
        return np.bincount(own, rises, len(self.radii))[self.interval]

    def measure(
        self, system: PatchSystem, rises: np.ndarray, points: np.ndarray, holder: np.ndarray
    ) -> tuple[float, Samples]:
        """Return the mean resistance that must be added to make all positive, and the samples of a ring."""
        values, flows = system.basis_at(holder, points), self.flows
        drops = self.levels + rises - self._terms(system, holder, values).sum(axis=1)
        own = self.weights * _stretch(self.shapes[holder], self.screen.take(self.interval))
        flow, length, power, whole = (
            np.bincount(holder, each)[holder] for each in (flows, self.lengths, flows * drops, own)
        )
        resistances = 2 * np.pi * self.kappa[holder] * length * power / flow**2
        excess = np.average(np.maximum(LEAST_RESISTANCE - resistances, 0), weights=flows * self.is_wanted)
        conductances = whole * flows / flow / np.maximum(resistances, LEAST_RESISTANCE)
        arrays = holder, points, values, own, conductances, rises * (self.zone.layers is not None)
        return excess, Samples(*(each[self.is_wanted] for each in arrays))

    def _loads(self, holder: np.ndarray, values: np.ndarray) -> np.ndarray:
        return np.column_stack([np.bincount(holder, self.flows * each, len(self.kappa)) for each in values.T])

    def _terms(self, system: PatchSystem, holder: np.ndarray, values: np.ndarray) -> np.ndarray:
        """Return the terms `(points, functions)` of the discrete potential on a ring that has the flows."""
        fixed = self.data.potentials * self.is_fixed[:, None]
        return values * system.solve(self._loads(holder, values), fixed, self.data.inflows)[0][holder]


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
) -> _FaceData:
    patch, metric = cells.mesh, metric_of(shape)
    jumps = np.bincount(patch.cells.values, patch.signs * kappa[patch.cells.rows()])
    faces = np.flatnonzero(is_fixed | (np.abs(jumps) > 1e-9 * kappa[patch.face_cells[0]]))
    rule = graded_rule(patch, faces, cells.method.k, bore, metric)
    conormals = metric @ shape @ patch.geometry.normals[:, faces] * (jumps * patch.geometry.areas)[faces]
    projections, inflows = np.zeros((2, len(jumps), cells.layout.block))
    potentials, fluxes = source.potential(rule.points), source.slope(rule.points, conormals[:, rule.rows], rule.cores)
    projections[faces], inflows[faces] = rule.project(potentials), rule.project(fluxes)
    return _FaceData(projections, inflows, np.bincount(faces, rule.project(potentials * fluxes)[:, 0], len(jumps)))


def _missed_power(system: PatchSystem, loads: np.ndarray, data: _FaceData, is_fixed: np.ndarray) -> np.ndarray:
    """Return what each face misses of the inflows times the true potential, by which S is too high at the bore.

    On a face the true potential is taken as a multiple of S, with the discrete mean. Both are counted from the rim.
    """
    true = system.solve(loads, 0 * data.inflows, 0 * data.inflows)[1]
    rim = system.solve(0 * loads, data.potentials * is_fixed[:, None], 0 * data.inflows)[1]
    means = data.potentials[:, 0] - rim[:, 0]
    ratios = np.clip(true[:, 0] / np.where(means > 0, means, np.inf), 0, 2)
    misses = ratios * (data.powers - (data.inflows * rim).sum(axis=1)) - (data.inflows * true).sum(axis=1)
    return misses * ((ratios > 0) & (ratios < 2))


def _core(source: Pieces, points: np.ndarray, seen: np.ndarray, weights: np.ndarray) -> float:
    """Return the radius of the core with which the source has the mean at some `points` that the cells have `seen`."""
    points, rows = np.unique(points[weights > 0], axis=0, return_inverse=True)
    target, weights = weights @ seen, np.bincount(rows.ravel(), weights[weights > 0])
    low, high = np.log(source.radii.min() * np.array([1e-2, 1e8]))
    for _ in range(14):
        middle = (low + high) / 2
        is_small = source.strengths @ source.unit_potentials(points.T, np.exp(middle)) @ weights > target
        low, high = (middle, high) if is_small else (low, middle)
    return np.exp(middle)


def _moved(
    patch: LocalMesh, points: np.ndarray, cells: np.ndarray, targets: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Move each point to its target, unless that is out of the layer or beyond a jump of u."""
    geometry, kappa, found = patch.geometry, split_tensors(patch)[0], holders(patch, targets)
    is_free = (found >= 0) & (np.abs(np.log(kappa[found] / kappa[cells])) < np.log(_SAME_LAYER))
    for face in np.flatnonzero(patch.boundaries.codes == Face.JUMP):
        before, after = (
            (each - geometry.face_centers[:, face]) @ geometry.normals[:, face] for each in (points, targets)
        )
        is_free &= before * after > 0
    return np.where(is_free[:, None], targets, points), np.where(is_free, found, cells)

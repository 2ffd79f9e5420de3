"""Gather the cells around each bore on one rank.

A patch is a `LocalMesh` whose cell data are K, the ties and each cell's place on its own rank, and whose boundary
codes are the kinds of its faces. Its cells are in the order of the mesh file, whatever the number of ranks.
"""

from collections.abc import Mapping
from dataclasses import replace
from enum import IntEnum
from typing import NamedTuple

import numpy as np

from parskel.mesh.local import LocalMesh, merge
from parskel.physics.scalar.wells.screen import Screen, distances, unit
from partition import Comm, deliver

_REACH = 1.5  # of a screened cell's width across the bore: a patch has the cells with a corner this near


class Face(IntEnum):
    INNER = 0
    FLUX = 1  # on the boundary, with a condition that holds u only weakly
    FIXED = 2
    JUMP = 3  # with a high resistance
    SHEET = 4  # one that conducts well
    PERIODIC = 5


class Capsule(NamedTuple):
    """The points within a `radius` of a segment, after all is mapped by the matrix `metric`."""

    start: np.ndarray
    end: np.ndarray
    radius: float
    metric: np.ndarray


def with_data(
    mesh: LocalMesh, K: np.ndarray, kinds: np.ndarray, rank: int, ties: np.ndarray | None = None
) -> LocalMesh:
    """Attach K `(d, d, cells)`, the `kinds` of the faces and any `ties`."""
    count = len(mesh.cells)
    homes = np.column_stack([np.full(count, rank), np.arange(count)])
    data = {"K": K.reshape(mesh.dimension**2, count).T, "home": homes}
    data["ties"] = (np.zeros(count) if ties is None else ties)[:, None]
    return mesh.relabelled(cell_data=data, boundaries=replace(mesh.boundaries, codes=kinds))


def tensors_of(patch: LocalMesh) -> np.ndarray:
    return patch.cell_data["K"].reshape(-1, patch.dimension, patch.dimension)


def split_tensors(patch: LocalMesh) -> tuple[np.ndarray, np.ndarray]:
    """Return the mean κ of each tensor's diagonal, and K/κ `(cells, d, d)`."""
    K = tensors_of(patch)
    kappa = K.trace(axis1=1, axis2=2) / patch.dimension
    return kappa, K / kappa[:, None, None]


def metric_of(K: np.ndarray) -> np.ndarray:
    """Return the inverse square roots of tensors `(..., d, d)`, the maps to coordinates where they are isotropic."""
    values, vectors = np.linalg.eigh(K)
    return vectors / np.sqrt(values)[..., None, :] @ vectors.swapaxes(-1, -2)


def capsules_around(patch: LocalMesh, screen: Screen) -> list[Capsule]:
    """Return the region that each screened cell needs in its patch. It spans the cell along the bore."""
    cells, intervals = screen.screened
    capsules = []
    for cell, i, metric in zip(cells, intervals, metric_of(split_tensors(patch)[1][cells]), strict=True):
        start, way = screen.starts[i], screen.ends[i] - screen.starts[i]
        direction = unit(metric @ way)
        corners = (patch.points[patch.cell_points[cell]] - start) @ metric
        along = corners @ direction
        across = corners - along[:, None] * direction
        width = np.linalg.norm(across[:, None] - across, axis=2).max()
        radius = _REACH * width + 1.5 * np.linalg.norm(screen.offsets[i] @ metric, axis=1).max()
        step = np.linalg.solve(metric, direction)
        capsules.append(Capsule(start + along.min() * step, start + along.max() * step, radius, metric))
    return capsules


class Finder:
    """Finds the cells of a mesh that reach into capsules."""

    def __init__(self, mesh: LocalMesh) -> None:
        self.mesh = mesh
        corners, starts = mesh.points[mesh.cell_points.values].T, mesh.cell_points.offsets[:-1]
        self.low, self.high = (extreme.reduceat(corners, starts, axis=1) for extreme in (np.minimum, np.maximum))

    def overlapping(self, capsules: list[Capsule]) -> np.ndarray:
        """Return the cells that the capsules may touch, for the plain metric."""
        cells = self._in_box(capsules)
        low, high = self.low[:, cells].T, self.high[:, cells].T
        centers, sizes = (low + high) / 2, np.linalg.norm(high - low, axis=1) / 2
        return cells[np.any([distances(centers, *each[:2]) <= each.radius + sizes for each in capsules], axis=0)]

    def with_corner_in(self, capsules: list[Capsule]) -> np.ndarray:
        cells = self._in_box(capsules)
        corners = self.mesh.cell_points.take(cells)
        numbers, places = np.unique(corners.values, return_inverse=True)
        points, is_inside = self.mesh.points[numbers], np.zeros(len(numbers), bool)
        for start, end, radius, metric in capsules:
            is_inside |= distances((points - start) @ metric, 0 * start, (end - start) @ metric) <= radius
        return cells[np.unique(corners.rows()[is_inside[places]])]

    def _in_box(self, capsules: list[Capsule]) -> np.ndarray:
        starts, ends, radii, metrics = map(np.array, zip(*capsules, strict=True))
        margins = radii[:, None] * np.linalg.norm(np.linalg.inv(metrics), axis=2)
        low, high = (np.minimum(starts, ends) - margins).min(axis=0), (np.maximum(starts, ends) + margins).max(axis=0)
        return np.flatnonzero(((self.high >= low[:, None]) & (self.low <= high[:, None])).all(axis=0))


def gather(comm: Comm, mesh: LocalMesh, cells: Mapping[int, np.ndarray]) -> dict[int, LocalMesh]:
    """Join all ranks' `cells` of each well, and return the patches that are dealt to this rank. Collective."""
    parcels: dict[int, dict[int, LocalMesh]] = {}
    for well, chosen in cells.items():
        if len(chosen):
            parcels.setdefault(well % comm.size, {})[well] = mesh.take(chosen)
    arrived = deliver(comm, parcels).values()
    wells = sorted({well for parcel in arrived for well in parcel})
    patches = {well: merge([parcel[well] for parcel in arrived if well in parcel]) for well in wells}
    return {well: patch.take(np.argsort(patch.cell_ids)) for well, patch in patches.items()}

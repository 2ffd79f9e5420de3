"""The connections between bores and cells.

The flow from a bore at the level y into a cell is W (y − L u). Here L u is a mean of the cell's potential on the wall,
or on a wider ring, and W = 2π κ ℓ / (ρ + skin), where κ is the mean of the diagonal of K.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from parskel.base.errors import InputError
from parskel.mesh.local import LocalMesh
from parskel.physics.scalar.wells.calibration import Samples
from parskel.physics.scalar.wells.patches import (
    Capsule,
    Face,
    Finder,
    capsules_around,
    gather,
    split_tensors,
    with_data,
)
from parskel.physics.scalar.wells.screen import Bore, Screen, distances, find_screen
from parskel.physics.scalar.wells.walls import face_kinds
from parskel.physics.scalar.wells.zones import screen_samples
from parskel.polynomials import monomials
from parskel.system.equation import Equation
from parskel.system.local.cells import Cells
from partition import collective, deliver

_CROWDED = 0.3  # of a patch's radius, which is about two thirds of a square's side
_LARGE_RISE = 0.03  # of ρ, from which the correction for layers may leave more than about 1% of the level


class Connections(NamedTuple):
    """This rank's connections, sorted by cell. There is at most one for each cell and well."""

    wells: np.ndarray
    cells: np.ndarray
    weights: np.ndarray  # (functions, connections): L of each function of the cell's basis. The first is 1.
    resistances: np.ndarray  # ρ > 0, in effect the logarithm of an equivalent radius over the bore's
    lengths: np.ndarray  # ℓ: the screen's length in the cell, times the geometric mean of K/κ across it

    def take(self, chosen: np.ndarray) -> "Connections":
        return Connections(*(values[..., chosen] for values in self))


def connections(equation: Equation, K: np.ndarray, bores: Sequence[Bore]) -> tuple[Connections, list[str]]:
    """Find the connections of some bores under the equation's method. Collective.

    Args:
        equation: It gives the mesh, the method, the kinds of the boundary conditions and the faces where u jumps.
        K: The tensor of each local cell `(d, d, cells)`. Scaling all of them alike changes nothing.
        bores: The same on all ranks. A part that lies outside the mesh is left out.

    Returns:
        This rank's connections, whose weights act on the reconstructed potential of degree k + 1, and notices.

    Raises:
        InputError: If a bore lies outside the mesh, lies on a fixed boundary, or touches a curved or periodic cell.
    """
    comm, cells = equation.mesh.comm, equation.cells
    degree = cells.method.k + 1
    local = with_data(equation.mesh.local, K, face_kinds(equation, K), comm.rank, cells.ties)
    finder = Finder(local)
    touched = gather(comm, local, {well: finder.overlapping(_capsules(bore)) for well, bore in enumerate(bores)})
    screens, regions = {}, {}
    with collective(comm):
        for well, mesh in touched.items():
            mesh, bore = _centered(mesh, bores[well])
            screen = find_screen(mesh, bore, degree)
            _check_cells(bore, mesh, screen)
            screens[well] = screen._replace(cells=np.where(screen.cells < 0, -1, mesh.cell_ids[screen.cells]))
            origin = bores[well].corners[0]
            regions[well] = [
                each._replace(start=each.start + origin, end=each.end + origin)
                for each in capsules_around(mesh, screen)
            ]
    regions = {well: region for theirs in comm.allgather(regions) for well, region in theirs.items()}
    for well, bore in enumerate(bores):
        if not regions.get(well):
            raise InputError(
                f"{bore.key} lies outside the mesh: none of its wall, of radius {bore.radius:.3g}, is inside"
            )
    patches = gather(comm, local, {well: finder.with_corner_in(region) for well, region in regions.items()})
    parcels: dict[int, list[Connections]] = {}
    rough = []
    with collective(comm):
        for well, patch in patches.items():
            patch, _ = _centered(patch, bores[well])
            on_patch = Cells(patch, cells.method, 0 * patch.cell_ids, has_general_basis=cells.has_general_basis)
            samples = screen_samples(on_patch, screens[well].within(patch.cell_ids))
            yields = samples.conductances * split_tensors(patch)[0][samples.cells]
            if abs(np.average(samples.rises, weights=yields)) > _LARGE_RISE:
                rough.append(well)
            found = _summed(samples)
            ranks, places = patch.cell_data["home"][found.cells].T
            found = found._replace(wells=found.wells + well, cells=places)
            for rank in np.unique(ranks).tolist():
                parcels.setdefault(rank, []).append(found.take(ranks == rank))
    none = np.empty(0, np.int64)
    parts = [Connections(none, none, np.empty((monomials.size(local.dimension, degree), 0)), np.empty(0), np.empty(0))]
    parts += [part for parcel in deliver(comm, parcels).values() for part in parcel]
    found = Connections(*(np.concatenate(each, axis=-1) for each in zip(*parts, strict=True)))
    notices = _crowding_notices(bores, regions) + [
        f"{bores[well].key} draws on other layers within one cell, so its level may be off by some per cent. "
        "Refine the mesh along the layers"
        for well in sorted(comm.allreduce(rough))[:1]
    ]
    return found.take(np.lexsort((found.wells, found.cells))), notices


def _summed(samples: Samples) -> Connections:
    """Add up the samples in each cell of a patch."""
    found, rows = np.unique(samples.cells, return_inverse=True)
    length, conductance = np.bincount(rows, samples.lengths), np.bincount(rows, samples.conductances)
    weights = np.array([np.bincount(rows, samples.conductances * each) for each in samples.values.T])
    return Connections(0 * found, found, weights / weights[0], length / conductance, length)


def _crowding_notices(bores: Sequence[Bore], regions: Mapping[int, list[Capsule]]) -> list[str]:
    """Name the first bore that has another in the inner part of its patch."""
    axes = [
        np.linspace(bore.corners[:-1], bore.corners[1:], 33) if len(bore.corners) > 1 else bore.corners
        for bore in bores
    ]
    points = np.vstack([each.reshape(-1, each.shape[-1]) for each in axes])
    wells = np.arange(len(bores)).repeat([each.size // each.shape[-1] for each in axes])
    for well, bore in enumerate(bores):
        for start, end, radius, metric in regions[well]:
            gaps = distances((points - start) @ metric, 0 * start, (end - start) @ metric)
            for other in wells[(gaps < _CROWDED * radius) & (wells != well)]:
                return [
                    f"{bore.key} and {bores[other].key} are less than a cell apart, so the effect of each on the "
                    "other's level is rough. Refine the mesh between them"
                ]
    return []


def _centered(mesh: LocalMesh, bore: Bore) -> tuple[LocalMesh, Bore]:
    """Move the bore's first corner to the origin, so that large coordinates cost no digits."""
    origin = bore.corners[0]
    return replace(mesh, points=mesh.points - origin), bore._replace(corners=bore.corners - origin)


def _capsules(bore: Bore) -> list[Capsule]:
    corners = bore.corners if len(bore.corners) > 1 else bore.corners[[0, 0]]
    return [Capsule(start, end, bore.radius, np.eye(len(start))) for start, end in pairwise(corners)]


def check(bore: Bore, mesh: LocalMesh) -> None:
    """Refuse a bore that does not suit the kind of mesh."""
    if mesh.axis is not None:
        raise InputError(
            f"{bore.key} cannot be in a body of revolution. "
            "Mesh the bore's wall as a boundary, and give it a total or a value"
        )
    if mesh.dimension == 2 and bore.corners.shape != (1, 2):
        raise InputError(f"{bore.key} is in a 2D mesh, so it needs a point, as in at = [0, 0], and no `along`")
    if mesh.dimension == 3 and (bore.corners.shape[1] != 3 or not np.diff(bore.corners, axis=0).any()):
        raise InputError(
            f"{bore.key} is in a 3D mesh, so it needs a line, as in along = [[0, 0, 0], [0, 0, 1]], and no `at`"
        )


def _check_cells(bore: Bore, mesh: LocalMesh, screen: Screen) -> None:
    screened = screen.screened[0]
    if mesh.curves is not None and mesh.curves.is_curved[screened].any():
        raise InputError(f"{bore.key} passes through a curved cell. Read the mesh with geometry.curved = false")
    if (mesh.boundaries.codes[mesh.cells.take(screened).values] == Face.PERIODIC).any():
        raise InputError(
            f"{bore.key} passes through a cell on a periodic boundary. Shift the periodic box, or refine it"
        )
    geometry, faces = mesh.geometry, np.flatnonzero(mesh.boundaries.codes == Face.FIXED)
    for start, end, cells in zip(screen.starts, screen.ends, screen.cells, strict=True):
        if (cells < 0).any() and (mesh.dimension == 2 or np.linalg.norm(end - start) > 10 * bore.radius):
            own = np.intersect1d(faces, mesh.cells.take(np.unique(cells[cells >= 0])).values)
            heights = (
                (np.array([start, end])[:, :, None] - geometry.face_centers[:, own]) * geometry.normals[:, own]
            ).sum(axis=1)
            if (np.abs(heights) < bore.radius).all(axis=0).any():
                raise InputError(f"{bore.key} lies on a boundary that holds u, which would take all its flow")

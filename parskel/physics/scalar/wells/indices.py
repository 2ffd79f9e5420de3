"""The connections between bores and cells.

The flow from a bore at the level y into a cell is W (y − L u). Here L u is a mean of the cell's potential on the wall,
or on a wider ring, and W = 2π κ ℓ / (ρ + skin), where κ is the mean of the diagonal of K.
"""

from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from parskel.base.errors import InputError
from parskel.mesh.local import LocalMesh
from parskel.methods.catalogue import method
from parskel.physics.scalar.wells.patches import Capsule, Face, Finder, capsules_around, gather, labelled, with_data
from parskel.physics.scalar.wells.screen import Bore, Screen, find_screen
from parskel.physics.scalar.wells.zones import zone_samples
from parskel.polynomials import monomials
from parskel.system.equation import Equation
from parskel.system.local.cells import Cells
from partition import collective, deliver

__all__ = ["Bore", "Connections", "connections", "planar_connections"]


class Connections(NamedTuple):
    """This rank's connections, sorted by cell. There is at most one for each cell and well."""

    wells: np.ndarray
    cells: np.ndarray
    weights: np.ndarray  # (functions, connections): L of each function of the cell's basis. The first is 1.
    resistances: np.ndarray  # ρ > 0, in effect the logarithm of an equivalent radius over the bore's
    lengths: np.ndarray  # ℓ: the screen's length in the cell, times the geometric mean of K/κ across it

    def take(self, chosen: np.ndarray) -> "Connections":
        return Connections(*(values[..., chosen] for values in self))


def connections(equation: Equation, K: np.ndarray, bores: Sequence[Bore]) -> Connections:
    """Find the connections of some bores under the equation's method. Collective.

    Args:
        equation: It gives the mesh, the method, the kinds of the boundary conditions and the faces where u jumps.
        K: The tensor of each local cell `(d, d, cells)`. Scaling all of them alike changes nothing.
        bores: The same on all ranks. A part that lies outside the mesh is left out.

    Returns:
        This rank's connections, whose weights act on the reconstructed potential of degree k + 1.

    Raises:
        InputError: If a bore lies outside the mesh, does not suit its dimension, or touches a curved or periodic cell.
    """
    comm, cells = equation.mesh.comm, equation.cells
    degree = cells.method.k + 1
    for bore in bores:
        _check(bore, equation.mesh.local)
    local = labelled(equation, K)
    finder = Finder(local)
    touched = gather(comm, local, {well: finder.overlapping(_capsules(bore)) for well, bore in enumerate(bores)})
    screens, regions = {}, {}
    with collective(comm):
        for well, mesh in touched.items():
            mesh, bore = _centered(mesh, bores[well])
            screen = find_screen(mesh, bore, degree)
            _check_cells(bore, mesh, screen.screened[0])
            screens[well] = screen._replace(cells=np.where(screen.cells < 0, -1, mesh.cell_ids[screen.cells]))
            origin = bores[well].corners[0]
            regions[well] = [
                each._replace(start=each.start + origin, end=each.end + origin)
                for each in capsules_around(mesh, screen)
            ]
    regions = {well: region for theirs in comm.allgather(regions) for well, region in theirs.items()}
    for well, bore in enumerate(bores):
        if not regions.get(well):
            raise InputError(f"{bore.key} lies outside the mesh")
    patches = gather(comm, local, {well: finder.with_corner_in(region) for well, region in regions.items()})
    parcels: dict[int, list[Connections]] = {}
    with collective(comm):
        for well, patch in patches.items():
            patch, _ = _centered(patch, bores[well])
            on_patch = Cells(patch, cells.method, 0 * patch.cell_ids, has_general_basis=cells.has_general_basis)
            found = _connect(on_patch, screens[well].within(patch.cell_ids), degree)
            ranks, places = patch.cell_data["home"][found.cells].T
            found = found._replace(wells=found.wells + well, cells=places)
            for rank in np.unique(ranks).tolist():
                parcels.setdefault(rank, []).append(found.take(ranks == rank))
    none = np.empty(0, np.int64)
    parts = [Connections(none, none, np.empty((monomials.size(local.dimension, degree), 0)), np.empty(0), np.empty(0))]
    parts += [part for parcel in deliver(comm, parcels).values() for part in parcel]
    found = Connections(*(np.concatenate(each, axis=-1) for each in zip(*parts, strict=True)))
    return found.take(np.lexsort((found.wells, found.cells)))


def planar_connections(patch: LocalMesh, k: int, at: np.ndarray, radius: float) -> Connections:
    """Find the connections of a bore through a plane sheet, for K = I and HHO of degree `k`. Not collective.

    Args:
        patch: The 2D cells within two or more cell diameters of the bore. Its boundary is taken as a cut through a
            sheet that goes on.
        k: The degree in cells and on edges.
        at: The centre of the bore.
        radius: Its radius.

    Returns:
        The connections of well 0, whose weights act on the cell unknown of degree k. None are found off the patch.
    """
    K = np.eye(2)[:, :, None].repeat(len(patch.cells), axis=2)
    patch = with_data(patch, K, np.full(len(patch.faces), Face.INNER), 0)
    patch, bore = _centered(patch, Bore("", np.array([at], float), radius))
    return _connect(Cells(patch, method("hho", k), 0 * patch.cell_ids), find_screen(patch, bore, k), k)


def _connect(cells: Cells, screen: Screen, degree: int) -> Connections:
    """Add up the samples in each cell of a patch."""
    holders, values, lengths, conductances = map(np.concatenate, zip(*zone_samples(cells, screen, degree), strict=True))
    found, rows = np.unique(holders, return_inverse=True)
    length, conductance = np.bincount(rows, lengths), np.bincount(rows, conductances)
    weights = np.array([np.bincount(rows, conductances * each) for each in values.T])
    return Connections(0 * found, found, weights / weights[0], length / conductance, length)


def _centered(mesh: LocalMesh, bore: Bore) -> tuple[LocalMesh, Bore]:
    """Move the bore's first corner to the origin, so that large coordinates cost no digits."""
    origin = bore.corners[0]
    return replace(mesh, points=mesh.points - origin), bore._replace(corners=bore.corners - origin)


def _capsules(bore: Bore) -> list[Capsule]:
    corners = bore.corners if len(bore.corners) > 1 else bore.corners[[0, 0]]
    return [Capsule(start, end, bore.radius, np.eye(len(start))) for start, end in pairwise(corners)]


def _check(bore: Bore, mesh: LocalMesh) -> None:
    if mesh.axis is not None:
        raise InputError(f"{bore.key} cannot be in a body of revolution. Mesh the bore's wall as a boundary instead")
    if mesh.dimension == 2 and bore.corners.shape != (1, 2):
        raise InputError(f"{bore.key} is in a 2D mesh, so it needs a point, as in at = [0, 0], and no `along`")
    if mesh.dimension == 3 and (bore.corners.shape[1] != 3 or not np.diff(bore.corners, axis=0).any()):
        raise InputError(
            f"{bore.key} is in a 3D mesh, so it needs a line, as in along = [[0, 0, 0], [0, 0, 1]], and no `at`"
        )


def _check_cells(bore: Bore, mesh: LocalMesh, screened: np.ndarray) -> None:
    if mesh.curves is not None and mesh.curves.is_curved[screened].any():
        raise InputError(f"{bore.key} passes through a curved cell. Read the mesh with geometry.curved = false")
    if (mesh.boundaries.codes[mesh.cells.take(screened).values] == Face.PERIODIC).any():
        raise InputError(
            f"{bore.key} passes through a cell on a periodic boundary. Shift the periodic box, or refine it"
        )

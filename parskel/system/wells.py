"""Point and line sources, as weighted points in the cells.

A point on a face or a corner is shared equally among the cells that touch it, on whichever ranks they are, and on
both sides of a periodic face. A line is cut where it crosses faces, and each piece gets a Gauss rule.
"""

from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np

from parskel.base.errors import InputError
from parskel.mesh.distributed import Mesh
from parskel.mesh.local import LocalMesh, describe_point
from parskel.mesh.touching import periodic_images, touching_in_body
from parskel.polynomials.quadrature import CellRule, simplex_rule
from parskel.problem import inputs
from parskel.problem.coefficient import Coefficient
from parskel.problem.problem import Problem, Source
from parskel.system.concentrated import Well
from parskel.system.discretization import Discretization
from partition import collective, global_sum

_SHORTEST_PIECE = 1e-9  # of a straight part of a line


@dataclass(frozen=True)
class _Points:
    """A quadrature of a source, the same on all ranks."""

    positions: np.ndarray  # (points, d)
    weights: np.ndarray  # They add up to 1.


def locate_wells(mesh: Mesh, problem: Problem, cells: Discretization) -> tuple[Well, ...]:
    """Find the cells of each of a problem's `sources`, and refuse one that is not in the mesh. Collective."""
    wells = []
    for name, source in problem.sources.items():
        key = f"sources.{name}"
        with collective(mesh.comm):
            corners = _checked_corners(source, key, mesh.dimension)
            rate = _checked_rate(source.rate, f"{key}.rate", mesh.local)
        points = _Points(corners, np.ones(1)) if len(corners) == 1 else _along(mesh, corners, cells.tested_degree)
        point, cell, places = _touching(mesh, points.positions)
        sharing = global_sum(mesh.comm, np.bincount(point, minlength=len(points.weights)))
        if not sharing.all():
            raise InputError(_describe_miss(mesh, key, points, sharing == 0))
        shares = points.weights[point] / sharing[point]
        if cells.darcy is not None:
            cell, shares, places = _spread(cells, cells.darcy.has_well[cell], cell, shares, places)
        wells.append(Well.at(rate, cell, shares, _basis_at(cells, cell, places)))
    return tuple(wells)


def well_cells(mesh: Mesh, wells: tuple[Well, ...]) -> tuple[int, ...]:
    """Return the numbers in the whole mesh of the cells that hold any of the `wells`. Collective."""
    if not wells:
        return ()
    own = mesh.local.cell_ids[np.concatenate([well.cells for well in wells])]
    return tuple(mesh.comm.allreduce(np.unique(own), op=np.union1d).tolist())


def _touching(mesh: Mesh, positions: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """List each point with each local cell that touches it, and its place in the straight cell. Collective."""
    origins, images = periodic_images(mesh, positions)
    image, cell, _, places = touching_in_body(mesh.comm, mesh.local, images)
    return origins[image], cell, places


def _spread(
    cells: Discretization, marked: np.ndarray, holders: np.ndarray, shares: np.ndarray, places: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Spread the `marked` points evenly over their cells, as a Darcy velocity does with the water of a well."""
    parts = [(holders[~marked], shares[~marked], places[~marked])]
    chosen, rows = np.unique(holders[marked], return_inverse=True)
    totals = np.bincount(rows, shares[marked], len(chosen))
    for batch in cells.batches(chosen):
        rule = CellRule(cells.mesh, chosen[batch.items], cells.degree)
        weights = rule.true_weights / rule.true_weights.sum(axis=0) * totals[batch.items]
        parts.append((np.tile(rule.cells, len(weights)), weights.ravel(), rule.points.reshape(len(rule.points), -1).T))
    holders, shares, places = map(np.concatenate, zip(*parts, strict=True))
    return holders, shares, places


def _checked_corners(source: Source, key: str, d: int) -> np.ndarray:
    """Return the point, or the corners of the line, as `(points, d)`."""
    if not isinstance(source, Source):
        raise InputError(f"{key} must be a parskel.Source, not {source!r}")
    if (source.at is None) == (source.along is None):
        raise InputError(f"{key} needs either a point, as in at = [0, 0], or a line, as in along = [[0, 0], [0, 1]]")
    try:
        corners = np.array([source.at] if source.along is None else source.along, float)
    except (ValueError, TypeError):
        corners = np.empty(0)
    is_sound = corners.ndim == 2 and corners.shape[1] == d and np.isfinite(corners).all()
    if source.along is None and not is_sound:
        raise InputError(f"{key}.at must be {d} finite numbers on a {d}D mesh, not {source.at!r}")
    if source.along is not None and not (is_sound and np.diff(corners, axis=0).any()):
        raise InputError(f"{key}.along must list two or more different points, each of {d} numbers on a {d}D mesh")
    return corners


def _checked_rate(given: Any, key: str, mesh: LocalMesh) -> Coefficient:
    rate = Coefficient(key, [inputs.scalar(given, key, mesh)], mesh.dimension)
    if rate.varies or rate.program.uses("data"):
        raise InputError(f"{key} is the total of the source, so it may depend on t and u, but not on the position")
    return rate


def _along(mesh: Mesh, corners: np.ndarray, degree: int) -> _Points:
    """Integrate along a line, exactly for polynomials of some `degree` in each cell. Collective."""
    barycentric, weights = simplex_rule(1, degree)
    positions = []
    lengths = []
    for start, end in pairwise(corners):
        if (start == end).all():
            continue
        cuts = mesh.comm.allreduce(_crossings(mesh.local, start, end), op=np.union1d)
        cuts = np.concatenate([[0], cuts[np.diff(cuts, prepend=0) > _SHORTEST_PIECE], [1]])
        shares = (barycentric @ np.stack([cuts[:-1], cuts[1:]])).ravel()
        positions.append(start + shares[:, None] * (end - start))
        lengths.append(np.outer(weights, np.diff(cuts)).ravel() * np.linalg.norm(end - start))
    return _Points(np.concatenate(positions), np.concatenate(lengths) / sum(part.sum() for part in lengths))


def _crossings(mesh: LocalMesh, start: np.ndarray, end: np.ndarray) -> np.ndarray:
    """Return the shares of the way from `start` to `end` at which it meets the plane of a face, near that face."""
    geometry = mesh.geometry
    way = end - start
    to_faces = geometry.face_centers - start[:, None]
    slopes = way @ geometry.normals
    crosses = np.abs(slopes) > _SHORTEST_PIECE * np.linalg.norm(way)
    shares = (to_faces * geometry.normals).sum(axis=0) / np.where(crosses, slopes, np.inf)
    distances = np.linalg.norm(to_faces - shares * way[:, None], axis=0)
    is_near = distances <= geometry.face_diameters * (0.51 if mesh.dimension == 2 else 1)
    return np.unique(shares[crosses & is_near & (shares > 0) & (shares < 1 - _SHORTEST_PIECE)])


def _basis_at(cells: Discretization, holders: np.ndarray, positions: np.ndarray) -> np.ndarray:
    """Return the tested polynomials `(functions, points)` of the `holders` at `positions` `(points, d)`."""
    values = np.empty((cells.tested_size, len(holders)))
    for batch in cells.batches(holders):
        found = cells.basis(holders[batch.padded]).values(positions[batch.padded].T[:, None], cells.tested_degree)
        values[:, batch.items] = found[0, :, : batch.count]
    return values


def _describe_miss(mesh: Mesh, key: str, points: _Points, outside: np.ndarray) -> str:
    place = describe_point(points.positions[outside.argmax()])
    extent = f"the mesh, which reaches from {describe_point(mesh.box[0])} to {describe_point(mesh.box[1])}"
    if len(outside) == 1 and points.weights[0] == 1:
        return f"{key} is at {place}, outside {extent}"
    return f"{key} has {points.weights[outside].sum():.2%} of its length, as near {place}, outside {extent}"

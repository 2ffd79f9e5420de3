"""Points and lines, as weighted points in the cells.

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
from parskel.polynomials.quadrature import simplex_rule
from partition import global_sum

_SHORTEST_PIECE = 1e-9  # of a straight part of a line


def checked_corners(at: Any, along: Any, key: str, d: int) -> np.ndarray:
    """Return the point, or the corners of the line, as `(points, d)`."""
    if (at is None) == (along is None):
        raise InputError(f"{key} needs either a point, as in at = [0, 0], or a line, as in along = [[0, 0], [0, 1]]")
    try:
        corners = np.array([at] if along is None else along, float)
    except (ValueError, TypeError):
        corners = np.empty(0)
    is_sound = corners.ndim == 2 and corners.shape[1] == d and np.isfinite(corners).all()
    if along is None and not is_sound:
        raise InputError(f"{key}.at must be {d} finite numbers on a {d}D mesh, not {at!r}")
    if along is not None and not (is_sound and np.diff(corners, axis=0).any()):
        raise InputError(f"{key}.along must list two or more different points, each of {d} numbers on a {d}D mesh")
    return corners


def locate(mesh: Mesh, corners: np.ndarray, degree: int, key: str) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return this rank's quadrature of the mean over a point or a line, which messages call `key`. Collective.

    It is exact for polynomials of some `degree`, and lists the cells, the weights and the places in the straight cells.
    """
    points = _Points(corners, np.ones(1)) if len(corners) == 1 else _along(mesh, corners, degree)
    origins, images = periodic_images(mesh, points.positions)
    image, cell, _, places = touching_in_body(mesh.comm, mesh.local, images)
    point = origins[image]
    sharing = global_sum(mesh.comm, np.bincount(point, minlength=len(points.weights)))
    if not sharing.all():
        raise InputError(_describe_miss(mesh, key, points, sharing == 0))
    return cell, points.weights[point] / sharing[point], places


@dataclass(frozen=True)
class _Points:
    """A quadrature of a source, the same on all ranks."""

    positions: np.ndarray  # (points, d)
    weights: np.ndarray  # They add up to 1.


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


def _describe_miss(mesh: Mesh, key: str, points: _Points, outside: np.ndarray) -> str:
    place = describe_point(points.positions[outside.argmax()])
    extent = f"the mesh, which reaches from {describe_point(mesh.box[0])} to {describe_point(mesh.box[1])}"
    if len(outside) == 1 and points.weights[0] == 1:
        return f"{key} is at {place}, outside {extent}"
    return f"{key} has {points.weights[outside].sum():.2%} of its length, as near {place}, outside {extent}"

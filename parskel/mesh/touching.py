"""Find all cells that touch a point, which are several on a face, an edge or a corner."""

import numpy as np

from parskel.mesh.boxes import BoxTree
from parskel.mesh.curved.locating import NEAR, Matches, curved_matches
from parskel.mesh.distributed import Mesh
from parskel.mesh.local import LocalMesh
from parskel.mesh.locate import locate
from partition import Comm, global_sum

_MARGIN = 1e-6  # of a cell's diameter


def touching_in_body(comm: Comm, mesh: LocalMesh, points: np.ndarray) -> Matches:
    """Return every local cell, curved or not, that holds or touches each of the `points` `(points, d)`. Collective.

    A point that no cell touches gets the curved cells that it is near enough to, as a point on the true wall is.
    """
    curves = mesh.curves
    straight = mesh if curves is None else mesh.take(np.flatnonzero(~curves.is_curved))
    numbers, cells, scores = touching_cells(straight, points)
    matches = Matches(numbers, cells, scores + 1, points[numbers])
    if curves is None:
        return matches
    matches = matches._replace(cells=np.flatnonzero(~curves.is_curved)[cells])
    matches = Matches(*map(np.concatenate, zip(matches, curved_matches(curves, points), strict=True)))
    touch_counts = global_sum(comm, np.bincount(matches.points[matches.scores > NEAR], minlength=len(points)))
    return matches.take((matches.scores > NEAR) | (touch_counts[matches.points] == 0))


def periodic_images(mesh: Mesh, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Add to the `points` `(points, d)` their translates across the periodic faces that they lie on. Collective.

    Returns the number of the point that each image stands for, and the images. A corner has several.
    """
    origins = np.arange(len(points))
    geometry = mesh.local.geometry
    for names in mesh.pairs.names if mesh.pairs else ():
        ends = [mesh.boundary(name) for name in names]
        moments = [geometry.face_centers[:, faces] @ geometry.areas[faces] for faces in ends]
        area = global_sum(mesh.comm, float(geometry.areas[ends[0]].sum()))
        shift = global_sum(mesh.comm, moments[1] - moments[0]) / area
        matches = touching_in_body(mesh.comm, mesh.local, points)
        here, there = (_lie_on(mesh, matches, faces, len(points)) for faces in ends)
        points = np.concatenate([points, points[here] + shift, points[there] - shift])
        origins = np.concatenate([origins, origins[here], origins[there]])
    return origins, points


def _lie_on(mesh: Mesh, matches: Matches, faces: np.ndarray, count: int) -> np.ndarray:
    """Mark those of `count` points that lie on some boundary `faces`. Collective."""
    match, side = sides_holding(mesh.local, matches)
    is_on = np.isin(mesh.local.cells.values[side], faces)
    return global_sum(mesh.comm, np.bincount(matches.points[match[is_on]], minlength=count)) > 0


def sides_holding(mesh: LocalMesh, matches: Matches) -> np.ndarray:
    """Return pairs `(2, pairs)` of a match, and a position in `mesh.cells.values` of a face on which its point lies."""
    sides = mesh.cells.positions(matches.cells)
    match, face = sides.rows(), mesh.cells.values[sides.values]
    normals, places = mesh.geometry.normals[:, face].T, matches.places[match]
    heights = np.abs(((places - mesh.geometry.face_centers[:, face].T) * normals).sum(axis=1))
    sizes = mesh.diameters[matches.cells[match]]
    thickness = np.minimum(mesh.geometry.volumes[matches.cells[match]] / mesh.geometry.areas[face], sizes)
    near = np.flatnonzero(heights <= _MARGIN * thickness + 4 * np.spacing(np.abs(places).max(axis=1, initial=0)))
    corners = mesh.faces.take(face[near])
    rows = corners.rows()
    one, other = (mesh.points[each] - places[near[rows]] for each in (corners.values, corners.following()))
    share = -(one * (other - one)).sum(axis=1) / np.square(other - one).sum(axis=1)
    distances = np.linalg.norm(one + share.clip(0, 1)[:, None] * (other - one), axis=1)
    is_on = np.bincount(rows, distances <= _MARGIN * sizes[near[rows]], len(near)) > 0
    if mesh.dimension == 3:  # The edges of a face turn once round a point inside it.
        angles = np.arctan2((np.cross(one, other) * normals[near[rows]]).sum(axis=1), (one * other).sum(axis=1))
        is_on |= np.abs(np.bincount(rows, angles, len(near))) > np.pi
    return np.stack([match, sides.values])[:, near[is_on]]


def touching_cells(mesh: LocalMesh, points: np.ndarray) -> np.ndarray:
    """Return a table `(3, pairs)` of a point, a straight cell that holds or touches it, and `locate`'s score."""
    if not len(points) or not len(mesh.cells):
        return np.empty((3, 0), np.int64)
    centers = mesh.geometry.centers.T
    reach = mesh.diameters[:, None]
    near_cells = np.unique(BoxTree(points, points).overlapping(centers - reach, centers + reach)[0])
    if not len(near_cells):
        return np.empty((3, 0), np.int64)
    near = mesh.take(near_cells)

    # A point that stays in its cell when it is moved a little along each axis touches no other cell.
    d = mesh.dimension
    steps = _MARGIN * reach[near_cells].max() * np.vstack([np.zeros(d), np.eye(d), -np.eye(d)])
    cells, scores = (found.reshape(len(steps), -1) for found in locate(near, np.concatenate(steps[:, None] + points)))
    is_interior = ((cells == cells[0]) & (scores > 0)).all(axis=0)
    pairs = [np.stack([np.arange(len(points)), cells[0], scores[0]])[:, is_interior]]
    for point in np.flatnonzero(~is_interior & (scores[0] > 0)):
        pairs.append(_cells_around(near, points, point))
    point_numbers, positions, pair_scores = np.concatenate(pairs, axis=1)
    return np.stack([point_numbers, near_cells[positions], pair_scores])


def _cells_around(mesh: LocalMesh, points: np.ndarray, point: int) -> np.ndarray:
    """Return `touching_cells` for one point. `locate` names only one cell, so it is asked again without that cell."""
    offsets = mesh.points[mesh.cell_points.values] - points[point]
    starts = mesh.cell_points.offsets[:-1]
    distances_outside_box = np.maximum(np.minimum.reduceat(offsets, starts), -np.maximum.reduceat(offsets, starts))
    remaining = np.flatnonzero(distances_outside_box.max(axis=1) <= _MARGIN * mesh.diameters)
    pairs = []
    while len(remaining):
        (position,), (score,) = locate(mesh.take(remaining), points[point][None])
        if score == 0:
            break
        pairs.append((point, remaining[position], score))
        remaining = np.delete(remaining, position)
    return np.array(pairs, np.int64).reshape(-1, 3).T

"""The potential and the flux at any number of points."""

from dataclasses import dataclass
from hashlib import sha256
from typing import Any

import numpy as np

from parskel.base.callbacks import current_callback
from parskel.base.errors import InputError
from parskel.mesh.curved.locating import locate_in_body
from parskel.mesh.distributed import Mesh
from parskel.mesh.local import LocalMesh, describe_point
from parskel.system.fields import Fields
from partition import Comm, SerialComm, collective, global_max, global_sum

_BATCH_SIZE = 4096
_ENTRIES_SHOWN = 12


@dataclass(frozen=True, repr=False)
class Values:
    """The solution at some points, with one row for each point.

    Attributes:
        potential: The reconstructed potential p_T u_h, or NaN outside the mesh.
        flux: The flux −K G_T u_h with the shape `(points, d)`, or NaN outside the mesh.
        cell: The number of the cell in which the point was evaluated, or -1 outside the mesh.
    """

    potential: np.ndarray
    flux: np.ndarray
    cell: np.ndarray

    def __repr__(self) -> str:
        with np.printoptions(threshold=_ENTRIES_SHOWN, edgeitems=2):
            return f"Values(potential={self.potential!r}, flux={self.flux!r}, cell={self.cell!r})"


def values_at(mesh: Mesh, fields: Fields, given: Any) -> Values:
    """Evaluate at each rank's points `(points, d)`. Collective, unless a user's function calls it."""
    comm = mesh.comm
    if comm.size > 1 and (key := current_callback()):
        return _in_own_cells(mesh, fields, _checked_points(given, mesh.dimension), key)
    with collective(comm):
        points = _checked_points(given, mesh.dimension)
    if len(comm.allreduce({sha256(points.tobytes()).digest()}, op=set.union)) == 1:
        return _at_common_points(comm, mesh.local, fields, points)
    shares = comm.bcast(comm.gather(points))
    found = _at_common_points(comm, mesh.local, fields, np.concatenate(shares))
    own = sum(map(len, shares[: comm.rank])) + np.arange(len(points))
    return Values(found.potential[own], found.flux[own], found.cell[own])


def _in_own_cells(mesh: Mesh, fields: Fields, points: np.ndarray, key: str) -> Values:
    found = _at_common_points(SerialComm(), mesh.local, fields, points)
    elsewhere = points[(found.cell < 0) & ((mesh.box[0] <= points) & (points <= mesh.box[1])).all(axis=1)]
    if len(elsewhere):
        raise InputError(
            f"{key}: its function evaluates a solution at {describe_point(elsewhere[0])}, outside the cells that this "
            "rank has of it. Solve both on the same mesh, or save that solution and give every rank all of it with "
            "load_solution(path, MPI.COMM_SELF)"
        )
    return found


def _at_common_points(comm: Comm, mesh: LocalMesh, fields: Fields, points: np.ndarray) -> Values:
    cells, scores, places = locate_in_body(mesh, points)
    claims = scores * comm.size + comm.rank  # The best score wins a point, and among equal scores the highest rank.
    own_points = np.flatnonzero((claims == global_max(comm, claims)) & (scores > 0))

    values = np.zeros((1 + mesh.dimension, len(points)))
    for start in range(0, len(own_points), _BATCH_SIZE):
        batch = own_points[start : start + _BATCH_SIZE]
        coordinates = places[batch].T[:, None]
        values[:1, batch] = fields.potential.at(cells[batch], coordinates)[:, 0]
        values[1:, batch] = fields.flux.at(cells[batch], coordinates)[:, 0]
    cell_ids = np.full(len(points), -1)
    cell_ids[own_points] = mesh.cell_ids[cells[own_points]]
    cell_ids = global_max(comm, cell_ids)
    values = np.where(cell_ids < 0, np.nan, global_sum(comm, values))
    return Values(potential=values[0], flux=values[1:].T, cell=cell_ids)


def _checked_points(given: Any, dimension: int) -> np.ndarray:
    try:
        points = np.array(given, float, ndmin=2)
    except (TypeError, ValueError):
        raise InputError(f"points must be numbers in an array of the shape (n, {dimension})") from None
    if points.ndim != 2 or points.shape[1] != dimension:
        raise InputError(
            f"the mesh is {dimension}D, so points must have the shape (n, {dimension}), not {points.shape}"
        )
    if not np.isfinite(points).all():
        raise InputError("the coordinates of points must be finite")
    return points

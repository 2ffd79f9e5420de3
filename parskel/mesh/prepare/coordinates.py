"""Check the coordinates in a file, and give a plane mesh two of them."""

import numpy as np

from parskel.base.errors import InputError
from parskel.mesh.local import describe_point
from parskel.mesh.prepare.refusals import refuse_first
from partition import Comm, from_root, global_max

_PLANE = 1e-6  # of the extent
LARGEST_COORDINATE = 1e30


def cell_coordinates(comm: Comm, points: np.ndarray, ids: np.ndarray, d: int, notices: list[str]) -> np.ndarray:
    """Return the points that this rank's cells use, whose numbers are `ids`, as `(points, d)`. Collective."""
    refuse_first(
        comm,
        ~(np.abs(points) < LARGEST_COORDINATE).all(axis=1),
        ids,
        lambda point: (
            f"point {ids[point]}, counting from 0, is at {describe_point(points[point])}, "
            f"but coordinates must be numbers below {LARGEST_COORDINATE:g} in size"
        ),
    )
    if points.shape[1] < d:
        raise InputError("it has 3D cells, but its points have two coordinates")
    return np.ascontiguousarray(points if points.shape[1] == d else _in_plane(comm, points, ids, notices))


def _in_plane(comm: Comm, points: np.ndarray, ids: np.ndarray, notices: list[str]) -> np.ndarray:
    """Turn three coordinates into two, in the plane of the points. Collective."""
    extent = global_max(comm, np.stack([-points, points]).max(axis=1, initial=-np.inf)).sum(axis=0)
    tolerance = _PLANE * max(extent.max(), 0)
    constant_axes = np.flatnonzero(extent <= tolerance)
    if len(constant_axes):
        kept = [axis for axis in range(3) if axis != constant_axes[-1]]
        if kept != [0, 1]:
            u, v = ("xyz"[axis] for axis in kept)
            notices.append(f"the mesh lies in the {u}{v}-plane: its {u} and {v} are called x and y")
        return points[:, kept]
    shares = comm.gather((ids, points))

    def fitted_axes() -> np.ndarray:
        all_ids, all_points = map(np.concatenate, zip(*shares, strict=True))
        return _tilted_axes(all_points[np.unique(all_ids, return_index=True)[1]], tolerance)

    axes = from_root(comm, fitted_axes)
    x_axis, y_axis = map(describe_point, axes)
    notices.append(f"the mesh lies in a tilted plane: x is along {x_axis} and y along {y_axis}")
    # A matrix product could round one point differently on two ranks.
    return points[:, :1] * axes[:, 0] + points[:, 1:2] * axes[:, 1] + points[:, 2:] * axes[:, 2]


def _tilted_axes(points: np.ndarray, tolerance: float) -> np.ndarray:
    """Return orthonormal axes `(2, 3)` of the plane that fits the points best."""
    centered = points - points.mean(axis=0)
    _, principal_axes = np.linalg.eigh(centered.T @ centered)
    normal = principal_axes[:, 0]
    if np.abs(centered @ normal).max() > tolerance:
        raise InputError(
            "its cells are 2D but do not lie in one plane, and surfaces are not supported. "
            "If it should be 3D, mesh the volume too; Gmsh saves volume elements only if they are in a physical group"
        )
    normal *= np.sign(normal[np.abs(normal).argmax()])
    # The first axis is the projection of x onto the plane, or of y if x is nearly normal to it.
    first = np.eye(3)[1 if abs(normal[0]) > 0.9 else 0]
    first = (first - (first @ normal) * normal) / np.sqrt(1 - (first @ normal) ** 2)
    return np.stack([first, np.cross(normal, first)])

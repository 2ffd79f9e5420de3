"""Check the shapes to cut along, and describe them by planes."""

from dataclasses import dataclass

import numpy as np

from parskel.base.errors import InputError
from parskel.mesh.boxes import BoxTree
from parskel.mesh.local import describe_point
from parskel.mesh.vectors import in_space

_FLAT = 1e-5  # of the mesh's extent or the shape's: files often hold six digits
_COINCIDENT = 1e-12  # of the shape's extent


@dataclass(frozen=True)
class Outline:
    """A flat polygon in 3D, or one segment of a line in 2D."""

    corners: np.ndarray  # (corners, 3)
    plane: np.ndarray  # (1, 6): the plane that it lies in
    borders: np.ndarray  # (corners, 6): the planes across it, through each edge or end, with normals that point inwards
    frame: np.ndarray  # (2, 3): orthonormal axes in which a polygon runs counter-clockwise


def outlines_of(shape: np.ndarray, name: str, box: np.ndarray) -> list[Outline]:
    """Return a polygon, or the segments of a line, for a mesh with this `box`. Raise an `InputError` if malformed."""
    d = box.shape[1]
    corners = np.asarray(shape, float)
    if corners.ndim != 2 or corners.shape[1] != d or len(corners) < d or not np.isfinite(corners).all():
        raise InputError(f"{name} needs at least {d} points, each with {d} finite coordinates")
    size = np.ptp(corners, axis=0).max()
    rounding = _COINCIDENT * size + 4 * np.spacing(np.abs(corners).max())
    is_repeated = len(corners) > 3 and np.abs(corners[-1] - corners[0]).max() <= rounding
    corners = corners[:-1] if is_repeated else corners
    starts = np.arange(len(corners) - (d == 2 and not is_repeated))
    edges = np.column_stack([starts, (starts + 1) % len(corners)])
    lengths = np.linalg.norm(corners[edges[:, 1]] - corners[starts], axis=1)
    if lengths.min() <= rounding:
        raise InputError(f"{name} repeats the point {describe_point(corners[lengths.argmin()])}")
    if d == 2:
        _require_simple(corners - corners[0], edges, rounding, corners, name)
        return [_segment(ends) for ends in in_space(corners)[edges]]

    offsets = corners - corners[0]
    _, spreads, axes = np.linalg.svd(offsets - offsets.mean(axis=0), full_matrices=False)
    if spreads[1] <= rounding * len(corners):
        raise InputError(f"{name} has no area, since its corners lie on one line")
    warp = np.abs((offsets - offsets.mean(axis=0)) @ axes[2]).max()
    if warp > _FLAT * max(size, np.ptp(box, axis=0).max()) + rounding:
        raise InputError(f"{name} is not flat: its corners are up to {warp:.3g} from a plane. Give it as triangles")
    _require_simple(offsets @ axes[:2].T, edges, rounding, corners, name)
    return [_polygon(corners)]


def _segment(ends: np.ndarray) -> Outline:
    along = _unit(ends[1] - ends[0])
    across = np.array([-along[1], along[0], 0])
    return Outline(ends, np.append(ends[0], across)[None], np.hstack([ends, [along, -along]]), np.eye(3)[:2])


def _polygon(corners: np.ndarray) -> Outline:
    offsets = corners - corners[0]
    normal = _unit(np.cross(offsets[:-1], offsets[1:]).sum(axis=0))
    corners = corners - np.outer((offsets - offsets.mean(axis=0)) @ normal, normal)
    inwards = _unit(np.cross(normal, np.roll(corners, -1, axis=0) - corners))
    frame = np.stack([inwards[0], np.cross(normal, inwards[0])])
    return Outline(corners, np.append(corners[0], normal)[None], np.hstack([corners, inwards]), frame)


def _unit(vectors: np.ndarray) -> np.ndarray:
    return vectors / np.linalg.norm(vectors, axis=-1, keepdims=True)


def _require_simple(flat: np.ndarray, edges: np.ndarray, rounding: float, corners: np.ndarray, name: str) -> None:
    """Refuse `edges` `(edges, 2)` between the points `flat` `(corners, 2)` that meet anywhere but in a common end."""
    ends = (flat @ [1, 1j])[edges]
    low = flat[edges].min(axis=1) - rounding
    high = flat[edges].max(axis=1) + rounding
    one, other = BoxTree(low, high).overlapping(low, high)
    lengths = np.abs(np.diff(ends))[one]
    # As complex numbers, in axes in which the one edge runs from 0 to its length.
    seen = (ends[other] - ends[one, :1]) * lengths / np.diff(ends)[one]
    is_apart = (edges[other, :, None] != edges[one, None, :]).all(axis=2)
    touches = is_apart & (np.abs(seen - seen.real.clip(0, lengths)) <= rounding)
    straddles = (seen.imag.min(axis=1) < -rounding) & (seen.imag.max(axis=1) > rounding)
    weights = np.abs(seen.imag[:, ::-1])
    crossing = (seen.real * weights).sum(axis=1)
    crosses = straddles & (crossing > 0) & (crossing < lengths[:, 0] * weights.sum(axis=1))
    if len(faulty := one[crosses | touches.any(axis=1)]):
        start, stop = map(describe_point, corners[edges[faulty[0]]])
        raise InputError(f"{name} crosses or touches itself, between {start} and {stop}")

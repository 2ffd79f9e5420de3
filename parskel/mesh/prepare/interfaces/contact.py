"""Find boundary faces that lie against each other, and measure how well they fit."""

from dataclasses import dataclass

import numpy as np

from parskel.mesh.boxes import BoxTree
from parskel.mesh.prepare.draft import Draft
from parskel.mesh.prepare.interfaces.gathering import boundary_within, own_boundary
from parskel.mesh.prepare.interfaces.projection import Pairs, ProjectedCorners, overlaps, project_corners
from parskel.mesh.prepare.interfaces.rounding import rounding_errors
from parskel.mesh.prepare.interfaces.surface import Surface
from partition.comm import anywhere

_OPPOSED = 0.8  # the least cosine between one normal and the other reversed
_REACH = 0.25  # of the larger face's diameter: the height of a quarter circle over its chord
_RELATIVE = 1e-5  # of a face's diameter, for errors that the coordinates' digits do not show
_EXACT = 1e-10
_DEEPEST = 0.75  # of a cell's depth, to which another may reach into it
_WARPED = 0.05  # of a cell's depth
_SUBSTANTIAL = 0.02  # of the smaller face's area


@dataclass(frozen=True)
class Tolerance:
    """How far apart two things can be that are meant to coincide."""

    rounding: np.ndarray  # of a coordinate, along each axis
    relative: float

    def along(self, vectors: np.ndarray, sizes: np.ndarray) -> np.ndarray:
        """Return the tolerance in the direction of unit `vectors`, on faces of these `sizes`."""
        return np.abs(vectors) @ (2 * self.rounding) + self.relative * sizes

    def covers(self, offsets: np.ndarray, sizes: np.ndarray) -> np.ndarray:
        """Tell whether the `offsets` between two points are within the tolerance along every axis."""
        return (np.abs(offsets) <= 2 * self.rounding + self.relative * sizes[:, None]).all(axis=1)

    def reaches(self, offsets: np.ndarray, sizes: np.ndarray) -> np.ndarray:
        """Tell whether the `offsets` of points from lines, at right angles, are within the tolerance."""
        lengths = np.linalg.norm(offsets, axis=1)
        return lengths**2 <= self.along(offsets, sizes * lengths)


@dataclass(frozen=True)
class Contacts:
    """Pairs of a surface's faces that face each other and overlap, with no cell between them."""

    pairs: Pairs
    tolerance: Tolerance
    areas: np.ndarray  # of the overlaps
    middles: np.ndarray  # (pairs, 3)
    distances: np.ndarray  # the largest between the two faces, beyond the tolerance; 0 if they are flush
    substantial: np.ndarray  # The overlap is more than a sliver.
    matching: np.ndarray  # The two faces match point for point.
    penetrating: np.ndarray  # One reaches into the other's cell.
    spanned: np.ndarray  # All corners of one are corners of the faces that it lies against.


def find_contacts(surface: Surface, tolerance: Tolerance, columns: np.ndarray | None = None) -> Contacts | None:
    """Return the contacts, if there are any, except those between faces in the same or in neighbouring `columns`."""
    pairs = _facing_pairs(surface)
    if columns is not None:
        steps = columns[pairs.first] - columns[pairs.second]
        pairs = pairs.take((np.abs(steps) > 1).any(axis=1))
    if not len(pairs):
        return None
    areas, middles = overlaps(surface.points, surface.loops, pairs)
    shares = areas / np.minimum(surface.areas[pairs.first], surface.areas[pairs.second])
    heights = [_height(surface, faces, middles, pairs.normals) for faces in (pairs.first, pairs.second)]
    middles += pairs.normals * ((heights[0] + heights[1]) / 2)[:, None]
    gaps = heights[1] - heights[0]
    reach = _REACH * np.maximum(surface.diameters[pairs.first], surface.diameters[pairs.second])
    near = np.flatnonzero((shares > 1e-12) & (np.abs(gaps) <= reach))
    if not len(near):
        return None
    pairs = pairs.take(near)
    middles = middles[near]
    substantial = shares[near] > _SUBSTANTIAL
    corners = project_corners(surface.points, surface.loops, pairs)
    behind, apart = _distances(surface, tolerance, pairs, corners, gaps[near])
    coverage = np.zeros(len(pairs), np.int64)
    coverage[behind > 0] = surface.coverage(middles[behind > 0])
    depths = np.minimum(surface.depths[pairs.first], surface.depths[pairs.second])
    # The two sides of a thin plate are each behind the other too, and if it is warped they can seem to graze.
    is_plate = (apart == 0) & ((coverage == 1) | ((coverage == 0) & (behind > _DEEPEST * depths)))
    is_grazing = ~substantial & (surface.warps[pairs.first] + surface.warps[pairs.second] > _WARPED * depths)
    real = ~is_plate & ~is_grazing
    if not real.any():
        return None
    matching, spanned = _shared_corners(surface, tolerance, corners, real & substantial)
    return Contacts(
        pairs=pairs.take(real),
        tolerance=tolerance,
        areas=areas[near][real],
        middles=middles[real],
        distances=np.maximum(behind, apart)[real],
        substantial=substantial[real],
        matching=matching[real],
        penetrating=behind[real] > 0,
        spanned=(spanned[pairs.first] | spanned[pairs.second])[real],
    )


def has_facing_pairs(draft: Draft) -> bool:
    """Tell whether there can be contacts at all, without gathering the boundary. Collective."""
    own = own_boundary(draft)
    margins = _margins(own)
    near = boundary_within(draft, own, own.low - margins, own.high + margins)
    return anywhere(draft.comm, len(near) and len(_facing_pairs(near)))


def _margins(surface: Surface) -> np.ndarray:
    return _REACH * surface.diameters[:, None] * np.abs(surface.normals)


def _facing_pairs(surface: Surface) -> Pairs:
    """Search boxes in position and normal together, which passes over a face's neighbours on its own side."""
    normals = surface.normals
    sides = 2 * np.abs(normals).argmax(axis=1) + (normals.max(axis=1) < -normals.min(axis=1))
    tree = BoxTree(np.hstack([surface.low, normals]), np.hstack([surface.high, normals]), sides)
    margins = _margins(surface)
    spread = (2 - 2 * _OPPOSED) ** 0.5
    one, other = tree.overlapping(
        np.hstack([surface.low - margins, -normals - spread]), np.hstack([surface.high + margins, -normals + spread])
    )
    opposed = np.einsum("ij,ij->i", normals[one], normals[other]) < -_OPPOSED
    opposed &= surface.cells[one] != surface.cells[other]
    count = len(normals)
    first, second = divmod(np.unique((np.minimum(one, other) * count + np.maximum(one, other))[opposed]), count)
    common = normals[first] - normals[second]
    return Pairs(first, second, common / np.linalg.norm(common, axis=1, keepdims=True))


def _height(surface: Surface, faces: np.ndarray, points: np.ndarray, directions: np.ndarray) -> np.ndarray:
    """Return how far it is from `points` to the planes of `faces`, along `directions`."""
    normals = surface.normals[faces]
    return np.einsum("ij,ij->i", surface.centers[faces] - points, normals) / np.einsum("ij,ij->i", directions, normals)


def tolerance_of(surface: Surface, exact: bool) -> Tolerance:
    """`exact` coordinates have only the errors of double precision. Those of others follow from their digits."""
    points = surface.points[surface.loops.values]
    if exact:
        return Tolerance(4 * np.spacing(np.abs(points).max(axis=0)), _EXACT)
    rounding = rounding_errors(points[:, : surface.dimension])
    return Tolerance(np.pad(rounding, (0, 3 - surface.dimension)), _RELATIVE)


def _distances(
    surface: Surface, tolerance: Tolerance, pairs: Pairs, corners: ProjectedCorners, gaps: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return how far each pair's faces reach behind each other, and how far they stay apart, beyond the tolerance.

    Corners tell most, since a warped face has no one surface between its edges. The `gaps` between the two planes count
    where neither the warps nor the angle between the planes explain them.
    """
    sizes = np.minimum(surface.diameters[pairs.first], surface.diameters[pairs.second])
    depths = np.minimum(surface.depths[pairs.first], surface.depths[pairs.second])
    slack = np.minimum(tolerance.along(pairs.normals, sizes), 0.2 * depths)
    offsets = corners.from_edge(surface.points)
    normals = pairs.normals[corners.pair]
    aside = offsets - normals * np.einsum("ij,ij->i", offsets, normals)[:, None]
    over = np.flatnonzero(corners.inside | tolerance.reaches(aside, sizes[corners.pair]))
    pair = corners.pair[over]
    other = corners.other[over]
    heights = np.einsum("ij,ij->i", offsets[over], surface.normals[other])
    inwards = np.minimum(1, 4 * np.linalg.norm(aside[over], axis=1) / surface.diameters[other])
    excess = np.maximum(0, np.abs(heights) - slack[pair] - 2 * surface.warps[other] * inwards)
    tilts = np.linalg.norm(surface.normals[pairs.first] + surface.normals[pairs.second], axis=1)
    warps = surface.warps[pairs.first] + surface.warps[pairs.second]
    unevenness = 2 * warps + np.minimum(tilts * sizes, 0.05 * depths)
    by_planes = np.maximum(0, np.abs(gaps) - slack - unevenness)
    behind = by_planes * (gaps < 0)
    apart = by_planes * (gaps > 0)
    for distances, counted in (behind, (excess > 0) & (heights < 0)), (apart, (excess > 0) & (heights > 0)):
        np.maximum.at(distances, pair[counted], excess[counted])
    return behind, apart


def _shared_corners(
    surface: Surface, tolerance: Tolerance, corners: ProjectedCorners, counted: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Mark the `counted` pairs that match point for point, and the faces whose corners all lie on the other side's."""
    offsets = surface.points[corners.point] - surface.points[corners.nearest_end]
    widths = surface.widths[corners.own]
    shared = tolerance.covers(offsets, widths) & (np.linalg.norm(offsets, axis=1) < 0.2 * widths)
    matching = counted & (np.bincount(corners.pair[~shared], minlength=len(counted)) == 0)
    shared &= counted[corners.pair]
    found = np.unique(corners.own[shared] * len(surface.points) + corners.point[shared]) // len(surface.points)
    return matching, np.bincount(found, minlength=len(surface)) == surface.loops.counts

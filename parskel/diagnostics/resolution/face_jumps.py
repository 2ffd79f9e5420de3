"""Find the faces across which the exact solution, or its normal flux, jumps."""

from typing import NamedTuple

import numpy as np

from parskel.diagnostics.resolution.traces import RELATIVE_JUMP, TEST_POINT_COUNT, Jump, Sides, SmallestJumps
from parskel.mesh.distributed import Mesh
from parskel.problem.formulas.expression import Program
from partition import collective, global_max, global_sum

_ROUNDING = 1e-6  # of the typical size of u or of the flux: coordinates in files are rounded that much
_CURVED = 0.01  # of the flux: the mean jump that is allowed where a face stands for a curved interface


class FaceSearch(NamedTuple):
    """What the faces show.

    Attributes:
        jump: A jump across one of this rank's faces, if there is any.
        chords: A mask of the local faces that stand for a curved interface, across which nothing jumps.
        smallest: The tolerances that suit this solution.
    """

    jump: Jump | None
    chords: np.ndarray
    smallest: SmallestJumps


class _Sums(NamedTuple):
    """Arrays `(points, faces)`, each the sum over both sides of a face. The jumps are sums with signs."""

    u_jump: np.ndarray
    flux_jump: np.ndarray
    u_tolerance: np.ndarray
    flux_norm: np.ndarray
    gradient_norm: np.ndarray
    derived_sides: np.ndarray


def search_faces(mesh: Mesh, batches: list[Sides], contacts: np.ndarray) -> FaceSearch:
    """Compare the two sides of each interior face next to a cell whose source is derived. Collective.

    On the faces that `contacts` marks, u is meant to jump.
    """
    at_points = _sum_over_sides(mesh, batches, at_corners=False)
    smallest = _smallest_jumps(mesh, at_points)
    # A jump must show at both points, since an interface that crosses the face may pass through one.
    u_jumps = (np.abs(at_points.u_jump) > at_points.u_tolerance + smallest.u).all(axis=0) & ~contacts
    flux_jumps = (np.abs(at_points.flux_jump) > RELATIVE_JUMP * at_points.flux_norm + smallest.flux).all(axis=0)
    suspects = (u_jumps | flux_jumps) & (at_points.derived_sides[0] > 0) & ~mesh.on_boundary
    chords = np.zeros_like(suspects)
    if global_max(mesh.comm, suspects.any()):
        chords = suspects & _are_chords(at_points, _sum_over_sides(mesh, batches, at_corners=True), smallest)
    faces = np.flatnonzero(suspects & ~chords)
    if not len(faces):
        return FaceSearch(None, chords, smallest)
    center = mesh.local.geometry.face_centers[:, faces[0]]
    return FaceSearch(Jump("u" if u_jumps[faces[0]] else "flux", tuple(center.tolist())), chords, smallest)


def _sum_over_sides(mesh: Mesh, batches: list[Sides], at_corners: bool) -> _Sums:
    """Add up the two sides of each face, which may be on different ranks. Collective."""
    point_count = mesh.dimension if at_corners else TEST_POINT_COUNT
    sums = np.zeros((len(mesh.local.faces), len(_Sums._fields), point_count))
    with collective(mesh.comm):
        for sides in batches:
            if Program(sides.solution).uses("call"):  # A Python function for K cannot be told which side it is on.
                sums[sides.faces] = np.nan
                continue
            rows = np.moveaxis(np.array(_one_side(sides, at_corners)), 2, 0)
            for sign in (-1, 1):  # A face has one side of each sign, so no row is added to twice.
                sums[sides.faces[sides.signs == sign]] += rows[sides.signs == sign]
    return _Sums(*np.moveaxis(mesh.links.accumulate(sums), 0, 2))


def _one_side(sides: Sides, at_corners: bool) -> _Sums:
    """Return the terms `(points, sides)` of the sums.

    At the test points a side takes the branches that hold just inside its cell, and at the corners those that hold at
    the cell's centre.
    """
    geometry = sides.mesh.geometry
    if at_corners:
        points = sides.corners()
        anchors = np.broadcast_to(geometry.centers[:, None, sides.cells], points.shape)
    else:
        points = sides.test_points()
        anchors = sides.moved_inside(points)
    trace = sides.trace(points, anchors, geometry.normals[:, None, sides.faces])
    return _Sums(
        u_jump=sides.signs * trace.u,
        flux_jump=sides.signs * trace.normal_flux,
        u_tolerance=trace.u_tolerance(geometry.face_diameters[sides.faces]),
        flux_norm=trace.flux_norm,
        gradient_norm=trace.gradient_norm,
        derived_sides=np.full_like(trace.u, sides.is_derived),
    )


def _smallest_jumps(mesh: Mesh, sums: _Sums) -> SmallestJumps:
    """Derive absolute tolerances from the mean gradient and the mean flux. Collective."""
    norms = np.stack([sums.gradient_norm[0], sums.flux_norm[0]])
    totals = global_sum(mesh.comm, np.where(np.isfinite(norms), norms, 0).sum(axis=1))
    mean_gradient, mean_flux = totals / (2 * mesh.face_count)
    extent = np.ptp(mesh.box, axis=0).max()
    return SmallestJumps(u=_ROUNDING * mean_gradient * extent, flux=_ROUNDING * mean_flux)


def _are_chords(at_points: _Sums, at_corners: _Sums, smallest: SmallestJumps) -> np.ndarray:
    """Mark the faces whose corners lie on a curved interface across which nothing jumps."""
    is_continuous = (np.abs(at_corners.u_jump) <= at_corners.u_tolerance + smallest.u).all(axis=0)
    # A chord's normal is off one way at one corner and the other way at the next, whereas a true jump is steady.
    allowed = np.ptp(at_corners.flux_jump, axis=0) + _CURVED * at_corners.flux_norm.mean(axis=0)
    # On a straight interface the cells' centres choose the same branches as the test points, so the mismatch stays.
    allowed = np.minimum(allowed, np.abs(at_points.flux_jump).min(axis=0) / 10)
    return is_continuous & (np.abs(at_corners.flux_jump.mean(axis=0)) <= allowed + smallest.flux)

"""Make a connected mesh fit for the methods: flat faces that have an area."""

from dataclasses import replace

import numpy as np

from parskel.base.errors import InputError
from parskel.kernels.compile import kernel
from parskel.mesh.geometry import measure
from parskel.mesh.local import LocalMesh
from parskel.mesh.matching import canonical, match_faces
from parskel.mesh.prepare.draft import Draft
from parskel.mesh.prepare.middles import middles_by_angles, middles_by_pillars
from parskel.mesh.ragged import Ragged, offsets_of, ranges
from parskel.mesh.triangulation import in_face_planes, triangulate
from parskel.mesh.vectors import between, row, turn
from partition import global_sum
from partition.comm import anywhere
from partition.routes import numbered_in_order

_FLAT = 1e-10  # of the thickness of the cells beside a face
_THIN = 0.1  # a cell's depth over its face's diameter, and the face's warp over that depth


def has_area(mesh: LocalMesh) -> np.ndarray:
    """Mark the faces whose points neither coincide nor lie on a line."""
    return mesh.geometry.areas > 1e-14 * mesh.geometry.face_diameters ** (mesh.dimension - 1)


def drop_empty_faces(draft: Draft) -> Draft:
    """Remove the faces that have no area from their cells. Collective."""
    mesh = draft.mesh
    is_proper = has_area(mesh)
    if not anywhere(draft.comm, ~is_proper):
        return draft
    cell, count = draft.first_cell(np.bincount(mesh.cells.rows(), is_proper[mesh.cells.values], len(mesh.cells)) == 0)
    if count:
        raise InputError(f"{cell} has no extent: its corners coincide")
    empty = np.flatnonzero(~is_proper)
    return replace(draft, mesh=substitute_faces(mesh, empty, Ragged.stack([]), np.zeros_like(empty)))


def split_warped_faces(draft: Draft) -> tuple[Draft, int]:
    """Replace each face that is not flat by triangles, the same for both its cells, and count those. Collective."""
    mesh = draft.mesh
    geometry = mesh.geometry
    candidates = np.flatnonzero(mesh.faces.counts > 3)
    if not anywhere(draft.comm, len(candidates)):
        return draft, 0
    warps = warps_of(mesh, candidates)
    surfaces = np.bincount(mesh.cells.rows(), geometry.areas[mesh.cells.values], len(mesh.cells))
    thickness = _in_later_cell(draft, 6 * np.abs(geometry.volumes) / surfaces)[candidates]
    rounding = 4 * np.spacing(np.abs(geometry.face_centers[:, candidates]).max(axis=0))
    is_warped = warps > _FLAT * thickness + rounding
    warped = candidates[is_warped]
    count = global_sum(draft.comm, int(np.count_nonzero(draft.is_own[warped])))
    if not count:
        return draft, 0
    depths = draft.over_cells(geometry.volumes, np.minimum)[warped] / geometry.areas[warped]
    is_delicate = warps[is_warped] > _THIN * depths
    if draft.pillars is None:  # Only between pillars does a thick cell end in a wedge.
        is_delicate &= depths < _THIN * geometry.face_diameters[warped]
    return _split_faces(draft, warped, is_delicate), count


def warps_of(mesh: LocalMesh, faces: np.ndarray) -> np.ndarray:
    """Return the largest distance of each of these faces' corners from its plane."""
    geometry = mesh.geometry
    return _warps(mesh.points, mesh.faces.offsets, mesh.faces.values, faces, geometry.face_centers, geometry.normals)


def _in_later_cell(draft: Draft, values: np.ndarray) -> np.ndarray:
    """Return, for each face, the value, which is not negative, of that of its cells which comes later. Collective."""
    cells = draft.mesh.face_cells
    is_later = (cells >= 0) & (draft.mesh.cell_ids[cells] == draft.over_cells(draft.mesh.cell_ids, np.maximum))
    return draft.links.accumulate(np.where(is_later, values[cells], 0).max(axis=0), np.maximum)


def _split_faces(draft: Draft, faces: np.ndarray, is_delicate: np.ndarray) -> Draft:
    """Cut faces into triangles between their corners, or where that will not do, into a fan about their middle.

    A face `is_delicate` if its cell is so thin that a diagonal could reach through to the opposite face. Collective.
    """
    mesh = draft.mesh
    loops = mesh.faces.take(faces)
    normals = mesh.geometry.normals.T[faces]
    if draft.pillars is None:
        middles = middles_by_angles(mesh.points, loops, is_delicate)
    else:
        middles = middles_by_pillars(mesh.points, loops, draft.pillars)
    is_star = _is_star(mesh.points, loops.offsets, loops.values, middles, normals)
    # On the boundary, a diagonal would bias the domain's volume.
    needs_fan = is_delicate | draft.on_boundary[faces]
    if mesh.curves is not None:  # A fan also stays four times closer to the face of a curved element.
        needs_fan |= draft.over_cells(mesh.curves.is_curved, np.maximum)[faces]
    # Between pillars even a fan that folds is better than a diagonal, since the layer's other face folds with it.
    fan = needs_fan if draft.pillars is not None else needs_fan & is_star
    clipped = loops.take(np.flatnonzero(~fan))
    triangles = triangulate(clipped, in_face_planes(mesh.points, clipped, normals[~fan]))
    owners = np.repeat(np.flatnonzero(~fan), clipped.counts - 2)
    fan[owners[_is_repeated(draft, triangles, faces[owners])]] = True
    is_fan = np.zeros(len(mesh.faces), bool)
    is_fan[faces[fan]] = True
    new_ids, new_count = numbered_in_order(draft.comm, draft.face_keys(is_fan)[is_fan])
    draft = draft.with_points(draft.point_count + new_ids, middles[fan])  # These come after all its other points.
    rims = loops.take(np.flatnonzero(fan))
    hubs = np.searchsorted(draft.mesh.point_ids, draft.point_count + new_ids)
    fans = np.column_stack([hubs[rims.rows()], rims.values, rims.following()])
    parts = Ragged.from_table(np.concatenate([triangles[~fan[owners]], fans]))
    counts = np.append(loops.counts[~fan] - 2, rims.counts)
    split = substitute_faces(draft.mesh, np.append(faces[~fan], faces[fan]), parts, counts)
    return replace(draft, mesh=split, point_count=draft.point_count + new_count)


def _is_repeated(draft: Draft, triangles: np.ndarray, origins: np.ndarray) -> np.ndarray:
    """Mark those of the `triangles`, cut from the faces `origins`, that the mesh would have twice. Collective.

    Faces with two edges in common may both cut off the corner between these.
    """
    existing = np.flatnonzero(draft.mesh.faces.counts == 3)
    loops = Ragged.stack([canonical(Ragged.from_table(triangles))[0], draft.mesh.faces.take(existing)])
    numbers, distinct = match_faces(loops)
    counts = np.bincount(numbers, draft.is_own[np.append(origins, existing)]).astype(np.int64)
    return draft.links_among(loops.take(distinct)).accumulate(counts)[numbers[: len(triangles)]] > 1


def substitute_faces(
    mesh: LocalMesh, faces: np.ndarray, parts: Ragged, counts: np.ndarray, part_codes: np.ndarray | None = None
) -> LocalMesh:
    """Replace each of some `faces` by `counts` of the `parts`, which run as it does. Equal parts become one face.

    A part is in the sets of its face, unless `part_codes` says otherwise.
    """
    loops, turns = canonical(parts)
    numbers, distinct = match_faces(loops)
    added = loops if len(distinct) == len(loops) else loops.take(distinct)
    is_kept = np.ones(len(mesh.faces), bool)
    is_kept[faces] = False
    kept = np.flatnonzero(is_kept)
    # The kept faces come first, and are their own single parts.
    starts = np.cumsum(is_kept) - 1
    starts[faces] = len(kept) + offsets_of(counts)[:-1]
    sizes = is_kept.astype(np.int64)
    sizes[faces] = counts
    chosen = ranges(starts[mesh.cells.values], sizes[mesh.cells.values])
    if mesh.dimension == 2:  # A polygon lists its edges in order.
        chosen = chosen.reversed(mesh.signs < 0)
    codes = np.append(mesh.boundaries.codes[kept], np.zeros(len(added), np.int32))
    codes[len(kept) + numbers] = np.repeat(mesh.boundaries.codes[faces], counts) if part_codes is None else part_codes
    new_faces = np.append(np.arange(len(kept)), len(kept) + numbers)
    new_turns = np.append(np.ones(len(kept), np.int8), turns)
    result = replace(
        mesh,
        faces=Ragged.stack([mesh.faces.take(kept), added]),
        cells=Ragged(chosen.offsets[mesh.cells.offsets], new_faces[chosen.values]),
        signs=np.repeat(mesh.signs, chosen.counts) * new_turns[chosen.values],
        boundaries=replace(mesh.boundaries, codes=codes),
    )
    known = mesh.geometry.face_table.compress(is_kept, axis=1)
    vars(result)["geometry"] = measure(mesh.points, result.faces, result.cells, result.signs, known)  # Fills its cache.
    return result


@kernel("f8[::1](f8[:, ::1], i8[::1], i8[::1], i8[::1], f8[:, :], f8[:, :])")
def _warps(
    points: np.ndarray,
    offsets: np.ndarray,
    corners: np.ndarray,
    faces: np.ndarray,
    centers: np.ndarray,
    normals: np.ndarray,
) -> np.ndarray:
    warps = np.zeros(len(faces))
    for n, face in enumerate(faces):
        for corner in corners[offsets[face] : offsets[face + 1]]:
            height = 0.0
            for axis in range(3):
                height += (points[corner, axis] - centers[axis, face]) * normals[axis, face]
            warps[n] = max(warps[n], abs(height))
    return warps


@kernel("b1[::1](f8[:, ::1], i8[::1], i8[::1], f8[:, :], f8[:, :])")
def _is_star(
    points: np.ndarray, offsets: np.ndarray, corners: np.ndarray, middles: np.ndarray, normals: np.ndarray
) -> np.ndarray:
    """Tell whether each loop's middle sees all its edges from inside."""
    is_star = np.ones(len(middles), np.bool_)
    for loop in range(len(middles)):
        x, y, z = row(middles, loop)
        start = corners[offsets[loop + 1] - 1]
        for stop in corners[offsets[loop] : offsets[loop + 1]]:
            arm = (points[start, 0] - x, points[start, 1] - y, points[start, 2] - z)
            is_star[loop] &= turn(arm, between(points, start, stop), row(normals, loop)) > 0
            start = stop
    return is_star

"""Voronoi cells of a jittered lattice, each clipped on its own, so that a rank needs no other rank's cells.

A corner is named by the seeds and walls that meet there, and is computed from that name. Every rank thus gets the
same number and the same coordinates for it. A 2D mesh is the lid of a 3D one that is one cell thick.
"""

from dataclasses import replace

import numpy as np

from parskel.kernels.compile import inline, kernel
from parskel.mesh.build import connect, polygon_faces
from parskel.mesh.generate.lattice import Box, noise, site_coordinates, site_numbers
from parskel.mesh.local import LocalMesh
from parskel.mesh.ragged import Ragged, offsets_of
from parskel.mesh.vectors import in_space

_JITTER = 0.4
_REACH = 3  # With that jitter, the sites of neighbouring seeds are at most this far apart along an axis.
_SPAN = 2 * _REACH + 1
_WALLS = 6  # Planes 0 to 5 are xmin, xmax, ymin, ...; the others bisect towards the seed at an offset.
_LID = 5  # the wall zmax
_PLANES = _WALLS + _SPAN**3
_CENTER = _WALLS + _SPAN**3 // 2  # the number that the offset 0 would have
_OFFSETS = np.concatenate([np.zeros((_WALLS, 3), np.int64), site_coordinates(np.arange(_SPAN**3), _SPAN, 3) - _REACH])
_WALL_NORMALS = np.kron(np.eye(3), [[-1], [1]])
_BATCH = 4096


def voronoi(box: Box) -> LocalMesh:
    """Return the cells of the seeds in the box."""
    d = box.dimension
    sites = in_space(box.sites())
    extent = np.append(box.counts, 1)[:3]
    low = in_space(box.low) - _REACH
    seeds = _seeds_from(low, in_space(box.high - box.low) + _SPAN, extent, d)
    bisectors = _bisectors_nearest_first(d)
    names = []
    sizes = []
    face_counts = []
    for batch in np.split(sites, range(_BATCH, len(sites), _BATCH)):
        clipped = _clip(np.ascontiguousarray(batch - low), seeds, extent.astype(float), bisectors, d == 2)
        corners, loop_sizes, loop_counts = clipped
        owners = np.repeat(np.repeat(np.arange(len(batch)), loop_counts), loop_sizes)
        names.append(_name(batch[owners], corners, extent))
        sizes.append(loop_sizes)
        face_counts.append(loop_counts)
    point_ids, corner_points = np.unique(np.concatenate(names), return_inverse=True)
    loops = Ragged.from_counts(np.concatenate(sizes), corner_points)
    faces = polygon_faces(loops) if d == 2 else (loops, offsets_of(np.concatenate(face_counts)))
    mesh = connect(_locate(point_ids, extent, d)[:, :d] / box.counts, *faces)
    return replace(mesh, point_ids=point_ids, cell_ids=site_numbers(sites, extent))


def _seeds(sites: np.ndarray, extent: np.ndarray, d: int) -> np.ndarray:
    """Return the seeds `(..., 3)` of sites, in units of the lattice, whose counts are `extent`."""
    return sites + 0.5 + _JITTER * in_space(noise(site_numbers(sites, extent), d))


def _seeds_from(low: np.ndarray, shape: np.ndarray, extent: np.ndarray, d: int) -> np.ndarray:
    """Return the seeds `(*shape, 3)` of a block of sites. Those outside the domain are NaN, and so cut nothing."""
    sites = np.moveaxis(np.indices(tuple(shape)), 0, -1) + low
    in_domain = ((sites >= 0) & (sites < extent)).all(axis=-1, keepdims=True)
    return np.where(in_domain, _seeds(sites, extent, d), np.nan)


def _bisectors_nearest_first(d: int) -> np.ndarray:
    """Return the numbers of the planes that may cut a cell. The nearest cut off most, which saves work later."""
    planes = _WALLS + np.flatnonzero((_OFFSETS[_WALLS:, d:] == 0).all(axis=1))
    squared_distances = (_OFFSETS[planes] ** 2).sum(axis=1)
    return planes[np.argsort(squared_distances, kind="stable")][1:]  # The first is the cell's own site.


def _name(sites: np.ndarray, planes: np.ndarray, extent: np.ndarray) -> np.ndarray:
    """Name each corner by one integer, which encodes the site of the lowest seed that meets there and its three planes.

    `sites` `(corners, 3)` is the site of a cell that has each corner, and `planes` `(corners, 3)` are the planes of
    that cell which meet there. `extent` holds the lattice's counts.
    """
    planes = np.column_stack([planes, np.full(len(planes), _CENTER)])
    lowest = np.where(planes < _WALLS, _PLANES, planes).min(axis=1)
    seen = np.where(planes < _WALLS, planes, planes + (_CENTER - lowest)[:, None])
    others = np.sort(np.where(seen == _CENTER, _PLANES, seen), axis=1)[:, :3]
    return site_numbers(sites + _OFFSETS[lowest], extent) * _PLANES**3 + site_numbers(others, _PLANES)


def _locate(names: np.ndarray, extent: np.ndarray, d: int) -> np.ndarray:
    """Return the coordinates `(corners, 3)` of named corners, in units of the lattice."""
    sites = site_coordinates(names // _PLANES**3, extent, 3)
    planes = site_coordinates(names % _PLANES**3, _PLANES, 3)
    own = _seeds(sites, extent, d)
    normals = _seeds(sites[:, None] + _OFFSETS[planes], extent, d) - own[:, None]
    heights = (normals**2).sum(axis=-1) / 2
    corner, slot = np.nonzero(planes < _WALLS)
    axis, upper = divmod(planes[corner, slot], 2)
    normals[corner, slot] = np.eye(3)[axis]
    heights[corner, slot] = upper * extent[axis] - own[corner, axis]
    points = own + np.linalg.solve(normals, heights[..., None])[..., 0]
    points[corner, axis] = upper * extent[axis]
    return points


@inline
def _intersect(planes: np.ndarray, a: int, b: int, c: int, corner: np.ndarray) -> None:
    """Solve for the point on three planes (normal, height) by Cramer's rule."""
    determinant = 0.0
    for axis in range(3):
        i, j = (axis + 1) % 3, (axis + 2) % 3
        bc = planes[b, i] * planes[c, j] - planes[b, j] * planes[c, i]
        ca = planes[c, i] * planes[a, j] - planes[c, j] * planes[a, i]
        ab = planes[a, i] * planes[b, j] - planes[a, j] * planes[b, i]
        corner[axis] = planes[a, 3] * bc + planes[b, 3] * ca + planes[c, 3] * ab
        determinant += planes[a, axis] * bc
    for axis in range(3):
        corner[axis] /= determinant


@inline
def _start_from_domain(
    seed: np.ndarray, extent: np.ndarray, planes: np.ndarray, triples: np.ndarray, points: np.ndarray
) -> None:
    """Set the six walls and the eight corners of the domain, in coordinates whose origin is the seed."""
    for wall in range(_WALLS):
        for axis in range(3):
            planes[wall, axis] = _WALL_NORMALS[wall, axis]
        planes[wall, 3] = extent[wall // 2] - seed[wall // 2] if wall % 2 else seed[wall // 2]
    for v in range(8):
        a, b, c = v & 1, 2 + (v >> 1 & 1), 4 + (v >> 2)
        triples[v, 0], triples[v, 1], triples[v, 2] = (a, b, c) if (a + b + c) % 2 else (a, c, b)
        _intersect(planes, a, b, c, points[v])


@kernel("Tuple((i8[:, ::1], i8[::1], i8[::1]))(i8[:, ::1], f8[:, :, :, :], f8[::1], i8[::1], b1)")
def _clip(
    sites: np.ndarray, seeds: np.ndarray, extent: np.ndarray, bisectors: np.ndarray, lid_only: bool
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Cut the domain down to each seed's cell. A corner is its three planes, counter-clockwise seen from outside.

    Args:
        sites: The indices `(cells, 3)` of each cell's seed in `seeds`.
        seeds: The seeds `(nx, ny, nz, 3)` of these sites and of all within reach.
        extent: The sides of the domain.
        bisectors: The numbers of the planes to cut with.
        lid_only: Whether to list only the face on the upper wall, which is the cell of a 2D mesh.

    Returns:
        The corners `(corners, 3)` of all faces in turn, the number of corners of each face, and the number of faces
        of each cell.
    """
    most_corners = 2 * _PLANES  # by Euler's formula
    planes = np.empty((_PLANES, 4))  # the normal and the height of each
    triples = np.empty((2 * most_corners, 3), np.int64)  # the planes of each corner
    points = np.empty((2 * most_corners, 3))  # and its coordinates
    removed_triples = np.empty((most_corners, 3), np.int64)
    third = np.zeros((_PLANES, _PLANES), np.int64)  # the plane that ends the edge between two planes
    last_cut = np.zeros((_PLANES, _PLANES), np.int64)  # the last cut that removed the end of that edge
    last_cell = np.full(_PLANES, -1)  # the last cell that listed its face on each plane
    cut = 0
    loops = np.empty((len(sites) * 150 + 3 * most_corners, 3), np.int64)  # Cells have about 85 on average.
    sizes = np.zeros(len(loops), np.int64)
    face_counts = np.zeros(len(sites), np.int64)
    written = 0
    faces = 0
    for cell in range(len(sites)):
        x, y, z = sites[cell, 0], sites[cell, 1], sites[cell, 2]
        _start_from_domain(seeds[x, y, z], extent, planes, triples, points)
        count = 8
        for p in bisectors:
            for axis in range(3):
                other = seeds[x + _OFFSETS[p, 0], y + _OFFSETS[p, 1], z + _OFFSETS[p, 2], axis]
                planes[p, axis] = other - seeds[x, y, z, axis]
            planes[p, 3] = (planes[p, 0] ** 2 + planes[p, 1] ** 2 + planes[p, 2] ** 2) / 2
            cut += 1

            # Remove the corners beyond the plane. The last corner takes the place of each.
            removed = 0
            for v in range(count - 1, -1, -1):
                height = points[v, 0] * planes[p, 0] + points[v, 1] * planes[p, 1] + points[v, 2] * planes[p, 2]
                if height > planes[p, 3]:
                    count -= 1
                    for i in range(3):
                        last_cut[triples[v, i], triples[v, (i + 1) % 3]] = cut
                    for i in range(3):
                        removed_triples[removed, i] = triples[v, i]
                        triples[v, i] = triples[count, i]
                        points[v, i] = points[count, i]
                    removed += 1

            # An edge that has lost only one of its ends gets a new corner on the plane.
            for edge in range(3 * removed):
                a = removed_triples[edge // 3, edge % 3]
                b = removed_triples[edge // 3, (edge + 1) % 3]
                if last_cut[b, a] != cut:
                    triples[count, 0], triples[count, 1], triples[count, 2] = a, b, p
                    _intersect(planes, a, b, p, points[count])
                    count += 1

        # List each face by walking round it, from each edge to the next.
        for edge in range(3 * count):
            v = edge // 3
            third[triples[v, edge % 3], triples[v, (edge + 1) % 3]] = triples[v, (edge + 2) % 3]
        for edge in range(3 * count):
            a = triples[edge // 3, edge % 3]
            b = triples[edge // 3, (edge + 1) % 3]
            if last_cell[a] == cell or (lid_only and a != _LID):
                continue
            last_cell[a] = cell
            start = b
            while sizes[faces] == 0 or b != start:
                loops[written, 0], loops[written, 1], loops[written, 2] = a, b, third[a, b]
                b = third[a, b]
                written += 1
                sizes[faces] += 1
            faces += 1
            face_counts[cell] += 1
    return loops[:written], sizes[:faces].copy(), face_counts

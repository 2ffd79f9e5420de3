"""What must hold of any cut mesh, by means that share no code with the cutter."""

from collections import Counter

import numpy as np

from parskel.mesh.cut.cutting import cut
from parskel.mesh.matching import canonical


def cut_along(mesh, shapes):
    return cut(mesh, [np.array(shape, float) for shape in shapes], [f"shape {i}" for i in range(len(shapes))])


def disc(center, normal, radius, corners=16):
    first = np.cross(normal, [0.3, 0.5, 0.81])
    axes = np.stack([first, np.cross(normal, first)])
    angles = 2 * np.pi * np.arange(corners) / corners
    circle = np.column_stack([np.cos(angles), np.sin(angles)]) * np.reshape(radius, (-1, 1))
    return center + circle @ (axes / np.linalg.norm(axes, axis=1, keepdims=True))


def random_shapes(random, dimension, count):
    """Bent lines, or discs and stars, in and around the unit square or cube."""
    if dimension == 2:
        lines = random.uniform(-0.1, 1.1, (count, 3, 2))
        return [line[: 2 + i % 2] for i, line in enumerate(lines)]
    radii = [random.uniform(0.1, 0.6, 16 if i % 2 else 1) for i in range(count)]
    return [disc(random.random(3), random.normal(size=3), radius) for radius in radii]


def measure_in_unit_box(shape):
    """Return the length or area of a shape's part in the unit square or cube, by Sutherland and Hodgman's clipping."""
    shape = np.array(shape, float)
    d = shape.shape[1]
    if d == 2 and len(shape) > 2:
        return sum(measure_in_unit_box(shape[i : i + 2]) for i in range(len(shape) - 1))
    for axis in range(d):
        for sign, level in (1, 0), (-1, 1):
            kept = []
            for a, b in zip(shape, np.roll(shape, -1, axis=0), strict=True):
                first, last = sign * (a[axis] - level), sign * (b[axis] - level)
                kept += [a] * int(first >= 0)
                if first * last < 0:
                    kept.append(a + first / (first - last) * (b - a))
            if not kept:
                return 0.0
            shape = np.array(kept)
    if d == 2:
        return np.linalg.norm(np.ptp(shape, axis=0))
    return np.linalg.norm(np.cross(shape, np.roll(shape, -1, axis=0)).sum(axis=0)) / 2


def covered_measures(mesh, covering, count):
    areas = mesh.local.geometry.areas * np.where(mesh.links.shared(len(covering)), 0.5, 1)
    return mesh.comm.allreduce(np.bincount(covering + 1, areas, count + 1)[1:])


def open_cells(local):
    """Return the cells that do not have each of their edges once in each direction, or in 2D each point."""
    loops = local.outward_faces()
    cells = local.cells.rows()[loops.rows()]
    if local.dimension == 2:
        ends = loops.values.reshape(-1, 2)
        return set(local.cells.rows()[ends[:, 1] != local.cells.with_values(ends[:, 0]).following()].tolist())
    edges = Counter(zip(cells.tolist(), loops.values.tolist(), loops.following().tolist(), strict=True))
    return {cell for (cell, a, b), count in edges.items() if edges[cell, b, a] != count}


def hanging_points(local, faces, within=1e-10):
    """Count the points of some faces that lie inside an edge of one of them, or on another of their points."""
    loops = local.faces.take(faces)
    edges = np.unique(np.sort(np.column_stack([loops.values, loops.following()])), axis=0)
    used = np.unique(loops.values)
    count = 0
    for part in np.array_split(edges, len(edges) // 200 + 1):
        starts, stops = local.points[part.T][:, :, None]
        offsets = local.points[used] - starts
        places = ((offsets * (stops - starts)).sum(axis=2) / ((stops - starts) ** 2).sum(axis=2)).clip(0, 1)
        distances = np.linalg.norm(offsets - places[..., None] * (stops - starts), axis=2)
        count += np.count_nonzero((distances < within) & (used != part[:, :1]) & (used != part[:, 1:]))
    return count


def assert_valid(before, after, rounding=1e-13):
    """Check this rank's share of a cut mesh against that of the mesh before."""
    local = after.local
    geometry = local.geometry
    assert (geometry.volumes > 0).all() and (geometry.areas > 0).all() and np.isfinite(geometry.face_table).all()
    assert np.isclose(geometry.volumes.sum(), before.local.geometry.volumes.sum(), rtol=10 * rounding, atol=0)
    surfaces = [mesh.local.geometry.areas[mesh.on_boundary].sum() for mesh in (before, after)]
    assert np.isclose(*surfaces, rtol=10 * rounding, atol=0)
    assert not open_cells(local)
    assert (np.diff(local.point_ids) > 0).all() and (canonical(local.faces)[0].values == local.faces.values).all()
    assert np.array_equal(local.points[: len(before.points)], before.points)
    assert len({frozenset(local.faces[face].tolist()) for face in range(len(local.faces))}) == len(local.faces)
    assert len(set(zip(local.faces.rows(), local.faces.values, strict=True))) == len(local.faces.values)
    rows = local.faces.rows()
    heights = ((local.points[local.faces.values].T - geometry.face_centers[:, rows]) * geometry.normals[:, rows]).sum(0)
    assert np.abs(heights).max(initial=0) < 100 * rounding * np.ptp(after.box, axis=0).max()


def contents(mesh, covering):
    """Return all of a mesh that must not depend on the ranks. Collective."""
    local = mesh.local
    faces = [
        (local.point_ids[local.faces[face]].tolist(), local.points[local.faces[face]].tolist(), covering[face], code)
        for face, code in enumerate(local.boundaries.codes)
    ]
    cells = {int(number): [faces[face] for face in local.cells[cell]] for cell, number in enumerate(local.cell_ids)}
    return {number: cell for share in mesh.comm.allgather(cells) for number, cell in share.items()}

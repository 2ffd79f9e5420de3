"""Split faces by a rule that depends on the face alone, so that both its cells arrive at the same parts."""

import numpy as np

from parskel.mesh.ragged import Ragged
from parskel.mesh.refine.points import Points
from parskel.mesh.refine.templates import Template, flat_template
from parskel.mesh.triangulation import face_triangles
from parskel.mesh.vectors import in_space

_LEAST_TURN = 0.0123  # the sine of the turn at a true corner; no usual mesh has this very value


def is_convex(points: Points, loops: Ragged) -> np.ndarray:
    """Mark the polygons, in the plane or in space, that turn one way at each of their points."""
    if not len(loops):
        return np.zeros(0, bool)
    leaving = points.positions[loops.following()] - points.positions[loops.values]
    leaving = in_space(leaving / np.linalg.norm(leaving, axis=1, keepdims=True))
    turns = np.cross(leaving, leaving[loops.with_values(np.arange(len(leaving))).following()])
    normals = np.add.reduceat(turns, loops.offsets[:-1])
    least = np.minimum.reduceat((turns * normals[loops.rows()]).sum(axis=1), loops.offsets[:-1])
    return least > _LEAST_TURN * np.linalg.norm(normals, axis=1)


def is_standard(points: Points, loops: Ragged) -> np.ndarray:
    """Mark the faces that a template splits: edges, triangles and convex quadrilaterals."""
    marked = loops.counts < 4
    quadrilaterals = np.flatnonzero(loops.counts == 4)
    marked[quadrilaterals] = is_convex(points, loops.take(quadrilaterals))
    return marked


def with_middles(points: Points, template: Template, corners: np.ndarray) -> np.ndarray:
    """Add a template's new points, and return them behind the `corners` `(items, corners)`."""
    table = np.empty((len(corners), template.corners + len(template.middles)), np.int64)
    table[:, : template.corners] = corners
    for size in sorted({len(middle) for middle in template.middles}):
        alike = [n for n, middle in enumerate(template.middles) if len(middle) == size]
        spans = corners[:, [sorted(template.middles[n]) for n in alike]]
        table[:, template.corners + np.array(alike)] = points.add_middles(spans.reshape(-1, size)).reshape(
            -1, len(alike)
        )
    return table


def split_faces(points: Points, loops: Ragged, chosen: np.ndarray) -> tuple[Ragged, np.ndarray]:
    """Replace the marked loops by their parts, in place and in order. Returns the loop that each one comes from too."""
    standard = np.zeros(len(loops), bool)
    standard[chosen] = is_standard(points, loops.take(np.flatnonzero(chosen)))
    origins = [np.flatnonzero(~chosen)]
    parts = [loops.take(origins[0])]
    for size in np.unique(loops.counts[standard]).tolist():
        rows = np.flatnonzero(standard & (loops.counts == size))
        template = flat_template(size)
        table = with_middles(points, template, loops.take(rows).values.reshape(-1, size))
        parts.append(Ragged.from_table(table[:, list(map(template.columns, template.children))].reshape(-1, size)))
        origins.append(np.repeat(rows, len(template.children)))
    if len(rows := np.flatnonzero(chosen & ~standard)):
        parts.append(Ragged.from_table(face_triangles(points.positions, loops.take(rows), points.places())))
        origins.append(np.repeat(rows, loops.counts[rows] - 2))
    order = np.argsort(np.concatenate(origins), kind="stable")
    return Ragged.stack(parts).take(order), np.concatenate(origins)[order]

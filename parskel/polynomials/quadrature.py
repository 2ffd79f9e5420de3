"""Quadrature on batches of cells and faces, for data. The local operators need none."""

from dataclasses import dataclass
from functools import cache, cached_property
from typing import Any

import numpy as np

from parskel.mesh.curved.curves import cofactors, inverse
from parskel.mesh.local import RADIAL_COORDINATE, LocalMesh
from parskel.mesh.simplices import cell_simplices, determinant, face_simplices

_NUDGE = 1e-4  # This share of a cell's thickness is well above the rounding of coordinates in files.
_ON_AXIS = 1e-6  # of a cell's width: a face that is no farther from the axis lies on it
_LEAST_RADIUS = 1e-9  # of a cell's largest: the points of empty simplices may lie on the axis


@cache
def simplex_rule(dimension: int, degree: int) -> tuple[np.ndarray, np.ndarray]:
    """Find a quadrature rule that is exact up to `degree` on a simplex of `dimension` 1, 2 or 3.

    Returns the barycentric coordinates `(points, dimension + 1)` of points inside the simplex, and positive weights
    `(points,)` that sum to 1.
    """
    if dimension == 1:
        line, weights = np.polynomial.legendre.leggauss(degree // 2 + 1)
        nodes = line[None]
    else:
        import modepy

        if dimension == 3 and degree > 15:
            rule: modepy.Quadrature = modepy.JaskowiecSukumarQuadrature(degree, dimension)
        else:
            rule = modepy.XiaoGimbutasSimplexQuadrature(max(degree, 1), dimension)
        nodes = rule.nodes
        weights = rule.weights
    unit = (nodes + 1) / 2
    return np.vstack([1 - unit.sum(axis=0), unit]).T, weights / weights.sum()


@dataclass(frozen=True, eq=False)
class Samples:
    """A coefficient that varies inside cells, sampled at the points of a `CellRule`.

    Attributes:
        points: The rule's points `(d, points, cells)`.
        weights: The rule's weights `(points, cells)`.
        values: The coefficient's values `(..., points, cells)`.
    """

    points: np.ndarray
    weights: np.ndarray
    values: np.ndarray


class _MappedRule:
    """What a rule on straight cells, or on their faces, knows of the true body."""

    # Each kind of rule has these, as fields or as properties.
    mesh: LocalMesh
    cells: Any
    points: Any
    weights: Any
    factor: Any

    @property
    def positions(self) -> np.ndarray:
        """The places of the points in the true body `(d, points, items)`, at which formulas are evaluated."""
        return self._map[0]

    @property
    def jacobians(self) -> np.ndarray | None:
        """J, the derivative of the position by the point `(d, d, points, items)`, or None if no cell is curved."""
        return self._map[1] if self.is_curved else None

    @cached_property
    def inverse_jacobians(self) -> np.ndarray | None:
        """J⁻¹ `(d, d, points, items)`, or None if no cell is curved."""
        return None if self.jacobians is None else inverse(self.jacobians)

    @cached_property
    def true_weights(self) -> np.ndarray:
        """The `weights` times the `factor` `(points, items)`, which integrate over the true body."""
        return self.weights if self.factor is None else self.weights * self.factor

    @cached_property
    def is_curved(self) -> bool:
        """Whether any of the cells is curved."""
        return self.mesh.curves is not None and bool(self.mesh.curves.is_curved[self.cells].any())

    @cached_property
    def _map(self) -> tuple[np.ndarray, np.ndarray | None]:
        return self._mapped(self.points)

    def _mapped(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray | None]:
        """Return the positions and the Jacobians at some `points` `(d, points, items)`."""
        curves = self.mesh.curves
        return curves.map(self.cells, points) if curves is not None and self.is_curved else (points, None)


@dataclass(frozen=True, eq=False)
class CellRule(_MappedRule):
    """A quadrature rule on a batch of cells, each split into simplices. It is worked out when first used.

    The `points` and `weights` are those of the straight cells, on which the polynomials live. For the true body there
    are `positions`, `jacobians`, `factor` and `true_weights`.

    Attributes:
        mesh: One rank's part of the mesh.
        cells: The local numbers of the cells.
        degree: The degree up to which the rule is exact.
    """

    mesh: LocalMesh
    cells: np.ndarray
    degree: int

    @cached_property
    def points(self) -> np.ndarray:
        """The points `(d, points, cells)`."""
        return _mapped_points(self._corners, self.degree)

    @cached_property
    def weights(self) -> np.ndarray:
        """The weights `(points, cells)`, which sum to each cell's volume."""
        return _mapped_weights(self._measures, self.mesh.dimension, self.degree)

    @cached_property
    def factor(self) -> np.ndarray | None:
        """The true measure over the straight one `(points, cells)`: det J, times 2πr about an axis. None means 1."""
        factor = None if self.jacobians is None else determinant(self.jacobians)
        if self.mesh.axis is None:
            return factor
        radii = self.positions[RADIAL_COORDINATE[self.mesh.axis]]
        circles = 2 * np.pi * np.maximum(radii, _LEAST_RADIUS * radii.max(axis=0))
        return circles if factor is None else circles * factor

    @cached_property
    def anchors(self) -> np.ndarray | None:
        """Places inside the cells that stand for `positions` `(d, points, cells)`, or None if those all lie inside.

        Points can lie outside where a cell is split into simplices of which some have a negative measure. All points of
        such a cell are replaced by one just inside its largest face.
        """
        geometry = self.mesh.geometry
        sides = self.mesh.cells
        is_folded = self._measures.min(axis=0) < -1e-9 * geometry.volumes[self.cells]
        if not is_folded.any():
            return None
        rows = sides.positions(self.cells[is_folded])
        by_area = np.lexsort((geometry.areas[sides.values[rows.values]], rows.rows()))
        largest = rows.values[by_area[rows.offsets[1:] - 1]]
        faces = sides.values[largest]
        anchors = self.points.copy()
        inwards = _inwards(self.mesh, faces, self.cells[is_folded], self.mesh.signs[largest])
        anchors[:, :, is_folded] = (geometry.face_centers[:, faces] + inwards)[:, None]
        return self._mapped(anchors)[0]

    @cached_property
    def _corners(self) -> np.ndarray:
        """The corners of the cells' simplices `(d, corners, simplices, cells)`."""
        return self.mesh.points.T[:, cell_simplices(self.mesh, self.cells)]

    @cached_property
    def _measures(self) -> np.ndarray:
        """The signed measures of the simplices `(simplices, cells)`."""
        return determinant(self._corners[:, 1:] - self._corners[:, :1]) / (2 if self.mesh.dimension == 2 else 6)


@dataclass(frozen=True, eq=False)
class FaceRule(_MappedRule):
    """A quadrature rule for the mean over each face of a batch. It is worked out when first used.

    As in a `CellRule`, the `points` and `weights` are those of the flat faces. The `true_weights` times a flat face's
    area integrate over the true one.

    Attributes:
        mesh: One rank's part of the mesh.
        faces: The local numbers of the faces.
        degree: The degree up to which the rule is exact.
    """

    mesh: LocalMesh
    faces: np.ndarray
    degree: int

    @property
    def cells(self) -> np.ndarray:
        """The first cell next to each face `(faces,)`."""
        return self.mesh.face_cells[0, self.faces]

    @property
    def signs(self) -> np.ndarray:
        """1 where a face's normal points out of that cell, and -1 where it points into it."""
        return self.mesh.face_signs[self.faces]

    @cached_property
    def points(self) -> np.ndarray:
        """The points `(d, points, faces)`."""
        return _mapped_points(self._corners, self.degree)

    @cached_property
    def weights(self) -> np.ndarray:
        """The weights `(points, faces)`, which sum to 1 on each face."""
        if self.mesh.dimension == 2:
            return _mapped_weights(np.ones((1, len(self.faces))), 1, self.degree)
        edges = self._corners[:, 1:] - self._corners[:, :1]
        areas = determinant([edges[:, 0], edges[:, 1], self.mesh.geometry.normals[:, None, self.faces]])
        return _mapped_weights(areas / areas.sum(axis=0), 2, self.degree)

    @cached_property
    def factor(self) -> np.ndarray | None:
        """The true measure over the flat one `(points, faces)`: |det J J⁻ᵀn|, times 2πr about an axis. None means 1.

        It is exactly 0 on a face that lies on the axis.
        """
        geometry = self.mesh.geometry
        factor = None
        if self.jacobians is not None:
            stretched = (cofactors(self.jacobians) * geometry.normals[:, None, self.faces]).sum(axis=1)
            factor = np.linalg.norm(stretched, axis=0)
        if self.mesh.axis is None:
            return factor
        radii = self.positions[RADIAL_COORDINATE[self.mesh.axis]]
        is_on_axis = radii.max(axis=0) <= _ON_AXIS * geometry.volumes[self.cells] / geometry.areas[self.faces]
        circles = np.where(is_on_axis, 0, 2 * np.pi * np.maximum(radii, 0))
        return circles if factor is None else circles * factor

    @cached_property
    def anchors(self) -> np.ndarray:
        """The positions, moved just inside the cell next to each face `(d, points, faces)`."""
        inwards = _inwards(self.mesh, self.faces, self.cells, self.signs)
        return self._mapped(self.points + inwards[:, None])[0]

    @cached_property
    def _corners(self) -> np.ndarray:
        """The corners of the faces' simplices `(d, corners, simplices, faces)`."""
        return self.mesh.points.T[:, face_simplices(self.mesh, self.faces)]


def _mapped_points(corners: np.ndarray, degree: int) -> np.ndarray:
    """Map the rule to simplices `(d, corners, simplices, items)`."""
    d, count, _, items = corners.shape
    barycentric, _ = simplex_rule(count - 1, degree)
    return (barycentric @ np.ascontiguousarray(corners).reshape(d, count, -1)).reshape(d, -1, items)


def _mapped_weights(measures: np.ndarray, dimension: int, degree: int) -> np.ndarray:
    """Return the weights `(points, items)` of the rule on simplices with `measures` `(simplices, items)`."""
    _, weights = simplex_rule(dimension, degree)
    return (weights[:, None, None] * measures).reshape(-1, measures.shape[1])


def _inwards(mesh: LocalMesh, faces: np.ndarray, cells: np.ndarray, signs: np.ndarray) -> np.ndarray:
    """Return a short step `(d, faces)` from each face into its cell."""
    geometry = mesh.geometry
    volumes = geometry.volumes[cells]
    thickness = np.minimum(volumes / geometry.areas[faces], volumes ** (1 / mesh.dimension))
    return -_NUDGE * thickness * signs * geometry.normals[:, faces]

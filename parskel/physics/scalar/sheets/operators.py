"""The hybrid high-order method one dimension down: a face is the cell, and its edges are the faces.

The unknowns are the face's own polynomial of degree k, and then one of that degree on each edge, which in 2D is a
point. The gradient is reconstructed in all vector polynomials of degree k, so K may vary. Here the face index is first,
and vectors are given in orthonormal directions on the flat face.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from parskel.mesh.local import RADIAL_COORDINATE, LocalMesh
from parskel.polynomials import monomials
from parskel.polynomials.faces import frame
from parskel.polynomials.quadrature import simplex_rule
from parskel.polynomials.sides import SideRule


def edge_size(dimension: int, k: int) -> int:
    """Count the unknowns on an edge of a mesh of some `dimension`."""
    return k + 1 if dimension == 3 else 1


def edge_ends(mesh: LocalMesh, faces: np.ndarray) -> np.ndarray:
    """Return the points `(2, edges)` at the ends of each face's edges in turn. In 2D the two are the same."""
    corners = mesh.faces.take(faces)
    return np.stack([corners.values, corners.following() if mesh.dimension == 3 else corners.values])


def edge_functions(shares: np.ndarray, is_reversed: np.ndarray, size: int) -> np.ndarray:
    """Return so many of an edge's functions `(..., size)` at `shares` of the way from its start, or from its end."""
    variables = (2 * shares - 1) * np.where(is_reversed, -1, 1)
    return np.polynomial.legendre.legvander(variables, size - 1) * np.sqrt(2 * np.arange(size) + 1)


def transposed(stack: np.ndarray) -> np.ndarray:
    return stack.swapaxes(-1, -2)


@dataclass(frozen=True, eq=False)
class SheetBasis:
    """The polynomials and the operators on some faces that have equally many edges."""

    rule: SideRule
    k: int

    @property
    def size(self) -> int:
        """The number of a face's own unknowns."""
        return monomials.size(self.rule.mesh.dimension - 1, self.k)

    @cached_property
    def areas(self) -> np.ndarray:
        return self.rule.mesh.geometry.areas[self.rule.faces]

    @cached_property
    def weights(self) -> np.ndarray:
        """Those `(faces, points)` of an integral over the true sheet."""
        return self.rule.true_weights.T * self.areas[:, None]

    @cached_property
    def directions(self) -> np.ndarray:
        """The orthonormal directions `(faces, d, d - 1)`, which turn as the face's corners do."""
        geometry, faces = self.rule.mesh.geometry, self.rule.faces
        first = geometry.tangents[:, 0, faces].T
        first = first / np.linalg.norm(first, axis=1, keepdims=True)
        return (
            np.stack([first, np.cross(geometry.normals[:, faces].T, first)], 2)
            if first.shape[1] == 3
            else first[..., None]
        )

    @cached_property
    def true_directions(self) -> np.ndarray:
        """Their images `(faces, points, d, d - 1)` in a curved cell, or else themselves at one point."""
        flat = self.directions[:, None]
        return flat if self.rule.jacobians is None else self.rule.jacobians.transpose(3, 2, 0, 1) @ flat

    @cached_property
    def inverse_metric(self) -> np.ndarray:
        """What a K of 1 is on the flat face `(faces, points, d - 1, d - 1)`."""
        if self.rule.jacobians is None:
            return np.eye(self.directions.shape[2])[None, None]
        return np.linalg.inv(transposed(self.true_directions) @ self.true_directions)

    @cached_property
    def axes(self) -> np.ndarray:
        """The map `(faces, d - 1, d)` from x − x_F to the variables of the monomials."""
        return np.moveaxis(frame(self.rule)[0], 2, 0)

    @cached_property
    def to_monomials(self) -> np.ndarray:
        """The orthonormal basis of degree k + 1 in the monomials `(faces, monomials, functions)`."""
        values = self._monomials(self.rule.points.T)
        return transposed(
            np.linalg.inv(np.linalg.cholesky(transposed(values * self.rule.weights.T[..., None]) @ values))
        )

    def values(self, points: np.ndarray) -> np.ndarray:
        """Return that basis `(faces, points, functions)` at `points` `(faces, points, d)`."""
        return self._monomials(points) @ self.to_monomials

    @cached_property
    def psi(self) -> np.ndarray:
        """The basis of degree k at the rule's points `(faces, points, functions)`."""
        return np.ascontiguousarray(self.values(self.rule.points.T)[..., : self.size])

    def mass(self, c: np.ndarray) -> np.ndarray:
        """Return the form (c u, v) `(faces, functions, functions)`, for the values `(faces, points)` of c."""
        return transposed(self.psi * (self.weights * c)[..., None]) @ self.psi

    def moments(self, f: np.ndarray) -> np.ndarray:
        """Return the moments `(faces, functions)` of values `(faces, points)`."""
        return np.einsum("fpa,fp->fa", self.psi, self.weights * f)

    @cached_property
    def _ends(self) -> np.ndarray:
        return edge_ends(self.rule.mesh, self.rule.faces).reshape(2, len(self.areas), -1)

    @cached_property
    def _edge_rule(self) -> tuple[np.ndarray, np.ndarray]:
        if self.rule.mesh.dimension == 2:
            return np.zeros(1), np.ones(1)
        barycentric, weights = simplex_rule(1, 3 * self.k + 2)
        return barycentric[:, 1], weights

    @property
    def edge_weights(self) -> np.ndarray:
        """Those `(points,)` of the mean over an edge."""
        return self._edge_rule[1]

    @cached_property
    def edge_points(self) -> np.ndarray:
        """The points `(faces, edges, points, d)`."""
        start, end = self.rule.mesh.points[self._ends][..., None, :]
        return start + self._edge_rule[0][:, None] * (end - start)

    @cached_property
    def edge_basis(self) -> np.ndarray:
        """Legendre's polynomials `(faces, edges, points, functions)`, from each edge's lower point to its higher."""
        size = edge_size(self.rule.mesh.dimension, self.k)
        return edge_functions(self._edge_rule[0], (self._ends[0] > self._ends[1])[..., None], size)

    @cached_property
    def normals(self) -> np.ndarray:
        """The outward normals of the edges times their lengths `(faces, edges, d - 1)`."""
        start, end = self.rule.mesh.points[self._ends]
        if start.shape[2] == 2:
            return np.sign((start - start[:, ::-1]) @ self.directions)
        return ((end - start) @ self.directions)[..., ::-1] * [1, -1]

    def true_edges(self, faces: np.ndarray, edges: np.ndarray) -> np.ndarray:
        """Return the weights `(edges, points)` of an integral along some edges of the true sheet."""
        mesh = self.rule.mesh
        positions = self.edge_points[faces, edges].T
        way = np.subtract(*mesh.points[self._ends[:, faces, edges]]).T[:, None]
        if mesh.curves is not None:
            positions, jacobians = mesh.curves.map(self.rule.cells[faces], positions)
            way = (jacobians * way).sum(axis=1)
        lengths = np.linalg.norm(way, axis=0) if mesh.dimension == 3 else np.ones((1, len(faces)))
        circles = 1 if mesh.axis is None else 2 * np.pi * np.maximum(positions[RADIAL_COORDINATE[mesh.axis]], 0)
        return (lengths * circles).T * self.edge_weights

    @cached_property
    def on_edges(self) -> np.ndarray:
        """The basis of degree k + 1 at the edges' points `(faces, edges, points, functions)`."""
        points = self.edge_points
        return self.values(points.reshape(len(points), -1, points.shape[3])).reshape(*points.shape[:3], -1)

    @cached_property
    def derivatives(self) -> np.ndarray:
        """Those of that basis, in the basis of degree k: `(faces, d - 1, functions, functions)`."""
        dimension, size = self.directions.shape[2], self.size
        raised, powers = monomials.raised(dimension, self.k), monomials.exponents(dimension, self.k + 1)
        by_variable = np.zeros((dimension, size, len(powers)))
        for axis, matrix in enumerate(by_variable):
            matrix[np.arange(size), raised[axis]] = powers[raised[axis], axis]
        in_monomials = np.tensordot(self.axes @ self.directions, by_variable, (1, 0)) @ self.to_monomials[:, None]
        return np.linalg.inv(self.to_monomials[:, None, :size, :size]) @ in_monomials

    @cached_property
    def _traces(self) -> np.ndarray:
        """The basis of degree k + 1 projected on each edge: `(faces, edges, edge's functions, functions)`."""
        return transposed(self.edge_basis * self.edge_weights[:, None]) @ self.on_edges

    @cached_property
    def G(self) -> np.ndarray:
        """The gradient `(faces, d - 1, functions, unknowns)`."""
        size = self.size
        of_edges = np.einsum("fea,feij->fajei", self.normals / self.areas[:, None, None], self._traces[..., :size])
        return np.concatenate([-transposed(self.derivatives[..., :size]), of_edges.reshape(*of_edges.shape[:3], -1)], 3)

    @cached_property
    def p(self) -> np.ndarray:
        """The potential of degree k + 1 `(faces, functions, unknowns)`."""
        count, unknowns = len(self.areas), self.G.shape[3]
        D = self.derivatives[..., 1:].reshape(count, self.G[0, :, :, 0].size, -1)
        Q, R = np.linalg.qr(D)  # On a sliver the normal equations would lose twice the digits.
        higher = np.linalg.solve(R, transposed(Q) @ self.G.reshape(count, -1, unknowns))
        return np.concatenate([np.broadcast_to(np.eye(1, unknowns), (count, 1, unknowns)), higher], axis=1)

    @cached_property
    def stabilization(self) -> np.ndarray:
        """The form `(faces, unknowns, unknowns)` for K = 1. A long edge of a thin face gets a larger weight."""
        size, (count, _, unknowns) = self.size, self.p.shape
        corrected = self.p.copy()
        corrected[:, :size] = np.eye(size, unknowns)
        misses = self._traces.reshape(count, unknowns - size, -1) @ corrected - np.eye(unknowns)[size:]
        weights = np.square(self.normals).sum(axis=2) / self.areas[:, None]
        weights = np.maximum(weights, 1) if self.normals.shape[2] == 2 else weights
        return transposed(misses * weights.repeat(self._traces.shape[2], axis=1)[..., None]) @ misses

    @cached_property
    def order(self) -> np.ndarray:
        """Where each unknown is among those of a `RowForm` on the face and its edges."""
        _, edges, _, on_edge = self.edge_basis.shape
        of_edges = np.arange(1, edges + 1)[:, None] + (edges + 1) * np.arange(on_edge)
        return np.append((edges + 1) * np.arange(self.size), of_edges)

    @cached_property
    def constant(self) -> np.ndarray:
        """The unknowns of u = 1."""
        return 1.0 * (self.order <= self.edge_basis.shape[1])

    def _monomials(self, points: np.ndarray) -> np.ndarray:
        offsets = points - self.rule.mesh.geometry.face_centers[:, self.rule.faces].T[:, None]
        return np.moveaxis(monomials.evaluate(np.moveaxis(offsets @ transposed(self.axes), 2, 0), self.k + 1), 0, 2)

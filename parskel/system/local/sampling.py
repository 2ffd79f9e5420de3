"""The polynomials u_T and u_F of a batch of cells at points, and the way back to their coefficients."""

from functools import cache

import numpy as np

from parskel.kernels.dense import apply, gram, mul, transpose
from parskel.polynomials import monomials
from parskel.polynomials.faces import SIMPLICES, simplex_functions
from parskel.polynomials.quadrature import CellRule, simplex_rule


class FaceNodes:
    """As many points on each face as it has coefficients. On segments and triangles they are those of a quadrature."""

    def __init__(self, dimension: int, k: int, factors: np.ndarray | None) -> None:
        """Take the `dimension` of the faces, and their rows of `faces.factors` for the degree k + 1."""
        at_nodes = monomials.evaluate(_nodes(dimension, k), k)
        size = len(at_nodes)
        if factors is None:
            values = (simplex_functions(dimension, k) @ at_nodes)[None]
        else:
            lower = np.zeros((len(factors), size, size))
            lower[:, *np.tril_indices(size)] = factors[:, : size * (size + 1) // 2]
            values = np.linalg.solve(lower, at_nodes[None])
        self.to_values = np.ascontiguousarray(values.T)  # (nodes, functions, faces), or one for all faces
        self.to_coefficients = np.ascontiguousarray(np.linalg.inv(values).T)

    def values(self, coefficients: np.ndarray) -> np.ndarray:
        """Evaluate polynomials `(functions, faces)`."""
        return (self.to_values * coefficients).sum(axis=1)

    def interpolate(self, values: np.ndarray) -> np.ndarray:
        """Return the polynomials that have some `values` `(nodes, faces)`."""
        return (self.to_coefficients * values).sum(axis=1)


class Sampling:
    """The points of a cell's rule, and then the nodes of its faces. Values have the shape `(points, cells)`."""

    def __init__(self, rule: CellRule, in_cell: np.ndarray, k: int, face_factors: np.ndarray | None) -> None:
        """Take the cells' basis of degree l at the rule's points `(points, functions, cells)`."""
        mesh = rule.mesh
        faces = mesh.cells.values[mesh.sides(rule.cells)]
        self.faces, self.cells = faces.shape
        self.cell_points, self.cell_size, _ = in_cell.shape
        self.in_cell = in_cell
        self.weights = rule.weights / rule.weights.sum(axis=0)
        self.nodes = FaceNodes(mesh.dimension - 1, k, None if face_factors is None else face_factors[faces.ravel()])

    def values(self, unknowns: np.ndarray) -> np.ndarray:
        """Evaluate `unknowns` `(unknowns, cells)`."""
        on_faces = self.nodes.values(self._by_face(unknowns[self.cell_size :]))
        return np.concatenate([apply(self.in_cell, unknowns[: self.cell_size]), on_faces.reshape(-1, self.cells)])

    def unknowns(self, values: np.ndarray) -> np.ndarray:
        """Return the projection of `values` on the cell, and their interpolate on the faces `(unknowns, cells)`."""
        in_cell = apply(transpose(self.in_cell), self.weights * values[: self.cell_points])
        on_faces = self.nodes.interpolate(self._by_face(values[self.cell_points :]))
        return np.concatenate([in_cell, on_faces.reshape(-1, self.cells)])

    def multiplication(self, values: np.ndarray) -> np.ndarray:
        """Return the map `(unknowns, unknowns, cells)` from v to the `unknowns` of v times the `values`."""
        n = self.cell_size
        size = n + len(values) - self.cell_points
        matrix = np.zeros((size, size, self.cells))
        matrix[:n, :n] = gram(self.in_cell, self.weights * values[: self.cell_points])
        by_face = mul(
            self.nodes.to_coefficients, self._by_face(values[self.cell_points :])[:, None] * self.nodes.to_values
        )
        for face in range(self.faces):
            own = slice(n + face, None, self.faces)
            matrix[own, own] = by_face[:, :, face * self.cells : (face + 1) * self.cells]
        return matrix

    def _by_face(self, rows: np.ndarray) -> np.ndarray:
        return rows.reshape(-1, self.faces * self.cells)


@cache
def _nodes(dimension: int, k: int) -> np.ndarray:
    """Return the nodes `(dimension, nodes)` in a face's own coordinates."""
    if dimension == 1 or k == 0:
        return SIMPLICES[dimension] @ simplex_rule(dimension, 2 * k)[0].T
    import modepy

    unit = (modepy.VioreanuRokhlinSimplexQuadrature(k, dimension).nodes + 1) / 2
    return SIMPLICES[dimension] @ np.vstack([1 - unit.sum(axis=0), unit])

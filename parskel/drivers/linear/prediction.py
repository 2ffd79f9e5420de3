"""Predict the solution of a stage from the changes that earlier stages made (Fischer, 1998).

The prediction is the Galerkin solution in the span of those changes. Unlike an extrapolation in time it cannot make
the error larger, and it needs to know nothing about the steps or the data. Without symmetry it minimises the
residual instead, with each row divided by its diagonal entry.
"""

import numpy as np

from parskel.system.faces.equations import FaceEquations
from partition import global_sum

_MOST = 12  # vectors in the basis
_KEPT = 7  # changes whose span is kept when the basis is full
_NEW = 1e-8  # the share of a vector's energy that must lie outside the span, for it to join the basis


class Predictor:
    """A basis that is orthonormal in the energy of the present equations. Every method is collective."""

    def __init__(self, equations: FaceEquations) -> None:
        self.basis = np.empty((_MOST, *equations.space.zeros().shape))
        self.tests = self.basis if equations.matrix.is_symmetric else np.empty_like(self.basis)
        self._use(equations)
        self.count = 0
        self.changes = np.zeros((0, _MOST))  # the coordinates of the last few changes

    def predict(self, residual: np.ndarray) -> np.ndarray:
        """Return the step that removes the part of a residual that lies in the span."""
        coordinates = self._coordinates(residual)
        self.changes = np.vstack([self.changes[1 - _KEPT :], np.pad(coordinates, (0, _MOST - self.count))])
        return _combination(coordinates, self.basis)

    def learn(self, correction: np.ndarray) -> None:
        """Add what the solver had to add to the last prediction."""
        self.changes[-1] += self._extend(correction)
        if self.count == _MOST:
            rotation, triangle = np.linalg.qr(self.changes.T)
            self.count = rotation.shape[1]
            self.basis[: self.count] = _combination(rotation.T, self.basis)
            if self.tests is not self.basis:
                self.tests[: self.count] = _combination(rotation.T, self.tests)
            self.changes = np.pad(triangle.T, ((0, 0), (0, _MOST - self.count)))

    def change_to(self, equations: FaceEquations) -> None:
        """Keep the span, and make its basis orthonormal for other equations on the same faces."""
        if equations is self.equations:
            return
        self._use(equations)
        count = self.count
        self.count = 0
        old_in_new = np.zeros((_MOST, _MOST))
        for position in range(count):
            old_in_new[position] = self._extend(self.basis[position].copy())
        self.changes = self.changes @ old_in_new

    def _use(self, equations: FaceEquations) -> None:
        self.equations = equations
        if self.tests is not self.basis:
            diagonal = equations.space.summed(np.abs(equations.matrix.stiffness))
            self.row_weights = np.where(diagonal > 0, diagonal, 1)[:, None] ** -2

    def _extend(self, vector: np.ndarray) -> np.ndarray:
        """Add a vector to the span, and return its coordinates."""
        product = self.equations.product(vector)
        test = vector if self.tests is self.basis else self.row_weights * product
        whole = self.equations.space.dot(test, product)
        inside = self._coordinates(product)
        coordinates = np.pad(inside, (0, _MOST - self.count))
        outside = whole - inside @ inside
        if outside > _NEW * whole > 0:
            coordinates[self.count] = outside**0.5
            self.basis[self.count] = (vector - _combination(inside, self.basis)) / outside**0.5
            if self.tests is not self.basis:
                self.tests[self.count] = (test - _combination(inside, self.tests)) / outside**0.5
            self.count += 1
        return coordinates

    def _coordinates(self, product: np.ndarray) -> np.ndarray:
        """Return the coordinates of the vector whose product with the matrix is given."""
        space = self.equations.space
        owned = product[space.owned].ravel()
        tests = self.tests[: self.count, space.owned].reshape(self.count, len(owned))
        return global_sum(space.mesh.comm, tests @ owned)


def _combination(coordinates: np.ndarray, vectors: np.ndarray) -> np.ndarray:
    return np.tensordot(coordinates, vectors[: coordinates.shape[-1]], 1)

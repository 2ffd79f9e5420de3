"""Carry a solution to a refined mesh as cell data, so that the next solve can start from it."""

import numpy as np

from parskel.kernels.dense import apply, transpose
from parskel.mesh.batches import batches
from parskel.polynomials import monomials
from parskel.polynomials.faces import face_basis
from parskel.polynomials.piecewise import Piecewise
from parskel.polynomials.quadrature import FaceRule
from parskel.system.equation import Equation
from parskel.system.state import FaceValues, State


def as_cell_data(potential: Piecewise) -> np.ndarray:
    """Return a row for each cell."""
    d, cells = potential.centers.shape
    return np.vstack([potential.centers, potential.axes.reshape(d * d, cells), potential.coefficients[:, 0]]).T


def inherited_state(equation: Equation, rows: np.ndarray) -> State:
    """Project on each face the potential that its cell has inherited in `rows`. Collective."""
    local = equation.mesh.local
    d = local.dimension
    k = equation.cells.method.k
    centers, axes, coefficients = np.split(np.ascontiguousarray(rows.T), [d, d + d * d])
    potential = Piecewise(k + 1, coefficients[:, None], centers, axes.reshape(d, d, len(rows)))
    on_faces = np.empty((len(local.faces), equation.cells.layout.block))
    for batch in batches(local.faces.counts, lambda corners: corners * monomials.size(d, k + 1) * (k + 2) ** (d - 1)):
        rule = FaceRule(local, batch.items, 2 * k + 1)
        values = potential.at(rule.cells, rule.points)[0]
        on_faces[batch.index] = apply(transpose(face_basis(rule, k)), rule.weights * values).T
    boundary = equation.boundary
    if boundary.offsets:
        on_faces[:, 0] -= boundary.offsets.on_faces
    space = equation.face_space()
    by_row = space.zeros()
    by_row[space.rows] = on_faces
    space.halo.update(by_row[space.free])
    return State(FaceValues(space, by_row, boundary.offsets))

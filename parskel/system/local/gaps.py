"""Resistances on faces, as further unknowns of the cells beside them.

A face's unknown stands for a place inside the gap. A cell's own trace differs from it by a jump Z z, and |z|² is the
energy of the cell's part of the gap. The cell eliminates z with its other unknowns, so the face system keeps its size.
"""

from collections.abc import Sequence
from itertools import compress

import numpy as np

from parskel.kernels.dense import apply, backward, cholesky, gram, identity
from parskel.mesh.batches import batches
from parskel.polynomials.faces import face_basis
from parskel.polynomials.sides import SideRule
from parskel.system.context import Context
from parskel.system.local.cells import Cells
from parskel.system.terms import JumpTerm

_LEAST_RESISTANCE = 1e-100  # stands in for 0 where a formula vanishes


def gap_factors(cells: Cells, items: np.ndarray, terms: Sequence[JumpTerm], context: Context) -> np.ndarray:
    """Return Z `(face unknowns, face unknowns, cells)` of a batch. The resistances on one face are in series."""
    mesh, size = cells.mesh, cells.layout.block
    sides = mesh.sides(items)
    faces = mesh.cells.values[sides]
    Z = np.zeros((size, len(sides), size, *sides.shape))
    marks = np.array([np.isin(faces, term.faces) for term in terms])
    side, cell = np.nonzero(marks.any(axis=0))
    combinations = np.unique(marks[:, side, cell], axis=1, return_inverse=True)[1].ravel()
    corners = mesh.faces.counts[faces[side, cell]]
    for part in batches(corners, lambda count: count * (cells.degree + 1) ** 3, combinations):
        here, column = side[part.items], cell[part.items]
        rule = SideRule.on(mesh, sides[here, column], cells.degree)
        acting = list(compress(terms, marks[:, here[0], column[0]]))
        ends = None if all(term.is_affine for term in acting) else _ends(cells, rule, context)
        resistance = sum(term.resistance_of(rule, ends) for term in acting)
        conductance = mesh.geometry.areas[rule.faces] / np.maximum(resistance, _LEAST_RESISTANCE)
        factor = cholesky(gram(face_basis(rule, cells.method.k), rule.true_weights * conductance))
        Z[:, here, :, here, column] = np.moveaxis(backward(factor, identity(size)), 2, 0)
    return Z.reshape(size * len(sides), size * len(sides), -1)


def _ends(cells: Cells, rule: SideRule, context: Context) -> np.ndarray | None:
    """Return the iterate `(2, points, sides)` on the faces, and in the cells just beside them."""
    if (iterate := context.iterate) is None:
        return None
    on_faces = apply(face_basis(rule, cells.method.k), iterate.faces.at(rule.faces).T)
    functions = cells.basis(rule.cells).values(rule.points, cells.layout.tested_degree)
    ends = np.array([on_faces, apply(functions, iterate.tested[:, rule.cells])])
    return context.span.clip(ends) if context.span else ends

"""Resistances on faces, as further unknowns of the cells beside them.

A face's unknown stands for a place inside the gap. A cell's own trace differs from it by a jump Z z, and |z|² is the
energy of the cell's part of the gap. The cell eliminates z with its other unknowns, so the face system keeps its size.

Where a resistance follows the iterate, Z is only a fixed scale, and a `GapTangent` has the equations of z.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import compress
from typing import TYPE_CHECKING

import numpy as np

from parskel.kernels.dense import apply, backward, cholesky, diagonal, gram, identity, mul, transpose
from parskel.mesh.batches import batches
from parskel.polynomials.faces import face_basis
from parskel.polynomials.sides import SideRule

if TYPE_CHECKING:
    from parskel.system.context import Context
    from parskel.system.local.cells import Cells
    from parskel.system.terms import JumpTerm

_SEALED = 1e9  # the resistance that stands in for an infinite one, over that of the cell
_LEAST_RESISTANCE = 1e-100  # stands in for 0 where a formula vanishes
_STEP = 1e-4  # of the jump, for a difference quotient
_LEAST_SLOPE = 1e-6  # of the secant's


@dataclass(frozen=True, eq=False)
class GapTangent:
    """The flow through the gaps, tested with the jumps, is about `by_jumps` z + `by_faces` u_F − `load`."""

    by_jumps: np.ndarray
    by_faces: np.ndarray
    load: np.ndarray
    secant: np.ndarray  # the form of the energy on z


def sealed(rule: SideRule, K: np.ndarray) -> np.ndarray:
    """Return the resistance of a seal on each side, given the cell's scalar `K` there."""
    geometry = rule.mesh.geometry
    thickness = np.minimum(geometry.volumes[rule.cells] / geometry.areas[rule.faces], rule.mesh.diameters[rule.cells])
    return _SEALED * thickness / np.where(K > _LEAST_RESISTANCE, K, np.inf)


def gap_factors(cells: "Cells", items: np.ndarray, terms: Sequence["JumpTerm"]) -> np.ndarray:
    """Return Z `(face unknowns, face unknowns, cells)` of a batch."""
    size, faces = cells.layout.block, len(cells.mesh.sides(items))
    Z = np.zeros((size, faces, size, faces, len(items)))
    for here, column, rule, acting in _gaps(cells, items, terms):
        factor = cholesky(gram(face_basis(rule, cells.method.k), _areas(rule) / _in_series(acting, rule, None)))
        Z[:, here, :, here, column] = np.moveaxis(backward(factor, identity(size)), 2, 0)
    return Z.reshape(size * faces, size * faces, -1)


def gap_tangent(
    cells: "Cells", items: np.ndarray, terms: Sequence["JumpTerm"], context: "Context", Z: np.ndarray, K: np.ndarray
) -> GapTangent:
    """Linearise about the context's iterate. No gap is tighter than a seal, for the cells' `K` `(faces, cells)`."""
    assert context.iterate is not None
    size, faces = cells.layout.block, len(K)
    interior, u_F = context.iterate.of_batch(items, has_gaps=True)
    z = interior[cells.layout.cell_size :]
    coefficients = np.array([u_F, apply(Z, z)]).reshape(2, size, faces, -1)
    forms = np.zeros((3, size, faces, size, faces, len(items)))
    for here, column, rule, acting in _gaps(cells, items, terms):
        basis = face_basis(rule, cells.method.k)
        on_face, jump = (apply(basis, each[:, here, column]) for each in coefficients)
        shifts = _STEP * np.array([[0, 0], [0, 1], [0, -1], [1, 0], [-1, 0]])[..., None, None] * jump
        ends = np.array([on_face, on_face + jump]) + shifts
        resistances = np.array(
            [_in_series(acting, rule, context.span.clip(each) if context.span else each) for each in ends]
        )
        secant, *nearby = 1 / np.minimum(resistances, sealed(rule, K[here, column]))
        by_trace = np.maximum(secant + (nearby[0] - nearby[1]) / (2 * _STEP), _LEAST_SLOPE * secant)
        by_face = np.maximum(secant - (nearby[2] - nearby[3]) / (2 * _STEP), _LEAST_SLOPE * secant)
        for form, slope in zip(forms, (by_trace, by_trace - by_face, secant), strict=True):
            form[:, here, :, here, column] = np.moveaxis(gram(basis, _areas(rule) * slope), 2, 0)
    by_trace, by_faces, secant = (mul(transpose(Z), form.reshape(Z.shape)) for form in forms)
    by_jumps, secant = mul(by_trace, Z), mul(secant, Z)
    for form in by_jumps, secant:
        diagonal(form)[...] += diagonal(Z) == 0
    return GapTangent(by_jumps, by_faces, (apply(by_jumps - secant, z) + apply(by_faces, u_F))[:, None], secant)


def _gaps(
    cells: "Cells", items: np.ndarray, terms: Sequence["JumpTerm"]
) -> Iterator[tuple[np.ndarray, np.ndarray, SideRule, list["JumpTerm"]]]:
    """Yield like sides that have a resistance: their rows and columns in the batch, a rule, and the terms on them."""
    mesh = cells.mesh
    sides = mesh.sides(items)
    faces = mesh.cells.values[sides]
    marks = np.array(
        [np.searchsorted(term.faces, faces, "right") > np.searchsorted(term.faces, faces) for term in terms]
    )
    side, cell = np.nonzero(marks.any(axis=0))
    combinations = np.unique(marks[:, side, cell], axis=1, return_inverse=True)[1].ravel()
    corners = mesh.faces.offsets[faces[side, cell] + 1] - mesh.faces.offsets[faces[side, cell]]
    for part in batches(corners, lambda count: count * (cells.degree + 1) ** 3, combinations):
        here, column = side[part.items], cell[part.items]
        rule = SideRule.on(mesh, sides[here, column], cells.degree)
        yield here, column, rule, list(compress(terms, marks[:, here[0], column[0]]))


def _in_series(terms: Sequence["JumpTerm"], rule: SideRule, ends: np.ndarray | None) -> np.ndarray:
    return np.maximum(sum(term.resistance_of(rule, ends) for term in terms), _LEAST_RESISTANCE) + 0 * rule.weights


def _areas(rule: SideRule) -> np.ndarray:
    return rule.true_weights * rule.mesh.geometry.areas[rule.faces]

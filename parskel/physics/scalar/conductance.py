"""The cells' K, as laws, sheets and wells need it before there is a solution."""

from dataclasses import dataclass
from typing import Any, cast

import numpy as np

from parskel.polynomials.quadrature import FaceRule
from parskel.problem.coefficient import Coefficient
from parskel.problem.formulas.expression import UNKNOWN, ZERO, Node, node, number, substitute
from parskel.problem.links import Link, Reading
from parskel.problem.tensors import as_matrix
from parskel.system.equation import Equation, Terms
from parskel.system.terms import PrincipalTerm

_TRIED = 1.0, 300.0, 0.0, -1.0  # in place of u and of other fields


@dataclass(frozen=True, eq=False)
class _Beside:
    """The code of the material beside each face, and the thickness of its cell."""

    codes: np.ndarray

    def at(self, rule: FaceRule) -> np.ndarray:
        geometry = rule.mesh.geometry
        return np.array([self.codes[rule.cells], geometry.volumes[rule.cells] / geometry.areas[rule.faces]])[:, None]


def conductance(codes: np.ndarray, terms: Terms) -> Node:
    """Return the trace of K over the thickness, given the `codes` of the cells."""
    beside: Any = _Beside(codes)
    code, thickness = (Reading(Link(""), component, beside).node for component in range(2))
    trace = ZERO
    for own, (diffusion, *_) in terms.materials.items():
        K = as_matrix(cast(PrincipalTerm, diffusion).K)
        trace = node("where", node("!=", code, own), trace, sum((row[i] for i, row in enumerate(K)), ZERO))
    return trace / thickness


def rough_tensors(equation: Equation) -> np.ndarray:
    """Return K `(d, d, cells)` at the cells' centres, or 0 where it is not positive.

    A K that depends on a field is taken at some value of it. Its shape is then more to be trusted than its size.
    """
    mesh, d = equation.cells.mesh, equation.mesh.dimension
    tensors = np.zeros((d, d, len(mesh.cells)))
    for term, cells in equation.placed():
        if not isinstance(term, PrincipalTerm):
            continue
        entries = [entry for row in as_matrix(term.K) for entry in row]
        unknowns = [UNKNOWN] * term.K.uses_unknown + [each.node for each in term.K.readings]
        for value in _TRIED if unknowns else _TRIED[:1]:
            K = Coefficient(
                term.K.key, [substitute(each, dict.fromkeys(unknowns, number(value))) for each in entries], d
            )
            if K.uses_time and equation.context.instant is None:  # Assembly will refuse it.
                break
            found = K.at_centers(mesh, cells).reshape(d, d, -1)
            is_sound = np.isfinite(found).all(axis=(0, 1)) & (np.diagonal(found) > 0).all(axis=1)
            tensors[:, :, cells[is_sound]] = found[:, :, is_sound]
            if not len(cells := cells[~is_sound]):
                break
    return tensors

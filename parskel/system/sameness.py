"""Tell whether two equations on the same cells have the same matrix."""

from dataclasses import fields, is_dataclass
from typing import Any

import numpy as np

from parskel.problem.coefficient import Coefficient
from parskel.problem.links import readings, with_inputs
from parskel.system.equation import Equation

MatrixData = dict[str, Any]


def matrix_data(equation: Equation) -> MatrixData:
    """Return all that this rank's matrix is made from, under the names by which the user knows it.

    Equal expressions are one object, so coefficients are compared without being evaluated.
    """
    weight = equation.context.weight * equation.stated.stores
    data: MatrixData = {"the time step": weight, "regions": equation.cells.codes}
    for term in equation.terms:
        for coefficient in term.in_matrix:
            arrays = [equation.cells.mesh.cell_data[name] for name, _ in sorted(coefficient.program.uses("data"))]
            others = [getattr(term, each.name) for each in fields(term) if each.compare]
            data.setdefault(coefficient.stated.key, []).append([_formulas(coefficient), arrays, others])
    robin = "a boundary's factor on u (a robin alpha or a convection coefficient)"
    return data | structure_data(equation) | {robin: equation.boundary.robin}


def _formulas(coefficient: Coefficient) -> list[Any]:
    """Return the expressions, and apart from them any snapshots of other fields, which are compared by value."""
    roots = list(coefficient.program.roots)
    if not coefficient.readings:
        return roots
    snapshots = {each.link: each.snapshot for each in readings(roots)}
    return [*(with_inputs(root, dict.fromkeys(snapshots)) for root in roots), *snapshots.values()]


def structure_data(equation: Equation) -> MatrixData:
    """Return the part that decides the matrix's rows and its kind, without which not even a preconditioner serves."""
    data: MatrixData = {}
    if pairs := equation.mesh.pairs:
        for (name, partner), faces in zip(pairs.names, pairs.partner_faces, strict=True):
            data[f"boundary.{name}.periodic"] = partner, faces, pairs.is_paired
    if nodes := equation.nodes:
        structures = [term.structure for term in equation.stated.on_nodes]
        data["the place of a sheet, a bore or a terminal"] = nodes.fixed, nodes.beside, nodes.merged, structures
    method = equation.cells.layout, equation.cells.ties, equation.stated.is_symmetric
    return data | {"the method": method, "the set of Dirichlet faces": equation.boundary.fixed}


def first_difference(one: MatrixData, other: MatrixData) -> str | None:
    """Name something in which two results of `matrix_data` differ, if they do on this rank."""
    return next((name for name in one | other if not _is_same(one.get(name), other.get(name))), None)


def _is_same(one: Any, other: Any) -> bool:
    """Compare arrays, and dataclasses and sequences of them."""
    if one is other or type(one) is type(other) is Coefficient:  # Those that matter are compared by their expressions.
        return True
    if isinstance(one, np.ndarray) or isinstance(other, np.ndarray):
        return np.array_equal(one, other)
    if is_dataclass(one) and type(one) is type(other):
        return all(_is_same(getattr(one, each.name), getattr(other, each.name)) for each in fields(one))
    if isinstance(one, dict) and isinstance(other, dict):
        return _is_same(list(one.items()), list(other.items()))
    if isinstance(one, list | tuple) and isinstance(other, list | tuple):
        return len(one) == len(other) and all(map(_is_same, one, other))
    return bool(one == other)

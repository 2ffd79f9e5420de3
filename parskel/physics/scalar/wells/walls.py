"""Tell what each face is to a bore that is far nearer to it than the cells are wide."""

import numpy as np

from parskel.physics.scalar.laws.terminal import Terminal
from parskel.physics.scalar.terms.sheets import sheets_of
from parskel.physics.scalar.wells.patches import Face
from parskel.polynomials.sides import SideRule
from parskel.system.equation import Equation
from parskel.system.terms import DiscreteTerm
from partition import collective

_NEAR = 0.05  # of a cell's diameter: the length over which the cells' resistance is compared with that of a face


def face_kinds(equation: Equation, K: np.ndarray) -> np.ndarray:
    """Return the `Face` of each local face, given the tensors `(d, d, cells)`. Collective."""
    mesh, local, boundary = equation.mesh, equation.mesh.local, equation.boundary
    kinds = np.full(len(local.faces), Face.INNER)

    def conductances(faces: np.ndarray, cells: np.ndarray) -> np.ndarray:
        normals, own = local.geometry.normals[:, faces], K[:, :, cells]
        across = np.einsum("if,ijf,jf->f", normals, own, normals)
        return np.sqrt(across * np.trace(own) / len(K)) / (_NEAR * local.diameters[cells])

    with collective(mesh.comm):
        for term in equation.terms.jumps:
            rule = SideRule.on(local, np.flatnonzero(np.isin(local.cells.values, term.barriers)), 1)
            if len(rule.faces):
                resistances = term.resistance_of(rule, None).max(axis=0) if _is_known(term) else np.inf
                kinds[rule.faces[resistances * conductances(rule.faces, rule.cells) > 1]] = Face.JUMP
    kinds[sheet_lengths(equation, K) > 2 * _NEAR * local.diameters[local.face_cells[0]]] = Face.SHEET
    kinds = mesh.links.accumulate(kinds, np.maximum)
    faces = boundary.faces
    alphas = boundary.robin[:, 0, 0] / local.geometry.areas[faces]
    is_level = boundary.fixed | (alphas > conductances(faces, local.face_cells[0, faces]))
    for part, own in equation.conditions.parts:
        is_level[np.searchsorted(faces, own)] |= isinstance(part.condition, Terminal)
    kinds[faces] = np.where(is_level, Face.FIXED, np.maximum(Face.FLUX, kinds[faces] * (kinds[faces] == Face.SHEET)))
    if mesh.pairs is not None:
        kinds[mesh.pairs.is_paired] = Face.PERIODIC
    return kinds


def sheet_lengths(equation: Equation, K: np.ndarray) -> np.ndarray:
    """Return the width of body that conducts as well as the sheet on each local face does, or 0. Collective."""
    found = np.zeros((len(equation.mesh.local.faces), 3))
    if (sheets := sheets_of(equation)) is None:
        return found[:, 0]
    with collective(equation.mesh.comm):
        for each in sheets.batches(equation):
            values = each.thickness * each.sampler.values("diffusion", sheets.diffusion) if _is_known(sheets) else None
            found[each.basis.rule.faces, 0] = np.inf if values is None else each.mean(values)
    local = equation.mesh.local
    found[:, 1] = np.bincount(local.cells.values, np.trace(K)[local.cells.rows()] / len(K), len(found))
    found[:, 2] = np.bincount(local.cells.values, minlength=len(found))
    along, beside, count = equation.mesh.links.accumulate(found).T
    return along * count / beside


def _is_known(term: DiscreteTerm) -> bool:
    """Tell whether a term's conductances can be evaluated before there is a solution."""
    return not any(
        (each.uses_unknown or each.readings) and each.key.endswith(("diffusion", "across", "resistance"))
        for each in term.coefficients
    )

"""The values in sheets at the start of a run."""

from dataclasses import replace

import numpy as np

from parskel.physics.scalar.terms.sheets import sheets_of
from parskel.system.equation import Equation
from parskel.system.initial import Projection
from parskel.system.thin_fields import SheetFields


def with_sheet_values(equation: Equation, start: Projection, saved: SheetFields | None) -> Projection:
    """Give the sheets the values of a solution, where that has them, and show them in the fields. Collective.

    Elsewhere a sheet starts at the mean of its two sides. The `saved` sheets are on this partition.
    """
    if (term := sheets_of(equation)) is None:
        return start
    mesh, faces, sides = equation.mesh, start.state.faces, term.network.sides
    is_saved = np.isin(sides, saved.sides if saved else ())
    rows = np.searchsorted(saved.sides, sides[is_saved]) if saved else sides[:0]
    if saved:
        block = faces.space.block
        known = np.zeros((len(mesh.local.faces), 1 + block))
        values = np.pad(saved.values[:block, rows], ((1, max(block - len(saved.values), 0)), (0, 0)))
        values[0] = 1
        known[mesh.local.cells.values[sides[is_saved]]] = values.T
        chosen = np.flatnonzero(mesh.links.accumulate(known)[:, 0])
        faces.coefficients[faces.space.rows[chosen]] = known[chosen, 1:]
    fields = term.fields(equation.in_context(iterate=None))
    for each in term.batches(equation.in_context(iterate=start.state)):
        basis, items = each.basis, each.batch.items
        fields.values[:, items] = each.unknowns[:, : basis.size].T
        fields.monomials[:, 0, items] = np.einsum(
            "fma,af->mf", basis.to_monomials[..., : basis.size], fields.values[:, items]
        )
        fields.centers[:, items] = mesh.local.geometry.face_centers[:, basis.rule.faces]
        fields.axes[..., items] = np.moveaxis(basis.axes, 0, 2)
        fields.thicknesses[items] = each.mean(each.thickness)
    if saved and len(saved.monomials) == len(fields.monomials):
        for name in "monomials", "centers", "axes", "mean_flows":
            getattr(fields, name)[..., is_saved] = getattr(saved, name)[..., rows]
    return start._replace(fields=replace(start.fields, sheets=fields))

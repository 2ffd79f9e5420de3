"""What a field offers to others besides its values: the heat that its flow makes, and that flow itself.

Each function takes the equation, its `Solved` form or None for no flow, and the equation that will read the result.
All are collective.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from parskel.base.progress import Progress
from parskel.physics.scalar.flows.darcy import DarcyFlow, flow_of_field
from parskel.physics.scalar.terms.point_sources import PointSources
from parskel.physics.scalar.terms.sheets import sheets_of
from parskel.physics.scalar.terms.wells import wells_of
from parskel.polynomials import monomials
from parskel.polynomials.measures import true_areas
from parskel.polynomials.piecewise import Piecewise
from parskel.polynomials.quadrature import CellRule, FaceRule, Samples
from parskel.problem.links import Link
from parskel.problem.tensors import full_tensor
from parskel.system.equation import Equation
from parskel.system.local.pullback import true_projection
from parskel.system.recovery import diffusion_energy, local_solutions
from partition import collective


@dataclass(frozen=True, eq=False)
class Dissipation:
    """A `Snapshot` of K∇u·∇u."""

    density: Piecewise
    faces: np.ndarray  # those of the sheets that take their own heat, in ascending order
    in_sheets: np.ndarray  # its mean in each of them

    def at(self, rule: CellRule | FaceRule) -> np.ndarray:
        values = self.density.at(rule.cells, rule.points)
        if isinstance(rule, FaceRule) and len(own := np.flatnonzero(np.isin(rule.faces, self.faces))):
            values[:, :, own] = self.in_sheets[np.searchsorted(self.faces, rule.faces[own])]
        return values

    def inside(self, cells: np.ndarray, points: np.ndarray) -> np.ndarray:
        return self.density.at(cells, points)

    @property
    def samples(self) -> np.ndarray:
        return np.concatenate([self.density.coefficients[0], self.in_sheets, 0], axis=None)

    @property
    def vector(self) -> np.ndarray:
        return np.append(self.density.coefficients, self.in_sheets)

    def with_vector(self, vector: np.ndarray) -> "Dissipation":
        in_cells, in_sheets = np.split(vector, [self.density.coefficients.size])
        density = replace(self.density, coefficients=in_cells.reshape(self.density.coefficients.shape))
        return Dissipation(density, self.faces, in_sheets)


def dissipation(equation: Equation, link: Link, solved: Any, reader: Equation) -> Dissipation:
    """Each cell gets the method's own energy, with that of its stabilisation and of its half of any contact.

    These add up to the power that the boundary and the sources deliver. Inside a cell the heat is spread as K∇u·∇u is.
    The heat of a sheet goes to the reader's sheet if the source there uses it, and otherwise to the cells beside it.
    """
    mesh = equation.cells.mesh
    d, count = mesh.dimension, len(mesh.cells)
    degree = min(equation.cells.method.k, reader.cells.method.k) + 1
    density = Piecewise(
        degree, *(np.zeros((*shape, count)) for shape in ((monomials.size(d, degree), 1), (d,), (d, d)))
    )
    heated = _heated_faces(reader, link)
    if solved is None:
        return Dissipation(density, heated, np.zeros(len(heated)))
    fields = solved.recover(Progress()).fields
    gradient = fields.gradient
    beside, in_sheets = np.zeros(count), np.zeros(len(heated))
    if (sheets := fields.sheets) is not None:
        whole = np.zeros((len(mesh.faces), 2))
        faces = mesh.cells.values[sheets.sides]
        whole[faces] = np.column_stack(
            [sheets.energies, sheets.energies / (sheets.thicknesses * true_areas(mesh)[faces])]
        )
        powers, densities = equation.mesh.links.accumulate(whole).T
        powers[heated], in_sheets = 0, densities[heated]
        shares = powers / np.where(equation.mesh.on_boundary, 1, 2)
        beside[:] = np.bincount(mesh.cells.rows(), shares[mesh.cells.values], count)
    with collective(equation.mesh.comm):
        for (batch, cells), u in zip(
            solved.equation, local_solutions(solved.responses, solved.state.faces), strict=True
        ):
            rule, basis = cells.rule, cells.basis
            slopes = gradient.at(rule.cells, rule.points)
            K = full_tensor(cells.principal.true_samples(cells), d)
            heat = ((K * slopes).sum(axis=1) * slopes).sum(axis=0)
            energy = diffusion_energy(cells, cells.system(), u) * (not cells.principal.vanishes) + beside[cells.items]
            heat += (energy - cells.integrals(heat)) / rule.true_weights.sum(axis=0)
            coefficients = basis.to_monomials(true_projection(basis, rule, heat, degree))
            wholes = density.coefficients, density.centers, density.axes
            for whole, part in zip(wholes, (coefficients, basis.center, basis.axes), strict=True):
                whole[..., batch.index] = part[..., : batch.count]
    return Dissipation(density, heated, in_sheets)


def _heated_faces(reader: Equation, link: Link) -> np.ndarray:
    """Return the faces of the reader's sheets whose sources use a `link`."""
    if (sheets := sheets_of(reader)) is None:
        return np.empty(0, np.int64)
    uses = np.array([f is not None and any(each.link == link for each in f.readings) for f in sheets.source])
    return sheets.faces[uses[sheets.members]]


def flow(equation: Equation, solved: Any, reader: Equation) -> DarcyFlow:
    has_source = np.zeros(len(equation.cells.codes), bool)
    for term in equation.stated.shared:
        if isinstance(term, PointSources):
            has_source[term.holders] = True
    if equation.nodes is not None:
        has_source[equation.nodes.ports[1]] = True
    k = reader.cells.method.k
    if solved is None:
        sheets, wells = sheets_of(equation), wells_of(equation)
        unsolved = equation.in_context(iterate=None)
        at_rest = DarcyFlow.at_rest(reader.mesh.local, k, equation.cells.method.k, has_source)
        thin = sheets.fields(unsolved) if sheets else None, wells.fields(unsolved) if wells else None
        return at_rest.with_thin_parts(reader.mesh, k, *thin)
    sources = _net_sources(solved.equation.in_context(iterate=solved.state)) if equation.stated.stores else None
    return flow_of_field(reader.mesh, solved.recover(Progress()).fields, k, has_source, sources)


def _net_sources(equation: Equation) -> np.ndarray:
    """Return what all terms but the storage bring into each cell, at the iterate."""
    sources = np.zeros(len(equation.cells.codes))
    with collective(equation.mesh.comm):
        for batch, cells in equation.batches():
            net = sum(term.rates(cells).net for term in cells.terms) + np.zeros(len(batch.padded))
            for load in cells.loads():
                net += (
                    (load.weights * load.values).sum(axis=0)
                    if isinstance(load, Samples)
                    else load.reshape(-1, len(net))[0]
                )
            sources[batch.index] = net[: batch.count]
    return sources

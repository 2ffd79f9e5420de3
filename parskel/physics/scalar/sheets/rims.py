"""The boundary's conditions on the edges at which sheets end."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from parskel.physics.scalar.sheets.network import SheetBatch
from parskel.physics.scalar.sheets.operators import transposed
from parskel.polynomials.quadrature import CellRule
from parskel.problem.coefficient import Coefficient
from parskel.system.boundary import Part
from parskel.system.equation import Equation
from parskel.system.faces.forms import RowForm


@dataclass(frozen=True, eq=False)
class _EdgeRule(CellRule):
    """Points on edges, at which data are read as they are in the cells beside them."""

    on_edges: np.ndarray  # (d, points, edges)
    faces: np.ndarray  # of the sheets
    anchors = None

    @cached_property
    def points(self) -> np.ndarray:
        return self.on_edges

    @cached_property
    def weights(self) -> np.ndarray:
        return np.ones(self.on_edges.shape[1:])


@dataclass(frozen=True, eq=False)
class Rim:
    """The edges of a batch on which one boundary's conditions hold."""

    batch: SheetBatch
    faces: np.ndarray
    edges: np.ndarray
    parts: list[Part]  # at the context's instant

    @property
    def places(self) -> np.ndarray:
        return self.batch.places[1 + self.edges, self.faces]

    @cached_property
    def basis(self) -> np.ndarray:
        """The edges' functions `(edges, points, functions)`."""
        return self.batch.basis.edge_basis[self.faces, self.edges]

    @cached_property
    def rule(self) -> _EdgeRule:
        on_faces = self.batch.basis.rule
        points = self.batch.basis.edge_points[self.faces, self.edges].T
        return _EdgeRule(on_faces.mesh, on_faces.cells[self.faces], on_faces.degree, points, on_faces.faces[self.faces])

    def given_values(self) -> np.ndarray:
        """Project the Dirichlet data on each edge: `(edges, functions)`."""
        u = self.parts[0].value.at(self.rule)[0].T
        projection = np.einsum("epa,ep->ea", self.basis, (u - u[:, :1]) * self.batch.basis.edge_weights)
        projection[:, 0] += u[:, 0]
        return projection

    def law(self, equation: Equation, thickness: np.ndarray, stiffening: np.ndarray, outflow: np.ndarray) -> RowForm:
        """Return the laws on a strip of some `thickness` `(edges,)`, and what an `outflow` `(edges, points)` carries.

        A law that holds u at a bound must outweigh the sheet and not the cell, so it is scaled by the `stiffening`.
        """
        rule, iterate = self.rule, equation.context.iterate
        areas = self.batch.basis.true_edges(self.faces, self.edges) * thickness[:, None]
        value, alpha = np.zeros((2, *areas.shape))
        for part in self.parts:
            weights = areas * stiffening[:, None] if getattr(part.condition, "is_constraint", False) else areas
            if not part.uses_unknown:
                value += weights * part.value.at(rule)[0].T
                alpha += weights * part.alpha.at(rule)[0].T
            elif iterate is not None:
                u = np.einsum("epa,ea->pe", self.basis, iterate.faces.at(self.places)[:, : self.basis.shape[2]])
                inflow = Coefficient(part.value.key, [part.supply], part.value.dimension)
                slope = inflow.slope_at(rule, u)[0]
                value += weights * (inflow.at(rule, u=u)[0] - slope * u).T
                alpha -= weights * slope.T
        matrices = transposed(self.basis * (alpha + outflow)[..., None]) @ self.basis
        loads = np.einsum("epa,ep->ae", self.basis, value)
        return RowForm.law(self.places, loads, np.moveaxis(matrices, 0, 2), equation.cells.layout.block)


def rims_of(equation: Equation, batch: SheetBatch) -> Iterator[Rim]:
    """Yield one for each boundary that a batch ends on."""
    parts, instant = [part for part, _ in equation.conditions.parts], equation.context.instant
    for first in np.unique(batch.conditions[batch.conditions >= 0]):
        own = [part.when(instant) if instant else part for part in parts if part.boundary == parts[first].boundary]
        faces, edges = np.nonzero(batch.conditions == first)
        yield Rim(batch, faces, edges, own)

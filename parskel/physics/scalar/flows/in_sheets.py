"""The part of a solution's flux that runs along sheets, and through wells."""

from dataclasses import dataclass, replace
from typing import ClassVar, Self

import numpy as np

from parskel.mesh.distributed import Mesh
from parskel.system.thin_fields import LineFields, SheetFields


@dataclass(frozen=True, eq=False)
class _Flow:
    """Its `linear` arrays scale with the flow. Divided by the `areas`, they are in the unit of a velocity."""

    linear: ClassVar[tuple[str, ...]]
    areas: np.ndarray | float

    @property
    def vector(self) -> np.ndarray:
        return np.concatenate([getattr(self, name) / self.areas for name in self.linear], axis=None)

    def with_vector(self, vector: np.ndarray) -> Self:
        arrays = [getattr(self, name) for name in self.linear]
        parts = np.split(vector, np.cumsum([each.size for each in arrays])[:-1])
        triples = zip(self.linear, parts, arrays, strict=True)
        return replace(self, **{name: part.reshape(old.shape) * self.areas for name, part, old in triples})


@dataclass(frozen=True, eq=False)
class SheetFlow(_Flow):
    """The flow in the faces of `SheetFields`, in the bases of the field that it carries."""

    linear = "along", "edges", "intakes", "storing"
    sides: np.ndarray
    along: np.ndarray  # (d - 1, coefficients, faces): for a unit of width, times the width of the cell
    edges: np.ndarray  # (most edges, coefficients, faces): the moments of the flow out of each edge
    intakes: np.ndarray  # (coefficients, faces): those of the flow from the cells into the sheet
    storing: np.ndarray  # (faces,): what the flow's own storage takes up in a unit of time


@dataclass(frozen=True, eq=False)
class WellFlow(_Flow):
    """The flow in the connections of `LineFields`."""

    linear = "flows", "rates"
    names: tuple[str, ...]
    paths: tuple[np.ndarray, ...]
    wells: np.ndarray
    sides: np.ndarray
    in_sheet: np.ndarray
    flows: np.ndarray
    rates: np.ndarray


def sheet_flow(mesh: Mesh, k: int, sheets: SheetFields, wells: LineFields | None, on_sides: np.ndarray) -> SheetFlow:
    """Cut the flow to the degree `k`, given β·n `(coefficients, sides)` out of the cells. Collective."""
    local, d = mesh.local, mesh.dimension
    faces = local.cells.values[sheets.sides]
    sums = np.column_stack([np.bincount(local.cells.values, row, len(local.faces)) for row in on_sides]).astype(float)
    intakes = mesh.links.accumulate(sums)[faces].T * local.geometry.areas[faces]
    edges = _resized(sheets.edge_flows, k + 1 if d == 3 else 1)
    supplies = sheets.supplies.copy()
    if wells is not None:
        np.add.at(supplies, np.searchsorted(sheets.sides, wells.sides[wells.in_sheet]), wells.flows[wells.in_sheet])
    net = edges[:, 0].sum(axis=0) - supplies
    intakes[0] = np.where(mesh.on_boundary[faces], net, intakes[0])  # The boundary feeds a coat too.
    sizes = local.diameters[local.cells.rows()[sheets.sides]]
    along = _resized(sheets.flows, len(on_sides)) * sizes ** (d - 2)
    return SheetFlow(sizes ** (d - 1), sheets.sides, along, edges, intakes, intakes[0] - net)


def well_flow(mesh: Mesh, wells: LineFields) -> WellFlow:
    area = (np.prod(np.ptp(mesh.box, axis=0)) / mesh.cell_count) ** (1 - 1 / mesh.dimension)
    return WellFlow(
        area, wells.names, wells.paths, wells.members, wells.sides, wells.in_sheet, wells.flows, wells.rates
    )


def _resized(coefficients: np.ndarray, size: int) -> np.ndarray:
    """Keep so many coefficients along the second axis, or add zeros."""
    return np.pad(coefficients, ((0, 0), (0, size), (0, 0)))[:, :size]

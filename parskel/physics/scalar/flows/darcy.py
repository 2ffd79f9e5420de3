"""Turn the flux of a solution into a velocity that is the same from both sides of each face."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from parskel.base.errors import InputError
from parskel.kernels.dense import apply, transpose
from parskel.mesh.batches import batches
from parskel.mesh.distributed import Mesh
from parskel.mesh.local import LocalMesh
from parskel.mesh.reservoir import barrier_faces
from parskel.mesh.transfer import from_same_mesh
from parskel.physics.scalar.flows.in_sheets import SheetFlow, WellFlow, sheet_flow, well_flow
from parskel.physics.scalar.flows.stated import normal_part
from parskel.physics.scalar.flows.upwind import Divergence
from parskel.polynomials import monomials
from parskel.polynomials.faces import face_basis
from parskel.polynomials.measures import true_volumes
from parskel.polynomials.piecewise import Piecewise
from parskel.polynomials.quadrature import CellRule, FaceRule
from parskel.polynomials.sides import SideRule
from parskel.system.fields import Fields
from parskel.system.local.pullback import pulled_back_flux
from parskel.system.thin_fields import LineFields, SheetFields, moved_lines, moved_sheets
from partition import global_max, global_sum

_NO_SOURCE = 1e-10  # of a cell's fluxes


@dataclass(frozen=True, eq=False)
class DarcyFlow:
    """The flux of a solution. Its two cells agree on each face's share, whose mean is the conservative flux.

    Its divergence is taken to be uniform in each cell. It is a `Snapshot`.
    """

    flux: Piecewise
    on_sides: np.ndarray  # (coefficients, sides): β·n in the faces' bases, out of the cell
    supplies: np.ndarray  # (cells,): the net outflows
    has_source: np.ndarray  # (cells,): marks those that hold a point or line source of the flow
    storing: np.ndarray  # (cells,): what the flow's own storage takes up in a unit of time
    volumes: np.ndarray  # (cells,)
    sizes: np.ndarray  # (cells,): the diameters
    in_sheets: SheetFlow | None = None
    in_wells: WellFlow | None = None

    @classmethod
    def at_rest(cls, mesh: LocalMesh, k: int, degree: int, has_source: np.ndarray) -> "DarcyFlow":
        """Return no flow, for the face degree `k` and a flux of some `degree`."""
        d, zeros = mesh.dimension, np.zeros(len(mesh.cells))
        flux = Piecewise(
            degree,
            np.zeros((monomials.size(d, degree), d, len(zeros))),
            mesh.geometry.centers,
            np.zeros((d, d, len(zeros))),
        )
        on_sides = np.zeros((monomials.size(d - 1, k), len(mesh.signs)))
        return cls(flux, on_sides, zeros, has_source, zeros, true_volumes(mesh), mesh.diameters)

    def with_thin_parts(self, mesh: Mesh, k: int, sheets: SheetFields | None, wells: LineFields | None) -> "DarcyFlow":
        """Add the flow in any sheets and wells. Collective."""
        return replace(
            self,
            in_sheets=sheet_flow(mesh, k, sheets, wells, self.on_sides) if sheets else None,
            in_wells=well_flow(mesh, wells) if wells else None,
        )

    def from_sources(self, mesh: LocalMesh) -> np.ndarray:
        """Return what each cell gets besides the water of wells, which carry u by themselves."""
        sources = self.supplies + self.storing
        if (wells := self.in_wells) is not None:
            cells = mesh.cells.rows()[wells.sides[~wells.in_sheet]]
            sources -= np.bincount(cells, wells.flows[~wells.in_sheet], len(sources))
            sources[np.abs(sources) < _NO_SOURCE * np.abs(wells.rates).max()] = 0
        return sources

    def at(self, rule: CellRule | FaceRule) -> np.ndarray:
        return self.flux.at(rule.cells, rule.points)

    def inside(self, cells: np.ndarray, points: np.ndarray) -> np.ndarray:
        return self.flux.at(cells, points)

    @property
    def samples(self) -> np.ndarray:
        return np.concatenate([self.on_sides[0], [0], *(each.vector for each in self._others.values())])

    @property
    def _others(self) -> dict[str, SheetFlow | WellFlow]:
        return {name: part for name in ("in_sheets", "in_wells") if (part := getattr(self, name))}

    @property
    def vector(self) -> np.ndarray:
        per_area = np.array([self.supplies, self.storing]) * self.sizes / self.volumes
        others = (each.vector for each in self._others.values())
        return np.concatenate([self.flux.coefficients, self.on_sides, per_area, *others], axis=None)

    def with_vector(self, vector: np.ndarray) -> "DarcyFlow":
        sizes = [self.flux.coefficients.size, self.on_sides.size, 2 * len(self.sizes)]
        sizes += [len(each.vector) for each in self._others.values()]
        in_cells, on_sides, per_area, *rest = np.split(vector, np.cumsum(sizes[:-1]))
        others: Any = {
            name: each.with_vector(own) for (name, each), own in zip(self._others.items(), rest, strict=True)
        }
        supplies, storing = per_area.reshape(2, -1) * self.volumes / self.sizes
        flux = replace(self.flux, coefficients=in_cells.reshape(self.flux.coefficients.shape))
        on_sides = on_sides.reshape(self.on_sides.shape)
        return replace(self, flux=flux, on_sides=on_sides, supplies=supplies, storing=storing, **others)

    def times(self, factor: float) -> "DarcyFlow":
        return self if factor == 1 else self.with_vector(factor * self.vector)

    def in_cells(self, rule: CellRule) -> np.ndarray:
        return pulled_back_flux(self.flux.at(rule.cells, rule.points), rule)

    def through(self, rule: SideRule, basis: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return apply(basis, self.on_sides[:, rule.sides]), np.zeros(len(rule.sides))

    def divergence(self, rule: CellRule, outflows: np.ndarray, errors: np.ndarray) -> Divergence:
        supplies = self.supplies[rule.cells]
        if rule.factor is None:
            return Divergence(supplies)
        return Divergence(supplies, supplies * rule.true_weights / rule.true_weights.sum(axis=0))


def darcy_flow(mesh: Mesh, solution: Any, k: int) -> DarcyFlow:
    """Bring a solution's flux to this partition of its mesh, for the face degree `k`. Collective."""
    title = "the solution that problem.velocity is the flux of"
    fields = solution.fields
    local = mesh.local
    theirs = solution.mesh.local
    if theirs.axis != local.axis or (theirs.curves is None) != (local.curves is None):
        raise InputError(f"{title} has another axis or other curves than the mesh")
    most = int(global_max(mesh.comm, max(each.cells.counts.max(initial=0) for each in (local, theirs))))
    arrays = [
        fields.flux.coefficients,
        fields.flux.centers,
        fields.flux.axes,
        np.trace(fields.diffusion),
        fields.supplies,
        # An older file does not tell wells from other sources.
        1.0 * (fields.supplies != 0 if solution.well_cells is None else np.isin(theirs.cell_ids, solution.well_cells)),
    ]
    arrays += [_by_cell(theirs, values, most) for values in (fields.outflows, _side_places(theirs))]
    *polynomials, conductivities, supplies, has_source, outflows, places = from_same_mesh(
        solution.mesh, arrays, mesh, title
    )
    tolerances = 1e-6 * local.diameters[local.cells.rows()]
    if global_sum(mesh.comm, np.count_nonzero(np.abs(_by_side(local, places) - _side_places(local)) > tolerances)):
        raise InputError(f"{title} is on another mesh: its cells list other faces")
    flux = Piecewise(fields.flux.degree, *polynomials)
    thin = moved_sheets(solution.mesh, fields.sheets, mesh), moved_lines(solution.mesh, fields.lines, mesh)
    return _flow(mesh, k, flux, _by_side(local, outflows), conductivities, supplies, has_source > 0, *thin, theirs)


def flow_of_field(mesh: Mesh, fields: Fields, k: int, has_source: np.ndarray, sources: np.ndarray | None) -> DarcyFlow:
    """Do the same for a field on this partition. Where it stores, the net `sources` of each cell are needed too."""
    in_cells = fields.flux, fields.outflows, np.trace(fields.diffusion), fields.supplies, has_source
    flow = _flow(mesh, k, *in_cells, fields.sheets, fields.lines, mesh.local)
    return flow if sources is None else replace(flow, storing=sources - flow.supplies)


def _flow(
    mesh: Mesh,
    k: int,
    flux: Piecewise,
    outflows: np.ndarray,
    conductivities: np.ndarray,
    supplies: np.ndarray,
    has_source: np.ndarray,
    sheets: SheetFields | None,
    wells: LineFields | None,
    solved_on: LocalMesh,
) -> DarcyFlow:
    local = mesh.local
    gross = np.bincount(local.cells.rows(), np.abs(outflows), len(local.cells))
    own = _own_fluxes(mesh, flux, outflows, k, barrier_faces(mesh, solved_on))
    on_sides = _agreed(mesh, own, 1 / conductivities[local.cells.rows()])
    if sheets is not None:  # What one side of a sheet gives, the other need not take.
        covered = mesh.links.accumulate(np.bincount(local.cells.values[sheets.sides], minlength=len(local.faces)))
        on_sides = np.where(covered[local.cells.values], own, on_sides)
    supplies = np.where(np.abs(supplies) > _NO_SOURCE * gross, supplies, 0)
    flow = DarcyFlow(flux, on_sides, supplies, has_source, 0 * supplies, true_volumes(local), local.diameters)
    return flow.with_thin_parts(mesh, k, sheets, wells)


def _own_fluxes(mesh: Mesh, flux: Piecewise, outflows: np.ndarray, k: int, is_barrier: np.ndarray) -> np.ndarray:
    """Return β·n `(coefficients, sides)` with the means from the `outflows`, and the rest from the `flux`."""
    local = mesh.local
    faces = local.cells.values
    own = np.zeros((monomials.size(mesh.dimension - 1, k), len(faces)))
    degree = k + max(k, flux.degree)
    for batch in batches(local.faces.counts[faces] if k else faces[:0], lambda corners: corners * (degree + 2) ** 3):
        rule = SideRule.on(local, batch.items, degree)
        normal_flux = normal_part(flux.at(rule.cells, rule.points), rule)
        own[:, batch.items] = apply(transpose(face_basis(rule, k)), rule.weights * normal_flux)
    own[0] = outflows / local.geometry.areas[faces]
    # On a wall the cell's flux is off by the method's error, and would leak in at one end and out at the other.
    on_walls = mesh.on_boundary if mesh.pairs is None else mesh.on_boundary & ~mesh.pairs.is_paired
    own[1:, (on_walls | is_barrier)[faces] & (3 * np.linalg.norm(own[1:], axis=0) > np.abs(own[0]))] = 0
    return own


def _agreed(mesh: Mesh, own: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Average each face's two fluxes `(coefficients, sides)`, with `weights` `(sides,)`. Collective."""
    faces = mesh.local.cells.values
    weighted = np.vstack([weights, weights * own])
    sums = np.column_stack([np.bincount(faces, row, len(mesh.local.faces)) for row in weighted]).astype(float)
    sums = mesh.add_over_sides(sums)[faces].T
    return (2 * weighted[1:] - sums[1:]) / sums[0]


def _side_places(mesh: LocalMesh) -> np.ndarray:
    """Return a number for each side that tells it from the others of its cell, by its position."""
    return np.array([1, 2**0.5, np.e])[: mesh.dimension] @ mesh.geometry.face_centers[:, mesh.cells.values]


def _by_cell(mesh: LocalMesh, values: np.ndarray, most: int) -> np.ndarray:
    """Arrange `values` `(sides,)` as `(most, cells)`."""
    table = np.zeros((len(mesh.cells), most))
    table[np.arange(most) < mesh.cells.counts[:, None]] = values
    return table.T


def _by_side(mesh: LocalMesh, table: np.ndarray) -> np.ndarray:
    return table.T[np.arange(len(table)) < mesh.cells.counts[:, None]]

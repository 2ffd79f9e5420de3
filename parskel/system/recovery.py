"""From the faces' unknowns back to the cells': potentials, gradients, fluxes and balances.

Assembly kept each cell's response to its faces. Only the bases are built again, since keeping them too would take
several times the memory of the face system. Each cell works with u less the mean on its first face, so that a high
level of u costs the fluxes no digits.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from typing import TypeVar

import numpy as np

from parskel.base.progress import Progress
from parskel.kernels.dense import apply, mul
from parskel.kernels.processor import LANES
from parskel.mesh.batches import Batch
from parskel.methods.primal import Primal
from parskel.system.boundary import BoundaryData
from parskel.system.equation import Equation
from parskel.system.faces.equations import FaceEquations
from parskel.system.faces.space import gather
from parskel.system.fields import BatchFields, Fields, Treatment, empty_fields, in_monomials, store, store_cells
from parskel.system.local.batch import CellBatch
from parskel.system.local.condensation import CellLoad, Response
from parskel.system.local.interior import interior_from_faces
from parskel.system.local.system import LocalSystem
from parskel.system.local.terms import Absorption
from parskel.system.state import FaceValues, State

Record = TypeVar("Record", Response, CellLoad)


@dataclass(frozen=True)
class LocalSolution:
    """The unknowns `(unknowns, cells)` of a batch for u − `level`, and the fluxes in the order of the means."""

    batch: Batch
    rows: np.ndarray  # (faces, cells): the block rows of the faces and the ports
    level: np.ndarray  # (components, cells)
    interior: np.ndarray  # as in `LocalSystem`
    u_F: np.ndarray
    outflows: np.ndarray
    source: np.ndarray  # (functions, cells): the moments of f
    is_whole: bool  # Otherwise the `interior` still lacks `interior_from_faces`.

    def store(self, state: State, to_tested: np.ndarray | None) -> None:
        """Copy the cells' unknowns into a `state`. `to_tested` is that of the batch's `LocalSystem`."""
        n = len(state.u_T)
        wholes = [(state.u_T, self.interior[:n])]
        if state.tested is not state.u_T:
            u = np.concatenate([self.interior, self.u_F])
            wholes.append((state.tested, u[:n] if to_tested is None else apply(to_tested, u)))
        count = self.batch.count
        for whole, part in wholes:
            whole[:, self.batch.index] = part[:, :count]
            whole[: len(self.level), self.batch.index] += self.level[:, :count]
        if state.jumps is not None and len(self.interior) > n:
            z = self.interior[n:].reshape(len(state.jumps), -1, self.rows.shape[1])
            state.jumps[:, state.faces.space.mesh.local.sides(self.batch.items)] = z[:, :, :count]


def local_solutions(
    responses: Iterable[tuple[Batch, Response, CellLoad]], values: FaceValues
) -> Iterator[LocalSolution]:
    """Solve for the cells' unknowns, batch by batch, given the `values` on the faces."""
    for batch, response, load in responses:
        rows = values.space.rows_of_cells(batch.padded)
        u_F = gather(values.coefficients, rows)
        remainders = values.remainder.T[:, rows]
        faces = len(remainders) * len(rows)  # the number of their means
        means = u_F[:faces].reshape(remainders.shape)
        if values.offsets:
            offsets = values.offsets.at(values.space.places_of_cells(batch.padded))
            means[0], remainders[0] = values.raised_means(rows, offsets)
        level = means[:, 0] + remainders[:, 0]
        u_F[:faces] = ((means - means[:, :1]) + (remainders - remainders[:, :1])).reshape(faces, -1)

        particular = load.particular
        if response.to_constant is not None:
            particular = particular - apply(response.to_constant, level)
        driven = apply(response.to_faces, u_F)
        is_whole = len(driven) > faces
        interior = particular[:-faces] - driven[:-faces] if is_whole else particular[:-faces]
        outflows = particular[-faces:] - driven[-faces:]
        yield LocalSolution(batch, rows, level, interior, u_F, outflows, load.moments, is_whole)


def recover(equation: Equation, solutions: Iterable[LocalSolution], progress: Progress) -> tuple[Fields, float]:
    """Return the fields, and this rank's energy but for `higher_moment_energy`.

    Testing a cell's equations with u itself gives a_T(u, u) = (f − c u, u) − Σ_F (outflow, u_F). That saves building
    a_T again, but only where the equation is symmetric.
    """
    cells = equation.cells
    fields = empty_fields(cells.mesh, cells.method.k, cells.method.l)
    energy = 0.0
    if equation.nodes is not None:
        ports = equation.nodes.of_cells(cells.mesh)
        port_flows = np.zeros(len(ports.values))
        fields = replace(fields, port_flows=port_flows)
    for (batch, here), u in zip(progress.over(equation, len(cells.mesh.cells)), solutions, strict=True):
        system = here.system()
        found, work = cells.run(_reconstruct_interior, system, u.interior, u.u_F, u.level[0], u.source, u.is_whole)
        through_faces, through_ports = np.split(u.outflows, [system.space.face_means])
        if system.ports:
            found = replace(found, supplies=found.supplies - through_ports.sum(axis=0))
            port_flows[ports.positions(batch.items).values] = through_ports[:, : batch.count].T.ravel()
        store(fields, cells.mesh, batch, here.in_body(found), through_faces)
        if equation.stated.is_symmetric:
            work = work - (u.outflows * u.u_F[: len(u.outflows)]).sum(axis=0)
        else:
            work = diffusion_energy(here, system, u)
        energy += work[: batch.count].sum()
    return fields, energy


def diffusion_energy(batch: CellBatch, system: LocalSystem, u: LocalSolution) -> np.ndarray:
    """Return a_T(u, u) `(cells,)`, for a solution that is whole."""
    return batch.cells.run(_diffusion_energy, replace(system, terms=system.terms[:1]), u.interior, u.u_F)


def recover_some(
    equation: Equation, chosen: np.ndarray, responses: list[tuple[Batch, Response, CellLoad]], values: FaceValues
) -> Fields:
    """Return the polynomials in a few `chosen` cells, whose numbers ascend. They have no outflows."""
    cells = equation.cells
    fields = empty_fields(cells.mesh, cells.method.k, cells.method.l, len(chosen))
    is_chosen = np.zeros(len(cells.mesh.cells), bool)
    is_chosen[chosen] = True
    for batch, response, load in responses:
        if len(columns := np.flatnonzero(is_chosen[batch.items])):
            count = len(columns)
            columns = np.pad(columns, (0, -count % LANES), mode="edge")
            few = Batch(batch.padded[columns], count)
            (u,) = local_solutions([(few, _columns(response, columns), _columns(load, columns))], values)
            here = equation.batch(few.padded)
            found, _ = _reconstruct_interior(here.system(), u.interior, u.u_F, u.level[0], u.source, u.is_whole)
            store_cells(fields, Batch(np.searchsorted(chosen, few.padded), few.count), here.in_body(found))
    return fields


def higher_moment_energy(
    equations: FaceEquations, boundary: BoundaryData, values: FaceValues, residual: np.ndarray, of_forms: float
) -> float:
    """Return this rank's share of −Σ_F (outflow, u_F) from all coefficients of u_F but the mean.

    `of_forms` is the work of those coefficients in the `RowForm`s.
    """
    if not equations.matrix.is_symmetric:
        return 0.0
    higher = slice(equations.space.components, None)
    counted = slice(equations.space.owned.stop)
    energy = -equations.unit * np.einsum("fa,fa", residual[counted, higher], values.coefficients[counted, higher])
    natural = ~boundary.fixed
    u = values.coefficients[equations.space.rows[boundary.faces[natural]]]
    inflow = boundary.values[natural] - np.einsum("fab,fb->fa", boundary.robin[natural], u)
    return energy + of_forms + np.vdot(inflow[:, higher], u[:, higher])


def _columns(record: Record, columns: np.ndarray) -> Record:
    """Return a record of arrays for some of its cells."""
    return replace(record, **{name: array[..., columns] for name, array in vars(record).items() if array is not None})


def _diffusion_energy(system: LocalSystem, interior: np.ndarray, u_F: np.ndarray) -> np.ndarray:
    energy = system.principal.energy(system.space, np.concatenate(system.method_unknowns(interior, u_F))[:, None])
    return energy if system.gaps is None else energy + system.gap_energy(interior[system.element.cell_size :])


def _reconstruct_interior(
    system: LocalSystem, interior: np.ndarray, u_F: np.ndarray, level: np.ndarray, source: np.ndarray, is_whole: bool
) -> tuple[BatchFields, np.ndarray]:
    if not is_whole:
        interior = interior + interior_from_faces(system, u_F)
    return reconstruct(system, *system.method_unknowns(interior, u_F), level, source)


def reconstruct(
    system: LocalSystem, u_T: np.ndarray, u_F: np.ndarray, level: np.ndarray, source: np.ndarray
) -> tuple[BatchFields, np.ndarray]:
    """Return the cells' fields, and (f − c u, u − level)."""
    T = system.element.seen_as(Primal)
    u = np.concatenate([u_T, u_F])[:, None]
    supply, work = _supply(system, u, level, source)
    u, driving = system.principal.potential(T, u)  # A nonlinear term is linearised about the solution itself.
    own = T.reconstruct(u)
    of_driving = own if driving is u else T.reconstruct(driving)
    cell_potential = _raised(u_T[:, None], level)
    flux = system.element.flux(of_driving.gradient)
    found = in_monomials(T, cell_potential, _raised(own.potential, level), own.gradient, flux, supply)
    cones = np.maximum(T.height, 0) * T.area / (T.d * T.volume)  # each face's share of the cell
    misses = ((T.on_faces(own.potential) - u[T.cell_size :])[:, 0] ** 2 * T.per_coefficient(cones)).sum(axis=0)
    found = _with_stiffening(replace(found, misfits=found.misfits + misses), system, driving, of_driving.potential)
    return found, work


def _supply(system: LocalSystem, u: np.ndarray, level: np.ndarray, source: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return what the source and all terms but the first bring into each cell, and their work on u − level."""
    space = system.space
    tested = space.tested(u)
    others = [term for term in system.terms[1:] if not term.has_ports]
    for term in (term for term in others if isinstance(term, Absorption)):
        source = source - term.sink(space, _raised(tested, level))[:, 0]
    supply, work = source[0], (source * tested[:, 0]).sum(axis=0)
    # The work is needed only where all terms are symmetric.
    for other in (t for t in others if not isinstance(t, Absorption) and (t.is_symmetric or not t.only_moves)):
        residual = other.residual(space, u + level * space.constant)
        work = work - (residual * u).sum(axis=0)[0]
        supply = supply if other.only_moves else supply - (residual * space.constant).sum(axis=0)[0]
    return supply, work


def _with_stiffening(found: BatchFields, system: LocalSystem, u: np.ndarray, potential: np.ndarray) -> BatchFields:
    """Add the energy of a stabilisation that is not the method's own."""
    T = system.element.seen_as(Primal)
    n = T.cell_size
    if system.space.ties is not None:
        energies = (u * mul(system.space.primal_stabilization, u)).sum(axis=0)[0]
        return replace(found, treatments=0 * energies + Treatment.TIED.value, stiffenings=energies)
    if not T.may_be_reweighted:
        return found
    delta = T.on_faces(np.concatenate([u[:n], potential[n:]])) - u[n:]
    return replace(found, stiffenings=found.treatments * T.face_penalty(delta, T.kappa / T.h)[0, 0])


def _raised(polynomial: np.ndarray, constant: np.ndarray) -> np.ndarray:
    return np.concatenate([polynomial[:1] + constant, polynomial[1:]])

"""The level of u in pieces of the mesh that have no Dirichlet face.

With no Robin term and no reaction either, nothing fixes the level. A Robin term on one face then removes the null
space, so that every preconditioner works unchanged. Once the data are compatible nothing flows through that face.
"""

from dataclasses import dataclass

import numpy as np

from parskel.base.errors import InputError
from parskel.mesh.distributed import Mesh
from parskel.polynomials.measures import true_volumes
from parskel.polynomials.quadrature import CellRule, Samples
from parskel.problem.problem import Problem
from parskel.system.boundary import BoundaryConditions, BoundaryData
from parskel.system.discretization import Discretization
from partition import collective, first_rank, global_max, global_sum

_TOLERATED = 1e-3  # of all that flows in or out: a polygon's area differs from a disc's by about this much
_NOTICED = 1e-8
_CANCELLED = 1e-2  # of the gross inflow: if less is absorbed, errors in the data's integrals may move the level
_ROUND_OFF = 4 * np.finfo(float).eps
_NOTICED_DOUBT = 1e-3  # in the level, over the largest |u|
_REFUSED_DOUBT = 0.1


@dataclass(frozen=True)
class Pieces:
    """The connected pieces of a mesh."""

    count: int
    of_cell: np.ndarray  # the piece of each local cell
    unfixed: np.ndarray  # marks the pieces without a Dirichlet face
    absorption: np.ndarray  # ∫ c + ∫ alpha in each piece, where c includes the storage of a time step


@dataclass(frozen=True)
class Inflow:
    """The integrals of the source and of the Neumann and Robin values together, for each piece."""

    net: np.ndarray
    gross: np.ndarray  # of their absolute values


def unfixed_pieces(mesh: Mesh, cells: Discretization, boundary: BoundaryData) -> Pieces | None:
    """Return the mesh's pieces, unless each has a Dirichlet face. Collective."""
    if not global_sum(mesh.comm, np.count_nonzero(~boundary.fixed)):
        return None
    count, of_cell = mesh.graph.pieces()
    beside = of_cell[mesh.local.face_cells[0, boundary.faces[boundary.fixed]]]
    unfixed = global_sum(mesh.comm, np.bincount(beside, minlength=count)) == 0
    if not unfixed.any():
        return None
    return Pieces(count, of_cell, unfixed, _absorption(mesh, cells, boundary, count, of_cell))


def is_floating(mesh: Mesh, pieces: Pieces) -> bool:
    """Tell whether u is free up to a constant. Refuse a mesh in pieces if it is free in any of them. Collective."""
    free = np.flatnonzero(pieces.unfixed & (pieces.absorption == 0))
    if len(free) and pieces.count > 1:
        raise InputError(
            f"the mesh is in {pieces.count} pieces, and u is undetermined in {describe_piece(mesh, pieces, free[0])}: "
            f"it has {only_fluxes(mesh)}. Give it a Dirichlet or Robin condition"
        )
    return bool(len(free))


def only_fluxes(mesh: Mesh) -> str:
    """Say, in a message, why nothing fixes the level of u."""
    return f"only {'periodic faces or ' if mesh.pairs else ''}Neumann data and no reaction"


def describe_piece(mesh: Mesh, pieces: Pieces, piece: int) -> str:
    """Name a piece by its size and one of its cells. Collective."""
    members = np.flatnonzero(pieces.of_cell == piece)
    size = global_sum(mesh.comm, len(members))
    cell = mesh.local.describe_cell(members[0]) if len(members) else None
    return f"the piece of {size:,} cells that has {mesh.comm.bcast(cell, root=first_rank(mesh.comm, cell is not None))}"


def make_compatible(
    mesh: Mesh, cells: Discretization, boundary: BoundaryData, problem: Problem, pieces: Pieces
) -> tuple[float, str]:
    """Check that a floating problem's data balance. Collective.

    Returns the constant to take off the source to make that exact, and a notice.
    """
    assembled = inflow(mesh, cells, boundary, pieces)
    net = assembled.net.item()
    gross = assembled.gross.item()
    notice = f"with {only_fluxes(mesh)}, u is given mean zero"
    if abs(net) > _NOTICED * gross:  # Quadrature may be at fault, so ask a finer one.
        finer = finer_inflow(mesh, cells, problem, pieces).net.item()
        if abs(finer) > _TOLERATED * gross + 2 * abs(finer - net):
            raise InputError(
                f"with {only_fluxes(mesh)}, the source and the neumann values must add up to zero, "
                f"but their integrals add up to {finer:.6g} ({abs(finer) / gross:.1%} of all that flows). "
                "Balance them, or give a Dirichlet or Robin condition"
            )
        notice += f"; an imbalance of {abs(net) / gross:.1e} of the flow was taken out of the source"
    return net / global_sum(mesh.comm, true_volumes(mesh.local).sum()), notice


def check_levels(
    mesh: Mesh, cells: Discretization, boundary: BoundaryData, problem: Problem, pieces: Pieces, means: np.ndarray
) -> list[str]:
    """Refuse a level that errors in the data's integrals decide, and return a notice if they move it. Collective."""
    assembled = inflow(mesh, cells, boundary, pieces)
    sizes = np.zeros(pieces.count)
    np.maximum.at(sizes, pieces.of_cell, np.abs(means))
    sizes = global_max(mesh.comm, sizes)
    doubtful = pieces.unfixed & (sizes > 0) & (pieces.absorption * sizes < _CANCELLED * assembled.gross)
    if not doubtful.any():
        return []
    finer = finer_inflow(mesh, cells, problem, pieces)
    shifts = (np.abs(finer.net - assembled.net) + _ROUND_OFF * finer.gross) / pieces.absorption
    doubts = np.where(doubtful, shifts / sizes, 0)
    worst = int(doubts.argmax())
    if doubts[worst] <= _NOTICED_DOUBT:
        return []
    where = f" in {describe_piece(mesh, pieces, worst)}" if pieces.count > 1 else ""
    message = (
        f"the level of u{where} is uncertain by about {shifts[worst]:.1e}. Only the reaction or a robin alpha fixes "
        "it, and that term is so weak that errors of rounding or quadrature in the net inflow move it. "
        "Give a Dirichlet condition, or set the term to 0 to get the solution with mean zero"
    )
    if doubts[worst] > _REFUSED_DOUBT:
        raise InputError(message)
    return [message]


def inflow(
    mesh: Mesh, cells: Discretization, boundary: BoundaryData, pieces: Pieces, degree: int | None = None
) -> Inflow:
    """Integrate the data, by default with assembly's quadrature. Collective."""
    natural = ~boundary.fixed
    beside = pieces.of_cell[mesh.local.face_cells[0, boundary.faces[natural]]]
    loads = boundary.values[natural, 0]
    sums = np.zeros((2, pieces.count))
    sums += [np.bincount(beside, values, pieces.count) for values in (loads, np.abs(loads))]
    with collective(mesh.comm):
        for batch in cells.batches():
            rule = CellRule(mesh.local, batch.items, degree or cells.degree)
            f = cells.material(batch.items).source.at(rule)[0]
            for total, values in zip(sums, (f, np.abs(f)), strict=True):
                total += np.bincount(pieces.of_cell[batch.items], _integrals(rule, values), pieces.count)
        for well in cells.wells:
            rates = well.load()[0]
            sums += [np.bincount(pieces.of_cell[well.cells], values, pieces.count) for values in (rates, np.abs(rates))]
    return Inflow(*global_sum(mesh.comm, sums))


def finer_inflow(mesh: Mesh, cells: Discretization, problem: Problem, pieces: Pieces) -> Inflow:
    """Integrate the data with a finer quadrature than assembly's. Collective."""
    degree = cells.degree + (2 if cells.degree > 12 else 4)
    return inflow(mesh, cells, BoundaryConditions(mesh, problem, 0, degree).at(cells.instant), pieces, degree)


def pin_free_pieces(mesh: Mesh, cells: Discretization, boundary: BoundaryData, pieces: Pieces) -> None:
    """Remove the null space by a Robin term on one face of each free piece, about as stiff as its cell. Collective."""
    geometry = mesh.local.geometry
    largest_first = np.argsort(-geometry.areas[boundary.faces], kind="stable")
    present, first = np.unique(
        pieces.of_cell[mesh.local.face_cells[0, boundary.faces[largest_first]]], return_index=True
    )
    claims = np.zeros(pieces.count, np.int64)  # The lowest rank has the strongest.
    claims[present] = mesh.comm.size - mesh.comm.rank
    is_pinned_here = (claims == global_max(mesh.comm, claims)) & pieces.unfixed & (pieces.absorption == 0)
    rows = largest_first[first[is_pinned_here[present]]]
    beside = mesh.local.face_cells[0, boundary.faces[rows]]
    with collective(mesh.comm):
        for batch in cells.batches(beside):
            stiffness = np.trace(cells.element(beside[batch.items])[0].K) / geometry.volumes[beside[batch.items]]
            boundary.robin[rows[batch.items], 0, 0] = stiffness * geometry.areas[boundary.faces[rows[batch.items]]] ** 2


def _absorption(
    mesh: Mesh, cells: Discretization, boundary: BoundaryData, count: int, of_cell: np.ndarray
) -> np.ndarray:
    """Return ∫ c + ∫ alpha for each piece: what it loses when u rises by 1. Collective."""
    local = mesh.local
    volumes = local.geometry.volumes
    totals = np.zeros(count)
    totals += np.bincount(of_cell[local.face_cells[0, boundary.faces]], boundary.robin[:, 0, 0], count)
    with collective(mesh.comm):
        for batch in cells.batches():
            rule = CellRule(local, batch.items, cells.degree)
            for c in cells.absorptions(rule):
                integrals = (c.weights * c.values).sum(axis=0) if isinstance(c, Samples) else c * volumes[batch.items]
                totals += np.bincount(of_cell[batch.items], np.abs(integrals), count)
    return global_sum(mesh.comm, totals)


def _integrals(rule: CellRule, values: np.ndarray) -> np.ndarray:
    """Integrate `values` `(points, cells)` over each cell. A single point stands for a constant."""
    if len(values) == 1 and rule.factor is None:
        return values[0] * rule.mesh.geometry.volumes[rule.cells]
    return (rule.true_weights * values).sum(axis=0)

"""The overall balance of the pieces that have no Dirichlet face: what fixes their level, and whether the data fit."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from parskel.base.errors import InputError
from parskel.polynomials.measures import true_volumes
from parskel.polynomials.quadrature import Samples
from parskel.system.equation import Equation
from parskel.system.pieces import Pieces, connected_pieces, describe_piece, only_fluxes
from partition import Graph, collective, global_max, global_sum

_TOLERATED = 1e-3  # of all that flows in or out: a polygon's area differs from a disc's by about this much
_NOTICED = 1e-8
_CANCELLED = 1e-2  # of the gross inflow: if less is absorbed, errors in the data's integrals may move the level
_ROUND_OFF = 4 * np.finfo(float).eps
_NOTICED_UNCERTAINTY = 1e-3  # in the level, over the largest |u|
_REFUSED_UNCERTAINTY = 0.1


class Inflow(NamedTuple):
    """The integrals of the sources and of the Neumann and Robin values together, for each piece."""

    net: np.ndarray
    gross: np.ndarray  # of their absolute values


def unfixed_pieces(equation: Equation, graph: Graph | None = None) -> Pieces | None:
    """Return the pieces of the mesh, or of a `graph` of its cells, unless each has a Dirichlet face. Collective."""
    mesh = equation.mesh
    boundary = equation.boundary
    if graph is None and not global_sum(mesh.comm, np.count_nonzero(~boundary.fixed)):
        return None
    count, of_cell = connected_pieces(mesh, equation.nodes, graph)
    of_place = of_cell[equation.cell_of_place]
    held = np.concatenate([equation.fixed_places, *(term.inlets(equation) for term in equation.terms.on_nodes)])
    unfixed = global_sum(mesh.comm, np.bincount(of_place[held], minlength=count)) == 0
    if not unfixed.any():
        return None
    means = slice(equation.cells.components)
    alphas = np.trace(boundary.robin[:, means, means], 0, 1, 2)
    totals = np.bincount(of_place[boundary.faces], alphas, count).astype(float)
    with collective(mesh.comm):
        for batch, cells in equation.batches():
            for term in (term for term in cells.terms if term.is_affine):
                totals += np.bincount(of_cell[batch.items], np.abs(term.absorption(cells)[: batch.count]), count)
        for form in (form for form in equation.forms() if form.on_constant is not None):
            totals += np.bincount(of_place[form.places[0]], np.abs(form.absorption), count)
    return Pieces(count, of_cell, unfixed, global_sum(mesh.comm, totals))


def inflow(equation: Equation, pieces: Pieces, is_finer: bool = False) -> Inflow:
    """Integrate what the affine terms and laws bring in at u = 0, by assembly's rules or by finer ones. Collective."""
    mesh = equation.mesh
    degree = equation.cells.degree + is_finer * (2 if equation.cells.degree > 12 else 4)
    boundary = equation.conditions.finer(degree).at(equation.context.instant) if is_finer else equation.boundary
    sums = np.zeros((2, pieces.count))

    def count(cells: np.ndarray, parts: np.ndarray) -> None:
        for total, values in zip(sums, (parts, np.abs(parts)), strict=True):
            total += np.bincount(pieces.of_cell[cells], values.sum(axis=0)[: len(cells)], pieces.count)

    count(mesh.local.face_cells[0, boundary.faces[~boundary.fixed]], boundary.values[~boundary.fixed].T[:1])
    at_zero = equation.in_context(iterate=equation.constant(0.0))
    with collective(mesh.comm):
        for batch, cells in at_zero.batches(degree):
            for load in cells.loads():
                if isinstance(load, Samples):
                    count(batch.items, load.weights * load.values)
                else:
                    count(batch.items, load.reshape(-1, load.shape[-1])[:1])
            for term in (term for term in cells.terms if term.is_affine and term.drives):
                count(batch.items, term.rates(cells).net + np.zeros((1, len(batch.padded))))
        for form in replace(equation, boundary=boundary).forms(with_matrices=False):
            count(equation.cell_of_place[form.places[0]], form.load[: len(form.places)].sum(axis=0)[None])
    return Inflow(*global_sum(mesh.comm, sums))


def make_compatible(equation: Equation, pieces: Pieces) -> tuple[float, str]:
    """Check that a floating problem's data balance. Collective.

    Returns the constant to take off the source to make that exact, and a notice.
    """
    mesh = equation.mesh
    assembled = inflow(equation, pieces)
    net = assembled.net.item()
    gross = assembled.gross.item()
    notice = f"with {only_fluxes(mesh)}, u is given mean zero"
    if abs(net) > _NOTICED * gross:  # Quadrature may be at fault, so ask a finer one.
        finer = inflow(equation, pieces, is_finer=True).net.item()
        if abs(finer) > _TOLERATED * gross + 2 * abs(finer - net):
            raise InputError(
                f"with {only_fluxes(mesh)}, the source and the neumann values must add up to zero, "
                f"but their integrals add up to {finer:.6g} ({abs(finer) / gross:.1%} of all that flows). "
                "Balance them, or give a Dirichlet or Robin condition"
            )
        notice += f"; an imbalance of {abs(net) / gross:.1e} of the flow was taken out of the source"
    return net / global_sum(mesh.comm, true_volumes(mesh.local).sum()), notice


def check_levels(equation: Equation, pieces: Pieces, means: np.ndarray) -> list[str]:
    """Refuse a level that errors in the data's integrals decide, and return a notice if they move it. Collective."""
    mesh = equation.mesh
    assembled = inflow(equation, pieces)
    sizes = np.zeros(pieces.count)
    np.maximum.at(sizes, pieces.of_cell, np.abs(means))
    sizes = global_max(mesh.comm, sizes)
    is_weak = pieces.unfixed & (sizes > 0) & (pieces.absorption * sizes < _CANCELLED * assembled.gross)
    if not is_weak.any():
        return []
    finer = inflow(equation, pieces, is_finer=True)
    shifts = (np.abs(finer.net - assembled.net) + _ROUND_OFF * finer.gross) / pieces.absorption
    uncertainties = np.where(is_weak, shifts / sizes, 0)
    worst = int(uncertainties.argmax())
    if uncertainties[worst] <= _NOTICED_UNCERTAINTY:
        return []
    where = f" in {describe_piece(mesh, pieces, worst)}" if pieces.count > 1 else ""
    message = (
        f"the level of u{where} is uncertain by about {shifts[worst]:.1e}. Only the reaction or a robin alpha fixes "
        "it, and that term is so weak that errors of rounding or quadrature in the net inflow move it. "
        "Give a Dirichlet condition, or set the term to 0 to get the solution with mean zero"
    )
    if uncertainties[worst] > _REFUSED_UNCERTAINTY:
        raise InputError(message)
    return [message]

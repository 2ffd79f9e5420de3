"""Keep a step of Newton's method within what its tangent can know: clear of poles, and no longer than terms allow."""

from dataclasses import replace

import numpy as np

from parskel.problem.poles import may_have_poles
from parskel.system.context import global_range
from parskel.system.equation import Equation
from parskel.system.local.cells import Cells
from parskel.system.local.sampling import FaceNodes
from parskel.system.state import FaceValues, State
from partition import collective, global_sum

_LONGEST = 8.0  # times the range of u


def require_same_branch(equation: Equation, new: State) -> None:
    """Name a pole between the iterate that an equation is linearised about and a `new` one. Collective."""
    old = equation.context.iterate
    assert old is not None
    with collective(equation.mesh.comm):
        if any(may_have_poles(each) for term in equation.terms for each in term.coefficients):
            for _, cells in equation.batches():
                for term in cells.terms:
                    term.check_step(cells, new)
        equation.conditions.check_step(equation.context.instant, old.faces.at, new.faces.at)


def limited_step(equation: Equation, new: State) -> State | None:
    """Return the end of the step from the equation's iterate to a `new` one, if it must be cut short. Collective.

    Each polynomial has its own share. One for all would let only one cell change its state in each iteration.
    """
    old = equation.context.iterate
    comm = equation.mesh.comm
    space = new.faces.space
    assert old is not None
    in_cells = np.ones(len(equation.cells.codes))
    at_nodes = space.zeros() + 1
    longest = np.inf
    if span := equation.context.span:  # Where Kirchhoff's potential is flat, nothing else limits a step.
        low, high = global_range(comm, old.u_T[0], old.faces.coefficients[:, 0], span.ends)
        longest = _LONGEST * (high - low) or np.inf
    with collective(comm):
        for batch, cells in equation.batches():
            for term in cells.terms:
                if (shares := term.step_shares(cells, new, longest)) is None:
                    continue
                in_cells[batch.items] = np.minimum(in_cells[batch.items], shares[0, : batch.count])
                on_sides = shares[1:, : batch.count].reshape(space.block, -1, batch.count).T
                for rows, side in zip(space.rows_of_cells(batch.items), on_sides.swapaxes(0, 1), strict=False):
                    is_cut = (side < 1).any(axis=1)
                    np.minimum.at(at_nodes, rows[is_cut], side[is_cut])
    space.halo.links.accumulate(at_nodes[space.free], np.minimum)
    of_jumps = np.ones(0)
    if new.jumps is not None:  # A trace is its face's value plus the jump.
        sides = equation.mesh.local.cells.values
        jumps = new.jumps - (0 if old.jumps is None else old.jumps)
        of_jumps = np.where(jumps.any(axis=0), at_nodes.min(axis=1)[space.rows[sides]], 1)
        new = replace(new, jumps=new.jumps - (1 - of_jumps) * jumps)
    at_nodes[: space.fixed] = 1
    levels = space.rows[len(space.face_rows) :]
    at_nodes[levels] = at_nodes[levels].min(axis=1, keepdims=True)  # A terminal's faces stay at one level.
    if not global_sum(comm, sum(np.count_nonzero(shares < 1) for shares in (in_cells, at_nodes, of_jumps))):
        return None
    faces = _between(equation.cells, old.faces, new.faces, at_nodes)
    before = old.faces.on(space)[levels]
    faces.coefficients[levels] = before + at_nodes[levels] * (new.faces.coefficients[levels] - before)
    return replace(
        new,
        tested=old.tested + in_cells * (new.tested - old.tested),
        u_T=old.u_T + in_cells * (new.u_T - old.u_T),
        faces=faces,
    )


def _between(cells: Cells, old: FaceValues, new: FaceValues, shares: np.ndarray) -> FaceValues:
    """Return the faces whose nodes have taken their `shares` `(rows, nodes)` of a step."""
    space = new.space
    faces = np.flatnonzero((shares < 1).any(axis=1)[space.face_rows])
    rows = space.rows[faces]
    factors = None if cells.face_factors is None else cells.face_factors[faces]
    nodes = FaceNodes(cells.mesh.dimension - 1, cells.method.k, factors)
    before = old.at(faces)
    coefficients = new.coefficients.copy()
    coefficients[rows] = before + nodes.interpolate(shares[rows].T * nodes.values((coefficients[rows] - before).T)).T
    return replace(new, coefficients=coefficients)

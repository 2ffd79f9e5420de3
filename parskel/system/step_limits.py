"""Cut a step of Newton's method short where the tangent knows nothing of what lies ahead.

Before a peak of the capacity, or where K is still small, the step overshoots. So each polynomial goes only as far as
the enthalpy or Kirchhoff's potential that the tangent has allowed for takes it. That is a Newton step in those
quantities (Swaminathan and Voller, 1993). One share for all would let only one cell change its state in each iteration.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from parskel.kernels.dense import apply
from parskel.polynomials.quadrature import CellRule
from parskel.problem.antiderivative import Antiderivative
from parskel.system.discrete import DiscreteProblem
from parskel.system.discretization import Discretization
from parskel.system.local.sampling import FaceNodes
from parskel.system.state import FaceValues, State
from partition import collective, global_max, global_sum

_OVERSHOOT = 1.5  # times the tangent's work, from which a step is cut short. From 2 on, the iterates could cycle.
_CLOSE = 1.25
_LEAST_SHARE = 1e-18
_BISECTIONS = 40
_LONGEST = 8.0  # times the range of u

_Work = Callable[[np.ndarray, np.ndarray], np.ndarray]  # of some columns, and of shares `(blocks, columns)` of a step


def limited_step(discrete: DiscreteProblem, new: State) -> State | None:
    """Return the end of the step from the problem's iterate to a `new` one, if it must be cut short. Collective."""
    cells = discrete.cells
    old = cells.about
    comm = discrete.mesh.comm
    space = new.faces.space
    assert old is not None
    in_cells = np.ones(len(cells.mesh.cells))
    at_nodes = space.zeros() + 1
    longest = _longest_step(discrete) if cells.span else np.inf
    with collective(comm):
        for batch in cells.batches():
            in_u = cells.material(batch.items).in_u
            if not (in_u.capacity or in_u.diffusion):
                continue
            rule = cells.supply(CellRule(cells.mesh, batch.padded, cells.degree)).rule
            if in_u.capacity and cells.storage:
                in_cells[batch.items] = _by_latent_heat(cells, rule, new)[: batch.count]
            if in_u.diffusion and cells.span:
                shares = _by_diffusion(cells, rule, new, longest)[:, : batch.count]
                in_cells[batch.items] = np.minimum(in_cells[batch.items], shares[0])
                on_sides = shares[1:].reshape(space.block, -1, batch.count).T
                for rows, side in zip(space.rows_of_cells(batch.items), on_sides.swapaxes(0, 1), strict=True):
                    is_cut = (side < 1).any(axis=1)
                    np.minimum.at(at_nodes, rows[is_cut], side[is_cut])
    at_nodes[: space.fixed] = 1
    space.halo.links.accumulate(at_nodes[space.free], np.minimum)
    if not global_sum(comm, np.count_nonzero(in_cells < 1) + np.count_nonzero(at_nodes < 1)):
        return None
    return replace(
        new,
        tested=old.tested + in_cells * (new.tested - old.tested),
        u_T=old.u_T + in_cells * (new.u_T - old.u_T),
        faces=_between(cells, old.faces, new.faces, at_nodes),
    )


def _between(cells: Discretization, old: FaceValues, new: FaceValues, shares: np.ndarray) -> FaceValues:
    """Return the faces whose nodes have taken their `shares` `(rows, nodes)` of a step."""
    space = new.space
    faces = np.flatnonzero((shares < 1).any(axis=1)[space.rows])
    rows = space.rows[faces]
    factors = None if cells.face_factors is None else cells.face_factors[faces]
    nodes = FaceNodes(cells.mesh.dimension - 1, cells.method.k, factors)
    before = old.at(faces)
    coefficients = new.coefficients.copy()
    coefficients[rows] = before + nodes.interpolate(shares[rows].T * nodes.values((coefficients[rows] - before).T)).T
    return replace(new, coefficients=coefficients, remainder=np.zeros(space.size))


def _longest_step(discrete: DiscreteProblem) -> float:
    """Where φ is flat nothing else limits a step. Collective."""
    cells = discrete.cells
    assert cells.about is not None and cells.span is not None
    means = np.concatenate([cells.about.u_T[0], cells.about.faces.coefficients[:, 0], cells.span.ends[:, 0]])
    return _LONGEST * float(global_max(discrete.mesh.comm, np.array([means.max(), -means.min()])).sum()) or np.inf


def _by_latent_heat(cells: Discretization, rule: CellRule, new: State) -> np.ndarray:
    supply = cells.supply(rule)
    assert supply.in_u.capacity is not None
    capacity = Antiderivative.on(supply.in_u.capacity, rule)
    step = apply(supply.phi, new.tested[:, rule.cells]) - supply.u
    weighted = rule.true_weights * step

    def work(columns: np.ndarray, shares: np.ndarray) -> np.ndarray:
        u = supply.u[:, columns]
        return (weighted[:, columns] * capacity.take(columns).between(u, u + shares * step[:, columns])).sum(axis=0)

    allowed = (weighted * supply.capacity * step).sum(axis=0)[None]
    return _affordable(work, allowed, np.ones_like(allowed))[0]


def _by_diffusion(cells: Discretization, rule: CellRule, new: State, longest: float) -> np.ndarray:
    """Return the share of u_T, and then those of the faces' nodes `(1 + nodes, cells)`."""
    transform = cells.kirchhoff(rule)
    points = transform.sampling.cell_points
    step = transform.sampling.values(cells.seen_unknowns(new, rule.cells) - transform.unknowns)
    weighted = np.concatenate([np.abs(transform.sampling.weights) * step[:points], step[points:]])
    share_of_point = np.maximum(np.arange(len(step)) - points + 1, 0)
    # What a cell stores or absorbs is linear in the step, and counts beside what it conducts.
    linear = (share_of_point == 0)[:, None] * (_absorption(cells, rule) / _conductance(cells, rule, transform.shape))

    def totals(values: np.ndarray) -> np.ndarray:
        return np.concatenate([values[:points].sum(axis=0)[None], values[points:]])

    def work(columns: np.ndarray, shares: np.ndarray) -> np.ndarray:
        change = shares[share_of_point] * step[:, columns]
        u = transform.u[:, columns]
        return totals(weighted[:, columns] * (transform.gain(u, u + change, columns) + linear[:, columns] * change))

    allowed = totals(weighted * (transform.slopes + linear) * step)
    return _affordable(work, allowed, np.minimum(longest / np.sqrt(totals(weighted * step)), 1))


def _absorption(cells: Discretization, rule: CellRule) -> np.ndarray:
    """Return about the factor on u of all that a cell stores and absorbs `(cells,)`."""
    mass = cells.supply(rule).linearized.mass[0, 0] / cells.mesh.geometry.volumes[rule.cells]
    return np.abs(mass) + sum(
        c if isinstance(c, np.ndarray) else c.values.mean(axis=0) for c in cells.absorptions(rule)
    )


def _conductance(cells: Discretization, rule: CellRule, shape: np.ndarray) -> np.ndarray:
    """Return about the factor on φ of what a cell conducts to its faces, in the same units."""
    geometry = cells.mesh.geometry
    areas = geometry.areas[cells.mesh.cells.values[cells.mesh.sides(rule.cells)]]
    K = np.trace(shape) / len(shape) * (1 if rule.factor is None else rule.factor)
    return (cells.method.k + 2) * K.mean(axis=0) * np.square(areas / geometry.volumes[rule.cells]).sum(axis=0)


def _affordable(work: _Work, allowed: np.ndarray, most: np.ndarray) -> np.ndarray:
    """Return the `most` shares, or less where the `work`, which grows with the share, would far exceed the `allowed`.

    Such a share takes a little more than is allowed, so that it enters a peak.
    """
    shares = most.copy()
    is_over = ~(work(np.arange(allowed.shape[1]), most) <= _OVERSHOOT * allowed) & (allowed > 0)
    low = _LEAST_SHARE * most
    for _ in range(_BISECTIONS):
        if not len(columns := np.flatnonzero(is_over.any(axis=0))):
            break
        lower, upper, is_open = low[:, columns], shares[:, columns], is_over[:, columns]
        middle = np.sqrt(upper * np.maximum(lower, upper * upper / most[:, columns] / 4))  # ever faster at first
        ratios = work(columns, middle) / allowed[:, columns]
        low[:, columns] = np.where(is_open & (ratios <= 1), middle, lower)
        shares[:, columns] = np.where(is_open & ~(ratios <= 1), middle, upper)
        is_over[:, columns] &= ~((ratios > 1) & (ratios < _CLOSE))
    return shares

"""How far a step of Newton's method may go where the tangent knows nothing of what lies ahead.

Before a peak of the capacity, or where K is still small, the step overshoots. So each polynomial goes only as far as
the enthalpy or Kirchhoff's potential that the tangent has allowed for takes it. That is a Newton step in those
quantities (Swaminathan and Voller, 1993).
"""

from collections.abc import Callable

import numpy as np

from parskel.physics.scalar.nonlinear.kirchhoff import Kirchhoff
from parskel.system.local.batch import CellBatch
from parskel.system.state import State

_OVERSHOOT = 1.5  # times the tangent's work, from which a step is cut short. From 2 on, the iterates could cycle.
_CLOSE = 1.25
_LEAST_SHARE = 1e-18
_BISECTIONS = 40

_Work = Callable[[np.ndarray, np.ndarray], np.ndarray]  # of some columns, and of shares `(blocks, columns)` of a step


def shares_by_potential(batch: CellBatch, transform: Kirchhoff, new: State, longest: float) -> np.ndarray:
    """Return the share of u_T, and then those of the faces' nodes `(1 + nodes, cells)`."""
    points = transform.sampling.cell_points
    step = transform.sampling.values(batch.seen(new) - transform.unknowns)
    weighted = np.concatenate([np.abs(transform.sampling.weights) * step[:points], step[points:]])
    share_of_point = np.maximum(np.arange(len(step)) - points + 1, 0)
    # What a cell stores or absorbs is linear in the step, and counts beside what it conducts.
    absorption = np.abs(sum(term.absorption(batch) for term in batch.terms)) / batch.volumes
    linear = (share_of_point == 0)[:, None] * (absorption / _conductance(batch, transform.shape))

    def totals(values: np.ndarray) -> np.ndarray:
        return np.concatenate([values[:points].sum(axis=0)[None], values[points:]])

    def work(columns: np.ndarray, shares: np.ndarray) -> np.ndarray:
        change = shares[share_of_point] * step[:, columns]
        u = transform.u[:, columns]
        return totals(weighted[:, columns] * (transform.gain(u, u + change, columns) + linear[:, columns] * change))

    allowed = totals(weighted * (transform.slopes + linear) * step)
    return affordable_shares(work, allowed, np.minimum(longest / np.sqrt(totals(weighted * step)), 1))


def _conductance(batch: CellBatch, shape: np.ndarray) -> np.ndarray:
    """Return about the factor on φ of what a cell conducts to its faces, in the same units."""
    cells, rule = batch.cells, batch.rule
    geometry = cells.mesh.geometry
    areas = geometry.areas[cells.mesh.cells.values[cells.mesh.sides(rule.cells)]]
    K = np.trace(shape) / len(shape) * (1 if rule.factor is None else rule.factor)
    return (cells.method.k + 2) * K.mean(axis=0) * np.square(areas / geometry.volumes[rule.cells]).sum(axis=0)


def affordable_shares(work: _Work, allowed: np.ndarray, most: np.ndarray) -> np.ndarray:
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

"""The Wiener bounds of an effective tensor: the harmonic and the arithmetic mean of K."""

from typing import NamedTuple

import numpy as np

from parskel.kernels.dense import identity, solve
from parskel.polynomials.quadrature import CellRule
from parskel.problem.tensors import full_tensor
from parskel.system.equation import Equation
from partition import collective, global_sum

_FULL = 1 - 1e-6  # the share of its box from which a mesh has no holes


class WienerBounds(NamedTuple):
    lower: np.ndarray  # (d, d)
    upper: np.ndarray  # (d, d)
    fraction: float  # the share of the box that the cells fill


def wiener_bounds(equation: Equation) -> WienerBounds:
    """Average K and its inverse over the mesh's box. Holes and contacts make the lower bound 0. Collective."""
    mesh, cells = equation.mesh, equation.cells
    d = mesh.dimension
    integrals = np.zeros((2, d, d))
    volume = 0.0
    with collective(mesh.comm):
        for batch in cells.batches():
            rule = CellRule(mesh.local, batch.items, cells.degree)
            K = full_tensor(equation.principal(batch.items).tensor(rule), d)
            weights = rule.true_weights if K.shape[2] > 1 else rule.true_weights.sum(axis=0)
            K = K.reshape(d, d, -1)
            integrals += np.stack([K, solve(K, identity(d))]) @ weights.ravel()
            volume += weights.sum()
    box_volume = np.ptp(mesh.box, axis=0).prod()
    mean, mean_inverse = global_sum(mesh.comm, integrals) / box_volume
    fraction = float(global_sum(mesh.comm, volume) / box_volume)
    if fraction < _FULL:
        return WienerBounds(np.zeros((d, d)), mean, fraction)
    return WienerBounds(np.zeros((d, d)) if equation.terms.jumps else np.linalg.inv(mean_inverse), mean, 1.0)

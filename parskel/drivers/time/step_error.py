"""Measure the estimated error of a time step.

The measure is the largest error of u in any cell. It suits a front badly. A front moves from one quadrature point to
the next in jerks that belong to the mesh, and following each of them gains nothing. So a material with a front is
measured as its equation contracts: by the mean error of the enthalpy.
"""

import numpy as np

from parskel.drivers.time.stages import Stage
from parskel.polynomials.measures import true_volumes
from parskel.system.kirchhoff import at_centers
from partition import collective, global_max, global_sum

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(4)
_LATENT = 0.05  # the share of the enthalpy that a Gauss rule over the range of u must miss, to call it latent heat
_MOST_CONCENTRATED = 30.0  # times the mean error, which is the most that one cell of a front may have


def largest_error(errors: np.ndarray, stage: Stage, start: np.ndarray) -> float:
    """Return the size of the `errors` of u `(functions, cells)` in a step from the values `start`. Collective."""
    discrete = stage.solved.discrete
    comm = discrete.mesh.comm
    sizes = np.linalg.norm(errors, axis=0)
    if not discrete.cells.is_nonlinear:
        return float(global_max(comm, sizes.max(initial=0)))
    shares, has_front = _fronts(stage, start)
    sizes *= shares
    volumes = true_volumes(discrete.cells.mesh) * has_front
    total, volume = global_sum(comm, np.array([volumes @ sizes, volumes.sum()]))
    largest = global_max(comm, np.where(has_front, sizes / _MOST_CONCENTRATED, sizes).max(initial=0))
    return float(max(largest, total / volume if volume else 0))


def _fronts(stage: Stage, start: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return each cell's capacity over its mean in the range of u, or 1 if that is less, and mark the fronts' cells."""
    discrete = stage.solved.discrete
    cells = discrete.cells
    low, high = discrete.span_with(np.concatenate([start[0], stage.values[0]]))
    shares = np.ones(len(cells.mesh.cells))
    has_front = np.zeros(len(shares), bool)
    with collective(discrete.mesh.comm):
        for code, material in cells.materials.items():
            members = np.flatnonzero(cells.codes == code)
            has_front[members] = bool(cells.span and material.in_u.diffusion)
            if material.in_u.capacity and high > low:
                capacity = at_centers(material.in_u.capacity, cells.mesh, members)
                zeros = np.zeros((1, len(members)))
                mean = capacity.between(low + zeros, high + zeros)[0] / (high - low)
                smooth = _WEIGHTS / 2 @ capacity.integrand(low + (high - low) * (1 + _NODES[:, None]) / 2 + zeros)
                has_front[members] |= np.abs(mean - smooth) > _LATENT * mean
                own = np.broadcast_to(stage.rate_units, shares.shape)[members] / true_volumes(cells.mesh)[members]
                shares[members] = np.where(mean > own, own / mean, 1)
    return shares, has_front

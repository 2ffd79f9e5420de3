"""Measure the estimated error of a time step.

The measure is the largest error of u in any cell. It suits a front badly. A front moves from one quadrature point to
the next in jerks that belong to the mesh, and following each of them gains nothing. So a material with a front is
measured as its equation contracts: by the mean error of the enthalpy.
"""

import numpy as np

from parskel.drivers.time.stages import Stage
from parskel.polynomials.measures import true_volumes
from parskel.system.terms import PrincipalTerm, StorageTerm
from partition import collective, global_max, global_sum

_MOST_CONCENTRATED = 30.0  # times the mean error, which is the most that one cell of a front may have


def largest_error(errors: np.ndarray, stage: Stage, start: np.ndarray) -> float:
    """Return the size of the `errors` of u `(functions, cells)` in a step from the values `start`. Collective."""
    equation = stage.solved.equation
    comm = equation.mesh.comm
    sizes = np.linalg.norm(errors, axis=0)
    if not equation.stated.is_nonlinear:
        return float(global_max(comm, sizes.max(initial=0)))
    shares, has_front = _fronts(stage, start)
    on_faces, sizes = sizes[len(shares) :], sizes[: len(shares)] * shares
    volumes = true_volumes(equation.cells.mesh) * has_front
    total, volume = global_sum(comm, np.array([volumes @ sizes, volumes.sum()]))
    in_cells = np.where(has_front, sizes / _MOST_CONCENTRATED, sizes)
    largest = global_max(comm, np.append(in_cells, on_faces).max(initial=0))
    return float(max(largest, total / volume if volume else 0))


def _fronts(stage: Stage, start: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return each cell's dm/du over its mean in the range of u, or 1 if that is less, and mark the fronts' cells."""
    equation = stage.solved.equation
    mesh = equation.mesh.local
    low, high = equation.span_with(np.concatenate([start[0], stage.values[0]]))
    shares = np.ones(len(mesh.cells))
    has_front = np.zeros(len(shares), bool)
    with collective(equation.mesh.comm):
        for term, members in equation.placed():
            if isinstance(term, PrincipalTerm):
                has_front[members] = bool(equation.context.span and not term.is_affine)
            elif isinstance(term, StorageTerm) and not term.is_affine and high > low:
                mean, has_peak = term.over_range(mesh, members, low, high)
                has_front[members] |= has_peak
                own = stage.rate_units[members] / true_volumes(mesh)[members]
                shares[members] = np.where(mean > own, own / mean, 1)
    return shares, has_front

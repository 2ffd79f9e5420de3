"""Tell whether a solution of Newton's method is unstable, as the root beyond thermal runaway is.

Write the Jacobian as B − g, where g is the rate at which the sources grow with u, and B has a maximum principle. Let w
solve (B − g) w = g, and let μ be the largest eigenvalue of B⁻¹g. The state is stable if μ < 1, and then w ≥ 0. If not,
a weighted mean of w is μ/(1 − μ) ≤ −1. So one linear solve decides, with a wide margin.
"""

from dataclasses import replace

import numpy as np

from parskel.base.progress import Progress
from parskel.drivers.linear.iterate import Iterate
from parskel.drivers.newton.tangent import Tangent
from parskel.polynomials.quadrature import CellRule, Samples
from parskel.system.assembly import assemble_load
from parskel.system.discrete import DiscreteProblem
from parskel.system.discretization import Discretization
from parskel.system.recovery import local_solutions
from parskel.system.state import lifted
from partition import collective, global_max

_REDUCTION = 1e-6
_UNDERSHOOT = 0.05  # of the largest w: the discrete maximum principle is not strict


def is_unstable(tangent: Tangent) -> bool:
    """Tell whether a small disturbance of u would grow. The `tangent` is the last one solved. Collective."""
    discrete = tangent.discrete
    comm = discrete.mesh.comm
    if (rates := growth(discrete)) is None:
        return False

    moments, values = rates
    boundary = replace(discrete.boundary, values=values, offsets=None)
    system = tangent.system
    assembly = system.assembly
    equations = assembly.equations
    without_loads = replace(assembly, own_loads=[None] * len(assembly.batches))
    load = assemble_load(without_loads, replace(discrete, boundary=boundary), moments)
    w = Iterate(equations, load.on_faces, system.levels, lifted(equations.space, boundary, 0.0))
    w.add(w.correction(system.begin(Progress()), _REDUCTION))

    means = [w.values.means()[boundary.faces[values[:, 0] > 0]]]
    for u in local_solutions(assembly.responses_to(load), w.values):
        means.append((u.interior[0] + u.level)[u.source[0] > 0])
    found = np.concatenate(means)
    depth, height = global_max(comm, np.array([(-found).max(initial=0), found.max(initial=0)]))
    return bool(depth > 0.5 + _UNDERSHOOT * height)


def growth(discrete: DiscreteProblem) -> tuple[np.ndarray, np.ndarray] | None:
    """Return g of a linearised problem as a source's moments and as boundary loads, unless it is 0. Collective."""
    with collective(discrete.mesh.comm):
        moments = _growth_in_cells(discrete.cells)
    values = np.zeros_like(discrete.boundary.values)
    values[:, 0] = np.maximum(-discrete.boundary.robin[:, 0, 0], 0)
    return (moments, values) if global_max(discrete.mesh.comm, moments.any() or values.any()) else None


def _growth_in_cells(cells: Discretization) -> np.ndarray:
    """Return the moments `(functions, cells)` of g, as a constant in each cell."""
    moments = np.zeros((cells.tested_size, len(cells.mesh.cells)))
    for batch in cells.batches():
        in_u = cells.material(batch.items).in_u
        if not (in_u.source or in_u.reaction or cells.wells_in_u):
            continue
        rule = CellRule(cells.mesh, batch.padded, cells.degree)
        loss = cells.supply(rule).linearized.mass[0, 0]
        for c in cells.absorptions(rule):
            volumes = cells.mesh.geometry.volumes[rule.cells]
            loss = loss + ((c.weights * c.values).sum(axis=0) if isinstance(c, Samples) else c * volumes)
        moments[0, batch.index] = np.maximum(-loss, 0)[: batch.count]
    return moments

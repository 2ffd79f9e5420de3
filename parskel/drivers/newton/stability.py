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
from parskel.system.assembly import assemble_load
from parskel.system.equation import Equation
from parskel.system.recovery import local_solutions
from parskel.system.state import FaceValues
from partition import collective, global_max

_REDUCTION = 1e-6
_UNDERSHOOT = 0.05  # of the largest w: the discrete maximum principle is not strict


def is_unstable(tangent: Tangent) -> bool:
    """Tell whether a small disturbance of u would grow. The `tangent` is the last one solved. Collective."""
    equation = tangent.equation
    comm = equation.mesh.comm
    if (rates := growth(equation)) is None:
        return False

    moments, values = rates
    boundary = replace(equation.boundary, values=values, offsets=None)
    system = tangent.system
    assembly = system.assembly
    equations = assembly.equations
    without_loads = replace(assembly, own_loads=[None] * len(assembly.batches), forms=[])
    load = assemble_load(without_loads, replace(equation.in_context(sources=moments), boundary=boundary))
    w = Iterate(equations, load.on_faces, system.null_space, FaceValues(equations.space, equations.space.zeros()))
    w.add(w.correction(system.begin(Progress()), _REDUCTION))

    means = [w.values.means()[boundary.faces[values[:, 0] > 0]]]
    for u in local_solutions(assembly.responses_to(load), w.values):
        means.append((u.interior[0] + u.level[0])[u.source[0] > 0])
    found = np.concatenate(means)
    depth, height = global_max(comm, np.array([(-found).max(initial=0), found.max(initial=0)]))
    return bool(depth > 0.5 + _UNDERSHOOT * height)


def growth(equation: Equation) -> tuple[np.ndarray, np.ndarray] | None:
    """Return g of a linearised problem as a source's moments and as boundary loads, unless it is 0. Collective."""
    with collective(equation.mesh.comm):
        moments = _growth_in_cells(equation)
    values = np.zeros_like(equation.boundary.values)
    values[:, 0] = np.maximum(-equation.boundary.robin[:, 0, 0], 0)
    return (moments, values) if global_max(equation.mesh.comm, moments.any() or values.any()) else None


def _growth_in_cells(equation: Equation) -> np.ndarray:
    """Return the moments `(functions, cells)` of g, as a constant in each cell."""
    moments = np.zeros((equation.cells.layout.tested_size, len(equation.cells.codes)))
    for batch, cells in equation.batches():
        if not all(term.is_symmetric or term.only_moves for term in cells.terms):
            loss = sum(term.absorption(cells) for term in cells.terms)
            moments[0, batch.index] = np.maximum(-loss, 0)[: batch.count]
    return moments

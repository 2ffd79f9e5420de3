"""Judge an approximate solution by its fluxes: how far they are from balance, beside the flows that users read."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from parskel.system.assembly import Assembly, Load
from parskel.system.context import global_range
from parskel.system.equation import Equation
from parskel.system.faces.forms import FormFlows, form_flows
from parskel.system.recovery import LocalSolution
from parskel.system.state import FaceValues
from partition import global_max, global_sum

_EPSILON = np.finfo(float).eps
_NO_FLOW = 1e-13  # of the largest flux: a Neumann or Robin value as small as this is a rounded zero


@dataclass(frozen=True)
class Balance:
    """The `imbalance` is the larger of two ratios.

    One is the largest imbalance on a face, over the largest flux of the boundary that has the weakest flow. The other
    is the net imbalance of the whole mesh, over all that flows in and out.
    """

    imbalance: float
    largest_flux: float
    least_flux: float  # that an imbalance is compared with, since where nothing flows both are noise
    on_boundary: np.ndarray  # the first component's flux out of the cell beside each local boundary face
    of_forms: FormFlows | None  # if there are nodes


def measure_balance(
    equation: Equation,
    assembly: Assembly,
    load: Load,
    values: FaceValues,
    residual: np.ndarray,
    solutions: Iterable[LocalSolution],
) -> Balance:
    """Measure the fluxes of the cells' `solutions`, which belong to the face `values`. Collective."""
    mesh = equation.mesh
    space = values.space
    difficulty = assembly.system.difficulty
    shares_rows = len(space.rows) > space.size
    fluxes = np.zeros((space.components, len(space.rows)))  # out of one cell, for each row, or else for each place
    for u in solutions:
        where = space.places_of_cells(u.batch.padded) if shares_rows else u.rows
        for whole, part in zip(fluxes, u.outflows.reshape(-1, *u.rows.shape), strict=True):
            whole[where] = part
    faces = equation.boundary.faces
    rows = space.rows[faces]
    on_boundary = fluxes[:, faces if shares_rows else rows]
    leaks = assembly.equations.unit * residual[space.owned, space.means]
    sizes = [np.abs(part).max(initial=0) for part in (leaks, fluxes)]
    leaving, through = on_boundary, 0.0
    of_forms = None
    if space.nodes is not None:
        of_forms = form_flows(load.forms, values)
        leaving, through = on_boundary + of_forms.delivered[faces], of_forms.from_laws
        sizes[1] = max(sizes[1], of_forms.largest)
    worst, largest = global_max(mesh.comm, np.array(sizes))
    least_flow = equation.context.least_flow / (difficulty.contrast * difficulty.anisotropy)
    least = max(least_flow, _rounding_flux(assembly, load, values))
    through += np.abs(leaving).sum() + sum(np.abs(each.moments[space.means]).sum() for each in load.in_cells)
    *nets, through = global_sum(mesh.comm, np.append(leaks.sum(axis=0), through))
    net = max(map(abs, nets))
    weakest = _weakest_flow(equation, assembly, leaving.T, residual[rows, space.means], largest)
    imbalance = float(max(worst / max(weakest, least), net / max(through, largest, least * mesh.cell_count)))
    return Balance(imbalance, largest, least, on_boundary[0], of_forms)


def _rounding_flux(assembly: Assembly, load: Load, values: FaceValues) -> float:
    """Return a million times the flux that rounding can cause: in f − c u, or in u across the softest face."""
    equations = assembly.equations
    comm, means = values.space.mesh.comm, values.space.means
    pairs = zip(assembly.responses, load.in_cells, strict=True)
    reacting = [each for response, each in pairs if response.to_constant is not None]
    own = [each.in_cells for each in assembly.own_loads if each is not None]
    loads = [*(each.moments[means] for each in [*reacting, *own]), *(form.load for form in load.forms)]
    source = max((np.abs(each).max(initial=0) for each in loads), default=0)
    source, negative_softest = global_max(comm, np.array([source, -equations.least_stiffness]))
    lowest, highest = global_range(comm, values.coefficients[:, means])
    variation = highest - lowest + values.largest_jump + 32 * _EPSILON * abs(highest)
    rounding = _EPSILON * (32 * source - equations.unit * negative_softest * variation)
    return 1e6 * float(max(rounding, np.finfo(float).tiny))


def _weakest_flow(
    equation: Equation, assembly: Assembly, fluxes: np.ndarray, residuals: np.ndarray, largest: float
) -> float:
    """Return the least, over the named boundaries that let something through, of the largest flux there.

    The `fluxes` and the `residuals` of the mean rows are those of the boundary's faces.
    """
    mesh = equation.mesh
    boundary = equation.boundary
    difficulty = assembly.system.difficulty
    # Nothing may flow through a Dirichlet or merged face, but no flow is weaker than a barrier can make it.
    fixed_flows = np.maximum(np.abs(fluxes).max(axis=1), largest / (difficulty.contrast * difficulty.anisotropy))
    stated_flows = np.abs(fluxes - assembly.equations.unit * residuals).max(axis=1)
    is_open = boundary.values[:, : fluxes.shape[1]].any(axis=1) | (boundary.robin[:, 0, 0] > 0)
    stated_flows[~is_open | (stated_flows < _NO_FLOW * largest)] = 0
    flows = np.zeros(len(mesh.local.faces))
    flows[boundary.faces] = np.where(boundary.fixed | equation.is_merged, fixed_flows, stated_flows)
    named = global_max(mesh.comm, np.array([flows[faces].max(initial=0) for faces in mesh.boundaries().values()]))
    weakest = named[named > 0].min(initial=largest)
    if equation.context.step:  # Ahead of a front, the flow is as small as one likes.
        return max(weakest, largest / (difficulty.contrast * difficulty.anisotropy))
    return weakest

"""The state from which time steps start: a projection of the initial values."""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from parskel.base.progress import Progress
from parskel.kernels.dense import forward, mul
from parskel.polynomials.quadrature import CellRule, Samples
from parskel.system.context import Span
from parskel.system.equation import Equation
from parskel.system.faces.blocks import add_loads
from parskel.system.faces.space import FaceSpace
from parskel.system.fields import BatchFields, Fields, empty_fields, store_cells
from parskel.system.local.pullback import true_projection
from parskel.system.local.system import LocalSystem
from parskel.system.recovery import reconstruct
from parskel.system.state import FaceValues, State
from partition import collective

Sampler = Callable[[CellRule], np.ndarray]
"""Gives u `(points, cells)` on a rule, or at one point only if it is constant in each cell."""


class Projection(NamedTuple):
    """The `fields` show the projection on degree k + 1. They have no outflows, since only a step can give those."""

    state: State  # Its faces have the mean of the traces from both sides, which is only a first guess.
    fields: Fields


def project_initial(equation: Equation, sample: Sampler, progress: Progress) -> Projection:
    """Project u on each cell. Collective."""
    found = _projected(equation, sample, progress)
    if equation.stated.is_nonlinear:  # The flux needs K at the values that have just been found.
        span = Span(*equation.span_with(found.state.tested[0])) if equation.stated.fronts else None
        return found._replace(
            fields=_projected(equation.in_context(iterate=found.state, span=span), sample, progress).fields
        )
    return found


def rough_state(equation: Equation, sample: Sampler) -> State:
    """Project u without a look at the terms, which may need other fields. A face has its cells' mean. Collective."""
    mesh, cells = equation.mesh, equation.cells
    state = equation.constant(0.0)
    with collective(mesh.comm):
        for batch in cells.batches():
            rule = cells.rule(batch.padded)
            u = sample(rule) + 0 * rule.weights
            found = true_projection(cells.basis(batch.padded), rule, u, cells.layout.tested_degree)
            state.tested[:, batch.index] = found[:, 0, : batch.count]
    space, sides = state.faces.space, mesh.local.cells
    sums = space.zeros()
    np.add.at(sums[:, 0], space.rows[sides.values], state.tested[0, sides.rows()])
    state.faces.coefficients[:] = _averaged(space, sums, state.tested[0])
    return state


def _averaged(space: FaceSpace, sums: np.ndarray, means: np.ndarray) -> np.ndarray:
    """Divide the `sums` over each face's sides by their number. A node gets the `means` of its cells. Collective."""
    counts = np.bincount(space.rows[space.mesh.local.cells.values], minlength=len(sums)).astype(float)
    if (nodes := space.nodes) is not None:
        np.add.at(counts, space.rows[nodes.beside[0]], 1)
        np.add.at(sums[:, 0], space.rows[nodes.beside[0]], means[nodes.beside[1]])
    return space.without_idle(space.summed(sums)) / space.summed(counts)[:, None]


def blank_fields(equation: Equation) -> Fields:
    """Return u = 0, for the sake of its bases and its tensors. Collective."""
    return _projected(equation, lambda rule: np.zeros((1, len(rule.cells))), Progress()).fields


def _projected(equation: Equation, sample: Sampler, progress: Progress) -> Projection:
    mesh = equation.mesh
    cells = equation.cells
    boundary = equation.boundary
    space = equation.face_space()
    fields = empty_fields(mesh.local, cells.method.k, cells.method.l)
    fields.outflows[:] = 0
    values = np.empty((cells.layout.tested_size, len(mesh.local.cells)))
    traces = space.zeros()
    with collective(mesh.comm):
        for batch, here in progress.over(equation, len(mesh.local.cells)):
            system = here.system()
            u = sample(here.rule)
            # Taking a constant out keeps a high level of u from leaking into the higher moments.
            variation = None if len(u) == 1 else Samples(here.rule.points, here.rule.weights, u - u[0])
            found, p, u_F = cells.run(_project, system, np.ascontiguousarray(u[0]), variation)
            if variation is not None and here.rule.factor is not None:  # The true body must store all of u.
                p = true_projection(system.basis, here.rule, u, system.space.layout.tested_degree)[:, 0]
                u_T = true_projection(system.basis, here.rule, u, cells.method.l)
                found = replace(found, cell_potential=system.basis.to_monomials(u_T))
            store_cells(fields, batch, here.in_body(found))
            values[:, batch.index] = p[: len(values), : batch.count]
            add_loads(traces, space.rows[system.basis.faces[:, : batch.count]], u_F)
    if boundary.offsets:
        traces[:, 0] -= np.bincount(space.face_rows, boundary.offsets.on_faces, len(traces))
    faces = FaceValues(space, _averaged(space, traces, values[0]), boundary.offsets)
    return Projection(State(faces, values[: cells.layout.cell_size], values), replace(fields, face_means=faces.means()))


def _project(
    system: LocalSystem, level: np.ndarray, variation: Samples | None
) -> tuple[BatchFields, np.ndarray, np.ndarray]:
    """Return the fields of `level` + `variation`, and its coefficients in the cells and on their faces."""
    basis = system.basis
    k = basis.k
    p = np.zeros((basis.size(k + 1), 1, len(basis.volume)), like=basis.volume)
    if variation is not None:
        moments = basis.monomial_moments(variation.points, variation.weights * variation.values, k + 1)
        p = forward(basis.factor, moments) / basis.volume
    no_source = np.zeros((system.space.layout.tested_size, len(basis.volume)), like=basis.volume)
    u_F = mul(basis.trace, p)[:, 0]
    found, _ = reconstruct(system, p[: system.element.cell_size, 0], u_F, level, no_source)
    faces = len(basis.area)
    raised_p = np.concatenate([p[:1, 0] + level, p[1:, 0]])
    return found, raised_p, np.concatenate([u_F[:faces] + level, u_F[faces:]])

"""The state from which time steps start: a projection of the initial values."""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from parskel.base.progress import Progress
from parskel.kernels.dense import forward, mul
from parskel.polynomials.quadrature import CellRule, Samples
from parskel.system.discrete import DiscreteProblem
from parskel.system.faces.blocks import add_loads
from parskel.system.fields import BatchFields, Fields, empty_fields, store_cells
from parskel.system.kirchhoff import Span
from parskel.system.local.condensation import TestedBasis
from parskel.system.local.pullback import true_projection
from parskel.system.local.system import LocalSystem
from parskel.system.moments import BatchBasis
from parskel.system.recovery import reconstruct
from parskel.system.state import FaceValues, State
from partition import collective

Sampler = Callable[[CellRule], np.ndarray]
"""Gives u `(points, cells)` on a rule, or at one point only if it is constant in each cell."""


class Projection(NamedTuple):
    """The `fields` show the projection on degree k + 1. They have no outflows, since only a step can give those."""

    state: State  # Its faces have the mean of the traces from both sides, which is only a first guess.
    fields: Fields
    bases: list[BatchBasis]


def project_initial(discrete: DiscreteProblem, sample: Sampler, progress: Progress) -> Projection:
    """Project u on each cell. Collective."""
    found = _projected(discrete, sample, progress)
    if discrete.cells.is_nonlinear:  # The flux needs K at the values that have just been found.
        span = Span(*discrete.span_with(found.state.tested[0])) if discrete.cells.has_diffusion_in_u else None
        cells = discrete.cells.changed(about=found.state, span=span)
        return found._replace(fields=_projected(replace(discrete, cells=cells), sample, progress).fields)
    return found


def blank_state(discrete: DiscreteProblem) -> Projection:
    """Return u = 0, for the sake of its bases and its tensors. Collective."""
    return _projected(discrete, lambda rule: np.zeros((1, len(rule.cells))), Progress())


def _projected(discrete: DiscreteProblem, sample: Sampler, progress: Progress) -> Projection:
    mesh = discrete.mesh
    cells = discrete.cells
    boundary = discrete.boundary
    space = discrete.face_space()
    fields = empty_fields(mesh.local, cells.method.k, cells.method.l)
    fields.outflows[:] = 0
    values = np.empty((cells.tested_size, len(mesh.local.cells)))
    traces = space.zeros()
    bases = []
    with collective(mesh.comm):
        for batch, system in progress.over(cells, len(mesh.local.cells)):
            u = sample(system.rule)
            # Taking a constant out keeps a high level of u from leaking into the higher moments.
            variation = None if len(u) == 1 else Samples(system.rule.points, system.rule.weights, u - u[0])
            found, p, u_F, basis = cells.run(_project, system, np.ascontiguousarray(u[0]), variation)
            if variation is not None and system.rule.factor is not None:  # The true body must store all of u.
                p = true_projection(system.basis, system.rule, u, system.space.tested_degree)[:, 0]
                u_T = true_projection(system.basis, system.rule, u, cells.method.l)
                found = replace(found, cell_potential=system.basis.to_monomials(u_T))
            store_cells(fields, batch, cells.in_body(found, system.rule))
            values[:, batch.index] = p[: len(values), : batch.count]
            add_loads(traces, space.rows_of_cells(batch.items), u_F)
            bases.append(BatchBasis(batch, basis))
    sides = np.bincount(space.rows[mesh.local.cells.values], minlength=len(traces)).astype(float)
    if boundary.offsets:
        traces[:, 0] -= np.bincount(space.rows, boundary.offsets.on_faces, len(traces))
    traces = space.summed(traces) / space.summed(sides)[:, None]
    faces = FaceValues(space, traces, np.zeros(len(traces)), boundary.offsets)
    return Projection(State(faces, values[: cells.cell_size], values), replace(fields, face_means=faces.means()), bases)


def _project(
    system: LocalSystem, level: np.ndarray, variation: Samples | None
) -> tuple[BatchFields, np.ndarray, np.ndarray, TestedBasis]:
    """Return the fields of `level` + `variation`, its coefficients in the cells and on their faces, and the basis."""
    basis = system.basis
    k = basis.k
    p = np.zeros((basis.size(k + 1), 1, len(basis.volume)), like=basis.volume)
    if variation is not None:
        moments = basis.monomial_moments(variation.points, variation.weights * variation.values, k + 1)
        p = forward(basis.factor, moments) / basis.volume
    no_source = np.zeros((system.space.tested_size, len(basis.volume)), like=basis.volume)
    u_F = mul(basis.trace, p)[:, 0]
    found, _ = reconstruct(system, p[: system.element.cell_size, 0], u_F, level, no_source)
    faces = len(basis.area)
    raised_p = np.concatenate([p[:1, 0] + level, p[1:, 0]])
    return found, raised_p, np.concatenate([u_F[:faces] + level, u_F[faces:]]), TestedBasis.of(system)

"""Solve a steady nonlinear problem, from a first guess that the data suggest."""

from contextlib import closing, suppress
from dataclasses import replace
from functools import cache
from itertools import pairwise

import numpy as np

from parskel.base.errors import FreeLevelError, InadmissibleError, InputError
from parskel.base.progress import Progress
from parskel.drivers.linear.solved import Solved, SteadyResult
from parskel.drivers.newton.iteration import Newton
from parskel.drivers.newton.tangent import Task
from parskel.polynomials.quadrature import CellRule
from parskel.post.nonlinear import NonlinearReport, nonlinear_notices
from parskel.solvers.settings import Solver
from parskel.system.discrete import DiscreteProblem
from parskel.system.floating import inflow, only_fluxes
from parskel.system.state import FaceValues, State, dirichlet_level
from partition import collective, global_sum

_LEVELS = 4.0 ** np.arange(-6, 18)  # at which a change of sign in the balance is looked for
_UNSTABLE = (
    "this steady state is unstable, so no real system settles in it: what comes in grows with u faster than it is "
    "carried away, as in thermal runaway. Add [time] to see what happens, or seek another state from problem.initial"
)


def solve_nonlinear(
    discrete: DiscreteProblem, settings: Solver, guess: State | None, progress: Progress
) -> SteadyResult:
    """Solve by Newton's method. Without a `guess` it starts from a constant. Collective."""
    _require_absorption(discrete)
    with closing(Newton(settings, log=progress.stream)) as newton:
        try:
            solved = _from_first_guess(newton, discrete, guess, progress)
        except InadmissibleError as error:
            if newton.residuals:
                raise
            raise InputError(f"{error}. That is Newton's first guess; give another as problem.initial") from None
        with progress.phase("solve"):
            is_unstable = newton.is_unstable()
    result = solved.recover(progress)
    on_values = nonlinear_notices(discrete, solved.state, discrete.cells.instant)
    notices = [*[_UNSTABLE] * is_unstable, *result.notices, *on_values.values()]
    return replace(
        result, notices=notices, nonlinear=NonlinearReport(solved.newton_iterations, tuple(newton.residuals))
    )


def _from_first_guess(newton: Newton, discrete: DiscreteProblem, guess: State | None, progress: Progress) -> Solved:
    """A law may have no slope at the `guess`, as natural convection has none at its ambient. Others are then tried."""
    task = Task(discrete)
    if guess is not None:
        with suppress(FreeLevelError):
            return newton.solve(task, guess, progress)
    with progress.phase("assemble"):
        level = _first_level(discrete)
    with suppress(FreeLevelError):
        return newton.solve(task, _constant(discrete, level), progress)
    return newton.solve(task, _constant(discrete, level + (abs(level) or 1) / 8), progress)


def _require_absorption(discrete: DiscreteProblem) -> None:
    """Refuse a problem in which only K depends on u, and nothing fixes its level. Collective."""
    pieces = discrete.pieces
    cells = discrete.cells
    absorbing = any(material.in_u.reaction or material.in_u.source for material in cells.materials.values())
    if pieces is None or global_sum(discrete.mesh.comm, absorbing) or cells.wells_in_u or discrete.conditions.laws_in_u:
        return
    if (pieces.unfixed & (pieces.absorption == 0)).any():
        raise InputError(
            f"the diffusion depends on u, but nothing fixes the level of u: there are {only_fluxes(discrete.mesh)}. "
            "Give a Dirichlet or Robin condition"
        )


def _constant(discrete: DiscreteProblem, level: float) -> State:
    """Return u = `level`, even on the Dirichlet faces. The first step is then the solve with K at that level."""
    cells = discrete.cells
    space = discrete.face_space()
    coefficients = space.zeros()
    coefficients[:, 0] = level
    tested = np.zeros((cells.tested_size, len(cells.mesh.cells)))
    tested[0] = level
    return State(FaceValues(space, coefficients, np.zeros(space.size)), tested[: cells.cell_size], tested)


def _first_level(discrete: DiscreteProblem) -> float:
    """Return the mean of the Dirichlet data, or else the constant u at which all that flows in and out balances."""
    boundary = discrete.boundary
    pieces = discrete.pieces
    if pieces is None or not pieces.unfixed.all():
        return dirichlet_level(discrete.face_space(), boundary)
    from scipy.optimize import brentq

    no_laws = replace(boundary, values=np.zeros_like(boundary.values))
    supplied = inflow(discrete.mesh, discrete.cells, no_laws, pieces).net.sum()
    reaction = pieces.absorption.sum() - global_sum(discrete.mesh.comm, float(boundary.robin[:, 0, 0].sum()))

    @cache
    def surplus(size: float, sign: int) -> float:
        """What drives u further from 0. It counts as positive where a coefficient is not admissible."""
        with suppress(InputError):
            return sign * (supplied - reaction * sign * size + _inflow_at(discrete, sign * size))
        return 1.0

    for sign in (-1, 1) if surplus(0.0, 1) < 0 else (1, -1):
        for before, size in pairwise([0.0, *_LEVELS]):
            if surplus(size, sign) < 0:
                if not surplus(before, sign) > 0:
                    return sign * before
                return sign * brentq(surplus, before, size, (sign,), xtol=1e-30, rtol=1e-8, disp=False)
    return 0.0


def _inflow_at(discrete: DiscreteProblem, level: float) -> float:
    """Return what the boundary laws, and the cells' terms in u, bring in if u is constant. Collective."""
    cells = discrete.cells
    u_F = np.zeros_like(discrete.boundary.values)
    u_F[:, 0] = level
    boundary = discrete.conditions.at(cells.instant, u_F)
    total = (boundary.values[:, 0] - level * boundary.robin[:, 0, 0]).sum()
    with collective(discrete.mesh.comm):
        for batch in cells.batches():
            in_u = cells.material(batch.items).in_u
            rule = CellRule(cells.mesh, batch.items, 1)
            for coefficient, factor in (in_u.source, 1.0), (in_u.reaction, -level):
                if coefficient:
                    total += (
                        factor * (rule.true_weights * coefficient.at(rule, u=np.full(rule.weights.shape, level))).sum()
                    )
        for well in cells.wells_in_u:
            total += well.shares.sum() * well.rate.of(np.array([level]))[0]
    return global_sum(discrete.mesh.comm, float(total))

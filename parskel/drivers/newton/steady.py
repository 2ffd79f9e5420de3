"""Solve a steady nonlinear problem, from a first guess that the data suggest."""

from contextlib import closing, suppress
from dataclasses import replace
from functools import cache
from itertools import pairwise

import numpy as np

from parskel.base.errors import FreeLevelError, InadmissibleError, InputError
from parskel.base.progress import Progress
from parskel.diagnostics.nonlinear import nonlinear_notices
from parskel.drivers.linear.solved import Solved, SteadyResult
from parskel.drivers.newton.iteration import Newton
from parskel.post.nonlinear import NonlinearReport
from parskel.solvers.settings import Solver
from parskel.system.compatibility import inflow
from parskel.system.equation import Equation
from parskel.system.state import State
from partition import collective, global_sum

_LEVELS = 4.0 ** np.arange(-6, 18)  # at which a change of sign in the balance is looked for
_UNSTABLE = (
    "this steady state is unstable, so no real system settles in it: what comes in grows with u faster than it is "
    "carried away, as in thermal runaway. Add [time] to see what happens, or seek another state from problem.initial"
)


def solve_nonlinear(equation: Equation, settings: Solver, guess: State | None, progress: Progress) -> SteadyResult:
    """Solve by Newton's method. Without a `guess` it starts from a constant. Collective."""
    with closing(Newton(settings, log=progress.stream)) as newton:
        solved = solve_from_guess(newton, equation, guess, progress)
        return finished(newton, solved, progress)


def solve_from_guess(newton: Newton, equation: Equation, guess: State | None, progress: Progress) -> Solved:
    """Collective."""
    try:
        return _from_first_guess(newton, equation, guess, progress)
    except InadmissibleError as error:
        if newton.residuals or equation.stated.links:
            raise
        raise InputError(f"{error}. That is Newton's first guess; give another as problem.initial") from None


def finished(newton: Newton, solved: Solved, progress: Progress) -> SteadyResult:
    """Test the last solution's stability, free the matrix, and recover the fields. Collective."""
    with progress.phase("solve"):
        is_unstable = newton.is_unstable()
    newton.close()
    result = solved.recover(progress)
    on_values = nonlinear_notices(solved.equation, solved.state)
    notices = [*[_UNSTABLE] * is_unstable, *result.notices, *on_values.values()]
    return replace(
        result, notices=notices, nonlinear=NonlinearReport(solved.newton_iterations, tuple(newton.residuals))
    )


def _from_first_guess(newton: Newton, equation: Equation, guess: State | None, progress: Progress) -> Solved:
    """A law may have no slope at the `guess`, as natural convection has none at its ambient. Others are then tried."""
    if guess is not None:
        with suppress(FreeLevelError):
            return newton.solve(equation, guess, progress)
    with progress.phase("assemble"):
        level = first_level(equation)
    with suppress(FreeLevelError):
        return newton.solve(equation, equation.constant(level), progress)
    return newton.solve(equation, equation.constant(level + (abs(level) or 1) / 8), progress)


def first_level(equation: Equation) -> float:
    """Return the mean of the Dirichlet data, or else the constant u at which all that flows in and out balances."""
    boundary = equation.boundary
    pieces = equation.pieces
    if pieces is None or not pieces.unfixed.all():
        return equation.dirichlet_level().item()
    from scipy.optimize import brentq

    no_laws = replace(boundary, values=np.zeros_like(boundary.values))
    supplied = inflow(replace(equation, boundary=no_laws), pieces).net.sum()
    reaction = pieces.absorption.sum() - global_sum(equation.mesh.comm, float(boundary.robin[:, 0, 0].sum()))

    @cache
    def surplus(size: float, sign: int) -> float:
        """What drives u further from 0. It counts as positive where a coefficient is not admissible."""
        with suppress(InputError):
            return sign * (supplied - reaction * sign * size + _inflow_at(equation, sign * size))
        return 1.0

    for sign in (-1, 1) if surplus(0.0, 1) < 0 else (1, -1):
        for before, size in pairwise([0.0, *_LEVELS]):
            if surplus(size, sign) < 0:
                if not surplus(before, sign) > 0:
                    return sign * before
                return sign * brentq(surplus, before, size, (sign,), xtol=1e-30, rtol=1e-8, disp=False)
    return 0.0


def _inflow_at(equation: Equation, level: float) -> float:
    """Return what the boundary laws, and the cells' terms in u, bring in if u is constant. Collective."""
    at_level = equation.linearized(equation.constant(level))
    boundary = at_level.boundary
    total = (boundary.values[:, 0] - level * boundary.robin[:, 0, 0]).sum()
    with collective(equation.mesh.comm):
        for batch, cells in at_level.batches(degree=1):
            for term in (term for term in cells.terms if not term.is_affine):
                total += (term.rates(cells).net + np.zeros(len(batch.padded)))[: batch.count].sum()
        with suppress(InputError):  # A diffusion that fails at this level says nothing about the balance.
            for forms, sign in (at_level.forms(), 1), (equation.forms(), -1):  # The affine part is counted elsewhere.
                for form in forms:
                    total += sign * (form.load[: len(form.places)].sum() - level * form.absorption.sum())
    return global_sum(equation.mesh.comm, float(total))

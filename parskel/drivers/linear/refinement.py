"""Solve the face equations, and refine the solution until its fluxes balance.

A residual that is small beside the load says nothing about a flux that is small beside the load. So after the first
linear solve the fluxes are measured. While they do not balance, the same solver is applied to the residual, which
`FaceEquations` computes without cancellation.
"""

from dataclasses import dataclass

import numpy as np

from parskel.base.errors import ConvergenceError
from parskel.drivers.linear.iterate import SETTLED, Iterate
from parskel.solvers.choice import FaceSolver
from parskel.solvers.settings import DEFAULT_RTOL
from parskel.system.imbalance import FluxBalance
from parskel.system.levels import Levels
from parskel.system.state import FaceValues

BALANCED = 5e-5  # the imbalance that needs no refinement
UNBALANCED = 1e-3  # the imbalance from which a solution is refused

_AIM = 1e-7  # for the imbalance, once refinement is needed
_TRIAL = 0.1  # the reduction of a short solve that measures how good a guess is
_MOST_STEPS = 25
_HIGH_CONTRAST = 2e6  # from which u in a sealed region can be wrong although the fluxes balance


@dataclass(frozen=True)
class Refined:
    residual: np.ndarray  # (rows, block)
    imbalance: float  # by `FluxBalance.imbalance`


def solve_and_refine(
    solver: FaceSolver, balance: FluxBalance, levels: Levels | None, values: FaceValues, guess: np.ndarray | None
) -> Refined:
    """Turn `values` from the lifted Dirichlet data into the solution. Collective.

    A `guess` `(rows, block)` saves iterations. A loose rtol is reached, but not refined on.
    """
    iterate = Iterate(balance.assembly.equations, balance.load.on_faces, levels, values)
    if guess is None:
        iterate.advance(iterate.correction(solver, solver.rtol))
    else:
        _solve_from_guess(solver, iterate, guess)
    return refine(solver, balance, iterate)


def refine(solver: FaceSolver, balance: FluxBalance, iterate: Iterate) -> Refined:
    """Improve an `iterate` that has had its first solve, until its fluxes balance. Collective."""
    values = iterate.values
    levels = iterate.levels
    imbalance = balance.imbalance(values, iterate.residual)
    # Ahead of a front u need not settle, and Newton's method sees to the rest.
    contrast = 1.0 if balance.discrete.cells.span else balance.assembly.system.difficulty.contrast
    settled = contrast < _HIGH_CONTRAST and not (levels and levels.is_pinned)
    if solver.rtol > DEFAULT_RTOL:
        return Refined(iterate.residual, imbalance)
    for _ in range(_MOST_STEPS):
        if settled and imbalance <= BALANCED:
            return Refined(iterate.residual, imbalance)
        # An error in a sealed region has less energy, by the contrast, so a solve must go that much further.
        reduction = max(DEFAULT_RTOL, min(1e-2, _AIM / (imbalance or _AIM), 1e3 / contrast**0.5))
        try:
            step = iterate.conjugate_step(iterate.correction(solver, reduction))
        except ConvergenceError as error:
            raise ConvergenceError(f"the fluxes balance only to {imbalance:.1e} of the flow, and {error}") from None
        change = iterate.advance(step)
        settled = contrast < _HIGH_CONTRAST or change <= SETTLED
        imbalance = balance.imbalance(values, iterate.residual)
    if not settled:
        raise ConvergenceError(
            f"the solver did not converge: after {_MOST_STEPS} steps of refinement u still changes by {change:.1e} of "
            f"its range, and the fluxes balance to {imbalance:.1e} of the flow. The contrast of the diffusion, "
            f"{contrast:.0e}, is more than double precision can resolve here; reduce it"
        )
    return Refined(iterate.residual, imbalance)


def _solve_from_guess(solver: FaceSolver, iterate: Iterate, guess: np.ndarray) -> None:
    """Reach the accuracy that a solve without the guess would have, and no more."""
    space = iterate.equations.space
    direction = guess - iterate.values.coefficients
    direction[: space.fixed] = 0
    if not iterate.equations.matrix.is_symmetric:
        iterate.advance(direction)
        iterate.advance(iterate.correction(solver, solver.rtol, solver.rtol * space.dot(direction, direction) ** 0.5))
        return
    step = iterate.conjugate_step(direction)  # A poor guess is scaled down, so that it does no harm.
    covered = space.dot(step, iterate.residual)  # the square of the energy norm, as are the errors below
    iterate.advance(step)
    step = iterate.correction(solver, _TRIAL)
    first_error = space.dot(step, iterate.residual)
    iterate.advance(step)
    remaining = _TRIAL**2 * first_error
    allowed = solver.rtol**2 * (covered + first_error)
    if remaining > allowed or not allowed > 0:
        iterate.advance(iterate.correction(solver, (allowed / remaining) ** 0.5 if allowed > 0 else solver.rtol))

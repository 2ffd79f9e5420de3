"""One step of Newton's method: a linear solve, and the test whether it was the last."""

import numpy as np

from parskel.drivers.linear.solved import Solved, check_balance
from parskel.drivers.linear.system import LinearSolve
from parskel.drivers.newton.tangent import Tangent
from parskel.solvers.choice import FaceSolver
from parskel.system.context import global_range
from partition import global_max

_LOOSEST_SOLVE = 1e-3  # the reduction of a linear solve far from the solution
_FORCING = 0.1  # the share of the nonlinear residual that such a solve may leave
SMALL_CHANGE = 1e-5  # of the range of u: the residual may be at its rounding, so such a step needs no descent
_CONDUCTING = 1e-2  # of the stiffest face
_LEAST_RANGE = 1e-6  # of the size of u
_LEAST_ERROR = 1e-12  # of the range of u


class NewtonStep:
    """One linear solve, which is taken to full accuracy only if it may be the last. Every method is collective."""

    def __init__(self, tangent: Tangent, solver: FaceSolver, rtol: float, first_size: float) -> None:
        self.tangent = tangent
        self.first_size = first_size  # of the first guess, which is the only scale of a solution that is 0
        self.linear = LinearSolve(tangent.system, tangent.equation, tangent.load, solver, tangent.about)
        self.state = self.linear.state
        self.iterate = self.linear.iterate
        self.rtol = self.linear.tolerance(rtol)
        # Where K is next to nothing a step can be huge. It then must not set the scale of any tolerance.
        self.face_weights = _face_weights(tangent) if tangent.equation.context.span else None
        self.tolerated: float | None = None
        self.change = 0.0  # the largest change of u, over its range

    def solve(self, last_change: float) -> Solved | None:
        """Find the next iterate, and return it if it is the solution."""
        self._improve(max(self.rtol, min(_LOOSEST_SOLVE, last_change or 1)))
        # The solver has its own norm. On flat cells it may leave so much residual that the step leads nowhere.
        if self.tangent.can_descend and self._linear_residual() > _FORCING * self.tangent.residual:
            self.tighten()
        if not self._has_converged(last_change):
            return None
        self.tighten()
        solved = self.linear.finish()
        self._measure_change()
        if not self._has_converged(last_change):
            return None
        check_balance(solved.outcome.imbalance, solved.outcome.relaxed_by)
        return solved

    def can_descend(self) -> bool:
        """A residual that even the linear equations do not lower is as small as their solver makes it."""
        return self.tangent.can_descend and not self._linear_residual() >= self.tangent.residual

    def tighten(self) -> None:
        """Take the linear solve to full accuracy."""
        self._improve(self.rtol)

    def _linear_residual(self) -> float:
        equations = self.iterate.equations
        return equations.unit * equations.space.dot(self.iterate.residual, self.iterate.residual) ** 0.5

    def _improve(self, reduction: float) -> None:
        iterate = self.iterate
        if self.face_weights is None or self.tolerated is None:
            self.tolerated = iterate.tolerated_error(self.rtol)
        iterate.add(iterate.correction(self.linear.solver, reduction, self.tolerated))
        self.linear.update_state()
        self._measure_change()

    def _measure_change(self) -> None:
        old = self.tangent.about
        new = self.state
        steps = [new.tested - old.tested, new.faces.coefficients - old.faces.on(new.faces.space)]
        ranged = new
        if self.face_weights is not None:
            steps[1] *= self.face_weights[:, None]
            ranged = old
        comm, means = self.iterate.comm, new.faces.space.means
        lowest, highest = global_range(comm, ranged.tested[means], ranged.faces.coefficients[:, means])
        change = global_max(comm, np.nan_to_num(max(np.abs(step).max(initial=0) for step in steps), nan=np.inf))
        scale = max(highest - lowest, _LEAST_RANGE * max(highest, -lowest, self.first_size))
        self.change = float(change / scale) if change else 0.0

    def _has_converged(self, last_change: float) -> bool:
        """Estimate what further steps would add, if they shrank no faster than the last one did."""
        tolerance = max(self.rtol, _LEAST_ERROR)
        contraction = self.change / last_change if last_change else 1.0
        # Where K is ten decades smaller than beside it, u has that many digits fewer.
        rounding = SMALL_CHANGE if self.tangent.equation.context.span else SMALL_CHANGE**1.5
        is_at_rounding = self.change < rounding and last_change and contraction > 0.5
        return bool(self.change * min(1, 2 * contraction) <= tolerance or is_at_rounding)


def _face_weights(tangent: Tangent) -> np.ndarray:
    """Return how much a change on each face counts. Where K is next to nothing, it changes no flux. Collective."""
    equations = tangent.system.assembly.equations
    stiffness = equations.space.summed(np.abs(equations.matrix.stiffness))
    return np.minimum(stiffness / (_CONDUCTING * global_max(equations.space.mesh.comm, stiffness.max(initial=0))), 1)

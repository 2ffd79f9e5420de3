"""An assembled system with its linear solver, and the one loop that solves it for a load.

The loop lifts the Dirichlet data, solves, and refines until the fluxes balance. A residual that is small beside the
load says nothing about a flux that is small beside the load. So after the first linear solve the fluxes are measured,
and while they do not balance the same solver is applied to the residual, which is computed without cancellation.
"""

from collections import deque
from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property
from typing import cast

import numpy as np

from parskel.base.errors import ConvergenceError
from parskel.base.progress import Progress
from parskel.drivers.linear.iterate import SETTLED, Iterate
from parskel.drivers.linear.solved import BALANCED, UNBALANCED, Outcome, Solved
from parskel.solvers.choice import FaceSolver
from parskel.solvers.settings import DEFAULT_RTOL, Solver, SolverReport
from parskel.system.assembly import Assembly, Load
from parskel.system.equation import Equation
from parskel.system.imbalance import Balance, measure_balance
from parskel.system.null_space import NullSpace
from parskel.system.recovery import LocalSolution, higher_moment_energy, local_solutions
from parskel.system.state import State, lifted

_AIM = 1e-7  # for the imbalance, once refinement is needed
_TRIAL = 0.1  # the reduction of a short solve that measures how good a guess is
_MOST_STEPS = 25
_HIGH_CONTRAST = 2e6  # from which u in a sealed region can be wrong although the fluxes balance


class LinearSystem:
    """The assembled matrix and its linear solver, which is set up at the first solve. Every method is collective."""

    def __init__(self, assembly: Assembly, equation: Equation, settings: Solver) -> None:
        self.settings = settings
        self.assembly = assembly
        self.space = assembly.equations.space
        self.null_space = NullSpace(assembly.equations, equation) if equation.pieces else None
        self.solver: FaceSolver | None = None

    def solve(self, equation: Equation, load: Load, guess: State | None, progress: Progress) -> Solved:
        """Solve for the `load` and the Dirichlet data of `equation`. A `guess` saves iterations."""
        solve = LinearSolve(self, equation, load, self.begin(progress))
        if guess is None:
            solve.iterate.add(solve.iterate.correction(solve.solver, solve.solver.rtol))
        else:
            _solve_from_guess(solve.solver, solve.iterate, guess.faces.on(self.space))
        return solve.finish()

    def adopt(self, equation: Equation, load: Load, free_values: np.ndarray) -> Solved:
        """Take the `free_values` `(free rows, block)` that another solver found."""
        values = lifted(self.space, equation.prescribed, 0.0)
        values.coefficients[self.space.free] = free_values
        residual = self.assembly.equations.residual(load.on_faces, values)
        solutions = local_solutions(self.assembly.responses_to(load), values)
        balance = measure_balance(equation, self.assembly, load, values, residual, solutions)
        report = SolverReport("external", 0, balance.imbalance <= UNBALANCED, "given")
        state = State(values)
        return _solved(equation, self.assembly, load, state, residual, balance, report, "with the given face values")

    def begin(self, progress: Progress) -> FaceSolver:
        """Return the linear solver, ready for a new load."""
        if self.solver is None:
            self.solver = FaceSolver(self.assembly.system, self.settings, progress).__enter__()
        self.solver.begin(progress)
        return self.solver

    def take_over(self, solver: FaceSolver | None) -> None:
        """Use the `solver` of another system, if there is one, with its preconditioner."""
        if solver is not None:
            solver.replace_matrix(self.assembly.system)
            self.solver = solver

    def close(self) -> None:
        """Free the linear solver. Another solve would set it up again."""
        if self.solver is not None:
            self.solver.close()
            self.solver = None

    @cached_property
    def constant(self) -> tuple[np.ndarray, np.ndarray, float]:
        """1 on the free faces of the pieces that have Dirichlet data, its product with the matrix, and its energy."""
        constant = self.space.zeros()
        constant[self.space.free, self.space.means] = 1
        if self.null_space is not None:
            constant[self.null_space.pieces.unfixed[self.null_space.of_row]] = 0
        product = self.assembly.equations.product(constant)
        return constant, product, self.space.dot(constant, product)


class LinearSolve:
    """The solve for one load. The caller makes the first corrections to the `iterate`, and then calls `finish`.

    Time steps and Newton's method `start` from an earlier state, and get the cells' unknowns too.
    Every method is collective.
    """

    def __init__(
        self,
        system: LinearSystem,
        equation: Equation,
        load: Load,
        solver: FaceSolver | None,
        start: State | None = None,
    ) -> None:
        self.system = system
        self.equation = equation
        self.load = load
        self.solver = cast("FaceSolver", solver)  # `update_state` does without.
        if start is None:
            self.state = State(lifted(system.space, equation.prescribed, equation.dirichlet_level()))
        else:
            cells = equation.cells
            tested = np.empty_like(start.tested)
            is_same = all(each.to_tested is None for each in system.assembly.factors)
            jumps = np.zeros((cells.layout.block, len(cells.mesh.signs))) if equation.terms.jumps else None
            u_T = tested if is_same else np.empty_like(start.u_T)
            self.state = State(start.faces.with_data(system.space, equation.prescribed), u_T, tested, jumps)
        self.iterate = Iterate(system.assembly.equations, load.on_faces, system.null_space, self.state.faces)

    @property
    def is_loose(self) -> bool:
        """Whether the user has asked for less than the default accuracy. It is then reached, but not refined on."""
        return self.solver.rtol > DEFAULT_RTOL

    def tolerance(self, wanted: float) -> float:
        """Return the solver's rtol, or the `wanted` one if that is tighter and the user has not loosened it."""
        return self.solver.rtol if self.is_loose else min(self.solver.rtol, wanted)

    def _cell_solutions(self) -> Iterator[LocalSolution]:
        """Solve for the cells' unknowns, batch by batch, and bring the `state` up to date on the way."""
        assembly = self.system.assembly
        for number, u in enumerate(local_solutions(assembly.responses_to(self.load), self.state.faces)):
            if len(self.state.u_T):
                u.store(self.state, assembly.factors[number].to_tested)
            yield u

    def update_state(self) -> None:
        """Find the other unknowns for the faces' present ones."""
        deque(self._cell_solutions(), maxlen=0)

    def finish(self) -> Solved:
        """Refine the iterate until its fluxes balance."""
        iterate = self.iterate
        if len(self.state.u_T):
            self._remove_net_residual()
        balance = self._balance()
        if not self.is_loose:
            balance = self._refine(balance)
        relaxed_by = f"with solver.rtol = {self.solver.rtol:g}" if self.is_loose else ""
        given = self.equation, self.system.assembly, self.load
        return _solved(*given, self.state, iterate.residual, balance, self.solver.report, relaxed_by)

    def _remove_net_residual(self) -> None:
        """Raise u by the constant that leaves no net residual, so that a linear solver's errors store nothing.

        It is a Galerkin correction, which costs no product. `NullSpace` does the same where there is no Dirichlet face.
        """
        constant, product, energy = self.system.constant
        if energy > 0:
            size = self.system.space.dot(constant, self.iterate.residual) / energy
            self.iterate.values.add(size * constant)
            self.iterate.residual -= size * product

    def _balance(self) -> Balance:
        given = self.equation, self.system.assembly, self.load
        return measure_balance(*given, self.state.faces, self.iterate.residual, self._cell_solutions())

    def _refine(self, balance: Balance) -> Balance:
        iterate = self.iterate
        # Ahead of a front u need not settle, and Newton's method sees to the rest.
        contrast = 1.0 if self.equation.context.span else self.system.assembly.system.difficulty.contrast
        settled = contrast < _HIGH_CONTRAST and not (iterate.null_space and iterate.null_space.is_weak)
        for _ in range(_MOST_STEPS):
            imbalance = balance.imbalance
            if settled and imbalance <= BALANCED:
                return balance
            # An error in a sealed region has less energy, by the contrast, so a solve must go that much further.
            reduction = max(DEFAULT_RTOL, min(1e-2, _AIM / (imbalance or _AIM), 1e3 / contrast**0.5))
            try:
                step = iterate.conjugate_step(iterate.correction(self.solver, reduction))
            except ConvergenceError as error:
                raise ConvergenceError(f"the fluxes balance only to {imbalance:.1e} of the flow, and {error}") from None
            change = iterate.advance(step)
            settled = contrast < _HIGH_CONTRAST or change <= SETTLED
            balance = self._balance()
        if not settled:
            raise ConvergenceError(
                f"the solver did not converge: after {_MOST_STEPS} steps of refinement u still changes by "
                f"{change:.1e} of its range, and the fluxes balance to {balance.imbalance:.1e} of the flow. The "
                f"contrast of the diffusion, {contrast:.0e}, is more than double precision can resolve here; reduce it"
            )
        return balance


def _solved(
    equation: Equation,
    assembly: Assembly,
    load: Load,
    state: State,
    residual: np.ndarray,
    balance: Balance,
    report: SolverReport,
    relaxed_by: str,
) -> Solved:
    """Keep what recovery needs. The flow through a boundary face is a fixed face's residual, or what its law states."""
    boundary = equation.boundary
    system = assembly.system
    outflows = np.einsum("fa,fa->f", assembly.laws[:, 0], state.faces.at(boundary.faces)) - boundary.values[:, 0]
    outflows[boundary.fixed] = assembly.equations.unit * residual[: np.count_nonzero(boundary.fixed), 0]
    is_merged = equation.is_merged  # Such a face has no law of its own, so its flow is its cell's.
    outflows[is_merged] = balance.on_boundary[is_merged]
    if (of_forms := balance.of_forms) is not None:
        outflows += of_forms.from_outlets[boundary.faces] + is_merged * of_forms.on_faces[boundary.faces]
    energy = higher_moment_energy(assembly.equations, boundary, state.faces, residual, of_forms.work if of_forms else 0)
    flat = system.difficulty.flat_simplices
    outcome = Outcome(system.unknowns, report, balance.least_flux, balance.imbalance, relaxed_by, flat)
    solved = Solved(equation, state, assembly.responses_to(load), energy, outflows, balance.largest_flux, outcome)
    return replace(solved, residual=residual if len(state.u_T) else None, of_forms=of_forms)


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

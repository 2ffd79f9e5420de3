"""Correct a sweep for the exchange between fields, by Newton's method on their joint equations.

A fast exchange ties the fields to each other, so that a sweep hardly moves any. Let C be the derivative of each
field's supply by the values of the others. A field that has been solved for older values is left with the residual
C (new − old), which the joint system turns into a correction. The sweeps still decide the solution.
"""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from parskel.base.errors import ConvergenceError, FreeLevelError, InadmissibleError, InputError, listed, naming_field
from parskel.base.progress import Progress
from parskel.drivers.coupling.convergence import size_of
from parskel.drivers.coupling.solving import Solving
from parskel.drivers.linear.solved import Solved
from parskel.drivers.linear.system import LinearSolve, LinearSystem
from parskel.drivers.newton.tangent import linearize
from parskel.problem.links import Inputs, Link
from parskel.solvers.choice import FaceSolver
from parskel.solvers.settings import Solver
from parskel.system.context import global_range
from parskel.system.equation import Equation
from parskel.system.joint import JointSystem, Unknowns
from parskel.system.sensitivity import Sensitivity, sensitivities, slopes
from parskel.system.state import State
from parskel.system.values import FieldBasis, FieldValues
from partition import collective, global_max, global_sum

_LOOSE = 1e-3  # the reduction of a solve that another will follow
_SMALL_STEP = 1e-4  # of the fields' ranges, after which Newton's next step would be too small to matter
_MOST_STEPS = 40
_SINGULAR = 1e-13
_MOST_GAIN = 0.2  # of a round trip in one cell, between a field of degree 0 and one of a higher degree


class _Linear(NamedTuple):
    """A field's linearised equation, and a state that meets it in the cells."""

    equation: Equation  # with the iterate and the snapshots that it is linearised about
    system: LinearSystem
    state: State
    residual: np.ndarray | None  # on the faces
    read: Inputs


def _lag(new: FieldValues, old: FieldValues) -> Unknowns:
    return new.tested - old.tested, new.faces - old.faces


class Exchange:
    """The joint system of some fields, which is kept while it stays the same. Every method is collective."""

    def __init__(self, equations: Mapping[str, Equation], bases: Mapping[str, FieldBasis], settings: Solver) -> None:
        self.names = list(equations)
        self.bases = {name: bases[name] for name in equations}
        self.comm = equations[self.names[0]].mesh.comm
        self.settings = replace(settings, preconditioner="auto") if settings.preconditioner == "hypre" else settings
        self.iterations = 0  # of the linear solver, in the last correction
        self._joint: JointSystem | None = None
        self._solver: FaceSolver | None = None
        self._made_of: list[LinearSystem] = []
        self._equations: list[Equation] = []
        if len({each.mesh.pairs.names if each.mesh.pairs else () for each in equations.values()}) > 1:
            raise InputError(f"the fields {listed(self.names)} exchange, so they need the same periodic boundaries")
        C = [slope for each in equations.values() for name, slope in slopes(each) if name in equations]
        is_nonlinear = any(each.uses_unknown or each.readings for each in C)
        is_nonlinear |= any(each.stated.is_nonlinear for each in equations.values())
        flags = np.array([is_nonlinear, any(each.uses_time for each in C)], int)
        self._is_nonlinear, self._varies = global_max(self.comm, flags).tolist()

    def corrected(
        self, fields: Mapping[str, Solving], solved: Mapping[str, Solved], read: Mapping[str, Inputs], guess: Inputs
    ) -> dict[Link, FieldValues]:
        """Return better values than those of a sweep, given what each field has `read`.

        The first sweep comes with the `guess` that it has started from.
        """
        self.iterations = 0
        is_first = bool(guess)
        if self._is_nonlinear:
            states = self._solve_nonlinear(fields, solved, read, guess)
        else:
            linear = []
            for name in self.names:
                own = solved[name]
                equation = own.equation.in_context(iterate=own.state)
                linear.append(_Linear(equation, fields[name].system, own.state, own.residual, read[name]))
            if [each.system for each in linear] != self._made_of or (is_first and self._varies):
                self._assemble(linear)
            states = self._step(linear, self.settings.rtol if is_first else _LOOSE)
            for name, state in zip(self.names, states, strict=True):
                fields[name].guess = state  # From farther off, the exchange would dominate the norm of its solver.
        return self._values(states)

    def is_unstable(self) -> bool:
        """Tell whether fields that feed each other would run away, by the test of `newton/stability.py`."""
        joint = self._joint
        if joint is None or global_max(self.comm, not joint.feeds_itself()):
            return False
        pairs = zip(self._equations, joint.scales, strict=True)
        ones = [
            (each.tested, each.faces) for each in self._values([eq.constant(scale) for eq, scale in pairs]).values()
        ]
        with suppress(ConvergenceError):
            steps = zip(self._solve([ones] * len(ones), [None] * len(ones), 1e-6), joint.scales, strict=True)
            low, high = global_range(self.comm, *(w[0] / scale for (w, _), scale in steps))
            return low < -0.5 - 0.05 * high
        return False

    def close(self) -> None:
        if self._solver is not None:
            self._solver.close()
        self._joint, self._solver, self._made_of, self._equations = None, None, [], []

    def _values(self, states: Sequence[State]) -> dict[Link, FieldValues]:
        return {Link(name): self.bases[name].values(state) for name, state in zip(self.names, states, strict=True)}

    def _solve_nonlinear(
        self, fields: Mapping[str, Solving], solved: Mapping[str, Solved], read: Mapping[str, Inputs], guess: Inputs
    ) -> list[State]:
        """A first sweep can use one reactant up, from where Newton's method would find a negative root."""
        swept = [solved[name].state for name in self.names]
        if guess:
            pairs = zip(swept, self._values(swept).items(), strict=True)
            first = [state.plus(*_lag(guess[link], own)) for state, (link, own) in pairs]
            with suppress(ConvergenceError, InadmissibleError):
                return self._newton(fields, solved, read, first)
        try:
            return self._newton(fields, solved, read, swept)
        except InadmissibleError as error:
            raise ConvergenceError(f"in Newton's method on their exchange, {error}") from None

    def _newton(
        self,
        fields: Mapping[str, Solving],
        solved: Mapping[str, Solved],
        read: Mapping[str, Inputs],
        states: list[State],
    ) -> list[State]:
        """All fields are linearised about one iterate, or what one loses the others would not gain."""
        for _ in range(_MOST_STEPS):
            values = self._values(states)
            linear = []
            for name, about in zip(self.names, states, strict=True):
                inputs = {link: values.get(link, each) for link, each in read[name].items()}
                with naming_field(name):
                    equation = fields[name].equation_for(inputs).in_context(span=solved[name].equation.context.span)
                    tangent = linearize(equation, about, self.settings, Progress())
                in_cells = LinearSolve(tangent.system, tangent.equation, tangent.load, None, about)
                in_cells.update_state()
                linear.append(
                    _Linear(tangent.equation, tangent.system, in_cells.state, in_cells.iterate.residual, inputs)
                )
            self._assemble(linear)
            states = self._step(linear, _LOOSE**2)
            if all(self._is_small_step(values[link], new) for link, new in self._values(states).items()):
                return states
        raise ConvergenceError(f"Newton's method on their exchange has not settled after {_MOST_STEPS} iterations")

    def _is_small_step(self, old: FieldValues, new: FieldValues) -> bool:
        step = global_max(self.comm, np.abs(new.vector - old.vector).max(initial=0))
        span = global_range(self.comm, new.samples)
        return step <= _SMALL_STEP * max(span.max - span.min, _SMALL_STEP * size_of(span))

    def _step(self, linear: Sequence[_Linear], reduction: float) -> list[State]:
        """Return the solution of the joint linear equations."""
        values = self._values([each.state for each in linear])
        lags = [[_lag(new, each.read.get(link, new)) for link, new in values.items()] for each in linear]
        steps = self._solve(lags, [each.residual for each in linear], reduction)
        return [each.state.plus(*step) for each, step in zip(linear, steps, strict=True)]

    def _solve(
        self, lags: Sequence[Sequence[Unknowns]], residuals: Sequence[np.ndarray | None], reduction: float
    ) -> list[Unknowns]:
        joint, solver = self._joint, self._solver
        assert joint is not None and solver is not None
        supplies = joint.supplies(lags)
        solver.begin(Progress())
        on_faces = solver.solve(joint.load(supplies, residuals), reduction)
        self.iterations += solver.report.iterations
        return joint.unknowns(supplies, on_faces)

    def _assemble(self, linear: Sequence[_Linear]) -> None:
        with collective(self.comm):
            forms = [sensitivities(each.equation, self.bases) for each in linear]
        if self._joint is None and linear[0].equation.context.step is None:
            self._require_level(linear, forms)
        sizes = [size_of(global_range(self.comm, each.state.tested[0])) or 1.0 for each in linear]
        # Rounded to powers of 16, the scales seldom change, and so the preconditioner can be kept.
        scales = [16.0 ** round(np.log2(size) / 4) for size in sizes]
        self._joint = joint = JointSystem([each.system.assembly for each in linear], forms, scales)
        self._made_of, self._equations = [each.system for each in linear], [each.equation for each in linear]
        self._require_degrees(joint)
        if self._solver is None:
            self._solver = FaceSolver(joint.system, self.settings, Progress()).__enter__()
        else:
            self._solver.replace_matrix(joint.system)

    def _require_level(self, linear: Sequence[_Linear], forms: Sequence[Sequence[Sensitivity]]) -> None:
        """Refuse a closed system, whose steady state depends on how much it has held from the start."""
        if global_sum(self.comm, any(len(each.equation.fixed_places) for each in linear)):
            return
        losses = -np.array([[sum(part[:, 0, 0].sum() for part in each) for each in row] for row in forms])
        with collective(self.comm):
            for own, each in enumerate(linear):
                losses[own, own] += each.system.assembly.laws[:, 0, 0].sum()
                losses[own, own] += sum(form.absorption.sum() for form in each.system.assembly.forms)
                for batch, cells in each.equation.batches():
                    losses[own, own] += sum(term.absorption(cells)[: batch.count].sum() for term in cells.terms)
        losses = global_sum(self.comm, losses)
        if np.diagonal(losses).all() and np.abs(np.linalg.eigvals(losses / np.diagonal(losses))).min() < _SINGULAR:
            raise FreeLevelError(
                f"the fields {listed(self.names)} only exchange with each other, so nothing fixes their level. Give "
                "one a Dirichlet or Robin condition, or add [time]"
            )

    def _require_degrees(self, joint: JointSystem) -> None:
        """A field that is tied to a constant in each cell has no gradient there, and so would diffuse far too much."""
        is_constant = np.array([basis.in_cells.degree == 0 for basis in self.bases.values()])
        if is_constant.all() or not is_constant.any():
            return
        gains = joint.gains()
        round_trips = np.abs(gains * gains.swapaxes(1, 2))[:, is_constant][:, :, ~is_constant]
        if global_max(self.comm, round_trips.max(initial=0)) > _MOST_GAIN:
            raise InputError(
                f"the fields {listed(self.names)} exchange faster than they diffuse across a cell, so none can have "
                f"degree 0 beside a higher one. Raise the degree of {self.names[is_constant.argmax()]}"
            )

"""What is kept of a solve, and the recovery of the fields from it."""

from dataclasses import dataclass, replace

import numpy as np

from parskel.base.errors import ConvergenceError, InputError
from parskel.base.progress import Progress
from parskel.drivers.linear.iterate import OVERFLOW
from parskel.mesh.batches import Batch
from parskel.polynomials.measures import true_areas, true_volumes
from parskel.post.balance import conservation
from parskel.post.nonlinear import NonlinearReport
from parskel.post.statistics import trace_means
from parskel.solvers.settings import SolverReport
from parskel.system.compatibility import check_levels
from parskel.system.equation import Equation
from parskel.system.faces.forms import FormFlows
from parskel.system.fields import Fields
from parskel.system.local.condensation import CellLoad, Response
from parskel.system.recovery import local_solutions, recover, recover_some
from parskel.system.state import FaceValues, State
from partition import collective, global_sum

BALANCED = 5e-5  # the imbalance that needs no refinement
UNBALANCED = 1e-3  # the imbalance from which a solution is refused


@dataclass(frozen=True)
class Outcome:
    """How a solve went."""

    unknowns: int
    report: SolverReport
    least_flux: float  # as in `Balance`
    imbalance: float = 0.0
    relaxed_by: str = ""  # the user's setting that allows an imbalance, if there is one
    flat_simplices: int = 0  # as in `Difficulty`


@dataclass(frozen=True)
class SteadyResult:
    """The numbers are those of the whole mesh."""

    fields: Fields
    state: State | None  # The saddle-point formulations have none.
    energy: float
    integral: float
    conservation: float
    outcome: Outcome
    notices: list[str]
    nonlinear: NonlinearReport | None = None


@dataclass(frozen=True)
class Solved:
    """The unknowns, with all that recovery needs. It keeps neither the matrix nor the preconditioner alive."""

    equation: Equation  # linearised about the solution itself, if it is nonlinear
    state: State
    responses: list[tuple[Batch, Response, CellLoad]]
    energy: float  # by `higher_moment_energy`
    outflows: np.ndarray  # through each of this rank's boundary faces
    largest_flux: float
    outcome: Outcome
    newton_iterations: int = 0
    residual: np.ndarray | None = None  # as in `Iterate`, if the state has the cells' unknowns
    of_forms: FormFlows | None = None

    def recover(self, progress: Progress) -> SteadyResult:
        """Reconstruct the fields in all cells, once, and check their balance. Collective."""
        if "_recovered" not in vars(self):
            vars(self)["_recovered"] = self._recover(progress)
        return vars(self)["_recovered"]

    def with_mean_zero(self) -> "Solved":
        """Give a whole state that `floats` the level which recovery would. Collective."""
        equation, state = self.equation, self.state
        if equation.floats:
            sums = np.zeros(2)
            for batch, cells in equation.in_context(iterate=state).batches():
                sums += [cells.integrals(each)[: batch.count].sum() for each in (cells.u, np.ones(1))]
            mean = np.divide(*global_sum(equation.mesh.comm, sums))
            state.faces.add(state.faces.space.zeros() - mean * np.eye(1, state.faces.space.block))
            state.tested[0] -= mean
            if state.u_T is not state.tested:
                state.u_T[0] -= mean
        return self

    def _recover(self, progress: Progress) -> SteadyResult:
        equation = self.equation
        with progress.phase("recover"):
            with collective(equation.mesh.comm):
                fields, energy = recover(equation, local_solutions(self.responses, self.state.faces), progress)
            fields = replace(fields, face_means=_face_means(equation, self.state.faces, fields))
            fields, of_nodes = self._with_nodes(fields)
            return checked_result(equation, fields, self.state, energy + of_nodes + self.energy, self.outcome)

    def _with_nodes(self, fields: Fields) -> tuple[Fields, float]:
        """Add the results of sheets and lines, and return this rank's share of their energy. Collective."""
        if self.of_forms is None:
            return fields, 0.0
        equation = self.equation.in_context(iterate=self.state)
        fields, energy = replace(fields, delivered=self.of_forms.delivered), 0.0
        for term in equation.terms.on_nodes:
            fields, more = term.recovered(equation, fields)
            energy += more
        return fields, energy

    def recover_some(self, chosen: np.ndarray, with_sheets: bool = False) -> Fields:
        """Reconstruct the polynomials in a few local cells, whose numbers ascend. It is collective `with_sheets`."""
        fields = recover_some(self.equation, chosen, self.responses, self.state.faces)
        return self._with_nodes(fields)[0] if with_sheets else fields


def _face_means(equation: Equation, values: FaceValues, fields: Fields) -> np.ndarray:
    """Ahead of a front nothing holds the unknowns of an insulated face, so there p_T stands in for them."""
    means = values.means()
    if equation.context.span is not None:
        boundary = equation.boundary
        is_held = boundary.fixed | boundary.values.any(axis=1) | boundary.robin.any(axis=(1, 2))
        if equation.nodes is not None:
            is_held |= np.isin(boundary.faces, np.append(equation.nodes.merged[0], equation.nodes.storing))
        faces = boundary.faces[~is_held]
        faces = faces[true_areas(equation.mesh.local)[faces] > 0]
        means[faces] = trace_means(equation.mesh.local, fields, faces)
    return means


def checked_result(
    equation: Equation, fields: Fields, state: State | None, energy: float, outcome: Outcome
) -> SteadyResult:
    """Add up this rank's `energy` with the others', fix a floating level, and refuse what cannot be trusted."""
    mesh = equation.mesh
    terms = equation.stated
    volumes = true_volumes(mesh.local)
    energy, integral = global_sum(mesh.comm, np.array([energy, fields.means @ volumes])).tolist()
    if not np.isfinite([energy, integral]).all():
        raise InputError(OVERFLOW)
    notices = []
    if equation.floats:
        mean = integral / global_sum(mesh.comm, volumes.sum())
        fields.raise_by(-mean)
        if state is not None:
            state.faces.add(np.broadcast_to(-mean * np.eye(1, state.faces.space.block), state.faces.coefficients.shape))
        integral = global_sum(mesh.comm, float(fields.means @ volumes))
    elif equation.pieces is not None and terms.is_symmetric and not (equation.context.step or terms.is_nonlinear):
        notices += check_levels(equation, equation.pieces, fields.means)
    imbalance = conservation(mesh, fields, outcome.least_flux)
    kinds = terms.kinds if outcome.imbalance <= BALANCED < imbalance else ()
    causes = [cause for kind in kinds if (cause := kind.explain_imbalance(equation, imbalance))]
    notices += causes or check_balance(max(imbalance, outcome.imbalance), outcome.relaxed_by)
    return SteadyResult(fields, state, energy, integral, imbalance, outcome, notices)


def check_balance(imbalance: float, relaxed_by: str) -> list[str]:
    """Refuse fluxes that do not balance, unless a setting relaxes that. Returns a notice if they barely do."""
    figure = f"the fluxes balance only to {imbalance:.1e} of the flow"
    if imbalance <= BALANCED:
        return []
    if relaxed_by:
        return [f"{relaxed_by}, {figure}. By default, the solver goes on until they balance"]
    cause = "Rounding allows no better with these cells and coefficients; check the cells with `parskel mesh`"
    if not imbalance <= UNBALANCED:
        raise ConvergenceError(f"the solver did not converge: {figure}. {cause}")
    return [f"{figure}. {cause}"]

"""What time steps and Newton's method keep of a linear solve, and the parts of that solve which they share."""

from dataclasses import dataclass

import numpy as np

from parskel.base.progress import Progress
from parskel.drivers.linear.iterate import Iterate
from parskel.drivers.linear.refinement import Refined
from parskel.drivers.linear.steady import SteadyResult, face_solution, recover_result
from parskel.kernels.dense import apply
from parskel.solvers.settings import SolverReport
from parskel.system.assembly import Assembly
from parskel.system.discrete import DiscreteProblem
from parskel.system.faces.space import FaceSpace
from parskel.system.fields import Fields
from parskel.system.imbalance import FluxBalance
from parskel.system.recovery import LocalSolution, recover_some
from parskel.system.state import FaceValues
from parskel.system.unknowns import Unknowns
from partition import global_sum

_ROUND_OFF = 30 * np.finfo(float).eps


class CellUnknowns:
    """Keeps the cells' unknowns, which the balance of the fluxes has to find anyway."""

    def __init__(self, discrete: DiscreteProblem, assembly: Assembly) -> None:
        cells = discrete.cells
        self.mesh = cells.mesh
        self.factors = assembly.factors
        self.tested = np.empty((cells.tested_size, len(self.mesh.cells)))
        is_same = cells.method.tested is None and all(each.to_tested is None for each in self.factors)
        self.u_T = self.tested if is_same else np.empty((cells.cell_size, len(self.mesh.cells)))
        self.jumps = np.zeros((cells.block, len(self.mesh.signs))) if cells.resisting else None
        self.largest_flux = 0.0
        self.outflows = np.zeros(len(self.mesh.faces)) if discrete.mesh.pairs else None  # out of a cell of each face

    def visit(self, number: int, u: LocalSolution) -> None:
        """Keep the unknowns of the batch with this number."""
        n = len(self.u_T)
        _keep(self.u_T, u.interior[:n], u)
        if (to_tested := self.factors[number].to_tested) is not None:
            _keep(self.tested, apply(to_tested, np.concatenate([u.interior, u.u_F])), u)
        elif self.tested is not self.u_T:
            _keep(self.tested, u.interior[:n], u)
        if self.jumps is not None and len(u.interior) > n:
            z = u.interior[n:].reshape(len(self.jumps), *u.rows.shape)
            self.jumps[:, self.mesh.sides(u.batch.items)] = z[:, :, : u.batch.count]
        self.largest_flux = max(self.largest_flux, u.outflows.max())
        if self.outflows is not None:
            self.outflows[self.mesh.cells.values[self.mesh.sides(u.batch.items)]] = u.outflows[:, : u.batch.count]

    def with_faces(self, faces: FaceValues) -> Unknowns:
        return Unknowns(self.tested, self.u_T, faces, self.jumps)


def _keep(whole: np.ndarray, part: np.ndarray, u: LocalSolution) -> None:
    whole[:, u.batch.index] = part[:, : u.batch.count]
    whole[0, u.batch.index] += u.level[: u.batch.count]


@dataclass(frozen=True)
class Solved:
    """A solution whose fields have not been reconstructed yet."""

    discrete: DiscreteProblem  # linearised about the solution itself, if it is nonlinear
    faces: FaceValues
    in_cells: CellUnknowns
    balance: FluxBalance
    refined: Refined
    report: SolverReport
    excuse: str  # for an imbalance
    newton_iterations: int = 0

    @property
    def unknowns(self) -> Unknowns:
        return self.in_cells.with_faces(self.faces)

    def recover(self, progress: Progress) -> SteadyResult:
        """Reconstruct the fields in all cells. Collective."""
        solution = face_solution(self.balance, self.faces, self.refined, self.report, self.excuse)
        return recover_result(self.discrete, solution, progress)

    def recover_some(self, chosen: np.ndarray) -> Fields:
        """Reconstruct the polynomials in a few local cells, whose numbers ascend."""
        return recover_some(self.discrete.cells, chosen, self.balance.assembly, self.balance.load.in_cells, self.faces)

    def outflows(self) -> np.ndarray:
        """Return the flow out through each boundary face: a fixed face's residual, or else what its law states.

        A periodic face has no law, so its flow is its cell's.
        """
        boundary = self.balance.discrete.boundary
        assembly = self.balance.assembly
        rows = self.faces.space.rows[boundary.faces]
        stated = np.einsum("fa,fa->f", assembly.laws[:, 0], self.faces.coefficients[rows]) - boundary.values[:, 0]
        pairs = self.discrete.mesh.pairs
        if pairs is not None and self.in_cells.outflows is not None:
            stated = np.where(pairs.is_paired[boundary.faces], self.in_cells.outflows[boundary.faces], stated)
        return np.where(boundary.fixed, assembly.equations.unit * self.refined.residual[rows, 0], stated)


def with_dirichlet_data(guess: FaceValues, space: FaceSpace, discrete: DiscreteProblem) -> FaceValues:
    """Return a copy of the `guess` with the Dirichlet data of a problem."""
    is_same_space = guess.space is space or np.array_equal(guess.space.rows, space.rows)
    coefficients = guess.coefficients.copy() if is_same_space else guess.on(space)
    coefficients[: space.fixed] = discrete.boundary.values[discrete.boundary.fixed]
    return FaceValues(space, coefficients, np.zeros(len(coefficients)), discrete.boundary.offsets)


def tolerated_error(iterate: Iterate, rtol: float) -> float:
    """Return `rtol` times the energy norm of u less its mean, plus the rounding of u's level. Collective.

    That is what a steady solve leaves, whatever the quality of the prediction.
    """
    equations = iterate.equations
    means = iterate.values.coefficients[:, 0]
    masses = np.zeros(len(means)) if equations.row_sums is None else np.abs(equations.row_sums[:, 0])
    total, mass = global_sum(iterate.comm, np.array([masses @ means, masses.sum()]))
    level = total / mass if mass else 0.0
    variation = iterate.values.coefficients.copy()
    variation[:, 0] -= level
    if not equations.matrix.is_symmetric:  # Those solvers measure an error by the Euclidean norm.
        size = equations.space.dot(variation, variation) ** 0.5
        return rtol * size + _ROUND_OFF * abs(level) * equations.space.halo.total**0.5
    energy = global_sum(iterate.comm, float(np.vdot(variation, equations.local_product(variation))))
    return rtol * max(energy, 0) ** 0.5 + _ROUND_OFF * abs(level) * mass**0.5

"""A problem whose data depend on the time. At each instant it gives the steady problem of one implicit stage."""

from dataclasses import dataclass, replace

from parskel.base.errors import InputError
from parskel.diagnostics.resolution.notices import unresolved_data
from parskel.mesh.distributed import Mesh
from parskel.methods.method import Method
from parskel.problem.coefficient import Coefficient
from parskel.problem.formulas.expression import ZERO
from parskel.problem.formulas.instants import Instant, at_instant, separate
from parskel.problem.materials import exact_solution, materials
from parskel.problem.problem import Problem
from parskel.system.boundary import BoundaryConditions
from parskel.system.discrete import DiscreteProblem, method_notices, on_cells
from parskel.system.discretization import Discretization
from parskel.system.floating import Pieces, describe_piece, only_fluxes, unfixed_pieces
from partition import collective


@dataclass(frozen=True)
class TransientProblem:
    mesh: Mesh
    problem: Problem
    cells: Discretization  # Its materials still depend on t.
    conditions: BoundaryConditions
    exact: Coefficient | None
    pieces: Pieces | None  # unless each piece of the mesh has a Dirichlet face
    notices: list[str]

    @property
    def coefficients(self) -> list[Coefficient]:
        """This rank's coefficients in the cells, and those on the boundary that depend on t."""
        cells = self.cells
        sources = [material.source for material in cells.materials.values()] + [well.rate for well in cells.wells]
        in_u = [coefficient for material in cells.materials.values() for coefficient in material.in_u.coefficients]
        return cells.in_matrix + sources + in_u + self.conditions.coefficients

    def at(self, instant: Instant, storage_weight: float) -> DiscreteProblem:
        """Return the problem at an instant, with the capacity times `storage_weight` as a reaction. Collective."""
        cells = self.cells.when(instant).changed(storage_weight=storage_weight)
        boundary = self.conditions.at(instant)
        exact = self.exact and self.exact.when(instant)
        return DiscreteProblem(self.mesh, self.problem, cells, boundary, exact, self.pieces, False, [], self.conditions)

    def data_notices(self, instant: Instant) -> list[str]:
        """Return the notices about the data's shapes in space, at an `instant` when the source is on. Collective."""

        def shapes(given: Coefficient) -> Coefficient:
            if not given.uses_time:
                return given
            sums = [sum((product.shape for product in separate(root)), ZERO) for root in given.program.roots]
            return Coefficient(given.key, [at_instant(root, instant) for root in sums], given.dimension)

        def frozen(given: Coefficient) -> Coefficient:
            return Coefficient(given.key, given.when(instant).program.roots, given.dimension)

        by_code = {
            code: replace(
                material,
                diffusion=frozen(material.diffusion),
                reaction=shapes(material.reaction),
                capacity=material.capacity and shapes(material.capacity),
                source=shapes(material.source),
            )
            for code, material in self.cells.materials.items()
        }
        boundary = self.conditions.constant
        given = [(shapes(coefficient), faces) for coefficient, faces in boundary.given]
        exact = self.exact and frozen(self.exact)
        cells = self.cells
        unresolved = unresolved_data(self.mesh, exact, cells.codes, by_code, given, cells.degree, cells.resisting_faces)
        return self.notices + boundary.notices + unresolved


def discretize_in_time(
    mesh: Mesh, problem: Problem, method: Method, start: Instant, earlier: Discretization | None = None
) -> TransientProblem:
    """Read the coefficients, and check that the problem fixes u at the `start`. Collective."""
    with collective(mesh.comm):
        method.check(mesh.local)
        codes, by_code = materials(mesh, problem, transient=True)
        exact = exact_solution(mesh.local, problem)
    conditions = BoundaryConditions(mesh, problem, method.k, 2 * method.k + 2)
    cells = on_cells(mesh, problem, method, codes, by_code, conditions, earlier)
    transient = TransientProblem(mesh, problem, cells, conditions, exact, None, method_notices(method, cells))
    first = transient.at(start, 1.0)
    pieces = unfixed_pieces(mesh, first.cells, first.boundary)
    if pieces is not None and not cells.is_nonlinear and (free := pieces.unfixed & (pieces.absorption == 0)).any():
        where = f" in {describe_piece(mesh, pieces, int(free.argmax()))}" if pieces.count > 1 else ""
        raise InputError(
            f"u is undetermined{where}: the capacity is zero there, with {only_fluxes(mesh)}. "
            "Give it a capacity, or a Dirichlet or Robin condition"
        )
    return replace(transient, pieces=pieces)

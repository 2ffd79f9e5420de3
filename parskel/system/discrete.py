"""A problem on a mesh under a method, before anything is assembled."""

from dataclasses import dataclass, replace

import numpy as np

from parskel.base.errors import InputError
from parskel.diagnostics.resolution.notices import unresolved_data
from parskel.mesh.distributed import Mesh
from parskel.methods.method import Method
from parskel.problem.coefficient import Coefficient
from parskel.problem.formulas.instants import Instant
from parskel.problem.materials import Material, exact_solution, has_velocity, is_solution, materials
from parskel.problem.problem import Problem
from parskel.system.boundary import BoundaryConditions, BoundaryData
from parskel.system.contact import find_contacts
from parskel.system.darcy import darcy_flow
from parskel.system.discretization import Discretization
from parskel.system.faces.space import FaceSpace, face_space
from parskel.system.floating import Pieces, is_floating, make_compatible, only_fluxes, pin_free_pieces, unfixed_pieces
from parskel.system.flow import DarcyFlow
from parskel.system.state import State
from parskel.system.supply import Storage
from parskel.system.wells import locate_wells
from partition import collective, global_max, global_sum


@dataclass(frozen=True)
class DiscreteProblem:
    mesh: Mesh
    problem: Problem
    cells: Discretization
    boundary: BoundaryData
    exact: Coefficient | None
    pieces: Pieces | None  # unless each piece of the mesh has a Dirichlet face
    floats: bool  # Nothing fixes the level of u, so it is given mean zero.
    notices: list[str]
    conditions: BoundaryConditions

    def face_space(self) -> FaceSpace:
        """Number the faces. Collective."""
        return face_space(self.mesh, self.boundary.faces[self.boundary.fixed], self.cells.block)

    def span_with(self, means: np.ndarray) -> tuple[float, float]:
        """Return the range of the Dirichlet data and of some cell `means`. Collective."""
        values = np.concatenate([means, self.boundary.values[self.boundary.fixed, 0]])
        extremes = np.array([(-values).max(initial=-np.inf), values.max(initial=-np.inf)])
        negative_low, high = global_max(self.mesh.comm, extremes).tolist()
        return -negative_low, high

    def linearized(self, about: State, storage: Storage | None) -> "DiscreteProblem":
        """Return the linear problem whose solution is Newton's next iterate. Collective."""
        cells = self.cells.changed(about=about, storage=storage)
        u = about.faces.at(self.boundary.faces)
        return replace(self, cells=cells, boundary=self.conditions.at(cells.instant, u))

    def data_notices(self) -> list[str]:
        """Return the notices about the data, once assembly has checked their values. Collective."""
        cells = self.cells
        notices = unresolved_data(
            self.mesh,
            self.exact,
            cells.codes,
            cells.materials,
            self.boundary.given,
            cells.degree,
            cells.resisting_faces,
        )
        has_source = any(not material.source.is_zero for material in cells.materials.values())
        has_source |= any(not well.rate.is_zero for well in cells.wells)
        has_source |= cells.is_nonlinear
        has_values = bool(self.boundary.values.any() or self.boundary.offsets)
        # Data that the quadrature misses only look like zero.
        if not notices and not global_sum(self.mesh.comm, has_source or has_values):
            notices.append("the source and all boundary values are zero, so the solution is u = 0")
        return self.notices + notices


def discretize(
    mesh: Mesh,
    problem: Problem,
    method: Method,
    earlier: Discretization | None = None,
    instant: Instant | None = None,
    levels_matter: bool = True,
) -> DiscreteProblem:
    """Read the coefficients and project the boundary data. Collective.

    An `earlier` discretisation of the same cells and regions lends its recordings. Data that depend on t need an
    `instant`. Unless `levels_matter`, a piece whose level nothing fixes gets any level, and must have no source.
    """
    with collective(mesh.comm):
        method.check(mesh.local)
        codes, by_code = materials(mesh, problem)
        exact = exact_solution(mesh.local, problem)
    conditions = BoundaryConditions(mesh, problem, method.k, 2 * method.k + 2)
    cells = on_cells(mesh, problem, method, codes, by_code, conditions, earlier)
    if instant is not None:
        cells = cells.when(instant)
        exact = exact and exact.when(instant)
    boundary = conditions.at(instant)
    notices = boundary.notices + method_notices(method, cells)
    pieces = unfixed_pieces(mesh, cells, boundary)
    floats = pieces is not None and levels_matter and not cells.is_nonlinear and is_floating(mesh, pieces)
    if pieces is not None and not levels_matter:
        pin_free_pieces(mesh, cells, boundary, pieces)
    if floats and not cells.is_symmetric:
        raise InputError(
            f"with a velocity and {only_fluxes(mesh)}, the steady u is not determined. "
            "Give a Dirichlet condition where the flow enters, or add [time]"
        )
    if pieces is not None and floats:
        excess, notice = make_compatible(mesh, cells, boundary, problem, pieces)
        pin_free_pieces(mesh, cells, boundary, pieces)
        cells = cells.changed(excess=excess)
        notices.append(notice)
    if problem.initial is not None and not cells.is_nonlinear:
        notices.append("problem.initial is not used, since the run is steady. Add [time] with an end to step from it")
    return DiscreteProblem(mesh, problem, cells, boundary, exact, pieces, floats, notices, conditions)


def on_cells(
    mesh: Mesh,
    problem: Problem,
    method: Method,
    codes: np.ndarray,
    by_code: dict[int, Material],
    conditions: BoundaryConditions,
    earlier: Discretization | None,
) -> Discretization:
    """Put the materials, the contacts and the point and line sources on the cells. Collective."""
    is_carried = has_velocity(problem)
    in_u = [material.in_u for material in by_code.values()]
    counts = [
        sum(map(bool, in_u)),
        sum(not each.keeps_symmetry for each in in_u),
        sum(bool(each.diffusion) for each in in_u),
    ]
    nonlinear, unsymmetric, tensors_in_u = global_sum(mesh.comm, np.array(counts))
    laws_in_u = [law for law, _ in conditions.laws_in_u]
    if (is_carried or tensors_in_u) and method.l < method.k:  # These terms have only the order of the cells' degree.
        method = replace(method, l=method.k)
    if is_carried:  # A load on a face that no flow crosses would have only the diffusion to take it away.
        method = replace(method, tested=None)
    cells = Discretization(
        mesh.local,
        method,
        codes,
        by_code,
        contacts=find_contacts(mesh, problem),
        is_symmetric=not (is_carried or unsymmetric) and all(law.is_monotone for law in laws_in_u),
        is_nonlinear=bool(nonlinear or laws_in_u),
        has_diffusion_in_u=bool(tensors_in_u),
        darcy=_darcy_flow(mesh, problem, method),
    )
    if earlier is not None and _has_same_face_bases(earlier, mesh):
        cells.share_work_of(earlier)
    if problem.sources:
        cells = cells.changed(wells=locate_wells(mesh, problem, cells))
    return cells.changed(is_symmetric=False, is_nonlinear=True) if cells.wells_in_u else cells


def _darcy_flow(mesh: Mesh, problem: Problem, method: Method) -> DarcyFlow | None:
    regions = [name for name, region in problem.regions.items() if region.velocity is not None]
    for name in regions:
        if is_solution(problem.velocity) or is_solution(problem.regions[name].velocity):
            raise InputError(
                f"regions.{name}.velocity: the flux of a solution holds in the whole mesh, as problem.velocity"
            )
    return darcy_flow(mesh, problem.velocity, method.k) if is_solution(problem.velocity) else None


def method_notices(asked: Method, cells: Discretization) -> list[str]:
    """Return notices about how the method has been fitted to the problem."""
    used = cells.method
    if used.l != asked.l:
        return [f"the cell degree is raised from {asked.l} to {used.l}, or this problem would lose an order"]
    if used.tested is not asked.tested:
        return [f"with a velocity, {used.name} tests the data with the cell's unknown, as the other methods do"]
    return []


def _has_same_face_bases(earlier: Discretization, mesh: Mesh) -> bool:
    """Periodic conditions give the partners' faces other tangents."""
    old = earlier.mesh.geometry
    return old is mesh.local.geometry or np.array_equal(old.tangents, mesh.local.geometry.tangents)

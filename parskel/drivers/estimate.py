"""Bound the error of a steady solution, or give an indicator where the theorem does not hold."""

from contextlib import closing
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from parskel.base.errors import InputError
from parskel.base.limits import check_memory
from parskel.base.progress import Progress
from parskel.drivers.steady import SteadySystem
from parskel.mesh.local import describe_point
from parskel.mesh.submesh import simplex_count, submesh
from parskel.methods.catalogue import method
from parskel.polynomials import monomials
from parskel.post.estimate.conductance import find_terminals, flow_interval
from parskel.post.estimate.flux import Correction, Imbalance, equilibrated_flux, own_moments
from parskel.post.estimate.interior import Interior
from parskel.post.estimate.potential import continuous_potential
from parskel.post.estimate.report import Estimate, Interval
from parskel.post.estimate.surfaces import Surfaces
from parskel.post.estimate.terms import Terms
from parskel.problem.materials import has_velocity, materials
from parskel.problem.problem import Problem
from parskel.problem.values import CellData
from parskel.solvers.settings import Solver
from parskel.system.assembly import Load, assemble
from parskel.system.boundary import BoundaryData
from parskel.system.discrete import DiscreteProblem
from parskel.system.fields import Fields
from parskel.system.floating import pin_free_pieces, unfixed_pieces
from parskel.system.local import Discretization
from parskel.system.recovery import local_solutions
from partition import collective, global_sum

INFINITE_ENERGY = "which makes the true energy infinite"

_FEW_CELLS = 500  # On so coarse a mesh the data are most likely to be unresolved, and finer rules cost nothing.
_FINE_DEGREE = 12
_BYTES_PER_COEFFICIENT = 70  # of the flux in the simplices: the least measured at the peak, without the mesh
_OUTSIDE = 1e-6  # of the flow: what the linear solver leaves is less
_CORRECTION = Solver(rtol=1e-6)
_UNBALANCED = 1e-5  # of the bound: more than that solve leaves of an imbalance, which was itself below the bound


@dataclass(frozen=True)
class Estimated:
    estimate: Estimate
    shares: np.ndarray  # as `Fields.error_shares`
    notices: list[str]  # why it is no guarantee, or that it overrules the run's own flow


def require_estimable(discrete: DiscreteProblem, key: str) -> None:
    """Refuse a problem that has no estimate, or no room for it, naming the `key` that asks for one. Collective."""
    obstacles = {
        "a velocity": has_velocity(discrete.problem),
        "coefficients that depend on u": discrete.cells.is_nonlinear,
        "point or line sources, whose energy is infinite": bool(discrete.problem.sources),
    }
    for obstacle, is_present in obstacles.items():
        if is_present:
            raise InputError(f"{key} is for steady linear diffusion with reaction, and cannot be used with {obstacle}")
    mesh = discrete.mesh
    k = discrete.cells.method.k
    coefficients = simplex_count(mesh.local) * mesh.dimension * monomials.size(mesh.dimension, k + 1)
    check_memory(mesh.comm, f"{key} on mesh {mesh.name} with degree {k}", _BYTES_PER_COEFFICIENT * coefficients)


def estimate_error(discrete: DiscreteProblem, fields: Fields, energy: float) -> Estimated:
    """Estimate the error of the `fields`. Collective."""
    mesh = discrete.mesh
    degree = max(2 * discrete.cells.method.k + 4, _FINE_DEGREE * (mesh.cell_count <= _FEW_CELLS))
    sub = submesh(mesh)
    with collective(mesh.comm):
        interior = Interior(sub, discrete.cells, fields, degree)
        surfaces = Surfaces(sub, discrete, degree)
    own = own_moments(interior)
    s = continuous_potential(interior, surfaces, own)
    doubt = _doubt(discrete, s.jump)
    correct = partial(_correction, discrete, fields) if mesh.local.is_plain else None
    sigma = equilibrated_flux(interior, surfaces, fields, own, s, correct)
    terminals = None if doubt else find_terminals(discrete, surfaces)
    terms = Terms(interior, surfaces, s, sigma, energies=terminals is not None)

    squares = terms.in_cells() * (1 + _UNBALANCED) ** 2
    bound = global_sum(mesh.comm, float(squares.sum())) ** 0.5
    notices = [f"the estimate is an indicator, and no guaranteed bound, since {doubt}"] if doubt else []
    flow = conductance = None
    if terminals is not None:
        flow, own_flow = flow_interval(terminals, terms, _UNBALANCED * bound)
        if not flow.lower * (1 - _OUTSIDE) <= own_flow <= flow.upper * (1 + _OUTSIDE):
            notices.append(
                f"the run's own flow, {own_flow:.7g}, lies outside the interval from {flow.lower:.7g} to "
                f"{flow.upper:.7g}. Trust the interval: it is guaranteed, while the outflows have the mesh's error"
            )
        difference = terminals.high - terminals.low
        conductance = Interval(flow.lower / difference, flow.upper / difference)
    relative = bound / energy**0.5 if energy > 0 else float(bound > 0)
    return Estimated(Estimate(bound, relative, not doubt, flow, conductance), np.sqrt(squares), notices)


def _doubt(discrete: DiscreteProblem, jump: np.ndarray | None) -> str:
    """Say why the theorem does not hold, if it does not."""
    if jump is not None:
        return f"the Dirichlet values jump at {describe_point(jump)}, {INFINITE_ENERGY}"
    if discrete.mesh.local.curves is not None:
        return "the mesh has curved cells"
    return "the mesh is a body of revolution" if discrete.mesh.axis else ""


def _correction(discrete: DiscreteProblem, fields: Fields, imbalance: Imbalance) -> Correction:
    """Solve for the `imbalance` by the method of the lowest order. Collective."""
    lowest = _lowest_order(discrete, fields, imbalance)
    local = lowest.mesh.local
    load = Load.empty(lowest)
    with closing(SteadySystem(assemble(lowest, Progress(), load), lowest, _CORRECTION)) as system:
        solved = system.solve(lowest, load, None, Progress())
    outflows = np.empty(len(local.signs))
    in_cells = np.empty(len(local.cells))
    for u in local_solutions(solved.batches, solved.responses, solved.loads, solved.values):
        outflows[local.sides(u.batch.items)] = u.outflows[:, : u.batch.count]
        in_cells[u.batch.index] = (u.interior[0] + u.level)[: u.batch.count]
    return Correction(outflows, in_cells, solved.values.means())


def _lowest_order(discrete: DiscreteProblem, fields: Fields, imbalance: Imbalance) -> DiscreteProblem:
    """Return the problem with the `imbalance` as its source, each cell's mean coefficients, and no other data."""
    mesh = discrete.mesh
    volumes = mesh.local.geometry.volumes
    sources = imbalance.sources / volumes
    if discrete.floats:  # Finer quadrature has changed the constant that makes the data compatible.
        net, volume = global_sum(mesh.comm, np.array([imbalance.sources.sum(), volumes.sum()]))
        sources -= net / volume
    data = {
        "K": fields.diffusion.reshape(mesh.dimension**2, len(volumes)).T,
        "c": (imbalance.reactions / volumes)[:, None],
        "f": sources[:, None],
    }
    mesh = replace(mesh, local=mesh.local.relabelled(cell_data=data))
    reaction = CellData("c") if imbalance.reactions.any() else 0
    problem = Problem(diffusion=CellData("K"), reaction=reaction, source=CellData("f"))
    cells = Discretization(mesh.local, method("hho", 0), *materials(mesh, problem), contacts=discrete.cells.contacts)
    faces = discrete.boundary.faces
    robin = imbalance.alphas[faces, None, None].astype(float)
    boundary = BoundaryData(faces, discrete.boundary.fixed, np.zeros((len(faces), 1)), robin, [], [])
    pieces = unfixed_pieces(mesh, cells, boundary)
    if pieces is not None:
        pin_free_pieces(mesh, cells, boundary, pieces)
    return DiscreteProblem(mesh, problem, cells, boundary, None, pieces, False, [], discrete.conditions)

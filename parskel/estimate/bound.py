"""Bound the error of a steady solution, or give an indicator where the theorem does not hold."""

from dataclasses import dataclass

import numpy as np

from parskel.base.errors import InputError
from parskel.base.limits import check_memory
from parskel.estimate.conductance import find_terminals, flow_interval
from parskel.estimate.equilibration import Equilibration
from parskel.estimate.flux import equilibrated_flux, own_moments
from parskel.estimate.interior import Interior
from parskel.estimate.materials import is_covered, materials_of
from parskel.estimate.potential import continuous_potential
from parskel.estimate.remainders import Remainders
from parskel.estimate.surfaces import Surfaces
from parskel.estimate.terms import ENCLOSED, SAMPLED, Terms
from parskel.mesh.local import describe_point
from parskel.mesh.submesh import simplex_count, submesh
from parskel.polynomials import monomials
from parskel.post.estimate_report import Estimate, Interval
from parskel.system.equation import Equation
from parskel.system.fields import Fields
from partition import collective, global_sum

_FEW_CELLS = 500  # On so coarse a mesh the data are most likely to be unresolved, and finer rules cost nothing.
_FINE_DEGREE = 16
_FINEST_DEGREE = {2: 24, 3: 18}
_BYTES_PER_COEFFICIENT = 70  # of the flux in the simplices: the least measured at the peak, without the mesh
_OUTSIDE = 1e-6  # of the flow: what the linear solver leaves is less
_MOST_WIDENING = 2  # by the error of the quadrature: beyond that, the bound would say little about the solution
_NEGLIGIBLE = 1e-9  # of the energy norm of u
_UNBALANCED = 1e-5  # of the bound: more than the equilibration leaves of an imbalance, which was itself below the bound


@dataclass(frozen=True)
class Estimated:
    estimate: Estimate
    shares: np.ndarray  # as `Fields.error_shares`
    notices: list[str]  # why it is no guarantee, or that it overrules the run's own flow
    has_infinite_energy: bool


def require_estimable(equation: Equation, key: str) -> None:
    """Refuse a problem that has no estimate, or no room for it, naming the `key` that asks for one. Collective."""
    titles = [term.title for term in equation.terms if not is_covered(term)]
    obstacle = equation.mesh.comm.allreduce(max(titles, default=""), op=max)
    if equation.stated.has_transport or equation.stated.is_nonlinear:
        obstacle = "a velocity" if equation.stated.has_transport else "coefficients that depend on u"
    if obstacle:
        raise InputError(f"{key} is for steady linear diffusion with reaction, and cannot be used with {obstacle}")
    mesh = equation.mesh
    k = equation.cells.method.k
    coefficients = simplex_count(mesh.local) * mesh.dimension * monomials.size(mesh.dimension, k + 1)
    check_memory(mesh.comm, f"{key} on mesh {mesh.name} with degree {k}", _BYTES_PER_COEFFICIENT * coefficients)


def estimate_error(equation: Equation, fields: Fields, energy: float) -> Estimated:
    """Estimate the error of the `fields`. Collective."""
    mesh = equation.mesh
    degree, lifting_degree = _degrees(equation)
    sub = submesh(mesh)
    with collective(mesh.comm):
        interior = Interior(sub, equation, fields, degree, lifting_degree)
        surfaces = Surfaces(sub, equation, degree)
    own = own_moments(interior)
    s = continuous_potential(interior, surfaces, own)
    unmet = _unmet_hypothesis(equation, s.jump)
    remainders = Remainders(interior, surfaces, wanted=not unmet)
    equilibration = Equilibration(equation, fields, remainders.missed_loads(s))
    sigma = equilibrated_flux(interior, surfaces, fields, own, s, equilibration if mesh.local.is_plain else None)
    terminals = None if unmet else find_terminals(equation, surfaces)
    terms = Terms(interior, surfaces, s, sigma, remainders, energies=terminals is not None)

    squares = terms.in_cells() * (1 + _UNBALANCED) ** 2
    sampled, enclosed = np.sqrt(global_sum(mesh.comm, squares.sum(axis=1))).tolist()
    bound = enclosed + equilibration.missed_norm
    shares = np.sqrt(squares[ENCLOSED]) * (bound / (enclosed or 1))
    if not bound <= max(_MOST_WIDENING * sampled, _NEGLIGIBLE * energy**0.5):
        unmet = unmet or f"the mesh does not resolve {remainders.roughest()}"
        bound, shares = sampled, np.sqrt(squares[SAMPLED])
    notices = [f"the estimate is an indicator, and no guaranteed bound, since {unmet}"] if unmet else []
    flow = conductance = None
    if terminals is not None and not unmet:
        flow, own_flow = flow_interval(terminals, terms, _UNBALANCED * bound, equilibration.missed_norm)
        if not flow.lower * (1 - _OUTSIDE) <= own_flow <= flow.upper * (1 + _OUTSIDE):
            notices.append(
                f"the run's own flow, {own_flow:.7g}, lies outside the interval from {flow.lower:.7g} to "
                f"{flow.upper:.7g}. Trust the interval: it is guaranteed, while the outflows have the mesh's error"
            )
        difference = terminals.high - terminals.low
        conductance = Interval(flow.lower / difference, flow.upper / difference)
    relative = bound / energy**0.5 if energy > 0 else float(bound > 0)
    return Estimated(Estimate(bound, relative, not unmet, flow, conductance), shares, notices, s.jump is not None)


def _degrees(equation: Equation) -> tuple[int, int]:
    """Return the degree of the quadrature, and that of the lifting of Dirichlet data. Collective."""
    k = equation.cells.method.k
    is_coarse = equation.mesh.cell_count <= _FEW_CELLS
    least = max(2 * k + 4, _FINE_DEGREE * is_coarse)
    weights = [each for term in equation.terms for each in term.in_matrix]
    weights += [part.alpha for part, _ in equation.conditions.parts]
    if not global_sum(equation.mesh.comm, any(each.varies for each in weights)):
        reacts = global_sum(
            equation.mesh.comm, any(not each.reaction.is_zero for each in materials_of(equation).values())
        )
        return least, least // 2 + (not reacts)
    # The error of integrating a weight times the square of a field must fall faster than the square of the bound.
    degree = max(least, min(4 * k + (_FINE_DEGREE if is_coarse else 4), _FINEST_DEGREE[equation.mesh.dimension]))
    return degree, least // 2


def _unmet_hypothesis(equation: Equation, jump: np.ndarray | None) -> str:
    """Say why the theorem does not hold, if it does not."""
    if jump is not None:
        return f"the Dirichlet values jump at {describe_point(jump)}, which makes the true energy infinite"
    if equation.mesh.local.curves is not None:
        return "the mesh has curved cells"
    return "the mesh is a body of revolution" if equation.mesh.axis else ""

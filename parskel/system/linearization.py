"""Add the terms that depend on u to a batch's equations, linearised about one of Newton's iterates."""

import math
from dataclasses import replace

import numpy as np

from parskel.methods.primal import Primal
from parskel.problem.separation import separated
from parskel.system.kirchhoff import Kirchhoff
from parskel.system.linearized_terms import DiffusionSlope, FrozenDiffusion, TransformedDiffusion
from parskel.system.local.pullback import pulled_back
from parskel.system.local.system import LocalSystem
from parskel.system.state import State
from parskel.system.supply import Supply


def linearized(system: LocalSystem, about: State, supply: Supply | None, transform: Kirchhoff | None) -> LocalSystem:
    """Complete a `system` whose element has K at the iterate. `supply` is None if nothing there depends on u."""
    interior, u_F = about.of_batch(system.rule.cells, system.gaps is not None)
    system = replace(system, iterate=np.concatenate([interior, u_F])[:, None])
    if supply is None:
        return system
    in_u = supply.in_u
    if in_u.reaction or in_u.source or in_u.capacity or supply.wells:
        system = replace(system, terms=(*system.terms, supply.linearized))
    if in_u.diffusion is None:
        return system
    u = np.concatenate(system.method_unknowns(interior, u_F))[:, None]
    if transform is None:
        variation = u - u[0] * system.space.constant  # The level of u would only add rounding.
        return _with_slope(system, supply, in_u.diffusion.slope_at(system.rule, supply.u), variation)
    potential = transform.potential()
    if separated(in_u.diffusion).shape is None:
        system = _with_slope(system, supply, transform.unit * transform.shape_slope(), potential)
    term = TransformedDiffusion(system.diffusion, potential, transform.derivative(), u, transform.evenness())
    return replace(system, terms=(term, *system.terms[1:]))


def _with_slope(system: LocalSystem, supply: Supply, slope: np.ndarray, driving: np.ndarray) -> LocalSystem:
    """Add the derivative through the element's tensor, given the `slope` of its components in u."""
    rule = system.rule
    size = math.isqrt(len(slope))
    slope = slope.reshape(size, size, *slope.shape[1:])
    slope = (slope if rule.factor is None else pulled_back(slope, rule)) * rule.weights
    term = DiffusionSlope(slope, supply.phi, driving, supply.tested[:, None])
    space = replace(system.space, element=system.element.seen_as(Primal))
    return replace(system, space=space, terms=(FrozenDiffusion(), *system.terms[1:], term))

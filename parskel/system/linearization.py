"""Add the terms that depend on u to a batch's equations, linearised about one of Newton's iterates."""

import math
from dataclasses import replace

import numpy as np

from parskel.methods.primal import Primal
from parskel.system.linearized_terms import DiffusionSlope, FrozenDiffusion
from parskel.system.local_system import LocalSystem
from parskel.system.pullback import pulled_back
from parskel.system.supply import Supply
from parskel.system.unknowns import Unknowns


def linearized(system: LocalSystem, about: Unknowns, supply: Supply | None) -> LocalSystem:
    """Complete a `system` whose element has K at the iterate. `supply` is None if nothing there depends on u."""
    rule = system.rule
    interior, u_F = about.of_batch(rule.cells, system.gaps is not None)
    system = replace(system, iterate=np.concatenate([interior, u_F])[:, None])
    if supply is None:
        return system
    in_u = supply.in_u
    if in_u.reaction or in_u.source or in_u.capacity or supply.wells:
        system = replace(system, terms=(*system.terms, supply.linearized()))
    if in_u.diffusion is None:
        return system
    slope = in_u.diffusion.slope_at(rule, supply.u)
    size = math.isqrt(len(slope))
    slope = slope.reshape(size, size, *slope.shape[1:])
    slope = (slope if rule.factor is None else pulled_back(slope, rule)) * rule.weights
    u = np.concatenate(system.method_unknowns(interior, u_F))[:, None]
    term = DiffusionSlope(slope, supply.phi, u, supply.tested[:, None])
    space = replace(system.space, element=system.element.seen_as(Primal))
    return replace(system, space=space, terms=(FrozenDiffusion(), *system.terms[1:], term))

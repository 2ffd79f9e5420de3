"""Bounds on the flow between two fixed potentials, by the principles of Dirichlet and of Thomson.

With no source and no reaction, the energy of u is the flow times the difference of the potentials. No continuous
potential has less energy than u, and no balanced flux that carries the same flow has less than that of u.
"""

from dataclasses import dataclass

import numpy as np

from parskel.estimate.materials import materials_of
from parskel.estimate.surfaces import Surfaces
from parskel.estimate.terms import ENCLOSED, Terms, weighted
from parskel.post.estimate_report import Interval
from parskel.system.equation import Equation
from partition import global_max, global_sum

_ROUND_OFF = 1e-11
_SAMPLED_DEGREE = 6  # of the lattice on which Dirichlet data must be constant


@dataclass(frozen=True)
class Terminals:
    """The two potentials, each a Dirichlet value or the ambient value of a law."""

    low: float
    high: float
    fixed_is_high: np.ndarray  # for each of `Surfaces.fixed`
    ambient: np.ndarray  # for each of `Surfaces.natural`, or NaN where it is insulated


def find_terminals(equation: Equation, surfaces: Surfaces) -> Terminals | None:
    """Return the terminals, if they are all that drives the flow. Collective."""
    comm = equation.mesh.comm
    materials = materials_of(equation).values()
    is_driven = any(not (each.source.is_zero and each.reaction.is_zero) for each in materials)
    is_driven |= bool(equation.boundary.offsets) or bool(surfaces.value[surfaces.alpha == 0].any())
    if global_sum(comm, int(is_driven)):
        return None
    fixed = surfaces.dirichlet_values(_SAMPLED_DEGREE)
    has_law = surfaces.alpha.any(axis=0)
    alpha = surfaces.alpha[:, has_law]
    ambient = np.divide(surfaces.value[:, has_law], alpha, out=np.full(alpha.shape, np.nan), where=alpha > 0)
    lowest = np.concatenate([fixed.min(axis=0), ambient.min(axis=0)])
    highest = np.concatenate([fixed.max(axis=0), ambient.max(axis=0)])
    extremes = np.nan_to_num([-lowest.min(initial=np.inf), highest.max(initial=-np.inf)], nan=0.0)
    negative_low, high = global_max(comm, extremes).tolist()
    low = -negative_low
    rounding = 4 * np.spacing(max(abs(low), abs(high)))
    is_high = lowest >= high - rounding
    if global_sum(comm, np.count_nonzero(~is_high & ~(highest <= low + rounding))) or not high - low > 2 * rounding:
        return None
    levels = np.full(len(has_law), np.nan)
    levels[has_law] = np.where(is_high[fixed.shape[1] :], high, low)
    return Terminals(low, high, is_high[: fixed.shape[1]], levels)


def flow_interval(terminals: Terminals, terms: Terms, imbalance: float, missed: float) -> tuple[Interval, float]:
    """Bound the flow between the terminals, if σ has this `imbalance` in the dual norm. Collective.

    The loads may be off by `missed` in that norm. Also returns the flow of σ, which is the method's own.
    """
    surfaces = terms.surfaces
    fixed = surfaces.fixed
    natural = surfaces.natural
    has_law = ~np.isnan(terminals.ambient)
    weights = (surfaces.shares[:, None] * natural.areas)[:, has_law]
    alpha = surfaces.alpha[:, has_law]
    inflow = terms.sigma.inflow(natural, surfaces)[:, has_law]
    drop = terms.s.on(natural, surfaces.points)[:, has_law] - terminals.ambient[has_law]
    flow = (terms.sigma.moments[fixed.facets, 0] * fixed.signs)[terminals.fixed_is_high].sum()
    flow += (weights * inflow)[:, terminals.ambient[has_law] == terminals.high].sum()
    remainders = terms.remainders
    on_alpha, on_film = (each[terms.interior.spare_degree][has_law] for each in (remainders.alpha, remainders.film))
    primal = terms.primal_energy + weighted(surfaces.shares, alpha, on_alpha, drop**2) @ natural.areas[has_law]
    dual = terms.dual_energy + weighted(surfaces.shares, 1 / alpha, on_film, inflow**2) @ natural.areas[has_law]
    sums = np.array([flow, primal[ENCLOSED], dual[ENCLOSED], np.square(terms.lifting_errors).sum()])
    flow, primal, dual, lacking = global_sum(surfaces.sub.mesh.comm, sums).tolist()
    difference = terminals.high - terminals.low
    lower = (max(flow * difference - imbalance * primal**0.5, 0) / dual**0.5) ** 2 / difference if dual else 0.0
    upper = primal / difference
    margin = _ROUND_OFF * upper + (missed + lacking**0.5) * primal**0.5 / difference
    return Interval(max(min(lower, upper) - margin, 0), max(lower, upper) + margin), flow

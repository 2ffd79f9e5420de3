"""Notices about transport that leaves the bounds of the maximum principle."""

import numpy as np

from parskel.physics.scalar.terms.advection import darcy_of, is_divergence_free
from parskel.post.statistics import Range, Statistics
from parskel.system.context import Bounds
from parskel.system.equation import Equation
from partition import global_sum

_NOTICED = 0.01  # of the allowed range
_ROUNDING = 1e-6  # of the size of u


def transport_notices(equation: Equation, statistics: Statistics, allowed: Bounds) -> list[str]:
    """Return the notices about a solution with a velocity, whose data have the `allowed` range. Collective."""
    comm = equation.mesh.comm
    darcy = darcy_of(equation)
    has_sinks = darcy and (darcy.from_sources(equation.mesh.local) < -_ROUNDING * np.abs(darcy.storing)).any()
    if global_sum(comm, bool(has_sinks)):
        removes = any(not term.is_affine or 0.0 in term.reach(equation.mesh.box) for term in equation.terms)
        if not global_sum(comm, removes):
            return [
                "the flow of problem.velocity has sinks, but nothing takes u out there, so it piles up. For a well "
                'that pumps 0.01, give a source at the same place with rate = "-0.01*u"'
            ]
    found = statistics.range
    ends = np.array([allowed.min, allowed.max])
    ends = np.where(np.isfinite(ends), ends, [found.min, found.max])
    margin = _NOTICED * (ends[1] - ends[0]) + _ROUNDING * np.abs(ends).max()

    def leaves(values: Range) -> bool:
        return values.min < allowed.min - margin or values.max > allowed.max + margin

    if allowed.min > allowed.max or not leaves(found) or not is_divergence_free(equation):
        return []
    means = statistics.cell_mean_range
    in_means = f"go from {means.min:.4g} to {means.max:.4g}" if leaves(means) else "stay inside"
    return [
        f"u goes from {found.min:.4g} to {found.max:.4g}, though the data allow only {allowed.min:.4g} to "
        f"{allowed.max:.4g}; its cell means {in_means}. Polynomials over- and undershoot at a front that the mesh "
        'does not resolve. Refine it there, or keep the means in bounds with degree 0 and the scheme "euler"'
    ]

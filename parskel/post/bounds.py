"""The bounds that the maximum principle sets on transport, and the notices about a solution that leaves them."""

import numpy as np

from parskel.post.statistics import Range, Statistics
from parskel.problem.coefficient import Coefficient
from parskel.problem.formulas.intervals import Interval, enclose
from parskel.system.discrete import DiscreteProblem
from parskel.system.outlets import is_divergence_free
from partition import Comm, global_max, global_sum

_NOTICED = 0.01  # of the allowed range
_ROUNDING = 1e-6  # of the size of u
_REACH = 2.5  # about how far an orthonormal polynomial's values go beyond its mean, for each unit of its norm


def polynomial_range(comm: Comm, coefficients: np.ndarray) -> Range:
    """Return a generous range of polynomials `(functions, items)` in orthonormal bases. Collective."""
    reach = _REACH * np.linalg.norm(coefficients[1:], axis=0)
    means = coefficients[0]
    return _global_range(comm, [(means - reach).min(), (means + reach).max()] if len(means) else [])


def data_range(discrete: DiscreteProblem) -> Range:
    """Return the values of u that the boundary, the sources and the reaction can bring about. Collective."""
    boundary = discrete.boundary
    cells = discrete.cells
    comm = discrete.mesh.comm
    loads = boundary.values[~boundary.fixed, 0]
    alphas = boundary.robin[~boundary.fixed, 0, 0]
    ambients = boundary.values[~boundary.fixed][alphas > 0] / alphas[alphas > 0, None]
    stated = polynomial_range(comm, np.vstack([boundary.values[boundary.fixed], ambients]).T)
    values = [np.inf * sign for sign in np.unique(np.sign(loads[alphas <= 0])) if sign]
    for material in cells.materials.values():
        values += _reach_of_source(material.source, discrete.mesh.box) + ([] if material.reaction.is_zero else [0.0])
    for well in cells.wells:
        values += _reach_of_source(well.rate, discrete.mesh.box)
    in_u = any(material.in_u.source or material.in_u.reaction for material in cells.materials.values())
    if in_u or boundary.offsets or discrete.conditions.laws_in_u:
        values += [-np.inf, np.inf]
    return joined(stated, _global_range(comm, values))


def joined(one: Range, other: Range) -> Range:
    return Range(min(one.min, other.min), max(one.max, other.max))


def transport_notices(discrete: DiscreteProblem, statistics: Statistics, allowed: Range) -> list[str]:
    """Return the notices about a solution with a velocity, whose data have the `allowed` range. Collective."""
    cells = discrete.cells
    comm = discrete.mesh.comm
    if cells.darcy is not None and global_sum(comm, np.count_nonzero(cells.darcy.supplies < 0)):
        removes = any(each.in_u or not each.reaction.is_zero for each in cells.materials.values())
        if not global_sum(comm, removes or bool(cells.wells_in_u)):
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

    if allowed.min > allowed.max or not leaves(found) or not is_divergence_free(discrete.mesh, cells):
        return []
    means = statistics.cell_mean_range
    in_means = f"go from {means.min:.4g} to {means.max:.4g}" if leaves(means) else "stay inside"
    return [
        f"u goes from {found.min:.4g} to {found.max:.4g}, though the data allow only {allowed.min:.4g} to "
        f"{allowed.max:.4g}; its cell means {in_means}. Polynomials over- and undershoot at a front that the mesh "
        'does not resolve. Refine it there, or keep the means in bounds with degree 0 and the scheme "euler"'
    ]


def _reach_of_source(source: Coefficient, box: np.ndarray) -> list[float]:
    """List the infinite values towards which a source within a `box` can take u."""
    low, high = enclose(source.program.roots[0], Interval(*box[:, :, None]))
    return [-np.inf] * bool(low < 0) + [np.inf] * bool(high > 0)


def _global_range(comm: Comm, values: list[float]) -> Range:
    negative_lowest, highest = global_max(comm, np.array([-min(values, default=np.inf), max(values, default=-np.inf)]))
    return Range(float(-negative_lowest), float(highest))

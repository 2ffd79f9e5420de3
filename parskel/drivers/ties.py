"""Decide from a solution whether flat simplices must be tied to their faces, as `stabilizations.tied` does.

On flat simplices some functions jump between the cells and yet cost almost no energy, whatever the weight on δ_TF. A
load across the cells drives them. Ties remove them, but stiffen a flow along the cells, and give up one degree of
exactness. So a problem is first solved without ties, and again with them if p_T jumps as those functions do.
"""

from dataclasses import dataclass

import numpy as np

from parskel.base.progress import Progress
from parskel.drivers.linear.solved import Solved, SteadyResult
from parskel.polynomials import monomials
from parskel.polynomials.measures import true_volumes
from parskel.post.accuracy import corner_jumps, variation
from parskel.post.flatness import energies_across, stretches
from parskel.post.statistics import at_cell_corners
from parskel.system.equation import AnyEquation, Equation
from parskel.system.faces.difficulty import FLAT
from parskel.system.fields import Fields
from parskel.system.initial import blank_fields
from partition import global_sum

_STRAY = 1e-3  # the share of the cells up to which flat ones are stray slivers, which their neighbours hold
_TIED = 2.5  # the stretch from which a simplex is tied, if any is
_LEAST_FACTOR = 0.02  # The factor is h_T over the mesh's size. Small cells in a large body need no less than this.
_SHARE = 0.3  # of the squared jumps, or of the energy, from which a part matters
_NOISE = 1e-6  # of the variation of u
# `_Signs.roughness` falls with h in a sound solution, and is about 1 in a spoilt one.
_DOUBTFUL = 0.15
_SPOILT = 0.7
_ALONG = 0.05  # the share of the energy below which a flow is along the cells


@dataclass(frozen=True)
class _Signs:
    """What a solution shows in the flat simplices of all ranks."""

    matter: bool  # whether they have much of the error
    roughness: float  # their jumps over p_T's part of the highest degree
    across: float  # the share of their energy that is in the flow across them

    @property
    def are_loaded(self) -> bool:
        return self.matter and self.across > _SHARE and self.roughness > _DOUBTFUL


def with_needed_ties(equation: AnyEquation, result: SteadyResult, progress: Progress) -> AnyEquation | None:
    """Return the problem with ties, if its steady `result` without them shows the need. Collective."""
    if not _may_tie(equation, result.outcome.flat_simplices):
        return None
    with progress.phase("errors"):
        signs = _signs(equation, result.fields)
        # In a badly spoilt solution the jumps themselves have most of the energy, which is along the cells.
        if not (signs.are_loaded or (signs.matter and signs.roughness > _SPOILT)):
            return None
        return equation.with_ties(_ties(equation, result.fields))


def with_possible_ties(equation: AnyEquation) -> AnyEquation | None:
    """Return the problem with ties if it has flat simplices, without looking at a solution. Collective."""
    fields = blank_fields(equation)
    if not _may_tie(equation, global_sum(equation.mesh.comm, len(_simplices_beyond(equation, fields, FLAT)))):
        return None
    return equation.with_ties(_ties(equation, fields))


class TieWatch:
    """Looks at the steps of a transient run: at each while that may matter, and otherwise ever more rarely."""

    def __init__(self) -> None:
        self.next_step = 1

    def review(self, step: int, solved: Solved, progress: Progress) -> np.ndarray | None:
        """Return the ties with which a step, of this number and with this solution, should be taken. Collective."""
        equation = solved.equation
        ties = equation.cells.ties
        if step < self.next_step or not _may_tie(equation, solved.outcome.flat_simplices):
            return ties
        fields = solved.recover(progress).fields
        with progress.phase("errors"):
            signs = _signs(equation, fields)
            if ties is not None:
                ties = None if signs.across < _ALONG else ties
            elif signs.are_loaded:
                ties = _ties(equation, fields)
        self.next_step = step + 1 if signs.matter and ties is None else 2 * step
        return ties


def _may_tie(equation: Equation, flat_simplices: int) -> bool:
    """At degree 0 ties would trade one large error for another."""
    method = equation.cells.method
    is_suited = method.scaling == "auto" and method.l >= method.k > 0 and method.tested is None
    return is_suited and flat_simplices > _STRAY * equation.mesh.cell_count


def _simplices_beyond(equation: Equation, fields: Fields, stretch: float) -> np.ndarray:
    simplices = np.flatnonzero(equation.mesh.local.cells.counts == equation.mesh.dimension + 1)
    return simplices[stretches(fields, simplices) > stretch]


def _ties(equation: Equation, fields: Fields) -> np.ndarray:
    """The factor falls with h_T, which keeps the order of the method on layers of such cells."""
    mesh = equation.mesh
    cells = _simplices_beyond(equation, fields, _TIED)
    ties = np.zeros(len(mesh.local.cells))
    ties[cells] = np.clip(mesh.local.diameters[cells] / np.ptp(mesh.box, axis=0).max(), _LEAST_FACTOR, 1)
    return ties


def _signs(equation: Equation, fields: Fields) -> _Signs:
    mesh = equation.mesh
    volumes = true_volumes(mesh.local)
    flat = _simplices_beyond(equation, fields, FLAT)
    corner_values = at_cell_corners(mesh, fields)
    jumps = volumes * corner_jumps(equation, fields, corner_values)
    highest = fields.potential.coefficients[monomials.size(mesh.dimension, equation.cells.method.k) :, 0, flat]
    sums = [jumps[flat].sum(), jumps.sum(), np.square(highest).sum(axis=0) @ volumes[flat], volumes[flat].sum()]
    sums += list(energies_across(fields, flat, volumes))
    in_flat, in_all, of_highest, volume, across, energy = global_sum(mesh.comm, np.array(sums))
    noise = volume * (_NOISE * variation(mesh, fields, corner_values)) ** 2
    return _Signs(bool(in_flat > max(_SHARE * in_all, noise)), (in_flat / of_highest) ** 0.5, across / energy)

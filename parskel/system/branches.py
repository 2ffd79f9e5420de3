"""Keep a step of Newton's method on its own side of the coefficients' poles."""

from functools import partial

import numpy as np

from parskel.kernels.dense import apply
from parskel.polynomials.quadrature import CellRule, FaceRule
from parskel.problem.coefficient import Coefficient
from parskel.problem.poles import may_have_poles, require_no_pole
from parskel.system.discrete import DiscreteProblem
from parskel.system.state import State
from partition import collective


def require_same_branch(discrete: DiscreteProblem, new: State) -> None:
    """Name a pole between the iterate that a problem is linearised about and a `new` one. Collective."""
    with collective(discrete.mesh.comm):
        _check_cells(discrete, new)
        _check_wells(discrete, new)
        _check_boundary(discrete, new)


def _check_cells(discrete: DiscreteProblem, new: State) -> None:
    cells = discrete.cells
    risky = {code: list(filter(may_have_poles, each.in_u.coefficients)) for code, each in cells.materials.items()}
    for batch in cells.batches() if any(risky.values()) else ():
        for coefficient in risky[cells.codes[batch.items[0]]]:
            supply = cells.supply(CellRule(cells.mesh, batch.padded, cells.degree))
            u = apply(supply.phi, new.tested[:, batch.padded])
            is_filler = supply.rule.weights == 0
            require_no_pole(coefficient, partial(_on_rule, supply.rule), supply.u, np.where(is_filler, supply.u, u))


def _check_wells(discrete: DiscreteProblem, new: State) -> None:
    old = discrete.cells.about
    assert old is not None
    for well in discrete.cells.wells_in_u:
        before, after = ((well.values * each.tested[:, well.holders]).sum(axis=0) for each in (old, new))
        require_no_pole(well.rate, lambda rate, u: rate.of(u)[None], before, after)


def _check_boundary(discrete: DiscreteProblem, new: State) -> None:
    old = discrete.cells.about
    instant = discrete.cells.instant
    assert old is not None
    for law, patches in discrete.conditions.varying:
        for coefficient in filter(may_have_poles, law.given):
            for _, rule, basis in patches:
                on_faces = (each.faces.at(rule.faces) for each in (old, new))
                before, after = (apply(basis, u.T) for u in on_faces)
                now = coefficient if instant is None else coefficient.when(instant)
                require_no_pole(now, partial(_on_rule, rule), before, after)


def _on_rule(rule: CellRule | FaceRule, coefficient: Coefficient, u: np.ndarray) -> np.ndarray:
    return coefficient.unchecked(rule, True, u)

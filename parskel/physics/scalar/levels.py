"""Nodes that stand for one level in many places, as a terminal's or a well's does."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from parskel.base.errors import InadmissibleError, InputError
from parskel.mesh.local import LocalMesh
from parskel.problem import inputs
from parskel.problem.coefficient import Coefficient, finite_slopes
from parskel.problem.formulas.expression import Node
from parskel.system.equation import Equation
from parskel.system.faces.nodes import Nodes
from partition import find_links, global_max


def level_nodes(equation: Equation, fixed: np.ndarray, beside: np.ndarray) -> tuple[Nodes, np.ndarray, np.ndarray]:
    """Make a node for each level, of which some are `fixed`, on the ranks that have a cell `beside` it. Collective.

    `beside` `(2, pairs)` lists levels and local cells. Also returns the place of each level, or -1 if this rank lacks
    it, and marks the levels whose laws this rank is to add.
    """
    mesh, first = equation.mesh, equation.place_count
    held, pairs = np.unique(beside[0], return_index=True)
    places = np.full(len(fixed), -1)
    places[held] = first + np.arange(len(held))
    nodes = Nodes(
        first,
        sizes=np.ones(len(held), np.int64),
        fixed=fixed[held],
        centers=mesh.local.geometry.centers[:, beside[1, pairs]],
        links=find_links(mesh.comm, places[held], held[:, None]),
        beside=np.stack([places[beside[0]], beside[1]]),
    )
    return nodes, places, global_max(mesh.comm, np.where(places < 0, -1, mesh.comm.rank)) == mesh.comm.rank


def uniform(given: Any, key: str, mesh: LocalMesh, names: Mapping[str, Node], may_use_u: bool) -> Coefficient:
    """Read a coefficient that has one value at a time."""
    coefficient = inputs.coefficient(given, key, mesh, names=names)
    if coefficient.varies or coefficient.program.uses("data") or (coefficient.uses_unknown and not may_use_u):
        variables = "t and its own level u" if may_use_u else "t"
        raise InputError(f"{key} is one number at a time, so it may depend on nothing but {variables}")
    return coefficient


def finite(coefficient: Coefficient, u: float | None = None) -> float:
    """Evaluate a `uniform` coefficient, at the level `u` if it depends on that."""
    if not coefficient.uses_unknown:
        if not np.isfinite(value := coefficient.number()):
            raise InputError(f"{coefficient.key} is not finite")
    elif not np.isfinite(value := coefficient.of(np.array([u]))[0]):
        raise InadmissibleError(f"{coefficient.key} is not finite for u = {u:.7g}")
    return float(value)


def inflow_law(equation: Equation, total: Coefficient, place: int) -> tuple[float, float]:
    """Write the `total` that flows into a node as value − alpha u. Without an iterate, one in u is left out."""
    if not total.uses_unknown:
        return finite(total), 0.0
    if (iterate := equation.context.iterate) is None:
        return 0.0, 0.0
    u = iterate.faces.at(np.array([place]))[:, 0]
    alpha = -float(finite_slopes(total.slope.of(u))[0])
    return finite(total, u[0]) + alpha * u[0], alpha

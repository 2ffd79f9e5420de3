"""The bounds that the maximum principle sets on u."""

import numpy as np

from parskel.system.context import Bounds, global_range
from parskel.system.equation import Equation
from partition import Comm

_REACH = 2.5  # about how far an orthonormal polynomial's values go beyond its mean, for each unit of its norm


def polynomial_range(comm: Comm, coefficients: np.ndarray) -> Bounds:
    """Return a generous range of polynomials `(functions, items)` in orthonormal bases. Collective."""
    reach = _REACH * np.linalg.norm(coefficients[1:], axis=0)
    return global_range(comm, coefficients[0] - reach, coefficients[0] + reach)


def data_range(equation: Equation) -> Bounds:
    """Return the values of u that the boundary and the terms can bring about. Collective."""
    boundary = equation.boundary
    comm = equation.mesh.comm
    loads = boundary.values[~boundary.fixed, 0]
    alphas = boundary.robin[~boundary.fixed, 0, 0]
    ambients = boundary.values[~boundary.fixed][alphas > 0] / alphas[alphas > 0, None]
    stated = polynomial_range(comm, np.vstack([equation.prescribed.values, ambients]).T)
    values = [np.inf * sign for sign in np.unique(np.sign(loads[alphas <= 0])) if sign]
    values += [value for term in equation.terms for value in term.reach(equation.mesh.box)]
    if boundary.offsets or equation.conditions.laws_in_u:
        values += [-np.inf, np.inf]
    return stated.joined(global_range(comm, values))

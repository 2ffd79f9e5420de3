"""Errors against a known solution."""

from dataclasses import dataclass

import numpy as np

from parskel.kernels.dense import cholesky, forward, gram, mul, transpose
from parskel.kernels.recorder import Recorder
from parskel.mesh.batches import batches
from parskel.polynomials.piecewise import Piecewise
from parskel.polynomials.quadrature import CellRule, Samples, simplex_rule
from parskel.problem.coefficient import Coefficient
from parskel.problem.tensors import full_tensor
from parskel.system.equation import Equation
from parskel.system.fields import Fields
from partition import collective, global_sum


@dataclass(frozen=True)
class Errors:
    """The absolute errors against the exact solution u, in the L² norm.

    Attributes:
        l2: The error of the reconstructed potential, ‖p_T u_h − u‖.
        gradient: The error in the energy norm, ‖K^½ (G_T u_h − ∇u)‖, or None if ∇u is not known.
        cell_l2: The error of the cell unknown against the projection of u, ‖u_h − π^l u‖.
    """

    l2: float
    gradient: float | None
    cell_l2: float


def error_norms(equation: Equation, fields: Fields, exact: Coefficient) -> Errors:
    """Integrate the errors, exactly for a solution of degree k + 2. Collective."""
    comm, cells = equation.mesh.comm, equation.cells
    mesh = cells.mesh
    d = mesh.dimension
    degree = cells.degree + 2
    points = len(simplex_rule(d, degree)[1])
    entries_per_simplex = points * len(fields.potential.coefficients)
    run = Recorder()
    squares = np.zeros(3)
    with collective(comm):
        sizes = mesh.cells.counts
        for batch in batches(sizes, lambda faces: entries_per_simplex * (faces - d) * (d - 1), cells.batch_codes):
            rule = CellRule(mesh, batch.padded, degree)
            K = full_tensor(equation.principal(batch.items).tensor(rule), d)
            simplices = len(rule.weights) // points
            # Each simplex counts as a cell of its own. Then all batches have one shape, which fits in the cache.
            samples = Samples(
                *(_by_simplex(each, simplices) for each in (rule.points, rule.true_weights, exact.at(rule)))
            )
            owners = np.tile(batch.padded, simplices)
            found = (part.take(owners) for part in (fields.potential, fields.gradient, fields.cell_potential))
            parts = run(_integrals, *found, _by_simplex(K, simplices), samples)
            l2, energy, moments, mass = (each.reshape(*each.shape[:-1], simplices, -1).sum(axis=-2) for each in parts)
            cell_l2 = (forward(cholesky(mass), moments)[:, 0] ** 2).sum(axis=0)
            squares += [square[: batch.count].sum() for square in (l2, energy, cell_l2)]
    l2, gradient, cell_l2 = np.sqrt(np.maximum(global_sum(comm, squares), 0)).tolist()
    has_gradient = len(exact.program.roots) > 1
    return Errors(l2, gradient if has_gradient else None, cell_l2)


def _by_simplex(samples: np.ndarray, simplices: int) -> np.ndarray:
    """View `samples` `(..., points, cells)` of a `CellRule` as `(..., points of a simplex, simplices × cells)`."""
    if samples.shape[-2] == 1:  # The values are constant in each cell.
        return np.tile(samples, simplices)
    return samples.reshape(*samples.shape[:-2], -1, simplices * samples.shape[-1])


def _integrals(p: Piecewise, G: Piecewise, u_T: Piecewise, K: np.ndarray, exact: Samples) -> tuple[np.ndarray, ...]:
    """Return the squared errors of p and G, the moments of the error of u_T, and the mass matrix of its monomials.

    The values of `exact` are u, and then ∇u if that is known.
    """
    monomials = p.monomials(exact.points)
    weights = exact.weights
    u = exact.values[0]
    l2 = (weights * (p.combine(monomials)[0] - u) ** 2).sum(axis=0)

    gradient_error = G.combine(monomials) - (exact.values[1:] if len(exact.values) > 1 else 0)
    is_constant_in_cells = K.shape[2] == 1
    flux_error = mul(K[:, :, 0], gradient_error) if is_constant_in_cells else (K * gradient_error).sum(axis=1)
    energy = (weights * (flux_error * gradient_error).sum(axis=0)).sum(axis=0)

    cell_monomials = monomials[: len(u_T.coefficients)]
    moments = mul(cell_monomials, (weights * (u_T.combine(cell_monomials)[0] - u))[:, None])
    return l2, energy, moments, gram(transpose(cell_monomials), weights)

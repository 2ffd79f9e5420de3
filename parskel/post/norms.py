"""Errors against a known solution."""

from dataclasses import dataclass

import numpy as np

from parskel.kernels.dense import cholesky, forward, gram, mul, transpose
from parskel.mesh.batches import batches
from parskel.polynomials.quadrature import CellRule, simplex_rule
from parskel.problem.field import Field
from parskel.system.fields import Fields
from parskel.system.local import Discretization
from partition import Comm, collective, global_sum


@dataclass(frozen=True)
class Errors:
    """‖p_T u_h − u‖, ‖K^½ (G_T u_h − ∇u)‖ and ‖u_h − π^l u‖. `gradient` is None if ∇u is not known."""

    l2: float
    gradient: float | None
    cell_l2: float


def error_norms(comm: Comm, cells: Discretization, fields: Fields, exact: Field) -> Errors:
    """Integrate the errors, exactly for a solution of degree k + 2. Collective."""
    mesh, degree, squares = cells.mesh, cells.degree + 2, np.zeros(3)
    d, has_gradient = mesh.dimension, len(exact.program.roots) > 1
    per_simplex = len(simplex_rule(d, degree)[1]) * len(fields.potential.coefficients)
    with collective(comm):
        for batch in batches(mesh.cells.counts, lambda faces: per_simplex * (faces - d) * (d - 1), cells.codes):
            rule = CellRule(mesh, batch.padded, degree)
            known, monomials = exact.at(rule), fields.potential.monomials(batch.padded, rule.points)
            parts = np.zeros((3, len(batch.padded)))
            parts[0] = (rule.weights * (fields.potential.combine(batch.padded, monomials)[0] - known[0]) ** 2).sum(
                axis=0
            )
            if has_gradient:
                slip, K = (
                    fields.gradient.combine(batch.padded, monomials) - known[1:],
                    cells.material(batch.padded).tensor(rule),
                )
                flux = mul(K[:, :, 0], slip) if K.shape[2] == 1 else (K * slip).sum(axis=1)
                parts[1] = (rule.weights * (flux * slip).sum(axis=0)).sum(axis=0)
            low = monomials[: len(fields.cell_potential.coefficients)]
            moments = mul(
                low, (rule.weights * (fields.cell_potential.combine(batch.padded, low)[0] - known[0]))[:, None]
            )
            parts[2] = (forward(cholesky(gram(transpose(low), rule.weights)), moments) ** 2).sum(axis=(0, 1))
            squares += parts[:, : batch.count].sum(axis=1)
    l2, gradient, cell_l2 = np.sqrt(np.maximum(global_sum(comm, squares), 0)).tolist()
    return Errors(l2, gradient if has_gradient else None, cell_l2)

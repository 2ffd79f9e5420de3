"""The discrete solution and the data inside the simplices, carried to the regular simplex.

There a gradient is Jᵀ∇v and a flux is |J| J⁻¹σ, so a flux's outflows stay what they are. Polynomials are held by their
orthonormal coefficients `(functions, simplices)`, or by their values at the Lagrange nodes of degree k + 1.
"""

from dataclasses import dataclass
from functools import cached_property
from itertools import combinations

import numpy as np

from parskel.estimate.materials import Material, contacts_of, materials_of
from parskel.estimate.rules import SimplexRule, Simplices, inverted, simplex_batches, times, transformed
from parskel.mesh.curved.curves import inverse
from parskel.mesh.submesh import SubMesh
from parskel.polynomials import monomials, simplex
from parskel.polynomials.quadrature import simplex_rule
from parskel.problem.coefficient import Coefficient
from parskel.problem.tensors import full_tensor
from parskel.system.equation import Equation
from parskel.system.fields import Fields
from parskel.system.local.pullback import pulled_back


@dataclass(frozen=True)
class Load:
    """A function on the right-hand side, split into its moments of degree k and the rest."""

    moments: np.ndarray  # (functions, simplices): integrals against the orthonormal polynomials
    oscillation: np.ndarray  # (simplices,): the L² norm of the rest


class Interior:
    """Samples the solution and the coefficients once. Nothing here is collective.

    Attributes:
        potential: p_T at the nodes.
        reacting: At the nodes, the potential that the flux takes the reaction to act on, if there is a reaction.
        gradient: G_T `(d, functions, simplices)`.
        flux: The projection of K G_T, in the same shape.
        stiffness: The mean of K as it acts on gradients `(d, d, simplices)`, times the volume.
        compliance: Its inverse, which acts on fluxes.
        poincare: C in ‖v − its mean‖ ≤ C ‖K^½ ∇v‖, which for a convex set is its diameter over π (Bebendorf, 2003).
        supply: f − c `reacting`.
        reaction: c.
        least_reaction: The least value of c in each simplex.
    """

    def __init__(self, sub: SubMesh, equation: Equation, fields: Fields, degree: int, lifting_degree: int) -> None:
        d = sub.dimension
        self.sub = sub
        self.cells = cells = equation.cells
        self.principal = equation.principal
        self.contacts = contacts_of(equation)
        self.materials = materials_of(equation)
        self.k = cells.method.k
        self.degree = degree
        self.lifting_degree = lifting_degree
        self.spare_degree = degree - 2 * self.k - 2  # for a weight of the square of a field
        self.points, self.shares = simplex_rule(d, degree)
        self.nodes = simplex.lattice(d, self.k + 1) / (self.k + 1)
        self.orthonormal = simplex.orthonormal(self.points, self.k + 1)
        self.lagrange = simplex.lagrange(self.points, self.k + 1)
        self.size = monomials.size(d, self.k)
        self.potential = np.empty((len(self.nodes), len(sub)))
        has_reaction = any(not material.reaction.is_zero for material in self.materials.values())
        self.reacting = np.zeros_like(self.potential) if has_reaction else None
        self.gradient = np.empty((d, self.size, len(sub)))
        self.flux = np.empty_like(self.gradient)
        self.stiffness = np.empty((d, d, len(sub)))
        self.compliance = np.empty_like(self.stiffness)
        self.poincare = np.empty(len(sub))
        self.supply, self.reaction = (Load(np.zeros((self.size, len(sub))), np.zeros(len(sub))) for _ in range(2))
        self.least_reaction = np.zeros(len(sub))
        for simplices in self.batches():
            self._sample(simplices, fields)

    def batches(self) -> list[Simplices]:
        return list(simplex_batches(self.sub, self.cells, len(self.points)))

    def material(self, rule: SimplexRule) -> Material:
        return self.materials[self.cells.codes[rule.cells[0]]]

    def rule(self, simplices: Simplices) -> SimplexRule:
        return SimplexRule.on(self.sub, simplices, self.points, self.shares)

    @cached_property
    def jacobians(self) -> np.ndarray:
        """J `(d, d, simplices)`, which takes the regular simplex to each one."""
        return np.linalg.inv(simplex.regular_edges(self.sub.dimension)).T @ self.sub.edges

    @cached_property
    def inverse_jacobians(self) -> np.ndarray:
        return inverse(self.jacobians)

    def tensor(self, rule: SimplexRule) -> np.ndarray:
        """Return K as `Diffusion.tensor` does, and as the straight cells see it."""
        K = self.principal(rule.cells).tensor(rule)
        return K if rule.factor is None else pulled_back(K, rule)

    def density(self, given: Coefficient, rule: SimplexRule) -> np.ndarray:
        """Return a source or a reaction `(points, simplices)` as the straight cells see it, or at one point."""
        values = given.at(rule)[0]
        return values if rule.factor is None else values * rule.factor

    def _sample(self, simplices: Simplices, fields: Fields) -> None:
        rule = self.rule(simplices)
        potential = fields.potential.take(rule.cells)
        at_nodes = potential.monomials(self.nodes @ rule.corners)
        p = potential.combine(at_nodes)[0]
        self.potential[:, simplices] = p
        d = self.sub.dimension
        if rule.is_curved:  # The stored gradient is that of the curved cell.
            gradient = simplex.gradient_matrix(d, self.k + 1) @ (p - p[0])
        else:
            G = simplex.to_orthonormal(d, self.k + 1)[: self.size] @ fields.gradient.take(rule.cells).combine(at_nodes)
            gradient = transformed(self.jacobians[:, :, simplices].swapaxes(0, 1), G)
        self.gradient[:, :, simplices] = gradient
        self._sample_diffusion(simplices, rule, gradient)

        material = self.material(rule)
        supply = self.density(material.source, rule)
        if self.reacting is not None and not material.reaction.is_zero:
            c = self.density(material.reaction, rule)
            material.reaction.require(rule, c >= 0, "is negative")
            # Where the reaction outweighs the diffusion, only u_T is in balance with the method's fluxes.
            u_T = fields.cell_potential.take(rule.cells).combine(at_nodes)[0]
            reacting = u_T + (p - u_T) / (1 + c.max(axis=0) * self.poincare[simplices] ** 2)
            self.reacting[:, simplices] = reacting
            self.least_reaction[simplices] = c.min(axis=0)
            self._split(self.reaction, simplices, c)
            supply = supply - c * (self.lagrange @ reacting)
        self._split(self.supply, simplices, supply)

    def _sample_diffusion(self, simplices: Simplices, rule: SimplexRule, gradient: np.ndarray) -> None:
        d = self.sub.dimension
        K = self.tensor(rule)
        varies = K.shape[2] > 1
        mean = self.shares @ K if varies else K[:, :, 0]
        J = self.jacobians[:, :, simplices]
        J_inverse = self.inverse_jacobians[:, :, simplices]
        stiffness = rule.volumes * transformed(J_inverse, times(mean[:, :, None], J_inverse.swapaxes(0, 1)))
        resistance = inverted(mean)[:, :, None]
        self.stiffness[:, :, simplices] = stiffness
        self.compliance[:, :, simplices] = transformed(J.swapaxes(0, 1), times(resistance, J)) / rule.volumes

        edges = np.stack([rule.corners[:, i] - rule.corners[:, j] for i, j in combinations(range(d + 1), 2)], axis=1)
        squared_diameter = (edges * times(resistance, edges)).sum(axis=0).max(axis=0)
        if varies:
            basis = self.orthonormal[:, : self.size]
            flux = times(K, basis @ transformed(J_inverse.swapaxes(0, 1), gradient))
            self.flux[:, :, simplices] = rule.volumes * transformed(J_inverse, basis.T * self.shares @ flux)
            # The trace bounds the largest eigenvalue of the mean over K.
            squared_diameter *= (inverted(K) * full_tensor(mean, len(K))[:, :, None]).sum(axis=(0, 1)).max(axis=0)
        else:
            G = transformed(J_inverse.swapaxes(0, 1), gradient)
            self.flux[:, :, simplices] = rule.volumes * transformed(J_inverse, times(K, G))
        self.poincare[simplices] = np.sqrt(squared_diameter) / np.pi

    def _split(self, load: Load, simplices: Simplices, values: np.ndarray) -> None:
        volumes = self.sub.volumes[simplices]
        if len(values) == 1:
            load.moments[0, simplices] = volumes * values[0]
            return
        basis = self.orthonormal[:, : self.size]
        coefficients = basis.T * self.shares @ values
        load.moments[:, simplices] = volumes * coefficients
        load.oscillation[simplices] = np.sqrt(volumes * (self.shares @ np.square(values - basis @ coefficients)))

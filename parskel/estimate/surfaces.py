"""The data on the facets that have a condition: Dirichlet values, laws for the flux, and contact resistances."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from parskel.estimate.materials import contacts_of
from parskel.estimate.rules import SideRule
from parskel.mesh.submesh import SubMesh
from parskel.physics.scalar.multipliers import multipliers_of
from parskel.polynomials import simplex
from parskel.polynomials.quadrature import simplex_rule
from parskel.problem.coefficient import Coefficient
from parskel.system.equation import Equation

_OFF_CORNER = 1e-12  # of the way to a facet's centre, for data such as x log x
_LEAST_RESISTANCE = 1e-100


@dataclass(frozen=True)
class Sides:
    """Some sides of a `SubMesh`."""

    sub: SubMesh
    numbers: np.ndarray

    def __len__(self) -> int:
        return len(self.numbers)

    @cached_property
    def simplices(self) -> np.ndarray:
        return self.numbers % max(len(self.sub), 1)

    @cached_property
    def opposite(self) -> np.ndarray:
        """The corner that each lies opposite."""
        return self.numbers // max(len(self.sub), 1)

    @property
    def facets(self) -> np.ndarray:
        return self.sub.facets.ravel()[self.numbers]

    @property
    def signs(self) -> np.ndarray:
        return self.sub.signs.ravel()[self.numbers]

    @property
    def areas(self) -> np.ndarray:
        return self.sub.areas[self.facets]

    def nodes(self, degree: int) -> tuple[np.ndarray, np.ndarray]:
        """Return the index that picks `(nodes, sides)` out of an array `(nodes of a simplex, simplices)`."""
        return simplex.facet_nodes(self.sub.dimension, degree)[self.opposite].T, self.simplices

    def added_over_sides(self, values: np.ndarray) -> np.ndarray:
        """Add to `values` `(rows, sides)` those of the other side of each facet. Collective."""
        sums = np.zeros((len(self.sub.faces), len(values)))
        np.add.at(sums, self.facets, values.T)
        return self.sub.add_over_sides(sums)[self.facets].T


class Surfaces:
    """Samples the data at the points of a rule of some `degree`, as the flat facets see them. It is not collective.

    Attributes:
        fixed: The sides that have a Dirichlet condition.
        natural: The sides on which K∇u·n = `value` − `alpha` u. Both are `(points, sides)`.
        in_contact: Both sides of the facets that have a `resistance` `(points, sides)`.
        sealed: Those of these facets that no flow crosses.
        jumps: For each facet, the jump of u if it lies on the partner of a periodic face.
    """

    def __init__(self, sub: SubMesh, equation: Equation, degree: int) -> None:
        self.sub = sub
        self.parts = equation.conditions.parts
        self.points, self.shares = simplex_rule(sub.dimension - 1, degree)
        self.orthonormal = simplex.orthonormal(self.points, equation.cells.method.k)
        boundary = equation.boundary
        pairs = equation.mesh.pairs
        is_natural = ~boundary.fixed if pairs is None else ~boundary.fixed & ~pairs.is_paired[boundary.faces]
        self.fixed = Sides(sub, sub.sides[0, sub.facets_of(boundary.faces[boundary.fixed])])
        self.natural = Sides(sub, sub.sides[0, sub.facets_of(boundary.faces[is_natural])])
        self.jumps = np.zeros(sub.facet_count)
        if boundary.offsets:
            self.jumps[: len(sub.faces)] = boundary.offsets.on_faces[sub.faces]

        self.value = np.zeros((len(self.points), len(self.natural)))
        self.alpha = np.zeros_like(self.value)
        for part, faces in self.parts:
            for total, given in () if part.is_dirichlet else ((self.value, part.value), (self.alpha, part.alpha)):
                for columns, rule in () if given.is_zero else self._rules(self.natural, faces, self.points):
                    values = given.at(rule)[0]
                    total[:, columns] += values if rule.factor is None else values * rule.factor

        both_sides = sub.sides[:, sub.facets_of(np.flatnonzero(equation.jump_faces))]
        self.in_contact = Sides(sub, both_sides[both_sides >= 0])
        self.resistance = np.zeros((len(self.points), len(self.in_contact)))
        for contact in contacts_of(equation):
            for columns, rule in self._rules(self.in_contact, contact.faces, self.points):
                values = np.maximum(contact.resistance.at(rule, from_inside=False)[0], _LEAST_RESISTANCE)
                self.resistance[:, columns] = values if rule.factor is None else values / rule.factor
        self.sealed = np.empty(0, np.int64)
        if multipliers := multipliers_of(equation):
            self.sealed = sub.facets_of(multipliers.sealed)
            totals = np.zeros(len(equation.mesh.local.faces))
            totals[multipliers.faces] = multipliers.totals
            self.resistance += totals[sub.faces[self.in_contact.facets]]

    def dirichlet_values(self, degree: int) -> np.ndarray:
        """Return u `(nodes, sides)` at the Lagrange nodes of the `fixed` sides."""
        return self.dirichlet_at(simplex.lattice(self.sub.dimension - 1, degree) / degree)

    def dirichlet_at(self, nodes: np.ndarray) -> np.ndarray:
        """Return u `(nodes, sides)` at some barycentric `nodes` of the `fixed` sides."""
        values = np.empty((len(nodes), len(self.fixed)))
        for part, faces in self.parts:
            for columns, rule in self._rules(self.fixed, faces, nodes) if part.is_dirichlet else ():
                values[:, columns] = _finite_values(part.value, rule)
        return values

    def moments(self, values: np.ndarray) -> np.ndarray:
        """Project `values` `(points, sides)` on the orthonormal polynomials of degree k."""
        return self.orthonormal.T * self.shares @ values

    def _rules(self, sides: Sides, faces: np.ndarray, points: np.ndarray) -> Iterator[tuple[np.ndarray, SideRule]]:
        """Yield the positions of those `sides` that lie on some `faces`, with a rule on them, unless there are none."""
        columns = np.flatnonzero(np.isin(self.sub.faces[sides.facets], faces))
        shares = self.shares if points is self.points else np.full(len(points), 1 / len(points))
        if len(columns):
            yield columns, SideRule.on(self.sub, sides.numbers[columns], points, shares)


def _finite_values(given: Coefficient, rule: SideRule) -> np.ndarray:
    """Evaluate Dirichlet data, and take their limit where the formula has none."""
    values = given.unchecked(rule, True, None)[0]
    if np.isfinite(values).all():
        return values
    inside = rule.barycentric + _OFF_CORNER * (1 / rule.sub.dimension - rule.barycentric)
    return np.where(np.isfinite(values), values, given.at(SideRule.on(rule.sub, rule.sides, inside, rule.shares))[0])

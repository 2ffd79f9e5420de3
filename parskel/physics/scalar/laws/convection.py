"""Newton's law of cooling."""

from collections.abc import Callable
from dataclasses import dataclass

from parskel.problem.conditions import BoundaryLaw, Inflow
from parskel.problem.formulas.expression import Node
from parskel.problem.values import Scalar


@dataclass(frozen=True)
class Convection(BoundaryLaw):
    """The condition −K∇u·n = coefficient (u − ambient), where n points outwards.

    Args:
        coefficient: The heat transfer coefficient, which must not be negative.
        ambient: The temperature of the surroundings.
        where: If given, the boundary consists of the boundary faces whose centres pass this test.
    """

    key = "convection"
    nonnegative = ("coefficient",)
    coefficient: Scalar
    ambient: Scalar

    def inflow(self, read: Callable[[str], Node]) -> Inflow:
        return Inflow(value=read("coefficient") * read("ambient"), alpha=read("coefficient"))

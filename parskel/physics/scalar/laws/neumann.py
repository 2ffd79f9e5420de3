"""A given flux."""

from collections.abc import Callable
from dataclasses import dataclass

from parskel.problem.conditions import BoundaryLaw, Inflow
from parskel.problem.formulas.expression import ZERO, Node
from parskel.problem.values import Scalar


@dataclass(frozen=True)
class Neumann(BoundaryLaw):
    """The condition K∇u·n = value, where n points outwards.

    Args:
        value: The flux into the body.
        where: If given, the boundary consists of the boundary faces whose centres pass this test.
    """

    key = "neumann"
    value: Scalar

    def inflow(self, read: Callable[[str], Node]) -> Inflow:
        return Inflow(value=read("value"), alpha=ZERO)

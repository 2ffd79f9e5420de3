"""A flux that is affine in u."""

from collections.abc import Callable
from dataclasses import dataclass

from parskel.problem.conditions import BoundaryLaw, Inflow
from parskel.problem.formulas.expression import Node
from parskel.problem.values import Scalar


@dataclass(frozen=True)
class Robin(BoundaryLaw):
    """The condition K∇u·n + alpha u = value, where n points outwards.

    Args:
        alpha: The factor on u, which must not be negative.
        value: The right-hand side.
        where: If given, the boundary consists of the boundary faces whose centres pass this test.
    """

    key = "robin"
    nonnegative = ("alpha",)
    alpha: Scalar
    value: Scalar = 0.0

    def inflow(self, read: Callable[[str], Node]) -> Inflow:
        return Inflow(value=read("value"), alpha=read("alpha"))

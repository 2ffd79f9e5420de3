"""A boundary at one unknown level, through which a given total flows."""

from dataclasses import dataclass

from parskel.problem.conditions import BoundaryLaw
from parskel.problem.values import Scalar


@dataclass(frozen=True)
class Terminal(BoundaryLaw):
    """The condition that u is one unknown constant all over a boundary, as on an electrode, and a total flows in.

    Args:
        total: The integral of K∇u·n over the boundary. It may depend on t, and on u, which is the terminal's level.
        where: If given, the boundary consists of the boundary faces whose centres pass this test.

    Example:
        >>> ends = {"xmin": parskel.Dirichlet(0), "xmax": parskel.Terminal(7), "default": parskel.Neumann(0)}
        >>> round(parskel.solve("tri:4", parskel.Problem(diffusion=2, boundary=ends)).boundaries["xmax"].mean, 6)
        3.5
    """

    key = "total"
    stands_alone = True
    total: Scalar

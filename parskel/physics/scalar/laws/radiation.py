"""Thermal radiation to large surroundings."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

from parskel.problem.conditions import BoundaryLaw, Inflow
from parskel.problem.formulas.expression import UNKNOWN, Node, node
from parskel.problem.values import Scalar

STEFAN_BOLTZMANN = 5.670374419e-8  # W/(m² K⁴)
_SPACE = 5  # K: a colder ambient is taken for the night sky, or for none
_CRYOGENIC = 200  # K: a colder value is more likely to be in °C


@dataclass(frozen=True)
class Radiation(BoundaryLaw):
    """The condition −K∇u·n = emissivity σ (u⁴ − ambient⁴), in SI units with u in kelvin.

    Args:
        emissivity: The emissivity, times any view factor. It must not be negative.
        ambient: The absolute temperature of the surroundings.
        where: If given, the boundary consists of the boundary faces whose centres pass this test.
    """

    key = "radiation"
    nonnegative = ("emissivity", "ambient")
    emissivity: Scalar
    ambient: Scalar

    def inflow(self, read: Callable[[str], Node]) -> Inflow:
        factor = read("emissivity") * STEFAN_BOLTZMANN
        # With |u|³ the loss grows with u even where one of Newton's iterates is negative.
        return Inflow(value=factor * node("**", read("ambient"), 4), alpha=factor * node("**", node("abs", UNKNOWN), 3))

    def remarks(self, ranges: Mapping[str, Sequence[float]]) -> dict[str, str]:
        (least_ambient, most_ambient), (least_u, _) = ranges["ambient"], ranges["u"]
        found = {}
        if (emissivity := ranges["emissivity"][1]) > 1:
            found["emissivity"] = f"has an emissivity of {emissivity:.4g}, but no surface radiates with more than 1"
        if least_u < _CRYOGENIC or (least_ambient < _CRYOGENIC and most_ambient > _SPACE):
            found["ambient"] = (
                f"needs u in kelvin, but its ambient is {least_ambient:.4g} and u is as low as {least_u:.4g} there. "
                "If these are °C, add 273.15 to all temperatures"
            )
        return found

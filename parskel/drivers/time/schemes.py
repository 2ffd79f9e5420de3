"""Runge-Kutta schemes with one diagonal coefficient, so that all stages of a step share a matrix.

Storage acts on the cells' unknowns only, so the equations are differential-algebraic. Every scheme is therefore
stiffly accurate: its last stage is the new solution.
"""

from dataclasses import dataclass


@dataclass(frozen=True)
class Tableau:
    """Weights on the rates ∂u/∂t of the stages, in units of the step."""

    diagonal: float
    rows: tuple[tuple[float, ...], ...]  # for each implicit stage, on the rates before its own
    error: tuple[float, ...]  # on all rates: the estimate of the step's error
    error_order: int  # the power of the step to which that estimate is proportional

    @property
    def nodes(self) -> list[float]:
        """The share of the step at which each implicit stage ends."""
        return [sum(row) + self.diagonal for row in self.rows]

    @property
    def weights(self) -> tuple[float, ...]:
        """Those of a whole step on all its rates, which are those of its last stage."""
        return *self.rows[-1], self.diagonal


@dataclass(frozen=True)
class Scheme:
    """The `regular` tableau counts the last rate of the step before as its first, which raises its stage order.

    At the start, and after a jump in the data, there is no such rate, and the `starter` takes one step.
    """

    regular: Tableau
    starter: Tableau


def _third_order() -> Scheme:
    """Return Kværnø's ESDIRK 3(2) (2004), started by Alexander's SDIRK (1977). Both are L-stable and of order 3."""
    g = 0.43586652150845900  # the root of 6g³ − 18g² + 9g − 1 between 1/3 and 1/2
    third = ((-4 * g**2 + 6 * g - 1) / (4 * g), (1 - 2 * g) / (4 * g))
    last = ((6 * g - 1) / (12 * g), 1 / (12 * g * (1 - 2 * g)), (-6 * g**2 + 6 * g - 1) / (6 * g - 3))
    regular = Tableau(g, ((g,), third, last), _difference((*last, g), (*third, g, 0)), 3)
    weights = (-(6 * g**2 - 16 * g + 1) / 4, (6 * g**2 - 20 * g + 5) / 4)
    second_order = (g / (1 - g), (1 - 2 * g) / (1 - g), 0)
    starter = Tableau(g, ((), ((1 - g) / 2,), weights), _difference((*weights, g), second_order), 3)
    return Scheme(regular, starter)


def _difference(one: tuple[float, ...], other: tuple[float, ...]) -> tuple[float, ...]:
    return tuple(a - b for a, b in zip(one, other, strict=True))


SCHEMES = {
    "esdirk3": _third_order(),
    "euler": Scheme(regular=Tableau(1.0, ((0.0,),), (-0.5, 0.5), 2), starter=Tableau(1.0, ((),), (0.5,), 2)),
}

"""Boundary conditions: a fixed value, or a law for the flux."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, fields
from typing import ClassVar, NamedTuple

from parskel.problem.formulas.expression import ZERO, Node
from parskel.problem.values import Scalar, Where

CONDUCTANCE = "K over the thickness"  # of the cell beside a face, for a law that `is_constraint`


@dataclass(frozen=True)
class Condition:
    """What holds on a boundary. `key` is its name in a case file."""

    key: ClassVar[str]
    stands_alone: ClassVar[bool] = False  # It adds up with no other.
    where: Where | None = field(default=None, kw_only=True)

    @classmethod
    def coefficient_names(cls) -> list[str]:
        """If there are several, a case file gives them as a table."""
        return [each.name for each in fields(cls) if each.name != "where"]


@dataclass(frozen=True)
class Dirichlet(Condition):
    """The condition u = value.

    Args:
        value: A number, a formula, cell data or a function of the coordinates.
        where: If given, the boundary consists of the boundary faces whose centres pass this test.
    """

    key: ClassVar[str] = "dirichlet"
    stands_alone: ClassVar[bool] = True
    value: Scalar


class Inflow(NamedTuple):
    """The flux into the body, K∇u·n = value − alpha u, where n points outwards."""

    value: Node
    alpha: Node


@dataclass(frozen=True)
class BoundaryLaw(Condition):
    """A flux as a function of u. The laws on one boundary add up, and this base class adds nothing.

    Its `value` and `alpha` may themselves depend on u, provided that the flux into the body does not grow with u.

    A law's fields are its coefficients. Those named in `nonnegative` are checked at every quadrature point.
    """

    key: ClassVar[str] = "insulated"
    nonnegative: ClassVar[tuple[str, ...]] = ()
    is_constraint: ClassVar[bool] = False  # It holds u at a bound, by a penalty that is a multiple of `CONDUCTANCE`.

    def inflow(self, read: Callable[[str], Node]) -> Inflow:
        """Return the flux into the body, where `read` gives one of the law's fields as an expression."""
        return Inflow(ZERO, ZERO)

    def remarks(self, ranges: Mapping[str, Sequence[float]]) -> dict[str, str]:
        """Say, by field, what looks like a mistake in a law in u, given the range of each field and of u."""
        return {}

"""The ways in which a user gives a coefficient."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from parskel.base.errors import InputError
from parskel.problem.formulas.curves import Curve

_SAME = 1e-13  # of a time: steps cannot tell rows apart that are closer


@dataclass(frozen=True)
class CellData:
    """A coefficient that has one value in each cell.

    A scalar has 1 component. A tensor has 1, 2 or 3 (a diagonal), 6 (xx, yy, zz, xy, yz, xz), or 4 or 9 (row by row).

    Args:
        name: The name of cell data in the mesh, or else an array with one row for each cell of the whole mesh, in the
            order of the mesh file. Every rank gives the same array. A row may also be a square matrix.
        multipliers: For a diffusion on a reservoir's grid: whether the deck's NTG, MULTX, MULTY, MULTZ, their minus
            forms and MULTFLT act on it.

    Example:
        >>> layers = parskel.CellData(np.array([1.0, 3.0]))
        >>> walls = {"xmin": parskel.Dirichlet(1), "xmax": parskel.Dirichlet(0), "default": parskel.Neumann(0)}
        >>> solution = parskel.solve(parskel.load_mesh("quad:2x1"), parskel.Problem(diffusion=layers, boundary=walls))
        >>> round(solution.outflow["xmax"], 6)
        1.5
    """

    name: str | np.ndarray | Sequence[Any]
    multipliers: bool = field(default=False, kw_only=True)

    def __post_init__(self) -> None:
        if not isinstance(self.multipliers, bool):
            raise InputError(f"multipliers must be true or false, not {self.multipliers!r}")


@dataclass(frozen=True, eq=False)
class Table:
    """A coefficient that is linear between the rows of a table, and level beyond its ends.

    Time steps land on the time of every row. Two rows with the same first entry make a jump.

    Args:
        rows: Pairs of the variable and the value, in ascending order of the variable.
        of: The variable in the first column, which is `"t"` for the time, `"u"` for the unknown, or the name of a field
            or of a parameter.

    Raises:
        InputError: The rows are not pairs of finite numbers in ascending order.

    Example:
        >>> heater = parskel.Table([[0, 0], [10, 500], [60, 500], [60, 0]], of="t")
        >>> problem = parskel.Problem(source=heater)
    """

    rows: Sequence[Sequence[float]] | np.ndarray = field(repr=False)
    of: str
    curve: Curve = field(init=False, repr=False)

    def __post_init__(self) -> None:
        check_variable(self.of)
        object.__setattr__(self, "curve", Curve(*_checked_rows(self.rows, self.of).T.copy()))


def check_variable(of: str) -> None:
    """Refuse a variable that a table cannot be of."""
    if not (isinstance(of, str) and of.isidentifier()) or of in ("x", "y", "z"):
        raise InputError(f'a table is of "t", the time, of "u", the unknown, or of a field, not of {of!r}')


def _checked_rows(given: Any, variable: str) -> np.ndarray:
    try:
        rows = np.array(given, float)
    except (ValueError, TypeError):
        rows = np.empty(0)
    if rows.ndim != 2 or rows.shape[1] != 2 or not len(rows) or not np.isfinite(rows).all():
        raise InputError("a table needs rows of two finite numbers, as in [[0, 20], [60, 80]]")
    knots = rows[:, 0]
    if len(falling := np.flatnonzero(np.diff(knots) < 0)):
        before, after = knots[falling[0] : falling[0] + 2]
        raise InputError(f"a table's rows must ascend in {variable}, but {after:.10g} follows {before:.10g}")
    if len(thrice := np.flatnonzero(knots[2:] - knots[:-2] <= _SAME * np.abs(knots[2:]))):
        raise InputError(f"a table has three rows with {variable} = {knots[thrice[0]]:.13g}, but a jump needs only two")
    return rows


Scalar = float | str | CellData | Table | Callable[..., Any]
"""A number, a formula, cell data, a table, or a function of the coordinate arrays `x, y` or `x, y, z`.

A function is also given the time if it has a parameter named `t`, and the unknown if it has one named `u`.
Fields and parameters are passed by their names too.
"""

Tensor = Scalar | Sequence[Scalar] | Sequence[Sequence[Scalar]] | np.ndarray
"""A scalar, a diagonal or a symmetric matrix. Cell data and functions may give any of the three."""

Vector = Sequence[Scalar] | np.ndarray | CellData | Callable[..., Any]
"""One scalar for each axis, or cell data or a function that gives them all."""

Where = str | Callable[..., Any]
"""A test on the centres of cells or faces: a formula, or a function of the coordinate arrays."""

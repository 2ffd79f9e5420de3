"""Read the coefficients of sheets, and sample them on faces that may belong to different sheets."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np

from parskel.base.errors import InputError
from parskel.mesh.local import LocalMesh
from parskel.physics.scalar.sheets.placing import Sheet
from parskel.polynomials.sides import SideRule
from parskel.problem import inputs
from parskel.problem.coefficient import Coefficient
from parskel.problem.formulas.expression import Node
from parskel.problem.links import Quantity
from partition.exchange import groups

KEYS = "thickness", "diffusion", "across", "capacity", "reaction", "source"

Stated = tuple[Coefficient | None, ...]
"""One coefficient of each sheet, or None where a sheet leaves it out."""


def read_property(
    sheet: Sheet, name: str, key: str, mesh: LocalMesh, names: Mapping[str, Node]
) -> tuple[Coefficient | None, np.ndarray | None]:
    """Return the coefficient with this `key`, and a factor on it for each of the sheet's shapes if it lists those."""
    if key == "across" and sheet.across is None:
        key = "diffusion"
    given, title = getattr(sheet, key), f"sheets.{name}.{key}"
    if given is None:
        if key == "thickness":
            raise InputError(f"[sheets.{name}] needs the key thickness")
        return None, None
    factors = None
    if isinstance(given, list | tuple | np.ndarray):
        given, factors = 1.0, _checked_factors(given, title, key)
    coefficient = inputs.coefficient(given, title, mesh, names=names)
    _check_variables(coefficient, key)
    if coefficient.is_constant:
        _check_sign(np.array([coefficient.number()]), title, key)
    return coefficient, factors


def check_lists(sheet: Sheet, name: str, shapes: int) -> None:
    """Refuse a list that has not one number for each of so many `shapes`."""
    for key in KEYS:
        given = getattr(sheet, key)
        if isinstance(given, list | tuple | np.ndarray) and len(given) != shapes:
            several = f", or one number for each of its {shapes:,} shapes" * (shapes > 1)
            raise InputError(f"sheets.{name}.{key} must be a scalar{several}, not a list of {len(given):,}")


def _checked_factors(given: Any, title: str, key: str) -> np.ndarray:
    if not all(isinstance(each, Real) and not isinstance(each, bool) for each in given):
        raise InputError(f"{title} must be a scalar, or a list of numbers with one for each shape")
    factors = np.array(given, float)
    _check_sign(factors, title, key)
    return factors


def _check_sign(values: np.ndarray, title: str, key: str) -> None:
    for holds, complaint in (np.isfinite(values), "is not finite"), _sign_test(values, key):
        if not holds.all():
            raise InputError(f"{title} {complaint}" + f" for shape {holds.argmin() + 1}" * (len(values) > 1))


def _sign_test(values: np.ndarray, key: str) -> tuple[np.ndarray, str]:
    return (values > 0, "is not positive") if key == "thickness" else ((values >= 0) | (key == "source"), "is negative")


def _check_variables(coefficient: Coefficient, key: str) -> None:
    title = coefficient.key
    if coefficient.program.uses("data"):
        raise InputError(f"{title} cannot be cell data, since the two sides of a face would disagree")
    if key != "source" and any(each.link.quantity is not Quantity.VALUE for each in coefficient.readings):
        raise InputError(f"{title} cannot use a dissipation. Only a sheet's source can")
    if key == "thickness" and (coefficient.uses_time or coefficient.uses_unknown or coefficient.readings):
        raise InputError(f"{title} may depend on the position only. Let the other coefficients change instead")
    if key == "capacity" and coefficient.uses_unknown:
        raise InputError(f"{title} cannot depend on u")


@dataclass(frozen=True, eq=False)
class Sampler:
    """Samples `(faces, points)` on a rule, given the sheet of each face and the `factors` on its coefficients."""

    rule: SideRule
    members: np.ndarray
    factors: Mapping[str, np.ndarray]
    u: np.ndarray | None  # (faces, points): without it, a coefficient in u counts as left out

    def values(self, key: str, stated: Stated, default: np.ndarray | float = 0.0) -> np.ndarray:
        found = np.zeros(self.rule.weights.T.shape) + default
        for coefficient, rows in self._each(stated):
            if coefficient.is_constant:
                values = np.array(coefficient.number())
            else:
                rule, u = self._part(rows)
                values = coefficient.at(rule, from_inside=False, u=u)[0]
                if key != "reaction" or not coefficient.readings:  # as in the cells
                    coefficient.require(rule, *_sign_test(values, key), u)
            found[rows] = values.T * (self.factors[key][rows, None] if key in self.factors else 1)
        return found

    def slopes(self, stated: Stated) -> np.ndarray:
        """Return the derivative by u."""
        found = np.zeros(self.rule.weights.T.shape)
        for coefficient, rows in self._each(stated):
            if coefficient.uses_unknown:
                rule, u = self._part(rows)
                assert u is not None
                found[rows] = coefficient.slope_at(rule, u)[0].T
        return found

    def _each(self, stated: Stated) -> Sequence[tuple[Coefficient, np.ndarray]]:
        pairs = ((stated[sheet], rows) for sheet, rows in groups(self.members))
        return [(each, rows) for each, rows in pairs if each and (self.u is not None or not each.uses_unknown)]

    def _part(self, rows: np.ndarray) -> tuple[SideRule, np.ndarray | None]:
        rule = self.rule
        rule = rule if len(rows) == len(self.members) else SideRule.on(rule.mesh, rule.sides[rows], rule.degree)
        return rule, None if self.u is None else self.u[rows].T

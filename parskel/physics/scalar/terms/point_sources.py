"""Sources that are concentrated at a point or on a line."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from parskel.base.errors import InadmissibleError, InputError
from parskel.kernels.dense import transpose
from parskel.mesh.local import LocalMesh
from parskel.physics.scalar.locating import checked_corners, locate
from parskel.physics.scalar.terms.advection import darcy_of
from parskel.physics.scalar.terms.source import reach_of_source
from parskel.physics.term import Term
from parskel.polynomials.quadrature import CellRule
from parskel.problem import inputs
from parskel.problem.coefficient import Coefficient, finite_slopes
from parskel.problem.formulas.expression import Node
from parskel.problem.links import Reading, reader
from parskel.problem.poles import require_no_pole
from parskel.problem.values import Scalar
from parskel.system.equation import AnyEquation, Equation
from parskel.system.local.batch import CellBatch
from parskel.system.local.cells import Cells
from parskel.system.local.condensation import Density
from parskel.system.local.terms import LocalTerm
from parskel.system.state import State
from parskel.system.terms import Rates
from parskel.system.values import FieldBasis
from partition import collective


@dataclass(frozen=True, kw_only=True)
class Source:
    """A source that is concentrated at a point or spread evenly along a line, such as a well or a heating wire.

    Args:
        rate: The total per unit time, which is negative for a sink. It may depend on t, and on any field at the source.
        at: The point.
        along: In place of a point, the corners of the line.

    Example:
        >>> well = parskel.Source(at=[0.5, 0.5], rate=3)
        >>> round(sum(parskel.solve("quad:4", parskel.Problem(sources={"well": well})).outflow.values()), 6)
        3.0
    """

    rate: Scalar
    at: Sequence[float] | None = None
    along: Sequence[Sequence[float]] | None = None


@dataclass(frozen=True, eq=False)
class PointSources(Term):
    """Some sources, as weighted points in this rank's cells. One whose rate depends on a field is alone in its term."""

    key = "sources"
    title = "point or line sources, whose energy is infinite"
    table = Source
    has_finite_energy = False
    totals: tuple[Coefficient, ...]  # the rate of each source
    sources: np.ndarray  # the source of each point
    holders: np.ndarray  # the cell of each point
    shares: np.ndarray  # each point's share of its source
    places: np.ndarray  # (d, points), in the straight cells
    values: np.ndarray  # (functions, points): the tested polynomials there

    @classmethod
    def complete(cls, equation: AnyEquation, problem: Any) -> AnyEquation:
        mesh, cells = equation.mesh, equation.cells
        groups: dict[str, list[tuple[Any, ...]]] = {}
        for name, source in problem.sources.items():
            key = f"sources.{name}"
            with collective(mesh.comm):
                if not isinstance(source, Source):
                    raise InputError(f"{key} must be a parskel.Source, not {source!r}")
                corners = checked_corners(source.at, source.along, key, mesh.dimension)
                rate = _checked_rate(source.rate, f"{key}.rate", mesh.local, equation.conditions.names)
            holders, shares, places = locate(mesh, corners, cells.layout.tested_degree, key)
            if darcy := darcy_of(equation):
                holders, shares, places = _spread(cells, darcy.has_source[holders], holders, shares, places)
            group = groups.setdefault(key if rate.uses_unknown or rate.readings else "", [])
            group.append(
                (rate, np.full(len(holders), len(group)), holders, shares, places.T, _basis_at(cells, holders, places))
            )
        for group in groups.values():
            rates, *arrays = zip(*group, strict=True)
            equation = equation.with_terms(cls(rates, *(np.concatenate(each, axis=-1) for each in arrays)))
        return equation

    @property
    def in_matrix(self) -> list[Coefficient]:
        return [] if self.is_affine else self.coefficients

    @property
    def is_symmetric(self) -> bool:
        return self.is_affine

    @property
    def drives(self) -> bool:
        return not all(rate.is_zero for rate in self.totals)

    @property
    def supply(self) -> Node:
        return self.totals[0].expression

    def slope_form(self, batch: CellBatch, slope: Coefficient, other: FieldBasis) -> np.ndarray | None:
        if not (points := self._points_in(batch)):
            return None
        slopes = finite_slopes(slope.of(points.values(batch.tested), self._fields_at(points)))
        theirs = other.functions(self.holders[points.numbers], self.places[:, None, points.numbers])[0]
        return transpose(points.moments(slopes * theirs[:, None]))

    def load(self, batch: CellBatch) -> Density | None:
        if not self.is_affine or not (points := self._points_in(batch)):
            return None
        if self.totals[0].readings:
            return points.moments(self._rates_at(points, 0 * points.shares))[:, None]
        return points.moments(self._rates[self.sources[points.numbers]])[:, None]

    def local(self, batch: CellBatch) -> Iterator[LocalTerm]:
        if not self.is_affine and (points := self._points_in(batch)):
            u = points.values(batch.tested)
            slopes = finite_slopes(self.totals[0].slope.of(u, self._fields_at(points)))
            yield batch.tangent(
                points.moments(self._rates_at(points, u)), points.moments(-slopes * points.phi[:, None])
            )

    def rates(self, batch: CellBatch) -> Rates:
        if self.is_affine or not (points := self._points_in(batch)):
            return Rates()
        return Rates(supplied=points.moments(self._rates_at(points, points.values(batch.tested)))[0])

    def reach(self, box: np.ndarray) -> list[float]:
        return [value for rate in self.totals for value in reach_of_source(rate, box)]

    def held_cells(self, members: np.ndarray) -> np.ndarray:
        return np.intersect1d(members, self.holders)

    def check_step(self, batch: CellBatch, new: State) -> None:
        if not (self.is_affine or self.totals[0].readings) and (points := self._points_in(batch)):
            require_no_pole(
                self.totals[0], None, points.values(batch.tested), points.values(new.tested[:, batch.items])
            )

    @cached_property
    def _rates(self) -> np.ndarray:
        rates = np.array([rate.number() for rate in self.totals])
        if not np.isfinite(rates).all():
            raise InputError(f"{self.totals[np.isfinite(rates).argmin()].key} is not finite")
        return rates

    def _fields_at(self, points: "_Points") -> Callable[[Reading], np.ndarray]:
        here = points.numbers
        return reader(lambda snapshot: snapshot.inside(self.holders[here], self.places[:, None, here]))

    def _rates_at(self, points: "_Points", u: np.ndarray) -> np.ndarray:
        rates = self.totals[0].of(u, self._fields_at(points))
        if not np.isfinite(rates).all():
            raise InadmissibleError(f"{self.totals[0].key} is not finite for u = {u[np.isfinite(rates).argmin()]:.7g}")
        return rates

    def _points_in(self, batch: CellBatch) -> "_Points | None":
        columns = np.searchsorted(batch.items[:-1], self.holders)
        here = np.flatnonzero(batch.items[columns] == self.holders)
        return (
            _Points(here, columns[here], self.values[:, here], self.shares[here], len(batch.items))
            if len(here)
            else None
        )


class _Points(NamedTuple):
    """Those in one batch."""

    numbers: np.ndarray
    columns: np.ndarray  # of their cells
    phi: np.ndarray  # (functions, points)
    shares: np.ndarray
    cells: int

    def values(self, tested: np.ndarray) -> np.ndarray:
        return (self.phi * tested[:, self.columns]).sum(axis=0)

    def moments(self, values: np.ndarray) -> np.ndarray:
        """Return the moments `(..., functions, cells)` of `values` `(points,)` or `(..., 1, points)`."""
        weighted = self.phi * self.shares * values
        moments = np.zeros((*weighted.shape[:-1], self.cells))
        np.add.at(moments.T, self.columns, weighted.T)
        return moments


def source_cells(equation: Equation) -> tuple[int, ...]:
    """Return the numbers in the whole mesh of the cells that hold a point or line source. Collective."""
    if not (holders := [term.holders for term in equation.stated.shared if isinstance(term, PointSources)]):
        return ()
    own = equation.mesh.local.cell_ids[np.concatenate(holders)]
    return tuple(equation.mesh.comm.allreduce(np.unique(own), op=np.union1d).tolist())


def _checked_rate(given: Any, key: str, mesh: LocalMesh, names: Mapping[str, Node]) -> Coefficient:
    rate = inputs.coefficient(given, key, mesh, names=names)
    if rate.program.uses("coordinate") or rate.program.uses("data"):
        raise InputError(f"{key} is the total of the source, so it may depend on t and u, but not on the position")
    return rate


def _spread(
    cells: Cells, marked: np.ndarray, holders: np.ndarray, shares: np.ndarray, places: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Spread the `marked` points evenly over their cells, as a Darcy velocity does with the water of a well."""
    parts = [(holders[~marked], shares[~marked], places[~marked])]
    chosen, rows = np.unique(holders[marked], return_inverse=True)
    totals = np.bincount(rows, shares[marked], len(chosen))
    for batch in cells.batches(chosen):
        rule = CellRule(cells.mesh, chosen[batch.items], cells.degree)
        weights = rule.true_weights / rule.true_weights.sum(axis=0) * totals[batch.items]
        parts.append((np.tile(rule.cells, len(weights)), weights.ravel(), rule.points.reshape(len(rule.points), -1).T))
    holders, shares, places = map(np.concatenate, zip(*parts, strict=True))
    return holders, shares, places


def _basis_at(cells: Cells, holders: np.ndarray, positions: np.ndarray) -> np.ndarray:
    """Return the tested polynomials `(functions, points)` of the `holders` at `positions` `(points, d)`."""
    values = np.empty((cells.layout.tested_size, len(holders)))
    for batch in cells.batches(holders):
        found = cells.basis(holders[batch.padded]).values(
            positions[batch.padded].T[:, None], cells.layout.tested_degree
        )
        values[:, batch.items] = found[0, :, : batch.count]
    return values

"""Sources, reactions and storage that depend on u, sampled at one of Newton's iterates."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from parskel.base.errors import InadmissibleError
from parskel.kernels.dense import apply, gram, mul, transpose
from parskel.polynomials.quadrature import CellRule
from parskel.problem.antiderivative import Antiderivative
from parskel.problem.nonlinear import InU
from parskel.system.concentrated import Well
from parskel.system.linearized_terms import LinearizedSupply


@dataclass(frozen=True)
class Storage:
    """In a stage of a time step, the rate of the enthalpy is `weight` (∫ s du from `start` to u − `history`)."""

    weight: float
    start: np.ndarray  # (functions, cells): the tested polynomials at the start of the step
    history: np.ndarray  # (functions, cells): moments of the enthalpy, from the earlier stages


@dataclass(frozen=True, eq=False)
class Supply:
    """The terms on one batch. Its moments `(functions, cells)` are against the tested polynomials."""

    in_u: InU
    wells: tuple[Well, ...]  # those whose rates depend on u
    storage: Storage | None
    rule: CellRule
    phi: np.ndarray  # (points, functions, cells): the tested polynomials
    tested: np.ndarray  # (functions, cells): the iterate

    @cached_property
    def u(self) -> np.ndarray:
        """The iterate at the points."""
        return apply(self.phi, self.tested)

    @cached_property
    def supplied(self) -> np.ndarray:
        """The moments of f."""
        moments = self._moments(self.in_u.source.at(self.rule, u=self.u)[0] if self.in_u.source else 0)
        for well in self.wells:
            columns, phi, shares, u = self._points_of(well)
            np.add.at(moments.T, columns, (phi * shares * _finite(well, u)).T)
        return moments

    @cached_property
    def absorbed(self) -> np.ndarray:
        """The moments of c u."""
        return self._moments(self._reaction * self.u)

    @cached_property
    def gained(self) -> np.ndarray:
        """The moments of the enthalpy, less those at the start of the step."""
        if not (self.storage and self.in_u.capacity):
            return np.zeros_like(self.tested)
        start = apply(self.phi, self.storage.start[:, self.rule.cells])
        gain = Antiderivative.on(self.in_u.capacity, self.rule).between(start, self.u)
        self.in_u.capacity.require(self.rule, np.isfinite(gain), "is not finite on the way", self.u)
        return self._moments(gain)

    @cached_property
    def capacity(self) -> np.ndarray:
        """s `(points, cells)`."""
        return self._nonnegative("capacity")

    @cached_property
    def linearized(self) -> LinearizedSupply:
        in_u = self.in_u
        moments = self.supplied - self.absorbed
        slope = self._reaction  # of what is lost, with respect to u
        if in_u.reaction:
            slope = slope + in_u.reaction.slope_at(self.rule, self.u)[0] * self.u
        if in_u.source:
            slope = slope - in_u.source.slope_at(self.rule, self.u)[0]
        if self.storage and in_u.capacity:
            slope = slope + self.storage.weight * self.capacity
            moments -= self.storage.weight * (self.gained - self.storage.history[:, self.rule.cells])
        mass = gram(self.phi, self.rule.true_weights * slope)
        for well in self.wells:
            columns, phi, shares, u = self._points_of(well)
            weights = shares * np.nan_to_num(well.rate.slope.of(u), nan=0, posinf=0, neginf=0)
            np.subtract.at(mass.T, columns, (phi[:, None] * phi * weights).T)
        moments = moments[:, None] + mul(mass, self.tested[:, None])
        return LinearizedSupply(mass, moments, is_definite=in_u.keeps_symmetry and not self.wells)

    @cached_property
    def _reaction(self) -> np.ndarray:
        return self._nonnegative("reaction")

    def _nonnegative(self, name: str) -> np.ndarray:
        given = getattr(self.in_u, name)
        if given is None:
            return np.zeros_like(self.u)
        values = given.at(self.rule, u=self.u)[0]
        given.require(self.rule, values >= 0, "is negative", self.u)
        return values

    def _moments(self, values: np.ndarray | float) -> np.ndarray:
        return apply(transpose(self.phi), self.rule.true_weights * values)

    def _points_of(self, well: Well) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
        """Return, for a well's points in this batch, their columns, the basis, their shares, and the iterate."""
        here = np.isin(well.holders, self.rule.cells)
        columns = np.searchsorted(self.rule.cells, well.holders[here])
        phi = well.values[:, here]
        return columns, phi, well.shares[here], (phi * self.tested[:, columns]).sum(axis=0)


def _finite(well: Well, u: np.ndarray) -> np.ndarray:
    rates = well.rate.of(u)
    if not np.isfinite(rates).all():
        raise InadmissibleError(f"{well.rate.key} is not finite for u = {u[np.isfinite(rates).argmin()]:.7g}")
    return rates

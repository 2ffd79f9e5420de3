"""A method's unknowns on a batch of cells."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from parskel.kernels.dense import identity, mul, transpose
from parskel.methods import stabilizations
from parskel.methods.element import Element
from parskel.methods.method import Method
from parskel.methods.mixed import Mixed
from parskel.methods.primal import Primal
from parskel.system.layout import Layout


@dataclass(frozen=True, eq=False)
class LocalSpace:
    """A method's unknowns on a batch, the cell's and then the faces', and the polynomials that data are tested with."""

    method: Method
    layout: Layout
    element: Element
    ties: np.ndarray | None = None  # (cells,): the factors of `stabilizations.tied`, if that replaces the method's own

    @cached_property
    def to_tested(self) -> np.ndarray | None:
        """The map from the unknowns to the polynomial that data are tested with, if that is not v_T.

        In a flat cell it is π^k v_T. The broad faces do not see what has a higher degree along them, so no weight holds
        that part, and a load would drive it.
        """
        T = self.element
        if self.method.tested is not None:
            return self.method.tested(T)
        if T.l <= T.k or self.layout.components > 1 or not T.may_be_reweighted:
            return None
        is_above_k = 1.0 * (np.arange(T.cell_size) >= T.basis.size(T.k))
        return T.seen_as(Primal).v_T * (1 - is_above_k[:, None, None] * T.is_reweighted)

    @cached_property
    def primal_stabilization(self) -> np.ndarray:
        """What the method's form has beyond (K G u, G v) for the mean of K, on a `Primal` element with m = k."""
        T = self.element
        assert isinstance(T, Primal)
        if self.ties is not None:
            return stabilizations.tied(T, self.ties)
        if self.method.family == "primal":
            return self.method.s(T)
        return self.method.hybrid(Mixed(T.basis, T.l, T.k, T.K, T.scaling)) - T.cell_penalty(T.G)

    @property
    def constant(self) -> np.ndarray:
        """The unknowns `(unknowns, components, 1)` of u = 1 in each component."""
        n, unit = self.layout.cell_size, identity(self.layout.components)
        one = np.zeros((n + self.face_size, len(unit), 1))
        one[: len(unit)] = unit
        one[n : n + self.face_means] = unit.repeat(len(self.element.area), axis=0)
        return one

    @property
    def face_size(self) -> int:
        return self.layout.components * self.element.face_size

    @property
    def face_means(self) -> int:
        """The number of means on the faces, which are the first of their unknowns."""
        return self.layout.components * len(self.element.area)

    def matrix_of(self, term: Any) -> np.ndarray:
        """Return the matrix of a term that others are made from. It is built once, and must not be changed."""
        known = vars(self).setdefault("_matrices", {})
        if term not in known:
            known[term] = term.matrix(self)
        return known[term]

    def tested(self, u: np.ndarray) -> np.ndarray:
        """Return the tested polynomial `(functions, 1, cells)` of the unknowns `u` `(unknowns, 1, cells)`."""
        return u[: self.layout.cell_size] if self.to_tested is None else mul(self.to_tested, u)

    def on_unknowns(self, moments: np.ndarray) -> np.ndarray:
        """Turn `moments` `(functions, columns, cells)` against the tested polynomials into ones on the unknowns."""
        if self.to_tested is not None:
            return mul(transpose(self.to_tested), moments)
        return np.concatenate([moments, np.zeros((self.face_size, *moments.shape[1:]))])

"""A method's unknowns on a batch of cells."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from parskel.kernels.dense import mul, transpose
from parskel.methods import stabilizations
from parskel.methods.element import Element
from parskel.methods.method import Method
from parskel.methods.mixed import Mixed
from parskel.methods.primal import Primal


@dataclass(frozen=True, eq=False)
class LocalSpace:
    """A method's unknowns on a batch, the cell's and then the faces', and the polynomials that data are tested with."""

    method: Method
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
        if T.l <= T.k or not T.may_be_reweighted:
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
        """The unknowns `(unknowns, 1, 1)` of u = 1."""
        T = self.element
        one = np.zeros((T.cell_size + T.face_size, 1, 1))
        one[0] = one[T.cell_size : T.cell_size + len(T.area)] = 1
        return one

    def matrix_of(self, term: Any) -> np.ndarray:
        """Return the matrix of a term that others are made from. It is built once, and must not be changed."""
        known = vars(self).setdefault("_matrices", {})
        if term not in known:
            known[term] = term.matrix(self)
        return known[term]

    @property
    def tested_degree(self) -> int:
        return self.element.l if self.method.tested is None else self.element.k + 1

    @property
    def tested_size(self) -> int:
        return self.element.basis.size(self.tested_degree)

    def tested(self, u: np.ndarray) -> np.ndarray:
        """Return the tested polynomial `(functions, 1, cells)` of the unknowns `u` `(unknowns, 1, cells)`."""
        return u[: self.element.cell_size] if self.to_tested is None else mul(self.to_tested, u)

    def on_unknowns(self, moments: np.ndarray) -> np.ndarray:
        """Turn `moments` `(functions, columns, cells)` against the tested polynomials into ones on the unknowns."""
        if self.to_tested is not None:
            return mul(transpose(self.to_tested), moments)
        return np.concatenate([moments, np.zeros((self.element.face_size, *moments.shape[1:]))])

"""The terms of the equation in a batch of cells. A new piece of physics is a new `Term`.

A term's share of the flux through a face needs no code of its own: it is the residual of that face's mean row. Terms on
the boundary are the laws in `physics/scalar/laws`.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from parskel.kernels.dense import gram, identity, mul, transpose
from parskel.methods import stabilizations
from parskel.methods.element import Element
from parskel.methods.method import Method
from parskel.methods.mixed import Mixed
from parskel.methods.primal import Primal
from parskel.polynomials.quadrature import Samples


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

    def matrix_of(self, term: "Term") -> np.ndarray:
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


class Term:
    """One part of the equation. It is a frozen dataclass of arrays with the cell index last, so it can be recorded."""

    @property
    def symmetric(self) -> bool:
        """Whether the matrix is symmetric and positive semi-definite."""
        return True

    def matrix(self, space: LocalSpace) -> np.ndarray:
        """Return the local matrix `(unknowns, unknowns, cells)`."""
        raise NotImplementedError

    def on_constant(self, space: LocalSpace, matrix: np.ndarray) -> np.ndarray | None:
        """Return the term's `matrix` times u = 1 `(unknowns, cells)`, or None if that is zero."""
        n = space.element.cell_size
        return matrix[:, 0] + matrix[:, n : n + len(space.element.area)].sum(axis=1)

    def load(self, space: LocalSpace) -> np.ndarray | None:
        """Return the right-hand side `(unknowns, 1, cells)` that comes from linearising the term, if there is one."""
        return None

    def sink(self, space: LocalSpace, u: np.ndarray) -> np.ndarray | None:
        """Return the moments of what the term removes inside the cells, given the tested polynomial `u`.

        A term that only moves u between cells returns None.
        """
        return None


@dataclass(frozen=True)
class Diffusion(Term):
    """−div(K∇u), by the method's consistency term and stabilisation. The element holds K."""

    def matrix(self, space: LocalSpace) -> np.ndarray:
        if space.ties is not None:
            return space.element.form(space.primal_stabilization)
        return space.method.hybrid(space.element)

    def on_constant(self, space: LocalSpace, matrix: np.ndarray) -> np.ndarray | None:
        return None


@dataclass(frozen=True, eq=False)
class Reaction(Term):
    """c u. In a stage of a time step the storage is such a term too, with the capacity over the step as c."""

    c: np.ndarray | Samples  # one value for each cell, or samples if it varies within cells

    def matrix(self, space: LocalSpace) -> np.ndarray:
        return space.on_unknowns(transpose(space.on_unknowns(self.mass(space))))

    def sink(self, space: LocalSpace, u: np.ndarray) -> np.ndarray:
        return mul(self.mass(space), u)

    def mass(self, space: LocalSpace) -> np.ndarray:
        """Return the form (c v, w) on the tested polynomials."""
        basis = space.element.basis
        if isinstance(self.c, Samples):
            return gram(basis.values(self.c.points, space.tested_degree), self.c.weights * self.c.values)
        return identity(space.tested_size) * (self.c * basis.volume)

"""The terms of an equation on one batch of cells, as arrays that can be recorded.

A term's share of the flux through a face needs no code of its own: it is the residual of that face's mean row.
"""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from parskel.kernels.dense import gram, identity, mul, transpose
from parskel.methods.primal import Primal
from parskel.polynomials.quadrature import Samples
from parskel.system.local.space import LocalSpace


class LocalTerm:
    """The equations `matrix` u = `load`. A subclass is a frozen dataclass of arrays with the cell index last."""

    only_moves: ClassVar[bool] = False  # It neither adds to a cell nor takes from it, but through the faces.
    sees_traces: ClassVar[bool] = True  # Otherwise it acts on the faces' own unknowns, past any gap.
    has_ports: ClassVar[bool] = False  # Its arrays have a further row, and column, for each of the cell's ports.

    @property
    def is_symmetric(self) -> bool:
        """Whether the matrix is sure to be symmetric and positive semi-definite."""
        return False

    def matrix(self, space: LocalSpace) -> np.ndarray | None:
        """Return the local matrix `(unknowns, unknowns, cells)`, if there is one."""
        return None

    def load(self, space: LocalSpace) -> np.ndarray | None:
        """Return the right-hand side `(unknowns, 1, cells)`, if there is one."""
        return None

    def on_constant(self, space: LocalSpace, matrix: np.ndarray) -> np.ndarray | None:
        """Return the term's `matrix` times the space's `constant`, or None if that is zero."""
        return mul(matrix, space.constant)

    def residual(self, space: LocalSpace, u: np.ndarray) -> np.ndarray:
        """Return the matrix times `u` `(unknowns, 1, cells)`, less the load."""
        matrix, load = self.matrix(space), self.load(space)
        return (0 * u if matrix is None else mul(matrix, u)) - (0 if load is None else load)


@dataclass(frozen=True)
class MethodForm(LocalTerm):
    """The method's consistency term and stabilisation, for the tensor that the element holds."""

    only_moves = True
    is_symmetric = True

    def matrix(self, space: LocalSpace) -> np.ndarray:
        if space.ties is not None:
            return space.element.form(space.primal_stabilization)
        return space.method.hybrid(space.element)

    def on_constant(self, space: LocalSpace, matrix: np.ndarray) -> np.ndarray | None:
        return None

    def potential(self, T: Primal, u: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the unknowns to reconstruct u from, and those of the potential whose gradient drives the flux."""
        return u, u

    def energy(self, space: LocalSpace, u: np.ndarray) -> np.ndarray:
        """Return a_T(u, u) `(cells,)`, for `u` `(unknowns, 1, cells)`."""
        return (u * mul(self.matrix(space), u)).sum(axis=0)[0]


@dataclass(frozen=True, eq=False)
class Absorption(LocalTerm):
    """What is taken out inside the cells: (c u, v) less the moments of a `supply`, on the tested polynomials."""

    c: np.ndarray | Samples  # one value for each cell, samples, or the form itself `(functions, functions, cells)`
    supply: np.ndarray | None = None  # (functions, 1, cells)
    is_definite: bool = True

    @property
    def is_symmetric(self) -> bool:
        return self.is_definite

    def matrix(self, space: LocalSpace) -> np.ndarray:
        return space.on_unknowns(transpose(space.on_unknowns(self.mass(space))))

    def load(self, space: LocalSpace) -> np.ndarray | None:
        return None if self.supply is None else space.on_unknowns(self.supply)

    def mass(self, space: LocalSpace) -> np.ndarray:
        """Return the form (c v, w) on the tested polynomials."""
        basis = space.element.basis
        if isinstance(self.c, Samples):
            return gram(basis.values(self.c.points, space.layout.tested_degree), self.c.weights * self.c.values)
        return self.c if len(self.c.shape) == 3 else identity(space.layout.tested_size) * (self.c * basis.volume)

    def sink(self, space: LocalSpace, u: np.ndarray) -> np.ndarray:
        """Return the moments of what is taken out, given the tested polynomial `u`."""
        absorbed = mul(self.mass(space), u)
        return absorbed if self.supply is None else absorbed - self.supply

    def integrals(self, volumes: np.ndarray) -> np.ndarray:
        """Return ∫ c `(cells,)`."""
        if isinstance(self.c, Samples):
            return (self.c.weights * self.c.values).sum(axis=0)
        return self.c[0, 0] if self.c.ndim == 3 else self.c * volumes

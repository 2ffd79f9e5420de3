"""The equations of a batch of cells: the sum of its terms, on the unknowns that condensation works with."""

from dataclasses import dataclass
from functools import cached_property, reduce
from operator import add

import numpy as np

from parskel.kernels.dense import apply, diagonal, identity, mul, transpose
from parskel.methods.element import Element
from parskel.polynomials.cells import CellBasis
from parskel.system.local.space import LocalSpace
from parskel.system.local.terms import LocalTerm, MethodForm


@dataclass(frozen=True, eq=False)
class LocalSystem:
    """The sum of the `terms` on a batch of cells. Nothing is built until it is needed.

    Its unknowns are the interior ones, which condensation eliminates, and then the faces'. The interior ones are u_T,
    followed by the scaled jumps z across half of each face if u jumps there.
    """

    space: LocalSpace
    terms: tuple[LocalTerm, ...]
    gaps: np.ndarray | None = None  # Z of `gap_factors`, if u jumps across some faces
    iterate: np.ndarray | None = None  # (unknowns, 1, cells): about which the terms are linearised, if they are

    @property
    def element(self) -> Element:
        return self.space.element

    @property
    def basis(self) -> CellBasis:
        return self.space.element.basis

    @property
    def principal(self) -> MethodForm:
        """The first of the terms."""
        assert isinstance(self.terms[0], MethodForm)
        return self.terms[0]

    @property
    def interior_size(self) -> int:
        return self.space.layout.cell_size + (0 if self.gaps is None else self.space.face_size)

    @property
    def constant(self) -> np.ndarray:
        """The unknowns `(unknowns, components, 1)` of u = 1, which has no jumps."""
        n = self.space.layout.cell_size
        return np.insert(self.space.constant, [n] * (self.interior_size - n), 0, axis=0)

    @cached_property
    def to_tested(self) -> np.ndarray | None:
        """The map from the unknowns to the polynomial that data are tested with, unless that is the whole interior."""
        if self.gaps is None:
            return self.space.to_tested
        size = self.space.layout.tested_size
        every_function = np.zeros((size, size, len(self.basis.volume)), like=self.gaps) + identity(size)
        return transpose(self.on_unknowns(self.space.on_unknowns(every_function)))

    @property
    def is_symmetric(self) -> bool:
        return all(term.is_symmetric for term in self.terms)

    @cached_property
    def _matrices(self) -> list[tuple[LocalTerm, np.ndarray]]:
        return [(term, A) for term in self.terms if (A := term.matrix(self.space)) is not None]

    def on_constant(self) -> np.ndarray | None:
        """Return the matrix times the `constant`, unless that is zero.

        It leaves out the diffusion, and so has full precision however small the other terms are.
        """
        parts = [part for term, A in self._matrices if (part := term.on_constant(self.space, A)) is not None]
        return self.on_unknowns(reduce(add, parts)) if parts else None

    def matrix(self) -> np.ndarray:
        """Return the matrix on the unknowns."""
        A = reduce(add, (matrix for _, matrix in self._matrices))
        if self.gaps is None:
            return A
        A = self.on_unknowns(transpose(self.on_unknowns(transpose(A))))
        jumps = slice(self.space.layout.cell_size, self.interior_size)
        diagonal(A[jumps, jumps])[...] += 1
        return A

    def load(self) -> np.ndarray | None:
        """Return the right-hand side `(unknowns, 1, cells)` that the terms bring, if any."""
        loads = [load for term in self.terms if (load := term.load(self.space)) is not None]
        return self.on_unknowns(reduce(add, loads)) if loads else None

    def method_unknowns(self, interior: np.ndarray, u_F: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return u_T, and the traces that the cells see on their faces, from unknowns `(unknowns, cells)`."""
        n = self.space.layout.cell_size
        return interior[:n], u_F if self.gaps is None else u_F + apply(self.gaps, interior[n:])

    def on_unknowns(self, rows: np.ndarray) -> np.ndarray:
        """Turn `rows` that are tested with v_T and the traces into rows that are tested with the unknowns."""
        n = self.space.layout.cell_size
        return rows if self.gaps is None else np.concatenate([rows[:n], mul(transpose(self.gaps), rows[n:]), rows[n:]])

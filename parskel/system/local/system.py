"""The equations of a batch of cells: the sum of its terms, on the unknowns that condensation works with."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, reduce
from operator import add

import numpy as np

from parskel.kernels.dense import apply, diagonal, identity, mul, transpose
from parskel.methods.element import Element
from parskel.polynomials.cells import CellBasis
from parskel.system.local.gaps import GapTangent
from parskel.system.local.space import LocalSpace
from parskel.system.local.terms import LocalTerm, MethodForm


@dataclass(frozen=True, eq=False)
class LocalSystem:
    """The sum of the `terms` on a batch of cells. Nothing is built until it is needed.

    Its unknowns are the interior ones, which condensation eliminates, and then the faces'. The interior ones are u_T,
    followed by the scaled jumps z if u jumps across some faces. A node in the cell's equations, called a port, counts
    as one more face.
    """

    space: LocalSpace
    terms: tuple[LocalTerm, ...]
    gaps: np.ndarray | None = None  # Z of `gap_factors`, if u jumps across some faces
    iterate: np.ndarray | None = None  # (unknowns, 1, cells): about which the terms are linearised, if they are
    ports: int = 0
    gap_tangent: GapTangent | None = None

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
    def face_means(self) -> int:
        """The number of means on the faces and the ports."""
        return self.space.face_means + self.ports

    @property
    def constant(self) -> np.ndarray:
        """The unknowns `(unknowns, components, 1)` of u = 1, which has no jumps."""
        one = self.space.constant
        return self.on_unknowns(np.concatenate([one, one[:1].repeat(self.ports, axis=0)]), sees_traces=False)

    @cached_property
    def to_tested(self) -> np.ndarray | None:
        """The map from the unknowns to the polynomial that data are tested with, unless that is the whole interior."""
        if self.gaps is None and not self.ports:
            return self.space.to_tested
        size = self.space.layout.tested_size
        every_function = np.zeros((size, size, len(self.basis.volume)), like=self.basis.volume) + identity(size)
        return transpose(self.on_unknowns(self.space.on_unknowns(every_function)))

    @property
    def is_symmetric(self) -> bool:
        return self.gap_tangent is None and all(term.is_symmetric for term in self.terms)

    @cached_property
    def _matrices(self) -> list[tuple[LocalTerm, np.ndarray]]:
        return [(term, A) for term in self.terms if (A := term.matrix(self.space)) is not None]

    def on_constant(self) -> np.ndarray | None:
        """Return the matrix times the `constant`, unless that is zero.

        It leaves out the diffusion, and so has full precision however small the other terms are.
        """
        parts = [(term, part) for term, A in self._matrices if (part := term.on_constant(self.space, A)) is not None]
        total = self._sum(parts, self.on_unknowns) if parts else None
        if (tangent := self.gap_tangent) is None:
            return total
        return self._plus_on_jumps(total, tangent.by_faces[:, : self.space.face_means].sum(axis=1)[:, None])

    def matrix(self) -> np.ndarray:
        """Return the matrix on the unknowns."""
        if self.gaps is None and not self.ports:
            return reduce(add, (matrix for _, matrix in self._matrices))
        A = self._sum(
            self._matrices, lambda A, sees: self.on_unknowns(transpose(self.on_unknowns(transpose(A), sees)), sees)
        )
        n = self.space.layout.cell_size
        jumps = slice(n, self.interior_size)
        if (tangent := self.gap_tangent) is not None:
            on_faces = np.concatenate([np.zeros((n, *tangent.by_faces.shape[1:]), like=A), transpose(tangent.by_faces)])
            A[jumps] += transpose(self.on_unknowns(on_faces, sees_traces=False))
            A[jumps, jumps] += tangent.by_jumps
        elif self.gaps is not None:
            diagonal(A[jumps, jumps])[...] += 1
        return A

    def load(self) -> np.ndarray | None:
        """Return the right-hand side `(unknowns, 1, cells)` that the terms bring, if any."""
        loads = [(term, load) for term in self.terms if (load := term.load(self.space)) is not None]
        total = self._sum(loads, self.on_unknowns) if loads else None
        return total if self.gap_tangent is None else self._plus_on_jumps(total, self.gap_tangent.load)

    def gap_energy(self, z: np.ndarray) -> np.ndarray:
        return (z * (z if self.gap_tangent is None else apply(self.gap_tangent.secant, z))).sum(axis=0)

    def method_unknowns(self, interior: np.ndarray, u_F: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return u_T, and the traces that the cells see on their faces, from unknowns `(unknowns, cells)`."""
        n = self.space.layout.cell_size
        if self.ports:
            u_F = np.concatenate([u_F[at : at + self.space.face_means] for at in range(0, len(u_F), self.face_means)])
        return interior[:n], u_F if self.gaps is None else u_F + apply(self.gaps, interior[n:])

    def on_unknowns(self, rows: np.ndarray, sees_traces: bool = True) -> np.ndarray:
        """Turn `rows` that are tested with v_T, the traces and perhaps the ports into rows of the unknowns."""
        if self.gaps is None and not self.ports:
            return rows
        n, faces = self.space.layout.cell_size, self.space.face_means
        on_faces = rows[n : n + self.space.face_size]
        parts = [rows[:n]]
        if self.gaps is not None:
            parts.append(mul(transpose(self.gaps), on_faces) if sees_traces else np.zeros(on_faces.shape, like=rows))
        if not self.ports:
            return np.concatenate([*parts, on_faces])
        idle = np.zeros((self.ports, *rows.shape[1:]), like=rows)
        for start in range(0, len(on_faces), faces):
            has_ports = not start and len(rows) > n + len(on_faces)
            parts += [on_faces[start : start + faces], rows[-self.ports :] if has_ports else idle]
        return np.concatenate(parts)

    def _plus_on_jumps(self, total: np.ndarray | None, column: np.ndarray) -> np.ndarray:
        sizes = self.space.layout.cell_size, self.face_means * self.space.layout.block
        before, after = (np.zeros((size, *column.shape[1:]), like=column) for size in sizes)
        whole = np.concatenate([before, column, after])
        return whole if total is None else total + whole

    def _sum(
        self, parts: list[tuple[LocalTerm, np.ndarray]], mapped: Callable[[np.ndarray, bool], np.ndarray]
    ) -> np.ndarray:
        """Add up an array of each term on the unknowns. Those that act on the same ones are `mapped` together."""
        sums: dict[tuple[bool, bool], np.ndarray] = {}
        for term, part in parts:
            key = term.sees_traces or self.gaps is None, term.has_ports
            sums[key] = sums[key] + part if key in sums else part
        return reduce(add, (mapped(total, sees_traces) for (sees_traces, _), total in sums.items()))

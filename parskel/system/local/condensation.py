"""Static condensation: eliminate the cells' unknowns from a batch's matrix, and separately from any load."""

from dataclasses import dataclass, replace
from functools import reduce
from operator import add

import numpy as np

from parskel.kernels.dense import backward, cholesky, crout, diagonal, forward, gram, identity, mul, transpose
from parskel.polynomials import monomials
from parskel.polynomials.cells import CellBasis
from parskel.polynomials.quadrature import Samples
from parskel.system.faces.difficulty import stretch
from parskel.system.local.system import LocalSystem

Density = np.ndarray | Samples
"""A source on a batch: its integrals `(cells,)` if it is uniform in each cell, its samples, or its moments."""


@dataclass(frozen=True)
class TestedBasis:
    """What it takes to test a source on a batch: the part of `CellBasis` up to the tested `degree`."""

    degree: int
    center: np.ndarray
    axes: np.ndarray
    factor: np.ndarray

    @classmethod
    def of(cls, basis: CellBasis, degree: int) -> "TestedBasis":
        size = basis.size(degree)
        return cls(degree, basis.center, basis.axes, basis.factor[:size, :size])

    def moments(self, source: Density) -> np.ndarray:
        """Return the moments `(functions, 1, cells)` of a source."""
        if not isinstance(source, Samples):
            return source if len(source.shape) == 3 else identity(len(self.factor))[:, :1] * source
        return forward(self.factor, mul(self._monomials(source.points), (source.weights * source.values)[:, None]))

    def mass(self, c: Samples) -> np.ndarray:
        """Return the form (c v, w)."""
        return gram(transpose(forward(self.factor, self._monomials(c.points))), c.weights * c.values)

    def _monomials(self, points: np.ndarray) -> np.ndarray:
        return monomials.evaluate(mul(self.axes, points - self.center[:, None]), self.degree)


@dataclass(frozen=True)
class CellFactors:
    """What condensing a load needs of a batch, besides its `Response`. A single solve does not keep it."""

    basis: TestedBasis
    to_tested: np.ndarray | None  # as in `LocalSystem`
    left: np.ndarray  # L, where the matrix on the interior unknowns is L Mᵀ
    right: np.ndarray | None = None  # M, unless it is L
    from_interior: np.ndarray | None = None  # the matrix from the interior to the faces, unless all is symmetric
    gap_sizes: np.ndarray | None = None  # (jumps, cells): the factors on the jumps' equations, for Newton's method


@dataclass(frozen=True)
class Response:
    """The map from face unknowns to interior unknowns and face fluxes: with no source, those are `−to_faces u_F`.

    The rows of the interior may be left out, if `interior_from_faces` is to work them out again.
    """

    to_faces: np.ndarray
    to_constant: np.ndarray | None  # `CellLoad.particular` for the loads whose solutions are the constants, as columns


@dataclass(frozen=True)
class CellLoad:
    """A batch's source, and the particular solution for it."""

    moments: np.ndarray  # (functions, cells): of f
    particular: np.ndarray  # the interior unknowns and then the outflows, for u_F = 0


@dataclass(frozen=True)
class CondensedLoad:
    on_faces: np.ndarray  # (unknowns, cells)
    in_cells: CellLoad


@dataclass(frozen=True)
class CondensedMatrix:
    matrix: np.ndarray  # on the faces' unknowns
    row_sums: np.ndarray | None  # (unknowns, components, cells): the matrix times the constants, unless that is zero
    stretch: np.ndarray  # of each cell
    response: Response
    factors: CellFactors
    own_load: CondensedLoad | None = None  # of the terms; in place of moments it has the size of its entries
    defect: np.ndarray | None = None  # (unknowns, cells): the terms at the iterate about which they are linearised


def condense_matrix(system: LocalSystem) -> CondensedMatrix:
    """Return the Schur complement on the faces' unknowns, and the way back to the cells'."""
    n = system.interior_size
    A = system.matrix()
    tested = TestedBasis.of(system.basis, system.space.layout.tested_degree)
    if system.is_symmetric:
        factors = CellFactors(tested, system.to_tested, cholesky(A[:n, :n]))
        coupling = forward(factors.left, A[:n, n:])
        to_interior = backward(factors.left, coupling)
        matrix = gram(coupling)
    else:
        left, right = crout(A[:n, :n])
        factors = CellFactors(tested, system.to_tested, left, right, A[n:, :n].copy())
        to_interior = backward(right, forward(left, A[:n, n:]))
        matrix = mul(A[n:, :n], to_interior)
    np.subtract(A[n:, n:], matrix, out=matrix)
    # The residual of a face-mean row is the flux through that face, for every method.
    to_faces = np.concatenate([to_interior, matrix[: system.face_means]])
    condensed = CondensedMatrix(matrix, None, stretch(system.element), Response(to_faces, None), factors)
    if (on_constant := system.on_constant()) is not None:
        row_sums, particular = condense_columns(factors, to_faces, on_constant)
        condensed = replace(condensed, row_sums=row_sums, response=Response(to_faces, particular))
    if (load := system.load()) is not None:
        on_faces, particular = condense_columns(factors, to_faces, load)
        size = np.maximum(load, -load).max(axis=0)
        condensed = replace(condensed, own_load=CondensedLoad(on_faces[:, 0], CellLoad(size, particular[:, 0])))
    if system.iterate is None:
        return condensed

    if system.gaps is not None:
        condensed = replace(condensed, factors=replace(factors, gap_sizes=diagonal(system.gaps).copy()))
    # In a flat cell the diffusion vanishes on constants to few digits only, so the level of u is kept apart.
    level = system.iterate[: system.space.layout.components]
    defect = mul(A, system.iterate - mul(system.constant, level))
    if on_constant is not None:
        defect = defect + mul(on_constant, level)
    return replace(condensed, defect=(defect if load is None else defect - load)[:, 0])


def condense_load(factors: CellFactors, to_faces: np.ndarray, sources: tuple[Density, ...]) -> CondensedLoad:
    """Condense the sum of some `sources`."""
    moments = reduce(add, map(factors.basis.moments, sources))
    on_faces, particular = condense_columns(factors, to_faces, tested_on_unknowns(factors, moments))
    return CondensedLoad(on_faces[:, 0], CellLoad(moments[:, 0], particular[:, 0]))


def tested_on_unknowns(factors: CellFactors, moments: np.ndarray) -> np.ndarray:
    """Turn `moments` into a load on the interior unknowns, and on the faces' too if it reaches them."""
    return moments if factors.to_tested is None else mul(transpose(factors.to_tested), moments)


def condense_columns(factors: CellFactors, to_faces: np.ndarray, load: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the condensed form of a `load` `(unknowns, columns, cells)`, and its `CellLoad.particular`."""
    n = len(factors.left)
    interior = backward(factors.left if factors.right is None else factors.right, forward(factors.left, load[:n]))
    if factors.from_interior is None:
        on_faces = -mul(transpose(to_faces[:n]), load[:n])
    else:
        on_faces = -mul(factors.from_interior, interior)
    if len(load) > n:
        on_faces = on_faces + load[n:]
    return on_faces, np.concatenate([interior, on_faces[: len(to_faces) - n]])

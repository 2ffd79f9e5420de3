"""Points in the simplices and on the facets of a `SubMesh`, at which coefficients can be evaluated."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from parskel.kernels.compile import kernel
from parskel.mesh.batches import batches
from parskel.mesh.curved.curves import cofactors
from parskel.mesh.submesh import SubMesh
from parskel.polynomials.quadrature import CellRule, FaceRule
from parskel.polynomials.simplex import on_facets
from parskel.system.local.cells import Cells

Simplices = slice | np.ndarray

_NUDGE = 1e-4  # of the way to a simplex's centre
_ENTRIES_PER_POINT = 24  # about as many numbers as are in use at once


@dataclass(frozen=True, eq=False)
class SimplexRule(CellRule):
    """A rule on some simplices. Its `cells` are those that they lie in."""

    corners: np.ndarray  # (d, d + 1, simplices)
    barycentric: np.ndarray  # (points, d + 1)
    shares: np.ndarray  # (points,): the weights, which add up to 1
    volumes: np.ndarray

    @classmethod
    def on(cls, sub: SubMesh, simplices: Simplices, barycentric: np.ndarray, shares: np.ndarray) -> "SimplexRule":
        corners = sub.points.take(sub.corners[:, simplices], axis=1)
        return cls(sub.mesh.local, sub.cells[simplices], 0, corners, barycentric, shares, sub.volumes[simplices])

    @cached_property
    def points(self) -> np.ndarray:
        return self.barycentric @ self.corners

    @cached_property
    def weights(self) -> np.ndarray:
        return self.shares[:, None] * self.volumes

    @cached_property
    def anchors(self) -> None:
        return None


@dataclass(frozen=True, eq=False)
class SideRule(FaceRule):
    """A rule for the mean over some sides that lie on the mesh's faces. Formulas are read from inside the simplex."""

    sub: SubMesh
    sides: np.ndarray
    barycentric: np.ndarray  # (points, d): in a facet
    shares: np.ndarray

    @classmethod
    def on(cls, sub: SubMesh, sides: np.ndarray, barycentric: np.ndarray, shares: np.ndarray) -> "SideRule":
        return cls(sub.mesh.local, sub.faces[sub.facets.ravel()[sides]], 0, sub, sides, barycentric, shares)

    @property
    def simplices(self) -> np.ndarray:
        return self.sides % len(self.sub)

    @property
    def cells(self) -> np.ndarray:
        return self.sub.cells[self.simplices]

    @cached_property
    def points(self) -> np.ndarray:
        return np.einsum("spi,ais->aps", on_facets(self.barycentric)[self.sides // len(self.sub)], self._simplex)

    @cached_property
    def weights(self) -> np.ndarray:
        return np.repeat(self.shares[:, None], len(self.sides), axis=1)

    @cached_property
    def anchors(self) -> np.ndarray:
        centers = self._simplex.mean(axis=1, keepdims=True)
        return self._mapped(self.points + _NUDGE * (centers - self.points))[0]

    @cached_property
    def _simplex(self) -> np.ndarray:
        return self.sub.points[:, self.sub.corners[:, self.simplices]]


def simplex_batches(sub: SubMesh, cells: Cells, points: int) -> Iterator[Simplices]:
    """Yield the numbers of simplices that share a material, and that fit in the cache with so many `points` each."""
    codes = cells.batch_codes[sub.cells]
    for batch in batches(np.zeros(len(sub), np.int64), lambda _: _ENTRIES_PER_POINT * points, codes):
        yield batch.index


def transformed(matrices: np.ndarray, vectors: np.ndarray) -> np.ndarray:
    """Multiply `vectors` `(d, rows, simplices)` by `matrices` `(d, d, simplices)`."""
    return _transformed(np.ascontiguousarray(matrices), np.ascontiguousarray(vectors))


def inverted(tensors: np.ndarray) -> np.ndarray:
    """Invert symmetric tensors `(d, d, ...)`, or isotropic ones `(1, 1, ...)`, whatever their units."""
    if len(tensors) == 1:
        return 1 / tensors
    size = np.trace(tensors)
    adjugates = cofactors(tensors / size)
    return adjugates / (adjugates[0] * tensors[0]).sum(axis=0)


def times(tensors: np.ndarray, vectors: np.ndarray) -> np.ndarray:
    """Multiply `vectors` `(d, points, simplices)` by samples of a tensor, as `Diffusion.tensor` returns them."""
    if len(tensors) == 1:
        return tensors[0] * vectors
    if tensors.shape[2] == 1:
        return transformed(tensors[:, :, 0], vectors)
    return np.einsum("abps,bps->aps", tensors, vectors)


@kernel("f8[:, :, ::1](Array(f8, 3, 'C', readonly=True), Array(f8, 3, 'C', readonly=True))", fast=True)
def _transformed(matrices: np.ndarray, vectors: np.ndarray) -> np.ndarray:
    """Unlike `dense.mul`, this takes any number of simplices without padding them."""
    d, rows, simplices = vectors.shape
    products = np.zeros(vectors.shape)
    for row in range(rows):
        for a in range(d):
            for b in range(d):
                for s in range(simplices):
                    products[a, row, s] += matrices[a, b, s] * vectors[b, row, s]
    return products

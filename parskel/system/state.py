"""The unknowns of a discrete solution."""

from dataclasses import dataclass
from itertools import count

import numpy as np

from parskel.polynomials import monomials
from parskel.polynomials.faces import face_basis
from parskel.polynomials.measures import mapped_face_rules
from parskel.polynomials.piecewise import Piecewise
from parskel.system.boundary import BoundaryData
from parskel.system.faces.offsets import Offsets
from parskel.system.faces.space import FaceSpace
from partition import global_max, global_sum


@dataclass(frozen=True)
class FaceValues:
    """The unknowns on faces. A face's mean is its first coefficient plus its `remainder`."""

    space: FaceSpace
    coefficients: np.ndarray  # (rows, block)
    remainder: np.ndarray  # (rows,): what rounding has cut off the mean
    offsets: Offsets | None = None  # to be added to the means on the partners of periodic faces

    @property
    def largest_jump(self) -> float:
        """How far u on the faces can reach beyond the range of the rows."""
        return self.offsets.largest if self.offsets else 0.0

    def raised_means(self, rows: np.ndarray, offsets: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the means in some `rows` plus their `offsets`, and the remainders of these sums."""
        before = self.coefficients[rows, 0]
        after = before + offsets
        return after, self.remainder[rows] + _rounding_error(before, offsets, after)

    def add(self, step: np.ndarray) -> None:
        """Add `step` `(rows, block)`, and keep the rounding error of each mean."""
        before = self.coefficients[:, 0].copy()
        np.add(self.coefficients, step, out=self.coefficients)
        self.remainder[:] += _rounding_error(before, step[:, 0], self.coefficients[:, 0])

    def means(self) -> np.ndarray:
        """Return the mean on each local face of the true body, in the mesh's order."""
        mesh = self.space.mesh.local
        means = (self.coefficients[:, 0] + self.remainder)[self.space.rows]
        if self.offsets:
            means += self.offsets.on_faces
        if mesh.is_plain:
            return means
        k = next(k for k in count() if monomials.size(mesh.dimension - 1, k) == self.space.block)
        for rule in mapped_face_rules(mesh, 2 * k):
            moments = np.einsum("pf,paf->fa", rule.true_weights, face_basis(rule, k))
            beyond_mean = (moments * self.coefficients[self.space.rows[rule.faces]])[:, 1:].sum(axis=1)
            means[rule.faces] += beyond_mean / np.where(moments[:, 0] > 0, moments[:, 0], 1)
        return means

    def on(self, space: FaceSpace) -> np.ndarray:
        """Return the coefficients in the order of another space on the same faces."""
        coefficients = space.zeros()
        coefficients[space.rows] = self.coefficients[self.space.rows]
        return coefficients


@dataclass(frozen=True)
class State:
    """The cells' and the faces' unknowns, from which everything else can be reconstructed."""

    cells: Piecewise  # u_T
    faces: FaceValues


def lifted(space: FaceSpace, boundary: BoundaryData, level: float) -> FaceValues:
    """Return the Dirichlet data on the fixed faces, and the constant `level` on the others."""
    coefficients = space.zeros()
    coefficients[:, 0] = level
    coefficients[: space.fixed] = boundary.values[boundary.fixed]
    return FaceValues(space, coefficients, np.zeros(len(coefficients)), boundary.offsets)


def dirichlet_level(space: FaceSpace, boundary: BoundaryData) -> float:
    """Return the mean of the Dirichlet data, or 0 if there are none. Collective."""
    comm = space.mesh.comm
    means = boundary.values[boundary.fixed, 0]
    areas = space.mesh.local.geometry.areas[boundary.faces[boundary.fixed]]
    # Measured from their largest value, equal data give exactly that value, and no flux at all.
    largest = global_max(comm, means.max(initial=-np.inf))
    excess, area = global_sum(comm, np.array([areas @ (means - largest), areas.sum()]))
    return largest + excess / area if area else 0.0


def _rounding_error(one: np.ndarray, other: np.ndarray, total: np.ndarray) -> np.ndarray:
    """Return what rounding has cut off the `total` of two arrays (Knuth's two-sum)."""
    added = total - one
    return (one - (total - added)) + (other - added)

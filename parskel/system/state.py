"""The unknowns of a discrete solution."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import count
from typing import NamedTuple

import numpy as np

from parskel.polynomials import monomials
from parskel.polynomials.faces import face_basis
from parskel.polynomials.measures import mapped_face_rules
from parskel.system.faces.offsets import Offsets
from parskel.system.faces.space import FaceSpace, gather


class Prescribed(NamedTuple):
    """What is known of u before a solve."""

    values: np.ndarray  # (fixed rows, block)
    offsets: Offsets | None = None


@dataclass(frozen=True)
class FaceValues:
    """The unknowns on faces and nodes. A mean is its coefficient plus its `remainder`."""

    space: FaceSpace
    coefficients: np.ndarray  # (rows, block)
    offsets: Offsets | None = None  # to be added to the means on the partners of periodic faces

    @cached_property
    def remainder(self) -> np.ndarray:
        """What rounding has cut off the means `(rows, components)`, since these values were made."""
        return np.zeros((len(self.coefficients), self.space.components))

    @property
    def largest_jump(self) -> float:
        """How far u on the faces can reach beyond the range of the rows."""
        return self.offsets.largest if self.offsets else 0.0

    def raised_means(self, rows: np.ndarray, offsets: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the means in some `rows` plus their `offsets`, and the remainders of these sums."""
        before = self.coefficients[rows, 0]
        after = before + offsets
        return after, self.remainder[rows, 0] + _rounding_error(before, offsets, after)

    def add(self, step: np.ndarray) -> None:
        """Add `step` `(rows, block)`, and keep the rounding error of each mean."""
        means = self.space.means
        before = self.coefficients[:, means].copy()
        np.add(self.coefficients, step, out=self.coefficients)
        self.remainder[:] += _rounding_error(before, step[:, means], self.coefficients[:, means])

    def means(self) -> np.ndarray:
        """Return the mean on each local face of the true body, in the mesh's order."""
        mesh = self.space.mesh.local
        means = (self.coefficients[:, 0] + self.remainder[:, 0])[self.space.face_rows]
        if self.offsets:
            means += self.offsets.on_faces
        if mesh.is_plain:
            return means
        k = next(k for k in count() if monomials.size(mesh.dimension - 1, k) == self.space.block)
        for rule in mapped_face_rules(mesh, 2 * k):
            moments = np.einsum("pf,paf->fa", rule.true_weights, face_basis(rule, k))
            beyond_mean = (moments * self.at(rule.faces))[:, 1:].sum(axis=1)
            means[rule.faces] += beyond_mean / np.where(moments[:, 0] > 0, moments[:, 0], 1)
        return means

    def at(self, places: np.ndarray) -> np.ndarray:
        """Return the coefficients `(places, block)` on some local faces or nodes, without offsets."""
        return self.coefficients[self.space.rows[places]]

    def with_data(self, space: FaceSpace, prescribed: Prescribed) -> "FaceValues":
        """Return a copy in a `space`, with other Dirichlet data and jumps. Collective among neighbours."""
        own = self.space
        is_same = own is space or (own.nodes is space.nodes and np.array_equal(own.rows, space.rows))
        coefficients = self.coefficients.copy() if is_same else self.on(space)
        coefficients[: space.fixed] = prescribed.values
        return FaceValues(space, coefficients, prescribed.offsets)

    def on(self, space: FaceSpace) -> np.ndarray:
        """Return the coefficients in the order of another space on the same faces. Collective among neighbours."""
        coefficients = space.zeros()
        known = min(len(space.rows), len(self.space.rows))
        coefficients[space.rows[:known]] = self.coefficients[self.space.rows[:known]]
        if space.nodes is not self.space.nodes:  # The ranks may have had different values for what is now one row.
            space.halo.update(space.without_idle(coefficients)[space.free])
        return coefficients


@dataclass(frozen=True)
class State:
    """All unknowns of a field on one rank. A single solve keeps only the faces', from which recovery finds the rest."""

    faces: FaceValues
    u_T: np.ndarray = field(default_factory=lambda: np.empty((0, 0)))  # (functions, cells)
    tested: np.ndarray = field(default_factory=lambda: np.empty((0, 0)))  # the polynomials that data are tested with
    jumps: np.ndarray | None = None  # (coefficients, sides): z of `LocalSystem`; None means 0

    @property
    def stepped(self) -> np.ndarray:
        """What time steps integrate: the `tested` polynomials, with a further column for each face that stores."""
        if (nodes := self.faces.space.nodes) is None or not len(nodes.storing):
            return self.tested
        on_faces = self.faces.at(nodes.storing).T
        return np.hstack([self.tested, np.pad(on_faces, ((0, len(self.tested) - len(on_faces)), (0, 0)))])

    def of_batch(self, cells: np.ndarray, has_gaps: bool, with_ports: bool = False) -> tuple[np.ndarray, np.ndarray]:
        """Return the interior unknowns and those of the faces, each `(unknowns, cells)`."""
        local = self.faces.space.mesh.local
        places = self.faces.space.places_of_cells(cells) if with_ports else local.cells.values[local.sides(cells)]
        u_F = gather(self.faces.coefficients, self.faces.space.rows[places])
        if self.faces.offsets:
            u_F[: len(places)] += self.faces.offsets.at(places)
        if not has_gaps:
            return self.u_T[:, cells], u_F
        sides = local.sides(cells)
        z = np.zeros((self.faces.space.block, *sides.shape)) if self.jumps is None else self.jumps[:, sides]
        return np.concatenate([self.u_T[:, cells], z.reshape(-1, len(cells))]), u_F

    def plus(self, tested: np.ndarray, on_faces: np.ndarray) -> "State":
        """Return the state after a step of the `tested` polynomials, and of the places `(places, block)`."""
        step = self.faces.space.zeros()
        step[self.faces.space.rows] = on_faces
        faces = replace(self.faces, coefficients=self.faces.coefficients + step)
        return replace(self, faces=faces, u_T=self.u_T + tested[: len(self.u_T)], tested=self.tested + tested)

    def towards(self, other: "State", share: float) -> "State":
        """Return the point at a `share` of the way to the `other`."""
        if share == 1:
            return other

        def between(start: np.ndarray | None, end: np.ndarray) -> np.ndarray:
            return share * end if start is None else start + share * (end - start)

        coefficients = between(self.faces.on(other.faces.space), other.faces.coefficients)
        faces = replace(other.faces, coefficients=coefficients)
        jumps = None if other.jumps is None else between(self.jumps, other.jumps)
        return State(faces, between(self.u_T, other.u_T), between(self.tested, other.tested), jumps)


def lifted(space: FaceSpace, prescribed: Prescribed, level: np.ndarray | float) -> FaceValues:
    """Return the given values on the fixed rows, and the constant `level` on the others."""
    coefficients = space.zeros()
    coefficients[:, space.means] = level
    coefficients[: space.fixed] = prescribed.values
    return FaceValues(space, coefficients, prescribed.offsets)


def _rounding_error(one: np.ndarray, other: np.ndarray, total: np.ndarray) -> np.ndarray:
    """Return what rounding has cut off the `total` of two arrays (Knuth's two-sum)."""
    added = total - one
    return (one - (total - added)) + (other - added)

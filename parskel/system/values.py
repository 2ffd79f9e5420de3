"""A field's values, as the coefficients of other fields read them."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from parskel.kernels.dense import apply, backward, forward, transpose
from parskel.mesh.local import LocalMesh
from parskel.polynomials.faces import face_basis
from parskel.polynomials.piecewise import Piecewise
from parskel.polynomials.quadrature import CellRule, FaceRule
from parskel.system.local.cells import Cells
from parskel.system.local.condensation import TestedBasis
from parskel.system.state import State


@dataclass(frozen=True, eq=False)
class FieldBasis:
    """The tested polynomials of all local cells, and the degree `k` on the faces."""

    mesh: LocalMesh
    k: int
    in_cells: TestedBasis

    @classmethod
    def of(cls, cells: Cells) -> "FieldBasis":
        layout, count, d = cells.layout, len(cells.codes), cells.mesh.dimension
        size = layout.tested_size
        whole = TestedBasis(
            layout.tested_degree, *(np.empty((*shape, count)) for shape in ((d,), (d, d), (size, size)))
        )
        for batch in cells.batches():
            part = cells.run(TestedBasis.of, cells.basis(batch.padded), layout.tested_degree)
            for name in "center", "axes", "factor":
                getattr(whole, name)[..., batch.index] = getattr(part, name)[..., : batch.count]
        return cls(cells.mesh, layout.k, whole)

    def functions(self, cells: np.ndarray, points: np.ndarray) -> np.ndarray:
        """Return the polynomials `(points, functions, cells)` at `points` `(d, points, cells)`."""
        basis = self.in_cells
        frame = Piecewise(basis.degree, basis.factor, basis.center, basis.axes).take(cells)
        return transpose(forward(frame.coefficients, frame.monomials(points)))

    def on_faces(self, rule: FaceRule) -> np.ndarray:
        """Return the faces' functions `(points, functions, faces)`, as far as the rule can tell them apart."""
        if rule.mesh.geometry is not self.mesh.geometry:  # Periodic faces have other tangents, and so another basis.
            rule = FaceRule(self.mesh, rule.faces, rule.degree)
        return face_basis(rule, min(self.k, rule.degree // 2))

    def values(self, state: State) -> "FieldValues":
        faces = state.faces.coefficients[state.faces.space.rows]
        if state.faces.offsets:
            faces[: len(self.mesh.faces), 0] += state.faces.offsets.on_faces
        return FieldValues(self, state.tested, faces)


@dataclass(frozen=True, eq=False)
class FieldValues:
    """A `Snapshot`. It is the tested polynomial in a cell, as a field's own terms see it, and the unknown on a face."""

    basis: FieldBasis
    tested: np.ndarray  # (functions, cells)
    faces: np.ndarray  # (places, block)

    def at(self, rule: CellRule | FaceRule) -> np.ndarray:
        if isinstance(rule, CellRule):
            return self.inside(rule.cells, rule.points)
        functions = self.basis.on_faces(rule)
        return apply(functions, self.faces[rule.faces, : functions.shape[1]].T)[None]

    def inside(self, cells: np.ndarray, points: np.ndarray) -> np.ndarray:
        return self._polynomials.at(cells, points)

    @property
    def samples(self) -> np.ndarray:
        return np.concatenate([self.tested[0], self.faces[:, 0]])

    @property
    def vector(self) -> np.ndarray:
        return np.concatenate([self.tested, self.faces], axis=None)

    def with_vector(self, vector: np.ndarray) -> "FieldValues":
        tested, faces = np.split(vector, [self.tested.size])
        return replace(self, tested=tested.reshape(self.tested.shape), faces=faces.reshape(self.faces.shape))

    def tilted(self, box: np.ndarray, rise: float) -> "FieldValues":
        """Add a ramp to the cells' means, which has none of the symmetries of the bounding `box`."""
        places = (self.basis.in_cells.center - box[0, :, None]) / np.ptp(box, axis=0)[:, None]
        ramp = np.array([0.45, 0.33, 0.22])[: len(places)] @ places**2
        return replace(self, tested=np.vstack([self.tested[0] + rise * ramp, self.tested[1:]]))

    @cached_property
    def _polynomials(self) -> Piecewise:
        basis = self.basis.in_cells
        return Piecewise(basis.degree, backward(basis.factor, self.tested[:, None]), basis.center, basis.axes)

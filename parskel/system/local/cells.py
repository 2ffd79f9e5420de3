"""One rank's cells under a method: their batches, their bases, and the recordings of their algebra."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from parskel.kernels.recorder import Recorder
from parskel.mesh.batches import Batch, batches
from parskel.mesh.local import LocalMesh
from parskel.methods.method import Method
from parskel.polynomials import monomials
from parskel.polynomials.cells import CellBasis, cell_basis
from parskel.polynomials.faces import factors
from parskel.polynomials.quadrature import CellRule
from parskel.polynomials.reference import on_reference_simplex
from parskel.problem.tensors import Variation
from parskel.system.layout import Layout


@dataclass(frozen=True)
class Cells:
    """The cells of a batch have equally many faces and one material, and are alike in all that is marked here."""

    mesh: LocalMesh
    method: Method
    codes: np.ndarray  # the material of each cell
    has_gaps: np.ndarray | None = None  # marks the cells with a face across which u jumps; None unless some rank has
    ties: np.ndarray | None = None  # (cells,): as in `LocalSpace`, or 0; None unless some rank has tied cells
    has_general_basis: bool = False  # on simplices too, as a user's own code sees it
    components: int = 1
    ports: np.ndarray | None = None  # how many nodes each cell's equations have, unless all of this rank's have none

    @cached_property
    def layout(self) -> Layout:
        method = self.method
        tested_degree = method.l if method.tested is None else method.k + 1
        return Layout(self.mesh.dimension, method.k, method.l, tested_degree, self.components)

    @property
    def degree(self) -> int:
        """The degree to which data are integrated exactly."""
        return 2 * self.method.k + 2

    @cached_property
    def run(self) -> Recorder:
        return Recorder(enabled=self.method.is_built_in)

    @cached_property
    def face_factors(self) -> np.ndarray | None:
        return factors(self.mesh, self.method.k + 1)

    @cached_property
    def batch_codes(self) -> np.ndarray:
        """A number for each cell, which those of a batch must share: curved cells are kept apart from straight ones."""
        return self.codes if self.mesh.curves is None else 2 * self.codes + self.mesh.curves.is_curved

    def changed(self, **changes: Any) -> "Cells":
        """Return a variant that shares the recordings and the faces' bases."""
        other = replace(self, **changes)
        other.share_work_of(self)
        return other

    def share_work_of(self, other: "Cells") -> None:
        """Take the recordings and the faces' bases of the same cells, unless periodic faces have other tangents."""
        ours, theirs = self.mesh.geometry, other.mesh.geometry
        if ours is theirs or np.array_equal(ours.tangents, theirs.tangents):
            vars(self).update(run=other.run, face_factors=other.face_factors)

    def batches(self, cells: np.ndarray | None = None, kinds: np.ndarray | None = None) -> Iterator[Batch]:
        """Batch all cells, or else the positions in a list of `cells`, whose `kinds` of `Variation` are kept apart."""
        chosen = slice(None) if cells is None else cells
        functions = monomials.size(self.mesh.dimension, self.method.k + 1)
        sizes = self.mesh.cells.counts[chosen]
        codes = self.batch_codes[chosen]
        if self.has_gaps is not None:
            codes = 2 * codes + self.has_gaps[chosen]
        if self.ties is not None:
            codes = 2 * codes + (self.ties[chosen] > 0)
        if self.ports is not None:
            codes = (self.ports.max() + 1) * codes + self.ports[chosen]
        if kinds is not None:
            codes = len(Variation) * codes + kinds
        return batches(sizes, lambda faces: (functions + faces * self.layout.block) ** 2, codes)

    def basis(self, cells: np.ndarray) -> CellBasis:
        """Return the basis on a batch's cells."""
        basis = cell_basis(self.mesh, cells, self.method.k, self.face_factors)
        return basis if self.has_general_basis or not self.method.is_built_in else on_reference_simplex(basis)

    def rule(self, cells: np.ndarray, degree: int | None = None) -> CellRule:
        """Return the quadrature of data on a batch's cells."""
        return CellRule(self.mesh, cells, degree or self.degree)

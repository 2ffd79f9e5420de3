"""The product of the face matrix with values that jump between periodic faces.

The assembled matrix cannot tell a face from its partner. Moving the jump into the load would mend that, but with a
rounding error of conductance times jump, which swamps a weak flow. So the rows that feel a jump, called the seam, are
multiplied cell by cell, from differences of u. The matrices need not be symmetric.
"""

from typing import NamedTuple

import numpy as np

from parskel.system.faces.blocks import add_loads
from parskel.system.faces.space import FaceSpace, gather
from parskel.system.state import FaceValues


class _Cells(NamedTuple):
    """Some cells of one batch."""

    faces: np.ndarray  # (faces, cells): their places
    rows: np.ndarray  # (faces, cells)
    matrices: np.ndarray  # (unknowns, unknowns, cells)
    row_sums: np.ndarray | None  # (unknowns, cells)


class Seam:
    """Keeps, during assembly, all terms in the rows of the cells that have a partner's face."""

    def __init__(self, space: FaceSpace) -> None:
        self.cells: list[_Cells] = []
        self.laws: list[tuple[np.ndarray, np.ndarray]] = []
        self.has_row: np.ndarray | None = None
        local = space.mesh.local
        if (pairs := space.mesh.pairs) is not None:
            beside = local.face_cells[0, np.concatenate(pairs.partner_faces)]
            self.has_row = np.bincount(space.rows[local.cells.take(beside).values], minlength=space.size) > 0

    def add_cells(self, faces: np.ndarray, rows: np.ndarray, matrices: np.ndarray, row_sums: np.ndarray | None) -> None:
        """Keep what the seam needs of a batch, whose `faces` `(faces, cells)` have these block `rows`."""
        if self.has_row is not None and len(kept := np.flatnonzero(self.has_row[rows].any(axis=0))):
            sums = None if row_sums is None else row_sums[:, 0, kept]
            self.cells.append(_Cells(faces[:, kept], rows[:, kept], matrices.take(kept, axis=2), sums))

    def add_laws(self, rows: np.ndarray, blocks: np.ndarray) -> None:
        """Keep what the seam needs of diagonal `blocks` `(rows, block, block)`."""
        if self.has_row is not None:
            kept = self.has_row[rows]
            self.laws.append((rows[kept], blocks[kept]))

    def correct(self, product: np.ndarray, u: FaceValues, unit: float) -> None:
        """Make a `product` from `BlockMatrix.times_differences`, of the matrix over `unit`, allow for the jumps."""
        if u.offsets is None:
            return
        terms = np.zeros_like(product)
        for cells in self.cells:
            add_loads(terms, cells.rows, _times_differences(cells, u, u.offsets.at(cells.faces)))
        for rows, blocks in self.laws:
            np.add.at(terms, rows, np.einsum("fab,fb->fa", blocks[:, :, 1:], u.coefficients[rows, 1:]))
        product[self.has_row] = terms[self.has_row] / unit


def _times_differences(cells: _Cells, u: FaceValues, offsets: np.ndarray) -> np.ndarray:
    """Multiply each face's rows by u less that face's unknown mean. The result is `(unknowns, cells)`."""
    faces, count = cells.rows.shape
    u_F = gather(u.coefficients, cells.rows)
    means, remainders = u.raised_means(cells.rows, offsets)
    steps = (means - means[:, None]) + (remainders - remainders[:, None])
    on_means = cells.matrices[:, :faces].reshape(-1, faces, faces, count)
    product = np.einsum("aijc,ijc->aic", on_means, steps)
    if cells.row_sums is not None:
        product += cells.row_sums.reshape(product.shape) * offsets
    return product.reshape(-1, count) + np.einsum("mnc,nc->mc", cells.matrices[:, faces:], u_F[faces:])

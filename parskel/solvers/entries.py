"""A nonsymmetric matrix as a list of its blocks, with both triangles."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from parskel.mesh.ragged import offsets_of
from parskel.system.faces.blocks import BlockMatrix


class Entries(NamedTuple):
    """Blocks in any order. Those in the same place add up, and those in row -1 do not count.

    Entry (a, b) of block n is `values[n, b, a]`.
    """

    rows: np.ndarray
    columns: np.ndarray
    values: np.ndarray

    @classmethod
    def of(cls, matrix: BlockMatrix) -> "Entries":
        """List the blocks of both triangles of a `matrix`."""
        lower, upper = cls.triangles(matrix)
        return cls.stack([lower.take(lower.rows >= 0), upper])

    @classmethod
    def triangles(cls, matrix: BlockMatrix) -> list["Entries"]:
        """List the lower and the upper triangle with no copy of the values."""
        rows = np.repeat(np.arange(matrix.rows), np.diff(matrix.offsets))
        columns = matrix.columns.astype(np.int64)
        transposed = matrix.values if matrix.transposed is None else matrix.transposed
        lower = cls(np.where(rows == columns, -1, columns), rows, transposed.swapaxes(1, 2))
        return [lower, cls(rows, columns, matrix.values)]

    @classmethod
    def stack(cls, parts: Iterable["Entries"]) -> "Entries":
        return cls(*(np.ascontiguousarray(np.concatenate(arrays)) for arrays in zip(*parts, strict=True)))

    def take(self, chosen: np.ndarray) -> "Entries":
        return Entries(self.rows[chosen], self.columns[chosen], self.values[chosen])

    def compressed(self, count: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return the offsets of `count` rows, and the columns and values in the order of the rows."""
        order = np.argsort(self.rows, kind="stable")
        return offsets_of(np.bincount(self.rows, minlength=count)), self.columns[order], self.values[order]

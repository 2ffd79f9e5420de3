"""One rank's sum of condensed matrices: the upper triangle of a matrix of dense blocks, and of its transpose."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import scipy.sparse as sparse

from parskel.kernels.compile import kernel
from parskel.kernels.sparse import addition, difference_product, pattern, product
from parskel.mesh.distributed import Mesh
from parskel.mesh.ragged import Ragged, offsets_of


@dataclass(frozen=True)
class BlockMatrix:
    """Compressed rows of blocks, each row sorted and so led by its diagonal block.

    A block is stored column by column, as PETSc stores it: entry (a, b) of block n is `values[n, b, a]`.
    """

    offsets: np.ndarray  # int64
    columns: np.ndarray  # int32
    values: np.ndarray
    transposed: np.ndarray | None = None  # the `values` of the transpose, unless the matrix is symmetric

    @property
    def is_symmetric(self) -> bool:
        return self.transposed is None

    @property
    def rows(self) -> int:
        return len(self.offsets) - 1

    @property
    def block(self) -> int:
        return self.values.shape[1]

    @property
    def stiffness(self) -> np.ndarray:
        """The diagonal entry of each face's mean."""
        return self.values[self.offsets[:-1], 0, 0]

    @property
    def structure(self) -> tuple[np.ndarray, np.ndarray]:
        """The offsets and the columns, as kernels take them."""
        return self.offsets, self.columns.view(np.uint32)

    def add(self, rows: np.ndarray, matrices: np.ndarray) -> None:
        """Add local `matrices` on the faces that have these block `rows` `(faces, cells)`."""
        add = addition(self.block)
        add(*self.structure, self.values.ravel(), rows, matrices)
        if self.transposed is not None:
            add(*self.structure, self.transposed.ravel(), rows, matrices.swapaxes(0, 1))

    def add_to_diagonal(self, rows: np.ndarray, blocks: np.ndarray) -> None:
        """Add symmetric `blocks` `(rows, block, block)` to the diagonal of some `rows`."""
        for values in self._triangles:
            np.add.at(values, self.offsets[rows], blocks)

    def isolate(self, rows: np.ndarray, entries: np.ndarray) -> None:
        """Cut some unknowns off from all others, and give each the stiffness of its row's mean."""
        used = np.ones((self.rows, self.block))
        used[rows, entries] = self.values[self.offsets[rows], entries, entries] == 0  # Those have no couplings.
        is_cut = ~used.all(axis=1)
        of_block = np.repeat(np.arange(self.rows), np.diff(self.offsets))
        blocks = np.flatnonzero(is_cut[of_block] | is_cut[self.columns])
        kept = used[self.columns[blocks], :, None] * used[of_block[blocks], None]
        for values in self._triangles:
            values[blocks] *= kept
            values[self.offsets[rows], entries, entries] = np.abs(self.stiffness[rows])

    def diagonal(self, entries: slice) -> np.ndarray:
        """Return some `entries` of each row's diagonal `(rows, entries)`."""
        return np.einsum("raa->ra", self.values[self.offsets[:-1], entries, entries])

    def scale_diagonal(self, places: np.ndarray, factor: float) -> None:
        """Scale the diagonal in some `places` `(2, count)`, each a block row and an entry of it."""
        rows, entries = places
        for values in self._triangles:
            values[self.offsets[rows], entries, entries] *= factor

    def scale(self, factor: float) -> None:
        for values in self._triangles:
            values *= factor

    def multiply(self, x: np.ndarray, y: np.ndarray) -> np.ndarray:
        """Set `y` to this rank's terms of A `x`, and return it. Both are contiguous."""
        y.fill(0)
        product(self.block)(*self.structure, self.values.ravel(), self._triangles[-1].ravel(), x.ravel(), y.ravel())
        return y

    def times_differences(self, x: np.ndarray, remainder: np.ndarray) -> np.ndarray:
        """Multiply each block row by `x` `(rows, block)` less the constant that is the mean on that row's own face.

        A mean is its coefficient plus its `remainder` `(rows, components)`.
        """
        y = np.zeros_like(x)
        arrays = self.values.ravel(), self._triangles[-1].ravel(), x.ravel(), remainder.ravel(), y.ravel()
        difference_product(self.block, remainder.shape[1])(*self.structure, *arrays)
        return y

    def trailing(self, first: int) -> "BlockMatrix":
        """Return the rows and columns from `first` on. The values are shared, not copied."""
        start = self.offsets[first]
        triangles = (values[start:] for values in self._triangles)
        return BlockMatrix(self.offsets[first:] - start, self.columns[start:] - np.int32(first), *triangles)

    def means(self, components: int = 1) -> "BlockMatrix":
        """Return the matrix between the first coefficients, which are the faces' means."""
        return BlockMatrix(
            self.offsets,
            self.columns,
            *(np.ascontiguousarray(each[:, :components, :components]) for each in self._triangles),
        )

    def among(self, numbers: np.ndarray) -> "BlockMatrix":
        """Keep the rows and columns whose new `numbers`, which ascend with the old ones, are not -1."""
        rows = np.repeat(numbers, np.diff(self.offsets))
        columns = numbers[self.columns]
        kept = (rows >= 0) & (columns >= 0)
        triangles = (values[kept] for values in self._triangles)
        return BlockMatrix(offsets_of(np.bincount(rows[kept])), columns[kept].astype(np.int32), *triangles)

    def to_scipy(self) -> sparse.csr_array:
        """Return the whole matrix, with both triangles."""
        triangles = [self._with_half_diagonal(values) for values in self._triangles]
        return sparse.csr_array(triangles[0] + triangles[-1].T)

    @property
    def _triangles(self) -> list[np.ndarray]:
        return [self.values] if self.transposed is None else [self.values, self.transposed]

    def _with_half_diagonal(self, values: np.ndarray) -> sparse.csr_array:
        halved = values.swapaxes(1, 2).copy()
        halved[self.offsets[:-1]] /= 2
        return sparse.bsr_array((halved, self.columns, self.offsets), shape=(self.rows * self.block,) * 2).tocsr()


def zero_matrix(
    mesh: Mesh, rows: np.ndarray, block: int, symmetric: bool = True, coupled: Sequence[Ragged] = ()
) -> BlockMatrix:
    """Make room for a block between any two faces of a cell, or any two places in a row of the `coupled` lists.

    Place `f` has block row `rows[f]`.
    """
    cells = mesh.local.cells
    count = rows.max(initial=-1) + 1
    if coupled:
        lists = Ragged.stack([cells, *coupled])
        incidence = sparse.csr_array(
            (np.ones(len(lists.values), bool), rows[lists.values], lists.offsets), (len(lists), count)
        )
        upper = sparse.triu(incidence.T @ incidence + sparse.identity(count, bool), format="csr")
        upper.sort_indices()
        offsets, columns = upper.indptr.astype(np.int64), upper.indices.astype(np.int32)
    else:
        faces = np.empty(count, np.int64)
        faces[rows] = np.arange(len(rows))
        room = int((cells.counts * (cells.counts + 1) // 2).sum())
        offsets, columns = pattern(faces, mesh.graph.ends, cells.offsets, rows[cells.values], room)
    values = np.empty((len(columns), block, block))  # Unlike `zeros`, this asks for huge pages.
    values.fill(0)
    return BlockMatrix(offsets, columns, values, None if symmetric else values.copy())


@kernel("void(f8[:, ::1], i8[:, :], f8[:, :])")
def add_loads(load: np.ndarray, rows: np.ndarray, loads: np.ndarray) -> None:
    """Add local `loads` `(unknowns, cells)` to `load` `(rows, block)`, on the block `rows` `(faces, cells)`."""
    faces = len(rows)
    for cell in range(rows.shape[1]):
        for i in range(faces):
            for a in range(load.shape[1]):
                load[rows[i, cell], a] += loads[a * faces + i, cell]

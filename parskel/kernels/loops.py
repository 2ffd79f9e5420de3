"""The inner loops of dense algebra, on one vector of cells.

An operand is whatever `load` and `store` accept, so the same loops serve arrays and the machine's tables.
The argument `c` is the vector's first cell for arrays, and the address of the workspace for tables.
Sums stay in registers, as a tile of `TILE_ROWS` rows and four columns. A row of a tile is a tuple of four vectors.
"""

from typing import Any

from parskel.kernels.compile import helper, inline
from parskel.kernels.intrinsics import load, splat, sqrt, store
from parskel.kernels.processor import LANES, TILE_ROWS

Four = tuple[Any, Any, Any, Any]


@helper
def tile_indices(start: int, stop: int) -> Four:
    """List four rows or columns from `start` on, of a matrix that has `stop` of them.

    Past the end they repeat the last one, so that loops need no special case at the edge.
    """
    return start, min(start + 1, stop - 1), min(start + 2, stop - 1), min(start + 3, stop - 1)


@helper
def store_row(C: Any, i: int, j: Four, c: int, sums: Four) -> None:
    """Write the four `sums` to row `i` of `C`, in the columns `j`."""
    store(C, i, j[0], c, sums[0])
    store(C, i, j[1], c, sums[1])
    store(C, i, j[2], c, sums[2])
    store(C, i, j[3], c, sums[3])


@helper
def _store_column(C: Any, i: Four, j: int, c: int, sums: Four) -> None:
    store(C, i[0], j, c, sums[0])
    store(C, i[1], j, c, sums[1])
    store(C, i[2], j, c, sums[2])
    store(C, i[3], j, c, sums[3])


@helper
def _load_row(A: Any, i: int, j: Four, c: int) -> Four:
    return load(A, i, j[0], c), load(A, i, j[1], c), load(A, i, j[2], c), load(A, i, j[3], c)


@helper
def _load_column(A: Any, i: Four, j: int, c: int) -> Four:
    return load(A, i[0], j, c), load(A, i[1], j, c), load(A, i[2], j, c), load(A, i[3], j, c)


@helper
def _plus(sums: Four, a: Any, b: Four) -> Four:
    return sums[0] + a * b[0], sums[1] + a * b[1], sums[2] + a * b[2], sums[3] + a * b[3]


@helper
def _zeros() -> Four:
    zero = splat(0.0, LANES)
    return zero, zero, zero, zero


@helper
def _scaled_difference(scale: Any, a: Four, b: Four) -> Four:
    return scale * (a[0] - b[0]), scale * (a[1] - b[1]), scale * (a[2] - b[2]), scale * (a[3] - b[3])


@helper
def _tile(A: Any, B: Any, down: Four, across: Four, c: int, depth: int) -> Four:
    """Return a tile of the product of the first `depth` columns of A and rows of B. Its spare rows are zero."""
    s0 = s1 = s2 = s3 = _zeros()
    for k in range(depth):
        b = _load_row(B, k, across, c)
        s0 = _plus(s0, load(A, down[0], k, c), b)
        s1 = _plus(s1, load(A, down[1], k, c), b)
        s2 = _plus(s2, load(A, down[2], k, c), b)
        if TILE_ROWS == 4:
            s3 = _plus(s3, load(A, down[3], k, c), b)
    return s0, s1, s2, s3


@inline
def product(A: Any, B: Any, C: Any, c: int, rows: int, depth: int, columns: int, lower: bool, mirror: bool) -> None:
    """Set C = A B, for `A` `(rows, depth)` and `B` `(depth, columns)`.

    With `lower`, only the tiles that reach the diagonal or lie below it are computed. With `mirror`, each entry is
    written to its mirror image as well.
    """
    for i in range(0, rows, TILE_ROWS):
        down = tile_indices(i, rows)
        for j in range(0, min(i + TILE_ROWS, columns) if lower else columns, 4):
            across = tile_indices(j, columns)
            sums = _tile(A, B, down, across, c, depth)
            for row in range(TILE_ROWS):
                store_row(C, down[row], across, c, sums[row])
                if mirror:
                    _store_column(C, across, down[row], c, sums[row])


@inline
def factor(A: Any, L: Any, c: int, size: int) -> None:
    """Set `L` to the Cholesky factor of the symmetric `A` `(size, size)`, four entries of a column at a time.

    Only the lower triangle of `A` is read.
    """
    for j in range(size):
        scale = splat(1.0, LANES)
        for i in range(j, size, 4):
            down = tile_indices(i, size)
            sums = _zeros()
            for k in range(j):
                sums = _plus(sums, load(L, j, k, c), _load_column(L, down, k, c))
            entries = _load_column(A, down, j, c)
            if i == j:
                scale = scale / sqrt(entries[0] - sums[0])
            _store_column(L, down, j, c, _scaled_difference(scale, entries, sums))
        for k in range(j):
            store(L, k, j, c, splat(0.0, LANES))


@inline
def substitute(L: Any, B: Any, X: Any, c: int, size: int, columns: int) -> None:
    """Solve L X = B for `X`, with a lower triangular `L` `(size, size)` and `B` `(size, columns)`."""
    one = splat(1.0, LANES)
    for i in range(0, size, TILE_ROWS):
        down = tile_indices(i, size)
        scales = (
            one / load(L, down[0], down[0], c),
            one / load(L, down[1], down[1], c),
            one / load(L, down[2], down[2], c),
            one / load(L, down[3], down[3], c),
        )
        for j in range(0, columns, 4):
            across = tile_indices(j, columns)
            known = _tile(L, X, down, across, c, i)
            for row in range(TILE_ROWS):
                if i + row < size:
                    sums = known[row]
                    for k in range(row):
                        sums = _plus(sums, load(L, i + row, i + k, c), _load_row(X, i + k, across, c))
                    solved = _scaled_difference(scales[row], _load_row(B, i + row, across, c), sums)
                    store_row(X, i + row, across, c, solved)

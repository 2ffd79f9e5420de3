"""Loops over the upper triangle of a sparse matrix of dense blocks, compiled for each size of block.

Arrays are flat and indices unsigned, which lets the compiler work out every address. `A` has the stored blocks, and
`At` those of the transpose, which may be the same array.
"""

from functools import cache
from typing import Any

import numpy as np

from parskel.kernels.compile import Kernel, inline, kernel
from parskel.kernels.intrinsics import block_times, load_run, prefetch, splat, store_run, transpose_times

# How far ahead to prefetch. One core reaches the memory's speed only if requests are spread over the arithmetic.
_AHEAD = 2048  # entries of the matrix
_SOON = 48  # blocks, for the vectors
_INPUT = "Array(f8, 1, 'C', readonly=True)"


@inline
def prefetch_block(A: Any, n: int, size: int, per_line: int, direction: int) -> None:
    """Fetch as much of the matrix as one block has, some way ahead.

    Args:
        A: The entries of all blocks.
        n: The present block.
        size: The number of a block's rows.
        per_line: The number of entries in a cache line.
        direction: 1 if the rows ascend, or -1.
    """
    for entry in range(0, size * size, per_line):
        prefetch(A, n * size * size + entry + direction * _AHEAD)


@inline
def prefetch_vectors(columns: Any, n: int, size: int, direction: int, x: Any, y: Any) -> None:
    """Fetch the parts of two vectors that a block some way ahead will need.

    Args:
        columns: The columns of all blocks.
        n: The present block.
        size: The number of a block's rows.
        direction: 1 if the rows ascend, or -1.
        x: One vector.
        y: The other.
    """
    later = columns[min(np.uint64(n + direction * _SOON), np.uint64(len(columns) - 1))] * size
    prefetch(x, later)
    prefetch(y, later)


@cache
def product(size: int) -> Kernel:
    """Compile the loop that adds A x to y.

    Args:
        size: The number of a block's rows.

    Returns:
        A kernel of `offsets`, `columns`, `A`, `At`, `x` and `y`.
    """

    @kernel(f"void(i8[::1], u4[::1], f8[::1], f8[::1], {_INPUT}, f8[::1])", size)
    def multiply(offsets: Any, columns: Any, A: Any, At: Any, x: Any, y: Any) -> None:
        for row in range(len(offsets) - 1):
            i = np.uint32(row) * size
            first = np.uint32(offsets[row])
            own = load_run(x, i, size)
            prefetch_block(A, first, size, 8, 1)
            sums = load_run(y, i, size) + block_times(A, first * size * size, own)
            for n in range(np.uint32(first + 1), np.uint32(offsets[row + 1])):
                j = columns[n] * size
                prefetch_block(A, n, size, 8, 1)
                prefetch_vectors(columns, n, size, 1, x, y)
                sums = sums + block_times(A, n * size * size, load_run(x, j, size))
                store_run(y, j, load_run(y, j, size) + transpose_times(At, n * size * size, own))
            store_run(y, i, sums)

    return multiply


@cache
def difference_product(size: int, components: int) -> Kernel:
    """Compile the loop that adds to y each block row times x less the means on that row's own face.

    Args:
        size: The number of a block's rows.
        components: How many of them, the first, are means.

    Returns:
        A kernel of `offsets`, `columns`, `A`, `At`, `x`, the `remainder` of each mean, and `y`.
    """

    @kernel("void(i8[::1], u4[::1], f8[::1], f8[::1], f8[::1], f8[::1], f8[::1])", (size, components))
    def multiply_differences(offsets: Any, columns: Any, A: Any, At: Any, x: Any, remainder: Any, y: Any) -> None:
        units = np.zeros(components * size)  # Each component's picks its mean.
        others = splat(1.0, size)
        for c in range(components):
            units[c * size + c] = 1
            others = others - load_run(units, c * size, size)
        mean = load_run(units, 0, size)
        for row in range(len(remainder) // components):
            i = np.uint32(row)
            first = np.uint32(offsets[row])
            own = load_run(x, i * size, size) * others
            prefetch_block(A, first, size, 8, 1)
            sums = load_run(y, i * size, size) + block_times(A, first * size * size, own)
            for n in range(np.uint32(first + 1), np.uint32(offsets[row + 1])):
                j = columns[n]
                prefetch_block(A, n, size, 8, 1)
                prefetch_vectors(columns, n, size, 1, x, y)
                step = splat(0.0, size)
                for c in range(components):
                    rise = x[j * size + c] - x[i * size + c]
                    rise += remainder[j * components + c] - remainder[i * components + c]
                    step = step + (load_run(units, c * size, size) if c else mean) * splat(rise, size)
                sums = sums + block_times(A, n * size * size, load_run(x, j * size, size) * others + step)
                store_run(y, j * size, load_run(y, j * size, size) + transpose_times(At, n * size * size, own - step))
            store_run(y, i * size, sums)

    return multiply_differences


@cache
def addition(size: int) -> Kernel:
    """Compile the loop that adds local matrices to the stored blocks.

    Args:
        size: The number of a block's rows.

    Returns:
        A kernel of `offsets`, `columns`, `A`, the block `rows` `(faces, cells)`, and the `matrices` as a stack.
    """

    @kernel("void(i8[::1], u4[::1], f8[::1], i8[:, :], f8[:, :, :])", size)
    def add(offsets: Any, columns: Any, A: Any, rows: Any, matrices: Any) -> None:
        faces = np.uint32(len(rows))
        slots = np.empty(rows.shape[1], np.uint32)
        cells = np.uint32(len(slots))
        for i in range(faces):
            for j in range(i + 1):
                for cell in range(cells):
                    column = max(rows[i, cell], rows[j, cell])
                    slot = np.uint32(offsets[min(rows[i, cell], rows[j, cell])])
                    while columns[slot] != column:
                        slot = np.uint32(slot + 1)
                    slots[cell] = slot
                    prefetch(A, slot * size * size)  # Both ends of the block arrive while the others are looked up.
                    prefetch(A, (slot + 1) * size * size - 1)
                for cell in range(cells):
                    start = slots[cell] * size * size
                    low, high = (i, j) if rows[i, cell] < rows[j, cell] else (j, i)
                    # Two periodic faces of one cell can have the same row, which gets both of their couplings.
                    for _ in range(2 if i != j and rows[i, cell] == rows[j, cell] else 1):
                        for b in range(size):
                            for a in range(size):
                                entry = matrices[np.uint32(a * faces + low), np.uint32(b * faces + high), cell]
                                A[np.uint64(start + b * size + a)] += entry
                        low, high = high, low

    return add


@kernel("Tuple((i8[::1], i4[::1]))(i8[::1], i8[:, ::1], i8[::1], i8[::1], i8)")
def pattern(
    faces: np.ndarray, face_cells: np.ndarray, cell_offsets: np.ndarray, cell_rows: np.ndarray, room: int
) -> tuple[np.ndarray, np.ndarray]:
    """List each row's columns from the diagonal on, keeping them sorted as they are found.

    Args:
        faces: A face for each row.
        face_cells: The cells on the two sides of each face `(2, faces)`, or -1.
        cell_offsets: Where each cell begins in `cell_rows`.
        cell_rows: The rows of the cells' faces.
        room: A bound on the number of blocks.

    Returns:
        The offsets of the rows, and the columns.
    """
    offsets = np.zeros(len(faces) + 1, np.int64)
    columns = np.empty(room, np.int32)
    last_row = np.full(len(faces), -1)  # in which each column was found
    count = 0
    for row, face in enumerate(faces):
        for side in range(2):
            cell = face_cells[side, face]
            if cell < 0:
                continue
            for position in range(cell_offsets[cell], cell_offsets[cell + 1]):
                column = cell_rows[position]
                if column >= row and last_row[column] != row:
                    last_row[column] = row
                    slot = count
                    while slot > offsets[row] and columns[slot - 1] > column:
                        columns[slot] = columns[slot - 1]
                        slot -= 1
                    columns[slot] = column
                    count += 1
        offsets[row + 1] = count
    return offsets, columns[:count].copy()

"""A block Gauss-Seidel sweep that reads the stored triangle once. It is compiled for each size of block.

A sweep that is `rounded` reads the inverses of the diagonal blocks in single precision, and large blocks too.
"""

from functools import cache

import numpy as np

from parskel.kernels.compile import Kernel, kernel
from parskel.kernels.intrinsics import block_times, load_run, splat, store_run, transpose_times
from parskel.kernels.sparse import prefetch_block, prefetch_vectors

_LARGE = 4  # the size from which blocks take longer to fetch than to multiply


def precisions(size: int, rounded: bool) -> tuple[np.dtype, np.dtype]:
    """Return the types in which a sweep reads the blocks and the inverses."""
    inverses = np.dtype(np.float32 if rounded else np.float64)
    return inverses if size >= _LARGE else np.dtype(np.float64), inverses


@cache
def sweep(size: int, rounded: bool) -> Kernel:
    """Return the sweep, which relaxes the rows before `private` and leaves `z` alone on the others.

    `residual` enters as the right-hand side, and leaves as the residual on those other rows. A sweep `backwards`
    starts from zero on the private rows, and leaves their residual too. Arrays are flat.
    """
    of_blocks, of_inverses = precisions(size, rounded)
    per_line = 64 // of_blocks.itemsize

    @kernel(
        f"void(i8[::1], u4[::1], {of_blocks}[::1], {of_inverses}[::1], i8, b1, f8[::1], f8[::1])", f"{size}_{rounded}"
    )
    def relax(
        offsets: np.ndarray,
        columns: np.ndarray,
        A: np.ndarray,
        inverses: np.ndarray,
        private: int,
        backwards: bool,
        z: np.ndarray,
        residual: np.ndarray,
    ) -> None:
        rows = len(offsets) - 1
        direction = -1 if backwards else 1
        for step in range(rows):
            i = np.uint32(rows - 1 - step if backwards else step)
            first = np.uint32(offsets[i])
            stop = np.uint32(offsets[i + 1])
            # Subtract the stored row times z from the right-hand side.
            remainder = load_run(residual, i * size, size)
            prefetch_block(A, first, size, per_line, direction)
            for n in range(np.uint32(first + 1), stop):
                prefetch_block(A, n, size, per_line, direction)
                prefetch_vectors(columns, n, size, direction, z, residual)
                remainder = remainder - block_times(A, n * size * size, load_run(z, columns[n] * size, size))
            if i < private:
                prefetch_block(inverses, i, size, per_line, direction)
                new = block_times(inverses, i * size * size, remainder)
                store_run(z, i * size, new)
                store_run(residual, i * size, splat(0.0, size))
            else:
                new = load_run(z, i * size, size)
                store_run(residual, i * size, remainder - block_times(A, first * size * size, new))
            # The transposed blocks carry this row's values to the later rows.
            for n in range(np.uint32(first + 1), stop):
                j = columns[n] * size
                store_run(residual, j, load_run(residual, j, size) - transpose_times(A, n * size * size, new))

    return relax


@cache
def inversion(size: int, rounded: bool) -> Kernel:
    """Return the loop that writes the `inverses` of the `chosen` ones among positive definite `blocks`."""

    @kernel(f"void(i8[::1], f8[:, :, ::1], {precisions(size, rounded)[1]}[:, :, ::1])", f"{size}_{rounded}")
    def invert(chosen: np.ndarray, blocks: np.ndarray, inverses: np.ndarray) -> None:
        work = np.empty(size * size)
        for row, n in enumerate(chosen):
            for a in range(size):
                for b in range(size):
                    work[a * size + b] = blocks[n, a, b]
            for pivot in range(size):  # Gauss-Jordan elimination, in place
                scale = 1 / work[pivot * size + pivot]
                work[pivot * size + pivot] = 1
                for b in range(size):
                    work[pivot * size + b] *= scale
                for a in range(size):
                    if a != pivot:
                        factor = work[a * size + pivot]
                        work[a * size + pivot] = 0
                        for b in range(size):
                            work[a * size + b] -= factor * work[pivot * size + b]
            for a in range(size):
                for b in range(size):
                    inverses[row, a, b] = work[max(a, b) * size + min(a, b)]

    return invert

"""A block Gauss-Seidel sweep that reads the stored triangle once, compiled for each block size."""

from functools import cache

import numpy as np

from parskel.kernels.compile import Kernel, kernel
from parskel.kernels.simd import load_run, prefetch, splat, store_run, total

# One core reaches the memory's speed only if requests are spread evenly over the arithmetic.
_AHEAD = 512  # doubles of the matrix
_SOON = 48  # blocks, for the vectors


@cache
def sweep(size: int) -> Kernel:
    """Return the sweep for blocks of `size`. It relaxes the rows before `private`, and leaves `z` alone on the others.

    `left` enters as the right-hand side, and leaves as the residual on those other rows. A sweep `backwards`
    starts from zero on the private rows, and leaves their residual too. Arrays are flat and indices unsigned, which
    lets the compiler work out every address.
    """

    @kernel("void(i8[::1], u4[::1], f8[::1], f8[::1], i8, b1, f8[::1], f8[::1])", size, fast=True)
    def relax(
        offsets: np.ndarray,
        columns: np.ndarray,
        A: np.ndarray,
        inverses: np.ndarray,
        private: int,
        backwards: bool,
        z: np.ndarray,
        left: np.ndarray,
    ) -> None:
        rows, last, way = len(offsets) - 1, np.uint64(len(columns) - 1), -1 if backwards else 1
        for step in range(rows):
            i = np.uint32(rows - 1 - step if backwards else step)
            first, stop = np.uint32(offsets[i]), np.uint32(offsets[i + 1])
            t = load_run(left, i * size, size)
            for n in range(np.uint32(first + (i < private)), stop):
                later = columns[min(np.uint64(n + way * _SOON), last)] * size
                prefetch(z, later)
                prefetch(left, later)
                product = splat(0.0, size)
                for b in range(size):
                    product = product + load_run(A, (n * size + b) * size, size) * splat(z[columns[n] * size + b], size)
                t = t - product
            store_run(left, i * size, t)
            new = splat(0.0, size)
            if i < private:
                for b in range(size):
                    if b * size % 8 < size:
                        prefetch(A, (first * size + b) * size + way * _AHEAD)
                        prefetch(inverses, (i * size + b) * size + way * _AHEAD)
                    new = new + load_run(inverses, (i * size + b) * size, size) * splat(left[i * size + b], size)
                store_run(z, i * size, new)
                store_run(left, i * size, splat(0.0, size))
            else:
                new = load_run(z, i * size, size)
            for n in range(np.uint32(first + 1), stop):
                j = columns[n]
                for b in range(size):
                    if b * size % 8 < size:
                        prefetch(A, (n * size + b) * size + way * _AHEAD)
                    left[j * size + b] -= total(load_run(A, (n * size + b) * size, size) * new)

    return relax

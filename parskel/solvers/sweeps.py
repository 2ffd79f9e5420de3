"""A block Gauss-Seidel sweep that reads the stored triangle once, compiled for each block size."""

from functools import cache

import numpy as np

from parskel.kernels.compile import Kernel, kernel
from parskel.kernels.simd import scratch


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
        rows, t, new = len(offsets) - 1, scratch(size), scratch(size)
        for step in range(rows):
            i = np.uint32(rows - 1 - step if backwards else step)
            first, stop = np.uint32(offsets[i]), np.uint32(offsets[i + 1])
            for a in range(size):
                t[a] = left[i * size + a]
            for n in range(np.uint32(first + (i < private)), stop):
                for b in range(size):
                    known = z[columns[n] * size + b]
                    for a in range(size):
                        t[a] -= A[(n * size + b) * size + a] * known
            for a in range(size):
                if i < private:
                    new[a] = left[i * size + a] = 0.0
                    for b in range(size):
                        new[a] += inverses[(i * size + a) * size + b] * t[b]
                    z[i * size + a] = new[a]
                else:
                    new[a], left[i * size + a] = z[i * size + a], t[a]
            for n in range(np.uint32(first + 1), stop):
                j = columns[n]
                for b in range(size):
                    total = 0.0
                    for a in range(size):
                        total += A[(n * size + b) * size + a] * new[a]
                    left[j * size + b] -= total

    return relax

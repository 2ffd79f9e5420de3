"""A block Gauss-Seidel sweep that reads the stored triangle once, compiled for each block size."""

from functools import cache

import numpy as np

from parskel.kernels.compile import Kernel, kernel


@cache
def sweep(size: int) -> Kernel:
    """Return the sweep for blocks of `size`. It relaxes the rows before `private`, and leaves `z` alone on the others.

    `left` enters as the right-hand side, and leaves as the residual on those other rows. A sweep `backwards`
    must start from zero on the private rows, and then leaves their residual too.
    """

    @kernel("void(i8[::1], i4[::1], f8[:, :, ::1], f8[:, :, ::1], i8, b1, f8[:, ::1], f8[:, ::1])", size, fast=True)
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
        rows, t = len(offsets) - 1, np.empty(size)
        for step in range(rows):
            i = rows - 1 - step if backwards else step
            for a in range(size):
                t[a] = left[i, a]
            for n in range(offsets[i] + (i < private), offsets[i + 1]):
                j = columns[n]
                for b in range(size):
                    for a in range(size):
                        t[a] -= A[n, b, a] * z[j, b]
            for a in range(size):
                if i < private:
                    total = 0.0
                    for b in range(size):
                        total += inverses[i, a, b] * t[b]
                    z[i, a], left[i, a] = total, 0.0
                else:
                    left[i, a] = t[a]
            for n in range(offsets[i] + 1, offsets[i + 1]):
                j = columns[n]
                for b in range(size):
                    total = 0.0
                    for a in range(size):
                        total += A[n, b, a] * z[i, a]
                    left[j, b] -= total

    return relax

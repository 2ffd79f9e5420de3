"""The compiled routines behind `dense.py`. Their stacks have a multiple of `LANES` cells, which are contiguous."""

import numpy as np

from parskel.kernels import loops
from parskel.kernels.compile import kernel
from parskel.kernels.intrinsics import load, splat, store
from parskel.kernels.processor import LANES

_IN = "Array(f8, 3, 'A', readonly=True)"
_OUT = "f8[:, :, :]"


@kernel("f8[:, :, ::1](i8, i8, i8)")
def allocate(rows: int, columns: int, cells: int) -> np.ndarray:
    """Allocate a stack `(rows, columns, cells)` whose vectors do not straddle cache lines. Its entries are not set."""
    size = rows * columns * cells
    memory = np.empty(size + LANES)
    start = LANES - np.int64(memory.ctypes.data) // 8 % LANES
    return memory[start : start + size].reshape((rows, columns, cells))


@kernel(f"void({_IN}, {_IN}, {_OUT}, b1)")
def product(A: np.ndarray, B: np.ndarray, C: np.ndarray, symmetric: bool) -> None:
    """Set `C` `(rows, columns, cells)` to A B, which may be known to be `symmetric`.

    `A` is `(rows, inner, cells)`, and `B` is `(inner, columns, cells)`.
    """
    if B.shape[1] == 1:  # Each entry of A is used once, so read few of its rows at a time, from end to end.
        for i in range(len(A)):
            for c in range(0, C.shape[2], LANES):
                total = splat(0.0, LANES)
                for k in range(len(B)):
                    total = total + load(A, i, k, c) * load(B, k, 0, c)
                store(C, i, 0, c, total)
        return
    for c in range(0, C.shape[2], LANES):
        loops.product(A, B, C, c, len(A), len(B), B.shape[1], symmetric, symmetric)


@kernel(f"void({_IN}, {_OUT})")
def factor(A: np.ndarray, L: np.ndarray) -> None:
    """Set `L` to the Cholesky factor of `A`, both `(rows, rows, cells)`."""
    for c in range(0, L.shape[2], LANES):
        loops.factor(A, L, c, len(L))


@kernel(f"void({_IN}, {_IN}, {_OUT})")
def substitute(L: np.ndarray, B: np.ndarray, X: np.ndarray) -> None:
    """Solve L X = B, for a lower triangular `L` `(rows, rows, cells)`, and `B` and `X` `(rows, columns, cells)`."""
    for c in range(0, X.shape[2], LANES):
        loops.substitute(L, B, X, c, len(X), X.shape[1])

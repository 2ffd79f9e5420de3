"""Small dense algebra on stacks of matrices `(rows, columns, cells)`, one matrix for each cell.

The cell index is last, so that one vector instruction serves several cells, and so that a number for each cell
`(cells,)` broadcasts against a stack as a scalar would.
"""

from typing import Any

import numpy as np

from parskel.kernels.compile import inline, kernel
from parskel.kernels.simd import LANES, load, splat, sqrt, store

_IN = "Array(f8, 3, 'A', readonly=True)"
_OUT = "f8[:, :, :]"


def transpose(A: np.ndarray) -> np.ndarray:
    """Return Aᵀ, as a view."""
    return A.swapaxes(0, 1)


def identity(size: int) -> np.ndarray:
    """Return the identity matrix, which broadcasts against any stack."""
    return np.eye(size)[:, :, None]


def diagonal(A: np.ndarray) -> np.ndarray:
    """Return the diagonal `(rows, cells)` of square matrices, as a view that can be written."""
    return np.einsum("iic->ic", A)


def mul(A: np.ndarray, B: np.ndarray, symmetric: bool = False) -> np.ndarray:
    """Return A B. If the result is known to be `symmetric`, half of it is computed."""
    if A.shape[1] != B.shape[0]:
        raise ValueError(f"cannot multiply stacks of shapes {A.shape} and {B.shape}")
    cells = max(A.shape[2], B.shape[2])
    out = _empty(A.shape[0], B.shape[1], cells)
    _product(_packed(A, cells), _packed(B, cells), out, symmetric)
    return out[:, :, :cells]


def apply(A: np.ndarray, x: np.ndarray) -> np.ndarray:
    """Return A x for a stack of vectors `(columns, cells)`."""
    return mul(A, x[:, None])[:, 0]


def gram(A: np.ndarray, weights: np.ndarray | None = None) -> np.ndarray:
    """Return Aᵀ diag(weights) A, for weights `(rows, cells)` or `(cells,)`."""
    return mul(transpose(A), A if weights is None else A * weights[..., None, :], symmetric=True)


def cholesky(A: np.ndarray) -> np.ndarray:
    """Return the lower triangular L with L Lᵀ = A. Where A is not positive definite, L is not finite or singular."""
    out = _empty(A.shape[0], A.shape[0], A.shape[2])
    _factor(_packed(A[:, : A.shape[0]], A.shape[2]), out)
    return out[:, :, : A.shape[2]]


def is_definite(L: np.ndarray) -> np.ndarray:
    """Tell, for each cell, whether `cholesky` succeeded."""
    last = L[-1, -1]  # A bad pivot spreads to all later ones.
    return np.isfinite(last) & (last > 0)


def forward(L: np.ndarray, B: np.ndarray) -> np.ndarray:
    """Return L⁻¹ B for a lower triangular L."""
    return _substituted(L, B, 1)


def backward(L: np.ndarray, B: np.ndarray) -> np.ndarray:
    """Return L⁻ᵀ B for a lower triangular L."""
    return _substituted(transpose(L), B, -1)


def solve(A: np.ndarray, B: np.ndarray) -> np.ndarray:
    """Return A⁻¹ B for a symmetric positive definite A."""
    L = cholesky(A)
    return backward(L, forward(L, B))


def complement(Q: np.ndarray) -> np.ndarray:
    """Return orthonormal columns that complete the orthonormal columns of Q to a basis."""
    rows, columns, cells = Q.shape
    found, every = np.zeros((rows, rows - columns, cells)), np.arange(cells)
    room = 1 - np.einsum("ijc,ijc->ic", Q, Q)
    for column in range(rows - columns):  # Take the unit vector that sticks out most, and project it.
        pivot = room.argmax(axis=0)
        vector = -apply(Q, Q[pivot, :, every].T) - apply(found[:, :column], found[pivot, :column, every].T)
        vector[pivot, every] += 1
        found[:, column] = vector / np.sqrt(room[pivot, every])
        room -= found[:, column] ** 2
    return found


def _substituted(triangle: np.ndarray, B: np.ndarray, step: int) -> np.ndarray:
    if triangle.shape[:2] != (len(B), len(B)):
        raise ValueError(f"cannot solve with stacks of shapes {triangle.shape} and {B.shape}")
    cells = max(triangle.shape[2], B.shape[2])
    out = _empty(B.shape[0], B.shape[1], cells)
    _substitute(_packed(triangle, cells)[::step, ::step], _packed(B, cells)[::step], out[::step])
    return out[:, :, :cells]


def _empty(rows: int, columns: int, cells: int) -> np.ndarray:
    return _aligned(rows, columns, cells + -cells % LANES)


def _packed(A: np.ndarray, cells: int) -> np.ndarray:
    """Return A in the layout that kernels read: whole vectors of contiguous cells."""
    if A.shape[2] == cells and cells % LANES == 0 and A.strides[2] == 8 and A.dtype.char == "d":
        return A
    copy = _empty(A.shape[0], A.shape[1], cells)
    copy[:, :, :cells], copy[:, :, cells:] = A, 1
    return copy


@kernel("f8[:, :, ::1](i8, i8, i8)")
def _aligned(rows: int, columns: int, cells: int) -> np.ndarray:
    """Allocate a stack whose vectors do not straddle cache lines."""
    size = rows * columns * cells
    memory = np.empty(size + LANES)
    start = LANES - np.int64(memory.ctypes.data) // 8 % LANES
    return memory[start : start + size].reshape((rows, columns, cells))


@inline
def _four(start: int, stop: int) -> tuple[int, int, int, int]:
    """Return four indices from `start`. Past the end they repeat the last, which spares kernels their edge cases."""
    return start, min(start + 1, stop - 1), min(start + 2, stop - 1), min(start + 3, stop - 1)


@inline
def _store_row(C: np.ndarray, i: int, j: tuple[int, int, int, int], c: int, sums: tuple[Any, Any, Any, Any]) -> None:
    store(C, i, j[0], c, sums[0])
    store(C, i, j[1], c, sums[1])
    store(C, i, j[2], c, sums[2])
    store(C, i, j[3], c, sums[3])


@kernel(f"void({_IN}, {_IN}, {_OUT}, b1)")
def _product(A: np.ndarray, B: np.ndarray, C: np.ndarray, symmetric: bool) -> None:
    rows, columns, cells = C.shape
    for c in range(0, cells, LANES):
        for i in range(0, rows, 4):
            i0, i1, i2, i3 = down = _four(i, rows)
            for j in range(0, i + 1 if symmetric else columns, 4):
                j0, j1, j2, j3 = across = _four(j, columns)
                s00 = s01 = s02 = s03 = s10 = s11 = s12 = s13 = splat(0.0, LANES)
                s20 = s21 = s22 = s23 = s30 = s31 = s32 = s33 = splat(0.0, LANES)
                for k in range(A.shape[1]):
                    a0, a1, a2, a3 = load(A, i0, k, c), load(A, i1, k, c), load(A, i2, k, c), load(A, i3, k, c)
                    b0, b1, b2, b3 = load(B, k, j0, c), load(B, k, j1, c), load(B, k, j2, c), load(B, k, j3, c)
                    s00, s01, s02, s03 = s00 + a0 * b0, s01 + a0 * b1, s02 + a0 * b2, s03 + a0 * b3
                    s10, s11, s12, s13 = s10 + a1 * b0, s11 + a1 * b1, s12 + a1 * b2, s13 + a1 * b3
                    s20, s21, s22, s23 = s20 + a2 * b0, s21 + a2 * b1, s22 + a2 * b2, s23 + a2 * b3
                    s30, s31, s32, s33 = s30 + a3 * b0, s31 + a3 * b1, s32 + a3 * b2, s33 + a3 * b3
                _store_row(C, i0, across, c, (s00, s01, s02, s03))
                _store_row(C, i1, across, c, (s10, s11, s12, s13))
                _store_row(C, i2, across, c, (s20, s21, s22, s23))
                _store_row(C, i3, across, c, (s30, s31, s32, s33))
                if symmetric and j < i:
                    _store_row(C, j0, down, c, (s00, s10, s20, s30))
                    _store_row(C, j1, down, c, (s01, s11, s21, s31))
                    _store_row(C, j2, down, c, (s02, s12, s22, s32))
                    _store_row(C, j3, down, c, (s03, s13, s23, s33))


@kernel(f"void({_IN}, {_OUT})")
def _factor(A: np.ndarray, L: np.ndarray) -> None:
    size, _, cells = L.shape
    for c in range(0, cells, LANES):
        for j in range(size):
            pivot = load(A, j, j, c)
            for k in range(j):
                pivot = pivot - load(L, j, k, c) * load(L, j, k, c)
                store(L, k, j, c, splat(0.0, LANES))
            store(L, j, j, c, sqrt(pivot))
            scale = splat(1.0, LANES) / sqrt(pivot)
            for i in range(j + 1, size):
                entry = load(A, i, j, c)
                for k in range(j):
                    entry = entry - load(L, i, k, c) * load(L, j, k, c)
                store(L, i, j, c, entry * scale)


@kernel(f"void({_IN}, {_IN}, {_OUT})")
def _substitute(L: np.ndarray, B: np.ndarray, X: np.ndarray) -> None:
    size, columns, cells = X.shape
    for c in range(0, cells, LANES):
        for i in range(size):
            scale = splat(1.0, LANES) / load(L, i, i, c)
            for j in range(0, columns, 4):
                j0, j1, j2, j3 = across = _four(j, columns)
                s0, s1, s2, s3 = load(B, i, j0, c), load(B, i, j1, c), load(B, i, j2, c), load(B, i, j3, c)
                for k in range(i):
                    a = load(L, i, k, c)
                    s0, s1 = s0 - a * load(X, k, j0, c), s1 - a * load(X, k, j1, c)
                    s2, s3 = s2 - a * load(X, k, j2, c), s3 - a * load(X, k, j3, c)
                _store_row(X, i, across, c, (s0 * scale, s1 * scale, s2 * scale, s3 * scale))

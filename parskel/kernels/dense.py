"""Small dense algebra on stacks of matrices `(rows, columns, cells)`, one matrix for each cell.

The cell index is last, so that one vector instruction serves several cells, and so that a number for each cell
`(cells,)` broadcasts against a stack as a scalar would. Every function also takes symbols, and then only records.
"""

import numpy as np

from parskel.kernels.compile import kernel
from parskel.kernels.loops import factor, product, substitute
from parskel.kernels.machine import aligned
from parskel.kernels.simd import LANES
from parskel.kernels.symbols import tape_of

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
    if tape := tape_of(A, B):
        return tape.product(A, B, symmetric)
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
    if tape := tape_of(A):
        return tape.factor(A)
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
    basis = np.concatenate([Q, np.zeros((rows, rows - columns, cells))], axis=1)
    room, before = 1 - (Q**2).sum(axis=1), np.tri(rows, k=-1)[:, :, None]
    for column in range(columns, rows):  # Take the first unit vector that sticks out most, and project it.
        most = 1.0 - (room.max(axis=0) > room)
        unit = most * (apply(before, most) < 1)
        vector = unit - apply(basis[:, :column], apply(transpose(basis[:, :column]), unit))
        basis[:, column] = vector / np.sqrt((room * unit).sum(axis=0))
        room -= basis[:, column] ** 2
    return basis[:, columns:]


def _substituted(triangle: np.ndarray, B: np.ndarray, step: int) -> np.ndarray:
    if triangle.shape[:2] != (len(B), len(B)):
        raise ValueError(f"cannot solve with stacks of shapes {triangle.shape} and {B.shape}")
    if tape := tape_of(triangle, B):
        return tape.substitute(triangle[::step, ::step], B[::step])[::step]
    cells = max(triangle.shape[2], B.shape[2])
    out = _empty(B.shape[0], B.shape[1], cells)
    _substitute(_packed(triangle, cells)[::step, ::step], _packed(B, cells)[::step], out[::step])
    return out[:, :, :cells]


def _empty(rows: int, columns: int, cells: int) -> np.ndarray:
    return aligned(rows, columns, cells + -cells % LANES)


def _packed(A: np.ndarray, cells: int) -> np.ndarray:
    """Return A in the layout that kernels read: whole vectors of contiguous cells."""
    if A.shape[2] == cells and cells % LANES == 0 and A.strides[2] == 8 and A.dtype.char == "d":
        return A
    copy = _empty(A.shape[0], A.shape[1], cells)
    copy[:, :, :cells], copy[:, :, cells:] = A, 1
    return copy


@kernel(f"void({_IN}, {_IN}, {_OUT}, b1)")
def _product(A: np.ndarray, B: np.ndarray, C: np.ndarray, symmetric: bool) -> None:
    for c in range(0, C.shape[2], LANES):
        product(A, B, C, c, len(A), len(B), B.shape[1], symmetric)


@kernel(f"void({_IN}, {_OUT})")
def _factor(A: np.ndarray, L: np.ndarray) -> None:
    for c in range(0, L.shape[2], LANES):
        factor(A, L, c, len(L))


@kernel(f"void({_IN}, {_IN}, {_OUT})")
def _substitute(L: np.ndarray, B: np.ndarray, X: np.ndarray) -> None:
    for c in range(0, X.shape[2], LANES):
        substitute(L, B, X, c, len(X), X.shape[1])

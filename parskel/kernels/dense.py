"""Small dense algebra on stacks of matrices `(rows, columns, cells)`, one matrix for each cell.

The cell index is last, so that one vector instruction serves several cells, and so that a number for each cell
`(cells,)` broadcasts against a stack as a scalar would. A stack of one matrix broadcasts against any other.
Every function also takes symbols, and then only records. Nothing here is collective.
"""

import numpy as np

from parskel.kernels import plain, vectorized
from parskel.kernels.processor import LANES
from parskel.kernels.symbols import tape_of

_routines = plain if plain.REQUESTED else vectorized


def transpose(A: np.ndarray) -> np.ndarray:
    """Transpose each matrix of `A` `(rows, columns, cells)`, as a view `(columns, rows, cells)`."""
    return A.swapaxes(0, 1)


def identity(size: int) -> np.ndarray:
    """Make an identity matrix `(size, size, 1)`, which broadcasts against any stack."""
    return np.eye(size)[:, :, None]


def diagonal(A: np.ndarray) -> np.ndarray:
    """Return the diagonals of `A` `(rows, rows, cells)`, as a view `(rows, cells)` that can be written to."""
    return np.einsum("iic->ic", A)


def mul(A: np.ndarray, B: np.ndarray, symmetric: bool = False) -> np.ndarray:
    """Return A B `(rows, columns, cells)`, for `A` `(rows, inner, cells)` and `B` `(inner, columns, cells)`.

    If the product is known to be `symmetric`, only half of it need be computed. Raises a `ValueError` if the inner
    sizes differ.
    """
    if A.shape[1] != B.shape[0]:
        raise ValueError(f"stacks of shapes {A.shape} and {B.shape} cannot be multiplied, as their inner sizes differ")
    if tape := tape_of(A, B):
        return tape.product(A, B, symmetric)
    cells = max(A.shape[2], B.shape[2])
    out = _empty(A.shape[0], B.shape[1], cells)
    _routines.product(_packed(A, cells), _packed(B, cells), out, symmetric)
    return out[:, :, :cells]


def apply(A: np.ndarray, x: np.ndarray) -> np.ndarray:
    """Return A x `(rows, cells)`, for `A` `(rows, columns, cells)` and the vectors `x` `(columns, cells)`."""
    return mul(A, x[:, None])[:, 0]


def gram(A: np.ndarray, weights: np.ndarray | None = None) -> np.ndarray:
    """Return the Gram matrices Aᵀ diag(weights) A `(columns, columns, cells)` of `A` `(rows, columns, cells)`.

    The rows' `weights` are `(rows, cells)` or `(cells,)`, and 1 by default.
    """
    return mul(transpose(A), A if weights is None else A * weights[..., None, :], symmetric=True)


def cholesky(A: np.ndarray) -> np.ndarray:
    """Return the lower triangular L with L Lᵀ = A, for a symmetric positive definite `A` `(rows, rows, cells)`.

    Only the lower triangles are read. Where A is not positive definite, L is singular or not finite. Nothing is raised
    for that, so ask `is_definite`.
    """
    if tape := tape_of(A):
        return tape.factor(A)
    out = _empty(A.shape[0], A.shape[0], A.shape[2])
    _routines.factor(_packed(A[:, : A.shape[0]], A.shape[2]), out)
    return out[:, :, : A.shape[2]]


def crout(A: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Factorise `A` `(rows, rows, cells)` without pivoting, safely where its symmetric part is positive definite.

    Returns the lower triangular L and M with L Mᵀ = A, so that `backward(M, forward(L, B))` is A⁻¹ B.
    """
    L = np.zeros(A.shape, like=A)
    M = np.zeros(A.shape, like=A)
    for j in range(len(A)):
        column = A[j:, j]
        row = A[j, j:]
        if j:
            column = column - apply(L[j:, :j], M[j, :j])
            row = row - apply(M[j:, :j], L[j, :j])
        L[j:, j] = column
        M[j:, j] = row / column[0]
    return L, M


def is_definite(L: np.ndarray) -> np.ndarray:
    """Tell from the result `L` of `cholesky` whether each cell's matrix was positive definite `(cells,)`."""
    last = L[-1, -1]  # A bad pivot spreads to all later ones.
    return np.isfinite(last) & (last > 0)


def forward(L: np.ndarray, B: np.ndarray) -> np.ndarray:
    """Return L⁻¹ B in the shape of `B` `(rows, columns, cells)`, by forward substitution.

    `L` `(rows, rows, cells)` is lower triangular. Raises a `ValueError` if the numbers of rows differ.
    """
    return _solve_triangular(L, B, 1)


def backward(L: np.ndarray, B: np.ndarray) -> np.ndarray:
    """Return L⁻ᵀ B in the shape of `B` `(rows, columns, cells)`, by back substitution.

    `L` `(rows, rows, cells)` is lower triangular. Raises a `ValueError` if the numbers of rows differ.
    """
    return _solve_triangular(transpose(L), B, -1)


def solve(A: np.ndarray, B: np.ndarray) -> np.ndarray:
    """Return A⁻¹ B in the shape of `B` `(rows, columns, cells)`.

    `A` `(rows, rows, cells)` is symmetric positive definite. Raises a `ValueError` if the numbers of rows differ.
    """
    L = cholesky(A)
    return backward(L, forward(L, B))


def complement(Q: np.ndarray) -> np.ndarray:
    """Return the columns `(rows, rows - columns, cells)` that complete `Q` to an orthonormal basis.

    `Q` `(rows, columns, cells)` has orthonormal columns.
    """
    rows, columns, cells = Q.shape
    basis = np.concatenate([Q, np.zeros((rows, rows - columns, cells))], axis=1)
    remainders = 1 - (Q**2).sum(axis=1)  # The squared distance of each unit vector from the span so far.
    for column in range(columns, rows):
        # Gram-Schmidt on the first of the farthest unit vectors. Masks choose it, as a recording cannot branch.
        is_farthest = 1.0 - (remainders.max(axis=0) > remainders)
        unit = is_farthest * (_running_sums(is_farthest) < 2)
        vector = unit - apply(basis[:, :column], apply(transpose(basis[:, :column]), unit))
        basis[:, column] = vector / np.sqrt((remainders * unit).sum(axis=0))
        remainders -= basis[:, column] ** 2
    return basis[:, columns:]


def _running_sums(values: np.ndarray) -> np.ndarray:
    """Return the cumulative sums of the rows, in few steps that can all be recorded."""
    for shift in 2 ** np.arange((len(values) - 1).bit_length()):
        values = np.concatenate([values[:shift], values[shift:] + values[:-shift]])
    return values


def _solve_triangular(triangle: np.ndarray, B: np.ndarray, step: int) -> np.ndarray:
    """Solve with a lower triangle if `step` is 1. If it is -1, reversing rows and columns makes an upper one lower."""
    if triangle.shape[:2] != (len(B), len(B)):
        raise ValueError(f"matrices of shape {triangle.shape} do not fit right-hand sides of shape {B.shape}")
    if tape := tape_of(triangle, B):
        return tape.substitute(triangle[::step, ::step], B[::step])[::step]
    cells = max(triangle.shape[2], B.shape[2])
    out = _empty(B.shape[0], B.shape[1], cells)
    _routines.substitute(_packed(triangle, cells)[::step, ::step], _packed(B, cells)[::step], out[::step])
    return out[:, :, :cells]


def _empty(rows: int, columns: int, cells: int) -> np.ndarray:
    """Allocate a stack, with the cells rounded up to whole vectors."""
    return _routines.allocate(rows, columns, cells + -cells % LANES)


def _packed(A: np.ndarray, cells: int) -> np.ndarray:
    """Return A in the layout that kernels read: whole vectors of contiguous cells."""
    if A.shape[2] == cells and cells % LANES == 0 and A.strides[2] == 8 and A.dtype.char == "d":
        return A
    copy = _empty(A.shape[0], A.shape[1], cells)
    copy[:, :, :cells] = A
    copy[:, :, cells:] = 1
    return copy

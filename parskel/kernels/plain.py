"""The routines of `vectorized.py` in plain NumPy, which take their place if `PARSKEL_NUMPY=1` is set for debugging.

Like the compiled routines, they let an overflow or a bad pivot show in the result, and do not warn of it.
"""

import os

import numpy as np

REQUESTED = os.environ.get("PARSKEL_NUMPY", "") not in ("", "0")


def allocate(rows: int, columns: int, cells: int) -> np.ndarray:
    """Allocate a stack `(rows, columns, cells)` whose entries are not set."""
    return np.empty((rows, columns, cells))


def product(A: np.ndarray, B: np.ndarray, C: np.ndarray, symmetric: bool) -> None:
    """Set `C` `(rows, columns, cells)` to A B, for `A` `(rows, inner, cells)` and `B` `(inner, columns, cells)`.

    With `symmetric`, the upper triangle is a copy of the lower one.
    """
    np.einsum("ikc,kjc->ijc", A, B, out=C)
    if symmetric:
        rows, columns = np.triu_indices(len(C), 1)
        C[rows, columns] = C[columns, rows]


def factor(A: np.ndarray, L: np.ndarray) -> None:
    """Set `L` to the Cholesky factor of `A`, both `(rows, rows, cells)`.

    NumPy's own routine would refuse a whole stack for one bad matrix.
    """
    L[...] = 0
    with np.errstate(all="ignore"):
        for j in range(len(L)):
            column = A[j:, j] - (L[j:, :j] * L[j, :j]).sum(axis=1)
            L[j, j] = np.sqrt(column[0])
            L[j + 1 :, j] = column[1:] / L[j, j]


def substitute(L: np.ndarray, B: np.ndarray, X: np.ndarray) -> None:
    """Solve L X = B, for a lower triangular `L` `(rows, rows, cells)`, and `B` and `X` `(rows, columns, cells)`."""
    with np.errstate(all="ignore"):
        for i in range(len(X)):
            X[i] = (B[i] - (L[i, :i, None] * X[:i]).sum(axis=0)) / L[i, i]

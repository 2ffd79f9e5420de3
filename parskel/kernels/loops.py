"""The inner loops of dense algebra, on one vector of cells.

An operand is whatever `load` and `store` accept, so the same loops serve arrays and the machine's tables.
"""

from typing import Any

from parskel.kernels.compile import inline
from parskel.kernels.simd import LANES, load, splat, sqrt, store


@inline
def four(start: int, stop: int) -> tuple[int, int, int, int]:
    """Return four indices from `start`. Past the end they repeat the last, which spares loops their edge cases."""
    return start, min(start + 1, stop - 1), min(start + 2, stop - 1), min(start + 3, stop - 1)


@inline
def store_row(C: Any, i: int, j: tuple[int, int, int, int], c: int, sums: tuple[Any, Any, Any, Any]) -> None:
    store(C, i, j[0], c, sums[0])
    store(C, i, j[1], c, sums[1])
    store(C, i, j[2], c, sums[2])
    store(C, i, j[3], c, sums[3])


@inline
def product(A: Any, B: Any, C: Any, c: int, rows: int, depth: int, columns: int, symmetric: bool) -> None:
    """C = A B, in tiles of 4 × 4 that stay in registers."""
    for i in range(0, rows, 4):
        i0, i1, i2, i3 = down = four(i, rows)
        for j in range(0, i + 1 if symmetric else columns, 4):
            j0, j1, j2, j3 = across = four(j, columns)
            s00 = s01 = s02 = s03 = s10 = s11 = s12 = s13 = splat(0.0, LANES)
            s20 = s21 = s22 = s23 = s30 = s31 = s32 = s33 = splat(0.0, LANES)
            for k in range(depth):
                a0, a1, a2, a3 = load(A, i0, k, c), load(A, i1, k, c), load(A, i2, k, c), load(A, i3, k, c)
                b0, b1, b2, b3 = load(B, k, j0, c), load(B, k, j1, c), load(B, k, j2, c), load(B, k, j3, c)
                s00, s01, s02, s03 = s00 + a0 * b0, s01 + a0 * b1, s02 + a0 * b2, s03 + a0 * b3
                s10, s11, s12, s13 = s10 + a1 * b0, s11 + a1 * b1, s12 + a1 * b2, s13 + a1 * b3
                s20, s21, s22, s23 = s20 + a2 * b0, s21 + a2 * b1, s22 + a2 * b2, s23 + a2 * b3
                s30, s31, s32, s33 = s30 + a3 * b0, s31 + a3 * b1, s32 + a3 * b2, s33 + a3 * b3
            store_row(C, i0, across, c, (s00, s01, s02, s03))
            store_row(C, i1, across, c, (s10, s11, s12, s13))
            store_row(C, i2, across, c, (s20, s21, s22, s23))
            store_row(C, i3, across, c, (s30, s31, s32, s33))
            if symmetric and j < i:
                store_row(C, j0, down, c, (s00, s10, s20, s30))
                store_row(C, j1, down, c, (s01, s11, s21, s31))
                store_row(C, j2, down, c, (s02, s12, s22, s32))
                store_row(C, j3, down, c, (s03, s13, s23, s33))


@inline
def factor(A: Any, L: Any, c: int, size: int) -> None:
    """L Lᵀ = A."""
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


@inline
def substitute(L: Any, B: Any, X: Any, c: int, size: int, columns: int) -> None:
    """L X = B."""
    for i in range(size):
        scale = splat(1.0, LANES) / load(L, i, i, c)
        for j in range(0, columns, 4):
            j0, j1, j2, j3 = across = four(j, columns)
            s0, s1, s2, s3 = load(B, i, j0, c), load(B, i, j1, c), load(B, i, j2, c), load(B, i, j3, c)
            for k in range(i):
                a = load(L, i, k, c)
                s0, s1 = s0 - a * load(X, k, j0, c), s1 - a * load(X, k, j1, c)
                s2, s3 = s2 - a * load(X, k, j2, c), s3 - a * load(X, k, j3, c)
            store_row(X, i, across, c, (s0 * scale, s1 * scale, s2 * scale, s3 * scale))

"""The smoother of a nonsymmetric face matrix: block ILU(0) on overlapping subdomains.

Each rank keeps the result on its own faces only, which is the restricted additive Schwarz method.
"""

from functools import cache

import numpy as np
import scipy.sparse as sparse

from parskel.kernels.compile import Kernel, kernel
from parskel.kernels.intrinsics import block_times, load_run, store_run
from parskel.kernels.sparse import prefetch_block
from parskel.solvers.ordering import minimum_discarded_fill_order
from parskel.solvers.overlap import Subdomain, overlapping_subdomain
from parskel.system.faces.blocks import BlockMatrix
from partition import Comm, Halo

# Without an overlap, a flow along a jagged interface would need an iteration for every time that it crosses.
_LAYERS = 3


class IncompleteLU:
    """The factors on one rank's subdomain. Building them is collective.

    With `gauss_seidel` the elimination changes no other block, which gives a sweep forwards and one backwards. That
    smooths less, but cannot turn unstable where the diffusion has large couplings of the wrong sign.
    """

    def __init__(self, comm: Comm, matrix: BlockMatrix, halo: Halo, gauss_seidel: bool) -> None:
        subdomain = overlapping_subdomain(comm, matrix, halo, _LAYERS)
        sizes = _squared_sizes(subdomain)
        order = minimum_discarded_fill_order(sizes)
        place = np.empty_like(order)
        place[order] = np.arange(len(order))
        pattern = sizes[order]
        pattern = sparse.csr_array((pattern.data, place[pattern.indices], pattern.indptr), pattern.shape)
        pattern.sort_indices()
        self.block = matrix.block
        self.owned = place[: halo.owned]
        self.links = subdomain.links.renumbered(place)
        self.offsets = pattern.indptr.astype(np.int64)
        self.columns = pattern.indices.astype(np.uint32)
        self.factors = np.full((len(self.columns), self.block, self.block), 0.0)
        for part in subdomain.parts:
            _add_entries(self.offsets, self.columns, self.factors, place, *part)
        self.diagonals = np.flatnonzero(self.columns == np.repeat(np.arange(len(order)), np.diff(self.offsets)))
        _factorise(self.offsets, self.diagonals, self.columns, self.factors, gauss_seidel)

    def solve(self, load: np.ndarray) -> np.ndarray:
        """Apply the inverse to the flat array of owned unknowns. Collective among neighbours."""
        x = np.zeros((len(self.diagonals), self.block))
        x[self.owned] = load.reshape(-1, self.block)
        self.links.accumulate(x)
        substitution(self.block)(self.offsets, self.diagonals, self.columns, self.factors.ravel(), x.ravel())
        return x.take(self.owned, axis=0).ravel()


def _squared_sizes(subdomain: Subdomain) -> sparse.csr_array:
    """Return the matrix of each block's sum of squares."""
    sizes = sparse.csr_array((subdomain.size, subdomain.size))
    for rows, columns, values in subdomain.parts:
        kept = rows >= 0
        squares = np.einsum("nba,nba->n", values, values)[kept] + np.finfo(float).tiny  # SciPy would drop a zero.
        sizes += sparse.csr_array((squares, (rows[kept].astype(np.int32), columns[kept].astype(np.int32))), sizes.shape)
    return sizes


@kernel("void(i8[::1], u4[::1], f8[:, :, ::1], i8[::1], i8[::1], i8[::1], f8[:, :, :])")
def _add_entries(
    offsets: np.ndarray,
    pattern: np.ndarray,
    A: np.ndarray,
    place: np.ndarray,
    rows: np.ndarray,
    columns: np.ndarray,
    values: np.ndarray,
) -> None:
    """Add `Entries`, whose rows and columns have a new `place`."""
    for n in range(len(rows)):
        if rows[n] < 0:
            continue
        slot = offsets[place[rows[n]]]
        while pattern[slot] != place[columns[n]]:
            slot += 1
        for b in range(A.shape[1]):
            for a in range(A.shape[1]):
                A[slot, b, a] += values[n, b, a]


@kernel("void(i8[::1], i8[::1], u4[::1], f8[:, :, ::1], b1)", fast=True)
def _factorise(
    offsets: np.ndarray, diagonals: np.ndarray, columns: np.ndarray, A: np.ndarray, gauss_seidel: bool
) -> None:
    """Overwrite A with L and U. L has a unit diagonal, and the diagonal blocks of U are stored as their inverses."""
    size = A.shape[1]
    slots = np.full(len(diagonals), -1)  # of the columns in the present row
    work = np.empty((size, size))
    for i in range(len(diagonals)):
        for n in range(offsets[i], offsets[i + 1]):
            slots[columns[n]] = n
        for n in range(offsets[i], diagonals[i]):
            pivot = diagonals[columns[n]]
            for b in range(size):
                for a in range(size):
                    work[b, a] = A[n, b, a]
                    A[n, b, a] = 0
            # Multiply by the pivot's inverse, and subtract that multiple of the pivot's row.
            for b in range(size):
                for c in range(size):
                    for a in range(size):
                        A[n, b, a] += work[c, a] * A[pivot, b, c]
            if gauss_seidel:
                continue
            for m in range(pivot + 1, offsets[columns[n] + 1]):
                slot = slots[columns[m]]
                if slot >= offsets[i]:
                    for b in range(size):
                        for c in range(size):
                            for a in range(size):
                                A[slot, b, a] -= A[n, c, a] * A[m, b, c]
        # Invert the diagonal block by Gauss-Jordan elimination with row exchanges.
        d = diagonals[i]
        for b in range(size):
            for a in range(size):
                work[b, a] = A[d, b, a]
                A[d, b, a] = a == b
        for b in range(size):
            best = b
            for c in range(b + 1, size):
                if abs(work[c, b]) > abs(work[best, b]):
                    best = c
            scale = 1 / work[best, b]
            for a in range(size):
                work[best, a], work[b, a] = work[b, a], work[best, a] * scale
                A[d, best, a], A[d, b, a] = A[d, b, a], A[d, best, a] * scale
            for c in range(size):
                factor = work[c, b] if c != b else 0.0
                for a in range(size):
                    work[c, a] -= factor * work[b, a]
                    A[d, c, a] -= factor * A[d, b, a]


@cache
def substitution(size: int) -> Kernel:
    """Compile the forward and backward substitution for blocks of `size`. It overwrites `x`. Arrays are flat."""

    @kernel("void(i8[::1], i8[::1], u4[::1], f8[::1], f8[::1])", size, fast=True)
    def substitute(
        offsets: np.ndarray, diagonals: np.ndarray, columns: np.ndarray, A: np.ndarray, x: np.ndarray
    ) -> None:
        rows = len(diagonals)
        for step in range(2 * rows):
            backwards = step >= rows
            i = np.uint32(2 * rows - 1 - step if backwards else step)
            diagonal = np.uint32(diagonals[i])
            first = np.uint32(diagonal + 1 if backwards else offsets[i])
            stop = np.uint32(offsets[i + 1] if backwards else diagonal)
            remainder = load_run(x, i * size, size)
            for n in range(first, stop):
                prefetch_block(A, n, size, 8, -1 if backwards else 1)
                remainder = remainder - block_times(A, n * size * size, load_run(x, columns[n] * size, size))
            store_run(x, i * size, block_times(A, diagonal * size * size, remainder) if backwards else remainder)

    return substitute

"""Compiled loops between the faces' coefficients and the values at the vertices of simplices."""

from functools import cache

import numpy as np

from parskel.kernels.compile import Kernel, kernel


@cache
def vertex_kernels(size: int, width: int) -> tuple[Kernel, Kernel]:
    """Compile the loops for faces with `width` vertices, which set the first `size` coefficients."""

    @kernel("void(u4[:, ::1], f8[:, ::1], f8[::1], f8[:, ::1], b1)", f"{size}_{width}", fast=True)
    def transfer(
        corners: np.ndarray, weights: np.ndarray, coarse: np.ndarray, fine: np.ndarray, restrict: bool
    ) -> None:
        for face in range(len(corners)):
            for corner in range(width):
                vertex = corners[face, corner]
                value = coarse[vertex]
                for a in range(size):
                    if restrict:
                        value += weights[a, corner] * fine[face, a]
                    else:
                        fine[face, a] += weights[a, corner] * value
                if restrict:
                    coarse[vertex] = value

    @kernel(
        "Tuple((f8[::1], i8[::1], i8[::1]))(i8[::1], u4[::1], f8[:, :, ::1], u4[:, ::1], f8[:, ::1], i8)",
        f"{size}_{width}",
        fast=True,
    )
    def galerkin(
        offsets: np.ndarray, columns: np.ndarray, A: np.ndarray, corners: np.ndarray, weights: np.ndarray, count: int
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return Pᵀ U P, where U is the stored triangle with half its diagonal blocks, as rows with room to spare."""
        starts = np.zeros(count + 2, np.int64)
        for vertex in corners.ravel():
            starts[vertex + 1] += 2  # A vertex has at most twice as many neighbours as faces.
        starts = np.cumsum(starts) + (width + 1) * np.arange(count + 2)
        values, targets = np.zeros(starts[-1]), np.full(starts[-1], count)
        near, sums = np.empty(width + 2, np.int64), np.empty((width + 2, size))
        for i in range(len(corners)):
            found = 0  # First add up the row of U P, which has few vertices.
            for n in range(offsets[i], offsets[i + 1]):
                for other in range(width):
                    target, slot = corners[columns[n], other], 0
                    if target == count:
                        continue
                    while slot < found and near[slot] != target:
                        slot += 1
                    for a in range(size):
                        entry = 0.0 if slot == found else sums[slot, a]
                        for b in range(size):
                            entry += A[n, b, a] * weights[b, other] * (0.5 if n == offsets[i] else 1.0)
                        sums[slot, a] = entry
                    near[slot], found = target, max(found, slot + 1)
            for corner in range(width):
                for slot in range(found if corners[i, corner] < count else 0):
                    place = starts[corners[i, corner]]
                    while targets[place] != near[slot] and targets[place] != count:
                        place += 1
                    targets[place] = near[slot]
                    for a in range(size):
                        values[place] += weights[a, corner] * sums[slot, a]
        return values, targets, starts

    return transfer, galerkin

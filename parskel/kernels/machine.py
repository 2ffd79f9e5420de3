"""Run a list of steps on one vector of cells after another, in a workspace that stays in the processor's cache.

A value is a number for each cell. A step reads two tables of values, A and B, and makes a third, C.
"""

from collections.abc import Sequence
from enum import IntEnum
from typing import Any, NamedTuple

import numpy as np
from numba import carray

from parskel.kernels.compile import inline, kernel
from parskel.kernels.loops import factor, four, product, store_row, substitute
from parskel.kernels.simd import LANES, at_address, choose, load, load_run, splat, sqrt, store, store_run


class Op(IntEnum):
    READ, WRITE = 0, 1
    PRODUCT, SYMMETRIC, FACTOR, SUBSTITUTE = 2, 3, 4, 5
    DOTS = 6  # of each row of A with that row of B
    ADD, SUBTRACT, MULTIPLY, DIVIDE, SQRT, MAX, GREATER = 7, 8, 9, 10, 11, 12, 13  # entry by entry


class Step(NamedTuple):
    op: int
    A: np.ndarray
    B: np.ndarray
    C: np.ndarray
    array: int = 0  # the one to READ or WRITE


class Machine:
    """Steps on `count` values, of which some are `constants`."""

    def __init__(self, steps: Sequence[Step], count: int, constants: dict[float, int]) -> None:
        tables = [table for step in steps for table in (step.A, step.B, step.C)]
        starts = np.cumsum([0, *(table.size for table in tables)])
        values = np.concatenate([table.ravel() for table in tables])
        slots = _allocate(values, starts, np.array([*constants.values()]), count)
        self.offsets = (8 * LANES * slots[values]).astype(np.uint32)
        self.tables = np.column_stack(
            [self.offsets.ctypes.data + 4 * starts[:-1], [table.shape[1] for table in tables]]
        )
        self.steps = np.array([(step.op, max(len(step.A), len(step.C)), step.array) for step in steps])
        self.workspace = aligned(slots.max() + 1, 1, LANES)
        self.workspace[: len(constants), 0] = np.array([*constants])[:, None]

    def run(self, arrays: Sequence[np.ndarray], cells: int) -> None:
        """Read and write `arrays`, which are contiguous and have whole vectors of `cells` on their last axis."""
        addresses = np.array([array.ctypes.data for array in arrays])
        _run(self.steps, self.tables, self.workspace.ctypes.data, addresses, cells)


@kernel("f8[:, :, ::1](i8, i8, i8)")
def aligned(rows: int, columns: int, cells: int) -> np.ndarray:
    """Allocate a stack whose vectors do not straddle cache lines."""
    size = rows * columns * cells
    memory = np.empty(size + LANES)
    start = LANES - np.int64(memory.ctypes.data) // 8 % LANES
    return memory[start : start + size].reshape((rows, columns, cells))


@kernel("i8[::1](i8[::1], i8[::1], i8[::1], i8)")
def _allocate(values: np.ndarray, starts: np.ndarray, constants: np.ndarray, count: int) -> np.ndarray:
    """Give each value the lowest slot that is free from the step that makes it to the last one that reads it."""
    slots, last, taken = np.full(count, -1), np.full(count, -1), np.zeros(count, np.bool_)
    for place in range(len(values)):
        last[values[place]] = place
    for slot in range(len(constants)):
        slots[constants[slot]], last[constants[slot]], taken[slot] = slot, -1, True
    for step in range(0, len(starts) - 1, 3):
        slot = 0
        for place in range(starts[step + 2], starts[step + 3]):
            if slots[values[place]] < 0:
                while taken[slot]:
                    slot += 1
                slots[values[place]], taken[slot] = slot, True
        for place in range(starts[step], starts[step + 3]):
            if last[values[place]] == place:
                taken[slots[values[place]]] = False
    return slots


@inline
def _dots(A: Any, B: Any, C: Any, c: int, rows: int) -> None:
    for i in range(0, rows, 4):
        i0, i1, i2, i3 = down = four(i, rows)
        s0 = s1 = s2 = s3 = splat(0.0, LANES)
        for k in range(A[1]):
            s0, s1 = s0 + load(A, i0, k, c) * load(B, i0, k, c), s1 + load(A, i1, k, c) * load(B, i1, k, c)
            s2, s3 = s2 + load(A, i2, k, c) * load(B, i2, k, c), s3 + load(A, i3, k, c) * load(B, i3, k, c)
        store_row(C, 0, down, c, (s0, s1, s2, s3))


@inline
def _entrywise(op: int, a: Any, b: Any) -> Any:
    if op == Op.MULTIPLY:
        return a * b
    if op == Op.ADD:
        return a + b
    if op == Op.SUBTRACT:
        return a - b
    if op == Op.DIVIDE:
        return a / b
    if op == Op.SQRT:
        return sqrt(a)
    return choose(a, b, a, b) if op == Op.MAX else choose(a, b, splat(1.0, LANES), splat(0.0, LANES))


@kernel("void(i8[:, ::1], i8[:, ::1], i8, i8[::1], i8)")
def _run(steps: np.ndarray, tables: np.ndarray, workspace: int, arrays: np.ndarray, cells: int) -> None:
    for cell in range(0, cells, LANES):
        for n in range(len(steps)):
            op, rows, t = steps[n, 0], steps[n, 1], 3 * n
            A, B = (tables[t, 0], tables[t, 1]), (tables[t + 1, 0], tables[t + 1, 1])
            C, array = (tables[t + 2, 0], tables[t + 2, 1]), carray(at_address(arrays[steps[n, 2]]), rows * cells)
            if op == Op.READ:
                for i in range(rows):
                    store(C, 0, i, workspace, load_run(array, i * cells + cell, LANES))
            elif op == Op.WRITE:
                for i in range(rows):
                    store_run(array, i * cells + cell, load(A, 0, i, workspace))
            elif op <= Op.SYMMETRIC:
                product(A, B, C, workspace, rows, A[1], B[1], op == Op.SYMMETRIC)
            elif op == Op.FACTOR:
                factor(A, C, workspace, rows)
            elif op == Op.SUBSTITUTE:
                substitute(A, B, C, workspace, rows, B[1])
            elif op == Op.DOTS:
                _dots(A, B, C, workspace, rows)
            else:
                for i in range(rows):
                    store(C, 0, i, workspace, _entrywise(op, load(A, 0, i, workspace), load(B, 0, i, workspace)))

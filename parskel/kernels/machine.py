"""Run a list of steps on one vector of cells after another, in a workspace that stays in the processor's cache.

A value is a number for each cell, and its name is an integer. A table is a matrix of such names. A step reads two
tables, A and B, and computes the values in a third, C. docs/kernels.md follows an example through.
"""

from collections.abc import Sequence
from enum import IntEnum
from typing import Any, NamedTuple

import numpy as np

from parskel.kernels.compile import helper, inline, kernel
from parskel.kernels.intrinsics import (
    at_address,
    carray,
    choose,
    load,
    load_run,
    prefetch,
    splat,
    sqrt,
    store,
    store_run,
)
from parskel.kernels.loops import factor, product, store_row, substitute, tile_indices
from parskel.kernels.processor import LANES
from parskel.kernels.vectorized import allocate

_AHEAD = 8  # cells, which fill a cache line. A batch has too many rows for the processor to foresee them itself.


class Op(IntEnum):
    """What a step does."""

    READ = 0  # Copy an input array to C.
    WRITE = 1  # Copy A to an output array.
    PRODUCT = 2  # C = A B.
    SYMMETRIC = 3  # C = A B, which is known to be symmetric.
    FACTOR = 4  # C is the Cholesky factor of A.
    SUBSTITUTE = 5  # C = A⁻¹ B for a lower triangular A.
    DOTS = 6  # C has the scalar product of each row of A with the same row of B.
    # The others act entry by entry.
    ADD = 7
    SUBTRACT = 8
    MULTIPLY = 9
    DIVIDE = 10
    SQRT = 11
    MAX = 12
    GREATER = 13  # C is 1 where A > B, and 0 elsewhere.


class Step(NamedTuple):
    """An operation and its tables.

    Attributes:
        op: The operation, which is an `Op`.
        A: The names of the first operand's entries `(rows, columns)`.
        B: The names of the second operand's entries. It is empty if there is no such operand.
        C: The names of the results.
        array: The position of the array to READ or WRITE, among those that `Machine.run` is given.
    """

    op: int
    A: np.ndarray
    B: np.ndarray
    C: np.ndarray
    array: int = 0


class Machine:
    """A list of steps, laid out for the compiled loop that interprets them in order.

    `count` is the number of values that have a name, and `constants` gives the name of each number that the steps use.
    """

    def __init__(self, steps: Sequence[Step], count: int, constants: dict[float, int]) -> None:
        tables = [table for step in steps for table in (step.A, step.B, step.C)]
        starts = np.cumsum([0, *(table.size for table in tables)])
        values = np.concatenate([table.ravel() for table in tables])
        slots = _assign_slots(values, starts, np.array(list(constants.values())), count)
        self.offsets = (8 * LANES * slots[values]).astype(np.uint32)  # They count bytes from the workspace's start.
        addresses = self.offsets.ctypes.data + self.offsets.itemsize * starts[:-1]
        self.tables = np.column_stack([addresses, [table.shape[1] for table in tables]])
        self.steps = np.array([(step.op, max(len(step.A), len(step.C)), step.array) for step in steps])
        self.workspace = allocate(slots.max() + 1, 1, LANES)
        self.workspace[: len(constants), 0] = np.array(list(constants))[:, None]

    @property
    def nbytes(self) -> int:
        """The memory that it takes."""
        return self.offsets.nbytes + self.workspace.nbytes

    def run(self, arrays: Sequence[np.ndarray], cells: int) -> None:
        """Run all steps on a batch of `cells` cells, which is a multiple of `LANES`.

        The `arrays` are the inputs and then the outputs. They are contiguous, and have the cell index last.
        """
        addresses = np.array([array.ctypes.data for array in arrays])
        _run(self.steps, self.tables, self.workspace.ctypes.data, addresses, cells)


@kernel("i8[::1](i8[::1], i8[::1], i8[::1], i8)")
def _assign_slots(values: np.ndarray, starts: np.ndarray, constants: np.ndarray, count: int) -> np.ndarray:
    """Give each value the lowest slot of the workspace that is free for as long as the value is needed.

    `values` has the entries of all tables in a row, and `starts` `(3 × steps + 1,)` says where each table begins. The
    result is `(count,)`.
    """
    slots = np.full(count, -1)
    last_use = np.full(count, -1)
    taken = np.zeros(count, np.bool_)
    for place in range(len(values)):
        last_use[values[place]] = place
    for slot in range(len(constants)):
        slots[constants[slot]] = slot
        last_use[constants[slot]] = -1  # A constant keeps its slot for good.
        taken[slot] = True
    for step in range(0, len(starts) - 1, 3):
        slot = 0
        for place in range(starts[step + 2], starts[step + 3]):
            if slots[values[place]] < 0:
                while taken[slot]:
                    slot += 1
                slots[values[place]] = slot
                taken[slot] = True
        for place in range(starts[step], starts[step + 3]):
            if last_use[values[place]] == place:
                taken[slots[values[place]]] = False
    return slots


@inline
def _dots(A: Any, B: Any, C: Any, c: int, rows: int) -> None:
    """Take the scalar products of the rows of two tables, four rows at a time."""
    for i in range(0, rows, 4):
        i0, i1, i2, i3 = down = tile_indices(i, rows)
        s0 = s1 = s2 = s3 = splat(0.0, LANES)
        for k in range(A[1]):
            s0, s1 = s0 + load(A, i0, k, c) * load(B, i0, k, c), s1 + load(A, i1, k, c) * load(B, i1, k, c)
            s2, s3 = s2 + load(A, i2, k, c) * load(B, i2, k, c), s3 + load(A, i3, k, c) * load(B, i3, k, c)
        store_row(C, 0, down, c, (s0, s1, s2, s3))


@helper
def _each_entry(op: int, A: Any, B: Any, C: Any, c: int, rows: int) -> None:
    for i in range(rows):
        store(C, 0, i, c, _entrywise(op, load(A, 0, i, c), load(B, 0, i, c)))


@helper
def _entrywise(op: int, a: Any, b: Any) -> Any:
    """Apply an operation that acts entry by entry to two vectors. SQRT ignores the second."""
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
    if op == Op.MAX:
        return choose(a, b, a, b)
    return choose(a, b, splat(1.0, LANES), splat(0.0, LANES))


@kernel("void(i8[:, ::1], i8[:, ::1], i8, i8[::1], i8)")
def _run(steps: np.ndarray, tables: np.ndarray, workspace: int, arrays: np.ndarray, cells: int) -> None:
    """Interpret `steps` `(steps, 3)`. A row of `tables` `(3 × steps, 2)` is a table's address and its width."""
    for cell in range(0, cells, LANES):
        for n in range(len(steps)):
            op = steps[n, 0]
            rows = steps[n, 1]
            A = tables[3 * n, 0], tables[3 * n, 1]
            B = tables[3 * n + 1, 0], tables[3 * n + 1, 1]
            C = tables[3 * n + 2, 0], tables[3 * n + 2, 1]
            array = carray(at_address(arrays[steps[n, 2]]), rows * cells)
            if op == Op.READ:
                for i in range(rows):
                    prefetch(array, i * cells + cell + _AHEAD)
                    store(C, 0, i, workspace, load_run(array, i * cells + cell, LANES))
            elif op == Op.WRITE:
                for i in range(rows):
                    prefetch(array, i * cells + cell + _AHEAD)
                    store_run(array, i * cells + cell, load(A, 0, i, workspace))
            elif op <= Op.SYMMETRIC:
                product(A, B, C, workspace, rows, A[1], B[1], op == Op.SYMMETRIC, False)  # Mirror images share a name.
            elif op == Op.FACTOR:
                factor(A, C, workspace, rows)
            elif op == Op.SUBSTITUTE:
                substitute(A, B, C, workspace, rows, B[1])
            elif op == Op.DOTS:
                _dots(A, B, C, workspace, rows)
            elif op == Op.MULTIPLY:  # With a constant as its operation, a common step gets a loop of its own.
                _each_entry(Op.MULTIPLY.value, A, B, C, workspace, rows)
            elif op == Op.ADD:
                _each_entry(Op.ADD.value, A, B, C, workspace, rows)
            elif op == Op.SUBTRACT:
                _each_entry(Op.SUBTRACT.value, A, B, C, workspace, rows)
            else:
                _each_entry(op, A, B, C, workspace, rows)

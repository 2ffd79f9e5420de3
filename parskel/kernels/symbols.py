"""Arrays that hold no numbers, and note on a tape what is done with them.

Their entries name the machine's values. Slicing, transposing and joining only rearrange names, and products with 0
or 1 need no step. Whatever else NumPy could do, or anything that depends on the numbers, raises a `TypeError`.
"""

from typing import Any

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin

from parskel.kernels.machine import Machine, Op, Step

ZERO = 0  # The names of the two constants that every tape has.
ONE = 1
_NO_TABLE = np.empty((0, 1), np.int64)
_ENTRYWISE = {
    np.add: Op.ADD,
    np.subtract: Op.SUBTRACT,
    np.multiply: Op.MULTIPLY,
    np.divide: Op.DIVIDE,
    np.sqrt: Op.SQRT,
    np.maximum: Op.MAX,
    np.greater: Op.GREATER,
}


class Tape:
    """The steps that have been recorded so far. An operand may be symbols, an array or a number."""

    def __init__(self) -> None:
        self.steps: list[Step] = []
        self.constants = {0.0: ZERO, 1.0: ONE}
        self.count = 2  # The number of values that have a name.
        self.arrays = 0  # The number of inputs and outputs.

    def read(self, shape: tuple[int, ...]) -> "Symbols":
        """Declare the next array to be an input, with this `shape` for one cell, and return its entries' symbols."""
        values = self._new_names(shape)
        self.steps.append(Step(Op.READ, _NO_TABLE, _NO_TABLE, values.reshape(-1, 1), self.arrays))
        self.arrays += 1
        return Symbols(self, values)

    def write(self, result: Any) -> None:
        """Declare the next array to be an output, to which the operand `result` is copied."""
        self.steps.append(Step(Op.WRITE, self.names(result).reshape(-1, 1).copy(), _NO_TABLE, _NO_TABLE, self.arrays))
        self.arrays += 1

    def machine(self) -> Machine:
        """Return a machine that runs the steps, without those that lead to no output."""
        needed = np.zeros(self.count, bool)
        kept = []
        for step in reversed(self.steps):
            if step.op == Op.WRITE or needed[step.C].any():
                needed[step.A] = True
                needed[step.B] = True
                kept.append(step)
        return Machine(kept[::-1], self.count, self.constants)

    def names(self, operand: Any) -> np.ndarray:
        """Return the integer names of the entries of symbols, an array or a number, in the operand's shape.

        Plain numbers become constants.
        """
        if isinstance(operand, Symbols):
            return operand.names
        numbers, places = np.unique(np.asarray(operand, float), return_inverse=True)
        new = [number for number in numbers.tolist() if number not in self.constants]
        self.constants.update(zip(new, self._new_names((len(new),)).tolist(), strict=True))
        return np.array([self.constants[x] for x in numbers.tolist()], np.int64)[places].reshape(np.shape(operand))

    def entrywise(self, op: int, left: Any, right: Any = 0) -> "Symbols":
        """Record `op` entry by entry, once for each distinct pair of operands that needs any arithmetic.

        The operands broadcast against each other. An operation with one operand takes only `left`.
        """
        a, b = np.broadcast_arrays(self.names(left), self.names(right))
        result = _known_results(op, a, b)
        unknown = result < 0
        # Two names are packed into one integer, since `unique` is much faster on integers than on rows.
        pairs, places = np.unique((a << 32 | b)[unknown], return_inverse=True)
        result[unknown] = self._add_row_step(op, pairs[:, None] >> 32, pairs[:, None] & 0xFFFFFFFF)[places]
        return Symbols(self, result)

    def dots(self, left: Any, right: Any) -> "Symbols":
        """Record scalar products along the last axis, without the terms that are known to be zero.

        The operands broadcast against each other, and the result lacks that axis.
        """
        a, b = np.broadcast_arrays(self.names(left), self.names(right))
        matters = (a != ZERO) & (b != ZERO)
        lengths = matters.sum(axis=-1)
        result = np.full(lengths.shape, ZERO)
        for length in np.unique(lengths[lengths > 0]):
            terms = matters & (lengths == length)[..., None]
            tables = a[terms].reshape(-1, length), b[terms].reshape(-1, length)
            result[lengths == length] = self._add_row_step(Op.DOTS, *tables)
        return Symbols(self, result)

    def product(self, A: Any, B: Any, symmetric: bool = False) -> Any:
        """Record A B `(rows, columns, matrices)`, which may be known to be `symmetric`.

        `A` is `(rows, inner, matrices)`, and `B` is `(inner, columns, matrices)`.
        """
        if min(A.shape[0], B.shape[1]) < 3:  # Tiles would be mostly empty.
            rows = self.names(A).transpose(0, 2, 1)
            columns = self.names(B).transpose(1, 2, 0)
            return self.dots(Symbols(self, rows[:, None]), Symbols(self, columns))
        C = self._new_names((A.shape[0], B.shape[1], max(A.shape[2], B.shape[2])))
        if symmetric:  # An entry and its mirror image share one name.
            return self._add_matrix_steps(Op.SYMMETRIC, A, B, np.maximum(C, C.swapaxes(0, 1)))
        return self._add_matrix_steps(Op.PRODUCT, A, B, C)

    def factor(self, A: Any) -> Any:
        """Record the Cholesky factors of `A` `(rows, rows, matrices)`. Entries above the diagonal are named `ZERO`."""
        lower = np.tri(len(A), dtype=int)[:, :, None]
        return self._add_matrix_steps(Op.FACTOR, A * lower, np.empty((0, 1, 1)), self._new_names(A.shape) * lower)

    def substitute(self, L: Any, B: Any) -> Any:
        """Record L⁻¹ B, for a lower triangular `L` `(rows, rows, matrices)` and `B` `(rows, columns, matrices)`."""
        return self._add_matrix_steps(Op.SUBSTITUTE, L, B, self._new_names((*B.shape[:2], max(L.shape[2], B.shape[2]))))

    def _add_matrix_steps(self, op: int, A: Any, B: Any, C: np.ndarray) -> "Symbols":
        """Add a step for each matrix of a stack."""
        a, b = (np.broadcast_to(self.names(x), (*x.shape[:2], C.shape[2])) for x in (A, B))
        self.steps += [Step(op, a[..., n].copy(), b[..., n].copy(), C[..., n].copy()) for n in range(C.shape[2])]
        return Symbols(self, C)

    def _add_row_step(self, op: int, a: np.ndarray, b: np.ndarray) -> np.ndarray:
        """Add a step that makes one value for each row of `a`, and return the names of these values."""
        self.steps.append(Step(op, a.copy(), b.copy(), self._new_names((len(a), 1))))
        return self.steps[-1].C[:, 0].copy()

    def _new_names(self, shape: tuple[int, ...]) -> np.ndarray:
        """Return names that have not been used yet."""
        first = self.count
        self.count += int(np.prod(shape))
        return np.arange(first, self.count).reshape(shape)


class Symbols(NDArrayOperatorsMixin):
    """A stand-in for the array of a batch of one cell. Its methods do what those of a NumPy array do.

    `names` holds the name of each entry's value, and `tape` records what is done with them. To make symbols that are
    all zero, pass any others as `like` to `np.zeros`.
    """

    def __init__(self, tape: Tape, names: Any) -> None:
        self.tape = tape
        self.names = np.asarray(names)
        self.shape = self.names.shape

    def __len__(self) -> int:
        return len(self.names)

    def __getitem__(self, index: Any) -> "Symbols":
        return Symbols(self.tape, self.names[index])

    def __setitem__(self, index: Any, values: Any) -> None:
        self.names[index] = self.tape.names(values)

    def __array__(self, *_: Any, **__: Any) -> Any:
        raise _unrecordable("code that looks at a cell's numbers")

    __bool__ = __array__

    def copy(self) -> "Symbols":
        return Symbols(self.tape, self.names.copy())

    def reshape(self, *shape: Any) -> "Symbols":
        return Symbols(self.tape, self.names.reshape(*shape))

    def swapaxes(self, one: int, other: int) -> "Symbols":
        return Symbols(self.tape, self.names.swapaxes(one, other))

    def sum(self, axis: int) -> "Symbols":
        return self.tape.dots(Symbols(self.tape, np.moveaxis(self.names, axis, -1)), 1)

    def max(self, axis: int) -> "Symbols":
        result, *others = (Symbols(self.tape, names) for names in np.moveaxis(self.names, axis, 0))
        for other in others:
            result = self.tape.entrywise(Op.MAX, result, other)
        return result

    def __array_ufunc__(self, ufunc: Any, method: str, *operands: Any, out: Any = (), order: str = "K") -> Any:
        """Record NumPy's arithmetic, which the operators such as `+` and `@` also call."""
        tape = self.tape
        a = operands[0]
        b = operands[-1]
        if method != "__call__" or not all(isinstance(target, Symbols) for target in out):
            raise _unrecordable(f"this use of numpy.{ufunc.__name__}")
        if ufunc in _ENTRYWISE:
            result = tape.entrywise(_ENTRYWISE[ufunc], *operands)
        elif ufunc is np.less:
            result = tape.entrywise(Op.GREATER, b, a)
        elif ufunc is np.negative:
            result = tape.entrywise(Op.SUBTRACT, 0, a)
        elif ufunc is np.power and b == 0:
            result = Symbols(tape, np.full(a.shape, ONE))
        elif ufunc is np.power and b == 1:
            result = a.copy()
        elif ufunc is np.power and b == 2:
            result = tape.entrywise(Op.MULTIPLY, a, a)
        elif ufunc is np.matmul and len(a.shape) == 2 and len(b.shape) == 3:
            columns = b.swapaxes(0, 1).reshape(b.shape[1], -1, 1)
            result = tape.product(a[:, :, None], columns).reshape(len(a), len(b), -1).swapaxes(0, 1)
        else:
            raise _unrecordable(f"this use of numpy.{ufunc.__name__}")
        for target in out:
            target[...] = result
        return out[0] if out else result

    def __array_function__(self, function: Any, _: Any, arguments: Any, options: Any) -> Any:
        """Stand in for the NumPy functions that create and rearrange arrays."""
        tape = self.tape
        first, *others = arguments
        if function in (np.zeros, np.empty):
            return Symbols(tape, np.full(first, ZERO))
        if function is np.asarray:
            return first
        if function is np.concatenate:
            return Symbols(tape, function([tape.names(part) for part in first], *others, **options))
        if function in (np.tile, np.broadcast_to):
            return Symbols(tape, function(first.names, *others, **options))
        if function is np.einsum and first == "iic->ic":
            return Symbols(tape, function(first, self.names))
        if function is np.trace and not others and not options:
            return Symbols(tape, np.diagonal(self.names)).sum(axis=-1)
        raise _unrecordable(f"this use of numpy.{function.__name__}")


def _unrecordable(what: str) -> TypeError:
    """Return the error for something that symbols cannot do."""
    return TypeError(
        f"{what} cannot be recorded. See docs/kernels.md for what can, or set PARSKEL_NUMPY=1 to run without recording"
    )


def _known_results(op: int, a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """Return the name of each result that follows from an operand being 0 or 1, and -1 for the others."""
    result = np.full(a.shape, -1)
    if op in (Op.ADD, Op.SUBTRACT):
        np.copyto(result, a, where=b == ZERO)
    if op == Op.ADD:
        np.copyto(result, b, where=a == ZERO)
    if op in (Op.MULTIPLY, Op.DIVIDE):
        np.copyto(result, a, where=(b == ONE) | (a == ZERO))
    if op == Op.MULTIPLY:
        np.copyto(result, b, where=(a == ONE) | (b == ZERO))
    return result


def tape_of(*operands: Any) -> Tape | None:
    """Return the tape that is recording a call, if any of its `operands` are symbols, and otherwise None."""
    return next((operand.tape for operand in operands if isinstance(operand, Symbols)), None)

"""Arrays that hold no numbers, and note on a tape what is done with them.

Their entries name the machine's values. Slicing, transposing and joining only rearrange names, and products with 0
or 1 need no step. Whatever else NumPy could do, or anything that depends on the numbers, raises a `TypeError`.
"""

from typing import Any

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin

from parskel.kernels.machine import Machine, Op, Step

ZERO, ONE = 0, 1
_NOTHING = np.empty((0, 1), np.int64)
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
    """The steps so far. Its methods take symbols, arrays or numbers, and return symbols."""

    def __init__(self) -> None:
        self.steps: list[Step] = []
        self.constants, self.count, self.arrays = {0.0: ZERO, 1.0: ONE}, 2, 0

    def read(self, shape: tuple[int, ...]) -> "Symbols":
        """Take the next array as an input."""
        values = self._new(shape)
        self.steps.append(Step(Op.READ, _NOTHING, _NOTHING, values.reshape(-1, 1), self.arrays))
        self.arrays += 1
        return Symbols(self, values)

    def write(self, result: Any) -> None:
        """Take the next array as an output."""
        self.steps.append(Step(Op.WRITE, self.names(result).reshape(-1, 1).copy(), _NOTHING, _NOTHING, self.arrays))
        self.arrays += 1

    def machine(self) -> Machine:
        """Keep the steps that lead to an output."""
        needed, kept = np.zeros(self.count, bool), []
        for step in reversed(self.steps):
            if step.op == Op.WRITE or needed[step.C].any():
                needed[step.A] = needed[step.B] = True
                kept.append(step)
        return Machine(kept[::-1], self.count, self.constants)

    def names(self, operand: Any) -> np.ndarray:
        if isinstance(operand, Symbols):
            return operand.names
        numbers, places = np.unique(np.asarray(operand, float), return_inverse=True)
        for number in {*numbers.tolist()} - self.constants.keys():
            self.constants[number] = self._new(()).item()
        return np.array([self.constants[x] for x in numbers.tolist()], np.int64)[places].reshape(np.shape(operand))

    def entrywise(self, op: int, left: Any, right: Any = 0) -> "Symbols":
        a, b = np.broadcast_arrays(self.names(left), self.names(right))
        result = np.full(a.shape, -1)
        if op in (Op.ADD, Op.SUBTRACT, Op.MULTIPLY, Op.DIVIDE):
            neutral = ZERO if op in (Op.ADD, Op.SUBTRACT) else ONE
            for x, y in [(a, b), (b, a)][: 2 if op in (Op.ADD, Op.MULTIPLY) else 1]:
                np.copyto(result, x, where=(y == neutral) | ((x == ZERO) & (neutral == ONE)))
        pairs, places = np.unique((a << 32 | b)[result < 0], return_inverse=True)
        result[result < 0] = self._step(op, pairs[:, None] >> 32, pairs[:, None] & 0xFFFFFFFF)[places]
        return Symbols(self, result)

    def dots(self, left: Any, right: Any) -> "Symbols":
        """Add up products along the last axis."""
        a, b = np.broadcast_arrays(self.names(left), self.names(right))
        shape = int(np.prod(a.shape[:-1])), a.shape[-1]
        return Symbols(self, self._step(Op.DOTS, a.reshape(shape), b.reshape(shape)).reshape(a.shape[:-1]))

    def product(self, A: Any, B: Any, symmetric: bool = False) -> Any:
        if min(A.shape[0], B.shape[1]) < 3:  # Tiles would be mostly empty.
            a, b = self.names(A).transpose(0, 2, 1), self.names(B).transpose(1, 2, 0)
            return self.dots(Symbols(self, a[:, None]), Symbols(self, b))
        C = self._new((A.shape[0], B.shape[1], max(A.shape[2], B.shape[2])))
        return self._each(
            Op.SYMMETRIC if symmetric else Op.PRODUCT, A, B, np.maximum(C, C.swapaxes(0, 1)) if symmetric else C
        )

    def factor(self, A: Any) -> Any:
        lower = np.tri(len(A), dtype=int)[:, :, None]
        return self._each(Op.FACTOR, A * lower, np.empty((0, 1, 1)), self._new(A.shape) * lower)

    def substitute(self, L: Any, B: Any) -> Any:
        return self._each(Op.SUBSTITUTE, L, B, self._new((*B.shape[:2], max(L.shape[2], B.shape[2]))))

    def _each(self, op: int, A: Any, B: Any, C: np.ndarray) -> "Symbols":
        """Add a step for each matrix of a stack."""
        a, b = (np.broadcast_to(self.names(x), (*x.shape[:2], C.shape[2])) for x in (A, B))
        self.steps += [Step(op, a[..., n].copy(), b[..., n].copy(), C[..., n].copy()) for n in range(C.shape[2])]
        return Symbols(self, C)

    def _step(self, op: int, a: np.ndarray, b: np.ndarray) -> np.ndarray:
        self.steps.append(Step(op, a.copy(), b.copy(), self._new((len(a), 1))))
        return self.steps[-1].C[:, 0].copy()

    def _new(self, shape: tuple[int, ...]) -> np.ndarray:
        first, self.count = self.count, self.count + int(np.prod(shape))
        return np.arange(first, self.count).reshape(shape)


class Symbols(NDArrayOperatorsMixin):
    """An array for a batch of one cell. To make one of zeros, pass another as `like` to `np.zeros`."""

    def __init__(self, tape: Tape, names: Any) -> None:
        self.tape, self.names = tape, np.asarray(names)
        self.shape = self.names.shape

    def __len__(self) -> int:
        return len(self.names)

    def __getitem__(self, index: Any) -> "Symbols":
        return Symbols(self.tape, self.names[index])

    def __setitem__(self, index: Any, values: Any) -> None:
        self.names[index] = self.tape.names(values)

    def __array__(self, *_: Any, **__: Any) -> Any:
        raise TypeError("symbols have no numbers")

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
        tape, (a, b) = self.tape, (operands[0], operands[-1])
        if method != "__call__" or not all(isinstance(target, Symbols) for target in out):
            return NotImplemented
        if ufunc in _ENTRYWISE:
            result = tape.entrywise(_ENTRYWISE[ufunc], *operands)
        elif ufunc is np.less:
            result = tape.entrywise(Op.GREATER, b, a)
        elif ufunc is np.negative:
            result = tape.entrywise(Op.SUBTRACT, 0, a)
        elif ufunc is np.power and b in (0, 1, 2):
            result = tape.entrywise(Op.MULTIPLY, a if b else np.ones(a.shape), a if b == 2 else 1)
        elif ufunc is np.matmul and len(a.shape) == 2 and len(b.shape) == 3:
            columns = b.swapaxes(0, 1).reshape(b.shape[1], -1, 1)
            result = tape.product(a[:, :, None], columns).reshape(len(a), len(b), -1).swapaxes(0, 1)
        else:
            return NotImplemented
        for target in out:
            target[...] = result
        return out[0] if out else result

    def __array_function__(self, function: Any, _: Any, arguments: Any, options: Any) -> Any:
        tape, (first, *others) = self.tape, arguments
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
        return NotImplemented


def tape_of(*operands: Any) -> Tape | None:
    """Return the tape, if any of the operands are symbols."""
    return next((operand.tape for operand in operands if isinstance(operand, Symbols)), None)

"""A Numba value that holds several consecutive doubles: one matrix entry for `LANES` cells, or a column of a block.

Kernels written with it keep their sums in vector registers, which Numba's own vectoriser does not do for nested
loops. LLVM maps it to whatever vectors the processor has. No index is checked.
"""

import operator
from typing import Any

from llvmlite import ir
from numba import extending, types
from numba.core import cgutils
from numba.extending import models, overload, register_model

intrinsic: Any = extending.intrinsic  # Callers leave out the first argument, which type checkers cannot follow.

LANES = 8


class _Lanes(types.Type):
    def __init__(self, width: int) -> None:
        self.width = width
        super().__init__(name=f"parskel_lanes_{width}")


@register_model(_Lanes)
class _Model(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, ir.VectorType(ir.DoubleType(), kind.width))


def _address(context: Any, builder: Any, kind: Any, value: Any, indices: Any, width: int) -> Any:
    """Return the address of a vector in an array whose last axis is contiguous."""
    array = context.make_array(kind)(context, builder, value)
    strides = [*cgutils.unpack_tuple(builder, array.strides)[:-1], indices[0].type(8)]
    address = builder.bitcast(array.data, ir.IntType(8).as_pointer())
    for index, stride in zip(indices, strides, strict=True):
        address = builder.gep(address, [builder.mul(index, stride)])
    return builder.bitcast(address, ir.VectorType(ir.DoubleType(), width).as_pointer())


def _entry(context: Any, builder: Any, kind: Any, value: Any, indices: Any) -> Any:
    """Return the address of entry (i, j) for the cells from c, in a stack or in a table.

    A table is the address of 32-bit offsets and their number in a row. There c is the address that they count from.
    """
    if isinstance(kind, types.Array):
        return _address(context, builder, kind, value, indices, LANES)
    (table, width), (i, j, c) = cgutils.unpack_tuple(builder, value), indices
    row = builder.gep(builder.inttoptr(table, cgutils.int32_t.as_pointer()), [builder.mul(i, width)])
    offset = builder.zext(builder.load(builder.gep(row, [j])), c.type)
    address = builder.gep(builder.inttoptr(c, cgutils.voidptr_t), [offset])
    return builder.bitcast(address, ir.VectorType(ir.DoubleType(), LANES).as_pointer())


def _spread(builder: Any, number: Any, width: int) -> Any:
    first = builder.insert_element(ir.VectorType(ir.DoubleType(), width)(ir.Undefined), number, ir.IntType(32)(0))
    return builder.shuffle_vector(first, first, ir.VectorType(ir.IntType(32), width)(None))


def _call(builder: Any, name: str, result: Any, arguments: Any) -> Any:
    kind = ir.FunctionType(result, [argument.type for argument in arguments])
    function = cgutils.get_or_insert_function(builder.module, kind, f"llvm.{name}.v{arguments[-1].type.count}f64")
    return builder.call(function, arguments, fastmath=("reassoc", "nsz"))


@intrinsic
def load(_: Any, array: Any, i: Any, j: Any, c: Any) -> Any:
    """Read `array[i, j, c : c + LANES]`."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load(_entry(context, builder, array, arguments[0], arguments[1:]), align=8)

    return _Lanes(LANES)(array, types.intp, types.intp, types.intp), emit


@intrinsic
def store(_: Any, array: Any, i: Any, j: Any, c: Any, value: Any) -> Any:
    """Write `array[i, j, c : c + LANES]`."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        builder.store(arguments[4], _entry(context, builder, array, arguments[0], arguments[1:4]), align=8)

    return types.void(array, types.intp, types.intp, types.intp, value), emit


@intrinsic(prefer_literal=True)
def load_run(_: Any, array: Any, start: Any, width: Any) -> Any:
    """Read `array[start : start + width]`, for a constant width."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load(
            _address(context, builder, array, arguments[0], arguments[1:2], width.literal_value), align=8
        )

    return _Lanes(width.literal_value)(array, types.intp, width), emit


@intrinsic
def store_run(_: Any, array: Any, start: Any, value: Any) -> Any:
    """Write `value` to `array[start:]`."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        builder.store(
            arguments[2], _address(context, builder, array, arguments[0], arguments[1:2], value.width), align=8
        )

    return types.void(array, types.intp, value), emit


@intrinsic
def prefetch(_: Any, array: Any, index: Any) -> Any:
    """Ask for the cache line of `array[index]`. An index out of range does no harm."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        address = builder.bitcast(_address(context, builder, array, arguments[0], arguments[1:], 1), cgutils.voidptr_t)
        given = [address, *map(cgutils.int32_t, (0, 3, 1))]  # for reading, into all caches, as data
        kind = ir.FunctionType(ir.VoidType(), [value.type for value in given])
        builder.call(cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0"), given)

    return types.void(array, types.intp), emit


@intrinsic(prefer_literal=True)
def splat(_: Any, number: Any, width: Any) -> Any:
    """Put one number in each of a constant number of lanes."""
    return _Lanes(width.literal_value)(types.float64, width), lambda _, builder, __, given: _spread(
        builder, given[0], width.literal_value
    )


@intrinsic
def sqrt(_: Any, value: Any) -> Any:
    """Take the square root in every lane."""
    return value(value), lambda _, builder, __, given: _call(builder, "sqrt", given[0].type, given)


@intrinsic
def choose(_: Any, left: Any, right: Any, if_greater: Any, otherwise: Any) -> Any:
    """Take `if_greater` in the lanes where `left` > `right`, and `otherwise` in the others."""
    return left(left, left, left, left), lambda _, builder, __, given: builder.select(
        builder.fcmp_ordered(">", *given[:2]), *given[2:]
    )


@intrinsic
def at_address(_: Any, address: Any) -> Any:
    """Turn an integer into a pointer to doubles."""
    return types.CPointer(types.float64)(types.intp), lambda _, builder, __, given: builder.inttoptr(
        given[0], ir.DoubleType().as_pointer()
    )


@intrinsic
def total(_: Any, value: Any) -> Any:
    """Add up the lanes."""
    zero = ir.DoubleType()(0)
    return types.float64(value), lambda _, builder, __, given: _call(
        builder, "vector.reduce.fadd", zero.type, [zero, *given]
    )


def _define(symbol: Any, instruction: str) -> None:
    @intrinsic
    def apply(_: Any, left: Any, right: Any) -> Any:
        return left(left, right), lambda _, builder, __, given: getattr(builder, instruction)(
            *given, flags=("contract",)
        )

    @overload(symbol)
    def implement(left, right):  # type: ignore[no-untyped-def]  # Numba wants the two signatures to be equal.
        return (lambda left, right: apply(left, right)) if isinstance(left, _Lanes) and left == right else None


_define(operator.add, "fadd")
_define(operator.sub, "fsub")
_define(operator.mul, "fmul")
_define(operator.truediv, "fdiv")

"""A Numba value that holds several consecutive doubles: one matrix entry for `LANES` cells, or a column of a block.

Kernels written with it keep their sums in vector registers, which Numba's own vectoriser does not do for nested
loops. LLVM maps it to whatever vectors the processor has. No index is checked.

Numba calls an intrinsic with the types of its arguments. It returns its signature and a function `emit`, which writes
the LLVM instructions. Pointers are opaque, so each load and each address calculation names the type that it works on.
"""

import operator
from typing import Any

from llvmlite import ir
from numba import extending, types
from numba.core import cgutils
from numba.extending import models, overload, register_model

from parskel.kernels.processor import LANES

intrinsic: Any = extending.intrinsic  # Callers leave out the first argument, which type checkers cannot follow.

_POINTER = ir.PointerType()
_BYTE = ir.IntType(8)
_INT32 = ir.IntType(32)
_DOUBLE = ir.DoubleType()


class Lanes(types.Type):
    def __init__(self, width: int) -> None:
        self.width = width
        super().__init__(name=f"parskel_lanes_{width}")


@register_model(Lanes)
class _Model(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, ir.VectorType(_DOUBLE, kind.width))


def address_of(context: Any, builder: Any, kind: Any, value: Any, indices: Any) -> Any:
    """Return the address of an entry in an array whose last axis is contiguous."""
    array = context.make_array(kind)(context, builder, value)
    strides = [*cgutils.unpack_tuple(builder, array.strides)[:-1], indices[0].type(kind.dtype.bitwidth // 8)]
    address = array.data
    for index, stride in zip(indices, strides, strict=True):
        address = builder.gep(address, [builder.mul(index, stride)], source_etype=_BYTE)
        address.type = _POINTER  # llvmlite copies the type of Numba's pointer, which may still be a typed one.
    return address


def _entry(context: Any, builder: Any, kind: Any, value: Any, indices: Any) -> Any:
    """Return the address of entry (i, j) for the cells from c, in a stack or in a table.

    A table is the address of 32-bit offsets and their number in a row. There c is the address that they count from.
    """
    if isinstance(kind, types.Array):
        return address_of(context, builder, kind, value, indices)
    table, width = cgutils.unpack_tuple(builder, value)
    i, j, c = indices
    row = builder.gep(builder.inttoptr(table, _POINTER), [builder.mul(i, width)], source_etype=_INT32)
    offset = builder.load(builder.gep(row, [j], source_etype=_INT32), typ=_INT32)
    return builder.gep(builder.inttoptr(c, _POINTER), [builder.zext(offset, c.type)], source_etype=_BYTE)


def _load_vector(builder: Any, address: Any, width: int) -> Any:
    return builder.load(address, typ=ir.VectorType(_DOUBLE, width), align=8)


def _call(builder: Any, name: str, result: Any, arguments: Any) -> Any:
    """Call one of LLVM's own functions, in its version for the vector that is the last argument."""
    kind = ir.FunctionType(result, [argument.type for argument in arguments])
    function = cgutils.get_or_insert_function(builder.module, kind, f"llvm.{name}.v{arguments[-1].type.count}f64")
    return builder.call(function, arguments, fastmath=("reassoc", "nsz"))


@intrinsic
def load(_: Any, array: Any, i: Any, j: Any, c: Any) -> Any:
    """Read one matrix entry for `LANES` cells: the vector `array[i, j, c : c + LANES]`.

    `array` is a stack `(rows, columns, cells)`, or one of the machine's tables. For a table, `c` is the address of the
    workspace.
    """

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return _load_vector(builder, _entry(context, builder, array, arguments[0], arguments[1:]), LANES)

    return Lanes(LANES)(array, types.intp, types.intp, types.intp), emit


@intrinsic
def store(_: Any, array: Any, i: Any, j: Any, c: Any, value: Any) -> Any:
    """Write the vector `value` to one matrix entry for `LANES` cells. The other arguments are those of `load`."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        builder.store(arguments[4], _entry(context, builder, array, arguments[0], arguments[1:4]), align=8)

    return types.void(array, types.intp, types.intp, types.intp, value), emit


@intrinsic(prefer_literal=True)
def load_run(_: Any, array: Any, start: Any, width: Any) -> Any:
    """Read the vector `array[start : start + width]` of a flat, contiguous array.

    `width` must be known when compiling.
    """

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        address = address_of(context, builder, array, arguments[0], arguments[1:2])
        return _load_vector(builder, address, width.literal_value)

    return Lanes(width.literal_value)(array, types.intp, width), emit


@intrinsic
def store_run(_: Any, array: Any, start: Any, value: Any) -> Any:
    """Write the vector `value` to a flat, contiguous `array`, from the index `start` on."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        builder.store(arguments[2], address_of(context, builder, array, arguments[0], arguments[1:2]), align=8)

    return types.void(array, types.intp, value), emit


@intrinsic
def prefetch(_: Any, array: Any, index: Any) -> Any:
    """Ask the processor to cache an entry of a flat, contiguous `array`. An `index` out of range does no harm."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        address = address_of(context, builder, array, arguments[0], arguments[1:])
        given = [address, _INT32(0), _INT32(3), _INT32(1)]  # These mean: for reading, into all caches, as data.
        kind = ir.FunctionType(ir.VoidType(), [value.type for value in given])
        builder.call(cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0"), given)

    return types.void(array, types.intp), emit


@intrinsic(prefer_literal=True)
def splat(_: Any, number: Any, width: Any) -> Any:
    """Broadcast `number` to a vector of `width` lanes. `width` must be known when compiling."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        undefined = ir.VectorType(_DOUBLE, width.literal_value)(ir.Undefined)
        first = builder.insert_element(undefined, arguments[0], _INT32(0))
        zeros = ir.VectorType(_INT32, width.literal_value)(None)
        return builder.shuffle_vector(first, first, zeros)

    return Lanes(width.literal_value)(types.float64, width), emit


@intrinsic
def sqrt(_: Any, value: Any) -> Any:
    """Take the square root in every lane of a vector."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return _call(builder, "sqrt", arguments[0].type, arguments)

    return value(value), emit


@intrinsic
def choose(_: Any, left: Any, right: Any, if_greater: Any, otherwise: Any) -> Any:
    """Select from two vectors: `if_greater` in the lanes where `left` > `right`, and `otherwise` in all others."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        is_greater = builder.fcmp_ordered(">", arguments[0], arguments[1])
        return builder.select(is_greater, arguments[2], arguments[3])

    return left(left, left, left, left), emit


@intrinsic
def at_address(_: Any, address: Any) -> Any:
    """Turn the integer `address` of an array's first entry into a pointer to doubles, for `numba.carray`."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        # The pointer goes to Numba's own code, so Numba chooses how it is represented.
        return builder.inttoptr(arguments[0], context.get_value_type(signature.return_type))

    return types.CPointer(types.float64)(types.intp), emit


def _define(symbol: Any, instruction: str) -> None:
    """Let a Python operator on two vectors stand for an LLVM instruction."""

    @intrinsic
    def apply(_: Any, left: Any, right: Any) -> Any:
        def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            # The flag lets LLVM fuse a product and a sum into one instruction.
            return getattr(builder, instruction)(*arguments, flags=("contract",))

        return left(left, right), emit

    @overload(symbol)
    def implement(left, right):  # type: ignore[no-untyped-def]  # Numba wants the two signatures to be equal.
        if isinstance(left, Lanes) and left == right:
            return lambda left, right: apply(left, right)
        return None


_define(operator.add, "fadd")
_define(operator.sub, "fsub")
_define(operator.mul, "fmul")
_define(operator.truediv, "fdiv")

"""A Numba value that holds one matrix entry for `LANES` consecutive cells.

Kernels written with it keep their sums in vector registers, which Numba's own vectoriser does not do for nested
loops. LLVM maps it to whatever vectors the processor has.
"""

import operator
from typing import Any

from llvmlite import ir
from numba import extending, types
from numba.core import cgutils
from numba.extending import models, overload, register_model

intrinsic: Any = extending.intrinsic  # Callers leave out the first argument, which type checkers cannot follow.

LANES = 8
_VECTOR = ir.VectorType(ir.DoubleType(), LANES)


class _Lanes(types.Type):
    def __init__(self) -> None:
        super().__init__(name="parskel_lanes")


_lanes = _Lanes()


@register_model(_Lanes)
class _Model(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, _VECTOR)


def _address(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    array = context.make_array(signature.args[0])(context, builder, arguments[0])
    rows, columns, _ = cgutils.unpack_tuple(builder, array.strides)
    address = builder.bitcast(array.data, ir.IntType(8).as_pointer())
    for index, stride in zip(arguments[1:4], (rows, columns, rows.type(8)), strict=True):
        address = builder.gep(address, [builder.mul(index, stride)])
    return builder.bitcast(address, _VECTOR.as_pointer())


@intrinsic
def load(_: Any, array: Any, i: Any, j: Any, c: Any) -> Any:
    """Read `array[i, j, c : c + LANES]`. The last axis must be contiguous."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load(_address(context, builder, signature, arguments), align=8)

    return _lanes(array, types.intp, types.intp, types.intp), emit


@intrinsic
def store(_: Any, array: Any, i: Any, j: Any, c: Any, value: Any) -> Any:
    """Write `array[i, j, c : c + LANES]`. The last axis must be contiguous."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        builder.store(arguments[4], _address(context, builder, signature, arguments), align=8)

    return types.void(array, types.intp, types.intp, types.intp, _lanes), emit


@intrinsic
def splat(_: Any, number: Any) -> Any:
    """Put one number in every lane."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        first = builder.insert_element(_VECTOR(ir.Undefined), arguments[0], ir.IntType(32)(0))
        return builder.shuffle_vector(first, first, ir.VectorType(ir.IntType(32), LANES)(None))

    return _lanes(types.float64), emit


@intrinsic
def sqrt(_: Any, value: Any) -> Any:
    """Take the square root in every lane."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        kind = ir.FunctionType(_VECTOR, [_VECTOR])
        return builder.call(cgutils.get_or_insert_function(builder.module, kind, f"llvm.sqrt.v{LANES}f64"), arguments)

    return _lanes(_lanes), emit


@intrinsic(prefer_literal=True)
def scratch(_: Any, size: Any) -> Any:
    """Reserve a constant number of doubles on the stack, which the compiler can then keep in registers."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return cgutils.alloca_once(builder, ir.DoubleType(), size=size.literal_value)

    return types.CPointer(types.float64)(size), emit


def _define(symbol: Any, instruction: str) -> None:
    @intrinsic
    def apply(_: Any, left: Any, right: Any) -> Any:
        def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            return getattr(builder, instruction)(*arguments, flags=("contract",))

        return _lanes(_lanes, _lanes), emit

    overload(symbol)(lambda left, right: (lambda left, right: apply(left, right)) if left == right == _lanes else None)


_define(operator.add, "fadd")
_define(operator.sub, "fsub")
_define(operator.mul, "fmul")
_define(operator.truediv, "fdiv")

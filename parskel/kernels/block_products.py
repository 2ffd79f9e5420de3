"""Products of one small dense block of a sparse matrix with a vector, in registers.

A block lies in a flat array column by column, in single or double precision. The arithmetic is in double precision.
Columns are read in pieces of four entries, so a piece may run on into the next column. Such entries are dropped, or
multiplied by zero. Nothing is read beyond the block.
"""

from typing import Any

from llvmlite import ir
from numba import types

from parskel.kernels.simd import Lanes, address_of, intrinsic

_DOUBLE = ir.DoubleType()
_FUSED = ("contract",)  # The flag lets LLVM fuse a product and a sum into one instruction.


@intrinsic
def block_times(_: Any, array: Any, start: Any, vector: Any) -> Any:
    """Multiply the block that begins at `array[start]` by `vector`, which has a lane for each of its columns."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        columns = _columns(context, builder, array, arguments, vector.width)
        factors = [_pick(builder, arguments[2], [b] * column.type.count) for b, column in enumerate(columns)]
        return _pick(builder, _sum_of_products(builder, columns, factors), range(vector.width))

    return Lanes(vector.width)(array, types.intp, vector), emit


@intrinsic
def transpose_times(_: Any, array: Any, start: Any, vector: Any) -> Any:
    """Multiply the transpose of the block at `array[start]` by `vector`, which has a lane per row of the block."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        size = vector.width
        piece = _piece(size)
        pieces = [range(first, first + piece) for first in range(0, size, piece)]
        factors = [_pick(builder, arguments[2], lanes) for lanes in pieces]
        sums = [
            _sum_of_products(builder, [_pick(builder, column, lanes) for lanes in pieces], factors)
            for column in _columns(context, builder, array, arguments, size)
        ]
        product = _totals(builder, sums[:piece])
        for first in range(piece, size, piece):
            earlier = product.type.count
            later = _pick(builder, _totals(builder, sums[first : first + piece]), range(earlier))
            product = _pick(builder, product, range(earlier + piece), later)
        return _pick(builder, product, range(size))

    return Lanes(vector.width)(array, types.intp, vector), emit


def _piece(size: int) -> int:
    return size if size <= 2 else 4


def _columns(context: Any, builder: Any, kind: Any, arguments: Any, size: int) -> list[Any]:
    """Load the columns of a block, each as a whole number of pieces."""
    entry = context.get_value_type(kind.dtype)
    padded = size + -size % _piece(size)
    columns = []
    for b in range(size):
        first = min(b * size, size * size - padded)  # The last column takes its spare entries from the one before.
        index = builder.add(arguments[1], arguments[1].type(first))
        address = address_of(context, builder, kind, arguments[0], [index])
        column = builder.load(address, typ=ir.VectorType(entry, padded), align=kind.dtype.bitwidth // 8)
        column = _pick(builder, column, [(b * size - first + a) % padded for a in range(padded)])
        columns.append(column if entry == _DOUBLE else builder.fpext(column, ir.VectorType(_DOUBLE, padded)))
    return columns


def _sum_of_products(builder: Any, lefts: list[Any], rights: list[Any]) -> Any:
    total, *terms = (builder.fmul(left, right, flags=_FUSED) for left, right in zip(lefts, rights, strict=True))
    for term in terms:
        total = builder.fadd(total, term, flags=_FUSED)
    return total


def _totals(builder: Any, vectors: list[Any]) -> Any:
    """Add up the lanes of each of at most as many `vectors` as they have lanes. Pairs share their instructions."""
    width = vectors[0].type.count
    step = 1
    while step < width:
        low = [lane - step + width if lane & step else lane for lane in range(width)]
        high = [lane + step for lane in low]
        pairs = [(vectors[n], vectors[min(n + 1, len(vectors) - 1)]) for n in range(0, len(vectors), 2)]
        vectors = [builder.fadd(_pick(builder, a, low, b), _pick(builder, a, high, b)) for a, b in pairs]
        step *= 2
    return vectors[0]


def _pick(builder: Any, vector: Any, lanes: Any, second: Any = None) -> Any:
    """Make a vector of the given `lanes`. Those past the end come from a `second` vector, or else are zero."""
    if second is None:
        second = vector.type(None)
        lanes = [min(lane, vector.type.count) for lane in lanes]
    return builder.shuffle_vector(vector, second, ir.VectorType(ir.IntType(32), len(lanes))(list(lanes)))

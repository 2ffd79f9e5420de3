"""Recognise one face when two cells list it, each from its own starting point and in its own direction."""

from typing import Any

import numpy as np

from parskel.kernels.compile import helper, inline, kernel
from parskel.kernels.intrinsics import prefetch
from parskel.mesh.ragged import Ragged


def canonical(loops: Ragged) -> tuple[Ragged, np.ndarray]:
    """Start each loop at its lowest point, heading for the lower neighbour. The sign is -1 where that reverses it."""
    values = np.empty_like(loops.values)
    signs = _canonical(loops.offsets, loops.values, values)
    return loops.with_values(values), signs


def match_faces(loops: Ragged) -> tuple[np.ndarray, np.ndarray]:
    """Number the distinct `canonical` loops as they appear. Returns each loop's number, and each number's loop."""
    numbers = np.empty(len(loops), np.int64)
    firsts = np.empty(len(loops), np.int64)
    count = _match(loops.offsets, loops.values, np.full(len(loops) * 3 // 2 + 1, -1), numbers, firsts)
    return numbers, firsts[:count]


def distinct_values(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the distinct integers in ascending order, and the place of each among them."""
    low = int(values.min(initial=2**62))
    span = int(values.max(initial=low)) - low + 1
    if span > 16 * len(values):
        return np.unique(values, return_inverse=True)
    shifted = values - low if low else values
    is_used = np.zeros(span, bool)
    is_used[shifted] = True
    return low + np.flatnonzero(is_used), (np.cumsum(is_used) - 1).take(shifted)


def loop_hashes(loops: Ragged, names: np.ndarray | None = None) -> np.ndarray:
    """Hash each loop's points, or their `names`, whatever their order."""
    return scrambled(_scrambled_sums(loops.offsets, loops.values if names is None else names.take(loops.values)))


def loop_keys(loops: Ragged, names: np.ndarray) -> np.ndarray:
    """Return rows that identify `canonical` loops on any rank: the `names` of their first points, and a hash of all.

    Three points in a row would not do, since two faces with a hanging node on their common edge have these in common.
    """
    return np.column_stack([names[loops.values[loops.offsets[:-1, None] + [0, 1]]], loop_hashes(loops, names)])


def scrambled(names: np.ndarray) -> np.ndarray:
    """Hash each integer."""
    return _split_mix(names.astype(np.uint64)).view(np.int64)


def _split_mix(bits: Any) -> Any:
    """Take a step of SplitMix64 from a `uint64`, or from an array of them, which is overwritten."""
    bits += np.uint64(0x9E3779B97F4A7C15)
    for shift, factor in (30, np.uint64(0xBF58476D1CE4E5B9)), (27, np.uint64(0x94D049BB133111EB)):
        bits ^= bits >> np.uint64(shift)
        bits *= factor
    return bits ^ bits >> np.uint64(31)


compiled_split_mix = helper(_split_mix)


@kernel("i8[::1](i8[::1], i8[::1])")
def _scrambled_sums(offsets: np.ndarray, names: np.ndarray) -> np.ndarray:
    """Add up `scrambled(names)` over each row, without arrays in between."""
    sums = np.zeros(len(offsets) - 1, np.int64)
    for row in range(len(sums)):
        for position in range(offsets[row], offsets[row + 1]):
            sums[row] += np.int64(compiled_split_mix(np.uint64(names[position])))
    return sums


@kernel("i1[::1](i8[::1], i8[::1], i8[::1])")
def _canonical(offsets: np.ndarray, points: np.ndarray, turned: np.ndarray) -> np.ndarray:
    signs = np.empty(len(offsets) - 1, np.int8)
    for loop in range(len(signs)):
        start = offsets[loop]
        last = offsets[loop + 1] - 1
        here = start
        for corner in range(start + 1, last + 1):
            if points[corner] < points[here]:
                here = corner
        after = start if here == last else here + 1
        before = last if here == start else here - 1
        # The two neighbours of an edge's end are the same point.
        forwards = here == start if after == before else points[after] < points[before]
        step = 1 if forwards else -1
        signs[loop] = step
        for corner in range(start, last + 1):
            turned[corner] = points[here]
            here += step
            if here > last:
                here = start
            elif here < start:
                here = last
    return signs


@inline
def _hash(offsets: np.ndarray, points: np.ndarray, loop: int) -> int:
    """Return 32 bits that depend on a loop's first two points and on its last."""
    bits = np.uint64(0)
    for corner in offsets[loop], offsets[loop] + 1, offsets[loop + 1] - 1:
        bits = (bits + np.uint64(points[corner])) * np.uint64(0x9E3779B97F4A7C15)
        bits ^= bits >> np.uint64(32)
    return np.int64(bits * np.uint64(0x9E3779B97F4A7C15) >> np.uint64(32))  # type: ignore[return-value]


@kernel("i8(i8[::1], i8[::1], i8[::1], i8[::1], i8[::1])")
def _match(offsets: np.ndarray, points: np.ndarray, table: np.ndarray, numbers: np.ndarray, firsts: np.ndarray) -> int:
    """Look each loop up in a hash `table` of earlier loops, with open addressing. Returns how many differ.

    An entry is a loop's place, plus some bits of its hash above those, which spare most comparisons.
    """
    count = 0
    for loop in range(len(numbers)):
        prefetch(table, _hash(offsets, points, min(loop + 16, len(numbers) - 1)) * len(table) >> 32)
        start = offsets[loop]
        size = offsets[loop + 1] - start
        bits = _hash(offsets, points, loop)
        slot = bits * len(table) >> 32
        tag = bits & 0xFFFF
        while table[slot] >= 0:
            other = table[slot] & (2**40 - 1)
            if table[slot] >> 40 == tag and offsets[other + 1] - offsets[other] == size:
                same = 0
                while same < size and points[offsets[other] + same] == points[start + same]:
                    same += 1
                if same == size:
                    numbers[loop] = numbers[other]
                    break
            slot = slot + 1 if slot + 1 < len(table) else 0
        else:
            table[slot] = tag << 40 | loop
            numbers[loop] = count
            firsts[count] = loop
            count += 1
    return count

"""Recognise one face when two cells list it, each from its own starting point and in its own direction."""

import numpy as np

from parskel.kernels.compile import kernel
from parskel.mesh.ragged import Ragged


def canonical(loops: Ragged) -> tuple[Ragged, np.ndarray]:
    """Start each loop at its lowest point, heading for the lower neighbour. The sign is -1 where that reverses it."""
    values, signs = _canonical(loops.offsets, loops.values)
    return loops.with_values(values), signs


def match_faces(loops: Ragged) -> tuple[np.ndarray, np.ndarray]:
    """Number the distinct `canonical` loops as they appear. Returns each loop's number, and each number's loop."""
    return _match(loops.offsets, loops.values, int(loops.values.max(initial=0)) + 1)


@kernel("Tuple((i8[::1], i1[::1]))(i8[::1], i8[::1])")
def _canonical(offsets: np.ndarray, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    turned, signs = np.empty_like(points), np.empty(len(offsets) - 1, np.int8)
    for loop in range(len(signs)):
        start, last = offsets[loop], offsets[loop + 1] - 1
        here = start
        for corner in range(start + 1, last + 1):
            if points[corner] < points[here]:
                here = corner
        after, before = (start if here == last else here + 1), (last if here == start else here - 1)
        forwards = here == start if after == before else points[after] < points[before]
        signs[loop] = step = 1 if forwards else -1
        for corner in range(start, last + 1):
            turned[corner] = points[here]
            here += step
            here = start if here > last else last if here < start else here
    return turned, signs


@kernel("UniTuple(i8[::1], 2)(i8[::1], i8[::1], i8)")
def _match(offsets: np.ndarray, points: np.ndarray, point_count: int) -> tuple[np.ndarray, np.ndarray]:
    """Look each loop up in a chained hash table that has eight slots for each first point."""
    loops = len(offsets) - 1
    numbers, firsts, chain = np.empty(loops, np.int64), np.empty(loops, np.int64), np.empty(loops, np.int64)
    latest, count = np.full(8 * point_count, -1), 0
    for loop in range(loops):
        start, size = offsets[loop], offsets[loop + 1] - offsets[loop]
        slot = 8 * points[start] + (points[start + 1] + 3 * points[start + size - 1]) % 8
        face = latest[slot]
        while face >= 0:
            other, same = offsets[firsts[face]], 1
            if offsets[firsts[face] + 1] - other == size:
                while same < size and points[other + same] == points[start + same]:
                    same += 1
                if same == size:
                    break
            face = chain[face]
        if face < 0:
            face, firsts[count], chain[count], latest[slot] = count, loop, latest[slot], count
            count += 1
        numbers[loop] = face
    return numbers, firsts[:count]

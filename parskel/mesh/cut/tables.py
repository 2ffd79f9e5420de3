"""Containers that grow while a mesh is cut, at a cost in proportion to what is added."""

from collections.abc import Callable
from functools import partial

import numpy as np

from parskel.kernels.compile import inline, kernel
from parskel.mesh.ragged import Ragged, offsets_of


def filled_rows(fill: Callable[[np.ndarray, np.ndarray], None], count: int, room: int) -> Ragged:
    """Return `count` rows, of which `fill` writes all offsets and as many values as fit. `room` is a guess at these."""
    offsets = np.zeros(count + 1, np.int64)
    fill(offsets, values := np.empty(room, np.int64))
    if offsets[-1] > room:
        fill(offsets, values := np.empty(offsets[-1], np.int64))
    return Ragged(offsets, values[: offsets[-1]])


class Growing:
    """An array, `values`, to which rows can be appended."""

    def __init__(self, values: np.ndarray) -> None:
        self._room = self.values = np.array(values, order="C")

    def append(self, rows: np.ndarray) -> np.ndarray:
        """Append rows, and return their numbers."""
        start = len(self.values)
        stop = start + len(rows)
        if stop > len(self._room):
            self._room = np.empty((2 * stop, *self.values.shape[1:]), self.values.dtype)
            self._room[:start] = self.values
        self.values = self._room[:stop]
        self.values[start:] = rows
        return np.arange(start, stop)


class Forest:
    """Faces or cells, each with a row of integers and with the children into which it has been split."""

    def __init__(self, rows: Ragged) -> None:
        self._offsets = Growing(rows.offsets)
        self._values = Growing(rows.values)
        self._children = Growing(np.zeros((len(rows), 2), np.int64))  # the first, and how many

    def __len__(self) -> int:
        return len(self._children.values)

    def rows(self, nodes: np.ndarray) -> Ragged:
        return Ragged(self._offsets.values, self._values.values).take(nodes)

    def add(self, rows: Ragged) -> np.ndarray:
        """Add nodes without a parent, and return their numbers."""
        self._offsets.append(len(self._values.values) + rows.offsets[1:])
        self._values.append(rows.values)
        return self._children.append(np.zeros((len(rows), 2), np.int64))

    def split(self, nodes: np.ndarray, counts: np.ndarray, rows: Ragged) -> np.ndarray:
        """Give each of some nodes `counts` of the `rows` as its children, and return the numbers of these."""
        self._children.values[nodes] = np.column_stack([len(self) + offsets_of(counts)[:-1], counts])
        return self.add(rows)

    def leaves(self, nodes: np.ndarray) -> Ragged:
        """Return the parts of each node that are not split any further."""
        return filled_rows(
            partial(_leaves, self._children.values, np.ascontiguousarray(nodes)), len(nodes), 4 * len(nodes)
        )


class HashTable:
    """A map from hashes that are not negative to integers, with open addressing."""

    def __init__(self) -> None:
        self.slots = np.full((2, 2), -1)  # rows of a key and its value
        self._count = 0

    def insert(self, keys: np.ndarray, values: np.ndarray) -> None:
        self._count += len(keys)
        if 2 * self._count > len(self.slots):
            entries = self.slots[self.slots[:, 0] >= 0]
            self.slots = np.full((4 << self._count.bit_length(), 2), -1)
            _insert(self.slots, entries[:, 0], entries[:, 1])
        _insert(self.slots, keys, values)

    def find(self, keys: np.ndarray) -> np.ndarray:
        """Return the value of each key, or -1."""
        return _find(self.slots, keys.ravel()).reshape(keys.shape)


@inline
def slot_of(slots: np.ndarray, key: int) -> int:
    """Return the slot of a `HashTable` that holds a key, or else the empty one where it belongs."""
    slot = key & (len(slots) - 1)
    while slots[slot, 0] >= 0 and slots[slot, 0] != key:
        slot = (slot + 1) & (len(slots) - 1)
    return slot


@kernel("void(i8[:, ::1], i8[:], i8[:])")
def _insert(slots: np.ndarray, keys: np.ndarray, values: np.ndarray) -> None:
    for entry in range(len(keys)):
        slot = slot_of(slots, keys[entry])
        slots[slot, 0] = keys[entry]
        slots[slot, 1] = values[entry]


@kernel("i8[::1](i8[:, ::1], i8[::1])")
def _find(slots: np.ndarray, keys: np.ndarray) -> np.ndarray:
    values = np.empty(len(keys), np.int64)
    for entry in range(len(keys)):
        values[entry] = slots[slot_of(slots, keys[entry]), 1]
    return values


@kernel("void(i8[:, ::1], i8[::1], i8[::1], i8[::1])")
def _leaves(children: np.ndarray, nodes: np.ndarray, offsets: np.ndarray, leaves: np.ndarray) -> None:
    """Fill the last two arguments, as `filled_rows` asks."""
    stack = np.empty(len(children), np.int64)
    count = 0
    for row in range(len(nodes)):
        stack[0] = nodes[row]
        size = 1
        while size:
            size -= 1
            node = stack[size]
            if not children[node, 1]:
                if count < len(leaves):
                    leaves[count] = node
                count += 1
            for child in range(children[node, 1] - 1, -1, -1):
                stack[size] = children[node, 0] + child
                size += 1
        offsets[row + 1] = count

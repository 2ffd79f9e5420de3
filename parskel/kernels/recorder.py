"""Record what a function does to one cell, and replay that on whole batches without Python.

NumPy takes a batch through memory once for every operation. The replay takes a few cells through all operations while
they are in the cache, which is several times faster. It does the same arithmetic, so only rounding differs.
"""

import math
from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import fields, is_dataclass, replace
from typing import Any, NamedTuple, TypeVar

import numpy as np

from parskel.kernels import plain
from parskel.kernels.machine import Machine
from parskel.kernels.processor import LANES
from parskel.kernels.symbols import Symbols, Tape
from parskel.kernels.vectorized import allocate

R = TypeVar("R")

_CELLS_BEFORE_RECORDING = 192  # Recording takes about as long as running NumPy on this many cells.
_MAX_RECORDINGS = 6  # unless all are small. Batches of one shape come in a row, and a workspace can be large.
_MAX_SHARED = 2**23  # bytes in all the recordings that outlive their recorder


class _Recording(NamedTuple):
    machine: Machine
    result: Any  # What the function returned, with symbols in place of arrays.


_shared: dict[Any, _Recording] = {}  # Small recordings serve later meshes too, as in the cycles of refinement.


class Recorder:
    """Calls functions of batches: directly at first, and from a recording once enough cells have had the same shapes.

    Every call is direct under `PARSKEL_NUMPY=1`, or if the recorder is not `enabled`. Nothing here is collective.
    """

    def __init__(self, enabled: bool = True) -> None:
        self.enabled = enabled and not plain.REQUESTED
        self.seen: Counter[Any] = Counter()  # The number of cells so far, for each function and its shapes.
        self.recordings: dict[Any, _Recording] = {}
        self._nbytes = 0

    def __call__(self, function: Callable[..., R], *arguments: Any) -> R:
        """Return `function(*arguments)`, by calling it or by replaying its recording, which agrees up to rounding.

        Arguments and results are arrays with the cell index last, plain values, and tuples and dataclasses of these. A
        dataclass field with `compare=False` does not count as an argument, and is None while recording.

        The function must depend on nothing but its arguments, of which at least one holds an array. Raises a
        `TypeError` if it does something that cannot be recorded.
        """
        leaves = list(_leaves(arguments))
        inputs = [leaf for leaf in leaves if isinstance(leaf, np.ndarray)]
        cells = inputs[0].shape[-1]
        if not self.enabled or cells % LANES or any(array.shape[-1] != cells for array in inputs):
            return function(*arguments)
        key = function, *(leaf.shape[:-1] if isinstance(leaf, np.ndarray) else leaf for leaf in leaves)
        if len(self.recordings) > _MAX_RECORDINGS and self._nbytes > _MAX_SHARED:
            self.recordings.clear()
            self.seen.clear()
            self._nbytes = 0
        self.seen[key] += cells
        if self.seen[key] < _CELLS_BEFORE_RECORDING:
            return function(*arguments)
        if key not in self.recordings:
            self.recordings[key] = _shared.get(key) or _record(function, arguments)
            self._nbytes += self.recordings[key].machine.nbytes
            _share(key, self.recordings[key])
        return _replay(self.recordings[key], inputs, cells)


def _share(key: Any, recording: _Recording) -> None:
    """Keep a recording, and drop those that have not been asked for longest."""
    _shared.pop(key, None)
    if recording.machine.nbytes <= _MAX_SHARED / 8:
        _shared[key] = recording
    while sum(kept.machine.nbytes for kept in _shared.values()) > _MAX_SHARED:
        del _shared[next(iter(_shared))]


def _record(function: Callable[..., Any], arguments: Any) -> _Recording:
    """Call a function on symbols that have the shapes of its arguments, for one cell."""
    tape = Tape()
    result = function(*_map_arrays(arguments, lambda array: tape.read((*array.shape[:-1], 1))))
    _map_arrays(result, tape.write)
    machine = tape.machine()
    tape.steps.clear()  # The result's symbols keep the tape alive, and its steps are large.
    return _Recording(machine, result)


def _replay(recording: _Recording, inputs: list[np.ndarray], cells: int) -> Any:
    """Run a recording on a batch, and return its result with new arrays in place of the symbols."""
    arrays = [np.ascontiguousarray(array, float) for array in inputs]

    def add_output(symbols: Symbols) -> np.ndarray:
        output = allocate(math.prod(symbols.shape), 1, cells).reshape(*symbols.shape[:-1], cells)
        arrays.append(output)
        return output

    result = _map_arrays(recording.result, add_output)
    recording.machine.run(arrays, cells)
    return result


def _leaves(tree: Any) -> Iterator[Any]:
    """Yield the arrays and plain values in nested tuples and dataclasses, and the lengths and types of those."""
    if isinstance(tree, tuple):
        yield len(tree)
        for branch in tree:
            yield from _leaves(branch)
    elif is_dataclass(tree):
        yield type(tree)
        yield from _leaves(tuple(getattr(tree, field.name) for field in fields(tree) if field.compare))
    else:
        yield tree


def _map_arrays(tree: Any, change: Callable[[Any], Any]) -> Any:
    """Return a copy with every array changed, in the order of `_leaves`."""
    if isinstance(tree, tuple):
        return tuple(_map_arrays(branch, change) for branch in tree)
    if is_dataclass(tree) and not isinstance(tree, type):
        changed = {
            field.name: _map_arrays(getattr(tree, field.name), change) if field.compare else None
            for field in fields(tree)
        }
        return replace(tree, **changed)
    return change(tree) if isinstance(tree, np.ndarray | Symbols) else tree

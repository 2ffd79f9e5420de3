"""Record what a function does to one cell, and replay that on whole batches without Python.

NumPy takes a batch through memory once for every operation. The replay takes eight cells through all operations while
they are in the cache, which is several times faster. It does the same arithmetic, so only rounding differs.
"""

import math
from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import fields, is_dataclass, replace
from typing import Any, TypeVar

import numpy as np

from parskel.kernels.machine import Machine, aligned
from parskel.kernels.simd import LANES
from parskel.kernels.symbols import Symbols, Tape

R = TypeVar("R")

_WORTHWHILE = 192  # cells: to record takes about as long as to run NumPy on so many
_MOST_KEPT = 6  # Batches of one shape come in a row, and a workspace can take tens of megabytes.


class Recorder:
    """Calls functions of batches: directly at first, and from a recording once enough cells have had the same shapes.

    Arguments and results are arrays with the cell index last, plain values, and tuples and dataclasses of these. A
    function must depend on nothing else. A field with `compare=False` is no argument, and is None while recording.
    """

    def __init__(self, enabled: bool = True) -> None:
        self.enabled, self.seen, self.recordings = enabled, Counter[Any](), dict[Any, tuple[Machine, Any]]()

    def __call__(self, function: Callable[..., R], *arguments: Any) -> R:
        leaves = list(_leaves(arguments))
        inputs = [leaf for leaf in leaves if isinstance(leaf, np.ndarray)]
        cells = inputs[0].shape[-1]
        if not self.enabled or cells % LANES or any(array.shape[-1] != cells for array in inputs):
            return function(*arguments)
        key = function, *(leaf.shape[:-1] if isinstance(leaf, np.ndarray) else leaf for leaf in leaves)
        if len(self.recordings) > _MOST_KEPT:
            self.recordings.clear()
            self.seen.clear()
        self.seen[key] += cells
        if self.seen[key] < _WORTHWHILE:
            return function(*arguments)
        machine, result = self.recordings[key] = self.recordings.get(key) or _record(function, arguments)
        arrays = [np.ascontiguousarray(array, float) for array in inputs]

        def allocate(symbols: Symbols) -> np.ndarray:
            arrays.append(aligned(math.prod(symbols.shape), 1, cells).reshape(*symbols.shape[:-1], cells))
            return arrays[-1]

        result = _mapped(result, allocate)
        machine.run(arrays, cells)
        return result


def _record(function: Callable[..., Any], arguments: Any) -> tuple[Machine, Any]:
    tape = Tape()
    result = function(*_mapped(arguments, lambda array: tape.read((*array.shape[:-1], 1))))
    _mapped(result, tape.write)
    machine = tape.machine()
    tape.steps.clear()
    return machine, result


def _leaves(tree: Any) -> Iterator[Any]:
    if isinstance(tree, tuple):
        yield len(tree)
        for branch in tree:
            yield from _leaves(branch)
    elif is_dataclass(tree):
        yield type(tree)
        yield from _leaves(tuple(getattr(tree, field.name) for field in fields(tree) if field.compare))
    else:
        yield tree


def _mapped(tree: Any, change: Callable[[Any], Any]) -> Any:
    """Return a copy with every array changed, in the order of `_leaves`."""
    if isinstance(tree, tuple):
        return tuple(_mapped(branch, change) for branch in tree)
    if is_dataclass(tree) and not isinstance(tree, type):
        return replace(
            tree, **{f.name: _mapped(getattr(tree, f.name), change) if f.compare else None for f in fields(tree)}
        )
    return change(tree) if isinstance(tree, np.ndarray | Symbols) else tree

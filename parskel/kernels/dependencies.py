"""Find what Numba builds into a kernel besides its own code: the helpers that it calls and the constants that it reads.

The cache is keyed by all of these. Otherwise a kernel would keep running an old copy of a helper that has been changed
in another file.
"""

import functools
import hashlib
from collections.abc import Callable, Iterator
from enum import EnumMeta
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numpy as np

from parskel.kernels.deferred import Deferred

_LIBRARIES = {"numpy", "math", "operator"}  # Their functions are not edited.


def fingerprint(function: Callable[..., Any]) -> str:
    """Return a digest of the source files and constants that a kernel's Python `function` reaches.

    It changes whenever one of them does, through any number of helpers.
    """
    return digest(*_contents(function, set()))


def digest(*parts: object) -> str:
    """Return sixteen hexadecimal digits that name the `parts`, whose `repr` must be the same in every process."""
    return hashlib.sha256(repr(parts).encode()).hexdigest()[:16]


def _contents(value: Any, visited: set[FunctionType]) -> Iterator[object]:
    """Yield whatever in `value` can affect compiled code, in a form that is the same in every process."""
    if isinstance(value, int | float | str | bytes | np.generic):
        yield value
    elif isinstance(value, np.ndarray):
        yield value.dtype.str, value.shape, value.tobytes()
    elif isinstance(value, tuple | EnumMeta):
        for item in value:
            yield from _contents(item, visited)
    elif isinstance(value, CodeType):
        yield value.co_code, value.co_names
        yield from _contents(value.co_consts, visited)
    elif isinstance(value, Deferred):
        yield from _contents(value.source, visited)
    elif isinstance(value, FunctionType) and value not in visited and not _is_library(value.__module__):
        visited.add(value)
        yield file_digest(value.__code__.co_filename)
        # The file may have been edited since it was imported, so the code that is loaded counts too.
        yield from _contents(value.__code__, visited)
        yield from _contents(tuple(_outer_values(value)), visited)


def _outer_values(function: FunctionType) -> Iterator[Any]:
    """Yield the values that a function takes from its closure, its module, and the modules that it names."""
    names = list(_names(function.__code__))
    values = [cell.cell_contents for cell in function.__closure__ or ()]
    values += [function.__globals__[name] for name in names if name in function.__globals__]
    for value in values:
        if not isinstance(value, ModuleType):
            yield value
        elif not _is_library(value.__name__):
            yield from (vars(value)[name] for name in names if name in vars(value))


def _names(code: CodeType) -> Iterator[str]:
    """Yield the global names and attributes in some code, and in the functions that are nested in it."""
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _names(constant)


def _is_library(module: str) -> bool:
    return module.partition(".")[0] in _LIBRARIES


@functools.cache
def file_digest(path: str | Path) -> str:
    try:
        return hashlib.sha256(Path(path).read_bytes()).hexdigest()
    except OSError:  # Generated code has no file.
        return str(path)

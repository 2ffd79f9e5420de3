"""Stand-ins for the objects of Numba that kernels name, so that a run which compiles nothing never imports it."""

from collections.abc import Callable
from functools import cached_property
from importlib import import_module
from typing import Any


class Deferred:
    """To the compiler this is the object that `make` returns. `source` is the Python function behind it, if any."""

    def __init__(self, make: Callable[[], Any], source: Callable[..., Any] | None = None) -> None:
        self.make = make
        self.source = source

    @cached_property
    def target(self) -> Any:
        return self.make()

    @property
    def _numba_type_(self) -> Any:
        from numba.core.registry import cpu_target

        return cpu_target.typing_context.resolve_value_type(self.target)

    # Numba reads these two to inline a function.

    @property
    def targetoptions(self) -> dict[str, Any]:
        return getattr(self.target, "targetoptions", {})

    @property
    def py_func(self) -> Callable[..., Any] | None:
        return self.source


def imported(module: str, name: str) -> Any:
    """Stand in for a `name` in a `module` that imports Numba."""
    return Deferred(lambda: getattr(import_module(module), name))


def jitted(function: Callable[..., Any], **options: Any) -> Any:
    """Stand in for a function that Numba compiles with these `options`, as a part of the kernels that call it."""
    return Deferred(lambda: import_module("numba").njit(error_model="numpy", **options)(function), function)

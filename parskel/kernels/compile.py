"""Declare the loops that Numba compiles. Each is compiled on its first call, once for all ranks and all later runs."""

import functools
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

from parskel.kernels import cache
from parskel.kernels.deferred import jitted
from parskel.kernels.dependencies import digest, fingerprint
from parskel.kernels.notice import announce

KERNELS: list["Kernel"] = []


class Kernel:
    """A function that is loaded from the cache, or else compiled, when it is first called.

    `function` is in the subset of Python that Numba compiles, and `signature` is its only one, in Numba's notation.
    With `fast`, the compiler may reorder sums.
    """

    def __init__(self, function: Callable[..., Any], signature: str, fast: bool) -> None:
        self.function = function
        self.signature = signature
        self.fast = fast
        KERNELS.append(self)

    def __call__(self, *arguments: Any) -> Any:
        return self.compiled(*arguments)

    @functools.cached_property
    def compiled(self) -> Callable[..., Any]:
        """The machine code."""
        name, version = self._identity()
        if stored := _stored(name, version):
            return stored
        folder = cache.cache_folder()
        if folder is None:
            announce(None)
            return self._build()
        with cache.locked(folder / f"{name}.lock", before_waiting=functools.partial(announce, folder)):
            if stored := _stored(name, version):
                return stored
            announce(folder)
            built = self._build()
            from parskel.kernels.building import machine_code

            with suppress(OSError):  # The disk may have filled up meanwhile.
                cache.store(folder, name, version, machine_code(built))
        return _stored(name, version) or built

    def store_in(self, folder: Path) -> None:
        """Make sure that this folder of the cache has the kernel, even if another has it already."""
        _ = self.compiled
        if code := cache.find(*self._identity()):
            cache.store(folder, *self._identity(), code)

    def _identity(self) -> tuple[str, str]:
        version = digest(fingerprint(self.function), self.signature, self.fast)
        return f"{self.function.__module__}.{self.function.__name__}", version

    def _build(self) -> Callable[..., Any]:
        from parskel.kernels.building import dispatcher

        return dispatcher(self.function, self.signature, self.fast)


def _stored(name: str, version: str) -> Callable[..., Any] | None:
    """Load a kernel from the cache, if it is there and the system lets it be loaded."""
    with suppress(OSError):
        if code := cache.find(name, version):
            return code.load(name)
    return None


def kernel(signature: str, variant: object = "", fast: bool = False) -> Callable[[Callable[..., Any]], Kernel]:
    """Return a decorator that turns a function into a `Kernel`, with that class's `signature` and `fast`.

    `variant` is a suffix for its name, which keeps the closures of one function apart in the cache.
    """

    def declare(function: Callable[..., Any]) -> Kernel:
        function.__name__ = function.__qualname__ = f"{function.__name__}{variant}"
        return Kernel(function, signature, fast)

    return declare


inline: Any = functools.partial(jitted, inline="always")
"""Declare a helper for kernels. It may be in any file: a change to that file recompiles the kernels that use it."""

helper: Any = functools.partial(jitted, forceinline=True)
"""The same for a small helper that is called in many places. It is inlined by LLVM, which is faster at that."""

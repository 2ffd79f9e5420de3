"""Compile a loop with Numba on its first call, once for all ranks and all later runs.

Each kernel has one signature and its own cache files, which Numba renames into place, so ranks cannot corrupt
each other's entries. A lock spares them from all compiling the same kernel. The cache is never inside the
installation, which may be read-only.
"""

import functools
import os
import sys
import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import numba
from numba.core.caching import UserProvidedCacheLocator

from parskel.kernels import processor
from parskel.kernels.dependencies import digest, fingerprint
from parskel.kernels.notice import announce, announcing

KERNELS: list["Kernel"] = []

_NAME = digest(Path(__file__).read_bytes(), processor.NAME, processor.FEATURES, sys.version, numba.__version__)
_KERNEL_BYTES = 2**20  # more than the largest takes


class Kernel:
    """A function that is compiled, or loaded from the cache, when it is first called.

    Args:
        function: The Python source, in the subset that Numba compiles.
        signature: Its only signature, in Numba's notation.
        fast: Whether the compiler may reorder sums.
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
        """The machine code, which is loaded from the cache or else compiled now."""
        source = Path(self.function.__code__.co_filename)
        name = f"{self.function.__module__}.{self.function.__name__}"
        version = fingerprint(self.function)
        for folder in _folders():
            marker = folder / f"{name}.{digest(version, str(source), source.stat().st_mtime)}"
            with announcing(folder), suppress(OSError):  # The disk may fill up while the kernel is compiled.
                if marker.exists():  # The kernel is in the cache, and all ranks may load it at once.
                    return self._build(folder / version)
                if _has_room(folder):
                    with _locked(folder / f"{name}.lock", before_waiting=functools.partial(announce, folder)):
                        built = self._build(folder / version)
                        marker.touch()
                    return built
        announce(None)
        return self._build(None)

    def _build(self, folder: Path | None) -> Callable[..., Any]:
        """Load the kernel from `folder`, or compile it and store it there."""
        options: Any = {"error_model": "numpy", "fastmath": {"contract", "reassoc", "nsz"} if self.fast else False}
        config: Any = numba.config
        previous = config.CACHE_DIR, config.CACHE_LOCATOR_CLASSES
        config.CACHE_DIR, config.CACHE_LOCATOR_CLASSES = str(folder or ""), f"{__name__}.{_Locator.__name__}"
        try:
            return numba.njit(self.signature, cache=folder is not None, **options)(self.function)
        finally:
            config.CACHE_DIR, config.CACHE_LOCATOR_CLASSES = previous


class _Locator(UserProvidedCacheLocator):
    """Keeps Numba to our folder. Its own locators write a file even to load a kernel, and go elsewhere if they fail."""

    def ensure_cache_path(self) -> None:
        os.makedirs(self.get_cache_path(), exist_ok=True)

    @classmethod
    def from_function(cls, py_func: Any, py_file: str) -> "_Locator":
        return cls(py_func, py_file)


def kernel(signature: str, variant: object = "", fast: bool = False) -> Callable[[Callable[..., Any]], Kernel]:
    """Declare a function to be a kernel.

    Args:
        signature: Its only signature, in Numba's notation.
        variant: A suffix for its name, which keeps the closures of one function apart in the cache.
        fast: Whether the compiler may reorder sums.

    Returns:
        A decorator that turns the function into a `Kernel`.
    """

    def declare(function: Callable[..., Any]) -> Kernel:
        function.__name__ = function.__qualname__ = f"{function.__name__}{variant}"
        return Kernel(function, signature, fast)

    return declare


inline: Any = numba.njit(inline="always", error_model="numpy")
"""Declare a helper for kernels. It may be in any file: a change to that file recompiles the kernels that use it."""

helper: Any = numba.njit(forceinline=True, error_model="numpy")
"""The same for a small helper that is called in many places. It is inlined by LLVM, which is faster at that."""


def cache_folder() -> Path | None:
    """Find where this processor's new kernels are stored: under `PARSKEL_CACHE`, the user's cache, or /tmp.

    Returns:
        The first of these folders that has room, or None.
    """
    return next(filter(_has_room, _folders()), None)


def _folders() -> Iterator[Path]:
    """Yield the folders of the cache in order. Each is made only when it is reached."""
    home = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    user = os.getuid() if hasattr(os, "getuid") else 0
    for root in os.environ.get("PARSKEL_CACHE"), f"{home}/parskel":
        if root and _prepare(Path(root, _NAME), user):
            yield Path(root, _NAME)
    with suppress(FileNotFoundError):  # No folder for temporary files can be written.
        if _prepare(folder := Path(tempfile.gettempdir(), f"parskel-{user}", _NAME), user):
            yield folder


@functools.cache
def _prepare(folder: Path, user: int) -> bool:
    """Make a folder for the cache, and tell whether it can be trusted."""
    try:
        folder.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
        if folder.parent.stat().st_uid != user:  # The cache holds code, so nobody else may have prepared it.
            return False
        folder.mkdir(exist_ok=True)
    except OSError:
        return False
    return True


def _has_room(folder: Path) -> bool:
    """Try to write as much as a kernel takes, since the free space says nothing of a quota."""
    try:
        with tempfile.TemporaryFile(dir=folder) as file:
            file.write(bytes(_KERNEL_BYTES))
    except OSError:
        return False
    return True


@contextmanager
def _locked(path: Path, before_waiting: Callable[[], None]) -> Iterator[None]:
    """Hold a lock on `path`, where the file system has locks."""
    handle = None
    with suppress(OSError, ImportError):
        import fcntl

        handle = path.open("w")
        try:
            fcntl.flock(handle, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:  # Another process is compiling this kernel.
            before_waiting()
            fcntl.flock(handle, fcntl.LOCK_EX)
    try:
        yield
    finally:
        if handle:
            handle.close()

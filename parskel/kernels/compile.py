"""Compile a loop with Numba on its first call, once for all ranks and all later runs.

Each kernel has one signature and its own cache files, which Numba renames into place, so ranks cannot corrupt
each other's entries. A lock spares them from all compiling the same kernel. The cache is never inside the
installation, which may be read-only.
"""

import functools
import hashlib
import os
import sys
import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import numba
from llvmlite import binding

KERNELS: list["Kernel"] = []


class Kernel:
    """A function that is compiled, or loaded from the cache, when it is first called."""

    def __init__(self, function: Callable[..., Any], signature: str, fast: bool) -> None:
        self.function, self.signature, self.fast = function, signature, fast
        KERNELS.append(self)

    def __call__(self, *arguments: Any) -> Any:
        return self.compiled(*arguments)

    @functools.cached_property
    def compiled(self) -> Callable[..., Any]:
        folder = cache_folder()
        if folder is None:
            return self._build(None)
        source = Path(self.function.__code__.co_filename)
        name = f"{self.function.__module__}.{self.function.__name__}"
        done = folder / f"{name}.{_digest(str(source), source.stat().st_mtime)}"
        if done.exists():
            return self._build(folder)
        with _locked(folder / f"{name}.lock"):
            built = self._build(folder)
            with suppress(OSError):
                done.touch()
        return built

    def _build(self, folder: Path | None) -> Callable[..., Any]:
        options: Any = {"error_model": "numpy", "fastmath": {"contract", "reassoc", "nsz"} if self.fast else False}
        config: Any = numba.config
        previous, config.CACHE_DIR = config.CACHE_DIR, str(folder or "")
        try:
            return numba.njit(self.signature, cache=folder is not None, **options)(self.function)
        except OSError:  # The cache's disk is full, or has turned read-only.
            return numba.njit(self.signature, **options)(self.function)
        finally:
            config.CACHE_DIR = previous


def kernel(signature: str, variant: object = "", fast: bool = False) -> Callable[[Callable[..., Any]], Kernel]:
    """Declare a kernel. `variant` tells apart closures of one function; `fast` lets sums be reordered."""

    def declare(function: Callable[..., Any]) -> Kernel:
        function.__name__ = function.__qualname__ = f"{function.__name__}{variant}"
        return Kernel(function, signature, fast)

    return declare


inline: Any = numba.njit(inline="always", error_model="numpy")
"""Declare a helper for kernels. The cache notices a change to it only in the kernel's own file, or in `loops.py`."""


@functools.cache
def cache_folder() -> Path | None:
    """Find a writable folder for this processor's kernels: under `PARSKEL_CACHE`, the user's cache, or /tmp."""
    shared_code = [Path(__file__).with_name(name).read_bytes() for name in ("compile.py", "simd.py", "loops.py")]
    processor = binding.get_host_cpu_name(), binding.get_host_cpu_features().flatten()
    name = _digest(shared_code, processor, sys.version, numba.__version__)
    home = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    user = os.getuid() if hasattr(os, "getuid") else 0
    for root in os.environ.get("PARSKEL_CACHE"), f"{home}/parskel", f"{tempfile.gettempdir()}/parskel-{user}":
        if root:
            with suppress(OSError):
                Path(root).mkdir(mode=0o700, parents=True, exist_ok=True)
                if Path(root).stat().st_uid == user:  # The cache holds code, so nobody else may have prepared it.
                    Path(root, name).mkdir(exist_ok=True)
                    if os.access(Path(root, name), os.W_OK):
                        return Path(root, name)
    return None


def _digest(*parts: object) -> str:
    return hashlib.sha256(repr(parts).encode()).hexdigest()[:16]


@contextmanager
def _locked(path: Path) -> Iterator[None]:
    """Hold a lock on `path`, where the file system has locks."""
    handle = None
    with suppress(OSError, ImportError):
        import fcntl

        handle = path.open("w")
        fcntl.flock(handle, fcntl.LOCK_EX)
    try:
        yield
    finally:
        if handle:
            handle.close()

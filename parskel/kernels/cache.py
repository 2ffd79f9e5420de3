"""The folders in which compiled kernels are kept, one file for each. Reading them writes nothing.

A file is renamed into place, so ranks cannot corrupt each other's entries. A lock spares them from all compiling the
same kernel. The cache is never inside the installation, which may be read-only.
"""

import functools
import os
import pickle
import stat
import sys
import tempfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import numpy as np

from parskel.kernels import processor
from parskel.kernels.dependencies import digest, file_digest
from parskel.kernels.machine_code import MachineCode, numba_folder
from partition import Comm

_KERNEL_BYTES = 2**20  # more than the largest takes
_VERSIONS_KEPT = 3  # of one kernel, so that a few releases can share a cache
_SUFFIX = ".kernel"
_COMPILER = ("block_products.py", "building.py", "intrinsics.py", "machine_code.py", "simd.py")

_shared: dict[str, bytes] = {}  # the files that rank 0 has read for all


def find(name: str, version: str) -> MachineCode | None:
    """Return a kernel from the first folder that has it whole."""
    file = f"{name}.{version}{_SUFFIX}"
    if file in _shared:
        with suppress(zlib.error):
            return pickle.loads(zlib.decompress(_shared[file]))
    for folder in filter(_is_trusted, _folders()):
        with suppress(OSError, zlib.error):
            return pickle.loads(zlib.decompress((folder / file).read_bytes()))
    return None


def store(folder: Path, name: str, version: str, code: MachineCode) -> None:
    """Add a kernel to a folder, and remove its oldest versions."""
    draft = folder / f"{name}.{os.urandom(8).hex()}"
    try:
        draft.write_bytes(zlib.compress(pickle.dumps(code)))
        draft.replace(folder / f"{name}.{version}{_SUFFIX}")
    finally:
        draft.unlink(missing_ok=True)
    with suppress(OSError):
        for old in sorted(folder.glob(f"{name}.*{_SUFFIX}"), key=os.path.getmtime)[:-_VERSIONS_KEPT]:
            old.unlink()


def share(comm: Comm) -> None:
    """Let rank 0 read the cache for all ranks that have its kind of processor. Collective."""
    if comm.size == 1:
        return
    files: dict[str, bytes] = {}
    for folder in filter(_is_trusted, _folders()) if comm.rank == 0 else ():
        with suppress(OSError):
            files = {file.name: file.read_bytes() for file in folder.glob(f"*{_SUFFIX}")} | files
    name, files = comm.bcast((_name(), files))
    if name == _name():
        _shared.update(files)


def cache_folder() -> Path | None:
    """Return the folder for this processor's new kernels: the first that can be made, is trusted and has room."""
    for folder in _folders():
        with suppress(OSError):
            mode = 0o755 if _is_chosen(folder) else 0o700  # Only `PARSKEL_CACHE` may be meant for a whole site.
            folder.parent.mkdir(mode=mode, parents=True, exist_ok=True)
            _is_trusted.cache_clear()
            if _is_trusted(folder):
                folder.mkdir(mode=mode, exist_ok=True)
                with tempfile.TemporaryFile(dir=folder) as file:  # The free space says nothing of a quota.
                    file.write(bytes(_KERNEL_BYTES))
                return folder
    return None


@contextmanager
def locked(path: Path, before_waiting: Callable[[], None]) -> Iterator[None]:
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


@functools.cache
def _name() -> str:
    """Return a digest of all that machine code depends on, besides the kernel's own source."""
    sources = [*(Path(__file__).with_name(name) for name in _COMPILER), numba_folder() / "_version.py"]
    return digest(processor.IDENTITY, processor.LANES, sys.version, np.__version__, *map(file_digest, sources))


def _folders() -> Iterator[Path]:
    """Yield the folders of the cache in order: under `PARSKEL_CACHE`, the user's cache, and /tmp."""
    if chosen := os.environ.get("PARSKEL_CACHE"):
        yield Path(chosen, _name())
    yield Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache"), "parskel", _name())
    yield Path(os.environ.get("TMPDIR") or "/tmp", f"parskel-{_user()}", _name())


@functools.cache
def _is_trusted(folder: Path) -> bool:
    """The cache holds code. So it must be the user's own, or be named by the user and not be open to everyone."""
    try:
        status = folder.parent.stat()
    except OSError:
        return False
    return status.st_uid == _user() or (_is_chosen(folder) and not status.st_mode & stat.S_IWOTH)


def _is_chosen(folder: Path) -> bool:
    return folder.parent == Path(os.environ.get("PARSKEL_CACHE") or "")


def _user() -> int:
    return os.getuid() if hasattr(os, "getuid") else 0

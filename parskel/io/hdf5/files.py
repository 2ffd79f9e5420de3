"""Open and create HDF5 files of any format, and say in plain words why that fails."""

import io
import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from parskel.base.errors import InputError
from parskel.io.atomic import system_cause

SIGNATURE = b"\x89HDF"

_PAGE_BYTES = 4096

BEING_WRITTEN = "a program has it open for writing. Close it there, or wait until that program has finished"
_LEFT_OPEN = (
    "it is marked as open for writing. Close it in the program that writes it; "
    "if that has crashed, `h5clear -s` removes the mark"
)


class _DeferringFile(io.FileIO):
    """Keeps a failure to write for later. HDF5 cannot recover from one, and crashes as it closes the file."""

    failure: OSError | None = None

    def __exit__(self, *exception: object) -> None:
        self.close()
        if self.failure:
            raise self.failure

    def write(self, data: Any) -> int:
        unwritten = memoryview(data).cast("B")
        size = len(unwritten)
        try:
            while unwritten and not self.failure:
                unwritten = unwritten[super().write(unwritten) :]
        except OSError as error:
            self.failure = error
        return size

    def truncate(self, size: int | None = None) -> int:
        try:
            return super().truncate(size)
        except OSError as error:
            self.failure = self.failure or error
            return size or 0


class _FirstPageLastFile(_DeferringFile):
    """Holds back what is written to the first page, until `commit` writes it in one call that a kill cannot divide."""

    def __init__(self, path: Path) -> None:
        super().__init__(path, "r+")
        self.page = bytearray(self.read(_PAGE_BYTES))

    def readinto(self, buffer: Any) -> int:
        start = self.tell()
        size = super().readinto(buffer) or 0
        held = self.page[start : start + size]
        if held:
            memoryview(buffer).cast("B")[: len(held)] = held
        return size

    def write(self, data: Any) -> int:
        whole = memoryview(data).cast("B")
        start = self.tell()
        held = whole[: max(len(self.page) - start, 0)]
        self.page[start : start + len(held)] = held
        self.seek(start + len(held))
        return len(held) + super().write(whole[len(held) :])

    def commit(self) -> None:
        self.seek(0)
        super().write(self.page)


@contextmanager
def creating(path: Path) -> Iterator[Any]:
    """Yield a new HDF5 file. If the system has refused a write, raise its error once the file is closed."""
    import h5py

    with _DeferringFile(path, "w+") as target, h5py.File(target, "w") as file:
        yield file


@contextmanager
def updating(path: Path) -> Iterator[Any]:
    """Yield an existing HDF5 file, without a lock, so that a viewer may have it open.

    Changes to the objects that were created first, which lie in the file's first page, take effect together and last.
    """
    import h5py

    with _FirstPageLastFile(path) as target:
        with h5py.File(target, "r+") as file:
            yield file
        target.commit()


@contextmanager
def reading_foreign(path: Path) -> Iterator[Any]:
    """Yield another program's file as an `h5py.File`, and name the cause if it cannot be read."""
    try:
        with open_for_reading(path) as file:
            yield file
    except (OSError, RuntimeError) as error:
        raise InputError(diagnose(path, error)) from None


def has_entry(head: bytes, path: Path, name: str) -> bool:
    """Tell whether a file that starts with `head` is an HDF5 file with this dataset or group."""
    if not head.startswith(SIGNATURE):
        return False
    with reading_foreign(path) as file:
        return name in file


def open_for_reading(path: Path) -> Any:
    """Open a file for reading, without a lock if possible: many cluster file systems have none."""
    import h5py

    path.open("rb").close()  # Python names a missing permission or a folder more reliably than HDF5.
    try:
        return h5py.File(path, locking=False)
    except OSError as error:
        if "locking" not in str(error):
            raise
    return h5py.File(path)  # This process has the file open already, and HDF5 insists on the same locking.


def diagnose(path: Path, error: Exception) -> str:
    """Return the cause of a failure to read, as the end of a message that starts with the file's name."""
    if isinstance(error, FileNotFoundError):
        return "there is no such file"
    if isinstance(error, BlockingIOError) or is_being_written(path):
        return BEING_WRITTEN
    if "already open for write" in str(error):
        return _LEFT_OPEN
    if cause := system_cause(error):
        return f"it cannot be read: {cause}"
    if re.search(r"required filter|plugin", str(error)):
        return "it is compressed with a filter that h5py lacks; `h5repack -f NONE` writes a copy without it"
    if "signature not found" in str(error):
        return "it is not an HDF5 file, or its start is damaged"
    return f"it is cut short or damaged ({error})"


def is_being_written(path: Path) -> bool:
    """Look for the exclusive lock that HDF5 holds on a file while it is open for writing."""
    try:
        import fcntl

        with path.open("rb") as file:
            fcntl.flock(file, fcntl.LOCK_SH | fcntl.LOCK_NB)
    except (ImportError, OSError, ValueError) as error:
        return isinstance(error, BlockingIOError)
    return False

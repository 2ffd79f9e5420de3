"""Keep other processes out of a folder while a run writes in it.

This is a POSIX lock on a hidden file, which the system lifts however its process ends. Unlike `flock`, it is not passed
on to forked workers, which may outlive a run. The file itself means nothing, so one that a kill has left does no harm.
"""

import errno
import os
import socket
import weakref
from contextlib import suppress
from pathlib import Path

from parskel.base.errors import InputError

LOCK = ".parskel-lock"
_ATTEMPTS = 20


class Lock:
    """A locked file, which is removed and unlocked when the last reference to this object is dropped."""

    def __init__(self, path: Path, descriptor: int) -> None:
        weakref.finalize(self, _unlock, path, descriptor, os.getpid())


# Closing any descriptor of a file lifts the process's lock on it, so all users in one process share a single one.
_HELD: weakref.WeakValueDictionary[tuple[int, int, int], Lock] = weakref.WeakValueDictionary()


def lock_folder(folder: Path) -> Lock | None:
    """Lock a folder for as long as the result is kept. Where the file system has no locks, this keeps nobody out.

    Raises:
        InputError: Another process has locked the folder.
    """
    path = folder.absolute() / LOCK
    with suppress(OSError, KeyError):
        return _HELD[_identity(path)]
    with suppress(OSError, ImportError):
        import fcntl

        for _ in range(_ATTEMPTS):
            descriptor = os.open(path, os.O_RDWR | os.O_CREAT | os.O_NOFOLLOW, 0o666)
            try:
                fcntl.lockf(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except OSError as error:
                if error.errno in (errno.EAGAIN, errno.EACCES):
                    raise _refusal(folder, descriptor) from None
            if _is_at(path, descriptor):  # The previous holder may have removed the file since it was opened.
                _HELD[_identity(descriptor)] = lock = Lock(path, descriptor)
                _sign(descriptor)
                return lock
            os.close(descriptor)
    return None


def _identity(file: Path | int) -> tuple[int, int, int]:
    """Name a file as this process holds it. A forked worker inherits the names of its parent, but not the locks."""
    status = os.stat(file)
    return os.getpid(), status.st_dev, status.st_ino


def _is_at(path: Path, descriptor: int) -> bool:
    try:
        return _identity(path) == _identity(descriptor)
    except OSError:
        return False


def _sign(descriptor: int) -> None:
    """Name this process in the file, and let the runs of other users open it."""
    with suppress(OSError):
        os.ftruncate(descriptor, 0)
        os.write(descriptor, f"process {os.getpid()} on {socket.gethostname()}".encode())
        os.fchmod(descriptor, 0o666)


def _refusal(folder: Path, descriptor: int) -> InputError:
    """Close the file that another process has locked, and say which process that is."""
    holder = ""
    with suppress(OSError), open(descriptor, errors="replace") as file:
        holder = file.read(100)
    named = f" ({holder})" if holder and holder.isprintable() else ""
    return InputError(f"{folder} is in use by another run{named}. Wait until that has ended, or choose another folder")


def _unlock(path: Path, descriptor: int, holder: int) -> None:
    with suppress(OSError):
        if holder == os.getpid() and _is_at(path, descriptor):
            path.unlink()
    with suppress(OSError):
        os.close(descriptor)

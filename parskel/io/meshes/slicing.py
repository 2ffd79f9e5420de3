"""What the readers share that let each rank read a slice of a file."""

from pathlib import Path

from partition import Comm


class NotSliceableError(Exception):
    """A file may be valid, but only one rank can read it."""


def require_same_file(comm: Comm, path: Path) -> None:
    """Make sure that all ranks see one file under this name, and not a copy on their own node. Collective."""
    status = path.stat()
    stamp = status.st_size, int(status.st_mtime)
    if comm.bcast(stamp) != stamp:
        raise NotSliceableError(f"{path} is not the same file on all nodes")

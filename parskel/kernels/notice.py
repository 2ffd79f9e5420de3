"""Tell the user, once in a run, that a wait is due to compiling."""

import functools
import sys
from contextlib import suppress
from pathlib import Path

from parskel.base.launcher import launched


@functools.cache  # Later calls do nothing.
def announce(folder: Path | None) -> None:
    """Say on the standard error stream of rank 0 that kernels are being compiled. This is not collective.

    `folder` is that of the cache, or None if there is no cache.
    """
    if not _is_rank_zero() or sys.stderr is None:
        return
    if folder is None:
        message = (
            "parskel: compiling kernels, which takes about half a minute. Every run will do so, because no folder "
            "for a cache can be written. Set PARSKEL_CACHE to a folder of your own."
        )
    else:
        message = (
            "parskel: compiling kernels, which takes about half a minute in a first run and a few seconds for a "
            f"feature not used before. This happens once: they are cached in {folder}"
        )
    with suppress(OSError, ValueError):  # A closed stream is no reason to stop the run.
        print(message, file=sys.stderr, flush=True)


def _is_rank_zero() -> bool:
    """Ask MPI if it is running, and otherwise the launcher, so that MPI is never started for the sake of a message."""
    mpi = sys.modules.get("mpi4py.MPI")
    if mpi is not None and mpi.Is_initialized() and not mpi.Is_finalized():
        return mpi.COMM_WORLD.rank == 0
    rank, _ = launched()
    return rank == 0

"""Turn the failure of a command into one message and an exit status, on any number of ranks."""

import sys
import time
import traceback
from typing import Any

from parskel.base.ending import all_ranks_arrive
from parskel.base.errors import ConvergenceError, InputError, StoppedError
from parskel.base.launcher import launched

_PATIENCE_SECONDS = 10.0  # how long a rank that has failed waits for the others to fail too


def report_failure(comm: Any, error: BaseException) -> int:
    """Print one message about this rank's `error`, see to it that no rank is left waiting, and return the exit status.

    The other ranks may or may not have raised it too. If they are still at work, this aborts the job and does not
    return. `comm` is None if the command did not start MPI.
    """
    status, message = _status_and_message(error)
    if isinstance(error, BrokenPipeError):
        sys.stdout = None  # Otherwise Python would fail again when it flushes the stream at exit.
    if comm is not None and comm.size > 1:
        _report_over_mpi(comm, status, message)
    elif comm is None and launched()[0] > 0:
        time.sleep(2)  # The launcher ends all ranks when one exits, perhaps before rank 0 has printed the message.
    else:
        print(message, file=sys.stderr, flush=True)
    return status


def _status_and_message(error: BaseException) -> tuple[int, str]:
    """Classify an error. An interrupt and a closed pipe get the statuses that a shell gives to their signals."""
    match error:
        case KeyboardInterrupt():
            return 130, "parskel: interrupted"
        case InputError():
            return 2, f"parskel: error: {error}"
        case MemoryError():
            return 2, "parskel: error: out of memory. Use more nodes, a coarser mesh or a lower degree"
        case ConvergenceError():
            return 3, f"parskel: error: {error}"
        case StoppedError():
            return 75, f"parskel: {error}"  # EX_TEMPFAIL of sysexits.h, which asks to be tried again
        case BrokenPipeError():
            return 141, ""
    return 1, "".join(traceback.format_exception(error))


def _report_over_mpi(comm: Any, status: int, message: str) -> None:
    """Print on rank 0 if all ranks have failed. Otherwise the lowest rank that has failed prints, and ends the job."""
    from mpi4py import MPI

    if not all_ranks_arrive(_PATIENCE_SECONDS * (1 + comm.rank / comm.size)):
        print(message, file=sys.stderr, flush=True)
        MPI.COMM_WORLD.Abort(status)
    if comm.rank == 0:
        print(message, file=sys.stderr, flush=True)
    MPI.COMM_WORLD.Barrier()

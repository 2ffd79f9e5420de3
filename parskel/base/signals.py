"""Note the signals by which a scheduler asks a job to end, so that a run can stop at a moment of its choosing.

Ctrl-C stops it at once, wherever it arrives.
"""

import signal
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from types import FrameType

WARNING = "SIGUSR1"  # The time limit is near.
TERMINATION = "SIGTERM"

_noted: set[str] = set()


@contextmanager
def noting(*names: str, afterwards: signal.Handlers = signal.SIG_DFL) -> Iterator[None]:
    """Within this block, the named signals do not end the process, but are kept for `take_noted`.

    A signal that has a handler already keeps it, and the others get the action `afterwards` at the end of the block.
    A SIGTERM that nobody has taken is then raised again.
    """
    is_main = threading.current_thread() is threading.main_thread()  # No other thread may set handlers.
    known = [signal.Signals[name] for name in names if is_main and hasattr(signal, name)]
    ours = [number for number in known if signal.getsignal(number) == signal.SIG_DFL]
    for number in ours:
        signal.signal(number, lambda number, _: _noted.add(signal.Signals(number).name))
        if hasattr(signal, "siginterrupt"):
            signal.siginterrupt(number, False)  # MPI and HDF5 may not expect a system call to be interrupted.
    try:
        yield
    finally:
        for number in ours:
            signal.signal(number, afterwards)
        unanswered = _noted & {number.name for number in ours}
        _noted.difference_update(unanswered)
        if TERMINATION in unanswered:
            signal.raise_signal(signal.SIGTERM)


def take_noted() -> str:
    """Return the name of a signal that this process has got, or an empty text, and forget all that it has got."""
    noted = set(_noted)
    _noted.difference_update(noted)
    return min(noted, default="")


@contextmanager
def keeping_interrupts() -> Iterator[None]:
    """Within this block, Ctrl-C is not lost in a destructor or a callback, whose exceptions Python only prints.

    It is raised again at the next call or return outside of it.
    """
    previous = sys.unraisablehook

    def on_unraisable(unraisable: "sys.UnraisableHookArgs") -> None:
        if issubclass(unraisable.exc_type, KeyboardInterrupt):
            sys.setprofile(interrupt)
        else:
            previous(unraisable)

    def interrupt(frame: FrameType, event: str, argument: object) -> None:
        if frame.f_code is not on_unraisable.__code__:
            sys.setprofile(None)
            raise KeyboardInterrupt

    sys.unraisablehook = on_unraisable
    try:
        yield
    finally:
        sys.unraisablehook = previous

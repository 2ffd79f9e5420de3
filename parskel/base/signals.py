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
_interrupts: list[int] = []


@contextmanager
def noting(*names: str, afterwards: signal.Handlers = signal.SIG_DFL) -> Iterator[None]:
    """Within this block, the named signals do not end the process, but are kept for `take_noted`.

    A signal that has a handler already keeps it, and the others get the action `afterwards` at the end of the block.
    A SIGTERM that nobody has taken is then raised again.
    """
    known = [signal.Signals[name] for name in names if _is_main_thread() and hasattr(signal, name)]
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
    """Within this block, Ctrl-C is raised again until it leaves the block. A program's own handler is left alone.

    Python drops the exceptions of destructors and callbacks, and some libraries drop any while they are imported.
    """
    if not _is_main_thread() or signal.getsignal(signal.SIGINT) is not signal.default_int_handler:
        yield
        return
    show = sys.unraisablehook
    sys.unraisablehook = lambda dropped: None if dropped.exc_type is _Interrupt else show(dropped)
    signal.signal(signal.SIGINT, _interrupt)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, signal.default_int_handler)
        sys.unraisablehook = show
        if _interrupts:  # A library may have turned it into another exception.
            _interrupts.clear()
            raise KeyboardInterrupt


class _Interrupt(KeyboardInterrupt):
    def __del__(self) -> None:
        if signal.getsignal(signal.SIGINT) is _interrupt:  # It was dropped before it left the block.
            sys.setprofile(_interrupt_again)


def _interrupt(number: int, frame: FrameType | None) -> None:
    _interrupts.append(number)
    raise _Interrupt


def _interrupt_again(frame: FrameType, event: str, argument: object) -> None:
    """As a profile function, raise at the first call or return after the destructor that has asked for it."""
    if frame.f_code is not _Interrupt.__del__.__code__:
        sys.setprofile(None)
        raise _Interrupt


def _is_main_thread() -> bool:
    """No other thread may set handlers."""
    return threading.current_thread() is threading.main_thread()

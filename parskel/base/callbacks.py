"""Know when a user's function is being called. Each rank calls it at its own times, so it must not communicate."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

from parskel.base.errors import InputError
from partition import Comm

_KEY: ContextVar[str] = ContextVar("key", default="")


@contextmanager
def calling(key: str) -> Iterator[None]:
    """Mark the block that calls the function which the user has given as `key`."""
    token = _KEY.set(key)
    try:
        yield
    finally:
        _KEY.reset(token)


def current_callback() -> str:
    """Return the key of the function that is being called, or an empty string."""
    return _KEY.get()


def require_all_ranks(comm: Comm, action: str) -> None:
    """Refuse a collective `action` inside a user's function."""
    if comm.size > 1 and (key := _KEY.get()):
        raise InputError(f"{key}: its function cannot {action}, which needs all ranks at once. Do that beforehand")

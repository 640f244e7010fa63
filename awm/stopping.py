"""Lets long work in a thread notice that nobody waits for it any more."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from threading import Event

from awm.errors import Unavailable

_ABANDONED: ContextVar[Event | None] = ContextVar("abandoned", default=None)


@contextmanager
def stoppable() -> Iterator[Event]:
    """Give the block's work, and the threads that it starts, an event that stops it at its next `checkpoint`."""
    token = _ABANDONED.set(abandoned := Event())
    try:
        yield abandoned
    finally:
        _ABANDONED.reset(token)


def checkpoint() -> None:
    """Raise if the work was abandoned. Call it between batches."""
    if (abandoned := _ABANDONED.get()) is not None and abandoned.is_set():
        raise Unavailable("the work was stopped, since its caller has gone")

"""Abandons work as a service does when its caller has gone."""

from contextlib import contextmanager
from threading import Event

from awm.stopping import AT_CHECKPOINT, stopped


@contextmanager
def stoppable():
    """Give the block's work, and the threads that it starts, an event that stops it at its next `checkpoint`."""
    abandoned, outer = Event(), AT_CHECKPOINT.get()

    def check():
        if abandoned.is_set():
            raise stopped()
        if outer:
            outer()

    token = AT_CHECKPOINT.set(check)
    try:
        yield abandoned
    finally:
        AT_CHECKPOINT.reset(token)

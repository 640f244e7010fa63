"""The deadline of a join's work. It reaches the threads that the work starts."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from math import inf
from time import monotonic

from awm.stopping import checkpoint

_END: ContextVar[float] = ContextVar("end", default=inf)


class OutOfTime(Exception):
    """The deadline has passed. Whoever set it catches this, and reports what was found so far."""


@contextmanager
def until(end: float) -> Iterator[None]:
    """Make `tick` raise `OutOfTime` in the block, once `time.monotonic` has passed a value."""
    token = _END.set(end)
    try:
        yield
    finally:
        _END.reset(token)


def tick() -> None:
    """Stop if the time is up or the caller has gone. Call it between batches."""
    checkpoint()
    if monotonic() > _END.get():
        raise OutOfTime

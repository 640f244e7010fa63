"""Paces a join's work: its deadline, which reaches the threads that it starts, and the size of its batches."""

import os
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import ContextVar
from math import inf
from time import monotonic
from typing import TypeVar

import numpy as np

from awm.model.objects import Array
from awm.stopping import checkpoint

_END: ContextVar[float] = ContextVar("end", default=inf)

T = TypeVar("T")

DEFAULT_DEADLINE_S = 30.0

# The rest of the time is for writing the answer, and for its way back.
_SHARE_OF_TIME = 0.8
_SMALLEST_PART, _LARGEST_PART = 64, 8_192
_PART_S = 0.05
# GEOS and numpy release the interpreter's lock, so exact tests gain from more cores.
_THREADS = min(os.cpu_count() or 1, 4)
_HELPERS = ThreadPoolExecutor(max(_THREADS - 1, 1), "join")


class OutOfTime(Exception):
    """The deadline has passed. Whoever set it catches this, and reports what was found so far."""


def end_of(deadline_s: float | None) -> float:
    """Return when the work on a request with this deadline must stop, for `until`."""
    return monotonic() + (DEFAULT_DEADLINE_S if deadline_s is None else deadline_s) * _SHARE_OF_TIME


@contextmanager
def until(end: float) -> Iterator[None]:
    """Make `tick` raise `OutOfTime` in the block, once `time.monotonic` has passed a value."""
    token = _END.set(end)
    try:
        yield
    finally:
        _END.reset(token)


@contextmanager
def reading(deadline_s: float | None) -> Iterator[None]:
    """Stop the clock while inputs are read, unless the request names a deadline.

    The default one is for searches that explode. Reading has bounds of its own.
    """
    if deadline_s is not None:
        yield
        return
    left_s = _END.get() - monotonic()
    _END.set(inf)
    try:
        yield
    finally:
        _END.set(monotonic() + left_s)


def allow(least_s: float) -> None:
    """Put off the deadline, if less than so much time is left."""
    _END.set(max(_END.get(), monotonic() + least_s))


def tick() -> None:
    """Stop if the time is up or the caller has gone. Call it between batches."""
    checkpoint()
    if monotonic() > _END.get():
        raise OutOfTime


def slices(costs: Array, most: int, longest: int | None = None) -> Iterator[slice]:
    """Cut rows into runs that cost at most so much, or are a single row. Runs start `longest` long, and grow."""
    total, start = np.cumsum(costs), 0
    while start < len(costs):
        tick()
        end = max(int(np.searchsorted(total, total[start] - costs[start] + most, "right")), start + 1)
        if longest:
            end, longest = min(end, start + longest), 4 * longest
        yield slice(start, end)
        start = end


def in_parts(work: Callable[[slice], T], count: int) -> list[T]:
    """Do work on some rows in parts, on several cores, with a `tick` between them.

    A part's size follows the time that the last one took, since a shape may have three vertices or a million.
    """
    results, start, size = list[T](), 0, _SMALLEST_PART
    while start < count:
        tick()
        began, end = monotonic(), min(start + size * _THREADS, count)
        size = max(-(-(end - start) // _THREADS), min(size, _SMALLEST_PART))
        own, *others = (slice(at, min(at + size, end)) for at in range(start, end, size))
        shared = [_HELPERS.submit(work, part) for part in others]
        results.append(work(own))
        # A part that no helper has begun is taken back, so that one join never waits for another.
        results += [work(part) if one.cancel() else one.result() for part, one in zip(others, shared, strict=True)]
        start, size = end, int(min(size * _PART_S / (monotonic() - began + 1e-6) + 16, 8 * size, _LARGEST_PART))
    return results

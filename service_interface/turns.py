"""Shares the interpreter among threads, so that short work is not stuck behind long work.

Threads that compute slow each other and the event loop down. So a request's first milliseconds run at once, and after
that it takes turns with the other long ones, changing over at checkpoints.
"""

import asyncio
import os
import sys
from collections import deque
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from contextvars import ContextVar
from threading import Event, Lock, local
from time import monotonic, thread_time
from typing import Any, TypeVar

from awm.stopping import AT_CHECKPOINT, stopped

T = TypeVar("T")

SHORT_S = 0.015
"""Work is short until it has had this much processor time."""

_TURN_S = 0.1
# Work that has no checkpoints, or that waits for a lock, must not keep the others from their turns for ever.
_FORFEITED_S = 0.5
_AT_ONCE = min(max((os.cpu_count() or 1) // 2, 1), 4)
_MOST_THREADS = 512
# The event loop waits this long for the interpreter after each system call, while a thread computes.
_SWITCH_S = 0.0005


class Work:
    """What one reading request does in threads."""

    __slots__ = ("abandoned", "spent_s")

    def __init__(self) -> None:
        self.abandoned = False
        self.spent_s = 0.0

    def at_checkpoint(self) -> None:
        if (job := getattr(_THREAD, "job", None)) is not None:
            job.check_in()
        if self.abandoned:
            raise stopped()


WORK: ContextVar[Work | None] = ContextVar("work", default=None)


class _Job:
    """One stay of some work in a thread."""

    __slots__ = ("_counted_s", "called", "turn_began_s", "work")

    def __init__(self, work: Work) -> None:
        self.work = work
        self.called: Event | None = None
        self.turn_began_s = 0.0
        self._counted_s = thread_time()

    def count(self) -> None:
        now_s = thread_time()
        self.work.spent_s += now_s - self._counted_s
        self._counted_s = now_s

    def check_in(self) -> None:
        if self.called is None:
            self.count()
        if self.work.spent_s > SHORT_S and monotonic() - self.turn_began_s > _TURN_S:
            _TURNS.wait_for(self)


class _Turns:
    """Long jobs, in a ring."""

    def __init__(self) -> None:
        self._lock = Lock()
        self._running: set[_Job] = set()
        self._waiting: deque[_Job] = deque()

    def wait_for(self, job: _Job) -> None:
        called = job.called = Event()
        with self._lock:
            self._running.discard(job)
            self._waiting.append(job)
            self._call()
        while not (called.wait(_FORFEITED_S / 2) or job.work.abandoned):
            with self._lock:
                self._call()

    def leave(self, job: _Job) -> None:
        with self._lock:
            self._running.discard(job)
            if job in self._waiting:
                self._waiting.remove(job)
            self._call()

    def _call(self) -> None:
        now_s = monotonic()
        self._running = {job for job in self._running if now_s - job.turn_began_s < _FORFEITED_S}
        while self._waiting and len(self._running) < _AT_ONCE:
            job = self._waiting.popleft()
            job.turn_began_s = now_s
            self._running.add(job)
            assert job.called is not None
            job.called.set()


_TURNS = _Turns()
_THREAD = local()


class _Workers(ThreadPoolExecutor):
    """The event loop's executor. It has a thread for every job, since a queue would put short ones behind long ones."""

    def __init__(self) -> None:
        super().__init__(_MOST_THREADS, "nexus")

    def submit(self, call: Callable[..., T], /, *arguments: Any, **named: Any) -> Future[T]:
        if (work := WORK.get()) is None or AT_CHECKPOINT.get() is None:  # a detached task is no request's own
            return super().submit(call, *arguments, **named)
        return super().submit(_run, work, call, *arguments, **named)


def share_the_interpreter() -> None:
    """Make the running event loop's threads take turns."""
    asyncio.get_running_loop().set_default_executor(_Workers())
    sys.setswitchinterval(_SWITCH_S)


def _run(work: Work, call: Callable[..., T], /, *arguments: Any, **named: Any) -> T:
    job = _THREAD.job = _Job(work)
    try:
        if work.spent_s > SHORT_S:
            _TURNS.wait_for(job)
            if work.abandoned:
                raise stopped()
        return call(*arguments, **named)
    finally:
        _THREAD.job = None
        job.count()
        if job.called is not None:
            _TURNS.leave(job)

"""Forks the workers, replaces one that has ended or hangs, and stops them."""

from __future__ import annotations

import logging
import os
import select
import shutil
import signal
import socket
import sys
import tempfile
import threading
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from time import monotonic

from awm.errors import BadInput
from service_interface import logs, settings

MOST_WORKERS = 256
BEAT_S = 1.0

_HUNG_S = 60.0
_STOP_MARGIN_S = 10.0
_LONGEST_PAUSE_S = 30.0

_log = logging.getLogger("nexus")


@dataclass(frozen=True)
class Crew:
    """What a worker shares with the others."""

    count: int
    folder: Path
    """Only this user can enter it, and it is removed at the end."""
    door: socket.socket
    """Where the others call this worker. It outlives the worker, so their calls wait for its replacement."""
    line: socket.socket
    """To the supervisor."""

    def door_of(self, number: int) -> Path:
        return self.folder / str(number)

    def beat(self) -> None:
        """Tell the supervisor that this worker answers. Once it has begun to, it must do so every `BEAT_S`."""
        with suppress(OSError):
            self.line.send(b"!", socket.MSG_DONTWAIT)


@dataclass(frozen=True)
class Worker:
    """This process's part in a service. A service of one process has no crew."""

    number: int = 0
    crew: Crew | None = None

    @property
    def is_first(self) -> bool:
        return self.number == 0


_current = Worker()


def current() -> Worker:
    """Return this process's part."""
    return _current


def fork_workers(count: int) -> Worker:
    """Return in each of `count` processes; 0 means one for each core. The caller stays behind, and never returns.

    Call it with the port bound, and before any thread is started or database opened: neither survives a fork.
    The first worker starts alone, so that a fault in the settings is told once.
    """
    global _current
    count = count or _cores()
    if count == 1:
        return Worker()
    if not hasattr(os, "fork"):
        raise BadInput("--workers needs a system that can fork; here, start several services behind a proxy")
    _current = _Supervisor(count).run()
    return _current


def _cores() -> int:
    usable = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    return min(usable, MOST_WORKERS)


@dataclass
class _Child:
    number: int
    pid: int
    is_ready: bool = False
    silent_s: float = 0.0


class _Supervisor:
    def __init__(self, count: int) -> None:
        self._count = count
        self._folder = Path(tempfile.mkdtemp(prefix="nexus-"))
        self._doors: list[socket.socket] = []
        self._children: dict[socket.socket, _Child] = {}
        self._due = {0: 0.0}
        self._pauses_s = [0.0] * count
        self._was_ready: set[int] = set()

    def run(self) -> Worker:
        own_pid = os.getpid()
        logs.start()
        try:
            self._doors = list(map(self._door, range(self._count)))
            while True:
                for number in [number for number, due in self._due.items() if due <= monotonic()]:
                    if worker := self._fork(number):
                        return worker
                self._listen()
        except (SystemExit, KeyboardInterrupt):
            if os.getpid() == own_pid and (status := self._stop()) is not None:
                raise SystemExit(status) from None
            raise
        finally:
            if os.getpid() == own_pid:
                self._stop()
                shutil.rmtree(self._folder, ignore_errors=True)

    def _door(self, number: int) -> socket.socket:
        # Under another name at first, since an event loop removes the path that it knows when it stops serving.
        door = socket.create_server(str(self._folder / "new"), family=socket.AF_UNIX, backlog=2048)
        (self._folder / "new").rename(self._folder / str(number))
        return door

    def _fork(self, number: int) -> Worker | None:
        del self._due[number]
        ours, theirs = socket.socketpair()
        sys.stdout.flush()
        sys.stderr.flush()
        if pid := os.fork():
            theirs.close()
            self._children[ours] = _Child(number, pid)
            return None
        door = self._doors.pop(number)
        for inherited in (ours, *self._children, *self._doors):
            inherited.close()
        crew = Crew(self._count, self._folder, door, theirs)
        threading.Thread(target=_end_with_supervisor, args=[crew], daemon=True).start()
        return Worker(number, crew)

    def _listen(self) -> None:
        """Hear the workers for up to one beat, and kill those that have been silent for too long."""
        start = monotonic()
        wait_s = min([BEAT_S, *(max(due - start, 0) for due in self._due.values())])
        speaking = select.select(list(self._children), [], [], wait_s)[0]
        # Any longer, and the whole service was paused, which is no worker's fault.
        waited_s = min(monotonic() - start, BEAT_S)
        for child in self._children.values():
            child.silent_s += waited_s if child.is_ready else 0.0
        for line in speaking:
            self._hear(line)
        for child in self._children.values():
            if child.silent_s > _HUNG_S:
                _log.warning(
                    "worker %d (process %d) has hung for %g s, and is killed", child.number, child.pid, _HUNG_S
                )
                os.kill(child.pid, signal.SIGKILL)
                child.silent_s = 0.0

    def _hear(self, line: socket.socket) -> None:
        child = self._children[line]
        if line.recv(1):
            if not self._was_ready:
                self._due |= dict.fromkeys(range(1, self._count), 0.0)
            child.is_ready, child.silent_s, self._pauses_s[child.number] = True, 0.0, 0.0
            self._was_ready.add(child.number)
            return
        status = self._reap(line)
        if not self._was_ready:  # it has said why
            raise SystemExit(status or 1)
        if not child.is_ready:
            self._pauses_s[child.number] = min(2 * self._pauses_s[child.number] + 0.5, _LONGEST_PAUSE_S)
        self._due[child.number] = monotonic() + self._pauses_s[child.number]
        _log.warning("worker %d (process %d) ended with status %d, and is replaced", child.number, child.pid, status)

    def _reap(self, line: socket.socket) -> int:
        status = os.waitstatus_to_exitcode(os.waitpid(self._children[line].pid, 0)[1])
        del self._children[line]
        line.close()
        return status if status >= 0 else 128 - status

    def _stop(self) -> int | None:
        """Stop the first worker, which takes leave of the node, and only then the others. Return its status."""
        first = self._end([line for line, child in self._children.items() if child.number == 0])
        for door in self._doors:
            door.close()
        self._end(list(self._children))
        return first[0] if first else None

    def _end(self, lines: list[socket.socket]) -> list[int]:
        for line in lines:
            os.kill(self._children[line].pid, signal.SIGTERM)
        end = monotonic() + 2 * settings.GRACE_S.get() + _STOP_MARGIN_S  # its own requests, then the others'
        for line in lines:
            if not _closes(line, end):
                os.kill(self._children[line].pid, signal.SIGKILL)
        return [self._reap(line) for line in lines]


def _closes(line: socket.socket, end: float) -> bool:
    """Tell whether a worker ends by a time. It goes on beating until then."""
    while select.select([line], [], [], max(end - monotonic(), 0))[0]:
        if not line.recv(1024):
            return True
    return False


def _end_with_supervisor(crew: Crew) -> None:
    """Whoever kills the supervisor means the whole service, and expects its port to be free at once."""
    with suppress(OSError):
        crew.line.recv(1)
    shutil.rmtree(crew.folder, ignore_errors=True)
    os._exit(1)

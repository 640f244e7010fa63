"""Runs a generator in a second process, so that a file is parsed while its objects are being stored."""

import gc
import os
import pickle
import subprocess
import sys
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from typing import Any, TypeVar

from awm.errors import NexusError, Unavailable

_Item = TypeVar("_Item")


def has_spare_core() -> bool:
    return (len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1) > 1


def in_background(produce: Callable[..., Iterator[_Item]], *arguments: Any) -> Iterator[_Item]:
    """Yield what `produce(*arguments)` yields. The process keeps two items ahead, and ends with this one."""
    environment = {**os.environ, "PYTHONPATH": os.pathsep.join(map(os.path.abspath, sys.path))}
    # A session of its own keeps Ctrl-C for this process, which then ends the other.
    with subprocess.Popen(
        [sys.executable, "-P", "-m", __name__],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        env=environment,
        start_new_session=True,
    ) as process:
        assert process.stdin and process.stdout
        try:
            pickle.dump((produce, arguments), process.stdin)
            process.stdin.close()
            while message := pickle.load(process.stdout):
                if isinstance(message, Exception):
                    raise message
                yield message[0]
        except (EOFError, pickle.UnpicklingError, BrokenPipeError):
            raise Unavailable(f"the process that read the file ended early, with status {process.wait()}") from None
        finally:
            process.kill()


def _serve() -> None:
    gc.set_threshold(100_000)
    produce, arguments = pickle.load(sys.stdin.buffer)
    # A thread does the writing, so that the next item is made while the other process is still busy.
    with suppress(BrokenPipeError), ThreadPoolExecutor(1) as writer:
        written = writer.submit(_write, b"")
        for message in _messages(produce, arguments):
            written.result()
            written = writer.submit(_write, message)


def _messages(produce: Callable[..., Iterator[Any]], arguments: tuple[Any, ...]) -> Iterator[bytes]:
    try:
        yield from (pickle.dumps([item]) for item in produce(*arguments))
        yield pickle.dumps(None)
    except (NexusError, OSError) as error:
        yield pickle.dumps(error)


def _write(message: bytes) -> None:
    rest = memoryview(message)
    while rest:
        rest = rest[os.write(sys.stdout.fileno(), rest) :]


if __name__ == "__main__":
    _serve()

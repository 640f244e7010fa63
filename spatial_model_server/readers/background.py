"""Runs a generator in a second process, so that a file is parsed while its objects are being stored."""

import gc
import os
import pickle
import subprocess
import sys
from collections.abc import Callable, Iterator
from contextlib import suppress
from typing import Any, TypeVar

from awm.errors import NexusError, Unavailable

_Item = TypeVar("_Item")


def has_spare_core() -> bool:
    return (len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1) > 1


def in_background(produce: Callable[..., Iterator[_Item]], *arguments: Any) -> Iterator[_Item]:
    """Yield what `produce(*arguments)` yields. The process keeps one item ahead, and ends with this one."""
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
    with suppress(BrokenPipeError), open(sys.stdout.fileno(), "wb", closefd=False) as out:
        try:
            for item in produce(*arguments):
                out.write(pickle.dumps([item]))
                out.flush()
            pickle.dump(None, out)
        except (NexusError, OSError) as error:
            pickle.dump(error, out)


if __name__ == "__main__":
    _serve()

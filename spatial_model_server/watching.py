"""Notices when a served data file has been replaced by a newer version."""

import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

INTERVAL_S = 0.5

Stamp = list[tuple[int, int, int]]


def stamp_of(path: Path) -> Stamp:
    """Return what changes whenever the file does, or any part of a Shapefile. A missing file gives nothing."""
    files = [path, *(path.with_suffix(ending) for ending in (".dbf", ".prj") if path.suffix == ".shp")]
    try:
        return [
            (own.st_ino, own.st_size, own.st_mtime_ns) for own in (f.stat() for f in files if f == path or f.exists())
        ]
    except OSError:
        return []


@contextmanager
def watching(path: Path, loaded: Stamp, reload: Callable[[], None]) -> Iterator[None]:
    """Call `reload` in a thread each time the file has changed and then come to rest."""
    stopped = threading.Event()

    def watch() -> None:
        known = before = loaded
        while not stopped.wait(INTERVAL_S):
            now = stamp_of(path)
            if now and now == before != known:
                known = now
                reload()
            before = now

    threading.Thread(target=watch, name="file watcher", daemon=True).start()
    try:
        yield
    finally:
        stopped.set()

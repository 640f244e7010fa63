"""Notices when a served data file has been replaced by a newer version."""

import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

from spatial_model_server.readers.shapefiles import beside

INTERVAL_S = 0.5

Stamp = list[tuple[int, int, int]]


def stamp_of(path: Path) -> Stamp:
    """Return what changes whenever the file does, or any part of a Shapefile. A missing file gives nothing."""
    try:
        parts = [beside(path, ending) for ending in (".dbf", ".prj", ".cpg") if path.suffix.lower() == ".shp"]
        states = [file.stat() for file in (path, *parts) if file]
    except OSError:
        return []
    return [(state.st_ino, state.st_size, state.st_mtime_ns) for state in states]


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

"""The SQLite file of a history: sealed chunks, and the roster as it was when the last one was sealed."""

import math
import sqlite3
from collections.abc import Iterator
from contextlib import contextmanager
from functools import lru_cache, partial
from pathlib import Path
from typing import NamedTuple

import numpy as np

from awm.errors import Unavailable
from awm.geometry.boxes import Box
from awm.geometry.metres import Floats
from awm.model.objects import Array
from location_service.history import chunks
from location_service.history.chunks import BLOCK_FIXES, FIX, LEG, PAGE_LEGS, Chunk, Packed
from location_service.history.window import Window
from service_interface.database import FileFormat, plain_errors, transaction

FORMAT = FileFormat(
    "file of history",
    b"NxHi",
    [
        """CREATE TABLE state (sealed_s REAL NOT NULL, gap_s REAL NOT NULL, unindexed_s REAL NOT NULL, roster BLOB);
        CREATE TABLE chunks (
            number INTEGER PRIMARY KEY AUTOINCREMENT, arrived REAL NOT NULL,
            bounds BLOB NOT NULL, blocks BLOB NOT NULL, pages BLOB NOT NULL
        );
        CREATE TABLE slices (key INTEGER PRIMARY KEY, body BLOB NOT NULL)"""
    ],
)
_CACHED_INDEXES = 128
_CACHED_KIB = 32 * 1024


class State(NamedTuple):
    sealed_s: float = -math.inf
    """Every fix that had arrived by then is in a chunk."""
    gap_s: float = math.inf
    unindexed_s: float = -math.inf
    """Legs up to this time were made with a shorter gap than today's, so the pages may lack some."""
    roster: bytes | None = None


class Catalogue(NamedTuple):
    """A column for each chunk."""

    numbers: Array
    arrived: Floats
    """When the last of its fixes came."""
    bounds: Floats


def _key(chunk: int, kind: np.dtype[np.void], number: int = 0) -> int:
    return chunk << 32 | (kind == LEG) << 31 | number


class HistoryFile:
    """One thread at a time may read, while one other writes."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self._reader, self._writer = FORMAT.connect(path), FORMAT.connect(path)
        for db in (self._reader, self._writer):
            db.execute("PRAGMA mmap_size = 0")  # mapped pages would count as the service's memory
        self._reader.execute(f"PRAGMA cache_size = -{_CACHED_KIB}")
        self._writer.execute("PRAGMA secure_delete = ON")
        self.chunk = lru_cache(_CACHED_INDEXES)(partial(self._chunk, self._reader))

    def state(self) -> State:
        with plain_errors(self._path):
            return State(*self._reader.execute("SELECT * FROM state").fetchone() or ())

    def catalogue(self) -> Catalogue:
        with plain_errors(self._path):
            rows = self._writer.execute("SELECT number, arrived, bounds FROM chunks ORDER BY number").fetchall()
        bounds = np.frombuffer(b"".join(row[2] for row in rows), "<f8").reshape(-1, 6).T.copy()
        return Catalogue(np.array([row[0] for row in rows], np.intp), np.array([row[1] for row in rows]), bounds)

    def _chunk(self, db: sqlite3.Connection, number: int) -> Chunk:
        """A chunk that has just been dropped is empty."""
        with plain_errors(self._path):
            row = db.execute("SELECT blocks, pages FROM chunks WHERE number = ?", (number,)).fetchone() or (b"", b"")
        blocks, pages = np.frombuffer(row[0], "<f8").reshape(4, -1), np.frombuffer(row[1], "<f8").reshape(6, -1)
        return Chunk(blocks, pages, partial(self._fetch, db, number, FIX), partial(self._fetch, db, number, LEG))

    def _fetch(self, db: sqlite3.Connection, chunk: int, kind: np.dtype[np.void], numbers: list[int]) -> Array:
        first = _key(chunk, kind)
        listed = "SELECT body FROM json_each(?) CROSS JOIN slices ON slices.key = ? + value"
        with plain_errors(self._path):
            return np.frombuffer(b"".join([body for (body,) in db.execute(listed, (str(numbers), first))]), kind)

    @contextmanager
    def writing(self, state: State) -> Iterator[None]:
        """Commit the block's changes together with the state that they lead to."""
        try:
            with plain_errors(self._path), transaction(self._writer):
                yield
                self._writer.execute("DELETE FROM state")
                self._writer.execute("INSERT INTO state VALUES (?, ?, ?, ?)", state)
        except sqlite3.Error as error:
            raise Unavailable(f"{self._path.name} cannot be written: {error}") from None

    def add(self, packed: Packed) -> None:
        row = (int(packed.fixes["arrived"].max()), *_indexes(packed.chunk.blocks, packed.chunk.pages))
        number = self._writer.execute("INSERT INTO chunks VALUES (NULL, ?, ?, ?, ?)", row).lastrowid or 0
        for rows, size in ((packed.fixes, BLOCK_FIXES), (packed.legs, PAGE_LEGS)):
            data, step, first = rows.view("u1").data, size * rows.itemsize, _key(number, rows.dtype)
            slices = enumerate((data[start : start + step] for start in range(0, len(data), step)), first)
            self._writer.executemany("INSERT INTO slices VALUES (?, ?)", slices)

    def drop(self, number: int) -> None:
        self._writer.execute("DELETE FROM chunks WHERE number = ?", (number,))
        self._writer.execute("DELETE FROM slices WHERE key >= ? AND key < ?", (number << 32, number + 1 << 32))

    def erase(self, number: int, owner: int) -> None:
        """Take an object out of a chunk, and out of its indexes. Each of its legs there ends at a fix there."""
        chunk, owners = self._chunk(self._writer, number), np.array([owner])
        places = chunks.joined(list(chunk.fixes(owners, -math.inf, math.inf)), FIX)["at"]
        if not len(places):
            return
        (start_s, west, south), (end_s, east, north) = places.min(axis=0), places.max(axis=0)
        window = Window([Box(west, south, east, north)], start_s, end_s)
        blocks, pages = chunk.blocks.copy(), chunk.pages.copy()
        for index, touched, fetch, bounds_of in (
            (blocks, chunk.blocks_of(owners), chunk.fetch_blocks, chunks.fix_bounds),
            (pages, window.meets(pages), chunk.fetch_pages, chunks.leg_bounds),
        ):
            for place in np.flatnonzero(touched).tolist():
                rows = fetch([place])
                if len(kept := rows.compress(rows["owner"] != owner)) < len(rows):
                    key = _key(number, rows.dtype, place)
                    self._writer.execute("UPDATE slices SET body = ? WHERE key = ?", (kept.tobytes(), key))
                    index[:, place] = chunks.enclosing(bounds_of(kept))
        changed = "UPDATE chunks SET bounds = ?, blocks = ?, pages = ? WHERE number = ?"
        self._writer.execute(changed, (*_indexes(blocks, pages), number))

    def wipe_log(self) -> None:
        """Leave nothing that was deleted in the write-ahead log. Nobody may be reading."""
        with plain_errors(self._path):
            self._writer.execute("PRAGMA wal_checkpoint(TRUNCATE)")

    def close(self) -> None:
        self._reader.close()
        self._writer.close()


def _indexes(blocks: Floats, pages: Floats) -> list[bytes]:
    return [index.astype("<f8").tobytes() for index in (chunks.enclosing(pages), blocks, pages)]

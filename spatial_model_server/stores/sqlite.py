"""The embedded store: one SQLite file, with an R-tree over it in memory."""

import math
import secrets
import sqlite3
import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from awm.formats.description import read_area
from awm.geometry.boxes import Box
from awm.model.objects import Array, column_of
from service_interface.database import BUSY_S, FileFormat, busy, plain_errors, transaction
from spatial_model_server.stores.extents import EXTENT, Extents
from spatial_model_server.stores.sqlite_history import HistorySnapshot
from spatial_model_server.stores.sqlite_snapshot import Catalogue
from spatial_model_server.stores.sqlite_transaction import SqliteTransaction

# A key is "AREA/ID" as in a locator. A row number is never used twice: an update makes a new row.
# `extents` repeats each object's row, class and bounds in one packed value, so that a start reads little.
# `born` and `died` are numbers in `moments`. `periods` is the Relational Interval Tree of the present's valid times.
FORMAT = FileFormat(
    "store",
    b"NXst",
    [
        """
        CREATE TABLE store (version TEXT NOT NULL, last_row INTEGER NOT NULL, time_s REAL NOT NULL);
        INSERT INTO store VALUES ('empty', 0, 0);
        CREATE TABLE areas (name TEXT PRIMARY KEY, description BLOB NOT NULL);
        CREATE TABLE classes (number INTEGER PRIMARY KEY, path TEXT NOT NULL UNIQUE);
        CREATE TABLE objects (
            row INTEGER PRIMARY KEY, key TEXT NOT NULL UNIQUE, born INTEGER NOT NULL,
            wkb BLOB NOT NULL, json BLOB NOT NULL, awml BLOB NOT NULL);
        CREATE TABLE extents (row INTEGER PRIMARY KEY, extent BLOB NOT NULL);
        CREATE TABLE moments (number INTEGER PRIMARY KEY, time_s REAL NOT NULL);
        CREATE TABLE aside (
            row INTEGER PRIMARY KEY, key TEXT NOT NULL, born INTEGER NOT NULL, died INTEGER, shown INTEGER NOT NULL,
            extent BLOB NOT NULL, wkb BLOB NOT NULL, json BLOB NOT NULL, awml BLOB NOT NULL);
        CREATE INDEX aside_by_key ON aside (key, died, born);
        CREATE VIRTUAL TABLE aside_tree USING rtree (row, west, east, south, north);
        CREATE TABLE periods (
            row INTEGER PRIMARY KEY, node INTEGER NOT NULL, lower INTEGER NOT NULL, upper INTEGER NOT NULL);
        CREATE INDEX periods_by_lower ON periods (node, lower, upper);
        CREATE INDEX periods_by_upper ON periods (node, upper, lower);
        CREATE TABLE memos (key TEXT PRIMARY KEY, time_s REAL NOT NULL, content BLOB NOT NULL);
        CREATE INDEX memos_by_time ON memos (time_s)
        """
    ],
)

_MOST_AT_A_GLANCE = 4_096
_EXTENTS = """
    SELECT CAST(group_concat(extent, '') AS BLOB)
    FROM (SELECT extent FROM extents WHERE row > ? ORDER BY row LIMIT ?)"""
_EXTENTS_AT_ONCE = 100_000

FOR_LOADING = ("mmap_size = 0", "cache_size = -262144", "secure_delete = OFF")
"""Settings under which a load's memory is bounded, however large the store is."""


class SqliteStore:
    """A store in one file. Other processes may load into the file while it is served."""

    def __init__(self, path: Path, *, settings: Sequence[str] = ()) -> None:
        self.path = path
        self._settings = settings
        self._idle = [self._connect()]
        self._catching_up = threading.RLock()
        self._writing = threading.Lock()
        self._catalogues: dict[str, Catalogue] = {}
        self._indexed: tuple[str, Extents | None] = ("", None)

    @contextmanager
    def reading(self, server: str) -> Iterator[HistorySnapshot]:
        with self._connection() as db:
            try:
                # Beginning under the lock keeps the index from getting ahead of this snapshot.
                with self._catching_up:
                    db.execute("BEGIN")
                    snapshot = self._snapshot(db, server)
                yield snapshot
            finally:
                db.rollback()

    @contextmanager
    def glancing(self, server: str, box: Box) -> Iterator[HistorySnapshot | None]:
        """Open a snapshot only if that takes no waiting and no catching up, and few objects lie in the box."""
        (version, extents), catalogue = self._indexed, self._catalogues.get(server)
        if not (catalogue and extents and self._idle and extents.most_meeting(box) <= _MOST_AT_A_GLANCE):
            yield None
            return
        db = self._taken()
        try:
            db.execute("BEGIN")
            is_current = self._version(db) == version == catalogue.version
            yield HistorySnapshot(db, server, catalogue, extents) if is_current else None
        except sqlite3.DatabaseError:
            with plain_errors(self.path):
                raise
        finally:
            db.rollback()
            self._idle.append(db)

    def warm(self, server: str, stop: threading.Event) -> None:
        with self.reading(server) as snapshot:
            for _ in snapshot.warm():
                if stop.is_set():
                    break

    @contextmanager
    def writing(self, server: str) -> Iterator[SqliteTransaction]:
        if not self._writing.acquire(timeout=BUSY_S):
            raise busy(self.path)
        try:
            with self._connection() as db, transaction(db):
                changes = SqliteTransaction(db, server, self._catalogue(db, server), lambda: self._snapshot(db, server))
                yield changes
                # Random, so that a store that was replaced or restored never repeats a version.
                changes.finish(secrets.token_hex(8))
        finally:
            self._writing.release()

    def is_empty(self) -> bool:
        with self._connection() as db:
            return not db.execute("SELECT 1 FROM areas LIMIT 1").fetchall()

    def is_sound(self) -> bool:
        """Tell whether the file's structure is undamaged. It reads all of it."""
        with self._connection() as db:
            return db.execute("PRAGMA quick_check(1)").fetchall() == [("ok",)]

    def close(self) -> None:
        while self._idle:
            self._idle.pop().close()

    def _connect(self) -> sqlite3.Connection:
        db = FORMAT.connect(self.path)
        with plain_errors(self.path):
            for setting in self._settings:
                db.execute(f"PRAGMA {setting}")
        return db

    def _taken(self) -> sqlite3.Connection:
        try:
            return self._idle.pop()
        except IndexError:
            return self._connect()

    @contextmanager
    def _connection(self) -> Iterator[sqlite3.Connection]:
        db = self._taken()
        try:
            with plain_errors(self.path):
                yield db
        finally:
            self._idle.append(db)

    def _version(self, db: sqlite3.Connection) -> str:
        return str(db.execute("SELECT version FROM store").fetchall()[0][0])

    def _catalogue(self, db: sqlite3.Connection, server: str) -> Catalogue:
        version, known = self._version(db), self._catalogues.get(server)
        if known is None or known.version != version:
            areas = db.execute("SELECT description FROM areas ORDER BY name").fetchall()
            paths = [path for (path,) in db.execute("SELECT path FROM classes ORDER BY number")]
            known = Catalogue(version, tuple(read_area(text, server) for (text,) in areas), column_of(paths))
            self._catalogues[server] = known
        return known

    def _snapshot(self, db: sqlite3.Connection, server: str) -> HistorySnapshot:
        with self._catching_up:
            catalogue = self._catalogue(db, server)
            version, extents = self._indexed
            if extents is None or version != catalogue.version:
                extents = _caught_up(db, extents)
                self._indexed = catalogue.version, extents
            return HistorySnapshot(db, server, catalogue, extents)


def _caught_up(db: sqlite3.Connection, known: Extents | None) -> Extents:
    if known is not None:
        added = _read_extents(db, known.last_row, known.room + 1)
        if len(added) <= known.room:
            return known.with_more(added)
    return Extents.of(_read_extents(db, 0, math.inf))


def _read_extents(db: sqlite3.Connection, after_row: int, most: float) -> Array:
    """SQLite joins them three times as fast as Python can fetch them."""
    packed = bytearray()
    while wanted := min(most - len(packed) // EXTENT.itemsize, _EXTENTS_AT_ONCE):
        if not (batch := db.execute(_EXTENTS, (after_row, wanted)).fetchall()[0][0]):
            break
        extents = np.frombuffer(batch, dtype=EXTENT)
        if (np.diff(extents["row"]) < 0).any():  # SQLite does not promise to join in order
            batch = extents[np.argsort(extents["row"])].tobytes()
        packed += batch
        after_row = int(extents["row"].max())
    return np.frombuffer(packed, dtype=EXTENT)

"""A service's few small tables, in a SQLite file or in PostgreSQL. The same SQL runs on both."""

from __future__ import annotations

import re
import threading
from collections.abc import Awaitable, Callable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeAlias

from service_interface.database import FileFormat, plain_errors

if TYPE_CHECKING:
    from service_interface.postgres import Database

Place: TypeAlias = "Path | Database"
Row = tuple[Any, ...]

_POSTGRES_TYPES = {"TEXT": 'text COLLATE "C"', "INTEGER": "bigint", "REAL": "double precision", "BLOB": "bytea"}


def is_postgres(address: str) -> bool:
    return address.lower().startswith(("postgresql://", "postgres://"))


class Tables:
    """Each statement is its own transaction, with `?` for a parameter. Any number of threads may use them.

    Their owner holds the content in memory, and `follow`s what other processes write.
    """

    def __init__(self, kind: FileFormat, place: Place) -> None:
        self._engine = _File(kind, place) if isinstance(place, Path) else _Shared(kind, place)
        self._reloads: list[Callable[[], Awaitable[None]]] = []

    def read(self, sql: str, *parameters: object) -> list[Row]:
        return self._engine.read(sql, parameters)

    def write(self, sql: str, *parameters: object) -> int:
        """Return how many rows were changed."""
        return self._engine.write(sql, parameters)

    def follow(self, reload: Callable[[], Awaitable[None]]) -> None:
        """Have `reload` awaited before the next request, whenever another process has written."""
        self._reloads.append(reload)

    @property
    def is_remote(self) -> bool:
        return isinstance(self._engine, _Shared)

    def is_surely_current(self) -> bool:
        """Tell without waiting. False means that `revisions` must be asked."""
        return self._engine.is_surely_current()

    async def catch_up(self, revision: int) -> None:
        if revision != self._engine.seen:
            for reload in self._reloads:
                await reload()
            self._engine.seen = revision

    def interrupt(self) -> None:
        """Fail the calls that are waiting for a database."""
        if isinstance(self._engine, _Shared):
            self._engine.database.interrupt()

    def close(self) -> None:
        self._engine.close()


def revisions(all_tables: Sequence[Tables]) -> list[int]:
    """Return for each a number that others' writes change. A database is asked once."""
    engines = [tables._engine for tables in all_tables]
    databases = {engine.database for engine in engines if isinstance(engine, _Shared)}
    kept = {database: dict(database.rows("SELECT kind, revision FROM nexus_formats")) for database in databases}
    return [kept[one.database].get(one.kind, 0) if isinstance(one, _Shared) else one.revision() for one in engines]


class _File:
    def __init__(self, kind: FileFormat, path: Path) -> None:
        path.parent.mkdir(parents=True, exist_ok=True)
        if not path.exists():
            path.touch(mode=0o600)  # some hold tokens
        self._path = path
        self._db = kind.connect(path)
        self._lock = threading.RLock()
        self.seen = self.revision()

    def read(self, sql: str, parameters: Sequence[object]) -> list[Row]:
        with self._lock, plain_errors(self._path):
            return self._db.execute(sql, parameters).fetchall()

    def write(self, sql: str, parameters: Sequence[object]) -> int:
        with self._lock, plain_errors(self._path):
            return self._db.execute(sql, parameters).rowcount

    def revision(self) -> int:
        return int(self.read("PRAGMA data_version", ())[0][0])

    def is_surely_current(self) -> bool:
        if not self._lock.acquire(blocking=False):
            return False
        try:
            return self.revision() == self.seen
        finally:
            self._lock.release()

    def close(self) -> None:
        with self._lock:
            self._db.close()


class _Shared:
    def __init__(self, kind: FileFormat, database: Database) -> None:
        self.database, self.kind = database, kind.name
        types = re.compile(rf"\b({'|'.join(_POSTGRES_TYPES)})\b")
        steps = [types.sub(lambda found: _POSTGRES_TYPES[found[0]], step) for step in kind.steps]
        with database.transaction() as db:
            database.upgrade(db, kind.name, steps)
        self.seen = int(self.read("SELECT revision FROM nexus_formats WHERE kind = ?", [self.kind])[0][0])

    def read(self, sql: str, parameters: Sequence[object]) -> list[Row]:
        return self.database.rows(_with_placeholders(sql), *_as_in_sqlite(parameters))

    def write(self, sql: str, parameters: Sequence[object]) -> int:
        counting = "UPDATE nexus_formats SET revision = revision + 1 WHERE kind = %s RETURNING revision"
        with self.database.transaction() as db:
            # This row's lock also makes writers take turns, as they do on a file.
            [(revision,)] = db.execute(counting, [self.kind]).fetchall()
            changed = db.execute(_with_placeholders(sql), _as_in_sqlite(parameters)).rowcount
        if revision == self.seen + 1:
            self.seen = revision
        return changed

    def is_surely_current(self) -> bool:
        return False

    def close(self) -> None:
        self.database.close()


def _with_placeholders(sql: str) -> str:
    return sql.replace("%", "%%").replace("?", "%s")


def _as_in_sqlite(parameters: Sequence[object]) -> list[object]:
    return [int(value) if isinstance(value, bool) else value for value in parameters]

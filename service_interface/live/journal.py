"""A durable log of records, which is replaced by a snapshot whenever it has grown long."""

import asyncio
import logging
import sqlite3
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeVar

from awm.errors import NexusError, Unavailable
from service_interface.database import FileFormat, plain_errors, transaction

T = TypeVar("T")
Record = tuple[int, bytes]
"""A number that says what the record is, and its body."""

_SLACK_BYTES = 16 * 2**20
_GROWTH = 4
_RECORD_BYTES = 1_000
"""What a record costs at a restart, beyond its body."""

_log = logging.getLogger("nexus")


def journal_format(name: str, mark: bytes, version: int = 1) -> FileFormat:
    """A later version has new kinds of record in the same table."""
    table = "CREATE TABLE IF NOT EXISTS records (what INTEGER NOT NULL, body BLOB NOT NULL)"
    return FileFormat(name, mark, [table] * version)


class Journal:
    """Records that arrive while one commit is under way share the next, and so its wait for the disk."""

    def __init__(self, path: Path, file_format: FileFormat, snapshot: Callable[[], list[Record]]) -> None:
        path.parent.mkdir(parents=True, exist_ok=True)
        self._path, self._snapshot = path, snapshot
        self._db = file_format.connect(path)
        self._db.execute("PRAGMA secure_delete = FAST")
        self._thread = ThreadPoolExecutor(1)
        self._waiting: list[tuple[Record | None, Callable[[], Any], asyncio.Future[Any]]] = []
        self._writer: asyncio.Task[None] | None = None
        self._size, self._largest = 0, _SLACK_BYTES

    def read(self) -> Iterator[Record]:
        with plain_errors(self._path):
            for what, body in self._db.execute("SELECT what, body FROM records ORDER BY rowid"):
                self._size += len(body) + _RECORD_BYTES
                yield what, body

    async def append(self, record: Record, then: Callable[[], T]) -> T:
        """Commit a record, and call `then`, even if the caller has gone. Calls are made in the records' order."""
        result: T = await self._queued(record, then)
        return result

    async def purge(self) -> None:
        """Keep only a snapshot, and leave no trace of anything else in the file."""
        await self._queued(None, lambda: None)

    def _queued(self, record: Record | None, then: Callable[[], Any]) -> asyncio.Future[Any]:
        done = asyncio.get_running_loop().create_future()
        self._waiting.append((record, then, done))
        if self._writer is None or self._writer.done():
            self._writer = asyncio.create_task(self._write())
        return done

    async def _write(self) -> None:
        while self._waiting:
            batch, self._waiting = self._waiting, []
            try:
                if any(record is None for record, _, _ in batch):
                    await self._compact(thoroughly=True)
                records = [record for record, _, _ in batch if record]
                await self._in_thread(self._insert, records, False)
                self._size += sum(len(body) + _RECORD_BYTES for _, body in records)
            except Exception as error:
                self._largest = 0  # a snapshot makes up for what a caller had changed already
                batch = [(record, _raising(error), done) for record, _, done in batch]
            for _, then, done in batch:
                _settle(done, then)
            if self._size > self._largest:
                try:
                    await self._compact(thoroughly=False)
                except NexusError as error:
                    _log.warning("cannot shorten the log: %s", error)

    async def _compact(self, *, thoroughly: bool) -> None:
        records = self._snapshot()
        await self._in_thread(self._insert, records, True)
        self._size = sum(len(body) for _, body in records)
        self._largest = _GROWTH * self._size + _SLACK_BYTES
        if thoroughly:
            await self._in_thread(self._db.executescript, "VACUUM; PRAGMA wal_checkpoint(TRUNCATE)")

    async def _in_thread(self, work: Callable[..., object], *arguments: object) -> None:
        try:
            with plain_errors(self._path):
                await asyncio.get_running_loop().run_in_executor(self._thread, work, *arguments)
        except sqlite3.Error as error:
            raise Unavailable(f"{self._path.name} cannot be written: {error}") from None

    def _insert(self, records: list[Record], instead: bool) -> None:
        with transaction(self._db):
            if instead:
                self._db.execute("DELETE FROM records")
            self._db.executemany("INSERT INTO records VALUES (?, ?)", records)

    async def close(self) -> None:
        if self._writer:
            await self._writer
        self._thread.shutdown()
        self._db.close()


def _raising(error: Exception) -> Callable[[], None]:
    def fail() -> None:
        raise error

    return fail


def _settle(done: asyncio.Future[Any], then: Callable[[], Any]) -> None:
    with suppress(asyncio.InvalidStateError):  # the caller has gone
        try:
            result = then()
        except Exception as error:
            done.set_exception(error)
        else:
            done.set_result(result)

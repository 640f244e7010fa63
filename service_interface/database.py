"""Opens the SQLite files that services keep: durable, marked with their kind, and with a format version."""

import os
import re
import sqlite3
from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

from awm.errors import BadInput, Unavailable

BUSY_S = 30
"""How long a writer waits for its turn."""

_HEADER_BYTES = 100


class _Header(NamedTuple):
    mark: int
    version: int


@dataclass(frozen=True)
class FileFormat:
    """A kind of file, and the scripts that lead from nothing to its current version, one for each version."""

    name: str
    mark: bytes
    """Four bytes, kept as SQLite's application id."""
    steps: Sequence[str]

    def is_file(self, path: Path) -> bool:
        """Tell whether a path is a file of this kind."""
        header = _header(path)
        return header is not None and header.mark == int.from_bytes(self.mark)

    def check_version(self, path: Path) -> None:
        """Refuse a file that is too new, without changing it."""
        if header := _header(path):
            self._known(header.version, path)

    def connect(self, path: Path) -> sqlite3.Connection:
        """Open a file, creating it or upgrading it if need be. Transactions are begun explicitly."""
        with plain_errors(path):
            db = sqlite3.connect(path, timeout=BUSY_S, isolation_level=None, check_same_thread=False)
            try:
                if self._version(db, path) < len(self.steps):
                    self._upgrade(db, path)
                with suppress(sqlite3.OperationalError):  # it is read-only, or another process is doing the same
                    db.execute("PRAGMA journal_mode = WAL")
                db.execute("PRAGMA synchronous = FULL")
                db.execute(f"PRAGMA mmap_size = {2**40}")
                db.execute(f"PRAGMA journal_size_limit = {2**26}")
            except BaseException:
                db.close()
                raise
        return db

    def _version(self, db: sqlite3.Connection, path: Path) -> int:
        # In one statement, since another process may be creating the file just now.
        facts = "application_id, user_version, EXISTS (SELECT 1 FROM sqlite_master)"
        sql = f"SELECT {facts} FROM pragma_application_id, pragma_user_version"
        ((mark, version, has_tables),) = db.execute(sql).fetchall()
        if mark != int.from_bytes(self.mark) and (mark or has_tables):
            raise BadInput(f"{path} is not a Nexus {self.name}")
        return self._known(version, path)

    def _known(self, version: int, path: Path) -> int:
        if version > len(self.steps):
            raise BadInput(
                f"{path} has format version {version}, and this Nexus reads up to {len(self.steps)}; upgrade Nexus"
            )
        return int(version)

    def _upgrade(self, db: sqlite3.Connection, path: Path) -> None:
        db.execute("PRAGMA page_size = 16384")
        with transaction(db):
            for step in self.steps[self._version(db, path) :]:
                for statement in step.split(";\n"):
                    db.execute(statement)
            db.execute(f"PRAGMA application_id = {int.from_bytes(self.mark)}")
            db.execute(f"PRAGMA user_version = {len(self.steps)}")


def is_database(path: Path) -> bool:
    return _header(path) is not None


def _header(path: Path) -> _Header | None:
    """Read through SQLite. Closing a file in any other way drops every lock that this process holds on it.

    Another process would then take itself for the last user, and delete the log that this one still writes.
    """
    if not (path.is_file() and os.access(path, os.R_OK) and path.stat().st_size >= _HEADER_BYTES):
        return None
    with plain_errors(path), closing(unlocked(path)) as db:
        db.execute("PRAGMA writable_schema = ON")  # so that a file that was cut short still tells its kind
        try:
            return _Header(*(db.execute(f"PRAGMA {name}").fetchone()[0] for name in ("application_id", "user_version")))
        except sqlite3.DatabaseError as error:
            if error.sqlite_errorcode != sqlite3.SQLITE_NOTADB:
                raise
            return None


def unlocked(path: Path) -> sqlite3.Connection:
    """Open a file to read it as it lies there, without its log."""
    return sqlite3.connect(f"{path.resolve().as_uri()}?mode=ro&immutable=1", uri=True)


def flush(path: Path) -> None:
    """Wait until a file, or the names in a folder, are on disk. The file must not be open in SQLite."""
    if os.name != "posix" and path.is_dir():
        return
    descriptor = os.open(path, os.O_RDONLY if os.name == "posix" else os.O_RDWR)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)


@contextmanager
def transaction(db: sqlite3.Connection) -> Iterator[None]:
    """Commit the block's changes together, or none of them."""
    db.execute("BEGIN IMMEDIATE")
    try:
        yield
        db.execute("COMMIT")
    finally:
        if db.in_transaction:
            db.execute("ROLLBACK")


def busy(path: Path) -> Unavailable:
    return Unavailable(f"{path.name} is being written by another process; try again later")


@contextmanager
def plain_errors(path: Path) -> Iterator[None]:
    """Word the failures that an operator can mend: a full disk, a busy file, a wrong or damaged one."""
    try:
        yield
    except sqlite3.DatabaseError as error:
        code = getattr(error, "sqlite_errorcode", 0) & 0xFF
        lacks_a_part = re.match("no such (table|column|index)|table .* has no column", str(error))
        if lacks_a_part or code in (sqlite3.SQLITE_NOTADB, sqlite3.SQLITE_CORRUPT):
            raise BadInput(f"{path} is damaged or is not a Nexus file: {error}") from None
        if code == sqlite3.SQLITE_BUSY:
            raise busy(path) from None
        if code in (sqlite3.SQLITE_CANTOPEN, sqlite3.SQLITE_READONLY):
            advice = "Nexus must be allowed to write the file and its folder, where the file's log lies"
            raise Unavailable(f"{path.name}: {error}; {advice}") from None
        if code in (sqlite3.SQLITE_FULL, sqlite3.SQLITE_IOERR):
            raise Unavailable(f"{path.name}: {error}; nothing was changed") from None
        raise

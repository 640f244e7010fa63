"""Opens the SQLite files that services keep: durable, marked with their kind, and with a format version."""

import sqlite3
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

from awm.errors import BadInput, Unavailable

_BUSY_S = 30


@dataclass(frozen=True)
class FileFormat:
    """A kind of file, and the scripts that lead from nothing to its current version, one for each version."""

    name: str
    mark: bytes
    """Four bytes, kept as SQLite's application id."""
    steps: Sequence[str]

    def is_file(self, path: Path) -> bool:
        """Tell whether a path is a file of this kind."""
        if not path.is_file():
            return False
        with path.open("rb") as file:
            header = file.read(72)
        return header.startswith(b"SQLite format 3\0") and header[68:] == self.mark

    def connect(self, path: Path) -> sqlite3.Connection:
        """Open a file, creating it or upgrading it if need be. Transactions are begun explicitly."""
        with plain_errors(path):
            db = sqlite3.connect(path, timeout=_BUSY_S, isolation_level=None, check_same_thread=False)
            try:
                if self._version(db, path) < len(self.steps):
                    self._upgrade(db, path)
                db.execute("PRAGMA synchronous = FULL")
                db.execute(f"PRAGMA mmap_size = {2**40}")
                db.execute(f"PRAGMA journal_size_limit = {2**26}")
            except BaseException:
                db.close()
                raise
        return db

    def _version(self, db: sqlite3.Connection, path: Path) -> int:
        (mark,) = db.execute("PRAGMA application_id").fetchone()
        (version,) = db.execute("PRAGMA user_version").fetchone()
        if mark != int.from_bytes(self.mark) and (mark or db.execute("SELECT 1 FROM sqlite_master").fetchall()):
            raise BadInput(f"{path} is not a Nexus {self.name}")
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
        db.execute("PRAGMA journal_mode = WAL")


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


@contextmanager
def plain_errors(path: Path) -> Iterator[None]:
    """Word the failures that an operator can mend: a full disk, a busy file, a wrong or damaged one."""
    try:
        yield
    except sqlite3.DatabaseError as error:
        code = getattr(error, "sqlite_errorcode", 0) & 0xFF
        if code in (sqlite3.SQLITE_NOTADB, sqlite3.SQLITE_CORRUPT):
            raise BadInput(f"{path} is damaged or is not a Nexus file: {error}") from None
        if code == sqlite3.SQLITE_BUSY:
            raise Unavailable(f"{path.name} is being written by another process; try again later") from None
        if code in (
            sqlite3.SQLITE_FULL,
            sqlite3.SQLITE_IOERR,
            sqlite3.SQLITE_CANTOPEN,
            sqlite3.SQLITE_READONLY,
        ):
            raise Unavailable(f"{path.name}: {error}; nothing was changed") from None
        raise

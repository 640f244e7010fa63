"""Builds a new SQLite store out of sight, so that it appears whole or not at all.

Nobody reads a draft and a failed one is thrown away, so it needs no log, and each page is written once.
"""

import glob
import secrets
import sqlite3
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path

from awm.errors import Conflict
from service_interface.database import flush, plain_errors
from spatial_model_server.stores.sqlite import FOR_LOADING, SqliteStore

# The lock is held for as long as the draft is open, which tells it from one whose load was killed.
_SETTINGS = (*FOR_LOADING, "locking_mode = EXCLUSIVE", "journal_mode = MEMORY", "synchronous = OFF")


@contextmanager
def draft_of(path: Path) -> Iterator[SqliteStore]:
    """Open an empty store that takes the path's place if the block ends without an error."""
    _remove_abandoned(path)
    draft = path.with_name(f".{path.name}.{secrets.token_hex(4)}.draft")
    try:
        with closing(SqliteStore(draft, settings=_SETTINGS)) as store:
            yield store
        with plain_errors(path), closing(sqlite3.connect(draft)) as db:
            db.execute("PRAGMA journal_mode = WAL")
        flush(draft)
        if path.exists():
            raise Conflict(f"{path} was made by another process during this load; load again to add to it")
        for log in ("-wal", "-shm"):  # of a store that was deleted: SQLite would apply it to this one
            path.with_name(path.name + log).unlink(missing_ok=True)
        draft.rename(path)
        flush(path.parent)
    finally:
        draft.unlink(missing_ok=True)


def _remove_abandoned(path: Path) -> None:
    for draft in path.parent.glob(f".{glob.escape(path.name)}.*.draft"):
        try:
            with closing(sqlite3.connect(draft, timeout=0)) as db:
                db.execute("BEGIN EXCLUSIVE")
        except sqlite3.DatabaseError as error:
            if error.sqlite_errorcode == sqlite3.SQLITE_BUSY:
                continue
        draft.unlink(missing_ok=True)

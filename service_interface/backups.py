"""Copies what a service keeps while it runs. A copy appears whole, checked and on disk, or not at all."""

import os
import re
import secrets
import shutil
import sqlite3
from collections.abc import Iterator
from contextlib import closing, contextmanager
from datetime import UTC, datetime
from pathlib import Path

from awm.errors import BadInput, Conflict, Unavailable
from service_interface.database import BUSY_S, flush, is_database, plain_errors, unlocked

_LOGS = ("-wal", "-shm", "-journal")


@contextmanager
def appearing(path: Path, *, replace: bool = False) -> Iterator[Path]:
    """Give a hidden path for a file or folder, which takes the real one if the block ends without an error."""
    refuse_address(path)
    path = path if path.name else path.resolve()
    _make_way(path, replace=replace)
    path.parent.mkdir(parents=True, exist_ok=True)
    hidden = path.with_name(f".{path.name}.{secrets.token_hex(4)}.partial")
    try:
        yield hidden
        for one in (*(hidden.rglob("*") if hidden.is_dir() else ()), hidden):
            flush(one)
        _make_way(path, replace=replace)
        if path.is_dir() and not any(path.iterdir()):
            path.rmdir()
        # The log of a file that was deleted or replaced would be applied to the new one.
        for ending in ("", *_LOGS):
            if (old := path.with_name(path.name + ending)).exists():
                old.rename(path.with_name(f"{path.name}.replaced-{datetime.now(UTC):%Y%m%dT%H%M%SZ}{ending}"))
        hidden.rename(path)
        flush(path.parent)
    finally:
        shutil.rmtree(hidden, ignore_errors=True)
        for ending in ("", *_LOGS):
            hidden.with_name(hidden.name + ending).unlink(missing_ok=True)


def refuse_address(path: Path) -> None:
    """As a path, `s3://bucket/name` would quietly become a folder named `s3:`."""
    if found := re.match(r"([A-Za-z][\w+.-]+):/", str(path)):
        raise BadInput(f"a file or a folder is needed here, not an address ({found[1]}://)")


def _make_way(path: Path, *, replace: bool) -> None:
    if not path.exists() or (path.is_dir() and not any(path.iterdir())):
        return
    if not replace:
        raise Conflict(f"{path} exists already, and was left as it is")
    if any(map(_is_open, databases_in(path))):
        raise Conflict(f"{path} is in use; stop its service first")


def databases_in(path: Path) -> list[Path]:
    return [one for one in (sorted(path.rglob("*")) if path.is_dir() else [path]) if is_database(one)]


def _is_open(path: Path) -> bool:
    try:
        with closing(sqlite3.connect(path, timeout=0)) as db:
            db.execute("PRAGMA locking_mode = EXCLUSIVE")
            db.execute("BEGIN EXCLUSIVE")
    except sqlite3.DatabaseError as error:
        return error.sqlite_errorcode & 0xFF == sqlite3.SQLITE_BUSY
    return False


def copy_folder(source: Path, target: Path) -> None:
    """Copy a data folder. Files go in the order of their names, so a journal goes before what takes over from it."""
    if not databases_in(source):
        raise BadInput(f"{source} holds no data of a node or a location service")
    if target.resolve().is_relative_to(source.resolve()):
        raise BadInput(f"the copy cannot lie inside {source} itself")
    _copy_tree(source, target)


def _copy_tree(source: Path, target: Path) -> None:
    target.mkdir(mode=source.stat().st_mode & 0o777 | 0o700)
    for path in sorted(source.iterdir()):
        if path.name.endswith((*_LOGS, ".lock", ".draft", ".partial")):
            continue
        if path.is_dir():
            _copy_tree(path, target / path.name)
        elif is_database(path) or path.suffix == ".sqlite":  # a damaged one must not pass for a plain file
            copy_database(path, target / path.name)
        elif path.is_file():
            shutil.copy(path, target / path.name)


def copy_database(source: Path, target: Path) -> None:
    """Copy a SQLite file as it is at one moment, without holding up its writers, and check the copy."""
    target.touch(mode=source.stat().st_mode & 0o777 | 0o600)  # some hold tokens, so a copy is no more readable
    with plain_errors(source), closing(_opened(source)) as original, closing(sqlite3.connect(target)) as copy:
        original.execute("SELECT 1 FROM sqlite_master").fetchall()
        copy.execute("PRAGMA journal_mode = OFF")
        try:
            original.backup(copy)
        except sqlite3.OperationalError as error:
            raise Unavailable(f"cannot copy {source}: {error}; is there room for the copy?") from None
        if (verdict := copy.execute("PRAGMA quick_check(1)").fetchone()[0]) != "ok":
            raise BadInput(f"{source} is damaged: {' '.join(verdict.split())}")
        copy.execute("PRAGMA journal_mode = WAL")


def _opened(path: Path) -> sqlite3.Connection:
    """A file in a folder that cannot be written, and that has no log, is not in use. SQLite must be told so."""
    if os.access(path.parent, os.W_OK) or path.with_name(f"{path.name}-wal").exists():
        return sqlite3.connect(path, timeout=BUSY_S)
    return unlocked(path)

"""Keeps the register over a restart."""

import threading
from pathlib import Path

from awm.formats.description import read_description, write_description
from federation.register.registration import Registration
from service_interface.database import FileFormat, plain_errors

FORMAT = FileFormat(
    "register",
    b"NXrg",
    [
        """
        CREATE TABLE servers (
            name TEXT PRIMARY KEY, url TEXT NOT NULL, description BLOB NOT NULL,
            token TEXT, self_described INTEGER NOT NULL)
        """
    ],
)


class RegisterFile:
    """The registrations in one SQLite file."""

    def __init__(self, path: Path) -> None:
        path.parent.mkdir(parents=True, exist_ok=True)
        path.touch(mode=0o600)  # it holds the servers' write tokens
        self._path = path
        self._db = FORMAT.connect(path)
        self._lock = threading.Lock()

    def all(self) -> list[Registration]:
        with self._lock, plain_errors(self._path):
            rows = self._db.execute("SELECT url, description, token, self_described FROM servers").fetchall()
        return [Registration(url, read_description(text), token, bool(own)) for url, text, token, own in rows]

    def put(self, server: Registration) -> None:
        row = (
            server.name,
            server.url,
            write_description(server.description),
            server.token,
            server.self_described,
        )
        with self._lock, plain_errors(self._path):
            self._db.execute("INSERT OR REPLACE INTO servers VALUES (?, ?, ?, ?, ?)", row)

    def remove(self, name: str) -> None:
        with self._lock, plain_errors(self._path):
            self._db.execute("DELETE FROM servers WHERE name = ?", (name,))

    def close(self) -> None:
        with self._lock:
            self._db.close()

"""Keeps the register over a restart, and shares it between nodes."""

from collections.abc import Awaitable, Callable
from dataclasses import fields
from typing import Any, get_type_hints

import msgspec

from awm.formats.description import read_description, write_description
from federation.register.registration import Registration
from service_interface.database import FileFormat
from service_interface.tables import Place, Row, Tables

FORMAT = FileFormat(
    "register",
    b"NXrg",
    [
        """
        CREATE TABLE servers (
            name TEXT PRIMARY KEY, url TEXT NOT NULL, description BLOB NOT NULL,
            token TEXT, self_described INTEGER NOT NULL)
        """,
        "ALTER TABLE servers ADD COLUMN settings TEXT NOT NULL DEFAULT '{}'",
    ],
)

_COLUMNS = ("url", "description", "token", "self_described")
_SETTINGS = {
    field.name: get_type_hints(Registration)[field.name] for field in fields(Registration) if field.name not in _COLUMNS
}
_PUT = """
    INSERT INTO servers (url, description, token, self_described, settings, name) VALUES (?, ?, ?, ?, ?, ?)
    ON CONFLICT (name) DO UPDATE SET url = excluded.url, description = excluded.description, token = excluded.token,
        self_described = excluded.self_described, settings = excluded.settings"""
_SELECT = f"SELECT {', '.join(_COLUMNS)}, settings FROM servers"
_UPDATE = """
    UPDATE servers SET url = ?, description = ?, token = ?, self_described = ?, settings = ?
    WHERE name = ? AND url = ? AND description = ? AND settings = ?"""


class RegisterFile:
    """The registrations, in a SQLite file or in PostgreSQL."""

    def __init__(self, place: Place) -> None:
        self.tables = Tables(FORMAT, place)
        self._parsed: dict[Row, Registration] = {}

    def all(self) -> list[Registration]:
        rows = self.tables.read(f"{_SELECT} ORDER BY name")
        # One server's change must not cost the parsing of every other's areas.
        self._parsed = parsed = {row: self._parsed.get(row) or _registration(*row) for row in rows}
        return list(parsed.values())

    def put(self, server: Registration) -> None:
        self._write(_PUT, server)

    def change(self, name: str, changed: Callable[[Registration], Registration]) -> Registration | None:
        """Replace an entry by what a function makes of it, with no other node's change in between.

        Return what is stored then. A server that another node has removed stays removed.
        """
        while rows := self.tables.read(f"{_SELECT} WHERE name = ?", name):
            url, description, _, _, settings = row = rows[0]
            server = changed(self._parsed.get(row) or _registration(*row))
            if self._write(_UPDATE, server, url, description, settings):
                return server
        return None

    def _write(self, sql: str, server: Registration, *more: object) -> bool:
        description = write_description(server.description)
        settings = msgspec.json.encode({name: getattr(server, name) for name in _SETTINGS}).decode()
        row = (server.url, description, server.token, server.self_described, settings)
        if not self.tables.write(sql, *row, server.name, *more):
            return False
        self._parsed = {kept: one for kept, one in self._parsed.items() if one.name != server.name} | {row: server}
        return True

    def remove(self, name: str) -> None:
        self.tables.write("DELETE FROM servers WHERE name = ?", name)

    def follow(self, reload: Callable[[], Awaitable[None]]) -> None:
        """Have `reload` awaited whenever another node or worker has changed the register."""
        self.tables.follow(reload)

    def close(self) -> None:
        self.tables.close()


def _registration(url: str, description: bytes, token: str | None, self_described: int, settings: str) -> Registration:
    kept = msgspec.json.decode(settings)
    more: dict[str, Any] = {name: msgspec.convert(kept[name], kind) for name, kind in _SETTINGS.items() if name in kept}
    return Registration(url, read_description(description), token=token, self_described=bool(self_described), **more)

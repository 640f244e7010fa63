"""The tokens that a service has made. Only their hashes are kept."""

from __future__ import annotations

import asyncio
import hashlib
import hmac
import secrets
from collections.abc import Awaitable, Callable, Iterable
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from time import time

import msgspec

from awm.errors import NotFound, quoted
from awm.secrecy import masked
from awm.time.instants import iso
from service_interface import tokens
from service_interface.database import FileFormat
from service_interface.grants import ADMINISTRATOR, ANONYMOUS, NODE_ABOVE, Grant, checked_scopes
from service_interface.tables import Place, Tables, revisions

FORMAT = FileFormat(
    "tokens",
    b"NXtk",
    [
        """
        CREATE TABLE tokens (
            id TEXT PRIMARY KEY, sha256 TEXT NOT NULL, scopes TEXT NOT NULL, label TEXT NOT NULL,
            priority INTEGER NOT NULL, created_s REAL NOT NULL, expires_s REAL, revoked_s REAL,
            serial INTEGER NOT NULL);
        CREATE INDEX tokens_by_serial ON tokens (serial)
        """
    ],
)
PREFIX = "nxs_"
GUEST_PRIORITY = -1
"""Below that of a server which states none, so that by default the operator's own servers win."""

_COLUMNS = "id, sha256, scopes, label, priority, created_s, expires_s, revoked_s, serial"
_NEXT_SERIAL = "(SELECT coalesce(max(serial), 0) + 1 FROM tokens)"
_UNKNOWN = Grant(fault="the token is not this service's")


@dataclass(frozen=True)
class Token:
    """All that is known of a token, which is not enough to use it."""

    id: str
    sha256: str
    scopes: tuple[str, ...]
    label: str
    priority: int
    """The highest that a server under one of its names may have."""
    created_s: float
    expires_s: float | None = None
    revoked_s: float | None = None

    @cached_property
    def grant(self) -> Grant:
        return Grant(frozenset(self.scopes), self.id)

    @property
    def status(self) -> str:
        if self.revoked_s is not None:
            return "revoked"
        return "expired" if self.expires_s is not None and self.expires_s <= time() else "valid"


class Keyring:
    """Tells what a token allows. A file is made only when the first token is."""

    def __init__(self, own_token: str, service: str, place: Place) -> None:
        self.tokens: dict[str, Token] = {}
        self.on_change: list[Callable[[Token], Awaitable[None]]] = []
        """Each is told of a token that was made or revoked."""
        self._own_token, self._service, self._place = own_token, service, place
        self._own = ((own_token.encode(), ADMINISTRATOR), (tokens.write_token(own_token, service).encode(), NODE_ABOVE))
        self._by_server: dict[str, frozenset[str]] = {}
        self._serial = 0
        self._tables: Tables | None = None

    def open(self) -> Tables:
        """Return the tables, creating them if need be."""
        if self._tables is None:
            self._tables = Tables(FORMAT, self._place)
            self._tables.follow(self._reload)
            self._take(self._read())
        return self._tables

    def close(self) -> None:
        if self._tables:
            self._tables.close()
            self._tables = None

    async def catch_up(self) -> None:
        """Learn what other processes have written to the file. A database is followed by the node as a whole."""
        is_file = isinstance(self._place, Path) and (self._tables or self._place.exists())
        if is_file and not (tables := self.open()).is_surely_current():
            await tables.catch_up((await asyncio.to_thread(revisions, [tables]))[0])

    async def grant_for(self, presented: str | None) -> Grant:
        if presented is None:
            return ANONYMOUS
        given = presented.encode()
        for own, grant in self._own:
            if hmac.compare_digest(given, own):
                return grant
        if not presented.startswith(PREFIX):
            name = tokens.joiner(self._own_token, presented)
            return Grant(frozenset({f"register:{name}"})) if name and name != self._service else _UNKNOWN
        await self.catch_up()
        token = self.tokens.get(presented.split("_")[1])
        if token is None or not hmac.compare_digest(token.sha256, hashlib.sha256(given).hexdigest()):
            return _UNKNOWN
        if token.status == "valid":
            return token.grant
        ended = "was revoked" if token.revoked_s else "expired"
        return Grant(fault=f"the token {token.id} {ended} at {iso(int(token.revoked_s or token.expires_s or 0))}")

    def has_lapsed(self, token_id: str) -> bool:
        return token_id in self.tokens and self.tokens[token_id].status != "valid"

    def binding(self, server: str) -> Token | None:
        """Return the token whose terms hold for a server's name: the newest for that name that is not revoked."""
        kept = (self.tokens[one] for one in self._by_server.get(server, ()))
        return max((one for one in kept if one.revoked_s is None), key=lambda one: one.created_s, default=None)

    async def issue(
        self, scopes: Iterable[str], label: str = "", priority: int = GUEST_PRIORITY, lifetime_s: float | None = None
    ) -> tuple[Token, str]:
        """Make a token, and return it with its secret. That has 256 random bits, so a fast hash is enough."""
        token_id, now_s = secrets.token_hex(6), time()
        secret = f"{PREFIX}{token_id}_{secrets.token_urlsafe(32)}"
        expires_s = None if lifetime_s is None else now_s + lifetime_s
        sha256 = hashlib.sha256(secret.encode()).hexdigest()
        await self._add(Token(token_id, sha256, tuple(checked_scopes(scopes)), label, priority, now_s, expires_s))
        return self.tokens[token_id], secret

    async def _add(self, token: Token) -> None:
        scopes = msgspec.json.encode(token.scopes).decode()
        row = (token.id, token.sha256, scopes, token.label, token.priority, token.created_s, token.expires_s)
        await self._write(f"INSERT INTO tokens ({_COLUMNS}) VALUES (?, ?, ?, ?, ?, ?, ?, NULL, {_NEXT_SERIAL})", *row)

    async def revoke(self, token_id: str) -> None:
        await self.catch_up()
        if token_id not in self.tokens:
            raise NotFound(f"no token has the id {quoted(masked(token_id))}")
        await self._revoke(token_id)

    async def _revoke(self, token_id: str) -> None:
        change = f"UPDATE tokens SET revoked_s = ?, serial = {_NEXT_SERIAL} WHERE id = ? AND revoked_s IS NULL"
        await self._write(change, time(), token_id)

    async def _write(self, sql: str, *parameters: object) -> None:
        await asyncio.to_thread(self.open().write, sql, *parameters)
        await self._reload()

    def _read(self) -> list[tuple[int, Token]]:
        rows = self.open().read(f"SELECT {_COLUMNS} FROM tokens WHERE serial > ? ORDER BY serial", self._serial)
        return [(row[-1], Token(row[0], row[1], tuple(msgspec.json.decode(row[2])), *row[3:-1])) for row in rows]

    def _take(self, rows: list[tuple[int, Token]]) -> list[Token]:
        """Keep rows that are newer than those known, and return their tokens."""
        news = [token for serial, token in rows if serial > self._serial]
        self._serial = max([self._serial, *(serial for serial, _ in rows)])
        for token in news:
            self.tokens[token.id] = token
            for server in token.grant.names("register"):
                self._by_server[server] = self._by_server.get(server, frozenset()) | {token.id}
        return news

    async def _reload(self) -> None:
        for token in self._take(await asyncio.to_thread(self._read)):
            for tell in self.on_change:
                await tell(token)

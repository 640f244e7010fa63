"""A schema of a PostgreSQL database that Nexus keeps: its address, its connections and its format versions."""

import logging
import re
import socket
import threading
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from time import monotonic
from typing import Any
from urllib.parse import unquote

import psycopg
from psycopg.conninfo import conninfo_to_dict
from psycopg.sql import SQL, Identifier
from psycopg_pool import ConnectionPool, PoolTimeout

from awm.errors import BadInput, Forbidden, NexusError, TooLarge, Unavailable, quoted

Connection = psycopg.Connection[tuple[Any, ...]]

DEFAULT_NAME = "main"
MOST_CONNECTIONS = 8
"""For each process."""

WAIT_S = 30
"""For a free connection, or for another writer."""

_DEFAULTS = {
    "application_name": "nexus",
    "connect_timeout": 5,
    # A database that has vanished without a word is noticed within half a minute.
    "keepalives_idle": 10,
    "keepalives_interval": 5,
    "tcp_user_timeout": 25_000,
}
# What is acknowledged must be kept, whatever the database's default, and a vanished writer must lose its lock.
_SESSION = f"""
    SELECT set_config('search_path', concat_ws(', ', quote_ident(%s), coalesce(
            (SELECT extnamespace::regnamespace::text FROM pg_extension WHERE extname = 'postgis'), 'public')), false),
        set_config('synchronous_commit', replace(current_setting('synchronous_commit'), 'off', 'on'), false),
        set_config('default_transaction_isolation', 'read committed', false),
        set_config('tcp_keepalives_idle', '10', false), set_config('tcp_keepalives_interval', '2', false),
        set_config('lock_timeout', '{WAIT_S}s', false), set_config('jit', 'off', false)"""
_FORMATS = """CREATE TABLE IF NOT EXISTS nexus_formats (
    kind text PRIMARY KEY, version integer NOT NULL, revision bigint NOT NULL DEFAULT 0,
    identity uuid NOT NULL DEFAULT gen_random_uuid())"""

logging.getLogger("psycopg.pool").setLevel(logging.ERROR)  # it warns of every attempt; callers tell the cause once


class Database:
    """`postgresql://user@host/database?store=NAME` is the schema `nexus_store_NAME`, and likewise for any role.

    It connects only when it is used. Any number of threads may use it.
    """

    def __init__(self, address: str, role: str) -> None:
        start, _, options = address.partition("?")
        given = [option for option in options.split("&") if option]
        names = [unquote(option.partition("=")[2]) for option in given if option.startswith(f"{role}=")]
        others = "&".join(option for option in given if not option.startswith(f"{role}="))
        self._settings = settings_of(f"{start}?{others}" if others else start)
        self.is_named = bool(names)
        self.name = names[-1] if names else DEFAULT_NAME
        if not re.fullmatch(r"[A-Za-z0-9_-]{1,40}", self.name):
            raise BadInput(f"{quoted(self.name)} cannot name a {role}: use up to 40 letters, digits, '_' and '-'")
        self.schema = f"nexus_{role}_{self.name}"
        self.database_name = str(self._settings.get("dbname") or "postgres")
        self.label = f"the {role} {self.name!r} in the database {self.database_name!r}"
        self._pool: ConnectionPool[Connection] | None = None
        self._opening = threading.Lock()
        self._in_use: set[Connection] = set()
        self._refusal: tuple[float, psycopg.Error] | None = None

    def __repr__(self) -> str:
        return self.label

    @contextmanager
    def transaction(self, begin: str = "BEGIN") -> Iterator[Connection]:
        """Commit the block's changes together, or none of them. A connection that broke while idle is replaced."""
        with self._plain_errors(), ExitStack() as stack:
            try:
                db = stack.enter_context(self._begun(begin))
            except psycopg.OperationalError as error:
                if not _is_lost(error):
                    raise
                db = stack.enter_context(self._begun(begin))
            yield db
            try:
                db.execute("COMMIT")
            except psycopg.OperationalError:
                if db.closed:
                    raise Unavailable(f"{self.label} went away while committing; a change may have been kept") from None
                raise

    def rows(self, query: str, *parameters: object) -> list[tuple[Any, ...]]:
        """Read with one statement, and so in one round trip."""
        with self._plain_errors():
            try:
                return self._rows(query, parameters)
            except psycopg.OperationalError as error:
                if not _is_lost(error):
                    raise
                return self._rows(query, parameters)

    def holds(self, kind: str) -> bool:
        """Tell whether tables of a kind have been made here."""
        with self.transaction() as db:
            return self._version(db, kind) > 0

    def identity(self, kind: str) -> str:
        """Return what names the tables of a kind, by whichever address they are reached."""
        return str(self.rows("SELECT identity FROM nexus_formats WHERE kind = %s", kind)[0][0])

    def check_format(self, db: Connection, kind: str, newest: int) -> int:
        """Return the version of the tables of a kind, or 0 if there are none. A newer one is refused."""
        if (version := self._version(db, kind)) > newest:
            raise BadInput(
                f"{self.label} has format version {version}, and this Nexus reads up to {newest}; upgrade Nexus"
            )
        return version

    def upgrade(self, db: Connection, kind: str, steps: Sequence[str]) -> int:
        """Make or upgrade the tables of a kind, with one script for each version. Return the version before."""
        if self.check_format(db, kind, len(steps)) == len(steps):
            return len(steps)
        db.execute("SELECT pg_advisory_xact_lock(hashtext(%s))", [self.schema])  # those who start together take turns
        # An administrator may have made the schema for a user who cannot.
        if not db.execute("SELECT FROM pg_namespace WHERE nspname = %s", [self.schema]).fetchall():
            db.execute(SQL("CREATE SCHEMA {}").format(Identifier(self.schema)))
        db.execute(_FORMATS)
        before = self.check_format(db, kind, len(steps))
        for step in steps[before:]:
            db.execute(step)
        db.execute(
            "INSERT INTO nexus_formats VALUES (%s, %s) ON CONFLICT (kind) DO UPDATE SET version = excluded.version",
            [kind, len(steps)],
        )
        return before

    def busy(self) -> Unavailable:
        return Unavailable(f"{self.label} is being written by another process; try again later")

    def interrupt(self) -> None:
        """Cut the connections in use, so that no thread waits for ever on a database that has stalled."""
        with self._opening:
            while self._in_use:
                with suppress(OSError, psycopg.Error):
                    own = self._in_use.pop().fileno()
                    with socket.fromfd(own, socket.AF_INET, socket.SOCK_STREAM) as line:
                        line.shutdown(socket.SHUT_RDWR)

    def close(self) -> None:
        """Close the connections. Using it again opens new ones."""
        self.interrupt()
        with self._opening:
            pool, self._pool = self._pool, None
        if pool:
            pool.close(timeout=1)

    def _version(self, db: Connection, kind: str) -> int:
        tables = "SELECT has_schema_privilege(schemaname, 'USAGE') FROM pg_tables WHERE (schemaname, tablename) = "
        if not (usable := db.execute(tables + "(%s, 'nexus_formats')", [self.schema]).fetchall()):
            return 0
        if not usable[0][0]:
            raise Forbidden(f"{self.label} cannot be used: permission denied for schema {self.schema}")
        found = db.execute("SELECT version FROM nexus_formats WHERE kind = %s", [kind]).fetchall()
        return int(found[0][0]) if found else 0

    def _rows(self, query: str, parameters: Sequence[object]) -> list[tuple[Any, ...]]:
        with self._borrowed() as db:
            return db.execute(query, parameters).fetchall()

    @contextmanager
    def _begun(self, begin: str) -> Iterator[Connection]:
        with self._borrowed() as db:
            db.execute(begin)
            yield db

    @contextmanager
    def _borrowed(self) -> Iterator[Connection]:
        pool = self._opened()
        db = self._next_of(pool)
        self._in_use.add(db)
        try:
            yield db
        except psycopg.OperationalError:
            if db not in self._in_use:
                raise Unavailable(f"{self.label} did not answer in time") from None
            raise
        finally:
            with suppress(psycopg.Error):
                db.rollback()
            with self._opening:
                self._in_use.discard(db)
            lost = db.closed
            pool.putconn(db)
            if lost and not pool.closed:  # after a restart the idle ones are broken too
                pool.drain()

    def _next_of(self, pool: ConnectionPool[Connection]) -> Connection:
        """Wait for a busy pool, but fail at once, and with the cause, if the database cannot be reached."""
        start, step_s = monotonic(), 0.02
        while monotonic() - start < WAIT_S:
            with suppress(PoolTimeout):
                return pool.getconn(step_s)
            if self._refusal and self._refusal[0] >= start and pool.get_stats()["pool_size"] <= 1:
                raise Unavailable(f"{self.label} cannot be reached: {_reason(self._refusal[1])}")
            step_s = min(2 * step_s, 1)
        raise Unavailable(f"all connections to {self.label} have been busy for {WAIT_S} s; try again later")

    def _opened(self) -> ConnectionPool[Connection]:
        with self._opening:
            self._pool = self._pool or ConnectionPool(
                connection_class=self._connection_class(),
                kwargs={**_DEFAULTS, **self._settings, "client_encoding": "utf8", "autocommit": True},
                min_size=0,
                max_size=MOST_CONNECTIONS,
                reconnect_timeout=0,  # the next use tries again, so a return is noticed without any back-off
                num_workers=1,
                open=True,
            )
            return self._pool

    def _connection_class(self) -> type[Connection]:
        """The pool connects in a thread of its own, and would keep to itself why that failed."""
        database = self

        class Noting(Connection):
            @classmethod
            def connect(cls, *arguments: Any, **settings: Any) -> Any:
                try:
                    db = super().connect(*arguments, **settings)
                    db.execute(_SESSION, [database.schema])
                except psycopg.Error as error:
                    database._refusal = monotonic(), error
                    raise
                return db

        return Noting

    @contextmanager
    def _plain_errors(self) -> Iterator[None]:
        try:
            yield
        except psycopg.Error as error:
            raise self._worded(error) from None

    def _worded(self, error: psycopg.Error) -> NexusError:
        if isinstance(error, psycopg.errors.LockNotAvailable):
            return self.busy()
        if isinstance(error, psycopg.errors.InsufficientPrivilege | psycopg.errors.ReadOnlySqlTransaction):
            return Forbidden(f"{self.label} cannot be used: {_reason(error)}")
        if isinstance(error, psycopg.errors.ProgramLimitExceeded):
            return TooLarge(f"{self.label} cannot hold this: {_reason(error)}")
        if isinstance(error, psycopg.DataError):
            return BadInput(f"{self.label} cannot take this value: {_reason(error)}")
        return Unavailable(f"{self.label} failed: {_reason(error)}; nothing was changed")


def settings_of(address: str) -> dict[str, Any]:
    """Read an address. No message shows any part of it."""
    scheme, _, rest = address.partition("://")
    settings: dict[str, Any] = {}
    if scheme.lower() in ("postgresql", "postgres"):
        with suppress(psycopg.Error, UnicodeError):  # its message would quote the address
            settings = {"dbname": None, **conninfo_to_dict(f"postgresql://{rest}")}
    # With a stray @ or /, a part of the password would be taken for the host or the database, and be shown.
    if not settings or "@" in "".join(str(settings.get(part)) for part in ("host", "port", "dbname")):
        raise BadInput(
            "the address must look like postgresql://user@host/database, with any password percent-encoded, "
            "and only options that PostgreSQL knows"
        )
    return settings


def _is_lost(error: psycopg.Error) -> bool:
    return error.sqlstate is None or error.sqlstate.startswith(("08", "57P"))


def _reason(error: psycopg.Error) -> str:
    first_line = error.diag.message_primary or str(error).partition("\n")[0]
    return " ".join(first_line.rpartition("failed: ")[2].removeprefix("FATAL:").split())

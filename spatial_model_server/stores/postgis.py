"""A store in PostgreSQL with PostGIS, which any number of servers and writers share."""

import secrets
import threading
from collections.abc import Iterator
from contextlib import AbstractContextManager, closing, contextmanager, nullcontext

from awm.errors import BadInput, Forbidden
from awm.formats.description import read_area
from awm.geometry.boxes import Box
from awm.model.areas import AugmentedArea
from service_interface.postgres import WAIT_S, Connection, Database
from spatial_model_server.stores.postgis_snapshot import PostgisSnapshot
from spatial_model_server.stores.postgis_transaction import PostgisTransaction

KIND = "store"

# A key is "AREA/ID" as in a locator, and sorts by its bytes. `bounds` are exact, unlike the index's.
# `searchable` repeats the attributes in the form that PostgreSQL can test, wherever it tests them as Nexus does.
# `born` and `died` are numbers of `moments`, so that a transaction's time is set last, in one row.
_CONTENT = """key text COLLATE "C" NOT NULL, class text COLLATE "C" NOT NULL, bounds bytea NOT NULL,
    geometry geometry(Geometry, 4326) NOT NULL, attributes json NOT NULL, searchable jsonb, awml bytea NOT NULL"""
STEPS = [
    f"""
    CREATE TABLE store (version text NOT NULL, time_us bigint NOT NULL);
    INSERT INTO store VALUES ('empty', 0);
    CREATE TABLE areas (name text COLLATE "C" PRIMARY KEY, description bytea NOT NULL);
    CREATE TABLE moments (number bigint GENERATED ALWAYS AS IDENTITY PRIMARY KEY, time_s float8);
    CREATE TABLE objects ({_CONTENT}, born bigint NOT NULL, PRIMARY KEY (key));
    CREATE TABLE aside (row bigint GENERATED ALWAYS AS IDENTITY PRIMARY KEY, {_CONTENT},
        born bigint NOT NULL, died bigint, shown boolean NOT NULL);
    CREATE INDEX ON aside (key, row);
    CREATE INDEX ON aside USING gist (geometry);
    CREATE INDEX ON aside (died);
    CREATE TABLE memos (key bytea PRIMARY KEY, time_s float8 NOT NULL, content bytea NOT NULL);
    CREATE INDEX ON memos (time_s)"""
]
# Built at the end of a store's first transaction, which is several times quicker than keeping them up during it.
_INDEXES = """
    CREATE INDEX ON objects USING gist (geometry);
    CREATE INDEX ON objects (class);
    CREATE INDEX ON objects USING gin (searchable jsonb_path_ops);
    CREATE INDEX ON objects (key) WHERE searchable IS NULL"""

_HAS_POSTGIS = "SELECT FROM pg_extension WHERE extname = 'postgis'"
_OTHERS_TABLES = """
    SELECT FROM pg_attribute JOIN pg_type t ON t.oid = atttypid JOIN pg_class c ON c.oid = attrelid
    WHERE typname IN ('geometry', 'geography') AND relkind IN ('r', 'v', 'm', 'f', 'p') AND NOT attisdropped
        AND NOT EXISTS (SELECT FROM pg_depend WHERE objid = c.oid AND deptype = 'e')
        AND relnamespace NOT IN (SELECT relnamespace FROM pg_class WHERE relname = 'nexus_formats')
    LIMIT 1"""


def name_of(address: str) -> str:
    database = Database(address, KIND)
    return database.name if database.is_named else database.database_name


def is_meant(address: str, *, names_layers: bool, writable: bool) -> bool:
    """Tell whether an address means a store, and not the database's own tables."""
    with closing(Database(address, KIND)) as database:
        if database.is_named or names_layers:
            return database.is_named
        if database.holds(KIND):
            return True
        return (writable or bool(_stores_in(database))) and not database.rows(_OTHERS_TABLES)


class PostgisStore:
    """The first transaction makes its tables, so a first load that fails leaves nothing behind."""

    def __init__(self, address: str) -> None:
        self._database = Database(address, KIND)
        self._writing = threading.Lock()  # so that waiting writers leave the connections to readers
        self._is_made = False
        self._areas: dict[str, tuple[str, tuple[AugmentedArea, ...]]] = {}

    def prepare(self, *, create: bool) -> None:
        """Make the store ready to be read."""
        with self._database.transaction() as db:
            version = self._database.check_format(db, KIND, len(STEPS))
        if not version and not create:
            others = ", ".join(_stores_in(self._database))
            advice = f"name one of {others} with ?store=NAME, or make" if others else "make"
            raise BadInput(f"{self._database.label} does not exist; {advice} it with `nexus load FILE --store ADDRESS`")
        if version < len(STEPS):
            with self.writing(""):
                pass
        self._is_made = True

    @contextmanager
    def reading(self, server: str) -> Iterator[PostgisSnapshot]:
        if not self._is_made:
            self.prepare(create=True)
        with self._database.transaction("BEGIN ISOLATION LEVEL REPEATABLE READ READ ONLY") as db:
            yield self._snapshot(db, server, "SELECT version FROM store")

    def glancing(self, server: str, box: Box) -> AbstractContextManager[None]:
        return nullcontext()  # every read waits for the network

    def warm(self, server: str, stop: threading.Event) -> None:
        with self.reading(server):  # this connects; the database keeps its own caches
            pass

    @contextmanager
    def writing(self, server: str) -> Iterator[PostgisTransaction]:
        if not self._writing.acquire(timeout=WAIT_S):
            raise self._database.busy()
        try:
            if not self._is_made:
                self._require_postgis()
            with self._database.transaction() as db:
                is_new = not self._is_made and not self._database.upgrade(db, KIND, STEPS)
                # That row's lock makes writers take turns, and each then sees what the one before has done.
                before = self._snapshot(db, server, "SELECT version FROM store FOR UPDATE")
                changes = PostgisTransaction(db, server, before)
                yield changes
                if is_new:
                    db.execute(_INDEXES)
                changes.finish(secrets.token_hex(8))
            self._is_made = True
        finally:
            self._writing.release()

    def is_empty(self) -> bool:
        return not (self._database.holds(KIND) and self._database.rows("SELECT FROM areas LIMIT 1"))

    def close(self) -> None:
        self._database.close()

    def _snapshot(self, db: Connection, server: str, reading_version: str) -> PostgisSnapshot:
        [(version,)] = db.execute(reading_version).fetchall()
        known_version, areas = self._areas.get(server, (None, ()))
        if version != known_version:
            self._database.check_format(db, KIND, len(STEPS))  # a newer Nexus may have upgraded it meanwhile
            texts = db.execute("SELECT description FROM areas ORDER BY name", binary=True).fetchall()
            areas = tuple(read_area(text, server) for (text,) in texts)
            self._areas[server] = version, areas
        return PostgisSnapshot(db, server, version, areas)

    def _require_postgis(self) -> None:
        name = self._database.database_name
        with self._database.transaction() as db:
            if (encoding := db.info.parameter_status("server_encoding")) != "UTF8":
                raise BadInput(f"the database {name!r} has the encoding {encoding}, and a store needs UTF8")
            if db.execute(_HAS_POSTGIS).fetchall():
                return
        try:
            with self._database.transaction() as db:
                db.execute("SELECT pg_advisory_xact_lock(hashtext('postgis'))")
                db.execute("CREATE EXTENSION IF NOT EXISTS postgis SCHEMA public")
        except Forbidden:
            raise BadInput(
                f"the database {name!r} has no PostGIS; its administrator adds it with `CREATE EXTENSION postgis`"
            ) from None


def _stores_in(database: Database) -> list[str]:
    schemas = "SELECT schemaname FROM pg_tables WHERE tablename = 'nexus_formats' ORDER BY 1"
    start = database.schema.removesuffix(database.name)
    return [schema.removeprefix(start) for (schema,) in database.rows(schemas) if schema.startswith(start)]

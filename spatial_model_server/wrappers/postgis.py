"""The tables and views of a PostGIS database. They are only ever read."""

import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

import msgspec
import psycopg
import shapely
from psycopg.sql import SQL, Composable, Identifier, Literal

from awm.errors import BadInput, SourceFailed, SourceTimedOut, TooLarge
from awm.geometry.boxes import Box
from awm.geometry.crs import Crs, defined_crs
from awm.model.objects import column_of
from service_interface.postgres import settings_of
from spatial_model_server.readers.contract import Batch, Options, Position, Tally
from spatial_model_server.readers.mapper import Mapper
from spatial_model_server.wrappers.contract import MOST_FEATURES, Ask, Feed, Refused, Reply, Service, advertised_box

_MOST_KEYS = 5_000_000
_MOST_ROWS_MEASURED = 1_000_000
_ARC_TOLERANCE_M = 0.01
_SERIAL_KEYS = ("id", "fid", "gid", "ogc_fid")
_NO_ATTRIBUTES = ("geometry", "geography", "raster", "bytea", "tsvector")
_OPERATORS = {"equal": "=", "less": "<", "lessOrEqual": "<=", "greater": ">", "greaterOrEqual": ">="}
_TYPES = {
    **dict.fromkeys(("int2", "int4", "int8"), "integer"),
    **dict.fromkeys(("float4", "float8", "numeric"), "number"),
    **dict.fromkeys(("text", "varchar"), "string"),
    **dict.fromkeys(("json", "jsonb"), "json"),
    "bool": "boolean",
}
# A real or a numeric reaches us as another number than the database would compare.
_COMPARED = {
    **dict.fromkeys(("int2", "int4", "int8", "float8"), frozenset(_OPERATORS)),
    **dict.fromkeys(("text", "varchar"), frozenset({"equal"})),
}
_KEY_FORMS = {"int2": r"-?\d{1,19}", "int4": r"-?\d{1,19}", "int8": r"-?\d{1,19}"}
_KEY_FORMS["uuid"] = r"[0-9a-f]{8}(-[0-9a-f]{4}){3}-[0-9a-f]{12}"

_GEOMETRY_COLUMNS = SQL("""
    SELECT c.oid, n.nspname, c.relname, a.attname, postgis_typmod_srid(a.atttypmod), c.reltuples
    FROM pg_attribute a JOIN pg_class c ON c.oid = a.attrelid JOIN pg_namespace n ON n.oid = c.relnamespace
    JOIN pg_type t ON t.oid = a.atttypid
    WHERE t.typname IN ('geometry', 'geography') AND c.relkind IN ('r', 'v', 'm', 'f', 'p') AND NOT a.attisdropped
        AND NOT c.relispartition AND c.relpersistence <> 't'
        AND has_schema_privilege(n.oid, 'USAGE') AND has_column_privilege(c.oid, a.attnum, 'SELECT')
        AND NOT EXISTS (SELECT FROM pg_depend WHERE objid = c.oid AND deptype = 'e')
        AND NOT EXISTS (SELECT FROM pg_class f WHERE f.relnamespace = n.oid AND f.relname = 'nexus_formats')
    ORDER BY 2, 3, a.attnum""")
_COLUMNS = SQL("""
    SELECT a.attname, t.typname, EXISTS (
        SELECT FROM pg_index WHERE indrelid = a.attrelid AND indisprimary AND indnkeyatts = 1 AND indkey[0] = a.attnum)
    FROM pg_attribute a JOIN pg_type t ON t.oid = a.atttypid
    WHERE a.attrelid = {} AND a.attnum > 0 AND NOT a.attisdropped
        AND has_column_privilege(a.attrelid, a.attnum, 'SELECT')
    ORDER BY a.attnum""")


class _Database:
    """Connections that can only read. One that has broken while idle is replaced."""

    def __init__(self, address: str, timeout_s: float) -> None:
        self._settings = settings_of(address)
        self.name = str(self._settings.get("dbname") or "postgres")
        self._settings.setdefault("connect_timeout", max(round(timeout_s), 2))
        self.label = f"the database {self.name!r}"
        self._timeout_s = timeout_s
        self._idle: list[psycopg.Connection[Any]] = []

    def rows(self, query: Composable) -> list[Any]:
        try:
            while True:
                connection, is_new = self._connection()
                try:
                    with connection.transaction():
                        connection.execute(SQL("SET LOCAL statement_timeout = {}").format(int(self._timeout_s * 1000)))
                        return connection.execute(query.as_bytes(connection), binary=True, prepare=False).fetchall()
                except psycopg.OperationalError:
                    if is_new or not connection.closed:
                        raise
                finally:
                    self._idle += [] if connection.closed else [connection]
        except (psycopg.errors.QueryCanceled, psycopg.errors.ConnectionTimeout):
            raise SourceTimedOut(f"{self.label} gave no answer within {self._timeout_s:g} s") from None
        except psycopg.Error as error:
            reason = error.diag.message_primary or str(error).partition("\n")[0]
            kind = SourceFailed if isinstance(error, psycopg.OperationalError) else Refused
            raise kind(f"{self.label} cannot be read: {reason}") from None

    def _connection(self) -> tuple[psycopg.Connection[Any], bool]:
        with suppress(IndexError):
            return self._idle.pop(), False
        connection = psycopg.connect(**{"application_name": "nexus", **self._settings, "client_encoding": "utf8"})
        connection.read_only = True
        return connection, True

    def close(self) -> None:
        while self._idle:
            self._idle.pop().close()


def name_of(address: str) -> str:
    return _Database(address, 0).name


def connect(address: str, options: Options, timeout_s: float) -> Service:
    database = _Database(address, timeout_s)
    if not database.rows(SQL("SELECT FROM pg_extension WHERE extname = 'postgis'")):
        database.close()
        raise BadInput(f"{database.label} has no PostGIS")
    tables: dict[int, _Table] = {}
    for oid, schema, name, geometry, srid, rows in database.rows(_GEOMETRY_COLUMNS):
        if oid not in tables or geometry == options.mapping.geometry:
            tables[oid] = _Table(
                name=name,
                full_name=f"{schema}.{name}",
                count=max(int(rows), 0),
                page_size=MOST_FEATURES + 1,
                ids_per_request=10_000,
                is_exact=True,
                database=database,
                options=options,
                oid=oid,
                place=(schema, name, geometry),
                srid=srid,
            )
    return Service(database.label, list(tables.values()), survey_every_s=10, close=database.close)


@dataclass(kw_only=True, eq=False)
class _Table(Feed):
    database: _Database
    options: Options
    oid: int
    place: tuple[str, str, str]
    """The schema, the table and its column of geometries."""
    srid: int
    types: dict[str, str] = field(default_factory=dict)
    key: str | None = None
    is_keyed: bool = False
    """The ids are the primary key, so no two rows share one."""

    @property
    def _geometry(self) -> Composable:
        return SQL("t.{}::geometry").format(Identifier(self.place[2]))

    def prepare(self) -> None:
        found = self.database.rows(_COLUMNS.format(self.oid))
        self.types = {name: kind for name, kind, _ in found if kind not in _NO_ATTRIBUTES}
        primary = next((name for name, _, is_primary in found if is_primary and name in self.types), None)
        mapping = self.options.mapping
        rules = [mapping, *filter(None, [mapping.types.get(self.name)])]
        usual = Mapper(self.options).id_column(self.name, self.types)
        self.key = usual if any(rule.id for rule in rules) else primary or usual
        self.is_keyed = primary is not None and self.key == primary
        named = {name.casefold() for rule in rules for names in rule.columns() for name in names}
        hidden = primary if self.is_keyed and primary in _SERIAL_KEYS and primary not in named else None
        self.columns = {
            name: "json" if kind.startswith("_") else _TYPES.get(kind, "other")
            for name, kind in self.types.items()
            if name != hidden
        }
        self.comparisons = {name: _COMPARED[kind] for name, kind in self.types.items() if kind in _COMPARED}
        self.crs = self._system()
        self._measure()

    def _system(self) -> Crs:
        if not self.srid:  # a view, or a column that leaves it to each value
            found = self._select(SQL("DISTINCT ST_SRID({})").format(self._geometry), Ask(2))
            if len(found) > 1:
                raise BadInput(f"{self.full_name} mixes coordinate systems; serve a view that transforms them to one")
            self.srid = found[0][0] if found else 4326
        if self.options.crs:
            return self.options.crs.easting_first()
        query = SQL("SELECT auth_name || ':' || auth_srid, srtext, proj4text FROM spatial_ref_sys WHERE srid = {}")
        for definition in (text for row in self.database.rows(query.format(self.srid)) for text in row if text):
            with suppress(BadInput):
                return defined_crs(definition)
        raise BadInput(f"{self.full_name} names no known coordinate system; say which it is with --crs")

    def _measure(self) -> None:
        if (self.count or 0) > _MOST_ROWS_MEASURED:
            query = SQL("SELECT ST_EstimatedExtent({}, {}, {})::text").format(*self.place)
            extent = None
            with suppress(Refused):  # the survey finds the extent too, in more steps
                [(extent,)] = self.database.rows(query)
        else:
            [(self.count, extent)] = self._select(SQL("count(*), ST_Extent({})::text").format(self._geometry), Ask(1))
        if extent:
            native = Box(*map(float, re.split("[ ,]", extent[4:-1])))
            crs = self.crs.swapped() if self.options.swap_axes else self.crs
            self.box = advertised_box(crs.to_wgs84(native.geometry()).bounds)

    def page(self, ask: Ask, mapper: Mapper) -> Reply:
        what = SQL(
            "{key}::text, ST_AsBinary(ST_Force2D(ST_CurveToLine({geometry}, {tolerance}, 1))), ST_SRID({geometry}), "
            "(SELECT row_to_json(attributes.*)::text FROM (SELECT {columns}) attributes)"
        ).format(
            key=Identifier("t", self.key) if self.key else SQL("NULL"),
            geometry=self._geometry,
            tolerance=_ARC_TOLERANCE_M / self.crs.unit_m,
            columns=SQL(", ").join(Identifier("t", name) for name in self.columns),
        )
        rows, skipped = self._select(what, ask), Tally()
        geometries = shapely.from_wkb(column_of([row[1] for row in rows]), on_invalid="ignore")
        records = []
        for number, ((own_id, _, srid, attributes), geometry) in enumerate(zip(rows, geometries, strict=True)):
            if geometry is None or srid != self.srid:
                skipped.add("unreadable geometry", own_id or "no id")
            else:
                records.append(mapper.record(self.name, own_id or Position(number), geometry, _decoded(attributes)))
        return Reply([Batch(records, self.crs)], skipped, len(rows) if len(rows) < ask.size else None)

    def keys(self, ask: Ask) -> list[str] | None:
        if not (self.is_keyed and self.key):
            return None
        rows = self._select(
            SQL("{}::text").format(Identifier("t", self.key)), Ask(_MOST_KEYS + 1, ask.bounds, ask.tests)
        )
        if len(rows) > _MOST_KEYS:
            raise TooLarge(f"over {_MOST_KEYS:,} rows of {self.name} may match; ask for a smaller region")
        return [own_id for (own_id,) in rows]

    def _select(self, what: Composable, ask: Ask) -> list[Any]:
        conditions: list[Composable] = [SQL("{} IS NOT NULL").format(Identifier("t", self.place[2]))]
        if ask.bounds:
            conditions.append(
                SQL("{} && ST_MakeEnvelope({}, {}, {}, {}, {})").format(self._geometry, *ask.bounds, self.srid)
            )
        for column, comparison, values in ask.tests:
            left = Identifier("t", column) + SQL(f" {_OPERATORS[comparison]} ")
            conditions.append(SQL("({})").format(SQL(" OR ").join(left + Literal(value) for value in values)))
        if ask.ids is not None:
            conditions.append(self._has_id(ask.ids))
        table, where = Identifier(*self.place[:2]), SQL(" AND ").join(conditions)
        return self.database.rows(SQL("SELECT {} FROM {} t WHERE {} LIMIT {}").format(what, table, where, ask.size))

    def _has_id(self, ids: Sequence[str]) -> Composable:
        """Compare in the key's own type where that lets the database use its index."""
        if not self.key:
            return SQL("false")
        key, kind = Identifier("t", self.key), self.types[self.key]
        if not (form := _KEY_FORMS.get(kind)):
            return SQL("{}::text = ANY({}::text[])").format(key, [one for one in ids if "\0" not in one])
        fitting = [
            one for one in ids if re.fullmatch(form, one, re.ASCII) and (kind == "uuid" or abs(int(one)) < 2**63)
        ]
        return SQL("{} = ANY({}::{}[])").format(key, fitting, SQL("uuid" if kind == "uuid" else "int8"))


def _decoded(attributes: str) -> dict[str, Any]:
    return msgspec.json.decode(attributes, type=dict[str, Any])

"""Reads candidates from the PostGIS store."""

from collections.abc import Collection, Iterable, Iterator, Sequence
from itertools import count
from typing import Any

import numpy as np

from awm.geometry import boxes
from awm.geometry.boxes import Box
from awm.model.areas import AugmentedArea
from awm.model.classes import is_a
from awm.model.locators import SCHEME
from awm.model.objects import Array, Column, Objects, column_of
from awm.query.evaluation import Scan
from awm.stopping import checkpoint
from awm.versions.kept import Versions
from service_interface.postgres import Connection
from spatial_model_server.stores.contract import Memo
from spatial_model_server.stores.postgis_conditions import Clause, joined, narrowing

ROW = "row"
KEYS = "string_to_array(%s, ' ')"
"""Many keys as one parameter, which `as_keys` makes."""
CONTENT = {Column.WKB: "ST_AsBinary(geometry, 'NDR')", Column.JSON: "json_send(attributes)", Column.AWML: "awml"}

_ASIDE = """(SELECT *, (SELECT time_s FROM moments WHERE number = born) AS known_from_s,
    CASE WHEN died IS NULL THEN 'infinity' ELSE (SELECT time_s FROM moments WHERE number = died) END AS known_to_s
    FROM aside) AS aside"""
_LARGEST_BATCH = 20_000
_SMALLEST_BATCH = 50
_MOST_BOXES = 64

Rows = list[tuple[Any, ...]]


def as_keys(keys: Iterable[str]) -> str:
    return " ".join(keys)


class PostgisSnapshot:
    """The store within one database transaction."""

    def __init__(self, db: Connection, server: str, version: str, areas: Sequence[AugmentedArea]) -> None:
        self._db = db
        self._prefix = f"{SCHEME}{server}/"
        self._cursors = count()
        self.version = version
        self.areas = areas

    def scan(self, scan: Scan) -> Iterator[Objects]:
        paths = {path for area in self.areas for path in area.classes or ()}
        wanted = sorted(path for path in paths if is_a(path, scan.types))
        of_types = [Clause("class = ANY(%s::text[])", (wanted,))] if len(wanted) < len(paths) else []
        for rows in self._batches("objects", [], "key", scan, of_types):
            yield self._objects(list(zip(*rows, strict=True)), scan.columns, {})

    def known_from_s(self, objects: Objects) -> Array:
        sql = f"SELECT key, time_s FROM objects JOIN moments ON number = born WHERE key = ANY({KEYS})"
        return self._looked_up(sql, self.keys_of(objects)).astype(float)

    def scan_aside(self, scan: Scan, known_s: float | None = None) -> Iterator[Versions]:
        known = Clause("known_from_s IS NOT NULL AND known_to_s IS NOT NULL")  # not this transaction's own
        if known_s is not None:
            known = Clause("known_from_s <= %s AND (died IS NULL OR %s < known_to_s)", (known_s, known_s))
        for rows in self._batches(_ASIDE, ["row", "known_from_s", "known_to_s", "shown"], "key, row", scan, [known]):
            *content, numbers, known_from_s, known_to_s, shown = zip(*rows, strict=True)
            objects = self._objects(content, scan.columns, {ROW: np.array(numbers)})
            yield Versions(objects, np.array(known_from_s), np.array(known_to_s), np.array(shown))

    def memos(self, key: str | None = None) -> Iterator[Memo]:
        sql = "SELECT convert_from(key, 'UTF8'), time_s, content FROM memos"
        rows = self._rows(sql) if key is None else self._rows(f"{sql} WHERE key = %s", key.encode())
        return map(Memo._make, rows)

    def keys_of(self, objects: Objects) -> list[str]:
        return [locator[len(self._prefix) :] for locator in objects.locators.tolist()]

    def _rows(self, sql: str, *parameters: object) -> Rows:
        checkpoint()
        # Never prepared: the best plan depends on the window's size.
        return self._db.execute(sql, parameters, binary=True, prepare=False).fetchall()

    def _batches(self, table: str, more: list[str], order: str, scan: Scan, clauses: list[Clause]) -> Iterator[Rows]:
        """Most scans end within one batch. The rest of a longer one comes from a cursor, which sorts only once."""
        if (narrowed := self._narrowed(scan)) is None:
            return
        where = joined("AND", [*narrowed, *clauses] or [Clause("true")])
        fields = ", ".join(["key", "class", "bounds", *(CONTENT[column] for column in sorted(scan.columns)), *more])
        sql = f"SELECT {fields} FROM {table} WHERE {where.sql}"
        size = int(np.clip(scan.expected or _LARGEST_BATCH, _SMALLEST_BATCH, _LARGEST_BATCH))
        if rows := self._rows(f"{sql} ORDER BY {order} LIMIT {size}", *where.parameters):
            yield rows
        if len(rows) < size:
            return
        last = (rows[-1][0], rows[-1][-len(more)]) if more else rows[-1][:1]
        cursor, following = f"scan_{next(self._cursors)}", f"({order}) > ({', '.join(['%s'] * len(last))})"
        declaring = f"DECLARE {cursor} NO SCROLL CURSOR FOR {sql} AND {following} ORDER BY {order}"
        self._db.execute(declaring, (*where.parameters, *last), prepare=False)
        while rows := self._rows(f"FETCH {(size := min(2 * size, _LARGEST_BATCH))} FROM {cursor}"):
            yield rows
        self._db.execute(f"CLOSE {cursor}", prepare=False)

    def _narrowed(self, scan: Scan) -> list[Clause] | None:
        """Return what candidates must pass, or None if there can be none."""
        clauses = []
        if scan.after is not None and scan.after >= self._prefix:
            if not scan.after.startswith(self._prefix):
                return None
            clauses.append(Clause("key > %s", (scan.after.removeprefix(self._prefix),)))
        if scan.ids:
            keys = [own.removeprefix(self._prefix) for own in scan.ids.locators if own.startswith(self._prefix)]
            keys += [f"{area.name}/{own}" for area in self.areas for own in scan.ids.encoded_ids]
            clauses.append(Clause(f"key = ANY({KEYS})", (as_keys(keys),)))
        if scan.region is not None:
            if not scan.region:
                return None
            clauses.append(_meeting(scan.region))
        return [*clauses, by_attributes] if (by_attributes := narrowing(scan.where)) else clauses

    def _objects(self, values: Sequence[Sequence[Any]], columns: Collection[Column], own: dict[str, Array]) -> Objects:
        keys, classes, bounds, *content = values
        return Objects.encoded(
            column_of([self._prefix + key for key in keys]),
            column_of(classes),
            np.frombuffer(bytearray().join(bounds), dtype="<f8").reshape(-1, 4),
            {**own, **dict(zip(sorted(columns), map(column_of, content), strict=True))},
            self._fetch_aside if own else self._fetch,
        )

    def _fetch(self, objects: Objects, column: Column) -> Array:
        sql = f"SELECT key, {CONTENT[column]} FROM objects WHERE key = ANY({KEYS})"
        return self._looked_up(sql, self.keys_of(objects))

    def _fetch_aside(self, objects: Objects, column: Column) -> Array:
        sql = f"SELECT row::text, {CONTENT[column]} FROM aside WHERE row = ANY({KEYS}::bigint[])"
        return self._looked_up(sql, list(map(str, objects.column(ROW).tolist())))

    def _looked_up(self, sql: str, keys: list[str]) -> Array:
        found: dict[str, Any] = dict(self._rows(sql, as_keys(keys))) if keys else {}
        return column_of([found[key] for key in keys])


def _meeting(region: list[Box]) -> Clause:
    if len(region) > _MOST_BOXES:
        region = [boxes.enclosing(np.array(region))]
    window = "geometry && ST_MakeEnvelope(%s, %s, %s, %s, 4326)"
    return joined("OR", [Clause(window, tuple(map(float, box))) for box in region])

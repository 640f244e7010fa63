"""Changes the PostGIS store."""

import hashlib
import time
from collections import Counter, defaultdict
from collections.abc import Collection, Iterator, Sequence
from dataclasses import replace
from typing import Any

import msgspec
import numpy as np

from awm.formats.description import area_to_json
from awm.model.areas import AugmentedArea
from awm.model.objects import Array, Column, Objects, Record
from awm.query.evaluation import Scan
from awm.versions.kept import STILL, Versions
from service_interface.postgres import Connection
from spatial_model_server.stores.contract import Memo
from spatial_model_server.stores.keys import key_range, keys_in
from spatial_model_server.stores.postgis_conditions import is_searchable
from spatial_model_server.stores.postgis_snapshot import CONTENT, KEYS, ROW, PostgisSnapshot, as_keys

_CONTENT = "key, class, bounds, geometry, attributes, searchable, awml"
_CONTENT_TYPES = ["text", "text", *["bytea"] * 5]  # as bytes, each is its column's binary form
_JSONB_VERSION = b"\1"
_IN_AREA = "key >= %s AND key < %s"
_MANY_ROWS = 1_000

_STAYING = f"""
    DELETE FROM leaving USING objects, unnest({KEYS}, {KEYS}) AS added (key, digest)
    WHERE leaving.key = added.key AND objects.key = added.key AND decode(digest, 'hex') =
        sha256(convert_to(class, 'UTF8') || {CONTENT[Column.WKB]} || {CONTENT[Column.JSON]})
    RETURNING leaving.key"""
_UNUSED_MOMENTS = """
    DELETE FROM moments WHERE number IN (SELECT number FROM moments
        EXCEPT SELECT born FROM objects EXCEPT SELECT born FROM aside EXCEPT SELECT died FROM aside)"""


class PostgisTransaction:
    """Changes within one database transaction, which the store commits after `finish`."""

    def __init__(self, db: Connection, server: str, before: PostgisSnapshot) -> None:
        self._db = db
        self._server = server
        self._before = before
        self._areas = {area.name: area for area in before.areas}
        self._changed: set[str] = set()
        self._moment: int | None = None
        self._rows_changed = 0
        self._is_cleared = False
        self._resetting: dict[str, bool] = {}
        """The areas with keys in the table `leaving`, and whether those are laid aside."""
        self.version = before.version

    @property
    def areas(self) -> Sequence[AugmentedArea]:
        return tuple(self._areas.values())

    def scan(self, scan: Scan) -> Iterator[Objects]:
        return self._before.scan(scan)

    def known_from_s(self, objects: Objects) -> Array:
        return self._before.known_from_s(objects)

    def scan_aside(self, scan: Scan, known_s: float | None = None) -> Iterator[Versions]:
        return self._before.scan_aside(scan, known_s)

    def memos(self, key: str | None = None) -> Iterator[Memo]:
        return self._before.memos(key)

    def describe(self, area: AugmentedArea) -> None:
        self._areas[area.name] = area
        self._changed.add(area.name)

    def reset_area(self, area: AugmentedArea) -> None:
        """The objects leave only at the end, so that a load of a file that has hardly changed writes little."""
        if area.name in self._areas:
            self._run(f"DELETE FROM objects WHERE born = %s AND {_IN_AREA}", self._moment, *key_range(area.name))
            self._run('CREATE TEMP TABLE IF NOT EXISTS leaving (key text COLLATE "C" PRIMARY KEY) ON COMMIT DROP')
            leaving = f"INSERT INTO leaving SELECT key FROM objects WHERE {_IN_AREA} ON CONFLICT DO NOTHING"
            self._run(leaving, *key_range(area.name))
            self._run("ANALYZE leaving")
            self._resetting[area.name] = area.keeps_versions
        self.describe(area)

    def taken_ids(self, area: str, ids: Collection[str]) -> set[str]:
        by_key = dict(zip(keys_in(area, ids), ids, strict=True))
        # One probe of the index for each key. A load's own rows have no statistics, and would be scanned each time.
        sql = f"SELECT own FROM unnest({KEYS}) AS own WHERE (SELECT true FROM objects WHERE key = own)"
        if area in self._resetting:
            sql += " AND (SELECT true FROM leaving WHERE key = own) IS NULL"
        return {by_key[key] for (key,) in self._run(sql, as_keys(by_key))}

    def add(self, area: str, records: Sequence[Record], known_from_s: Array | None = None) -> None:
        objects = Objects.of(records)
        self.describe(self._areas.get(area, AugmentedArea(self._server, area)).with_objects(records, objects.bounds))
        new = self._replacing(area, objects) if area in self._resetting else np.ones(len(objects), dtype=bool)
        if new.any():
            born = [self._own_moment()] * int(new.sum()) if known_from_s is None else self._moments(known_from_s[new])
            self._copy("objects", area, objects.take(new), {"born": ("int8", born)})

    def remove(self, objects: Objects) -> None:
        by_area: defaultdict[str, list[int]] = defaultdict(list)
        keys = self._before.keys_of(objects)
        for position, key in enumerate(keys):
            by_area[key.partition("/")[0]].append(position)
        for name, positions in by_area.items():
            area = self._areas[name]
            self._leave(area.keeps_versions, f"key = ANY({KEYS})", as_keys(keys[at] for at in positions))
            self.describe(area.without_objects(Counter(objects.classes[positions])))

    def add_aside(self, area: str, versions: Versions) -> None:
        if not len(versions):
            return
        more = {
            "born": ("int8", self._moments(versions.known_from_s)),
            "died": ("int8", self._moments(versions.known_to_s)),
            "shown": ("bool", versions.shown.tolist()),
        }
        self._copy("aside", area, versions.objects, more)
        self._changed.add(area)

    def end_aside(self, versions: Versions) -> None:
        if len(versions):
            rows = as_keys(map(str, versions.objects.column(ROW).tolist()))
            self._run(f"UPDATE aside SET died = %s WHERE row = ANY({KEYS}::bigint[])", self._own_moment(), rows)
            self._changed.update(key.partition("/")[0] for key in self._before.keys_of(versions.objects))

    def forget(self, area: str, until_s: float) -> float | None:
        dropping = f"DELETE FROM aside USING moments WHERE number = died AND time_s <= %s AND {_IN_AREA}"
        sql = f"WITH dropped AS ({dropping} RETURNING time_s) SELECT count(*), max(time_s) FROM dropped"
        [(count, latest_s)] = self._run(sql, until_s, *key_range(area))
        if not count:
            return None
        self._rows_changed += count
        self._changed.add(area)
        return float(latest_s)

    def remember(self, memo: Memo) -> None:
        replacing = "ON CONFLICT (key) DO UPDATE SET time_s = excluded.time_s, content = excluded.content"
        self._run(f"INSERT INTO memos VALUES (%s, %s, %s) {replacing}", memo.key.encode(), memo.time_s, memo.content)

    def forget_memos(self, until_s: float) -> None:
        self._run("DELETE FROM memos WHERE time_s <= %s", until_s)

    def clear(self) -> None:
        for table in ("objects", "aside", "areas", "memos"):  # TRUNCATE would also empty the readers' snapshots
            self._rows_changed += self._db.execute(f"DELETE FROM {table}").rowcount
        self._is_cleared, self._areas, self._changed = True, {}, set()

    def finish(self, version: str) -> None:
        """Give the store, and each area that changed, a new version, and the transaction its time."""
        if not (self._changed or self._is_cleared):
            return
        for name, lays_aside in self._resetting.items():
            self._leave(lays_aside, f"key IN (SELECT key FROM leaving WHERE {_IN_AREA})", *key_range(name))
        count = sum(summary.count for area in self.areas for summary in (area.classes or {}).values())
        if self._rows_changed >= max(_MANY_ROWS, count / 10):
            self._run(_UNUSED_MOMENTS)
            # The first query must not wait for autovacuum to get a good plan.
            self._run("ANALYZE objects (key, class, geometry, searchable), aside (key, geometry, died), moments")
        for name in self._changed:
            text = msgspec.json.encode(area_to_json(replace(self._areas[name], server="", version=version)))
            replacing = "ON CONFLICT (name) DO UPDATE SET description = excluded.description"
            self._run(f"INSERT INTO areas VALUES (%s, %s) {replacing}", name, text)
        ticking = "UPDATE store SET version = %s, time_us = greatest(time_us + 1, %s) RETURNING time_us"
        time_s = self._run(ticking, version, round(time.time() * 1e6))[0][0] / 1e6
        self._run("UPDATE moments SET time_s = %s WHERE number = %s", time_s, self._moment)

    def _run(self, sql: str, *parameters: object) -> list[tuple[Any, ...]]:
        cursor = self._db.execute(sql, parameters, prepare=False)
        return cursor.fetchall() if cursor.description else []

    def _own_moment(self) -> int:
        self._moment = self._moment or int(self._run("INSERT INTO moments DEFAULT VALUES RETURNING number")[0][0])
        return self._moment

    def _moments(self, times_s: Array) -> list[int | None]:
        """Number some times. NaN is this transaction's, and an end that has not come has no number."""
        numbers: dict[float, int | None] = {STILL: None}
        if known_s := np.unique(times_s[np.isfinite(times_s)]).tolist():
            adding = "INSERT INTO moments (time_s) SELECT unnest(%b::float8[]) RETURNING time_s, number"
            numbers.update(self._run(adding, known_s))
            # Later transactions must come after a copied store's, even if its clock ran ahead.
            self._run("UPDATE store SET time_us = %s WHERE time_us < %s", *[round(known_s[-1] * 1e6)] * 2)
        return [numbers[time_s] if time_s in numbers else self._own_moment() for time_s in times_s.tolist()]

    def _replacing(self, area: str, objects: Objects) -> Array:
        """Keep what is added again unchanged, make way for what has changed, and tell which objects are new."""
        keys = keys_in(area, objects.locators.tolist())
        content = zip(objects.classes, objects.column(Column.WKB), objects.column(Column.JSON), strict=True)
        digests = [hashlib.sha256(path.encode() + wkb + json).hexdigest() for path, wkb, json in content]
        staying = {key for (key,) in self._run(_STAYING, as_keys(keys), as_keys(digests))}
        others = as_keys(key for key in keys if key not in staying)
        if changed := self._run(f"DELETE FROM leaving WHERE key = ANY({KEYS}) RETURNING key", others):
            self._leave(self._resetting[area], f"key = ANY({KEYS})", as_keys(key for (key,) in changed))
        return np.array([key not in staying for key in keys], dtype=bool)

    def _leave(self, lays_aside: bool, condition: str, *parameters: object) -> None:
        sql = f"DELETE FROM objects WHERE {condition}"
        if lays_aside:
            sql = f"""WITH gone AS ({sql} RETURNING *) INSERT INTO aside ({_CONTENT}, born, died, shown)
                SELECT {_CONTENT}, born, {self._own_moment()}, true FROM gone"""
        self._rows_changed += self._db.execute(sql, parameters, prepare=False).rowcount

    def _copy(self, table: str, area: str, objects: Objects, more: dict[str, tuple[str, list[Any]]]) -> None:
        json = objects.column(Column.JSON).tolist()
        columns = [
            keys_in(area, objects.locators.tolist()),
            objects.classes.tolist(),
            np.ascontiguousarray(objects.bounds, dtype="<f8").view("V32").ravel().tolist(),
            objects.column(Column.WKB).tolist(),
            json,
            [_JSONB_VERSION + text if is_searchable(text) else None for text in json],
            objects.column(Column.AWML).tolist(),
            *(values for _, values in more.values()),
        ]
        with self._db.cursor().copy(f"COPY {table} ({_CONTENT}, {', '.join(more)}) FROM STDIN (FORMAT binary)") as copy:
            copy.set_types([*_CONTENT_TYPES, *(kind for kind, _ in more.values())])
            for row in zip(*columns, strict=True):
                copy.write_row(row)
        self._rows_changed += len(objects)

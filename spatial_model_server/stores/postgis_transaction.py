"""Changes the PostGIS store."""

import hashlib
import math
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
from awm.versions.kept import Versions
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


class PostgisTransaction:
    """Changes within one database transaction, which the store commits after `finish`.

    Its time is taken last. Until then a new object names it by its number in `commits`, and a version aside by NULL.
    """

    def __init__(self, db: Connection, server: str, before: PostgisSnapshot) -> None:
        self._db = db
        self._server = server
        self._before = before
        self._areas = {area.name: area for area in before.areas}
        self._changed: set[str] = set()
        self._commit: int | None = None
        self._rows_changed = 0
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
            self._run(f"DELETE FROM objects WHERE commit = %s AND {_IN_AREA}", self._commit, *key_range(area.name))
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
            commits = [self._own_commit()] * len(objects) if known_from_s is None else self._commits_at(known_from_s)
            self._copy("objects", area, objects.take(new), {"commit": ("int8", np.array(commits)[new].tolist())})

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
            "known_from_s": ("float8", [None if math.isnan(own) else own for own in versions.known_from_s.tolist()]),
            "known_to_s": ("float8", versions.known_to_s.tolist()),
            "shown": ("bool", versions.shown.tolist()),
        }
        self._copy("aside", area, versions.objects, more)
        self._note_times(np.concatenate([versions.known_from_s, versions.known_to_s]))
        self._changed.add(area)

    def end_aside(self, versions: Versions) -> None:
        if len(versions):
            rows = as_keys(map(str, versions.objects.column(ROW).tolist()))
            self._run(f"UPDATE aside SET known_to_s = NULL WHERE row = ANY({KEYS}::bigint[])", rows)
            self._changed.update(key.partition("/")[0] for key in self._before.keys_of(versions.objects))

    def forget(self, area: str, until_s: float) -> float | None:
        dropping = f"DELETE FROM aside WHERE known_to_s <= %s AND known_to_s < 'infinity' AND {_IN_AREA}"
        sql = f"WITH dropped AS ({dropping} RETURNING known_to_s) SELECT max(known_to_s) FROM dropped"
        if (latest_s := self._run(sql, until_s, *key_range(area))[0][0]) is None:
            return None
        self._changed.add(area)
        return float(latest_s)

    def remember(self, memo: Memo) -> None:
        replacing = "ON CONFLICT (key) DO UPDATE SET time_s = excluded.time_s, content = excluded.content"
        self._run(f"INSERT INTO memos VALUES (%s, %s, %s) {replacing}", memo.key.encode(), memo.time_s, memo.content)

    def forget_memos(self, until_s: float) -> None:
        self._run("DELETE FROM memos WHERE time_s <= %s", until_s)

    def finish(self, version: str) -> None:
        """Give the store, and each area that changed, a new version, and the transaction its time."""
        if not self._changed:
            return
        for name, lays_aside in self._resetting.items():
            self._leave(lays_aside, f"key IN (SELECT key FROM leaving WHERE {_IN_AREA})", *key_range(name))
        if self._resetting:
            self._run("DELETE FROM commits WHERE NOT EXISTS (SELECT FROM objects WHERE commit = number)")
        if self._rows_changed >= _MANY_ROWS:  # the first query must not wait for autovacuum to get a good plan
            self._run("ANALYZE objects, aside")
        for name in self._changed:
            text = msgspec.json.encode(area_to_json(replace(self._areas[name], server="", version=version)))
            replacing = "ON CONFLICT (name) DO UPDATE SET description = excluded.description"
            self._run(f"INSERT INTO areas VALUES (%s, %s) {replacing}", name, text)
        ticking = "UPDATE store SET version = %s, time_us = greatest(time_us + 1, %s) RETURNING time_us"
        time_s = self._run(ticking, version, round(time.time() * 1e6))[0][0] / 1e6
        self._run("UPDATE commits SET time_s = %s WHERE number = %s", time_s, self._commit)
        for column in ("known_from_s", "known_to_s"):
            self._run(f"UPDATE aside SET {column} = %s WHERE {column} IS NULL", time_s)

    def _run(self, sql: str, *parameters: object) -> list[tuple[Any, ...]]:
        cursor = self._db.execute(sql, parameters, prepare=False)
        return cursor.fetchall() if cursor.description else []

    def _own_commit(self) -> int:
        self._commit = self._commit or int(self._run("INSERT INTO commits DEFAULT VALUES RETURNING number")[0][0])
        return self._commit

    def _commits_at(self, times_s: Array) -> list[int]:
        adding = "INSERT INTO commits (time_s) SELECT unnest(%b::float8[]) RETURNING time_s, number"
        numbers = dict(self._run(adding, np.unique(times_s[~np.isnan(times_s)]).tolist()))
        self._note_times(times_s)
        return [numbers.get(time_s) or self._own_commit() for time_s in times_s.tolist()]

    def _note_times(self, times_s: Array) -> None:
        """Later transactions must come after a copied store's, even if its clock ran ahead."""
        if len(known_s := times_s[np.isfinite(times_s)]):
            self._run("UPDATE store SET time_us = %s WHERE time_us < %s", *[round(float(known_s.max()) * 1e6)] * 2)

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
            sql = f"""WITH gone AS ({sql} RETURNING *) INSERT INTO aside ({_CONTENT}, known_from_s, shown)
                SELECT {_CONTENT}, time_s, true FROM gone JOIN commits ON number = commit WHERE time_s IS NOT NULL"""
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

"""Reads what the SQLite store knows of time: the versions that lie aside, and the index of valid periods."""

import sqlite3
from collections.abc import Iterator, Sequence
from contextlib import closing
from dataclasses import dataclass
from typing import Any

import numpy as np

from awm.model.classes import is_a
from awm.model.objects import Array, Column, Objects, column_of
from awm.query.evaluation import Scan
from awm.versions.interval_tree import probes_for
from awm.versions.kept import STILL, Versions
from spatial_model_server.stores.contract import Memo
from spatial_model_server.stores.extents import EXTENT
from spatial_model_server.stores.sqlite_snapshot import BY_ROWS, ROW, SqliteSnapshot, as_list

_FIRST_BATCH, _LARGEST_BATCH = 200, 10_000

_ASIDE = """
    SELECT aside.key, aside.extent, aside.shown, born.time_s, died.time_s
    FROM aside CROSS JOIN moments AS born ON born.number = aside.born
    LEFT JOIN moments AS died ON died.number = aside.died
    WHERE {} AND aside.key >= :after
    AND (:known IS NULL OR (born.time_s <= :known AND (died.time_s IS NULL OR died.time_s > :known)))
    ORDER BY aside.key"""
_BY_KEYS = "aside.key IN (SELECT value FROM json_each(:wanted))"
_BY_BOXES = """aside.row IN (
    SELECT tree.row FROM json_each(:wanted) AS box CROSS JOIN aside_tree AS tree
    WHERE tree.east >= json_extract(box.value, '$[0]') AND tree.north >= json_extract(box.value, '$[1]')
    AND tree.west <= json_extract(box.value, '$[2]') AND tree.south <= json_extract(box.value, '$[3]'))"""
_PROBE = """
    SELECT row FROM periods INDEXED BY periods_by_{}
    WHERE node {} AND lower BETWEEN ?3 AND ?4 AND upper BETWEEN ?5 AND ?6 LIMIT ?7"""

# An entry of the index costs about this many times less than reading and judging an object.
_ENTRIES_PER_OBJECT = 4


@dataclass(frozen=True)
class Aside:
    """The versions that lie aside, within one database transaction. It needs no index in memory."""

    db: sqlite3.Connection
    prefix: str
    area_names: Sequence[str]
    class_paths: Array

    def scan(self, scan: Scan, known_s: float | None) -> Iterator[Versions]:
        after = scan.after or ""
        if after > self.prefix and not after.startswith(self.prefix):
            return
        where, wanted = self._narrowing(scan)
        if known_s == STILL:  # the index settles this, so a write costs the same however often its object has changed
            where += " AND aside.died IS NULL"
        parameters = {"wanted": as_list(wanted), "known": known_s}
        parameters["after"] = after.removeprefix(self.prefix) if after > self.prefix else ""
        of_types = np.array([is_a(path, scan.types) for path in self.class_paths], dtype=bool)
        size = _FIRST_BATCH
        with closing(self.db.execute(_ASIDE.format(where), parameters)) as cursor:
            while rows := cursor.fetchmany(size):
                versions, class_numbers = self._versions(rows)
                yield versions.take(of_types[class_numbers])
                size = min(4 * size, _LARGEST_BATCH)

    def _narrowing(self, scan: Scan) -> tuple[str, list[Any]]:
        if scan.ids:
            keys = [own.removeprefix(self.prefix) for own in scan.ids.locators if own.startswith(self.prefix)]
            return _BY_KEYS, keys + [f"{area}/{own}" for area in self.area_names for own in scan.ids.encoded_ids]
        if scan.region is not None:
            return _BY_BOXES, [list(map(float, box)) for box in scan.region]
        return "true", []

    def _versions(self, rows: list[Any]) -> tuple[Versions, Array]:
        keys, packed, shown, from_s, to_s = zip(*rows, strict=True)
        extents = np.frombuffer(b"".join(packed), dtype=EXTENT)
        locators, classes = column_of([self.prefix + key for key in keys]), self.class_paths[extents["class"]]
        objects = Objects.encoded(locators, classes, extents["bounds"], {ROW: extents["row"]}, self._fetch)
        known_to_s = np.array([STILL if time_s is None else time_s for time_s in to_s])
        return Versions(objects, np.array(from_s), known_to_s, np.array(shown, dtype=bool)), extents["class"]

    def _fetch(self, objects: Objects, column: Column) -> Array:
        sql = f"SELECT aside.{column.value} FROM json_each(?) AS wanted CROSS JOIN aside ON aside.row = wanted.value"
        return column_of([value for (value,) in self.db.execute(sql, (as_list(objects.column(ROW)),))])


def read_memos(db: sqlite3.Connection, key: str | None) -> Iterator[Memo]:
    sql = "SELECT key, time_s, content FROM memos"
    return map(Memo._make, db.execute(sql) if key is None else db.execute(f"{sql} WHERE key = ?", (key,)).fetchall())


class HistorySnapshot(SqliteSnapshot):
    """The whole store within one database transaction."""

    def known_from_s(self, objects: Objects) -> Array:
        if not len(objects):
            return np.empty(0)
        sql = f"SELECT moments.time_s {BY_ROWS} CROSS JOIN moments ON moments.number = objects.born"
        return np.array([time_s for (time_s,) in self._db.execute(sql, (as_list(objects.column(ROW)),))])

    def scan_aside(self, scan: Scan, known_s: float | None = None) -> Iterator[Versions]:
        names = [area.name for area in self.areas]
        return Aside(self._db, self._prefix, names, self._catalogue.class_paths).scan(scan, known_s)

    def memos(self, key: str | None = None) -> Iterator[Memo]:
        return read_memos(self._db, key)

    def _narrowed(self, extents: Array, scan: Scan) -> Array:
        """Keep the candidates that the index of periods lists, unless it lists far more than there are."""
        if scan.period is None or len(extents) < _FIRST_BATCH:
            return extents
        room = _ENTRIES_PER_OBJECT * len(extents)
        rows: list[int] = []
        for probe in probes_for(scan.period):
            nodes = "= ?1" if probe.first_node == probe.last_node else "BETWEEN ?1 AND ?2"
            sql = _PROBE.format("upper" if probe.by_upper else "lower", nodes)
            rows += [row for (row,) in self._db.execute(sql, (*probe[:2], *probe.bounds, room - len(rows)))]
            if len(rows) >= room:
                return extents
        return np.asarray(extents[np.isin(extents["row"], rows)])

"""Changes the SQLite store."""

import sqlite3
from collections import Counter, defaultdict
from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from dataclasses import replace
from itertools import repeat
from time import time

import msgspec
import numpy as np

from awm.formats.description import area_to_json
from awm.model import locators
from awm.model.areas import AugmentedArea
from awm.model.objects import Array, Column, Mask, Objects, Record, column_of
from awm.query.evaluation import Scan
from awm.versions.interval_tree import fork, ticks
from awm.versions.kept import STILL, Versions
from awm.versions.periods import VALID_FROM, VALID_TO, is_dated, periods_of
from spatial_model_server.stores.contract import Memo
from spatial_model_server.stores.extents import EXTENT
from spatial_model_server.stores.keys import key_range, keys_in
from spatial_model_server.stores.sqlite_history import Aside, HistorySnapshot, read_memos
from spatial_model_server.stores.sqlite_snapshot import BY_KEYS, BY_ROWS, ROW, Catalogue, as_list

_LISTED = "row IN (SELECT value FROM json_each(?))"
_BATCH = 20_000


class SqliteTransaction:
    """Changes within one database transaction, which the store commits after `finish`.

    Versions name the *moment* of their birth and death by number, so the transaction's time can be settled last.
    """

    def __init__(
        self,
        db: sqlite3.Connection,
        server: str,
        catalogue: Catalogue,
        snapshot: Callable[[], HistorySnapshot],
    ) -> None:
        self._db = db
        self._server = server
        self._snapshot = snapshot  # called only if the transaction reads, so that a load builds no index
        self._areas = {area.name: area for area in catalogue.areas}
        self._class_numbers = {path: number for number, path in enumerate(catalogue.class_paths)}
        self._changed: set[str] = set()
        self._cleared = False
        self._doomed: dict[str, Mask] = {}
        """For each area that was reset, by row: whether it is from before, and was not added again."""
        self._last_row, self._latest_s, last_moment = db.execute(
            "SELECT last_row, time_s, (SELECT ifnull(max(number), 0) FROM moments) FROM store"
        ).fetchall()[0]
        self._moment = last_moment + 1
        self._copied_moments: dict[float, int] = {}
        self.version = catalogue.version

    @property
    def areas(self) -> Sequence[AugmentedArea]:
        return tuple(self._areas.values())

    def scan(self, scan: Scan) -> Iterator[Objects]:
        assert not self._changed, "a transaction reads before it changes anything"
        return self._snapshot().scan(scan)

    def known_from_s(self, objects: Objects) -> Array:
        return self._snapshot().known_from_s(objects)

    def scan_aside(self, scan: Scan, known_s: float | None = None) -> Iterator[Versions]:
        aside = Aside(self._db, f"{locators.SCHEME}{self._server}/", list(self._areas), column_of(self._class_numbers))
        return aside.scan(scan, known_s)

    def memos(self, key: str | None = None) -> Iterator[Memo]:
        return read_memos(self._db, key)

    def describe(self, area: AugmentedArea) -> None:
        self._areas[area.name] = area
        self._changed.add(area.name)

    def reset_area(self, area: AugmentedArea) -> None:
        self.describe(area)
        rows = self._db.execute("SELECT row FROM objects WHERE key >= ? AND key < ?", key_range(area.name))
        doomed = np.zeros(self._last_row + 2, dtype=bool)  # the last entry stands for all later rows
        doomed[np.fromiter((row for (row,) in rows), dtype=np.int64)] = True
        if doomed.any():
            self._doomed[area.name] = doomed

    def taken_ids(self, area: str, ids: Collection[str]) -> set[str]:
        by_key = dict(zip(keys_in(area, ids), ids, strict=True))
        found = self._db.execute(f"SELECT objects.key, objects.row {BY_KEYS}", (as_list(by_key),))
        doomed = self._doomed.get(area, np.zeros(1, dtype=bool))
        return {by_key[key] for key, row in found if not doomed[min(row, len(doomed) - 1)]}

    def add(self, area: str, records: Sequence[Record], known_from_s: Array | None = None) -> None:
        objects = Objects.of(records)
        self.describe(self._areas.get(area, AugmentedArea(self._server, area)).with_objects(records, objects.bounds))
        if area in self._doomed:
            new = self._differing(area, objects)
            objects, known_from_s = objects.take(new), None if known_from_s is None else known_from_s[new]
        extents = self._new_extents(objects)
        rows, keys = extents["row"].tolist(), keys_in(area, objects.locators.tolist())
        born = [self._moment] * len(rows) if known_from_s is None else self._moments(known_from_s)
        values = zip(rows, keys, born, *_content(objects), strict=True)
        self._db.executemany("INSERT INTO objects VALUES (?, ?, ?, ?, ?, ?)", values)
        self._db.executemany("INSERT INTO extents VALUES (?, ?)", zip(rows, _packed(extents), strict=True))
        if any(map(self._areas[area].has_attribute, (VALID_FROM, VALID_TO))):
            self._index_periods(extents["row"], periods_of(objects.attributes))

    def remove(self, objects: Objects) -> None:
        places: defaultdict[str, list[int]] = defaultdict(list)
        for place, locator in enumerate(objects.locators):
            places[locators.split(locator).area].append(place)
        for name, own in places.items():
            self._retire(name, objects.column(ROW)[own])
            self.describe(self._areas[name].without_objects(Counter(objects.classes[own])))

    def add_aside(self, area: str, versions: Versions) -> None:
        objects = versions.objects
        extents = self._new_extents(objects)
        values = zip(
            extents["row"].tolist(),
            keys_in(area, objects.locators.tolist()),
            self._moments(versions.known_from_s),
            self._moments(versions.known_to_s),
            versions.shown.tolist(),
            _packed(extents),
            *_content(objects),
            strict=True,
        )
        self._db.executemany("INSERT INTO aside VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?)", values)
        self._index_aside(extents)
        self._changed.add(area)

    def end_aside(self, versions: Versions) -> None:
        if len(versions):
            rows = as_list(versions.objects.column(ROW))
            self._db.execute(f"UPDATE aside SET died = ? WHERE {_LISTED}", (self._moment, rows))
            self._changed.update(locators.split(locator).area for locator in versions.objects.locators)

    def forget(self, area: str, until_s: float) -> float | None:
        ended = "FROM aside CROSS JOIN moments ON number = died WHERE key >= ? AND key < ? AND time_s <= ?"
        which = (*key_range(area), until_s)
        latest_s: float | None = self._db.execute(f"SELECT max(time_s) {ended}", which).fetchall()[0][0]
        if latest_s is not None:
            for table in ("aside_tree", "aside"):
                self._db.execute(f"DELETE FROM {table} WHERE row IN (SELECT aside.row {ended})", which)
            self._changed.add(area)
        return latest_s

    def remember(self, memo: Memo) -> None:
        self._db.execute("INSERT OR REPLACE INTO memos VALUES (?, ?, ?)", memo)

    def forget_memos(self, until_s: float) -> None:
        self._db.execute("DELETE FROM memos WHERE time_s <= ?", (until_s,))

    def clear(self) -> None:
        """Row numbers and class numbers go on as they were, since servers keep indexes of them."""
        for table in ("areas", "objects", "extents", "periods", "aside", "aside_tree", "memos"):
            self._db.execute(f"DELETE FROM {table}")
        self._areas, self._cleared = {}, True

    def finish(self, version: str) -> None:
        """Settle the transaction's time, and give the store, and each area that changed, a new version."""
        for name, doomed in self._doomed.items():
            rows = np.flatnonzero(doomed)
            for start in range(0, len(rows), _BATCH):
                self._retire(name, rows[start : start + _BATCH])
        for name in self._changed:
            text = msgspec.json.encode(area_to_json(replace(self._areas[name], server="", version=version)))
            self._db.execute("INSERT OR REPLACE INTO areas VALUES (?, ?)", (name, text))
        if self._changed or self._cleared:
            latest_s = max([self._latest_s, *self._copied_moments])
            time_s = max(int(time() * 1e6), round(latest_s * 1e6) + 1) / 1e6
            self._db.execute("INSERT INTO moments VALUES (?, ?)", (self._moment, time_s))
            self._db.execute(
                "UPDATE store SET version = ?, last_row = ?, time_s = ?", (version, self._last_row, time_s)
            )

    def _differing(self, area: str, objects: Objects) -> Mask:
        """Spare the doomed objects that come again unchanged, retire those that come changed, and tell the others."""
        sql = f"SELECT wanted.key, objects.row, extent, wkb, objects.json {BY_KEYS} CROSS JOIN extents USING (row)"
        differing = np.ones(len(objects), dtype=bool)
        if found := self._db.execute(sql, (as_list(keys_in(area, objects.locators.tolist())),)).fetchall():
            places, rows, packed, wkb, json = zip(*found, strict=True)
            again = objects.take(list(places))
            same = np.frombuffer(b"".join(packed), dtype=EXTENT)["class"] == self._numbers_of(again.classes)
            same &= (again.column(Column.WKB) == column_of(wkb)) & (again.column(Column.JSON) == column_of(json))
            differing[np.array(places)[same]] = False
            self._doomed[area][list(rows)] = False
            self._retire(area, np.array(rows)[~same])
        return differing

    def _retire(self, area: str, rows: Array) -> None:
        listed = as_list(rows)
        if self._areas[area].keeps_versions:
            self._db.execute(
                "INSERT INTO aside SELECT objects.row, objects.key, born, ?, 1, extent, wkb, objects.json, awml "
                f"{BY_ROWS} CROSS JOIN extents USING (row)",
                (self._moment, listed),
            )
            packed = [extent for (extent,) in self._db.execute(f"SELECT extent FROM extents WHERE {_LISTED}", [listed])]
            self._index_aside(np.frombuffer(b"".join(packed), dtype=EXTENT))
        for table in ("objects", "extents", "periods"):
            self._db.execute(f"DELETE FROM {table} WHERE {_LISTED}", (listed,))

    def _index_aside(self, extents: Array) -> None:
        values = zip(extents["row"].tolist(), *extents["bounds"][:, [0, 2, 1, 3]].T.tolist(), strict=True)
        self._db.executemany("INSERT INTO aside_tree VALUES (?, ?, ?, ?, ?)", values)

    def _index_periods(self, rows: Array, periods: Array) -> None:
        dated = is_dated(periods)
        lowers, uppers = ticks(periods[dated]).T.tolist()
        values = zip(rows[dated].tolist(), map(fork, lowers, uppers), lowers, uppers, strict=True)
        self._db.executemany("INSERT INTO periods VALUES (?, ?, ?, ?)", values)

    def _new_extents(self, objects: Objects) -> Array:
        extents = np.empty(len(objects), dtype=EXTENT)
        extents["row"] = self._last_row + 1 + np.arange(len(objects))
        extents["class"] = self._numbers_of(objects.classes)
        extents["bounds"] = objects.bounds
        self._last_row += len(objects)
        return extents

    def _moments(self, times_s: Array) -> list[int | None]:
        """Number the times of a copy. NaN is this transaction, and a death that has not come has no number."""
        for time_s in set(times_s[np.isfinite(times_s)].tolist()) - self._copied_moments.keys():
            self._copied_moments[time_s] = number = self._moment + 1 + len(self._copied_moments)
            self._db.execute("INSERT INTO moments VALUES (?, ?)", (number, time_s))
        return [None if one == STILL else self._copied_moments.get(one, self._moment) for one in times_s.tolist()]

    def _numbers_of(self, classes: Array) -> list[int]:
        for path in dict.fromkeys(classes):
            if path not in self._class_numbers:
                self._db.execute("INSERT INTO classes VALUES (?, ?)", (len(self._class_numbers), path))
                self._class_numbers[path] = len(self._class_numbers)
        return list(map(self._class_numbers.__getitem__, classes))


def _content(objects: Objects) -> Iterable[list[bytes]]:
    columns = (Column.WKB, Column.JSON, Column.AWML)
    return (objects.column(column).tolist() for column in columns) if len(objects) else repeat([], len(columns))


def _packed(extents: Array) -> list[bytes]:
    return list(extents.view(f"V{EXTENT.itemsize}").tolist())

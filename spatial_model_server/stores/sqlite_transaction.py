"""Changes the SQLite store."""

import sqlite3
from collections import Counter, defaultdict
from collections.abc import Callable, Collection, Iterator, Sequence
from dataclasses import replace

import msgspec
import numpy as np

from awm.formats.description import area_to_json
from awm.model import locators
from awm.model.areas import AugmentedArea
from awm.model.objects import Column, Objects, Record
from awm.query.evaluation import Scan
from spatial_model_server.stores.extents import EXTENT
from spatial_model_server.stores.sqlite_snapshot import BY_KEYS, ROW, Catalogue, SqliteSnapshot, as_list


class SqliteTransaction:
    """Changes within one database transaction, which the store commits after `finish`."""

    def __init__(
        self,
        db: sqlite3.Connection,
        server: str,
        catalogue: Catalogue,
        snapshot: Callable[[], SqliteSnapshot],
    ) -> None:
        self._db = db
        self._server = server
        self._snapshot = snapshot  # called only if the transaction reads, so that a load builds no index
        self._areas = {area.name: area for area in catalogue.areas}
        self._class_numbers = {path: number for number, path in enumerate(catalogue.class_paths)}
        self._changed: set[str] = set()
        self.version = catalogue.version

    @property
    def areas(self) -> Sequence[AugmentedArea]:
        return tuple(self._areas.values())

    def scan(self, scan: Scan) -> Iterator[Objects]:
        assert not self._changed, "a transaction reads before it changes anything"
        return self._snapshot().scan(scan)

    def reset_area(self, area: AugmentedArea) -> None:
        keys = (f"{area.name}/", f"{area.name}0")  # "0" is the character after "/"
        self._db.execute("DELETE FROM extents WHERE row IN (SELECT row FROM objects WHERE key >= ? AND key < ?)", keys)
        self._db.execute("DELETE FROM objects WHERE key >= ? AND key < ?", keys)
        self._keep(area)

    def taken_ids(self, area: str, ids: Collection[str]) -> set[str]:
        by_key = dict(zip(_keys(area, ids), ids, strict=True))
        return {by_key[key] for (key,) in self._db.execute(f"SELECT objects.key {BY_KEYS}", (as_list(by_key),))}

    def add(self, area: str, records: Sequence[Record]) -> None:
        objects = Objects.of(records)
        (last_row,) = self._db.execute(
            "UPDATE store SET last_row = last_row + ? RETURNING last_row", (len(records),)
        ).fetchall()[0]
        extents = np.empty(len(records), dtype=EXTENT)
        extents["row"] = np.arange(last_row - len(records), last_row) + 1
        numbers = {path: self._class_number(path) for path in dict.fromkeys(objects.classes)}
        extents["class"] = list(map(numbers.__getitem__, objects.classes))
        extents["bounds"] = objects.bounds
        rows, keys = extents["row"].tolist(), _keys(area, objects.locators.tolist())
        content = (objects.column(column).tolist() for column in (Column.WKB, Column.JSON, Column.AWML))
        self._db.executemany("INSERT INTO objects VALUES (?, ?, ?, ?, ?)", zip(rows, keys, *content, strict=True))
        packed = extents.view(f"V{EXTENT.itemsize}").tolist()
        self._db.executemany("INSERT INTO extents VALUES (?, ?)", zip(rows, packed, strict=True))
        self._keep(self._areas.get(area, AugmentedArea(self._server, area)).with_objects(records, objects.bounds))

    def remove(self, objects: Objects) -> None:
        if not len(objects):
            return
        rows = as_list(objects.column(ROW))
        for table in ("objects", "extents"):
            self._db.execute(f"DELETE FROM {table} WHERE row IN (SELECT value FROM json_each(?))", (rows,))
        counts: defaultdict[str, Counter[str]] = defaultdict(Counter)
        for locator, path in zip(objects.locators, objects.classes, strict=True):
            counts[locators.split(locator).area][path] += 1
        for name, by_class in counts.items():
            self._keep(self._areas[name].without_objects(by_class))

    def finish(self, version: str) -> None:
        """Give the store, and each area that changed, a new version."""
        for name in self._changed:
            text = msgspec.json.encode(area_to_json(replace(self._areas[name], server="", version=version)))
            self._db.execute("INSERT OR REPLACE INTO areas VALUES (?, ?)", (name, text))
        if self._changed:
            self._db.execute("UPDATE store SET version = ?", (version,))

    def _keep(self, area: AugmentedArea) -> None:
        self._areas[area.name] = area
        self._changed.add(area.name)

    def _class_number(self, path: str) -> int:
        if path not in self._class_numbers:
            self._db.execute("INSERT INTO classes VALUES (?, ?)", (len(self._class_numbers), path))
            self._class_numbers[path] = len(self._class_numbers)
        return self._class_numbers[path]


def _keys(area: str, ids: Collection[str]) -> list[str]:
    together = "".join(ids)
    encoded = ids if locators.encode_id(together) == together else map(locators.encode_id, ids)
    return list(map(f"{area}/".__add__, encoded))

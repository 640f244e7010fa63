"""Reads candidates from the SQLite store."""

import sqlite3
from collections.abc import Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import msgspec
import numpy as np

from awm.formats.awml_writer import start_tags
from awm.geometry import boxes
from awm.model.areas import AugmentedArea
from awm.model.classes import is_a
from awm.model.locators import SCHEME
from awm.model.objects import START_TAGS, Array, Column, Objects, column_of
from awm.query.conditions import HasId
from awm.query.evaluation import Scan
from awm.stopping import checkpoint
from spatial_model_server.stores.extents import Extents
from spatial_model_server.stores.row_cache import BUDGET_BYTES

ROW = "row"
BY_ROWS = "FROM json_each(?) AS wanted CROSS JOIN objects ON objects.row = wanted.value"
BY_KEYS = "FROM json_each(?) AS wanted CROSS JOIN objects ON objects.key = wanted.value"

_LARGEST_BATCH = 20_000
_SMALLEST_BATCH = 200
_WARMING_BATCH = 2_000


def as_list(values: Iterable[Any]) -> str:
    """Pass many values as one parameter, for `json_each`."""
    return msgspec.json.encode(values.tolist() if isinstance(values, np.ndarray) else list(values)).decode()


@dataclass(frozen=True)
class Catalogue:
    """What a store knows about itself at one revision."""

    version: str
    areas: tuple[AugmentedArea, ...]
    class_paths: Array
    """Indexed by class number."""


class SqliteSnapshot:
    """The store within one database transaction."""

    def __init__(self, db: sqlite3.Connection, server: str, catalogue: Catalogue, extents: Extents) -> None:
        self._db = db
        self._prefix = f"{SCHEME}{server}/"
        self._catalogue = catalogue
        self._extents = extents

    @property
    def version(self) -> str:
        return self._catalogue.version

    @property
    def areas(self) -> Sequence[AugmentedArea]:
        return self._catalogue.areas

    def scan(self, scan: Scan) -> Iterator[Objects]:
        if (after := self._key_after(scan.after)) is None:
            return
        expected = scan.expected or len(self._extents)
        if scan.ids:
            found = self._extents.of_rows(np.unique(self._rows_of(scan.ids)))
        else:
            found = self._extents.meeting(scan.region)
        found = self._narrowed(self._of_types(found, scan.types), scan)
        size = min(max(expected, _SMALLEST_BATCH), _LARGEST_BATCH)
        if len(found) <= min(2 * size, _LARGEST_BATCH):
            yield self._read(found, scan.columns).by_locator()
            return
        # Sorting costs a step for each candidate; walking the key index, one for each object passed over.
        walk = not scan.ids and len(found) > min(expected / len(found), 1) * len(self._extents) / 2
        for ordered in self._walk(scan, after, size) if walk else [self._sorted(found, after)]:
            for start in range(0, len(ordered), size):
                yield self._read(ordered[start : start + size], scan.columns)
            size = min(2 * size, _LARGEST_BATCH)

    def bounds_of(self, types: Collection[str]) -> Array:
        """Return the bounds of all objects of some classes at once. Some may have been removed since."""
        return np.asarray(self._of_types(self._extents.meeting(None), types)["bounds"])

    def _narrowed(self, extents: Array, scan: Scan) -> Array:
        """Let a subclass use further indexes."""
        return extents

    def _key_after(self, locator: str | None) -> str | None:
        """Turn a cursor's locator, which may be another server's, into a key. None means that nothing follows."""
        if locator is None or locator < self._prefix:
            return ""
        return locator.removeprefix(self._prefix) if locator.startswith(self._prefix) else None

    def _rows(self, sql: str, *parameters: object) -> Array:
        return np.array([row for (row,) in self._db.execute(sql, parameters)], dtype=np.int64)

    def _rows_of(self, ids: HasId) -> Array:
        keys = [own.removeprefix(self._prefix) for own in ids.locators if own.startswith(self._prefix)]
        keys += [f"{area.name}/{own}" for area in self.areas for own in ids.encoded_ids]
        return self._rows(f"SELECT row {BY_KEYS}", as_list(keys))

    def _of_types(self, extents: Array, types: Collection[str]) -> Array:
        wanted = [is_a(path, types) for path in self._catalogue.class_paths.tolist()]
        return extents if all(wanted) else extents.compress(np.array(wanted).take(extents["class"]))

    def _sorted(self, extents: Array, after: str) -> Array:
        sql = f"SELECT row {BY_ROWS} WHERE objects.key > ? ORDER BY objects.key"
        return self._extents.of_rows(self._rows(sql, as_list(extents["row"]), after))

    def _walk(self, scan: Scan, after: str, size: int) -> Iterator[Array]:
        sql = "SELECT row, key FROM objects WHERE key > ? ORDER BY key LIMIT ?"
        while pairs := self._db.execute(sql, (after, size)).fetchall():
            after, size = pairs[-1][1], min(2 * size, _LARGEST_BATCH)
            found = self._of_types(self._extents.of_rows(np.array([row for row, _ in pairs])), scan.types)
            yield found if scan.region is None else found[boxes.meeting(found["bounds"], scan.region)]

    def warm(self) -> Iterator[None]:
        """Read the whole store into memory if it fits there, a batch at each step."""
        everything, cache = self._extents.meeting(None), self._extents.cache
        sample = everything[:: max(len(everything) // _SMALLEST_BATCH, 1)]
        before = cache.size_bytes
        self._keep(sample)
        if (cache.size_bytes - before) * len(everything) <= 0.9 * BUDGET_BYTES * len(sample):
            for start in range(0, len(everything), _WARMING_BATCH):
                self._keep(everything[start : start + _WARMING_BATCH])
                yield

    def _keep(self, extents: Array) -> None:
        objects = self._read(extents, tuple(Column))
        places = self._extents.places_of(objects.column(ROW))
        self._extents.cache.put(self._prefix + START_TAGS, places, column_of(start_tags(objects)))

    def _read(self, extents: Array, columns: Collection[Column]) -> Objects:
        checkpoint()
        if not self._extents.is_exact:
            found = self._rows(f"SELECT row {BY_ROWS}", as_list(extents["row"]))
            extents = extents if len(found) == len(extents) else extents[np.isin(extents["row"], found)]
        rows = extents["row"]
        places = self._extents.places_of(rows)
        content = self._values(rows, places, [self._prefix, *columns])
        own = content.pop(self._prefix)
        if Column.AWML in content:
            tags, held = self._extents.cache.get(self._prefix + START_TAGS, places)
            content |= {START_TAGS: tags} if held.all() else {}
        classes = self._catalogue.class_paths.take(extents["class"])
        return Objects.encoded(own, classes, extents["bounds"].copy(), {ROW: rows, **content}, self._fetch)

    def _fetch(self, objects: Objects, column: Column) -> Array:
        rows = objects.column(ROW)
        return self._values(rows, self._extents.places_of(rows), [column])[column]

    def _values(self, rows: Array, places: Array, names: list[str]) -> dict[str, Array]:
        """Return columns of some rows. The server's prefix names the column of locators."""
        cache = self._extents.cache
        values, lacking = {}, {}
        for name in names:
            values[name], held = cache.get(name, places)
            if not held.all():
                lacking[name] = ~held
        if lacking:
            missed = np.logical_or.reduce(list(lacking.values()))
            fields = ("?2 || objects.key" if name == self._prefix else f"objects.{name}" for name in lacking)
            sql = f"SELECT {', '.join(fields)} {BY_ROWS.replace('?', '?1')}"
            parameters = (as_list(rows[missed]), self._prefix)[: 1 + (self._prefix in lacking)]
            for name, read in zip(lacking, zip(*self._db.execute(sql, parameters), strict=True), strict=True):
                values[name][missed] = column_of(read)
                cache.put(name, places[lacking[name]], values[name][lacking[name]])
        return values

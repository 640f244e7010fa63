"""Position reports, held as columns."""

from __future__ import annotations

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from datetime import datetime
from functools import cached_property
from typing import NamedTuple

import msgspec
import numpy as np

from awm.continuous.events import Sighting
from awm.errors import BadInput
from awm.formats import content
from awm.geometry.boxes import Box
from awm.geometry.metres import GEOD, Floats
from awm.model import locators
from awm.model.classes import class_path
from awm.model.objects import Array, Column, Objects, column_of
from awm.model.values import Attributes
from awm.query.conditions import Condition, HasId, conjuncts
from awm.time.instants import datetimes
from awm.time.motion import Motion

MOBILE = "MobileObject"
PUBLIC_AREA, PRIVATE_AREA = LIVE_AREAS = ("live-public", "live")
"""The names of a location service's areas."""

TIME, LON, LAT, SPEED, HEADING, ACCURACY, ARRIVED, TIME_BEFORE, LON_BEFORE, LAT_BEFORE = range(10)
"""The columns of `Fixes.numbers`. What is unknown is NaN."""
WIDTH = 10
AMOUNTS = {"speed_ms": SPEED, "heading": HEADING, "accuracy_m": ACCURACY}
POSITION = slice(LON, LAT + 1)
POSITION_BEFORE = slice(LON_BEFORE, LAT_BEFORE + 1)

_SHORTEST_STEP_S, _LONGEST_STEP_S = 0.1, 900.0
"""Two fixes give a speed only if they are this far apart in time. Undated ones in a batch are not."""
_PLAIN_IDS = re.compile(r"[A-Za-z0-9_./-]*")
_ROW = "row"
_WKB_POINT = np.ones(1, [("little_endian", "u1"), ("type", "<u4"), ("position", "<f8", 2)])
_JSON = msgspec.json.Encoder()
_CORNERS = np.array([LON, LAT, LON, LAT])
_STEP_ENDS = np.array([LON_BEFORE, LAT_BEFORE, LON, LAT])


class Kind(msgspec.Struct, frozen=True, array_like=True, gc=False, cache_hash=True):
    """A class of mobile objects as one area holds it."""

    class_path: str
    prefix: str = ""
    private: bool = True


class _Packed(msgspec.Struct, array_like=True):
    ids: list[str]
    columns: list[int]
    numbers: bytes
    kinds: list[Kind | None]
    kind_of_each: list[int]
    extras: list[Attributes | None]


class _Measured(msgspec.Struct, gc=False):
    """The attributes that any fix may have. `msgspec` writes NaN as null."""

    time: datetime
    speed_ms: float
    heading: float
    accuracy_m: float


class Fix(NamedTuple):
    """One checked report."""

    id: str
    time_s: float
    lon: float
    lat: float
    speed_ms: float | None = None
    heading: float | None = None
    accuracy_m: float | None = None
    kind: Kind | None = None
    extras: Attributes | None = None


def devices_named(where: Condition) -> set[str] | None:
    """Return the only devices that can meet a condition, if it names them."""
    named = next((part for part in conjuncts(where) if isinstance(part, HasId)), None)
    return None if named is None else {locators.split(own).id if locators.parse(own) else own for own in named.ids}


@dataclass(frozen=True)
class Fixes:
    """Reports with the devices' own ids. A kind or extras of None means: as the object has them already."""

    ids: Array
    numbers: Floats
    kinds: Array
    extras: Array
    """Further attributes, such as a name. The dictionaries are shared, and never changed."""

    @classmethod
    def blank(cls, count: int) -> Fixes:
        ids, kinds, extras = (np.empty(count, dtype=object) for _ in range(3))
        return cls(ids, np.full((count, WIDTH), np.nan), kinds, extras)

    @classmethod
    def of(cls, reports: Iterable[Fix]) -> Fixes:
        rows = list(reports)
        fixes = cls.blank(len(rows))
        if rows:
            ids, *numbers, kinds, extras = zip(*rows, strict=True)
            fixes.ids[:], fixes.kinds[:], fixes.extras[:] = map(column_of, (ids, kinds, extras))
            fixes.numbers[:, :ARRIVED] = np.array(numbers, dtype=float).T
        return fixes

    @classmethod
    def concat(cls, parts: Sequence[Fixes]) -> Fixes:
        if len(parts) < 2:
            return parts[0] if parts else cls.blank(0)
        return cls(*(np.concatenate(columns) for columns in zip(*(part._columns for part in parts), strict=True)))

    @property
    def _columns(self) -> tuple[Array, ...]:
        return self.ids, self.numbers, self.kinds, self.extras

    def __len__(self) -> int:
        return len(self.ids)

    def take(self, which: Array | slice | list[int]) -> Fixes:
        rows = np.array(which, dtype=np.intp) if isinstance(which, list) else which
        return Fixes(self.ids[rows], self.numbers[rows], self.kinds[rows], self.extras[rows])

    def copy(self) -> Fixes:
        return Fixes(*(column.copy() for column in self._columns))

    def put(self, rows: Array | slice, fixes: Fixes) -> None:
        for mine, theirs in zip(self._columns, fixes._columns, strict=True):
            mine[rows] = theirs

    def within(self, region: Sequence[Box]) -> Fixes:
        lon, lat = self.numbers[:, LON].copy(), self.numbers[:, LAT].copy()
        inside = np.zeros(len(self), dtype=bool)
        for west, south, east, north in region:
            inside |= (lon >= west) & (lon <= east) & (lat >= south) & (lat <= north)
        return self.take(np.flatnonzero(inside))

    def without(self, ids: set[str]) -> Fixes:
        return self.take(np.array([own not in ids for own in self.ids], dtype=bool))

    @property
    def bounds(self) -> Floats:
        return self.numbers.take(_CORNERS, axis=1)

    def swept_bounds(self) -> Floats:
        """Return the box around each position and the one before it."""
        axes = [(self.numbers[:, LON + axis], self.numbers[:, LON_BEFORE + axis]) for axis in (0, 1)]
        bounds = np.column_stack([pick(*axis) for pick in (np.fmin, np.fmax) for axis in axes])
        bounds[bounds[:, 2] - bounds[:, 0] > 180, ::2] = -180, 180
        return bounds

    @cached_property
    def completed(self) -> Floats:
        """The numbers, with a speed and a heading from the fix before wherever the device gave none."""
        numbers = self.numbers.copy()
        if not np.count_nonzero(lacking := np.isnan(numbers[:, SPEED] + numbers[:, HEADING])):
            return numbers
        step_s = numbers[:, TIME] - numbers[:, TIME_BEFORE]
        rows = (lacking & (step_s >= _SHORTEST_STEP_S) & (step_s <= _LONGEST_STEP_S)).nonzero()[0]
        if len(rows):
            ends = numbers.take(rows, axis=0).T[_STEP_ENDS]
            # pyproj takes an array of one number for that number.
            _, back, way_m = np.array(GEOD.inv(*(ends if len(rows) > 1 else ends.tolist())))
            heading = np.where(way_m > 0, (back + 180).round(2) % 360, np.nan)
            given = numbers[rows, SPEED:ACCURACY].T
            numbers[rows, SPEED:ACCURACY] = np.where(
                np.isnan(given), ((way_m / step_s[rows]).round(3), heading), given
            ).T
        return numbers

    def motion(self) -> Motion:
        numbers = self.completed
        return Motion.reported(numbers[:, TIME], numbers[:, POSITION], numbers[:, SPEED], numbers[:, HEADING])

    def locators(self) -> Array:
        ids = self.ids.tolist()
        tails = ids if _PLAIN_IDS.fullmatch("".join(ids)) else map(locators.encode_id, ids)
        return column_of([kind.prefix + tail for kind, tail in zip(self.kinds.tolist(), tails, strict=True)])

    def sightings(self) -> list[Sighting]:
        rows = zip(
            self.ids, self.locators(), self.kinds, self.completed[:, :ARRIVED].tolist(), self.extras, strict=True
        )
        return [
            Sighting(own, own, locator, kind.class_path, time_s, lon, lat, speed_ms, heading, accuracy_m, extras)
            for own, locator, kind, (time_s, lon, lat, speed_ms, heading, accuracy_m), extras in rows
        ]

    def objects(self) -> Objects:
        """Return the fixes as objects, whose content is made only when it is read."""
        classes = column_of([kind.class_path for kind in self.kinds.tolist()])
        return Objects.encoded(self.locators(), classes, self.bounds, {_ROW: np.arange(len(self))}, self._content)

    def _content(self, objects: Objects, column: Column) -> Array:
        if column == Column.JSON:
            return self.take(objects.column(_ROW))._json()
        if column == Column.WKB:
            points = _WKB_POINT.repeat(len(objects))
            points["position"] = objects.bounds[:, :2]
            return points.view(f"V{_WKB_POINT.itemsize}").astype(object)
        return column_of(content.encode(objects.classes, objects.geometries, objects.attributes))

    def _json(self) -> Array:
        """Write each fix's attributes, without the amounts that are unknown."""
        times_s, _, _, *amounts = self.completed.T[:ARRIVED].tolist()
        lines = _JSON.encode_lines(map(_Measured, datetimes(times_s), *amounts))
        for name in AMOUNTS:
            lines = lines.replace(f',"{name}":null'.encode(), b"")
        each = zip(self.extras.tolist(), lines.splitlines(), strict=True)
        return column_of([b"%b,%b" % (_JSON.encode(own)[:-1], line[1:]) if own else line for own, line in each])

    def pack(self) -> bytes:
        """Write the fixes for a log, or for another service."""
        columns = np.flatnonzero(~np.isnan(self.numbers).all(axis=0))
        each, extras = self.kinds.tolist(), self.extras.tolist()
        kinds = {kind: code for code, kind in enumerate(dict.fromkeys(each))}
        codes = [kinds[kind] for kind in each] if len(kinds) > 1 else []
        numbers = self.numbers[:, columns].astype("<f8", copy=False).tobytes()
        packed = _Packed(
            self.ids.tolist(), columns.tolist(), numbers, list(kinds), codes, extras if any(extras) else []
        )
        return msgspec.msgpack.encode(packed)

    @classmethod
    def unpack(cls, data: bytes) -> Fixes:
        try:
            packed = msgspec.msgpack.decode(data, type=_Packed)
            count = len(packed.ids)
            fixes = cls.blank(count)
            fixes.ids[:] = packed.ids
            fixes.numbers[:, packed.columns] = np.frombuffer(packed.numbers, "<f8").reshape(count, len(packed.columns))
            fixes.kinds[:] = column_of(packed.kinds)[packed.kind_of_each or np.zeros(count, dtype=int)]
            if packed.extras:
                fixes.extras[:] = column_of(packed.extras)
        except (msgspec.MsgspecError, ValueError, IndexError, RecursionError) as error:
            raise BadInput(f"the packed fixes cannot be read: {error}") from None
        on_globe = (np.abs(fixes.numbers[:, :SPEED]) <= [2.5e11, 180, 90]).all()
        if not on_globe or any(kind and class_path(kind.class_path) != kind.class_path for kind in packed.kinds):
            raise BadInput("the packed fixes hold a time, a position or a class that cannot be")
        return fixes

"""One layer of a wrapped service: what is known of it, and its pages as objects in WGS 84."""

import logging
import re
import threading
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, replace
from hashlib import blake2b
from typing import NamedTuple

import msgspec
import numpy as np
import shapely

from awm.geometry import boxes
from awm.geometry.boxes import WORLD, Box
from awm.geometry.cleaning import clean
from awm.geometry.metres import METRES_PER_DEGREE
from awm.model.areas import AugmentedArea
from awm.model.objects import Array, Record, column_of
from awm.model.values import as_number, as_time
from awm.query.conditions import Compare, Condition, In, conjuncts
from spatial_model_server.readers.contract import Options, Position, Tally
from spatial_model_server.wrappers.contract import Ask, Bounds, ColumnTest, Feed, Refused, Reply
from spatial_model_server.wrappers.mapping import LayerMapper

_BEYOND_AREA_OF_USE_M = 700_000
_LEAST_ROOM_M = 200
_MOST_VALUES = 20
_MOST_WARNINGS = 100
_FEW = 10
# Services pass a literal on to a database or an expression, and some trip over quotes and wildcards.
_HARMLESS = re.compile(r"\w[\w ./:-]*")

_log = logging.getLogger("nexus")


@dataclass(frozen=True)
class Habits:
    """How a service was found to behave. Until it has been tried, nothing is left to it."""

    swaps_answers: bool = False
    swaps_boxes: bool = False
    takes_boxes: bool = False
    takes_ids: bool = False
    id_prefix: str = ""
    has_ids: bool = True
    """Its ids are distinct, and the same in every answer."""
    tested: tuple[tuple[str, bool], ...] = ()
    """The columns that it can test, and whether each holds numbers."""


class Page(NamedTuple):
    records: list[Record]
    size: int
    """How many features the service sent, with those that make no object."""
    total: int | None
    next: str | None
    unreadable: Tally


class Layer:
    """Its area has no version, and only grows."""

    def __init__(self, feed: Feed, options: Options, area: AugmentedArea) -> None:
        self.feed, self.options, self.area = feed, options, area
        self.mapper = LayerMapper(options, feed.name, sends_text=feed.sends_text)
        self.habits = Habits(swaps_answers=options.swap_axes)
        self.is_tried = False
        self.largest_page = 0
        """A cap on features that the service does not tell of is at least this."""
        self._told_of: set[str] = set()
        self._growing = threading.Lock()

    def page(self, ask: Ask) -> Page:
        page = self.cleaned(self.feed.page(ask, self.mapper))
        self.largest_page = max(self.largest_page, page.size)
        if page.unreadable.counts.total() > max(len(page.records), _FEW):
            raise Refused(f"most features of {self.feed.name} cannot be read: {'; '.join(page.unreadable.lines())}")
        for example in {one for examples in page.unreadable.examples.values() for one in examples}:
            if (own_id := example.partition(",")[0]) not in self._told_of and len(self._told_of) < _MOST_WARNINGS:
                self._told_of.add(own_id)
                _log.warning("a feature of %s is left out for its geometry: %r", self.feed.name, example)
        return page

    def cleaned(self, reply: Reply) -> Page:
        records: list[Record] = []
        unreadable = Tally()
        for reason, count in reply.skipped.counts.items():
            if not reason.endswith("without a geometry"):
                unreadable.counts[reason], unreadable.examples[reason] = count, reply.skipped.examples[reason]
        for batch in filter(lambda one: one.records, reply.batches):
            crs = batch.crs.swapped() if self.habits.swaps_answers else batch.crs
            cleaned = clean(column_of([record.geometry for record in batch.records]), crs)
            for position, reason in cleaned.refused.items():
                if reason != "no geometry":
                    unreadable.add(reason, batch.records[position].id)
            pairs = zip(batch.records, cleaned.geometries, strict=True)
            records += [Record(one.id, one.class_path, shape, one.attributes) for one, shape in pairs if shape]
        size = sum(len(batch.records) for batch in reply.batches) + reply.skipped.counts.total()
        return Page(self._named(records), size, reply.total, reply.next, unreadable)

    def _named(self, records: list[Record]) -> list[Record]:
        """Name an object without a lasting id after its content. Twins get numbers."""
        twins: Counter[str] = Counter()
        for position, record in enumerate(records):
            if isinstance(record.id, Position) or not self.habits.has_ids:
                name = digest(record)
                twins[name] += 1
                records[position] = record._replace(id=f"{name}.{twins[name]}" if twins[name] > 1 else name)
        return records

    @property
    def domain(self) -> Box:
        """Where the layer's system means something. A box beyond it could not be converted."""
        system = (self.options.crs or self.feed.crs).system
        if system.is_geographic:
            return WORLD
        known = boxes.boxes_of(self.area.shape)
        if use := system.area_of_use:
            known += Box(*use.bounds).widened(_BEYOND_AREA_OF_USE_M).parts()
        west, south, east, north = boxes.enclosing(np.array(known)) if known else WORLD
        return Box(west, max(south, -89.9), east, min(north, 89.9))

    def bounds_for(self, box: Box, swapped: bool | None = None) -> Bounds | None:
        """Convert a plain box for the service, with room for its rounding. None means that it cannot be done."""
        crs = self.options.crs or self.feed.crs
        # The service may convert between datums in another way than we do, which differs by metres.
        wide = padded(box, 0.05 if crs.is_wgs84 else 2)
        steps = 2 if crs.is_wgs84 else 17
        grid = np.meshgrid(np.linspace(wide.west, wide.east, steps), np.linspace(wide.south, wide.north, steps))
        points = shapely.get_coordinates(
            crs.from_wgs84(shapely.multipoints(np.column_stack([g.ravel() for g in grid])))
        )
        if not np.isfinite(points).all():
            return None
        if self.habits.swaps_boxes if swapped is None else swapped:
            points = points[:, ::-1]
        # The edges bulge between the points.
        room = 0 if crs.system.is_geographic else np.ptp(points, axis=0).max() / 200
        (a, b), (c, d) = (points.min(axis=0) - room).tolist(), (points.max(axis=0) + room).tolist()
        return a, b, c, d

    def tests_for(self, where: Condition) -> tuple[ColumnTest, ...]:
        """Pick the parts of a condition that the service can test without losing a match."""
        return tuple(filter(None, map(self._test_for, conjuncts(where))))

    def _test_for(self, part: Condition) -> ColumnTest | None:
        if not isinstance(part, Compare | In) or (is_number := dict(self.habits.tested).get(part.attribute)) is None:
            return None
        comparison, texts = (
            (part.comparison, (part.literal,)) if isinstance(part, Compare) else ("equal", part.literals)
        )
        if comparison not in self.feed.comparisons[part.attribute] or not 0 < len(texts) <= _MOST_VALUES:
            return None
        if not is_number:
            is_plain = all(not as_time(text) and _HARMLESS.fullmatch(text) for text in texts)
            return ColumnTest(part.attribute, comparison, texts) if is_plain and comparison == "equal" else None
        numbers = [number for text in texts if (number := as_number(text)) is not None and abs(number) < 2**53]
        if len(numbers) < len(texts) or not (self.feed.is_exact or all(number == int(number) for number in numbers)):
            return None
        return ColumnTest(part.attribute, comparison, tuple(int(n) if n == int(n) else n for n in numbers))

    def take_in(self, bounds: Array, room: float = 0.1) -> bool:
        """Grow the area round some bounds, with room for more. Tell whether any lay outside it."""
        with self._growing:
            known = boxes.boxes_of(self.area.shape)
            inside = np.zeros(len(bounds), dtype=bool)
            for west, south, east, north in known:
                inside |= (bounds[:, :2] >= (west, south)).all(axis=1) & (bounds[:, 2:] <= (east, north)).all(axis=1)
            if not inside.all():
                self.area = replace(self.area, shape=_around(np.vstack([bounds, *known]), room))
            return not inside.all()


def bounds_of(records: Iterable[Record]) -> Array:
    return np.asarray(shapely.bounds(column_of([record.geometry for record in records]))).reshape(-1, 4)


def digest(record: Record) -> str:
    content = shapely.to_wkb(record.geometry, byte_order=1) + msgspec.json.encode(record.attributes, order="sorted")
    return blake2b(content, digest_size=8).hexdigest()


def _around(bounds: Array, room: float) -> object:
    """Return a box round some bounds, or one on each side of the antimeridian."""
    sides = [bounds]
    if np.ptp(bounds[:, [0, 2]]) > 180 and not ((bounds[:, 0] < 0) & (bounds[:, 2] > 0)).any():
        sides = [bounds[bounds[:, 0] < 0], bounds[bounds[:, 0] >= 0]]
    return shapely.union_all([padded(boxes.enclosing(side), _LEAST_ROOM_M, room).geometry() for side in sides])


def padded(box: Box, metres: float, share: float = 0) -> Box:
    """Widen a plain box by about some metres and a share of its size, but not across the antimeridian."""
    reach = metres / METRES_PER_DEGREE
    up = reach + share * (box.north - box.south)
    across = reach / max(np.cos(np.radians(max(-box.south, box.north))), 0.01) + share * (box.east - box.west)
    return Box(*np.clip(np.add(box, [-across, -up, across, up]), WORLD[:2] * 2, WORLD[2:] * 2).tolist())

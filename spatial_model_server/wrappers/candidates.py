"""Lists a query's candidates from a wrapped service. What the query means is left to `awm.query`."""

import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import Any
from urllib.parse import unquote

import numpy as np
from cachetools import LRUCache, TTLCache

from awm.geometry import boxes, metres
from awm.geometry.boxes import Box
from awm.model import locators
from awm.model.areas import AugmentedArea
from awm.model.objects import Objects, Record
from awm.query.conditions import DISTANCE_ROOM, HasId, WithinDistance, all_of, conjuncts
from awm.query.evaluation import Scan, evaluate
from awm.query.paging import Page
from awm.query.tree import Select
from spatial_model_server.readers.contract import Tally
from spatial_model_server.wrappers.contract import MOST_FEATURES, Ask, ColumnTest, Refused
from spatial_model_server.wrappers.harvest import Crowded, Harvest
from spatial_model_server.wrappers.layer import Layer
from spatial_model_server.wrappers.survey import find_extent

_KEPT_FOR_PAGES_S = 30
_MOST_BOXES = 4
_FEW_REQUESTS = 8
_FEW_FEATURES = 250
_MOST_NARROWINGS = 8
_FIRST_STEP_M = 100.0
_GRID = 32


class Memory:
    """What is kept between queries: for the later pages of an answer, and for finding an object again."""

    def __init__(self) -> None:
        self.lock = threading.Lock()
        self.reads: TTLCache[object, tuple[Objects, Tally]] = TTLCache(
            MOST_FEATURES + 1, _KEPT_FOR_PAGES_S, getsizeof=lambda read: len(read[0]) + 1
        )
        self.places: LRUCache[str, list[float]] = LRUCache(MOST_FEATURES)


@dataclass
class Live:
    """The candidates of one query."""

    layers: Sequence[Layer]
    query: Select
    memory: Memory
    go_on: Callable[[], None]
    unreadable: Tally = field(default_factory=Tally)
    circle: WithinDistance | None = None
    enough: float = np.inf
    """How many features of a layer the circle may hold before a smaller one is tried."""
    # From far away, many circles come to the same box.
    _reads: dict[tuple[object, ...], tuple[Objects, Tally]] = field(default_factory=dict)
    _crowded: dict[tuple[object, ...], float] = field(default_factory=dict)

    @property
    def areas(self) -> list[AugmentedArea]:
        # With no counts, the evaluation of `nearest` reads its region at once. It is widened here instead.
        return [replace(layer.area, classes=None) for layer in self.layers]

    def answer(self) -> tuple[Objects, str | None]:
        """Return a page and the next one's cursor. The nearest are sought in a circle that starts small."""
        query, page = self.query, Page.of(self.query)
        asked = [layer.area.shape for layer in self.layers if layer.area.holds(query.types)]
        extent = boxes.overlaps([box for shape in asked for box in boxes.boxes_of(shape)], query.where.region())
        is_direct = any(isinstance(part, HasId) for part in conjuncts(query.where))
        # Of a service that takes no boxes, each circle would read everything.
        is_direct |= not any(layer.habits.takes_boxes for layer in self.layers)
        found = self._search(page, extent) if query.nearest and extent and not is_direct else None
        self.circle, self.enough = None, np.inf
        return found or evaluate(self, query)

    def _search(self, page: Page, extent: list[Box]) -> tuple[Objects, str | None] | None:
        """Widen the circle while it holds too few, and narrow it if it runs into a town. None means: read all."""
        query = self.query
        assert query.nearest
        least, most = metres.distance_range_m(_cells(extent), query.nearest.geometry)
        start_m = max(float(least.min()), page.after[0] if page.after else 0.0)
        sparse_m, step_m, crowded_m, narrowings = 0.0, _FIRST_STEP_M, np.inf, 0
        self.enough = max(_FEW_FEATURES, 4 * (page.sent + page.wanted))
        while start_m + step_m < most.max():
            self.circle = WithinDistance(query.nearest.geometry, start_m + step_m)
            try:
                objects, cursor = evaluate(self, replace(query, where=all_of([self.circle, query.where])))
            except Crowded:
                crowded_m = step_m
            else:
                if cursor or len(objects) >= page.wanted:
                    return objects, cursor
                sparse_m = step_m
                step_m *= float(np.clip(1.3 * np.sqrt(page.wanted / len(objects)), 1.5, 3)) if len(objects) else 3
            if crowded_m < np.inf and (narrowings := narrowings + 1) <= _MOST_NARROWINGS:
                step_m = (sparse_m + crowded_m) / 2
            elif crowded_m < np.inf:  # the matches are few among many
                step_m, crowded_m, narrowings, self.enough = crowded_m, np.inf, 0, self.enough * 8
        return None

    def scan(self, scan: Scan) -> Iterator[Objects]:
        for layer in self.layers:
            area = layer.area
            is_passed = scan.after is not None and scan.after > area.prefix and not scan.after.startswith(area.prefix)
            if area.holds(scan.types) and area.suits(self.query.scale) and not is_passed:
                yield from self._scan_layer(layer, scan)

    def _scan_layer(self, layer: Layer, scan: Scan) -> Iterator[Objects]:
        if scan.ids is not None:
            yield self._by_ids(layer, scan.ids)
            return
        # A scale also reads an object's neighbours, whatever their attributes.
        tests = layer.tests_for(self.query.where) if self.query.scale is None else ()
        region = self._region(layer, scan.region)
        if layer.feed.is_exact and (batches := self._by_keys(layer, region, tests, scan)) is not None:
            yield from batches
            return
        key = (layer.area.name, tuple(region), tests)
        with self.memory.lock:
            read = self._reads.get(key) or (self.memory.reads.get(key) if self.query.cursor else None)
        if read is None:
            if self._crowded.get(key) == self.enough:
                raise Crowded
            self._crowded[key] = self.enough
            read = self._read(layer, region, tests)
            del self._crowded[key]
            self._reads = {**{k: v for k, v in self._reads.items() if k[0] != key[0]}, key: read}
            with self.memory.lock, suppress(ValueError):  # too large to keep
                self.memory.reads[key] = read
        self.unreadable.include(read[1])
        yield read[0].take(slice(None))

    def _region(self, layer: Layer, region: list[Box] | None) -> list[Box | None]:
        """Choose the boxes to ask for. None stands for everything."""
        if region is None or not layer.habits.takes_boxes:
            return [None]
        extent = boxes.boxes_of(layer.area.shape)
        if self.circle and region == self.circle.region():
            region = boxes.overlaps(extent, region)
            for _ in range(3):  # each time on a finer grid
                region = _within(self.circle, region)
        elif any(boxes.overlaps(extent, [box]) == extent for box in region):
            return [None]
        if len(region) > _MOST_BOXES:
            region = [boxes.enclosing(np.array(region))]
        return [*boxes.overlaps([layer.domain], region)]

    def _read(self, layer: Layer, region: list[Box | None], tests: tuple[ColumnTest, ...]) -> tuple[Objects, Tally]:
        unreadable = Tally()
        harvest = Harvest(layer, self.go_on, unreadable, self.enough)
        try:
            for box in _everywhere(layer) if region == [None] else region:
                harvest.in_box(box, tests)
        except Refused:
            if not tests:
                raise
            return self._read(layer, region, ())
        return self._objects(layer, harvest), unreadable

    def _by_keys(
        self, layer: Layer, region: list[Box | None], tests: tuple[ColumnTest, ...], scan: Scan
    ) -> Iterator[Objects] | None:
        """Put the ids in order first, so that only the rows of one page are read."""
        keys: set[str] = set()
        for box in region:
            if (found := layer.feed.keys(Ask(0, box and layer.bounds_for(box), tests))) is None:
                return None
            keys.update(map(locators.encode_id, found))
        if len(keys) > self.enough:
            raise Crowded
        prefix = layer.area.prefix
        after = scan.after.removeprefix(prefix) if scan.after and scan.after.startswith(prefix) else ""
        return self._in_batches(layer, sorted(key for key in keys if key > after), scan.expected)

    def _in_batches(self, layer: Layer, keys: list[str], expected: int | None) -> Iterator[Objects]:
        start, size = 0, max(expected or layer.feed.ids_per_request, 100)
        while start < len(keys):
            size = min(size, layer.feed.ids_per_request)
            harvest = Harvest(layer, self.go_on, self.unreadable)
            harvest.by_ids([unquote(key) for key in keys[start : start + size]])
            yield self._objects(layer, harvest)
            start, size = start + size, size * 2

    def _by_ids(self, layer: Layer, wanted: HasId) -> Objects:
        """Ask by id if the service can. Otherwise look where the objects were last seen, and then everywhere."""
        prefix, habits = layer.area.prefix, layer.habits
        named = {*(one for one in wanted.locators if one.startswith(prefix)), *(prefix + e for e in wanted.encoded_ids)}
        ids = {own: one for one in named if (own := unquote(one.removeprefix(prefix))).startswith(habits.id_prefix)}
        harvest = Harvest(layer, self.go_on, self.unreadable)
        with self.memory.lock:
            places = [place for one in ids.values() if (place := self.memory.places.get(one))]
        if places and not (habits.takes_ids and len(ids) <= _FEW_REQUESTS * layer.feed.ids_per_request):
            for box in _grouped(np.array(places)):
                harvest.in_box(box, ())
        if missing := sorted(ids.keys() - harvest.records.keys()):
            try:
                if not habits.takes_ids or (layer.feed.sends_text and any("," in own for own in missing)):
                    raise Refused("it cannot be asked for these ids")
                harvest.by_ids(missing)
            except Refused:
                for part in _everywhere(layer):
                    harvest.in_box(part, ())
        return self._objects(layer, harvest)

    def _objects(self, layer: Layer, harvest: Harvest) -> Objects:
        prefix = layer.area.prefix
        records = (Record(prefix + locators.encode_id(own_id), *one[1:]) for own_id, one in harvest.records.items())
        objects = Objects.of(sorted(records, key=lambda record: record.id))
        layer.take_in(objects.bounds)
        if not (layer.habits.takes_ids and layer.feed.ids_per_request > 1):
            with self.memory.lock:
                self.memory.places.update(zip(objects.locators.tolist(), objects.bounds.tolist(), strict=True))
        return objects


def _everywhere(layer: Layer) -> list[Box | None]:
    """Asked without a box, MapServer sends only what lies in its configured extent, and calls that all."""
    if layer.feed.is_exact or not layer.habits.takes_boxes:
        return [None]
    find_extent(layer, quickly=True)
    return [*boxes.boxes_of(layer.area.shape)]


def _cells(extent: list[Box]) -> Any:
    grids = []
    for west, south, east, north in extent:
        x, y = np.meshgrid(np.linspace(west, east, _GRID + 1), np.linspace(south, north, _GRID + 1))
        grids.append(np.column_stack([part.ravel() for part in (x[:-1, :-1], y[:-1, :-1], x[1:, 1:], y[1:, 1:])]))
    return np.vstack(grids)


def _within(circle: WithinDistance, extent: list[Box]) -> list[Box]:
    """Cut boxes down to what a circle reaches. From far away that is a corner, and the circle's box holds all."""
    kept = []
    for box in extent:
        cells = _cells([box])
        cells = cells[metres.distance_range_m(cells, circle.geometry)[0] <= circle.distance_m * DISTANCE_ROOM]
        kept += [boxes.enclosing(cells)] if len(cells) else []
    return kept


def _grouped(bounds: Any) -> list[Box]:
    """Cover bounds with a box for each square of about two kilometres that they start in."""
    _, groups = np.unique(np.floor(bounds[:, :2] * 50), axis=0, return_inverse=True)
    return [boxes.enclosing(bounds[groups.ravel() == group]) for group in range(groups.max() + 1)]

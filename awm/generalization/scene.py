"""Reads what generalization needs beyond a page's own objects, and keeps the aggregates of tiles.

A server reads from its store at once, and a node awaits other servers. So that both run the same code, the
work is written as generators that yield a query and are sent its answer.
"""

from __future__ import annotations

import threading
from collections.abc import Callable, Generator, Hashable, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import islice
from typing import Any, TypeVar

import numpy as np
import shapely
from cachetools import LRUCache

from awm.generalization.aggregation import Aggregates, Recipe, absorbed, aggregate
from awm.generalization.tiles import MARGIN_PX, REACH_PX, Tile, spots_of
from awm.geometry import boxes
from awm.geometry.boxes import Box
from awm.geometry.generalization import Level
from awm.model.answers import Answer
from awm.model.areas import AugmentedArea
from awm.model.objects import DECODED, Array, Objects, column_of
from awm.query.conditions import ALWAYS, Condition, Or, Relates
from awm.query.tree import FULL_DETAIL, LARGEST_PAGE, Select
from awm.stopping import checkpoint

T = TypeVar("T")
Steps = Generator[Select, Answer, T]

CACHE_BYTES = 128 * 2**20

# Up to this many tiles are simply tried. Beyond it, one reading of the objects shows which tiles hold any.
_MOST_TILES_TRIED = 256
_TURNS = 16


def run(steps: Steps[T], read: Callable[[Select], Answer]) -> T:
    """Run steps to their end, with a function that answers their queries."""
    try:
        query = next(steps)
        while True:
            query = steps.send(read(query))
    except StopIteration as end:
        result: T = end.value
        return result


def in_boxes(region: Sequence[Box]) -> Condition:
    """Return the condition of meeting any of some plain boxes."""
    parts = tuple(Relates("intersects", box.geometry()) for box in region)
    return parts[0] if len(parts) == 1 else Or(parts)


class TileCache:
    """The results that were used last, up to a size. Any number of threads may use it."""

    def __init__(self, most_bytes: int = CACHE_BYTES) -> None:
        self._entries: LRUCache[Hashable, tuple[Any, int]] = LRUCache(most_bytes, lambda entry: entry[1])
        self._lock = threading.Lock()
        self._turns = [threading.Lock() for _ in range(_TURNS)]

    def turn_for(self, key: Hashable) -> AbstractContextManager[bool]:
        """Return the lock to hold while making a result, so that queries which come together make it once."""
        return self._turns[hash(key) % _TURNS]

    def get(self, key: Hashable) -> Any:
        with self._lock:
            return self._entries.get(key, (None, 0))[0]

    def put(self, key: Hashable, value: Any, weight_bytes: int) -> None:
        with self._lock:
            if weight_bytes <= self._entries.maxsize:
                self._entries[key] = (value, weight_bytes)


@dataclass(frozen=True)
class Scene:
    """The areas that one query may read."""

    query: Select
    areas: Sequence[AugmentedArea] | None
    """None means that nothing is known of where the objects lie."""
    cache: TileCache | None = None
    edition: Hashable = None
    """Changes with whatever else changes objects besides their areas' versions."""
    finished: frozenset[str] = frozenset()
    """The prefixes of the areas whose servers have simplified their objects."""

    def read(self, types: tuple[str, ...], where: Condition, scale: float) -> Steps[tuple[Objects, bool]]:
        """Read objects in full detail, and tell whether that was all of them."""
        parts: list[Objects] = []
        complete = yield from self._read_pages(types, where, scale, parts.append)
        return Objects.concat(parts), complete

    def aggregates(self, tile: Tile, recipe: Recipe, scale: float) -> Steps[Aggregates]:
        """Return a tile's aggregates."""
        types, box = recipe.classes_read(tile.level), tile.box(MARGIN_PX)
        key = self._key((tile, recipe), tile.level, [box], scale)
        known: Aggregates | None = self.cache.get(key) if self.cache and key else None
        if known is None:
            checkpoint()
            objects, complete = yield from self.read(types, in_boxes([box]), scale)
            if not (self.cache and key and complete):
                return replace(aggregate(objects, tile, recipe), complete=complete)
            with self.cache.turn_for(key):
                if (known := self.cache.get(key)) is None:
                    self.cache.put(key, known := aggregate(objects, tile, recipe), known.weight)
        return known

    def tiles(self, level: Level, recipe: Recipe, scale: float) -> Steps[list[Tile]]:
        """Return the tiles whose aggregates may reach into the query's target region."""
        region = self.query.where.region()
        if region is not None:
            region = [part for box in region for part in box.widened(MARGIN_PX * level.pixel_m).parts()]
        if self.areas is None:
            return (yield from self._occupied_tiles(level, recipe, region, scale))
        holding = [area for area in self.areas if area.suits(scale) and holds_static(area, recipe.types)]
        covered = [box.widened(1) for area in holding for box in boxes.boxes_of(area.shape)]
        covered = boxes.overlaps([part for box in covered for part in box.parts()], region)
        tried: dict[Tile, None] = {}
        for box in covered:
            tried |= dict.fromkeys(islice(Tile.meeting(box, level), _MOST_TILES_TRIED + 1))
            if len(tried) > _MOST_TILES_TRIED:
                return (yield from self._occupied_tiles(level, recipe, region, scale))
        return list(tried)

    def _occupied_tiles(
        self, level: Level, recipe: Recipe, region: list[Box] | None, scale: float
    ) -> Steps[list[Tile]]:
        key = self._key((level, recipe.types, None if region is None else tuple(region)), level, region, scale)
        known: list[Tile] | None = self.cache.get(key) if self.cache and key else None
        if known is not None:
            return known
        found: set[Tile] = set()

        def note(objects: Objects) -> None:
            if self.areas is not None:
                prefixes = tuple(area.prefix for area in self.areas)
                objects = objects.take(np.array([own.startswith(prefixes) for own in objects.locators], dtype=bool))
            # A member is far smaller than a tile, so the tile that owns it holds a corner of its bounds.
            corners = objects.bounds[absorbed(objects, recipe.types, level)][:, [0, 1, 2, 1, 2, 3, 0, 3]]
            found.update(Tile.holding(spots_of(corners), level))

        where = ALWAYS if region is None else in_boxes(region)
        complete = yield from self._read_pages(recipe.types, where, scale, note)
        known = sorted(found, key=lambda tile: (tile.row, tile.column))
        if self.cache and key and complete:
            self.cache.put(key, known, 1_000 + 200 * len(known))
        return known

    def _read_pages(
        self, types: tuple[str, ...], where: Condition, scale: float, take: Callable[[Objects], None]
    ) -> Steps[bool]:
        query = replace(
            Select(types, where, scale=scale, generalization=FULL_DETAIL, limit=LARGEST_PAGE, needs=DECODED),
            fuse=self.query.fuse,
            conflicts=self.query.conflicts,
            privileged=self.query.privileged,
        )
        complete = True
        while True:
            answer = yield query
            take(answer.objects)
            complete &= answer.complete
            if answer.next is None:
                return complete
            query = replace(query, cursor=answer.next)

    @cached_property
    def _static_areas(self) -> tuple[list[AugmentedArea], Array]:
        areas = [area for area in self.areas or () if holds_static(area)]
        return areas, shapely.bounds(column_of([area.shape for area in areas])).reshape(-1, 4)

    def _key(self, what: Hashable, level: Level, region: list[Box] | None, scale: float) -> Hashable | None:
        """Name a result by all that it rests on, or return None if an area does not say when it changes."""
        areas, bounds = self._static_areas
        if region is not None:  # an area beside the region may still be fused into it
            near = [part for box in region for part in box.widened(REACH_PX * level.pixel_m / 4).parts()]
            areas = [area for area, meets in zip(areas, boxes.meeting(bounds, near), strict=True) if meets]
        if not areas or any(area.version is None for area in areas):
            return None
        facts = frozenset((area.prefix, area.version, area.priority, area.suits(scale)) for area in areas)
        return what, facts, self.edition, self.query.conflicts


def holds_static(area: AugmentedArea, types: tuple[str, ...] = ()) -> bool:
    """Tell whether an area may hold static objects, and objects of these classes."""
    return area.holds(["StaticObject"]) and area.holds(types)

"""Where a join gets its inputs. This way needs only `select`; a store and a node have faster ones."""

import asyncio
import hashlib
from collections.abc import Hashable, Sequence
from dataclasses import replace
from threading import Lock
from typing import Any, NamedTuple

import numpy as np
import shapely
from cachetools import TTLCache

from awm import limits
from awm.formats.awql_writer import write_where
from awm.geometry.boxes import boxes_of
from awm.joins.clock import tick
from awm.joins.layers import Layer
from awm.joins.reduction import BoxIntersects
from awm.joins.synopses import Grid
from awm.model.answers import Answer, SourceStatus
from awm.model.areas import AugmentedArea
from awm.model.classes import is_a
from awm.model.objects import Array, Column, Mask, Objects
from awm.query import conditions
from awm.query.tree import LARGEST_PAGE, Select
from awm.source import Source

_UNCOUNTED = 1_000
_KEPT_BYTES, _LEAST_BYTES = 2**30, 2**16
_KEPT_S = 600


class Supply:
    """The inputs of one join, and how their sources fared."""

    boxes_first = False
    """Whether `layer` leaves out shapes, which `fill` then fetches."""

    def __init__(self, source: Source) -> None:
        self.source = source
        self._statuses: list[SourceStatus] = []

    def statuses(self) -> list[SourceStatus]:
        return self._statuses

    def facts(self) -> dict[str, Any]:
        """Return what a plan should say about the supply."""
        return {}

    async def select(self, query: Select) -> Answer:
        return await self.source.select(query)

    async def grid(self, query: Select) -> Grid:
        """Tell roughly where the objects of a query's classes lie, without reading them."""
        areas = (await self.source.describe()).areas
        return Grid.merged([even_grid(area, query.types) for area in areas if query.privileged or not area.private])

    async def kept(self, query: Select) -> Layer | None:
        """Return a query's objects if they are at hand from an earlier join, and still current."""
        return None

    async def layer(self, query: Select) -> Layer:
        """Read a query's objects, in order of locator."""
        parts: list[tuple[Array, Array, Array]] = []
        query = replace(query, limit=LARGEST_PAGE, needs=frozenset({Column.WKB}))
        while True:
            answer = await self.select(query)
            self._statuses += answer.sources
            parts.append(await asyncio.to_thread(_columns, answer.objects))
            check_size(sum(len(part[0]) for part in parts), query)
            if answer.next in (None, query.cursor):
                break
            query = replace(query, cursor=answer.next)
            tick()
        locators, bounds, wkb = map(np.concatenate, zip(*parts, strict=True))
        return Layer(locators, bounds, wkb=wkb)

    async def fill(self, layer: Layer, needed: Mask) -> None:
        """Fetch the shapes of some objects of a layer."""


def _columns(objects: Objects) -> tuple[Array, Array, Array]:
    return objects.locators, objects.bounds, objects.column(Column.WKB)


def check_size(count: int, query: Select) -> None:
    """Refuse an input that is too large to be held."""
    if count > limits.current().join_objects:
        what = " or ".join(query.types) or "any class"
        raise limits.passed("join_objects", f"the join reads {count:,} or more objects of {what}; add a <where>")


def even_grid(area: AugmentedArea, types: Sequence[str]) -> Grid:
    """Spread an area's objects of some classes evenly over it."""
    count = sum(summary.count for path, summary in (area.classes or {}).items() if is_a(path, types))
    if (area.classes is None or area.live) and area.holds(types):
        count = count or _UNCOUNTED
    parts = boxes_of(area.shape or shapely.Polygon())
    return Grid.merged([Grid.even(box, count / len(parts)) for box in parts])


def is_settled(query: Select, areas: Sequence[AugmentedArea]) -> bool:
    """Tell whether a query's answer changes only with the areas' versions, and not with the time or the caller."""
    timeless = (conditions.__name__, BoxIntersects.__module__)
    return (
        query.as_of is None
        and all(type(part).__module__ in timeless for part in query.where.walk())
        and all(area.version and not area.private for area in areas)
        and not any(area.has_attribute(name) for area in areas for name in ("validFrom", "validTo"))
    )


class _Entry(NamedTuple):
    version: Hashable
    value: Any
    size_bytes: int


class Kept:
    """What recent joins have read, for as long as its version lasts."""

    def __init__(self, size_bytes: int = _KEPT_BYTES, life_s: float = _KEPT_S) -> None:
        self._entries: TTLCache[Hashable, _Entry] = TTLCache(size_bytes, life_s, getsizeof=lambda one: one.size_bytes)
        self._lock = Lock()

    def get(self, key: Hashable, version: Hashable) -> Any:
        with self._lock:
            if (entry := self._entries.pop(key, None)) is None or entry.version != version:
                return None
            self._entries[key] = entry
            return entry.value

    def put(self, key: Hashable, version: Hashable, value: Any, size_bytes: int) -> None:
        with self._lock:
            if size_bytes <= self._entries.maxsize:
                self._entries[key] = _Entry(version, value, max(size_bytes, _LEAST_BYTES))


KEPT = Kept()
"""One for a whole process. A key names its store or node."""


def key_of(query: Select) -> Hashable:
    """Return what decides the objects of a settled query."""
    return query.types, query.fuse, hashlib.sha256(write_where(query.where).encode()).digest()

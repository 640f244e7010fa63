"""Fetches regions from a Source, and keeps them for as long as their areas stay the same."""

import asyncio
import hashlib
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from itertools import compress
from typing import Any

import shapely
from cachetools import LRUCache

from awm.errors import TooLarge
from awm.geometry.boxes import Box
from awm.model.answers import Answer, SourceStatus, worst_statuses
from awm.model.areas import AugmentedArea
from awm.model.objects import DECODED, Column, Objects, column_of
from awm.query.conditions import Condition, In, IsNull, Not, Or, Relates, all_of
from awm.query.tree import LARGEST_PAGE, Select
from awm.source import Source, select_all
from awm.stopping import detached
from federation.homogenization.versions import version_of
from federation.services.navigation.region import Region
from federation.services.navigation.rules import Mode
from federation.services.navigation.seams import ONE_DRAWING_M, Groups
from federation.services.navigation.ways import LIFT_KINDS, OPEN_AIR_KINDS

MOST_OBJECTS = 300_000
CACHE_BYTES = 512 * 2**20

_MARGIN_M = ONE_DRAWING_M
"""Read beyond the box, so that the doors and twins of the ways within it are all known."""
_FITTINGS = ("barrier", "door", "entrance")

_Versions = tuple[frozenset[tuple[str, object, int]], str | None]
"""Those of the areas, and that of the operator's decisions where these can matter."""


@dataclass(frozen=True)
class Loaded:
    """A region, and what it was made from."""

    region: Region
    shape: Any
    sources: tuple[SourceStatus, ...]
    versions: _Versions
    digest: bytes

    def covers(self, box: Box, areas: list[AugmentedArea]) -> bool:
        """Tell whether the region holds all that the areas have in a box."""
        wanted = box.geometry()
        if self.shape.covers(wanted):
            return True
        return not shapely.intersects(column_of([area.shape for area in areas]), wanted.difference(self.shape)).any()


class Regions:
    """A cache of bounded size. A region that lacks a source serves the requests that waited for it, and no other."""

    def __init__(self, source: Source, decisions_version: Callable[[], str], cache_bytes: int) -> None:
        self._source, self._decisions_version = source, decisions_version
        self._kept: LRUCache[tuple[Mode, Box], Loaded] = LRUCache(cache_bytes, lambda one: one.region.size_bytes)
        self._loading: dict[object, asyncio.Task[Loaded]] = {}

    async def areas(self, mode: Mode) -> list[AugmentedArea]:
        """Return the areas that may bear on a route."""
        return [area for area in (await self._source.describe()).areas if _matters(area, mode)]

    async def covering(self, box: Box, mode: Mode, areas: list[AugmentedArea]) -> Loaded:
        """Return a region that holds a box, as the areas are now."""
        covering = [one for (own, _), one in self._kept.items() if own == mode and one.covers(box, areas)]
        covering = [one for one in covering if one.shape.covers(box.geometry()) or not one.region.rim.any()]
        for one in sorted(covering, key=lambda one: -one.shape.area):
            if one.versions == self._versions(areas, one.region.box):
                return self._keep(mode, one)
        stale = min(covering, key=lambda one: one.shape.area, default=None)
        box = stale.region.box if stale and stale.shape.covers(box.geometry()) else _on_grid(box)
        key = (mode, box, self._versions(areas, box))
        if key not in self._loading:
            self._loading[key] = asyncio.create_task(self._load(box, mode, areas), context=detached())
            self._loading[key].add_done_callback(lambda _: self._loading.pop(key))
        return await asyncio.shield(self._loading[key])

    def _versions(self, areas: list[AugmentedArea], box: Box) -> _Versions:
        versions = frozenset((area.prefix, version_of(area), area.priority) for area in _near(areas, box))
        return versions, self._decisions_version() if _overlap(areas, box) else None

    def _keep(self, mode: Mode, loaded: Loaded) -> Loaded:
        """Store a region, or store it again, since it grows with each preference that it is asked for."""
        self._kept.pop((mode, loaded.region.box), None)
        if loaded.region.size_bytes <= self._kept.maxsize:
            self._kept[mode, loaded.region.box] = loaded
        return loaded

    async def _load(self, box: Box, mode: Mode, areas: list[AugmentedArea]) -> Loaded:
        versions = self._versions(areas, box)
        objects, groups, sources = await self._fetch(box, mode, areas)
        digest = await asyncio.to_thread(_digest, objects, groups)
        # An area's version also changes with what is no street, such as a PostIt in the same store.
        if (before := self._kept.get((mode, box))) and before.digest == digest:
            region = before.region
        else:
            region = await asyncio.to_thread(Region, objects, groups, box, mode)
        loaded = Loaded(region, box.geometry(), sources, versions, digest)
        if any(source.missing for source in sources) or not region.is_flat:
            return loaded
        for key in [key for key, one in self._kept.items() if key[0] == mode and loaded.shape.covers(one.shape)]:
            del self._kept[key]
        return self._keep(mode, loaded)

    async def _fetch(
        self, box: Box, mode: Mode, areas: list[AugmentedArea]
    ) -> tuple[Objects, Groups, tuple[SourceStatus, ...]]:
        window = Relates("intersects", box.widened(_MARGIN_M).geometry())
        streets = Select(("Street",), window, limit=LARGEST_PAGE, fuse=False, needs=DECODED)
        queries = [streets, replace(streets, types=("StaticObject",), where=all_of([window, _fitting(mode)]))]
        if mode == "walk":
            queries.append(replace(streets, types=("Room",)))
        fused = [replace(streets, fuse=True, include=("name",))] * _overlap(areas, box)
        answers = await asyncio.gather(*map(self._select, queries + fused))
        objects = await asyncio.to_thread(_distinct, answers[: len(queries)])
        fusions = (fusion for answer in answers[len(queries) :] for _, fusion in answer.objects.fused())
        groups = tuple(tuple(own for own, _ in fusion.representations) for fusion in fusions)
        # A server that was asked for doors, and is known to have none, takes nothing away when it fails.
        idle = {area.server for area in (await self._source.describe()).areas}
        idle -= {area.server for area in await self.areas(mode)}
        return objects, groups, worst_statuses(s for answer in answers for s in answer.sources if s.name not in idle)

    async def _select(self, query: Select) -> Answer:
        answer = await select_all(self._source, query, most=MOST_OBJECTS)
        if answer.next is not None:
            raise TooLarge(f"this needs a network of more than {MOST_OBJECTS:,} streets; ask for a smaller one")
        return answer


def _fitting(mode: Mode) -> Condition:
    """Match what bears on a route besides streets and rooms."""
    kinds = ("door", "entrance", *LIFT_KINDS, *((*OPEN_AIR_KINDS, "wall") if mode == "walk" else ()))
    return Or((In("kind", kinds), *(Not(IsNull(name)) for name in _FITTINGS)))


def _matters(area: AugmentedArea, mode: Mode) -> bool:
    """Tell from its description whether an area may hold anything that `_fetch` would use."""
    if area.private or area.holds(["Street", "Room"] if mode == "walk" else ["Street"]):
        return not area.private
    for path, summary in (area.classes or {}).items():
        by_kind = path.partition("/")[0] in ("StaticObject", "Area") and "kind" in summary.attributes
        if (by_kind and mode != "car") or any(name in summary.attributes for name in _FITTINGS):
            return True
    return False


def _near(areas: list[AugmentedArea], box: Box) -> Iterator[AugmentedArea]:
    shapes = column_of([area.shape for area in areas])
    return compress(areas, shapely.intersects(shapes, box.widened(_MARGIN_M).geometry()))


def _overlap(areas: list[AugmentedArea], box: Box) -> bool:
    """Tell whether any streets in a box could be fused."""
    return sum(area.holds(["Street"]) for area in _near(areas, box)) > 1


def _distinct(answers: list[Answer]) -> Objects:
    objects = Objects.concat([answer.objects for answer in answers])
    rows = {locator: row for row, locator in enumerate(objects.locators)}
    return objects.take([rows[locator] for locator in sorted(rows)])


def _digest(objects: Objects, groups: Groups) -> bytes:
    digest = hashlib.blake2b(repr((objects.locators.tolist(), objects.classes.tolist(), groups)).encode())
    for column in (Column.WKB, Column.JSON):
        digest.update(b"".join(objects.column(column)))
    return digest.digest()


def _on_grid(box: Box) -> Box:
    """Round a box outwards, so that the next route nearby finds it in the cache."""
    step = 2.0 ** math.floor(math.log2(max(box.north - box.south, 1e-3) / 4))
    west, south = (math.floor(edge / step) * step for edge in box[:2])
    east, north = (math.ceil(edge / step) * step for edge in box[2:])
    if box.west > box.east and west <= east:
        west, east = -180, 180
    return Box(max(west, -180), max(south, -90), min(east, 180), min(north, 90))

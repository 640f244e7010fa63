"""Where a join or a sketch gets its inputs. This way needs only `select`; a store and a node have faster ones."""

import asyncio
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import shapely

from awm import limits
from awm.geometry.boxes import boxes_of
from awm.joins.clock import tick
from awm.joins.layers import Layer, Outlined
from awm.joins.synopses import Grid
from awm.model.answers import Answer, SourceStatus
from awm.model.areas import AugmentedArea
from awm.model.classes import is_a
from awm.model.objects import Column, Mask
from awm.query.tree import LARGEST_PAGE, Select
from awm.source import Source

_UNCOUNTED = 1_000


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
        parts: list[Outlined] = []
        query = replace(query, limit=LARGEST_PAGE, needs=frozenset({Column.WKB}))
        while True:
            answer = await self.select(query)
            self._statuses += answer.sources
            parts.append(await asyncio.to_thread(Outlined.of, answer.objects))
            check_size(sum(len(part.locators) for part in parts), query)
            if answer.next in (None, query.cursor):
                break
            query = replace(query, cursor=answer.next)
            tick()
        return Layer.undecoded(parts)

    async def fill(self, layer: Layer, needed: Mask) -> None:
        """Fetch the shapes of some objects of a layer."""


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

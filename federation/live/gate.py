"""Keeps a query from catching an object halfway between two location services."""

import asyncio
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from dataclasses import replace

import numpy as np

from awm.model.answers import Answer
from awm.model.objects import Objects
from awm.query.tree import Select
from awm.source import Source
from awm.time.instants import as_instant
from awm.trajectories.selection import needs_history
from federation.forwarding import Forwarding
from federation.live.past import select_in_time
from federation.live.services import Services
from service_interface.live.subscriptions import may_be_mobile


class Gate:
    """Any number of queries, or one hand-over. They take turns in the order in which they came."""

    def __init__(self) -> None:
        self._turn = asyncio.Lock()
        self._queries = 0
        self._quiet = asyncio.Event()

    @asynccontextmanager
    async def querying(self) -> AsyncIterator[None]:
        async with self._turn:
            self._queries += 1
        try:
            yield
        finally:
            self._queries -= 1
            if not self._queries:
                self._quiet.set()

    @asynccontextmanager
    async def handing_over(self) -> AsyncIterator[None]:
        async with self._turn:
            if self._queries:
                self._quiet.clear()
                await self._quiet.wait()
            yield


class Steady(Forwarding):
    """The federation, with each mobile object exactly once in an answer."""

    def __init__(self, source: Source, services: Services, gate: Gate) -> None:
        super().__init__(source)
        self._services, self._gate = services, gate

    async def select(self, query: Select) -> Answer:
        if self._services.all() and needs_history(query) and not (query.as_of and query.as_of.known_s is not None):
            return await select_in_time(self._source, query)
        if len(self._services.all()) < 2 or not may_be_mobile(query.types):
            return await self._source.select(query)
        async with self._gate.querying():
            answer = await self._source.select(query)
            once, nearest = self._each_once(answer.objects), query.nearest
            if nearest and nearest.k == len(answer.objects) > len(once):  # twins have taken others' places
                wider = replace(query, nearest=replace(nearest, k=2 * nearest.k), limit=2 * nearest.k)
                once = self._each_once((await self._source.select(wider)).objects).take(slice(nearest.k))
        return replace(answer, objects=once)

    def _each_once(self, objects: Objects) -> Objects:
        """Two services hold an object for a moment if it reported to the second directly. The later fix counts."""
        live = tuple(a.prefix for one in self._services.all().values() for a in one.server.description.areas if a.live)
        places: dict[str, list[int]] = {}
        for place, locator in enumerate(objects.locators):
            if locator.startswith(live):
                places.setdefault(locator.split("/", 2)[2], []).append(place)
        keep = np.ones(len(objects), dtype=bool)
        for twins in (found for found in places.values() if len(found) > 1):
            times_s = [as_instant(own.get("time")) or 0 for own in objects.take(twins).attributes]
            keep[np.delete(twins, np.argmax(times_s))] = False
        return objects if keep.all() else objects.take(keep)

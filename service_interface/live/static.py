"""Follows static objects: a query is asked again when an area that it concerns has a new version.

That needs nothing but a Source, so it works alike for a store, a wrapped service and a node's fused objects.
"""

import asyncio
from collections.abc import Collection
from dataclasses import dataclass
from time import monotonic, time
from typing import Any

from awm.continuous.queries import ContinuousQuery
from awm.continuous.request import Subscribe
from awm.errors import NexusError, TooLarge
from awm.formats.events import static_sightings
from awm.model.areas import AugmentedArea, Description
from awm.model.locators import parse, prefix_of, split
from awm.model.objects import DECODED
from awm.query.conditions import HasId
from awm.query.tree import LARGEST_PAGE, Select
from awm.source import Source, select_all
from service_interface.live.entry import Entry
from service_interface.work import MANY_OBJECTS, off_loop_if

MOST_STATIC_OBJECTS = 50_000
POLL_S = 5.0
"""How often a query is repeated whose areas have no version, or whose last answer was partial."""


@dataclass
class _Followed:
    query: ContinuousQuery
    versions: object = ()
    repeat_at_s: float = float("inf")


class StaticWatch:
    """The continuous queries of one service, and the versions that each has seen."""

    def __init__(self, source: Source) -> None:
        self._source = source
        self._followed: dict[Entry, _Followed] = {}
        self._version: str | None = None
        self._turn = asyncio.Lock()

    async def add(self, entry: Entry, query: ContinuousQuery, description: Description) -> None:
        """Offer the initial result."""
        followed = _Followed(query)
        await self._renew(entry, followed, description)
        self._followed[entry], self._version = followed, None

    def remove(self, entry: Entry) -> None:
        self._followed.pop(entry, None)

    async def check(self) -> None:
        if not self._followed:
            return
        async with self._turn:
            description = await self._source.describe()
            changed = description.version is None or description.version != self._version
            self._version = description.version
            for entry, followed in list(self._followed.items()):
                if changed or monotonic() >= followed.repeat_at_s:
                    try:
                        await self._renew(entry, followed, description)
                    except NexusError:
                        followed.repeat_at_s = monotonic() + POLL_S
                        entry.lacks("static", [description.name])

    async def _renew(self, entry: Entry, followed: _Followed, description: Description) -> None:
        request = followed.query.request
        areas = _concerned(description, request)
        versions = tuple((area.prefix, area.version, area.priority) for area in areas)
        if versions == followed.versions and monotonic() < followed.repeat_at_s:
            return
        fresh, missing = [], []
        if areas:
            query = Select(
                request.types, request.where, limit=LARGEST_PAGE, privileged=request.privileged, needs=DECODED
            )
            answer = await select_all(self._source, query, most=MOST_STATIC_OBJECTS)
            if answer.next:
                raise TooLarge(f"a subscription follows up to {MOST_STATIC_OBJECTS:,} static objects; narrow it")
            live = {area.prefix for area in description.areas if area.live}
            objects = answer.objects.take(
                [i for i, own in enumerate(answer.objects.locators) if prefix_of(own) not in live]
            )
            fresh = await off_loop_if(len(objects) > MANY_OBJECTS, static_sightings, objects, time())
            missing = [source.name for source in answer.sources if source.missing]
        followed.query.renew_static(fresh, monotonic(), complete=not missing)
        entry.lacks("static", missing)
        unsure = missing or any(area.version is None for area in areas)
        followed.versions, followed.repeat_at_s = versions, monotonic() + (POLL_S if unsure else float("inf"))


def _concerned(description: Description, request: Subscribe) -> list[AugmentedArea]:
    """An area of other classes counts too, since it may give attributes to fused objects."""
    static = [area for area in description.areas if not area.live and (request.privileged or not area.private)]
    if not any(area.holds(request.types) for area in static):
        return []
    return [area for area in static if request.where.may_match(area)]


async def shapes_of(source: Source, names: Collection[str], *, privileged: bool) -> dict[str, list[tuple[str, Any]]]:
    """Find the locator and geometry of each object that a locator or a provider's own id names."""
    named = HasId(frozenset(names))
    query = Select(where=named, limit=LARGEST_PAGE, privileged=privileged, needs=DECODED)
    objects = (await select_all(source, query)).objects
    by_text: dict[str, dict[str, Any]] = {}
    for locator, geometry, fusion in zip(objects.locators, objects.geometries, objects.fusions, strict=True):
        for own in [one.locator for one in fusion.representations] if fusion else [locator]:
            for text in (own, split(own).id):
                by_text.setdefault(text, {})[locator] = geometry
    return {name: list(by_text.get(parse(name) or name, {}).items()) for name in names}

"""Fences that stand for objects of the federation: finds their shapes, and keeps them current."""

from dataclasses import replace
from time import monotonic

import shapely

from awm.continuous.fences import Guard
from awm.continuous.fixes import LIVE_AREAS, POSITION
from awm.continuous.request import Fence, Subscribe
from awm.errors import BadInput, NotFound, quoted
from awm.formats.awql_subscribe import check_has_room
from awm.model import locators
from awm.source import Source
from service_interface.live.static import POLL_S, shapes_of
from service_interface.live.tracker import Tracker


class Anchors:
    """A fence whose object is gone stays where the object last was."""

    def __init__(self, world: Source, tracker: Tracker) -> None:
        self.world = world
        self._tracker = tracker
        self._guards: dict[Guard, locators.Parts] = {}
        self._version: str | None = None
        self._due_s = 0.0

    async def resolved(self, request: Subscribe) -> Subscribe:
        """Give every fence that names an object its locator and its shape."""
        if not (names := {fence.object for fence in request.fences if fence.object}):
            return request
        found = await shapes_of(self.world, names, privileged=request.privileged)

        def anchored(fence: Fence) -> Fence:
            if fence.object is None:
                return fence
            if not (shapes := found[fence.object]):
                raise NotFound(f"no object was found as {quoted(fence.object)}, so it cannot be a fence")
            if len(shapes) > 1:
                raise BadInput(f"{len(shapes)} objects have the id {quoted(fence.object)}; name one, as {shapes[0][0]}")
            check_has_room(fence := replace(fence, object=shapes[0][0], geometry=shapes[0][1]))
            return fence

        return replace(request, fences=tuple(map(anchored, request.fences)))

    def add(self, guards: list[Guard]) -> None:
        self._guards |= {guard: locators.split(guard.fence.object) for guard in guards if guard.fence.object}

    def remove(self, guards: list[Guard]) -> None:
        for guard in guards:
            self._guards.pop(guard, None)

    def follow_mobile(self) -> None:
        """A mobile object is known by its own id, since its locator changes when it is handed on."""
        mobile = {guard: parts.id for guard, parts in self._guards.items() if parts.area in LIVE_AREAS}
        fixes = self._tracker.positions.get(set(mobile.values()))
        places = dict(
            zip(fixes.ids, zip(fixes.kinds, shapely.points(fixes.numbers[:, POSITION]), strict=True), strict=True)
        )
        shapes = {
            guard: places[own][1]
            for guard, own in mobile.items()
            if own in places and (guard.owner.request.privileged or not places[own][0].private)
        }
        self._tracker.fences.reshape(shapes, monotonic())

    async def follow_static(self) -> None:
        static = [guard for guard, parts in self._guards.items() if parts.area not in LIVE_AREAS]
        if not static or monotonic() < self._due_s:
            return
        self._due_s = monotonic() + POLL_S
        if (version := (await self.world.describe()).version) != self._version:
            found = await shapes_of(self.world, {guard.fence.object or "" for guard in static}, privileged=True)
            shapes = {guard: shape for guard in static for _, shape in found[guard.fence.object or ""]}
            self._tracker.fences.reshape(shapes, monotonic())
            self._version = version

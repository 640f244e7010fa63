"""Sends each fix to the location service whose area holds it, and hands objects on as they cross over.

An object is written to its new service before the old one lets it go, so a crash can double it for a while but
never lose it. The node only remembers where objects are to save calls; the services' word is what counts.
"""

import asyncio
from collections import defaultdict
from collections.abc import Awaitable, Iterable
from typing import TypeVar

import numpy as np
import shapely

from awm.continuous.fixes import POSITION, TIME, Fixes
from awm.continuous.positions import continued
from awm.errors import NexusError, SourceFailed, Unavailable
from awm.model.objects import Array
from federation.live.gate import Gate
from federation.live.mirror import Mirror
from federation.live.services import Service, Services
from service_interface.live.position_routes import Tally, uncovered
from service_interface.live.subscriptions import Subscriptions

T = TypeVar("T")

_REMEMBERED = 2_000_000
_RETRY_S = 2.0


class Dispatch:
    def __init__(self, services: Services, mirror: Mirror, gate: Gate, subscriptions: Subscriptions) -> None:
        self._services, self._mirror, self._gate, self._subscriptions = services, mirror, gate, subscriptions
        self._homes: dict[str, str] = {}
        self._unsettled: set[str] = set()
        """Objects that a service may still hold which could not be asked."""
        self._silent: set[str] = set()

    async def report(self, fixes: Fixes) -> Tally:
        if not (services := self._services.receiving()):
            raise Unavailable("no location service is registered at this node; start one with `nexus location`")
        targets = _targets(fixes, services)
        rejected = uncovered(fixes, np.flatnonzero(targets < 0).tolist(), "lies in no location service's area")
        if rejected:
            fixes, targets = fixes.take(targets >= 0), targets[targets >= 0]
        await self._mirror.align()
        names = [service.name for service in services]
        if len(services) == 1:
            accepted = (await services[0].take(fixes)).accepted
        elif all(self._homes.get(own) == names[to] for own, to in zip(fixes.ids, targets.tolist(), strict=True)):
            accepted, arrived = await self._send(fixes, services)
            await self.settle(arrived)  # it went elsewhere without this node's knowledge, and is back
        else:
            async with self._gate.handing_over(), self._mirror.in_step():
                accepted = await self._hand_over(fixes, services)
        return Tally(accepted, len(fixes) - accepted, rejected)

    async def _hand_over(self, fixes: Fixes, services: list[Service]) -> int:
        targets = _targets(fixes, services).tolist()
        moving = list(
            {own for own, to in zip(fixes.ids, targets, strict=True) if self._homes.get(own) != services[to].name}
        )
        try:
            fresh, late = continued(fixes, moving, await self.held(moving))
            accepted, arrived = await self._send(fresh, services)
            moving += arrived
            places = _targets(late, services)
            await asyncio.gather(*(services[to].take_late(late.take(places == to)) for to in np.unique(places)))
        finally:
            await self._settle(moving, services)
        return accepted

    async def _send(self, fixes: Fixes, services: list[Service]) -> tuple[int, list[str]]:
        """Return how many fixes took effect, and which objects were new where they went."""
        targets = _targets(fixes, services)
        replies = await _all(services[to].take(fixes.take(targets == to)) for to in np.unique(targets))
        for fault in (reply for reply in replies if isinstance(reply, NexusError)):
            raise fault
        taken = [reply for reply in replies if not isinstance(reply, NexusError)]
        return sum(one.accepted for one in taken), [own for one in taken for own in one.arrived]

    async def settle(self, ids: list[str]) -> None:
        """Leave each object with the service that has its latest fix, and with no other."""
        if ids and len(services := self._services.receiving()) > 1:
            async with self._gate.handing_over(), self._mirror.in_step():
                await self._settle(ids, services)

    async def _settle(self, ids: list[str], services: list[Service]) -> None:
        holders: defaultdict[str, list[tuple[float, str]]] = defaultdict(list)
        for name, held in (await self._held(list(set(ids)), services)).items():
            for own, time_s in zip(held.ids, held.numbers[:, TIME].tolist(), strict=True):
                holders[own].append((time_s, name))
        if len(self._homes) > _REMEMBERED:
            self._homes.clear()
        releases: defaultdict[str, dict[str, float]] = defaultdict(dict)
        for own, found in holders.items():
            *others, (_, self._homes[own]) = sorted(found)
            for time_s, name in others:
                releases[name][own] = time_s
        releasing = [service for service in services if service.name in releases]
        replies = await _all(service.release(releases[service.name]) for service in releasing)
        self._silent.update(one.name for one, reply in zip(releasing, replies, strict=True) if reply)
        if self._silent and len(self._unsettled) < _REMEMBERED:
            self._unsettled.update(ids)

    async def held(self, ids: list[str]) -> Fixes:
        """Return what the services hold of some objects. A single service has nobody to take over from."""
        services = self._services.receiving()
        return Fixes.concat(list((await self._held(ids, services)).values()) if len(services) > 1 else [])

    async def _held(self, ids: list[str], services: list[Service]) -> dict[str, Fixes]:
        """A service that has failed is left out until it answers again, so that it delays nobody."""
        asked = [service for service in services if service.name not in self._silent]
        replies = dict(zip((one.name for one in asked), await _all(one.held(ids) for one in asked), strict=True))
        self._silent.update(name for name, reply in replies.items() if isinstance(reply, NexusError))
        return {name: reply for name, reply in replies.items() if isinstance(reply, Fixes)}

    async def keep(self) -> None:
        """Finish the hand-overs that a silent service missed, once it is back."""
        while True:
            await asyncio.sleep(_RETRY_S)
            silent = [service for service in self._services.receiving() if service.name in self._silent]
            replies = await _all(service.held([]) for service in silent)
            back = {one.name for one, reply in zip(silent, replies, strict=True) if isinstance(reply, Fixes)}
            self._silent = (self._silent - back) & self._services.all().keys()
            if back:
                ids, self._unsettled = list(self._unsettled), set()
                await self.settle(ids)

    async def erase(self, own_id: str) -> int:
        replies = await _all(service.erase(own_id) for service in self._services.all().values())
        self._homes.pop(own_id, None)
        await self._subscriptions.erase({own_id})
        for fault in (reply for reply in replies if isinstance(reply, NexusError)):
            raise SourceFailed(f"the object may not be erased everywhere, so ask again later: {fault}")
        return sum(reply for reply in replies if isinstance(reply, int))


def _targets(fixes: Fixes, services: list[Service]) -> Array:
    """Return for each fix the first service whose area holds it, or -1."""
    targets = np.full(len(fixes), -1)
    for number, service in enumerate(services):
        shapely.prepare(shape := shapely.force_2d(service.shape))
        rows = np.flatnonzero(targets < 0)
        targets[rows[shapely.intersects_xy(shape, fixes.numbers[rows, POSITION])]] = number
    return targets


async def _all(calls: Iterable[Awaitable[T]]) -> list[T | NexusError]:
    """Make calls at once, and let each finish even if another fails."""

    async def caught(call: Awaitable[T]) -> T | NexusError:
        try:
            return await call
        except NexusError as error:
            return error

    return await asyncio.gather(*map(caught, calls))

"""A node's copy of its location services' positions, kept only while somebody subscribes.

One feed from each service serves all of the node's subscriptions. Since the copy knows objects by their own
ids, one that is handed on simply moves: no subscriber sees it leave, and a fence sees its whole step.
"""

import asyncio
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, suppress
from itertools import zip_longest
from time import monotonic

import numpy as np

from awm.continuous.fixes import TIME_BEFORE, Fixes
from awm.errors import NexusError
from federation.live.services import Service, Services
from service_interface.live.feed import LONGEST_WAIT_S, Changes, Step
from service_interface.live.subscriptions import Subscriptions, may_be_mobile

_CHECK_S = 0.25
_RETRY_S = 0.5
_LINGER_S = 30.0


class Mirror:
    def __init__(self, services: Services, subscriptions: Subscriptions) -> None:
        self._services, self._subscriptions, self._tracker = services, subscriptions, subscriptions.tracker
        self._followers: dict[str, asyncio.Task[None]] = {}
        self._cursors: dict[str, str] = {}
        self._prefixes: dict[str, set[str]] = {}
        self._failing: set[str] = set()
        self._wanted_until_s = 0.0
        self._turn = asyncio.Lock()
        subscriptions.tracking, subscriptions.missing = self.start, None

    async def keep(self) -> None:
        """Follow the services that are registered, for as long as they are wanted."""
        try:
            while True:
                await asyncio.sleep(_CHECK_S)
                if any(may_be_mobile(e.subscription.request.types) for e in self._subscriptions.entries.values()):
                    self._wanted_until_s = monotonic() + _LINGER_S
                await self.align()
        finally:
            for follower in self._followers.values():
                follower.cancel()

    async def start(self) -> None:
        """Return once the copy is as current as the services that answer."""
        self._wanted_until_s = monotonic() + _LINGER_S
        await self.align()
        await self._pull_all()

    async def align(self) -> None:
        """Start following the services that have joined, and forget those that have left."""
        wanted = monotonic() < self._wanted_until_s or len(self._tracker.fences) > 0
        services = self._services.all() if wanted else {}
        if services.keys() == self._followers.keys() and wanted == (self._subscriptions.missing is not None):
            return
        async with self._turn:
            for name in self._followers.keys() - services.keys():
                self._followers.pop(name).cancel()
                self._tracker.remove(self._ids_of(name))
                self._failing.discard(name)
                del self._cursors[name], self._prefixes[name]
            joining = [services[name] for name in services.keys() - self._followers.keys()]
            for service in joining:
                self._cursors[service.name], self._prefixes[service.name] = "", set()
                self._followers[service.name] = asyncio.create_task(self._follow(service.name))
            await self._pull(joining)
            if not wanted:
                self._subscriptions.lacks(None)

    @asynccontextmanager
    async def in_step(self) -> AsyncIterator[None]:
        """Hold the feeds back while a batch goes to several services, then apply its parts in order of time."""
        await self.align()
        async with self._turn:
            try:
                yield
            finally:
                if self._followers:
                    await self._pull(self._reachable())

    async def _pull_all(self) -> None:
        async with self._turn:
            await self._pull(self._reachable())

    def _reachable(self) -> list[Service]:
        return [
            one for name, one in self._services.all().items() if name in self._cursors and name not in self._failing
        ]

    async def _pull(self, services: list[Service]) -> None:
        replies = await asyncio.gather(*(self._ask(service, 0) for service in services))
        await self._apply([(service, reply) for service, reply in zip(services, replies, strict=True) if reply])

    async def _follow(self, name: str) -> None:
        async with self._turn:
            pass  # whoever started this follower fetches the first snapshot
        while True:
            if (service := self._services.all().get(name)) is None:
                await asyncio.sleep(_RETRY_S)  # it has left the register, and may be back before `align` sees that
                continue
            cursor = self._cursors[name]
            reply = await self._ask(service, 0 if name in self._failing else LONGEST_WAIT_S)
            async with self._turn:
                if self._cursors[name] == cursor:
                    await self._apply([(service, reply)] if reply else [])
            with suppress(NexusError):  # a failed save is made up for by the next
                await self._subscriptions.save()
            if name in self._failing:
                await asyncio.sleep(_RETRY_S)

    async def _ask(self, service: Service, wait_s: float) -> Changes | None:
        try:
            return await service.changes(self._cursors[service.name], wait_s)
        except NexusError:
            self._failing.add(service.name)
            return None

    async def _apply(self, replies: list[tuple[Service, Changes]]) -> None:
        feeds = []
        for service, reply in replies:
            try:
                feeds.append([(service.name, step) for step in self._steps(service, reply)])
            except NexusError:
                self._failing.add(service.name)
            else:
                self._failing.discard(service.name)
                self._cursors[service.name] = reply.cursor
        for steps in zip_longest(*feeds, fillvalue=("", Step())):
            self._tracker.apply(Fixes.concat([step for _, step in steps if isinstance(step, Fixes)]))
            for name, step in steps:
                if isinstance(step, Step) and step.gone:
                    await self._let_go(name, step)
        was_complete = self._subscriptions.missing == []
        self._subscriptions.lacks(sorted(self._failing))
        if not was_complete:
            self._subscriptions.settle_fences()

    def _steps(self, service: Service, reply: Changes) -> list[Fixes | Step]:
        self._prefixes[service.name].update(service.server.areas)
        steps: list[Fixes | Step] = [service.unpack(step.fixes) if step.fixes else step for step in reply.steps]
        if not (reply.whole and steps and isinstance(present := steps[0], Fixes)):
            return steps
        # An old step must not cross a fence again, so only the speed and the heading that it gave are kept.
        present.numbers[:] = present.completed
        present.numbers[:, TIME_BEFORE:] = np.nan
        return [present, Step(gone=list(set(self._ids_of(service.name)) - set(present.ids)))]

    async def _let_go(self, name: str, step: Step) -> None:
        """A service speaks only for the objects that are its own at the moment."""
        known = self._tracker.positions.get(step.gone)
        others = {
            own for own, kind in zip(known.ids, known.kinds, strict=True) if kind.prefix not in self._prefixes[name]
        }
        self._tracker.remove(own for own in step.gone if own not in others)
        if step.erased:
            with suppress(NexusError):
                await self._subscriptions.erase(set(step.gone) - others)

    def _ids_of(self, name: str) -> list[str]:
        table, prefixes = self._tracker.positions.view(), self._prefixes[name]
        return [own for own, kind in zip(table.ids, table.kinds, strict=True) if kind.prefix in prefixes]

"""All subscriptions of one service."""

import asyncio
import logging
from collections.abc import AsyncIterator, Awaitable, Callable, Coroutine, Sequence
from contextlib import asynccontextmanager, suppress
from pathlib import Path
from time import monotonic
from typing import Any

from awm import limits
from awm.continuous.events import Event
from awm.continuous.fences import Geofence
from awm.continuous.fixes import MOBILE
from awm.continuous.positions import Positions
from awm.continuous.queries import ContinuousQuery
from awm.continuous.request import Subscribe
from awm.errors import BadInput, NexusError, NotFound, Unauthorized, Unavailable
from awm.model.areas import Description
from awm.model.classes import STANDARD, check_types, is_a, lineage
from awm.source import Source
from service_interface.access_settings import WEBHOOKS, policy_set
from service_interface.addresses import Outbound
from service_interface.http import Http
from service_interface.keyring import Keyring
from service_interface.live import webhooks
from service_interface.live.anchors import Anchors
from service_interface.live.entry import Entry, new_key
from service_interface.live.fence_file import FenceFile
from service_interface.live.static import StaticWatch
from service_interface.live.tracker import Tracker

MOST_FENCES_WITHOUT_TOKEN = 50
"""In one subscription."""
IDLE_S = 300.0
"""A subscription that is not durable ends when nobody has read it for this long."""

_TICK_S = 0.25
_CATCH_UP_S = 1.0

_log = logging.getLogger("nexus")


async def nothing() -> None:
    """Stand in for a step that a service does not need."""


def may_be_mobile(types: Sequence[str]) -> bool:
    return not types or any(name not in STANDARD or name in lineage(MOBILE) or is_a(name, [MOBILE]) for name in types)


class Subscriptions:
    """Static objects are followed through the Source, and mobile ones through `tracker`."""

    def __init__(self, source: Source, positions: Positions | None = None) -> None:
        self.entries: dict[str, Entry] = {}
        self.tracker = Tracker(Positions() if positions is None else positions, self._tell)
        self.anchors = Anchors(source, self.tracker)
        self._allowed_webhooks = WEBHOOKS.get()
        self.fence_path: Path | None = None
        """Where fences are kept. Without it they end with the service."""
        self.tracking: Callable[[], Awaitable[None]] = nothing
        """Returns once the tracker is being fed. A node feeds it only while somebody listens."""
        self.missing: list[str] | None = []
        """The location services that the tracker lacks. None means that it is not being fed."""
        self._source = source
        self._static = StaticWatch(source)
        self._file: FenceFile | None = None
        self.outbound = Outbound(policy_set())
        self._http = Http(self.outbound)
        self._keyring: Keyring | None = None
        self._tasks: set[asyncio.Task[None]] = set()
        self._without_token = self._followed = 0

    @asynccontextmanager
    async def running(self) -> AsyncIterator[None]:
        if self.fence_path:
            self._file = FenceFile(self.fence_path)
            for entry in self._file.restore():
                self._admit(entry)
            self.settle_fences()
        for chore in (self._tidy, self._end_lapsed, self._static.check, self.anchors.follow_static):
            self._start(_repeated(chore))
        async with self._http:
            try:
                yield
            finally:
                for task in self._tasks:
                    task.cancel()
                await asyncio.gather(*self._tasks, return_exceptions=True)
                if self._file:
                    await self._file.close()

    def honour(self, keyring: Keyring) -> None:
        """End each subscription when the token that it was made with is revoked or expires."""
        self._keyring = keyring
        keyring.on_change.append(lambda token: self._end_lapsed() if token.revoked_s else nothing())

    async def _end_lapsed(self) -> None:
        if self._keyring and (owned := [entry for entry in self.entries.values() if "." in entry.key]):
            await self._keyring.catch_up()
            for entry in owned:
                if self._keyring.has_lapsed(entry.token_id):
                    await self.end(entry)

    def _start(self, work: Coroutine[Any, Any, None]) -> asyncio.Task[None]:
        task = asyncio.create_task(work)
        self._tasks.add(task)
        task.add_done_callback(self._tasks.discard)
        return task

    async def create(self, request: Subscribe, token_id: str | None = None) -> Entry:
        """Start a subscription. Its first events are the present result."""
        description = await self._source.describe()
        self._check(request, description)
        self._check_room(request)
        request = await self.anchors.resolved(request)
        subscription = Geofence(request) if request.fences else ContinuousQuery(request)
        entry = Entry(
            subscription, new_key(token_id), durable=bool(request.fences and request.privileged and self._file)
        )
        if isinstance(subscription, ContinuousQuery):
            await self._static.add(entry, subscription, description)
        try:
            if may_be_mobile(request.types):
                await self.tracking()
            self._check_room(request)  # others may have come in the meantime
            self._admit(entry)
            if isinstance(subscription, ContinuousQuery):
                self.tracker.queries.start(subscription, self.tracker.positions, monotonic())
                self._followed += len(subscription.outbox.members)
            else:
                self.tracker.fences.settle(list(subscription.guards.values()), monotonic())
                if entry.durable and self._file:
                    await self._file.add(subscription, entry)
        except BaseException:
            with suppress(NexusError):
                await self.end(entry)
            raise
        return entry

    def _check(self, request: Subscribe, description: Description) -> None:
        if all(area.classes is not None for area in description.areas):
            check_types(request.types, description.class_paths())
        holding = [area for area in description.areas if area.holds(request.types)]
        if request.fences:
            if not may_be_mobile(request.types):
                raise BadInput(f"only mobile objects pass a fence, and a {request.types[0]} does not move")
            holding = [area for area in holding if area.live]
        if not request.privileged:
            if holding and all(area.private for area in holding):
                raise Unauthorized("these objects are private: send `Authorization: Bearer TOKEN`, for 'read'")
            if request.webhook or len(request.fences) > MOST_FENCES_WITHOUT_TOKEN:
                most = MOST_FENCES_WITHOUT_TOKEN
                raise Unauthorized(f"a webhook, or more than {most} fences, needs a token with the scope 'read'")
        if request.webhook:
            webhooks.check_allowed(request.webhook, self._allowed_webhooks)
            webhooks.check_address(request.webhook, self.outbound.policy)

    def _check_room(self, request: Subscribe) -> None:
        stated = limits.current()
        for limit, wanted in (
            ("subscriptions", len(self.entries) + 1),
            ("anonymous_subscriptions", 0 if request.privileged else self._without_token + 1),
            ("followed_objects", 0 if request.fences else self._followed),
            ("fences", len(self.tracker.fences) + len(request.fences)),
        ):
            if wanted > getattr(stated, limit):
                raise Unavailable(limits.stated(limit, "this service has no room for the subscription"))

    def _admit(self, entry: Entry) -> None:
        subscription = entry.subscription
        self.entries[entry.key] = entry
        self._without_token += not subscription.request.privileged
        if may_be_mobile(subscription.request.types):
            entry.lacks("mobile", self.missing or [])
        if isinstance(subscription, ContinuousQuery):
            self.tracker.queries.add(subscription)
        elif isinstance(subscription, Geofence):
            self.tracker.fences.add(subscription)
            self.anchors.add(list(subscription.guards.values()))
            if subscription.request.webhook:
                taken = self._file.delivered if self._file else lambda _: nothing()
                self._start(webhooks.deliver(entry, self._http, self._allowed_webhooks, taken))

    def find(self, key: str) -> Entry:
        if (entry := self.entries.get(key)) is None:
            raise NotFound("there is no such subscription; it may have ended, so subscribe again")
        return entry

    async def end(self, entry: Entry) -> None:
        subscription, entry.ended = entry.subscription, True
        self._static.remove(entry)
        if self.entries.pop(entry.key, None) is None:
            return
        self._without_token -= not subscription.request.privileged
        entry.wake()
        if isinstance(subscription, ContinuousQuery):
            self.tracker.queries.remove(subscription)
        elif isinstance(subscription, Geofence):
            self.tracker.fences.remove(subscription)
            self.anchors.remove(list(subscription.guards.values()))
            if self._file:
                await self._file.remove(subscription)

    def _tell(self, geofence: Geofence, event: Event) -> None:
        if self._file:
            self._file.note(geofence, event)
        geofence.on_change()

    async def save(self) -> None:
        """Return once the fence events so far are durable."""
        if self._file:
            await self._file.save()

    async def erase(self, ids: set[str]) -> int:
        """Let objects go, and take their positions out of every event that is kept. Count those that were present."""
        present = len(self.tracker.remove(ids))
        self.tracker.feed.erase(ids)
        await self.blank(ids)
        return present

    def named(self) -> set[str]:
        """Return the objects of all events that are kept."""
        logs = [entry.subscription.log for entry in self.entries.values()]
        return {event.sighting.key for log in logs for event in (*log.events, *log.picture.values())}

    async def blank(self, ids: set[str]) -> None:
        """Take objects' positions out of every event that is kept."""
        for entry in self.entries.values():
            entry.subscription.erase(ids)
        if self._file:
            await self._file.purge()

    def lacks(self, services: list[str] | None) -> None:
        """Note which location services the tracker is missing, and tell the subscribers."""
        if services != self.missing:
            self.missing = services
            for entry in self.entries.values():
                if may_be_mobile(entry.subscription.request.types):
                    entry.lacks("mobile", services or [])

    def settle_fences(self) -> None:
        """Catch the fences up with the tracker, unless it is incomplete: then an absent object may well be there."""
        if self.missing == []:
            self.tracker.fences.settle(self.tracker.fences.guards, monotonic())

    async def catch_up(self) -> None:
        """Show subscribers a write before it is acknowledged, so that a quick next one does not merge with it."""
        if self.entries:
            await asyncio.wait([self._start(_attempted(self._static.check))], timeout=_CATCH_UP_S)

    async def _tidy(self) -> None:
        now_s, subscriptions = monotonic(), (entry.subscription for entry in self.entries.values())
        self._followed = sum(len(one.outbox.members) for one in subscriptions if isinstance(one, ContinuousQuery))
        self.tracker.fences.tick(now_s)
        self.anchors.follow_mobile()
        await self.save()
        for entry in [
            e for e in self.entries.values() if not (e.durable or e.readers or now_s - e.last_read_s < IDLE_S)
        ]:
            await self.end(entry)


async def _attempted(chore: Callable[[], Awaitable[None]]) -> None:
    try:
        await chore()
    except NexusError:
        pass  # a source that is down is tried again, and its subscribers are told
    except Exception as error:
        _log.error("following subscriptions failed: %r", error)


async def _repeated(chore: Callable[[], Awaitable[None]]) -> None:
    while True:
        await asyncio.sleep(_TICK_S)
        await _attempted(chore)

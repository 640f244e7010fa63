"""The location service: a Source of mobile objects, and the receiver of their fixes."""

import asyncio
import logging
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from dataclasses import replace
from time import perf_counter, time

import numpy as np

from awm.continuous.fixes import MOBILE, Fixes
from awm.continuous.positions import Positions, continued
from awm.errors import BadInput, Forbidden, NexusError, Unavailable, quoted
from awm.formats.fixes import Rejected, batch_of, fix_of
from awm.geometry import boxes
from awm.geometry.boxes import WORLD
from awm.model import locators
from awm.model.answers import Answer, PlanStep, Receipt, SourceStatus
from awm.model.areas import Description, attribution_of
from awm.model.classes import check_types
from awm.model.reports import Report
from awm.query.changes import ready_to_insert
from awm.query.questions import Question
from awm.query.tree import LARGEST_PAGE, Change, Delete, Insert, Select
from awm.source import select_all
from awm.trajectories.recorded import Archive, Recorded, Recording
from awm.trajectories.selection import needs_history, recalled
from location_service import selection
from location_service.areas import Areas
from location_service.node_link import NodeLink
from location_service.settings import Settings as Settings
from location_service.store import EmbeddedStore, PositionStore
from service_interface.live.position_routes import Tally, uncovered
from service_interface.live.subscriptions import Subscriptions
from service_interface.work import in_background

_RETRY_S = 5.0

_log = logging.getLogger("nexus")


def _open_store(settings: Settings, areas: Areas, subscriptions: Subscriptions) -> PositionStore:
    if settings.redis is None:
        return EmbeddedStore(settings, areas, subscriptions)
    from location_service.shared.store import SharedStore

    return SharedStore(settings, areas, subscriptions)


class LocationService:
    """Holds the latest fix of each object within its box, and where it has been."""

    def __init__(self, settings: Settings, node: NodeLink | None = None) -> None:
        self._settings, self._node = settings, node
        self._areas = Areas(settings.name, settings.box, settings.public, settings.attribution, settings.retention_s)
        self.subscriptions = Subscriptions(self, Positions(self._areas.kind_of(MOBILE)))
        self.subscriptions.fence_path = settings.data / "fences.sqlite"
        if node:
            self.subscriptions.anchors.world = node.federation
        self.store = _open_store(settings, self._areas, self.subscriptions)

    @asynccontextmanager
    async def running(self) -> AsyncIterator[None]:
        async with self.store.running(), in_background(self._expire()):
            yield

    async def _expire(self) -> None:
        while True:
            await asyncio.sleep(min(self._settings.expiry_s / 4, 1.0))
            try:
                await self.store.expire(time() - self._settings.expiry_s)
            except NexusError as error:
                _log.warning("cannot let silent objects expire: %s", error)
                await asyncio.sleep(_RETRY_S)

    async def describe(self) -> Description:
        await self.store.catch_up()
        return self._areas.description()

    async def select(self, query: Select) -> Answer:
        start, description = perf_counter(), await self.describe()
        check_types(query.types, description.class_paths())
        if needs_history(query):
            fixes, rest = await recalled(Archive(self, query), query)
            query = replace(query, where=rest, as_of=None)
        else:
            fixes = selection.present(self.store.positions, query)
        objects, cursor = await selection.select(fixes, description, query)
        plan = None
        if query.explain:
            time_ms = round((perf_counter() - start) * 1000, 2)
            plan = (PlanStep(description.name, True, "its own positions", 1, len(objects), time_ms),)
        return Answer(objects, (self._status(query),), cursor, plan)

    def _status(self, query: Select | Recorded) -> SourceStatus:
        description = self._areas.description()
        status = SourceStatus(description.name, "ok", None, description.version, attribution_of(description.areas))
        if not query.privileged and any(area.private and area.holds(query.types) for area in description.areas):
            return replace(status, status="withheld", message="it has objects that need the token")
        return status

    async def analyse(self, question: Question) -> Report | None:
        if not isinstance(question, Recorded):
            return None
        await self.store.catch_up()
        found = await selection.recorded(self.store.history, self.store.positions, question)
        return Recording.of(found.tracks, [self._status(question)], crowded=found.crowded)

    async def sift(self, scope: Recorded) -> tuple[Fixes, frozenset[str]]:
        """Do the work of `Archive.sift`."""
        found = await selection.recorded(self.store.history, self.store.positions, scope)
        latest = found.tracks.latest
        certain = np.zeros(len(latest), dtype=bool) if found.certain is None else found.certain
        if certain.all():
            return latest, frozenset()
        return latest.take(certain), frozenset(latest.ids[~certain])

    async def write(self, change: Change) -> Receipt:
        if isinstance(change, Insert):
            return await self._insert(change)
        if not isinstance(change, Delete):
            raise Forbidden("a mobile object is changed by a new fix: send it to /positions, or in an <insert>")
        found = await select_all(self, Select(change.types, change.where, limit=LARGEST_PAGE, privileged=True))
        removed = await self.store.delete([locators.split(own).id for own in found.objects.locators])
        return Receipt("deleted", tuple(removed.locators()))

    async def _insert(self, insert: Insert) -> Receipt:
        batch = batch_of(ready_to_insert(insert.records), fix_of)
        for one in batch.rejected or self._outside(batch.fixes):
            raise BadInput(f"{quoted(one.id)} cannot be stored: {one.message}")
        await self._keep(batch.fixes)
        return Receipt("inserted", tuple(self.store.positions.get(batch.fixes.ids).locators()))

    async def report(self, fixes: Fixes) -> Tally:
        """Keep fixes. If one lies outside the box, the node shares the batch out and hands the object on."""
        if not (outside := self._outside(fixes)):
            return await self._keep(fixes)
        fault = None
        if self._node:
            try:
                return await self._node.report(fixes)
            except NexusError as error:
                fault = error
        kept = await self._keep(fixes.take(np.delete(np.arange(len(fixes)), [one.index for one in outside])))
        if fault:
            raise Unavailable(f"{outside[0].message}, and the node did not take it ({fault}); send it again")
        return Tally(kept.accepted, kept.ignored, outside)

    def _outside(self, fixes: Fixes) -> list[Rejected]:
        if (box := self._settings.box) == WORLD:
            return []
        rows = np.flatnonzero(~boxes.meeting(fixes.bounds, box.parts())).tolist()
        return uncovered(fixes, rows, f"lies outside this service's box {' '.join(f'{edge:g}' for edge in box)}")

    async def _keep(self, fixes: Fixes) -> Tally:
        count = len(fixes)
        unknown = self.store.positions.unknown(fixes.ids) if self._node else []
        if self._node and unknown and len(held := await self._node.held(unknown)):
            fixes, late = continued(fixes, unknown, held)
            if len(late):
                await self.store.put_late(late)
        moves = await self.store.put(fixes)
        if self._node and moves.new.any():
            await self._node.tell_arrivals(moves.fixes.ids[moves.new].tolist())
        return Tally(len(moves.fixes), count - len(moves.fixes))

    async def erase(self, own_id: str) -> int:
        return await self.store.erase(own_id)

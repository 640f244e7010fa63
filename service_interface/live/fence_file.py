"""Keeps fences, who is inside them, and their events over a restart."""

from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path

from msgspec import Struct, msgpack

from awm.continuous.events import Event
from awm.continuous.fences import Geofence
from awm.formats.awql_subscribe import read_subscribe, write_geofence
from service_interface.live.entry import Entry
from service_interface.live.journal import Journal, Record, journal_format

FORMAT = journal_format("file of fences", b"NxFe")

_SUBSCRIBED, _EVENTS, _DELIVERED, _ENDED = range(4)


class _Kept(Struct):
    key: str
    awql: bytes
    inside: dict[str, set[str]]
    recorded: int
    head: int
    events: list[Event]
    picture: list[Event]
    delivered: int


class FenceFile:
    """A change is made in memory first. So a snapshot can be ahead of the records after it, which are then skipped."""

    def __init__(self, path: Path) -> None:
        self._journal = Journal(path, FORMAT, lambda: [_subscribed(entry) for entry in self._entries.values()])
        self._entries: dict[Geofence, Entry] = {}
        self._unsaved: list[tuple[str, int, Event]] = []

    def restore(self) -> Iterable[Entry]:
        kept: dict[str, tuple[Geofence, Entry]] = {}
        for what, body in self._journal.read():
            if what == _SUBSCRIBED:
                geofence, entry = _restored(msgpack.decode(body, type=_Kept))
                kept.setdefault(entry.key, (geofence, entry))
            elif what == _EVENTS:
                for key, number, event in msgpack.decode(body, type=list[tuple[str, int, Event]]):
                    if key in kept and number > kept[key][0].recorded:
                        kept[key][0].record(event)
            elif what == _ENDED:
                kept.pop(body.decode(), None)
            elif (taken := msgpack.decode(body, type=tuple[str, int]))[0] in kept:
                kept[taken[0]][1].delivered = taken[1]
        self._entries = dict(kept.values())
        return self._entries.values()

    async def add(self, geofence: Geofence, entry: Entry) -> None:
        self._entries[geofence] = entry
        await self._append(_subscribed(entry))

    async def remove(self, geofence: Geofence) -> None:
        if entry := self._entries.pop(geofence, None):
            await self._append((_ENDED, entry.key.encode()))

    def note(self, geofence: Geofence, event: Event) -> None:
        if entry := self._entries.get(geofence):
            self._unsaved.append((entry.key, geofence.recorded, event))

    async def save(self) -> None:
        """Commit the events noted so far."""
        if self._unsaved:
            events, self._unsaved = self._unsaved, []
            await self._append((_EVENTS, msgpack.encode(events)))

    async def delivered(self, entry: Entry) -> None:
        await self._append((_DELIVERED, msgpack.encode((entry.key, entry.delivered))))

    async def purge(self) -> None:
        self._unsaved = []
        await self._journal.purge()

    async def _append(self, record: Record) -> None:
        await self._journal.append(record, lambda: None)

    async def close(self) -> None:
        try:
            await self.save()
        finally:
            await self._journal.close()


def _subscribed(entry: Entry) -> Record:
    geofence, log = entry.subscription, entry.subscription.log
    assert isinstance(geofence, Geofence)
    awql = write_geofence(replace(geofence.request, fences=tuple(guard.fence for guard in geofence.guards.values())))
    inside = {name: guard.inside for name, guard in geofence.guards.items() if guard.inside}
    events, picture = list(log.events), list(log.picture.values())
    kept = _Kept(entry.key, awql, inside, geofence.recorded, log.head, events, picture, entry.delivered)
    return _SUBSCRIBED, msgpack.encode(kept)


def _restored(kept: _Kept) -> tuple[Geofence, Entry]:
    geofence = Geofence(replace(read_subscribe(kept.awql), privileged=True))
    for name, inside in kept.inside.items():
        geofence.guards[name].inside = inside
    geofence.recorded, geofence.log.head = kept.recorded, kept.head
    geofence.log.events.extend(kept.events)
    geofence.log.picture = {(event.sighting.key, event.fence): event for event in kept.picture}
    return geofence, Entry(geofence, kept.key, durable=True, delivered=kept.delivered)

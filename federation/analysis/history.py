"""Joins the histories of a node's location services, so that an object that was handed on has one trajectory."""

import asyncio
from collections import Counter
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from awm.errors import SourceFailed
from awm.model.answers import SourceStatus, worst_statuses
from awm.model.classes import is_a
from awm.trajectories import recorded
from awm.trajectories.recorded import Recorded, Recording
from awm.trajectories.tracks import Tracks
from federation.calls import Calls
from federation.register.registration import Registration

if TYPE_CHECKING:
    from federation.source import Federation


class _Holders:
    """The servers with live areas. A class is no reason to leave one out, since an object's class can change."""

    def __init__(self, calls: Calls, scope: Recorded) -> None:
        self._calls, self._behind = calls, list[SourceStatus]()
        areas = [one.area for one in calls.register.meeting(None) if one.area.live]
        areas = [area for area in areas if set(area.via).isdisjoint(scope.via)]
        self.servers = calls.servers_of(areas)

    async def read(self, scope: Recorded) -> list[Recording]:
        replies = await asyncio.gather(*(self._read(server, scope) for server in self.servers))
        return [reply for reply in replies if reply]

    async def _read(self, server: Registration, scope: Recorded) -> Recording | None:
        if (report := await self._calls.analyse(server, scope)) is None:
            return None
        areas = self._calls.register.servers.get(server.name, server).areas
        try:
            recording = Recording.read(report)
            if not all(kind.prefix in areas for kind in set(recording.tracks.latest.kinds.tolist())):
                raise SourceFailed("its history holds objects outside its own areas")
        except SourceFailed as error:
            self._calls.refuse(server, str(error))
            return None
        self._behind += recording.sources
        return recording

    def statuses(self) -> tuple[SourceStatus, ...]:
        return worst_statuses([*self._calls.statuses(), *self._behind])


async def _recorded(federation: "Federation", scope: Recorded) -> Recording:
    holders = _Holders(federation.calls_for(scope), scope)
    several = len(holders.servers) > 1
    asked = replace(scope, ids=await _concerned(holders, scope), region=None, types=()) if several else scope
    parts = await holders.read(asked)
    tracks = Tracks.merged([part.tracks for part in parts])
    if several:
        tracks = tracks.take(np.array([is_a(kind.class_path, scope.types) for kind in tracks.latest.kinds], dtype=bool))
    if crowded := any(part.crowded for part in parts) or len(tracks.points) > 2 * recorded.MOST_FIXES:
        tracks = Tracks.named(tracks.latest, tracks.gap_s)
    return Recording.of(tracks, holders.statuses(), crowded=crowded)


async def _concerned(holders: _Holders, scope: Recorded) -> frozenset[str]:
    """Name the objects that a service finds, and those that several know: no index holds a leg between two."""
    if scope.ids is not None and scope.region is None:
        return scope.ids
    about = replace(scope, roster=True, region=None, types=())
    found, around = await asyncio.gather(holders.read(replace(scope, roster=True)), holders.read(about))
    counts = Counter(own for part in around for own in part.tracks.latest.ids)
    shared = (own for own, count in counts.items() if count > 1)
    return frozenset([*shared, *(own for part in found for own in part.tracks.latest.ids)])


ANSWERS = {Recorded: _recorded}

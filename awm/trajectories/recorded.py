"""The one question that a holder of history answers. Every other question about motion is built on it."""

from __future__ import annotations

import base64
import binascii
import math
from collections.abc import AsyncIterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np

from awm.continuous.fixes import MOBILE, Fix, Fixes, Kind
from awm.errors import BadInput, SourceFailed, TooLarge, quoted
from awm.geometry.boxes import Box
from awm.model import locators
from awm.model.answers import SourceStatus, worst_statuses
from awm.model.classes import is_a
from awm.model.objects import DECODED, Mask, Objects
from awm.model.reports import Report
from awm.model.values import type_of
from awm.query.conditions import ALWAYS, HasId
from awm.query.questions import Question, ask
from awm.query.tree import LARGEST_PAGE, Select
from awm.source import Source, select_all
from awm.time.instants import as_instant
from awm.trajectories.tracks import Tracks

MOST_FIXES = 1_000_000
"""How many fixes are read at once."""
_PARTS = 4
_OF_A_FIX = ("time", "speed_ms", "heading", "accuracy_m")


@dataclass(frozen=True, kw_only=True)
class Recorded(Question):
    """Asks for the fixes of every leg that meets an interval and a region. More may come.

    Without a region, the last fix before the interval and the first after it come too, if they lie within the gap.
    """

    types: tuple[str, ...] = ()
    start_s: float = -math.inf
    end_s: float = math.inf
    region: tuple[Box, ...] | None = None
    ids: frozenset[str] | None = None
    """Only these objects. Without a region, each that is known comes, even with no fix."""
    roster: bool = False
    """Only name the objects."""

    async def answer(self, source: Source) -> Recording:
        """A source without history knows one fix of each object."""
        query = self.select(self.types or (MOBILE,), ALWAYS if self.ids is None else HasId(self.ids), needs=DECODED)
        found = await select_all(source, replace(query, limit=LARGEST_PAGE))
        latest = fixes_of(found.objects)[1]
        return Recording.of(Tracks.merged([Tracks.current(latest)]), found.sources)


@dataclass(frozen=True)
class Recording(Report):
    """The answer to `Recorded`."""

    tracks: Tracks = field(default_factory=lambda: Tracks.merged([]))
    crowded: bool = False
    """There were too many fixes, so the objects are only named."""

    @classmethod
    def of(cls, tracks: Tracks, sources: Sequence[SourceStatus], *, crowded: bool = False) -> Recording:
        return cls("recordings", _Packed(tracks), tuple(sources), {"crowded": crowded}, tracks=tracks, crowded=crowded)

    @classmethod
    def read(cls, report: Report) -> Recording:
        """Unpack a report that came from another service."""
        if isinstance(report, Recording):
            return report
        try:
            tracks = Tracks.unpack(base64.b64decode(report.rows[0]["packed"]))
        except (BadInput, LookupError, TypeError, binascii.Error) as error:
            raise SourceFailed(f"its history cannot be read: {error}") from None
        if not all(tracks.latest.kinds.tolist()):
            raise SourceFailed("its history holds an object of no class")
        return cls.of(tracks, report.sources, crowded=report.facts.get("crowded") is True)


class _Packed(Sequence[Mapping[str, Any]]):
    """One row, which is made only if the answer leaves the process."""

    def __init__(self, tracks: Tracks) -> None:
        self._tracks = tracks

    def __len__(self) -> int:
        return 1

    def __getitem__(self, place: Any) -> Any:
        range(1)[place]
        return {"packed": base64.b64encode(self._tracks.pack()).decode()}


class Archive:
    """Reads history for one request, and notes how the sources fared."""

    def __init__(self, source: Source, request: Select | Question) -> None:
        self._source = source
        self._scope = partial(Recorded, privileged=request.privileged, deadline_s=request.deadline_s, via=request.via)
        self.sources: tuple[SourceStatus, ...] = ()

    async def _read(self, scope: Recorded) -> Recording:
        recording = Recording.read(await ask(self._source, scope))
        self.sources = worst_statuses([*self.sources, *recording.sources])
        return recording

    async def roster(self, **scope: Any) -> Fixes:
        """Return the latest fix of each object that may have a leg in a scope, whose keys are `Recorded`'s."""
        return (await self._read(self._scope(**scope, roster=True))).tracks.latest

    async def sift(self, **scope: Any) -> tuple[Fixes, frozenset[str] | None]:
        """Return objects that surely meet a region during an interval, and the ids of those that still may."""
        if (sift := getattr(self._source, "sift", None)) is None:
            return Fixes.blank(0), scope["ids"]
        sifted: tuple[Fixes, frozenset[str]] = await sift(self._scope(**scope, roster=True))
        return sifted

    async def batches(self, **scope: Any) -> AsyncIterator[Tracks]:
        """Yield the tracks in a scope, each object's in one piece, and never too many fixes at once."""
        waiting = [self._scope(**scope)]
        while waiting:
            recording = await self._read(asked := waiting.pop())
            if not recording.crowded:
                yield recording.tracks
                continue
            ids = np.sort(recording.tracks.latest.ids)
            if len(ids) == 1 and asked.ids is not None and len(asked.ids) == 1:
                raise TooLarge(f"{quoted(ids[0])} has over {MOST_FIXES:,} fixes then; ask for a shorter interval")
            waiting += [replace(asked, ids=frozenset(part)) for part in np.array_split(ids, _PARTS)[::-1] if len(part)]


def fixes_of(objects: Objects) -> tuple[Mask, Fixes]:
    """Tell which objects are mobile points with a time, and return those as fixes."""
    points = (objects.bounds[:, :2] == objects.bounds[:, 2:]).all(axis=1)
    mobile, reports = np.zeros(len(objects), dtype=bool), []
    for i in (i for i, path in enumerate(objects.classes) if points[i] and is_a(path, [MOBILE])):
        own, locator = objects.attributes[i], objects.locators[i]
        if (time_s := as_instant(own.get("time"))) is not None:
            amounts = (own[key] if type_of(own.get(key)) in ("integer", "number") else None for key in _OF_A_FIX[1:])
            prefix, own_id = (
                (locators.prefix_of(locator), locators.split(locator).id) if locators.parse(locator) else ("", locator)
            )
            extras = {name: value for name, value in own.items() if name not in _OF_A_FIX}
            fix = Fix(own_id, time_s, *objects.bounds[i, :2], *amounts)
            reports.append(fix._replace(kind=Kind(objects.classes[i], prefix, False), extras=extras))
            mobile[i] = True
    return mobile, Fixes.of(reports)

"""Questions about motion. They are answered from `Recorded`, so a service and a node share this code."""

import asyncio
import math
from abc import abstractmethod
from collections.abc import AsyncIterator
from contextlib import suppress
from dataclasses import dataclass, replace
from time import time
from typing import Any, ClassVar

import numpy as np

from awm.continuous.fixes import HEADING, LAT, LON, SPEED, TIME
from awm.errors import BadInput, TooLarge
from awm.geometry.boxes import Box
from awm.model.classes import check_types
from awm.model.reports import Report
from awm.query.conditions import ALWAYS, Condition, WithinDistance, conjuncts
from awm.query.questions import Question
from awm.source import Source
from awm.time.instants import iso_times
from awm.time.periods import Periods
from awm.trajectories.distances import approaches_to, least_of_each
from awm.trajectories.encounters import Passes
from awm.trajectories.paths import Paths, Places, Row, identities, rounded, trajectories
from awm.trajectories.recorded import Archive
from awm.trajectories.scene import Predicate, Scene
from awm.trajectories.selection import candidates, scenes

MOST_POINTS = 500_000
"""How many positions one answer holds."""
_FIRST_RADIUS_M, _FARTHEST_M = 250.0, 20_100_000.0
_FIRST_SPAN_S, _LONGEST_SPAN_S = 600.0, 1e11
_WIDENING = 6
_OF_A_POSITION = {"lon": LON, "lat": LAT, "speed_ms": SPEED, "heading": HEADING}


@dataclass(frozen=True)
class NearestInSpace:
    """Ranks objects by their closest approach to a geometry."""

    geometry: Any
    k: int


@dataclass(frozen=True)
class NearestInTime:
    """Ranks objects by how long before or after a time their periods lie."""

    time_s: float
    k: int


@dataclass(frozen=True, kw_only=True)
class MotionQuestion(Question):
    """Picks objects by `where`, and cuts their motion to an interval and to the periods in which `during` holds."""

    types: tuple[str, ...] = ()
    where: Condition = ALWAYS
    start_s: float = -math.inf
    end_s: float = math.inf
    during: Condition = ALWAYS
    nearest: NearestInSpace | NearestInTime | None = None
    limit: int | None = None
    """The most objects on a page."""
    after: str | None = None
    """The id of the last object on the page before."""
    kind: ClassVar[str]
    report: ClassVar[type[Report]] = Places

    @abstractmethod
    def rows(self, scene: Scene, periods: Periods) -> dict[int, list[Row]]:
        """Return the rows of each object that has a period, by its number in the scene."""

    def continued(self, cursor: str) -> "MotionQuestion":
        with suppress(ValueError):
            if not self.nearest:
                return replace(self, after=bytes.fromhex(cursor).decode())
        raise BadInput("the cursor is not one that this request gave out; send `next` back unchanged")

    async def answer(self, source: Source) -> Report:
        if self.as_of:
            raise BadInput(f"<{self.kind}> names its own time, so it takes no validAt or knownAt")
        description, archive, now_s = await source.describe(), Archive(source, self), time()
        if all(area.classes is not None for area in description.areas):
            check_types(self.types, description.class_paths())
        # Only an interval that says so reaches into the future.
        asked = replace(self, end_s=max(now_s, self.start_s)) if math.isinf(self.end_s) else self
        ids, ranks = await self._picked(archive), None
        if self.nearest:
            ranks = await asked._ranked(archive, ids, now_s)
            ids = frozenset(ranks)
        found = await asked._found(archive, ids, now_s, self.limit if ranks is None else None)
        order = sorted(found) if ranks is None else [own for own in ranks if own in found]
        page = order[: self.limit]
        rows = [row | (ranks[own] if ranks else {}) for own in page for row in found[own]]
        cursor = page[-1].encode().hex() if len(order) > len(page) and ranks is None else None
        return self.report(self.kind, rows, archive.sources, {"next": cursor})

    async def _picked(self, archive: Archive) -> frozenset[str] | None:
        if not conjuncts(self.where):
            return None
        latest, rest = await candidates(archive, self.types, self.where)
        return frozenset(latest.ids[rest.matches(latest.objects())])

    def _scenes(
        self, archive: Archive, ids: frozenset[str] | None, now_s: float, near: list[Box] | None = None
    ) -> AsyncIterator[Scene]:
        local = all(part.local for part in self.during.walk() if isinstance(part, Predicate))
        interval, region = (self.start_s, self.end_s, now_s), near or self.during.region()
        return scenes(archive, self.during, interval, region, local=local, types=self.types, ids=ids)

    async def _found(
        self, archive: Archive, ids: frozenset[str] | None, now_s: float, limit: int | None
    ) -> dict[str, list[Row]]:
        found: dict[str, list[Row]] = {}
        points = 0
        async for scene in self._scenes(archive, ids, now_s):
            rows, count = await asyncio.to_thread(self._rows, scene, limit, MOST_POINTS - points)
            found, points = found | rows, points + count
            if limit and len(found) > limit:  # batches come in order of id
                break
        return found

    def _rows(self, scene: Scene, limit: int | None, room: int) -> tuple[dict[str, list[Row]], int]:
        periods, ids = scene.when(self.during), scene.tracks.latest.ids
        if self.after is not None:
            periods = periods.take((ids > self.after)[periods.owners])
        if limit:
            owners = np.unique(periods.owners)
            periods = periods.take(np.isin(periods.owners, owners[np.argsort(ids[owners])[: limit + 1]]))
        if (count := self.size(scene, periods)) > room:
            raise TooLarge(f"the answer would hold over {MOST_POINTS:,} positions; ask for less time or fewer objects")
        return {ids[owner]: rows for owner, rows in self.rows(scene, periods).items()}, count

    def size(self, scene: Scene, periods: Periods) -> int:
        return len(periods)

    async def _ranked(self, archive: Archive, ids: frozenset[str] | None, now_s: float) -> dict[str, Row]:
        """Search ever more widely, until enough objects lie within the search. None outside it can be nearer."""
        assert self.nearest
        in_time = isinstance(self.nearest, NearestInTime)
        reach, utmost = (_FIRST_SPAN_S, _LONGEST_SPAN_S) if in_time else (_FIRST_RADIUS_M, _FARTHEST_M)
        while True:
            asked, near, last = self._within(reach if reach < utmost else math.inf)
            ranks: list[tuple[float, str, float]] = []
            async for scene in asked._scenes(archive, ids, now_s, near):
                ranks += await asyncio.to_thread(asked._ranks, scene)
            ranks = sorted(rank for rank in ranks if last or rank[0] <= reach)[: self.nearest.k]
            if last or len(ranks) == self.nearest.k:
                times, name = iso_times(np.array([rank[2] for rank in ranks])), "away_s" if in_time else "distance_m"
                return {
                    own: {name: round(by, 3), "nearest_at": at} for (by, own, _), at in zip(ranks, times, strict=True)
                }
            reach *= _WIDENING

    def _within(self, reach: float) -> tuple["MotionQuestion", list[Box] | None, bool]:
        """Narrow the question to a reach, in seconds or in metres, and say whether that leaves nothing out."""
        assert self.nearest
        if isinstance(self.nearest, NearestInSpace):
            last = math.isinf(reach)
            return self, None if last else WithinDistance(self.nearest.geometry, reach * 1.01).region(), last
        if any(not part.local for part in self.during.walk() if isinstance(part, Predicate)):
            return self, None, True
        middle_s = min(max(self.nearest.time_s, self.start_s), self.end_s)
        start_s, end_s = max(self.start_s, middle_s - reach), min(self.end_s, middle_s + reach)
        return replace(self, start_s=start_s, end_s=end_s), None, (start_s, end_s) == (self.start_s, self.end_s)

    def _ranks(self, scene: Scene) -> list[tuple[float, str, float]]:
        """Return each object's rank, its id, and the time at which it was nearest."""
        assert self.nearest
        periods = scene.when(self.during)
        if isinstance(self.nearest, NearestInSpace):
            periods, values = approaches_to(scene.legs, self.nearest.geometry, periods)
            times_s = periods.starts_s
        else:
            times_s = np.clip(self.nearest.time_s, periods.starts_s, periods.ends_s)
            values = np.abs(times_s - self.nearest.time_s)
        rows = least_of_each(periods.owners, values)
        ids = scene.tracks.latest.ids[periods.owners[rows]]
        return list(zip(values[rows].tolist(), ids, times_s[rows].tolist(), strict=True))


class Trajectories(MotionQuestion):
    """Gives each object's path."""

    kind: ClassVar[str] = "trajectories"
    report: ClassVar[type[Report]] = Paths

    def size(self, scene: Scene, periods: Periods) -> int:
        return len(scene.legs.during(periods)[0])

    def rows(self, scene: Scene, periods: Periods) -> dict[int, list[Row]]:
        return {owner: [row] for owner, row in trajectories(scene, periods).items()}


class Spells(MotionQuestion):
    """Gives each period, with the place where it starts and the way that was travelled in it."""

    kind: ClassVar[str] = "periods"

    def rows(self, scene: Scene, periods: Periods) -> dict[int, list[Row]]:
        which, legs = scene.legs.during(periods)
        lon, lat = legs.first[np.searchsorted(which, np.arange(len(periods))), 1:].T
        columns = {
            "from": iso_times(periods.starts_s),
            "to": iso_times(periods.ends_s),
            "duration_s": rounded(periods.ends_s - periods.starts_s, 3),
            "length_m": rounded(np.bincount(which, legs.lengths_m, len(periods)), 2),
            "lon": rounded(lon, 9),
            "lat": rounded(lat, 9),
        }
        if passes := next((part for part in conjuncts(self.during) if isinstance(part, Passes)), None):
            instants, distances_m = passes.approaches(scene)
            columns["distance_m"] = rounded(distances_m[instants.holding(periods.owners, periods.starts_s)], 2)
        return _by_owner(scene, periods.owners, columns)


class Whereabouts(MotionQuestion):
    """Gives each object's position at the one instant of the interval."""

    kind: ClassVar[str] = "positions"

    def rows(self, scene: Scene, periods: Periods) -> dict[int, list[Row]]:
        shown = scene.objects_in(periods)[scene.known.owners]
        numbers, owners = scene.snapshot().numbers[shown], scene.known.owners[shown]
        columns = {
            "time": iso_times(numbers[:, TIME]),
            **{name: rounded(numbers[:, column], 9) for name, column in _OF_A_POSITION.items()},
            "predicted": (self.start_s > scene.tracks.latest.numbers[owners, TIME]).tolist(),
        }
        return _by_owner(scene, owners, columns)


def _by_owner(scene: Scene, owners: Any, columns: dict[str, Any]) -> dict[int, list[Row]]:
    who, rows = identities(scene), dict[int, list[Row]]()
    for owner, *values in zip(owners.tolist(), *columns.values(), strict=True):
        rows.setdefault(owner, []).append(who[owner] | dict(zip(columns, values, strict=True)))
    return rows

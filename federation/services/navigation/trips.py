"""Answers `<trips>`: routes what the objects have declared, and finds when each is near a place."""

import asyncio
from dataclasses import dataclass, field, replace
from itertools import pairwise
from math import isfinite
from time import monotonic
from typing import Any

import numpy as np
from cachetools import TTLCache

from awm.continuous.fixes import MOBILE
from awm.errors import BadInput, NotFound, TooLarge
from awm.geometry.metres import GEOD
from awm.model import locators
from awm.model.answers import SourceStatus, worst_statuses
from awm.model.classes import name_of
from awm.model.objects import DECODED, Record
from awm.model.reports import Report
from awm.query.conditions import IsNull, Not, all_of
from awm.query.questions import Question
from awm.source import Source, select_all
from awm.time.instants import as_instant, iso
from awm.time.periods import Periods
from awm.trips.plans import TRIP, Plan, Position, read_plan
from awm.trips.question import Trips
from awm.trips.timetable import Timetable
from federation.forwarding import Forwarding
from federation.services.navigation.anchors import FARTHEST_M, Place
from federation.services.navigation.catchment import Catchment, Doorstep
from federation.services.navigation.graph import Preference
from federation.services.navigation.navigator import Navigator, Sources
from federation.services.navigation.rules import FASTEST_KMH, Mode

MOST_TRIPS = 20_000
DEFAULT_DEADLINE_S = 30.0

_KEPT_VERTICES = 2_000_000
_KEPT_S = 60
_Routed = tuple[Timetable, Sources]


class Planning(Forwarding):
    """A Source that also answers `<trips>`. The one behind it must show an object that is handed over only once."""

    def __init__(self, source: Source, navigator: Navigator) -> None:
        super().__init__(source)
        self._navigator = navigator
        self._routes: TTLCache[object, _Routed] = TTLCache(_KEPT_VERTICES, _KEPT_S, getsizeof=_vertices)

    async def analyse(self, question: Question) -> Report | None:
        if isinstance(question, Trips):
            return await _Work(self, self._navigator, question).report()
        return await super().analyse(question)

    async def route(self, start: Position, end: Position, mode: Mode) -> _Routed:
        """Return the fastest route, with times from its start."""
        key = (start, end, mode, (await self.describe()).version)
        if (known := self._routes.get(key)) is None:
            route, sources = await self._navigator.route(Place(*start), Place(*end), mode, Preference("time"))
            known = Timetable(np.array(route.line.coords), route.times_s), sources
            if not any(one.missing for one in sources):
                self._routes[key] = known
        return known


def _vertices(routed: _Routed) -> int:
    return min(len(routed[0].times_s) + 50, _KEPT_VERTICES)


@dataclass
class _Work:
    """The answering of one question."""

    planning: Planning
    navigator: Navigator
    question: Trips
    sources: list[SourceStatus] = field(default_factory=list)
    _targets: dict[Mode, Catchment | Doorstep] = field(default_factory=dict)

    async def report(self) -> Report:
        end = monotonic() + (self.question.deadline_s or DEFAULT_DEADLINE_S)
        rows, unrouted, cut_short = [], [], False
        for record in await self._declaring():
            if cut_short := monotonic() > end:
                break
            await asyncio.sleep(0)  # kept routes would never give way
            try:
                plan, seen_s = read_plan(record.attributes[TRIP]), as_instant(record.attributes.get("time"))
                if plan is None or seen_s is None or not self._may_come(plan, record, seen_s):
                    continue
                trip = await self._timetable(plan, record, seen_s)
            except (BadInput, NotFound, TooLarge) as error:
                unrouted.append({"locator": record.id, "message": str(error)})
                continue
            if (periods := await self._periods(trip, plan.mode, seen_s)) is not None:
                rows.append(_row(record, plan, trip, periods))
        return Report("trips", rows, worst_statuses(self.sources), {"unrouted": unrouted}, cut_short)

    async def _declaring(self) -> list[Record]:
        question = self.question
        if question.as_of:
            raise BadInput("only the present trips are kept, so <trips> takes no validAt or knownAt")
        where = all_of([question.where, Not(IsNull(TRIP))])
        query = question.select(question.types or (MOBILE,), where, needs=DECODED)
        found = await select_all(self.planning, query, most=MOST_TRIPS)
        if found.next:
            raise TooLarge(f"more than {MOST_TRIPS:,} objects have a trip; narrow them with a type or a <where>")
        self.sources += found.sources
        mobile = found.objects.take(found.objects.of_types([MOBILE]))
        return sorted(mobile, key=lambda record: locators.split(record.id).id)

    def _may_come(self, plan: Plan, record: Record, seen_s: float) -> bool:
        """Rule out, without a route, what is too far away at any speed."""
        if (within := self.question.within) is None:
            return True
        fastest_ms, depart_s = FASTEST_KMH / 3.6, _departure_s(plan, seen_s)
        reach_m = max(self.question.end_s - depart_s, 0) * fastest_ms + within.limit * (within.metres or fastest_ms)
        return bool(GEOD.inv(*_start(plan, record), *within.place)[2] <= reach_m + 2 * FARTHEST_M)

    async def _timetable(self, plan: Plan, record: Record, seen_s: float) -> Timetable:
        start, time_s, parts = _start(plan, record), _departure_s(plan, seen_s), []
        for stops in pairwise([start, *plan.via, plan.to or start]):
            leg, sources = await self.planning.route(*stops, plan.mode)
            self.sources += sources
            parts.append(replace(leg, times_s=leg.times_s + time_s))
            time_s = parts[-1].times_s[-1]
        return Timetable.joined(parts)

    async def _periods(self, trip: Timetable, mode: Mode, seen_s: float) -> Periods | None:
        """Return when the trip is near the place, or None if that does not satisfy the question."""
        question, within = self.question, self.question.within
        start_s = question.start_s if isfinite(question.start_s) else min(trip.times_s[0], question.end_s)
        end_s = question.end_s if isfinite(question.end_s) else max(trip.times_s[-1], start_s)
        trip = trip.waiting(seen_s, end_s)
        found = Periods.of(np.zeros(1, dtype=np.intp), trip.times_s[:1], trip.times_s[-1:])
        if within:
            if mode not in self._targets:
                self._targets[mode], sources = await self.navigator.target(within, mode)
                self.sources += sources
            found = self._targets[mode].periods(trip)
            found = trip.before(found, within.limit, metres=within.metres) if within.own_route else found
        found = found.cut(start_s, end_s)
        throughout = len(found) == 1 and (found.starts_s[0], found.ends_s[0]) == (start_s, end_s)
        return found if (throughout if within and within.always else len(found)) else None


def _start(plan: Plan, record: Record) -> Position:
    return plan.start or (record.geometry.centroid.x, record.geometry.centroid.y)


def _departure_s(plan: Plan, seen_s: float) -> float:
    """A trip from the latest fix cannot start before that fix."""
    depart_s = seen_s if plan.depart_s is None else plan.depart_s
    return depart_s if plan.start else max(depart_s, seen_s)


def _row(record: Record, plan: Plan, trip: Timetable, periods: Periods) -> dict[str, Any]:
    spans_s = zip(periods.starts_s.round(3).tolist(), periods.ends_s.round(3).tolist(), strict=True)
    return {
        "id": locators.split(record.id).id,
        "locator": record.id,
        "type": name_of(record.class_path),
        "mode": plan.mode,
        "depart": iso(round(float(trip.times_s[0]), 3)),
        "arrive": iso(round(float(trip.times_s[-1]), 3)),
        "length_m": round(float(trip.along_m[-1]), 2),
        "periods": [{"from": iso(start_s), "to": iso(end_s)} for start_s, end_s in spans_s],
        "geometry": {"type": "LineString", "coordinates": trip.lonlat.tolist()},
    }

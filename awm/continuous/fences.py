"""Geofences: from fixes to enter, leave and cross."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from awm.continuous.events import Event, EventLog, Name, Operation, Sighting, blanked
from awm.continuous.fixes import ACCURACY, MOBILE, POSITION, TIME, TIME_BEFORE, Fixes
from awm.continuous.outbox import Quality
from awm.continuous.positions import Moves, Positions
from awm.continuous.request import Fence, Subscribe
from awm.continuous.subscription import Subscription, meeting_conditions, sightings_at
from awm.continuous.zones import CROSSED, INSIDE, OUTSIDE, UNWANTED, Zones, distance_m

KEPT_EVENTS = 10_000
"""A subscription keeps this many events for a client that is away, and ten more for each fence."""

_ORDER: dict[Name, int] = {"leave": 0, "cross": 1, "enter": 2}
_OPERATIONS: dict[Name, Operation | None] = {"leave": "D2", "cross": None, "enter": "I2"}


class Geofence(Subscription):
    """A subscription with fences. Its events are never merged."""

    def __init__(self, request: Subscribe) -> None:
        super().__init__(request, EventLog(KEPT_EVENTS + 10 * len(request.fences)), Quality())
        self.guards = {fence.name: Guard(self, fence, set()) for fence in request.fences}
        self.recorded = 0

    def record(self, event: Event) -> None:
        """Note who is inside, and log the event if its kind was asked for."""
        self.recorded += 1
        if event.name == "enter":
            self.guards[event.fence or ""].inside.add(event.sighting.key)
        elif event.name == "leave":
            self.guards[event.fence or ""].inside.discard(event.sighting.key)
        if event.name in self.request.events:
            self.log.add(event)
        elif event.name == "leave":
            self.log.picture.pop((event.sighting.key, event.fence), None)

    def erase(self, ids: set[str]) -> None:
        self.log.rewrite(lambda event: blanked(event, ids))


@dataclass(slots=True, eq=False)
class Guard:
    """One fence of a subscription, and the objects inside it."""

    owner: Geofence
    fence: Fence
    inside: set[str]


@dataclass(slots=True)
class _Doubt:
    """Fixes in a row that put an object on the other side of a fence, and are not yet enough."""

    since_s: float
    latest_s: float = -np.inf
    fixes: int = 0
    dwelt_at_s: float = np.inf
    """When, by this machine's clock, an object that falls silent has stayed long enough."""


class Fences:
    """All fences of a service. `tell` gets every event, after its subscription has."""

    def __init__(self, positions: Positions, tell: Callable[[Geofence, Event], None]) -> None:
        self._positions = positions
        self._tell = tell
        self._guards: dict[Guard, None] = {}
        self._doubts: dict[str, dict[Guard, _Doubt]] = {}

    @property
    def guards(self) -> list[Guard]:
        return list(self._guards)

    def __len__(self) -> int:
        return len(self._guards)

    def add(self, geofence: Geofence) -> None:
        self._guards.update(dict.fromkeys(geofence.guards.values()))
        self.__dict__.pop("_index", None)

    def remove(self, geofence: Geofence) -> None:
        for guard in geofence.guards.values():
            del self._guards[guard]
        kept = (
            (own, {g: d for g, d in doubts.items() if g.owner is not geofence}) for own, doubts in self._doubts.items()
        )
        self._doubts = {own: doubts for own, doubts in kept if doubts}
        self.__dict__.pop("_index", None)

    def reshape(self, shapes: Mapping[Guard, Any], now_s: float) -> None:
        """Move fences, as the objects that they stand for have moved."""
        changed = [guard for guard, shape in shapes.items() if guard in self._guards and shape != guard.fence.geometry]
        for guard in changed:
            guard.fence = replace(guard.fence, geometry=shapes[guard])
            self.__dict__.pop("_index", None)
        self.settle(changed, now_s)

    @cached_property
    def _index(self) -> tuple[list[Guard], Zones]:
        return list(self._guards), Zones([guard.fence for guard in self._guards])

    def settle(self, guards: list[Guard], now_s: float) -> None:
        """Bring fences in line with where the objects are now: when they are new, and after a restart."""
        if not guards:
            return
        present, zones = self._positions.view(), Zones([guard.fence for guard in guards])
        near = present.within([zones.box]).ids
        fixes = self._positions.get(sorted({*near, *(own for guard in guards for own in guard.inside)}))
        fixes.numbers[:, TIME_BEFORE:] = np.nan
        rows, sides = {own: row for row, own in enumerate(fixes.ids)}, _sides(fixes, guards, zones)
        for guard in guards:
            self._lose(guard, sorted(guard.inside - rows.keys()))
            for own in guard.inside:
                sides[rows[own]].setdefault(guard, OUTSIDE)
        judged = (
            (row, self._judge(guard, fixes, row, side, now_s)) for row in sides for guard, side in sides[row].items()
        )
        self._report(Moves(fixes, np.ones(len(fixes), dtype=bool)), [(row, *found) for row, found in judged if found])

    def moved(self, moves: Moves, now_s: float) -> None:
        if not self._guards:
            return
        fixes, doubts = moves.fixes, self._doubts
        sides, found = _sides(fixes, *self._index), []
        for row, own in enumerate(fixes.ids.tolist()):
            if doubts and own in doubts:  # it may be far from a fence that it has not yet left
                sides[row] = dict.fromkeys(doubts[own], OUTSIDE) | sides[row]
            elif row not in sides:
                continue
            for guard, side in sides[row].items():
                settled = not doubts and side == (INSIDE if own in guard.inside else OUTSIDE)
                if not settled and (verdict := self._judge(guard, fixes, row, side, now_s)):
                    found.append((row, *verdict))
        self._report(moves, found)

    def removed(self, fixes: Fixes) -> None:
        """Let objects that are gone leave the fences they were in, and tell no other fence."""
        if self._guards:
            sides = _sides(fixes, *self._index)
            for row, own in enumerate(fixes.ids.tolist()):
                for guard in {**self._doubts.pop(own, {}), **sides.get(row, {})}:
                    if own in guard.inside:
                        self._emit(guard, "leave", "D1", fixes.take([row]).sightings()[0])

    def tick(self, now_s: float) -> None:
        """Let in the objects that have stayed long enough without a further fix, as a resting phone does."""
        doubts = ((own, guard, doubt) for own, by_guard in self._doubts.items() for guard, doubt in by_guard.items())
        for own, guard in [(own, guard) for own, guard, doubt in doubts if doubt.dwelt_at_s <= now_s]:
            self._dispel(guard, own)
            for seen in self._positions.get([own]).sightings():
                self._emit(guard, "enter", "I2", seen)

    def _judge(self, guard: Guard, fixes: Fixes, row: int, side: int, now_s: float) -> tuple[Name, Guard] | None:
        """Say what a fix on one side of a fence means, and note it."""
        own, fence = fixes.ids[row], guard.fence
        if own in guard.inside:
            if side != INSIDE and (side == UNWANTED or self._has_left(guard, fixes, row)):
                self._dispel(guard, own)
                guard.inside.remove(own)
                return "leave", guard
            if side == INSIDE:
                self._dispel(guard, own)
        elif side == INSIDE:
            if not fence.cautious or self._has_dwelt(guard, own, fixes.numbers[row, TIME], now_s):
                guard.inside.add(own)
                return "enter", guard
        elif fence.cautious:
            self._dispel(guard, own)
        elif side == CROSSED:
            return "cross", guard
        return None

    def _has_left(self, guard: Guard, fixes: Fixes, row: int) -> bool:
        fence, numbers = guard.fence, fixes.numbers[row]
        slack_m = fence.exit_margin_m + (numbers[ACCURACY] if numbers[ACCURACY] > 0 else 0)
        if not slack_m and fence.confirm == 1:
            return True
        doubt = self._doubt(guard, fixes.ids[row], numbers[TIME])
        if slack_m and distance_m(fence, numbers[POSITION]) <= fence.metres + slack_m:
            doubt.fixes = 0
        return doubt.fixes >= fence.confirm or not guard.owner.wants(fixes.kinds[row])

    def _has_dwelt(self, guard: Guard, own: str, time_s: float, now_s: float) -> bool:
        doubt = self._doubt(guard, own, time_s)
        if doubt.fixes < guard.fence.confirm:
            return False
        if (left_s := guard.fence.dwell_s - (time_s - doubt.since_s)) > 0:
            doubt.dwelt_at_s = now_s + left_s
            return False
        self._dispel(guard, own)
        return True

    def _doubt(self, guard: Guard, own: str, time_s: float) -> _Doubt:
        doubt = self._doubts.setdefault(own, {}).setdefault(guard, _Doubt(time_s))
        if time_s > doubt.latest_s:
            doubt.fixes, doubt.latest_s = doubt.fixes + 1, time_s
        return doubt

    def _dispel(self, guard: Guard, own: str) -> None:
        if (doubts := self._doubts.get(own)) and doubts.pop(guard, None) and not doubts:
            del self._doubts[own]

    def _report(self, moves: Moves, found: list[tuple[int, Name, Guard]]) -> None:
        sightings, new = sightings_at(moves.fixes, (row for row, _, _ in found)), moves.new.tolist()
        for row, name, guard in sorted(found, key=lambda one: (one[0], _ORDER[one[1]])):
            seen = sightings[row]
            if name == "leave" and not guard.owner.request.privileged and moves.fixes.kinds[row].private:
                seen = blanked(Event(name, None, seen), {seen.key}).sighting
            self._emit(guard, name, "I1" if name == "enter" and new[row] else _OPERATIONS[name], seen)

    def _lose(self, guard: Guard, ids: list[str]) -> None:
        for own in ids:
            last = guard.owner.log.picture.get((own, guard.fence.name))
            self._emit(
                guard, "leave", "D1", last.sighting if last else Sighting(own, own, "", MOBILE, np.nan, np.nan, np.nan)
            )

    def _emit(self, guard: Guard, name: Name, operation: Operation | None, seen: Sighting) -> None:
        event = Event(name, operation, seen, guard.fence.name)
        guard.owner.record(event)
        self._tell(guard.owner, event)


def _sides(fixes: Fixes, guards: list[Guard], zones: Zones) -> defaultdict[int, dict[Guard, int]]:
    """Say for each row which fences its step comes near, and on which side of each it ends."""
    rows, owners, sides = zones.sides(fixes)
    near = [guards[owner] for owner in owners]
    wanted = meeting_conditions(fixes, rows, [guard.owner for guard in near])
    by_row: defaultdict[int, dict[Guard, int]] = defaultdict(dict)
    for row, guard, side, matches in zip(rows, near, sides, wanted, strict=True):
        by_row[row][guard] = side if matches else UNWANTED
    return by_row

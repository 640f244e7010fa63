"""Continuous queries: from changes of objects to the operations I1, I2, D1, D2 and M1."""

from collections import defaultdict
from functools import cached_property
from time import time

import numpy as np
from msgspec.structs import replace

from awm.continuous.events import Sighting
from awm.continuous.fixes import POSITION_BEFORE, TIME, Fixes, devices_named
from awm.continuous.outbox import BACKLOG, Outbox
from awm.continuous.positions import Moves, Positions
from awm.continuous.regions import Regions
from awm.continuous.request import Subscribe
from awm.continuous.subscription import Subscription, meeting_conditions, sightings_at
from awm.geometry.boxes import WORLD
from awm.geometry.metres import Floats
from awm.query.conditions import ALWAYS, Relates, all_of, conjuncts


class ContinuousQuery(Subscription):
    """Keeps a client's picture equal to a query's result."""

    def __init__(self, request: Subscribe, backlog: int = BACKLOG) -> None:
        self.outbox = Outbox(request.filter, backlog)
        super().__init__(request, self.outbox.log, self.outbox.quality)
        region, parts = request.where.region(), conjuncts(request.where)
        self.region = [WORLD] if region is None else region
        self.devices = devices_named(request.where)
        if not self.devices:  # for a point, being in the region's box is intersecting it
            rest = [
                p for p in parts if not (isinstance(p, Relates) and p.relation == "intersects" and [p.box] == region)
            ]
            self.left_to_test = all_of(rest) if rest else ALWAYS

    def waiting(self) -> int:
        return len(self.outbox)

    def due_s(self) -> float:
        return self.outbox.due_s()

    def transmit(self, now_s: float) -> None:
        self.outbox.transmit(now_s)

    def erase(self, ids: set[str]) -> None:
        self.outbox.erase(ids)

    def renew_static(self, fresh: list[Sighting], now_s: float, *, complete: bool) -> None:
        """Offer what differs in a fresh result of the static objects. A partial one proves nothing gone."""
        outbox, keys, time_s = self.outbox, {seen.key for seen in fresh}, time()
        for key in [key for key in outbox.members if complete and key not in keys]:
            if (last := outbox.latest(key)).wkb is not None:
                outbox.offer("D1", replace(last, time_s=time_s), now_s)
        for seen in fresh:
            if seen.key not in outbox.members:
                outbox.offer("I1", seen, now_s)
            elif _content(seen) != _content(outbox.latest(seen.key)):
                outbox.offer("M1", seen, now_s)
        self.on_change()


def _content(seen: Sighting) -> object:
    return seen.class_path, seen.wkb, seen.extras


class Queries:
    """All continuous queries of a service. A fix costs only those whose region it enters, moves in or leaves."""

    def __init__(self) -> None:
        self._by_region: dict[ContinuousQuery, None] = {}
        self._by_device: defaultdict[str, list[ContinuousQuery]] = defaultdict(list)
        self._initial: dict[str, Sighting] = {}
        """What earlier initial results held, so that queries which overlap share it."""

    def start(self, query: ContinuousQuery, positions: Positions, now_s: float) -> None:
        """Offer a query its initial result."""
        near = (positions.get(sorted(query.devices)) if query.devices else positions.view()).within(query.region)
        matching = near.take(np.array(meeting_conditions(near, range(len(near)), [query] * len(near)), dtype=bool))
        known, states = self._initial, enumerate(zip(matching.ids, matching.numbers[:, TIME].tolist(), strict=True))
        changed = [row for row, (own, time_s) in states if own not in known or known[own].time_s != time_s]
        known.update((seen.id, seen) for seen in matching.take(changed).sightings())
        for own in matching.ids:
            query.outbox.offer("I1", known[own], now_s)

    def add(self, query: ContinuousQuery) -> None:
        for device in query.devices or ():
            self._by_device[device].append(query)
        if not query.devices:
            self._by_region[query] = None
            self.__dict__.pop("_index", None)

    def remove(self, query: ContinuousQuery) -> None:
        for device in query.devices or ():
            self._by_device[device].remove(query)
            if not self._by_device[device]:
                del self._by_device[device]
        if not query.devices:
            del self._by_region[query]
            self.__dict__.pop("_index", None)

    @cached_property
    def _index(self) -> tuple[list[ContinuousQuery], Regions]:
        return list(self._by_region), Regions([query.region for query in self._by_region])

    def _pairs(self, ids: list[str], bounds: Floats) -> tuple[list[int], list[ContinuousQuery]]:
        queries, regions = self._index
        known = np.flatnonzero(~np.isnan(bounds[:, 0]))
        found, owners = regions.meeting(bounds[known])
        rows, near = known[found].tolist(), [queries[owner] for owner in owners.tolist()]
        for row, own in enumerate(ids if self._by_device else ()):
            for query in self._by_device.get(own, ()):
                rows.append(row)
                near.append(query)
        return rows, near

    def moved(self, moves: Moves, now_s: float) -> None:
        if not (self._by_region or self._by_device):
            return
        fixes, new, ids = moves.fixes, moves.new.tolist(), moves.fixes.ids.tolist()
        rows, near = self._pairs(ids, fixes.bounds)
        verdicts = dict.fromkeys(
            zip(*self._pairs(ids, np.tile(fixes.numbers[:, POSITION_BEFORE], 2)), strict=True), False
        )
        verdicts.update(zip(zip(rows, near, strict=True), meeting_conditions(fixes, rows, near), strict=True))
        sightings = sightings_at(fixes, (row for row, _ in verdicts))
        changed = set()
        for row, query in sorted(verdicts, key=lambda pair: pair[0]):
            outbox, seen = query.outbox, sightings[row]
            if verdicts[row, query]:
                outbox.offer("M1" if seen.key in outbox.members else "I1" if new[row] else "I2", seen, now_s)
            elif seen.key in outbox.members:
                hidden = fixes.kinds[row].private and not query.request.privileged
                outbox.offer("D2", outbox.latest(seen.key) if hidden else seen, now_s)
            else:
                continue
            changed.add(query)
        for query in changed:
            query.on_change()

    def removed(self, fixes: Fixes, now_s: float) -> None:
        ids = fixes.ids.tolist()
        for own in ids:
            self._initial.pop(own, None)
        for row, query in zip(*self._pairs(ids, fixes.bounds), strict=True):
            if ids[row] in query.outbox.members:
                query.outbox.offer("D1", query.outbox.latest(ids[row]), now_s)
                query.on_change()

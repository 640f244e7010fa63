"""Homogenization for one query: what to ask for, and how the answers become fused objects.

Of an object's representations, those of the best-ranked area *lead*. A leader becomes the fused object, at
its own place in the order of the answer; the others are dropped wherever they turn up. So each server's
pages can still be merged as they come, and no window or page sees an object twice.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from awm.model.areas import AugmentedArea
from awm.model.classes import is_a, name_of
from awm.model.locators import prefix_of
from awm.model.objects import DECODED, Objects, Record
from awm.query.conditions import And, Condition, HasId, Not, Or
from awm.query.evaluation import matching
from awm.query.tree import Select
from federation.calls import Calls
from federation.homogenization import fusion
from federation.homogenization.declared import Groups
from federation.homogenization.links import Links
from federation.homogenization.relaxation import relaxed

NEIGHBOURHOOD_M = 1_000.0
"""Areas that lie farther apart than this hold no representations of the same object."""


class Homogenizer:
    """Fuses the objects of one query."""

    def __init__(self, query: Select, groups: Groups, calls: Calls) -> None:
        self._groups = groups
        self._calls = calls
        self._scale = query.scale
        self._contested = set(map(prefix_of, groups))
        self.query = replace(query, where=self._with_all_ids(query.where)) if groups else query
        """The query, in which an id stands for every representation of its object."""
        self._relaxed = replace(self.query, types=self._leader_types(), where=relaxed(self.query.where))

    @classmethod
    async def start(cls, query: Select, areas: Sequence[AugmentedArea], links: Links, calls: Calls) -> Homogenizer:
        """Learn the links that bear on the areas in a query's target region."""
        neighbours = calls.register.around(areas, NEIGHBOURHOOD_M) if query.fuse else []
        return cls(query, await links.declared.among(neighbours, calls), calls)

    def query_for(self, areas: Sequence[AugmentedArea]) -> Select:
        """Return what to ask of some areas: the query itself, unless objects of theirs are fused."""
        return self._relaxed if any(area.prefix in self._contested for area in areas) else self.query

    async def homogenize(self, objects: Objects) -> Objects:
        """Turn what the servers sent into the fused objects that match the query."""
        if not self._groups:
            return objects
        linked = np.fromiter(map(self._groups.__contains__, objects.locators), dtype=bool, count=len(objects))
        at_hand = {record.id: record for record in objects.take(linked)}
        needed = {other for own in at_hand for other, _ in self._groups[own]} - at_hand.keys()
        known = at_hand | {record.id: record for record in await self._calls.fetch(needed, DECODED)}
        fused = [fusion.fuse(ranked) for own in at_hand.values() if (ranked := self._led_by(own, known))]
        fusions = [made if len(made.representations) > 1 else None for _, made in fused]
        leaders = Objects.of(record for record, _ in fused).with_fusions(fusions)
        return matching(Objects.concat([objects.take(~linked), leaders]), self.query)

    def _led_by(self, record: Record, known: dict[str, Record]) -> list[Record] | None:
        """Return an object's representations, best first, if this one leads. One that is lost cannot lead."""
        ranks = {own: rank for own, rank in self._ranks(record.id).items() if own in known}
        if record.id not in ranks or ranks[record.id] > min(ranks.values()):
            return None
        others = sorted((own for own in ranks if ranks[own] > ranks[record.id]), key=lambda own: (ranks[own], own))
        return [record, *(known[own] for own in others)]

    def _leader_types(self) -> tuple[str, ...]:
        """A fused object is of all its representations' classes, so its leader may be of another class."""
        types = self.query.types
        kinds = {frozenset(path for _, path in group) for group in self._groups.values()} if types else ()
        fused_with = (path for paths in kinds if any(is_a(p, types) for p in paths) for path in paths)
        return (*types, *sorted({name_of(path) for path in fused_with if not is_a(path, types)}))

    def _with_all_ids(self, condition: Condition) -> Condition:
        match condition:
            case And(parts) | Or(parts):
                return type(condition)(tuple(map(self._with_all_ids, parts)))
            case Not(part):
                return Not(self._with_all_ids(part))
            case HasId(ids):
                named = filter(condition.names, self._groups if condition.encoded_ids else condition.locators)
                return HasId(ids | {other for own in named for other in self._leaders_for(own)})
        return condition

    def _leaders_for(self, locator: str) -> list[str]:
        """Return the representations that may lead a fused object which this one is part of."""
        ranks = self._ranks(locator)
        return [own for own in ranks if locator in ranks and ranks[own] < ranks[locator]]

    def _ranks(self, locator: str) -> dict[str, tuple[bool, int, str]]:
        """Rank all the representations of the object that a locator belongs to."""
        return {
            own: fusion.rank(held.area, self._scale)
            for own, _ in self._groups.get(locator, ())
            if (held := self._calls.register.holding(prefix_of(own)))
        }

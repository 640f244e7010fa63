"""Homogenization for one query: what to ask for, and how the answers become fused objects.

Of an object's representations, the best-ranked *leads*. The leader becomes the fused object, at its own
place in the order of the answer; the others are dropped wherever they turn up. So each server's pages can
still be merged as they come, and no window or page sees an object twice.
"""

from __future__ import annotations

import asyncio
from collections.abc import Iterable, Sequence
from dataclasses import replace

from awm.model.areas import AugmentedArea
from awm.model.classes import is_a
from awm.model.objects import DECODED, Amendment, Column, Mask, Objects
from awm.query.conditions import ALWAYS, And, AttributeCondition, Condition, HasId, IsNull, Not, Or, all_of
from awm.query.evaluation import matching
from awm.query.tree import Select
from federation.calls import Calls
from federation.homogenization.contest import Contest, expected_objects
from federation.homogenization.declared import Stated
from federation.homogenization.fusion import Fused, applied
from federation.homogenization.links import Links
from federation.homogenization.relaxation import relaxed, seed_of

NEIGHBOURHOOD_M = 1_000.0
"""Areas that lie farther apart than this hold no representations of the same object."""

_FEW_CANDIDATES = 5_000
_MOST_SEEDS = 5_000
_MOST_SEEDS_FOR_NEAREST = 200


class Homogenizer:
    """Fuses the objects of one query."""

    def __init__(self, query: Select, links: Links, stated: Stated, calls: Calls) -> None:
        self.query = query
        """The query, in which an id stands for every object that its representation is part of."""
        self._links = links
        self._stated = stated
        self._calls = calls
        self._contest = Contest(query, links, stated, calls.register)
        self._leaders: Condition = ALWAYS
        self._asked: dict[tuple[str, ...], Select] = {}

    @classmethod
    async def start(cls, query: Select, areas: Sequence[AugmentedArea], links: Links, calls: Calls) -> Homogenizer:
        """Learn the links that bear on the areas in a query's target region."""
        neighbours = calls.register.around(areas, NEIGHBOURHOOD_M) if query.fuse else []
        homogenizer = cls(query, links, await links.stated.among(neighbours, calls), calls)
        if contested := [area for area in areas if homogenizer._contest.concerns(area)]:
            await calls.check_on(calls.servers_of(homogenizer._contest.with_rivals(contested)))
            homogenizer.query = replace(query, where=await homogenizer._with_leaders(query.where, contested))
            await homogenizer._narrow(contested)
        return homogenizer

    def query_for(self, areas: Sequence[AugmentedArea]) -> Select:
        """Return what to ask of some areas: the query itself, unless objects of theirs may be fused."""
        if not any(map(self._contest.concerns, areas)):
            return self.query
        types = self._contest.leader_types(areas)
        if types not in self._asked:
            self._asked[types] = replace(self.query, types=types, where=relaxed(self.query.where), fuse=False)
        asked = self._asked[types]
        # Seeds come from contested areas only, so a server that also has others is not narrowed.
        if self._leaders is ALWAYS or not all(map(self._contest.concerns, areas)):
            return asked
        return replace(asked, where=all_of([self._leaders, asked.where]))

    async def homogenize(self, objects: Objects) -> Objects:
        """Turn what the servers sent into the fused objects that match the query."""
        if not self._asked or not len(objects):
            return objects
        if (linked := self._links.may_be_linked(objects, self._stated, self._calls.register)).any():
            objects = await self._fused(objects, linked)
        return matching(objects, self.query if self.judges_again else Select(self.query.types))

    async def _fused(self, objects: Objects, linked: Mask) -> Objects:
        candidates = objects.take(linked)
        outcomes = await self._links.outcomes(candidates, self._stated, self.query.scale, self._calls)
        alone = ~linked
        alone[linked] = [outcome.visible and not outcome.fused for outcome in outcomes]
        leading = [position for position, outcome in enumerate(outcomes) if outcome.fused]
        fused = self._as_asked(outcome.fused for outcome in outcomes if outcome.fused)
        return Objects.concat([objects.take(alone), applied(candidates.take(leading), fused)])

    @property
    def judges_again(self) -> bool:
        """Geometry is the leader's, so the servers settle a condition that is all about that."""
        return any(isinstance(part, AttributeCondition | IsNull | HasId) for part in self.query.where.walk())

    def _as_asked(self, all_fused: Iterable[Fused]) -> list[Fused]:
        """Leave conflicts out unless they were asked for, and show a museum's building as a museum if that was."""
        shown = []
        for amendment, fusion in all_fused:
            if fusion.conflicts and not self.query.conflicts:
                fusion = replace(fusion, conflicts={})
            if not is_a(amendment.class_path, self.query.types):
                asked = (path for _, path in fusion.representations if is_a(path, self.query.types))
                if path := next(asked, None):
                    amendment = Amendment(path, amendment.json, None)
            shown.append(Fused(amendment, fusion))
        return shown

    async def _with_leaders(self, condition: Condition, areas: Sequence[AugmentedArea]) -> Condition:
        match condition:
            case And(parts) | Or(parts):
                return type(condition)(tuple([await self._with_leaders(part, areas) for part in parts]))
            case Not(part):
                return Not(await self._with_leaders(part, areas))
            case HasId(ids):
                near = self._contest.with_rivals(areas)
                own_ids = (area.prefix + own for area in near for own in condition.encoded_ids)
                named = await self._calls.fetch({*condition.locators, *own_ids}, DECODED)
                return HasId(ids | await self._objects_of(named))
        return condition

    async def _objects_of(self, representations: Objects) -> set[str]:
        """Return the locators of the fused objects that some representations are part of."""
        outcomes = await self._links.outcomes(representations, self._stated, self.query.scale, self._calls)
        return {*representations.locators, *(leader for outcome in outcomes for leader in outcome.leaders)}

    async def _narrow(self, contested: Sequence[AugmentedArea]) -> None:
        """Where the relaxed query would read much and few representations can make a match, start from those.

        This is what keeps a search for one name, or for the nearest museum, from reading every building.
        """
        seed = seed_of(self.query.where)
        widened = self._contest.leader_types(contested) != self.query.types
        if not (seed or widened) or _names_ids(self.query.where):
            return
        if expected_objects(contested, self._contest.leader_types(contested), self.query.where) <= _FEW_CANDIDATES:
            return
        most = _MOST_SEEDS_FOR_NEAREST if self.query.nearest else _MOST_SEEDS
        areas = self._contest.with_rivals(contested)
        servers = self._calls.servers_of(area for area in areas if seed or area.holds(self.query.types))
        queries = (
            Select(() if seed else _held_types(server.description.areas, self.query.types), seed or ALWAYS, limit=most)
            for server in servers
        )
        asked = (replace(query, fuse=False, needs=frozenset({Column.AWML})) for query in queries)
        answers = [answer for answer in await asyncio.gather(*map(self._calls.select, servers, asked)) if answer]
        if not any(answer.next for answer in answers):
            seeds = Objects.concat([answer.objects for answer in answers])
            self._leaders = HasId(frozenset(await self._objects_of(seeds)))


def _names_ids(condition: Condition) -> bool:
    return any(isinstance(part, HasId) for part in condition.walk())


def _held_types(areas: Sequence[AugmentedArea], types: tuple[str, ...]) -> tuple[str, ...]:
    return tuple(name for name in types if any(area.holds([name]) for area in areas))

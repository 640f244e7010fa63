"""All that a node knows about which representations belong together."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from awm.geometry import boxes
from awm.geometry.boxes import Box
from awm.model.areas import AugmentedArea
from awm.model.locators import prefix_of, prefixes_in
from awm.model.objects import Mask, Objects
from federation.calls import Calls
from federation.homogenization import tiles
from federation.homogenization.decisions import Decisions
from federation.homogenization.declared import Stated, StatedLinks
from federation.homogenization.leadership import Leadership, Outcome
from federation.homogenization.matched import MatchedLinks, Pair
from federation.homogenization.members import Member, Rank, rank
from federation.homogenization.rivals import Rivalry, Rivals
from federation.homogenization.tiles import Tile
from federation.homogenization.versions import version_of
from federation.register.index import Register

_MOST_OUTCOMES = 500_000
_MOST_VIEWS = 1_000


class Placed(NamedTuple):
    """As much of an object as it takes to find its tiles."""

    locator: str
    class_path: str
    bounds: tuple[float, ...]


class Links:
    """Stated and matched links, and what follows from them. Without `matching`, only stated links count."""

    def __init__(self, decisions: Decisions, *, matching: bool = True) -> None:
        self.decisions = decisions
        self.stated = StatedLinks(decisions)
        self._matching = matching
        self._rivals = Rivals()
        self._matched = MatchedLinks()
        self._state: object = None
        self._ranged: list[AugmentedArea] = []
        self._unversioned: AugmentedArea | None = None
        self._outcomes: defaultdict[object, dict[str, Outcome]] = defaultdict(dict)

    def apart(self) -> "Links":
        """Return links by the same rules and decisions, with caches of their own."""
        return Links(self.decisions, matching=self._matching)

    def rivalries(self, register: Register, prefix: str) -> list[Rivalry]:
        return self._rivals.of(register, prefix) if self._matching else []

    def may_be_linked(self, objects: Objects, stated: Stated, register: Register) -> Mask:
        """Tell which representations are named in a statement, or lie within a rival's reach. The others are alone."""
        own = objects.locators.tolist()
        zones = {zone for prefix in prefixes_in(own) for zone in self._zones(register, prefix)}
        near = boxes.meeting(objects.bounds, list(zones))
        if stated.members:
            near |= np.fromiter(map(stated.members.__contains__, own), dtype=bool, count=len(own))
        return near

    def _zones(self, register: Register, prefix: str) -> Iterator[Box]:
        """Yield the parts of an area's boxes that its rivals reach into."""
        if held := register.holding(prefix):
            for rivalry in self.rivalries(register, prefix):
                reach = _reach_of_rival(rivalry, prefix, register)
                yield from boxes.overlaps(held.server.catalogue.boxes[prefix], reach)

    async def outcomes(self, objects: Objects, stated: Stated, scale: float | None, calls: Calls) -> list[Outcome]:
        """Tell what becomes of each of these representations at a scale."""
        known = self._remembered(calls, stated, scale) if calls.all_well else {}
        outcomes = list(map(known.get, objects.locators.tolist()))
        if new := [position for position, outcome in enumerate(outcomes) if outcome is None]:
            unknown = objects.take(new)
            leadership = Leadership(stated, lambda member: _rank(member, scale, calls))
            await self._explore(placed(unknown), leadership, calls)
            with calls.own_work():
                for position, locator in zip(new, unknown.locators, strict=True):
                    outcomes[position] = leadership.outcome(locator)
            if calls.all_well:
                known.update((own, one) for own, at in zip(unknown.locators, new, strict=True) if (one := outcomes[at]))
        return [outcome for outcome in outcomes if outcome]

    async def pairs_near(
        self, objects: Iterable[Placed | Member], calls: Calls, seen: set[tuple[Rivalry, Tile]]
    ) -> list[Pair]:
        """Return the pairs of every tile, not yet `seen`, that could judge a pair with one of these objects."""
        by_kind = defaultdict(list)
        for one in objects:
            by_kind[prefix_of(one.locator), one.class_path].append(one.bounds)
        wanted = defaultdict[Rivalry, set[Tile]](set)
        for (prefix, path), some in by_kind.items():
            for rivalry in self.rivalries(calls.register, prefix):
                own, _ = rivalry.sides_from(prefix)
                if own.has(path) and (reach := _reach_of_rival(rivalry, prefix, calls.register)):
                    bounds = np.array(some)
                    near = bounds[boxes.meeting(bounds, reach) & tiles.small_enough(bounds)]
                    # A pair's meeting point lies on the object of the first area.
                    wanted[rivalry].update(tiles.tiles_near(near, 1 if own is rivalry.first else rivalry.reach_m))
        pairs = []
        for rivalry, its_tiles in wanted.items():
            new = sorted(tile for tile in its_tiles if (rivalry, tile) not in seen)
            seen.update((rivalry, tile) for tile in new)
            pairs += await self._matched.pairs(rivalry, new, calls)
        return pairs

    async def _explore(self, objects: list[Placed], leadership: Leadership, calls: Calls) -> None:
        """Learn the links of the objects, of their partners, and of whatever those might follow instead."""
        seen: set[tuple[Rivalry, Tile]] = set()
        visited: set[str] = set()
        frontier: list[Placed] | list[Member] = objects
        while frontier:
            leadership.add(await self.pairs_near(frontier, calls, seen))
            visited.update(one.locator for one in frontier)
            followers = frontier is objects
            needed = {other for one in frontier for other in leadership.needed_for(one.locator, followers=followers)}
            frontier = [leadership.member(locator) for locator in needed - visited]

    def _remembered(self, calls: Calls, stated: Stated, scale: float | None) -> dict[str, Outcome]:
        """Return the outcomes that hold until any area changes. Scales that suit the same areas share them."""
        register = calls.register
        state = (register.generation, self.decisions.version)
        is_full = len(self._outcomes) > _MOST_VIEWS or sum(map(len, self._outcomes.values())) > _MOST_OUTCOMES
        if state != self._state or is_full:
            servers = register.servers.values()
            self._state, self._outcomes = state, defaultdict(dict)
            self._ranged = [area for server in servers for area in server.catalogue.ranged]
            areas = (area for server in servers for area in server.description.areas)
            self._unversioned = next((area for area in areas if area.version is None), None)
        unsuited = tuple(area.prefix for area in self._ranged if not area.suits(scale))
        return self._outcomes[stated.key, calls.as_of, unsuited, self._unversioned and version_of(self._unversioned)]


def placed(objects: Objects) -> list[Placed]:
    return list(map(Placed, objects.locators, objects.classes, objects.bounds.tolist()))


def _reach_of_rival(rivalry: Rivalry, prefix: str, register: Register) -> list[Box]:
    """Return the boxes outside which none of an area's objects can pair with one of its rival's."""
    rival = register.holding(rivalry.sides_from(prefix)[1].prefix)
    own = rival.server.catalogue.boxes[rival.area.prefix] if rival else []
    return [part for box in own for part in box.widened(rivalry.reach_m).parts()]


def _rank(member: Member, scale: float | None, calls: Calls) -> Rank | None:
    held = calls.register.holding(prefix_of(member.locator))
    return (
        rank(held.area, member, scale)
        if held and not any(map(calls.has_lost, (held.server.name, held.area.server)))
        else None
    )

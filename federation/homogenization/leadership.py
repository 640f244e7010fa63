"""Decides, from the links around some objects, which representations lead and which follow.

A representation follows the better-ranked leaders that it is linked to directly. Only a stated link carries
further, so a chain of near misses across three providers cannot swallow a neighbour. Everything here depends
on the links alone, never on the query.
"""

from collections import defaultdict
from collections.abc import Callable, Iterable
from typing import NamedTuple

from awm.model.locators import prefix_of
from federation.homogenization.coverage import is_covered
from federation.homogenization.declared import Stated
from federation.homogenization.fusion import Fused, fuse
from federation.homogenization.matched import Pair
from federation.homogenization.members import Member, Rank


class Outcome(NamedTuple):
    """What becomes of one representation."""

    visible: bool = True
    leaders: tuple[str, ...] = ()
    """The objects that it is part of, besides its own."""
    fused: Fused | None = None


ALONE = Outcome()


class Leadership:
    """The links that are known so far. `rank_of` gives None for a representation whose server is lost."""

    def __init__(self, stated: Stated, rank_of: Callable[[Member], Rank | None]) -> None:
        self._stated = stated
        self._rank_of = rank_of
        self._members: dict[str, Member] = {}
        self._ranks: dict[str, Rank | None] = {}
        self._matched: defaultdict[str, dict[str, int]] = defaultdict(dict)
        self._leaders: dict[str, tuple[str, ...]] = {}
        self._hidden: set[str] = set()

    def add(self, pairs: Iterable[Pair]) -> None:
        for first, second, _, same, first_gaps, second_gaps in pairs:
            a, b = first.locator, second.locator
            if same and not self._stated.overrules(a, b):
                self._members[a], self._members[b] = first, second
                self._matched[a][b], self._matched[b][a] = first_gaps, second_gaps

    def member(self, locator: str) -> Member:
        return self._members.get(locator) or self._stated.members[locator]

    def needed_for(self, locator: str, *, followers: bool) -> list[str]:
        """List the representations whose links must be known before this one's place can be decided."""
        stated = [*self._stated.groups.get(locator, ()), *self._stated.apart.get(locator, ())]
        matched = self._matched.get(locator, ())
        return [*stated, *(matched if followers else self._better(locator, matched))]

    def outcome(self, locator: str) -> Outcome:
        if (locator not in self._matched and locator not in self._stated.groups) or self._rank(locator) is None:
            return ALONE
        leaders = self._leaders_of(locator)
        if locator in self._hidden:
            return Outcome(False, leaders)
        near = {*self._matched.get(locator, ()), *self._stated.groups.get(locator, ())}
        near |= {further for other in near for further in self._stated.groups.get(other, ())}
        ranked = sorted((rank, other) for other in near if (rank := self._rank(other)))
        followers = [
            other for _, other in ranked if self._better(other, [locator]) and locator in self._leaders_of(other)
        ]
        if not followers:
            return Outcome(True, leaders)
        shared = [other for other in followers if len(self._leaders[other]) > 1 or other not in self._hidden]
        return Outcome(True, leaders, fuse(self.member(locator), list(map(self.member, followers)), shared))

    def _rank(self, locator: str) -> Rank | None:
        if locator not in self._ranks:
            self._ranks[locator] = self._rank_of(self.member(locator))
        return self._ranks[locator]

    def _better(self, locator: str, others: Iterable[str]) -> list[str]:
        return [o for o in others if (rank := self._rank(o)) and (own := self._rank(locator)) and rank < own]

    def _shown_as(self, locator: str) -> tuple[str, ...]:
        leaders = self._leaders_of(locator)
        return leaders if locator in self._hidden else (locator,)

    def _leaders_of(self, locator: str) -> tuple[str, ...]:
        if locator not in self._leaders:
            self._leaders[locator] = self._choose(locator)
        return self._leaders[locator]

    def _choose(self, locator: str) -> tuple[str, ...]:
        matched = self._matched.get(locator, {})
        barred = {one for o in self._better(locator, self._stated.apart.get(locator, ())) for one in self._shown_as(o)}
        stated = {one for o in self._better(locator, self._stated.groups.get(locator, ())) for one in self._shown_as(o)}
        direct = {other for other in self._better(locator, matched) if self._shown_as(other) == (other,)}
        stated, direct = ({o for o in some - barred if prefix_of(o) != prefix_of(locator)} for some in (stated, direct))
        if not (stated or direct):
            return ()
        best = min(rank for other in stated or direct if (rank := self._rank(other)))
        leaders = tuple(sorted(other for other in stated | direct if self._rank(other) == best))
        # A street that runs on beyond its leaders stays, or the rest of it would drop out of the network.
        if stated or is_covered(matched[other] for other in leaders):
            self._hidden.add(locator)
        return leaders

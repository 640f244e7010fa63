"""The links that people state: providers with `sameAs`, and the operator with decisions."""

import asyncio
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property

import networkx as nx
from cachetools import LRUCache

from awm.model import locators
from awm.model.locators import prefix_of
from awm.model.objects import DECODED, Objects
from awm.query.conditions import IsNull, Not
from awm.query.tree import Select
from federation.calls import Calls
from federation.homogenization.decisions import Decisions
from federation.homogenization.members import Member, members_of
from federation.homogenization.versions import version_of
from federation.register.index import Holding

SAME_AS = "sameAs"
_MOST_CACHED_MEMBERS = 500_000
_MEMBERS_PER_ENTRY = 100


@dataclass(frozen=True)
class Stated:
    """What is stated about the objects of some neighbouring areas."""

    key: object = None
    """Names the areas and versions that this was read from."""
    members: Mapping[str, Member] = field(default_factory=dict)
    groups: Mapping[str, tuple[str, ...]] = field(default_factory=dict)
    """For each locator, all the representations of its object."""
    apart: Mapping[str, frozenset[str]] = field(default_factory=dict)
    """For each locator, those that the operator says it is not."""
    settled: frozenset[tuple[str, str]] = frozenset()
    """Each locator with an area in which a provider names its counterpart, so the matcher has no say there."""

    def overrules(self, a: str, b: str) -> bool:
        """Tell whether a provider has named either one's counterpart in the other's area."""
        return bool(self.settled) and ((a, prefix_of(b)) in self.settled or (b, prefix_of(a)) in self.settled)

    @cached_property
    def kinds(self) -> set[frozenset[tuple[str, str]]]:
        """The distinct combinations of area and class that make up groups."""
        groups = set(self.groups.values())
        return {frozenset((prefix_of(own), self.members[own].class_path) for own in group) for group in groups}


class StatedLinks:
    """Reads what is stated about neighbouring areas once, and keeps it until one of them changes.

    A `sameAs` value is another object's locator, or any key that both objects carry. A link holds both ways
    and through chains, so the object that is named needs to know nothing of it.
    """

    def __init__(self, decisions: Decisions) -> None:
        self._decisions = decisions
        self._cache: LRUCache[object, Stated] = LRUCache(_MOST_CACHED_MEMBERS, getsizeof=_size)

    async def among(self, neighbours: Sequence[Holding], calls: Calls) -> Stated:
        neighbours = [held for held in neighbours if not held.area.private]
        declaring = [held for held in neighbours if held.area.classes is not None and held.area.has_attribute(SAME_AS)]
        if len(neighbours) < 2 or not (declaring or self._decisions.same):
            return Stated()
        versions = frozenset((area.prefix, version_of(area)) for area, _ in neighbours)
        key = (self._decisions.version, calls.as_of, versions)
        if (stated := self._cache.get(key)) is None:
            stated = await self._read(key, declaring, {held.area.prefix for held in neighbours}, calls)
            if calls.all_well:
                self._cache[key] = stated
        return stated

    async def _read(self, key: object, declaring: list[Holding], prefixes: set[str], calls: Calls) -> Stated:
        decided = {pair: same for pair, same in self._decisions.same.items() if {*map(prefix_of, pair)} <= prefixes}
        servers = {held.server.name: held.server for held in declaring}.values()
        query = Select(where=Not(IsNull(SAME_AS)), fuse=False, needs=DECODED)
        declarers = Objects.concat(await asyncio.gather(*(calls.select_all(server, query) for server in servers)))
        graph = _declarations(declarers)
        named = {*graph, *(own for pair in decided for own in pair)} - set(declarers.locators)
        others = await calls.fetch((n for n in named if locators.parse(n) and prefix_of(n) in prefixes), DECODED)
        found = (*members_of(declarers), *members_of(others))
        members = {member.locator: member for member in found if prefix_of(member.locator) in prefixes}

        graph.remove_edges_from(pair for pair, same in decided.items() if not same)
        settled = {(own, prefix_of(other)) for own, group in _groups(graph, members).items() for other in group}
        graph.add_edges_from(pair for pair, same in decided.items() if same)
        apart = defaultdict(set)
        for (one, other), same in decided.items():
            if not same and one in members and other in members:
                apart[one].add(other)
                apart[other].add(one)
        return Stated(
            key, members, _groups(graph, members), {k: frozenset(v) for k, v in apart.items()}, frozenset(settled)
        )


def _size(stated: Stated) -> int:
    return min(len(stated.members) + _MEMBERS_PER_ENTRY, _MOST_CACHED_MEMBERS)


def _declarations(declarers: Objects) -> "nx.Graph[str]":
    graph: nx.Graph[str] = nx.Graph()
    for locator, attributes in zip(declarers.locators, declarers.attributes, strict=True):
        declared = attributes.get(SAME_AS)
        for value in declared if isinstance(declared, list) else [declared]:
            if isinstance(value, str) and value.strip():
                graph.add_edge(locator, locators.parse(value.strip()) or value.strip())
    return graph


def _groups(graph: "nx.Graph[str]", members: Mapping[str, Member]) -> dict[str, tuple[str, ...]]:
    groups: dict[str, tuple[str, ...]] = {}
    for component in nx.connected_components(graph):
        group = tuple(sorted(own for own in component if own in members))
        if len(set(map(prefix_of, group))) > 1:
            groups |= dict.fromkeys(group, group)
    return groups

"""The links that providers declare with `sameAs`."""

import asyncio
from collections.abc import Mapping, Sequence
from time import monotonic

import networkx as nx
from cachetools import LRUCache

from awm.model import locators
from awm.model.objects import DECODED, Objects, Representation
from awm.query.conditions import IsNull, Not
from awm.query.tree import Select
from federation.calls import Calls
from federation.register.index import Holding

SAME_AS = "sameAs"
_UNVERSIONED_S = 10
_MOST_CACHED_OBJECTS = 1_000_000

Groups = Mapping[str, tuple[Representation, ...]]
"""For each linked locator, all the representations of its object."""


def declares_links(held: Holding) -> bool:
    return held.area.classes is not None and held.area.has_attribute(SAME_AS)


class DeclaredLinks:
    """Reads the declarations of neighbouring areas once, and keeps them until one of the areas changes.

    A `sameAs` value is another object's locator, or any key that both objects carry. A link holds both ways
    and through chains, so the object that is named needs to know nothing of it.
    """

    def __init__(self) -> None:
        self._cache: LRUCache[object, Groups] = LRUCache(_MOST_CACHED_OBJECTS, getsizeof=lambda g: len(g) + 100)

    async def among(self, neighbours: Sequence[Holding], calls: Calls) -> Groups:
        """Return the groups of representations that are declared the same within these areas."""
        if len(neighbours) < 2 or not (declaring := [held for held in neighbours if declares_links(held)]):
            return {}
        key = frozenset((area.prefix, area.version or monotonic() // _UNVERSIONED_S) for area, _ in neighbours)
        if (groups := self._cache.get(key)) is None:
            groups = await _read(declaring, {held.area.prefix for held in neighbours}, calls)
            whole = all(account.status == "ok" for account in calls.accounts.values())
            if whole and not calls.found_stale and len(groups) < _MOST_CACHED_OBJECTS - 100:
                self._cache[key] = groups
        return groups


async def _read(declaring: list[Holding], prefixes: set[str], calls: Calls) -> Groups:
    servers = {held.server.name: held.server for held in declaring}.values()
    query = Select(where=Not(IsNull(SAME_AS)), include=(SAME_AS, "geometry"), needs=DECODED)
    declarers = Objects.concat(await asyncio.gather(*(calls.select_all(server, query) for server in servers)))
    graph: nx.Graph[str] = nx.Graph()
    for locator, attributes in zip(declarers.locators, declarers.attributes, strict=True):
        declared = attributes.get(SAME_AS)
        for value in declared if isinstance(declared, list) else [declared]:
            if isinstance(value, str) and value.strip():
                graph.add_edge(locator, locators.parse(value.strip()) or value.strip())
    classes = dict(zip(declarers.locators, declarers.classes, strict=True))
    named = [n for n in graph if n not in classes and locators.parse(n) and locators.prefix_of(n) in prefixes]
    found = await calls.fetch(named, DECODED)
    classes |= zip(found.locators, found.classes, strict=True)
    groups: dict[str, tuple[Representation, ...]] = {}
    for component in nx.connected_components(graph):
        members = sorted(own for own in component if own in classes and locators.prefix_of(own) in prefixes)
        if len(set(map(locators.prefix_of, members))) > 1:
            groups |= dict.fromkeys(members, tuple(Representation(own, classes[own]) for own in members))
    return groups

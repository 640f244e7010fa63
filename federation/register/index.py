"""The register in memory: the servers in an R-tree, and each server's areas in its own catalogue.

So a change costs the same whether a server has one area or ten thousand.
"""

from collections.abc import Iterable, Iterator, Sequence
from itertools import count
from typing import NamedTuple

from cachetools import LRUCache
from rtree.index import Index, Property

from awm.geometry.boxes import Box
from awm.model import locators
from awm.model.areas import AugmentedArea
from awm.model.classes import is_a
from federation.register.registration import Registration

_MOST_REMEMBERED = 100_000
_WEIGHT_OF_A_KEY = 100
_FEW_SERVERS = 4


class Holding(NamedTuple):
    """An area, and the registered server to ask for it."""

    area: AugmentedArea
    server: Registration


def _weight(found: list[Holding]) -> int:
    return min(len(found) + _WEIGHT_OF_A_KEY, _MOST_REMEMBERED)


class Register:
    """Finds areas by place and by locator. It is used from the event loop alone."""

    def __init__(self) -> None:
        self.servers: dict[str, Registration] = {}
        self.names: dict[str, str] = {}
        """The server at each address."""
        self.generation = 0
        """Grows with every change, so that what is derived from the register can be cached."""
        self.area_count = 0
        self._relays: dict[str, Registration] = {}
        self._tree = Index(properties=Property(leaf_capacity=16, index_capacity=16, near_minimum_overlap_factor=8))
        self._numbers = count()
        self._owners: dict[int, str] = {}
        self._entries: dict[str, list[tuple[int, Box]]] = {}
        self._found: LRUCache[object, list[Holding]] = LRUCache(_MOST_REMEMBERED, _weight)

    def put(self, server: Registration) -> None:
        """Add a server, or replace the one of the same name."""
        self._forget(server.name)
        self.servers[server.name] = server
        self.area_count += len(server.areas)
        self.names |= dict.fromkeys(server.addresses, server.name)
        if server.catalogue.relays:
            self._relays[server.name] = server
        self._place(server.name, server.catalogue.outline)

    def remove(self, name: str) -> None:
        self._forget(name)
        self._place(name, [])
        del self.servers[name], self._entries[name]

    def touch(self) -> None:
        """Note that the same areas now give other answers, as after a decision about a match."""
        self.generation += 1

    def _forget(self, name: str) -> None:
        if known := self.servers.get(name):
            self.area_count -= len(known.areas)
            for url in [url for url in known.addresses if self.names.get(url) == name]:
                del self.names[url]
        self._relays.pop(name, None)
        self._found.clear()
        self.touch()

    def _place(self, name: str, outline: list[Box]) -> None:
        before = self._entries.setdefault(name, [])
        if outline == [box for _, box in before]:
            return
        for number, box in before:
            self._tree.delete(number, box)
            del self._owners[number]
        self._entries[name] = [(next(self._numbers), box) for box in outline]
        for number, box in self._entries[name]:
            self._tree.insert(number, box)
            self._owners[number] = name

    def holding(self, prefix: str) -> Holding | None:
        """Return the area whose locators start with a prefix, from the server that is fewest nodes away from it."""
        own = self.servers.get(prefix[len(locators.SCHEME) :].partition("/")[0])
        if own and (area := own.areas.get(prefix)) and not area.via:
            return Holding(area, own)
        offers = (Holding(s.areas[prefix], s) for s in (own, *self._relays.values()) if s and prefix in s.areas)
        return min(offers, key=lambda held: (len(held.area.via), held.server.name), default=None)

    def meeting(self, region: Sequence[Box] | None) -> list[Holding]:
        """Return the areas whose boxes meet any of these. None means every area."""
        # One query asks this several times, and every query about a place asks for the same areas' neighbours.
        key = None if region is None else tuple(region)
        if (found := self._found.get(key)) is None:
            found = self._remember(key, self._all() if region is None else self._in(region))
        return found.copy()

    def around(self, areas: Iterable[AugmentedArea], metres: float) -> list[Holding]:
        """Return the areas near any of these, themselves included."""
        prefixes = tuple(area.prefix for area in areas)
        if (found := self._found.get((metres, prefixes))) is None:
            held = filter(None, map(self.holding, prefixes))
            near = (box.widened(metres) for area, server in held for box in server.catalogue.boxes[area.prefix])
            found = self._remember((metres, prefixes), self._in([part for box in near for part in box.parts()]))
        return found.copy()

    def with_classes(self, types: tuple[str, ...]) -> list[Holding]:
        """Return the areas that may hold objects of any of these classes."""
        if (found := self._found.get(key := frozenset(types))) is None:
            catalogues = ((server, server.catalogue) for server in self.servers.values())
            servers = (s for s, own in catalogues if own.is_open or any(is_a(path, types) for path in own.class_paths))
            offers = [Holding(area, s) for s in servers for area in s.areas.values() if area.holds(types)]
            found = self._remember(key, self._asked(offers))
        return found.copy()

    def _remember(self, key: object, found: list[Holding]) -> list[Holding]:
        self._found[key] = found
        return found

    def _all(self) -> list[Holding]:
        return self._asked(
            [Holding(area, server) for server in self.servers.values() for area in server.areas.values()]
        )

    def _in(self, region: Sequence[Box]) -> list[Holding]:
        by_server: dict[str, list[Box]] = {}
        for box in region:
            for name in self._servers_at(box):
                by_server.setdefault(name, []).append(box)
        servers = ((self.servers[name], own) for name, own in by_server.items())
        offers = {(a.prefix, s.name): Holding(a, s) for s, own in servers for a in s.catalogue.meeting(own)}
        return self._asked([offers[key] for key in sorted(offers)])

    def _servers_at(self, box: Box) -> Iterable[str]:
        """Name the servers that may have areas in a box. Asking a few costs less than one call into the tree."""
        if len(self.servers) <= _FEW_SERVERS:
            return self.servers
        return (self._owners[number] for number in self._tree.intersection(box))

    def _asked(self, offers: list[Holding]) -> list[Holding]:
        """Keep an area that is offered in several ways only in the way that it is asked."""
        if not self._relays:
            return offers
        return [one for one in offers if (held := self.holding(one.area.prefix)) and held.server is one.server]

    def class_paths(self) -> Iterator[str]:
        """Yield every class that any area holds, with repeats."""
        return (path for server in self.servers.values() for path in server.catalogue.class_paths)

"""The register in memory: every Augmented Area, in an R-tree."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from itertools import count
from typing import NamedTuple

from rtree.index import Index, Property

from awm.geometry.boxes import Box, boxes_of
from awm.model.areas import AugmentedArea
from federation.register.registration import Registration


class Holding(NamedTuple):
    """An area, and the registered server to ask for it."""

    area: AugmentedArea
    server: Registration


class Register:
    """Finds areas by place and by locator. It is used from the event loop alone."""

    def __init__(self) -> None:
        self.servers: dict[str, Registration] = {}
        self.generation = 0
        """Grows with every change, so that what is derived from the register can be cached."""
        self._by_prefix: dict[str, Holding] = {}
        self._offers: dict[str, set[str]] = {}
        self._tree = Index(properties=Property(leaf_capacity=16, index_capacity=16, near_minimum_overlap_factor=8))
        self._numbers = count()
        self._prefixes: dict[int, str] = {}
        self._entries: dict[str, list[tuple[int, Box]]] = {}

    def put(self, server: Registration) -> None:
        """Add a server, or replace the one of the same name."""
        before = self.servers.get(server.name)
        self.servers[server.name] = server
        self._offer(server.name, before.areas if before else {}, server.areas)

    def remove(self, name: str) -> None:
        self._offer(name, self.servers.pop(name).areas, {})

    def _offer(self, name: str, before: Mapping[str, AugmentedArea], now: Mapping[str, AugmentedArea]) -> None:
        """Of the servers and nodes that offer an area, the one that is fewest nodes away from it is asked."""
        for prefix in before.keys() | now.keys():
            names = (self._offers.pop(prefix, set()) - {name}) | ({name} if prefix in now else set())
            if not names:
                self._forget(prefix)
                continue
            self._offers[prefix] = names
            offers = (Holding(self.servers[one].areas[prefix], self.servers[one]) for one in names)
            self._index(min(offers, key=lambda held: (len(held.area.via), held.server.name)))
        self.generation += 1

    def _index(self, held: Holding) -> None:
        prefix = held.area.prefix
        known = self._by_prefix.get(prefix)
        if known is None or known.area.shape != held.area.shape:
            self._forget(prefix)
            self._entries[prefix] = [(next(self._numbers), box) for box in boxes_of(held.area.shape)]
            for number, box in self._entries[prefix]:
                self._tree.insert(number, box)
                self._prefixes[number] = prefix
        self._by_prefix[prefix] = held

    def touch(self) -> None:
        """Note that the same areas now give other answers, as after a decision about a match."""
        self.generation += 1

    def _forget(self, prefix: str) -> None:
        self._by_prefix.pop(prefix, None)
        for number, box in self._entries.pop(prefix, ()):
            self._tree.delete(number, box)
            del self._prefixes[number]

    def holding(self, prefix: str) -> Holding | None:
        """Return the area whose locators start with a prefix."""
        return self._by_prefix.get(prefix)

    def meeting(self, region: Sequence[Box] | None) -> list[Holding]:
        """Return the areas whose boxes meet any of these. None means every area."""
        if region is None:
            return list(self._by_prefix.values())
        prefixes = {self._prefixes[number] for box in region for number in self._tree.intersection(box)}
        return [self._by_prefix[prefix] for prefix in sorted(prefixes)]

    def around(self, areas: Iterable[AugmentedArea], metres: float) -> list[Holding]:
        """Return the areas near any of these, themselves included."""
        boxes = (box for area in areas for _, box in self._entries.get(area.prefix, ()))
        return self.meeting([part for box in boxes for part in box.widened(metres).parts()])

    def class_paths(self) -> Iterator[str]:
        """Yield every class that any area holds, with repeats."""
        return (path for holding in self._by_prefix.values() for path in holding.area.classes or ())

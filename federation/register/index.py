"""The register in memory: every Augmented Area, in an R-tree."""

from collections.abc import Iterable, Iterator, Sequence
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
        self._tree = Index(properties=Property(leaf_capacity=16, index_capacity=16, near_minimum_overlap_factor=8))
        self._numbers = count()
        self._prefixes: dict[int, str] = {}
        self._entries: dict[str, list[tuple[int, Box]]] = {}

    def put(self, server: Registration) -> None:
        """Add a server, or replace the one of the same name."""
        before = self.servers.get(server.name)
        for prefix in (before.areas.keys() - server.areas.keys()) if before else ():
            self._forget(prefix)
        for prefix, area in server.areas.items():
            known = self._by_prefix.get(prefix)
            if known is None or known.area.shape != area.shape:
                self._forget(prefix)
                self._entries[prefix] = [(next(self._numbers), box) for box in boxes_of(area.shape)]
                for number, box in self._entries[prefix]:
                    self._tree.insert(number, box)
                    self._prefixes[number] = prefix
            self._by_prefix[prefix] = Holding(area, server)
        self.servers[server.name] = server
        self.generation += 1

    def remove(self, name: str) -> None:
        for prefix in self.servers.pop(name).areas:
            self._forget(prefix)
        self.generation += 1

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

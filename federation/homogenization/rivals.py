"""Which areas can hold representations of the same objects, and of which classes."""

from dataclasses import dataclass
from functools import cached_property

import networkx as nx

from awm.model.areas import AugmentedArea
from awm.model.classes import STANDARD, is_a, name_of
from awm.query.conditions import least_distance_m
from federation.homogenization.matching import LONGEST_REACH_M, REACH_M, compatible, is_place
from federation.register.index import Holding, Register


@dataclass(frozen=True)
class Side:
    """One area's part in a rivalry."""

    prefix: str
    paths: frozenset[str]
    exact: bool = True
    """False where the area does not list its classes, so that `paths` are standard classes with all below them."""

    @property
    def types(self) -> tuple[str, ...]:
        return tuple(sorted(map(name_of, self.paths)))

    def has(self, path: str) -> bool:
        return (path if self.exact else path.partition("/")[0]) in self.paths


@dataclass(frozen=True)
class Rivalry:
    """Two overlapping areas, in order of name, and one family of classes that must be matched together.

    Families are matched apart, so that a question about rivers reads no buildings.
    """

    first: Side
    second: Side

    @cached_property
    def reach_m(self) -> float:
        """How far apart a pair may lie. Places are few, so among them alone a wider margin costs little."""
        only_places = all(map(is_place, self.first.paths | self.second.paths))
        return LONGEST_REACH_M if only_places else REACH_M

    def sides_from(self, prefix: str) -> tuple[Side, Side]:
        """Return an area's own side, then its rival's."""
        return (self.first, self.second) if prefix == self.first.prefix else (self.second, self.first)


class Rivals:
    """Finds rivalries when they are first asked for, and keeps them until the register changes."""

    def __init__(self) -> None:
        self._generation = -1
        self._found: dict[str, list[Rivalry]] = {}

    def of(self, register: Register, prefix: str) -> list[Rivalry]:
        if self._generation != register.generation:
            self._generation, self._found = register.generation, {}
        if prefix not in self._found:
            held = register.holding(prefix)
            near = register.around([held.area], LONGEST_REACH_M) if held else []
            self._found[prefix] = [one for other in near if held for one in _between(held, other)]
        return self._found[prefix]


def _between(one: Holding, other: Holding) -> list[Rivalry]:
    first, second = sorted((one.area, other.area), key=lambda area: area.prefix)
    if first.prefix == second.prefix or first.private or second.private:
        return []
    pairs = [((0, a), (1, b)) for a in _paths(first) for b in _paths(second) if compatible(a, b)]
    rivalries = [
        Rivalry(*(_side(area, {p for n, p in family if n == number}) for number, area in enumerate((first, second))))
        for family in sorted(nx.connected_components(nx.Graph(pairs)), key=min)
    ]
    apart_m = least_distance_m(first, second.shape) if rivalries else 0
    return [rivalry for rivalry in rivalries if apart_m <= rivalry.reach_m]


def _paths(area: AugmentedArea) -> list[str]:
    return [name for name in STANDARD if is_a(name, ["StaticObject"])] if area.classes is None else list(area.classes)


def _side(area: AugmentedArea, paths: set[str]) -> Side:
    return Side(area.prefix, frozenset(paths), area.classes is not None)

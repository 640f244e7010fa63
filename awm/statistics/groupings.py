"""Ways to put objects in groups, and those of them that go by class, attribute or time.

An object may be in several groups: its own, those above them in a hierarchy, and the total. It is in each only once,
however many ways lead there. The whole set of its groups is what the pre-aggregation paper calls a fused value.
Figures are added up by fused value, and a group's figures are never added to another's.
"""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable, Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import chain
from typing import Any, ClassVar, NamedTuple

import msgspec
import numpy as np

from awm.arrays import spread
from awm.calendars import zones
from awm.calendars.calendar import Calendar
from awm.calendars.conditions import instants_of
from awm.calendars.rotas import MONDAY_S, WEEKDAYS
from awm.errors import TooLarge
from awm.geometry.metres import Floats
from awm.model.classes import lineage, name_of
from awm.model.objects import Array, Column, Mask, Objects
from awm.model.values import as_boolean, as_number
from awm.statistics.measures import number_of

Key = tuple[int, Any]
"""A rank and a value. Keys sort as groups are listed, and true is not 1."""
TRUTH, NUMBER, TEXT = range(3)
MISSING: Key = (3, None)
TOTAL: Key = (4, None)

CYCLES = ("hourOfDay", "dayOfWeek", "dayOfMonth", "monthOfYear")
_MOST_PARTS = 2_000_000


class Members(NamedTuple):
    """Pairs of an item and a group that it is in. `codes` are positions in `keys`."""

    items: Array
    codes: Array
    keys: Sequence[Key]
    parts: Array | None = None
    """The part of the item's shape that lies in the group, where shapes are cut."""


class Fused(NamedTuple):
    """For each item, its position in a list of fused values."""

    codes: Array
    values: Sequence[tuple[Key, ...]]

    @classmethod
    def of(cls, values: Iterable[Hashable], keys: Callable[[Any], Iterable[Key]]) -> Fused:
        """Work out the keys of each distinct value once."""
        known: dict[Hashable, int] = {}
        codes = np.array([known.setdefault(value, len(known)) for value in values], dtype=np.intp)
        return cls(codes, [tuple(dict.fromkeys(keys(value))) for value in known])

    def members(self) -> Members:
        used, codes = np.unique(self.codes, return_inverse=True)
        values = [self.values[code] for code in used.tolist()]
        counts = np.array(list(map(len, values)), dtype=np.intp)
        items, steps = spread(counts[codes])
        known: dict[Key, int] = {}
        flat = np.array([known.setdefault(key, len(known)) for key in chain(*values)], dtype=np.intp)
        return Members(items, flat[(np.cumsum(counts) - counts)[codes[items]] + steps], list(known))


def spread_within_reason(counts: Array) -> tuple[Array, Array]:
    """`spread` the numbers of parts that shapes or paths are cut into."""
    if counts.sum() > _MOST_PARTS:
        raise TooLarge(f"objects would be cut into over {_MOST_PARTS:,} parts at once; use larger cells or granules")
    return spread(counts)


Hierarchy = tuple[tuple[str, tuple[str, ...]], ...]
"""Parents, each with its children. A child may have several parents or none, at any depth."""


def ancestors(hierarchy: Hierarchy) -> dict[str, tuple[str, ...]]:
    """Return all that lies above each child."""
    import networkx as nx

    graph = nx.DiGraph([(child, parent) for parent, children in hierarchy for child in children])
    return {name: tuple(sorted(nx.descendants(graph, name))) for name in graph}


@dataclass(frozen=True, kw_only=True)
class Grouping(ABC):
    """One key of the groups."""

    alias: str | None = None
    total: bool = False
    """Add a group of all objects that are in any other."""

    reads: ClassVar[frozenset[Column]] = frozenset()

    @property
    @abstractmethod
    def usual_name(self) -> str: ...

    @property
    def name(self) -> str:
        return self.alias or self.usual_name

    @property
    def fields(self) -> tuple[str, ...]:
        """The names that `shown` uses."""
        return (self.name,)

    def shown(self, keys: Sequence[Key]) -> list[dict[str, Any]]:
        """Return the fields that name each group."""
        return [{self.name: value} for _, value in keys]

    def declared(self) -> Sequence[Key]:
        """Return the groups that are listed even if they are empty."""
        return ()

    def is_rolled_up(self, key: Key) -> bool:
        """Tell whether a group holds others."""
        return key == TOTAL

    def may_have(self, key: Key) -> bool:
        """Tell whether a key that another service sent can be one of this grouping's."""
        return True


@dataclass(frozen=True, kw_only=True)
class ByValue(Grouping):
    """A grouping in which an object's place plays no part."""

    @abstractmethod
    def _fused(self, objects: Objects) -> Fused: ...

    def fused(self, objects: Objects) -> Fused:
        return self._with_total(self._fused(objects))

    def _with_total(self, fused: Fused) -> Fused:
        codes, values = fused
        return Fused(codes, [(*keys, TOTAL) if keys else () for keys in values] if self.total else values)


@dataclass(frozen=True, kw_only=True)
class ByGround(Grouping):
    """A grouping by where objects are. Unless it `needs_shapes`, each stands at one point on its surface."""

    cut: bool = False
    """Cut shapes at the borders of groups."""

    @property
    def needs_shapes(self) -> bool:
        return self.cut

    @abstractmethod
    def at_points(self, points: Floats) -> Members: ...

    @abstractmethod
    def of_shapes(self, shapes: Array) -> Members: ...

    @abstractmethod
    def settles(self, bounds: Floats) -> Mask:
        """Tell in which boxes anything would go, whole, to the groups of the box's centre."""

    @abstractmethod
    def outlines(self, keys: Sequence[Key]) -> Array:
        """Return each group's geometry."""


@dataclass(frozen=True, kw_only=True)
class ByClass(ByValue):
    """By the most specific class, and with `ancestors` also by each class above it."""

    ancestors: bool = False
    usual_name = "class"

    def _fused(self, objects: Objects) -> Fused:
        def keys(path: str) -> list[Key]:
            return [(TEXT, name) for name in (lineage(path) if self.ancestors else [name_of(path)])]

        return Fused.of(objects.classes.tolist(), keys)


@dataclass(frozen=True, kw_only=True)
class ByAttribute(ByValue):
    """By an attribute's value, or by each item of a list. With a `step`, numbers go by the multiple below them."""

    attribute: str
    step: float | None = None
    hierarchy: Hierarchy = ()
    reads = frozenset({Column.JSON})

    @property
    def usual_name(self) -> str:
        return self.attribute

    @cached_property
    def _above(self) -> dict[Key, list[Key]]:
        """A child is named as in `<equal>`: 3 is the text and the number."""
        above: dict[Key, list[Key]] = {}
        for name, parents in ancestors(self.hierarchy).items() if self.hierarchy else ():
            for key in ((TEXT, name), (NUMBER, as_number(name)), (TRUTH, as_boolean(name))):
                above.setdefault(key, []).extend((TEXT, parent) for parent in parents)
        return above

    def _fused(self, objects: Objects) -> Fused:
        values = (attributes.get(self.attribute) for attributes in objects.attributes)
        return Fused.of((value if type(value) is str else msgspec.json.encode(value) for value in values), self._keys)

    def _keys(self, text_or_json: str | bytes) -> list[Key]:
        value = text_or_json if isinstance(text_or_json, str) else msgspec.json.decode(text_or_json)
        own = list(map(self._key, value if isinstance(value, list) else [value])) or [MISSING]
        return [*own, *(parent for key in own for parent in self._above.get(key, ()))]

    def _key(self, value: Any) -> Key:
        if self.step:
            if (number := number_of(value)) is None:
                return MISSING
            # 0.3 / 0.1 is a hair below 3.
            value = float(f"{math.floor(round(number / self.step, 9)) * self.step:.15g}")
        if value is None:
            return MISSING
        if isinstance(value, bool):
            return (TRUTH, value)
        if isinstance(value, int | float):
            return (NUMBER, int(value) if abs(value) <= 2**53 and value % 1 == 0 else value)
        return (TEXT, value if isinstance(value, str) else msgspec.json.encode(value, order="sorted").decode())

    @cached_property
    def _parents(self) -> dict[Key, None]:
        return dict.fromkeys((TEXT, parent) for parent, _ in self.hierarchy)

    def declared(self) -> Sequence[Key]:
        return list(self._parents)

    def is_rolled_up(self, key: Key) -> bool:
        return key == TOTAL or key in self._parents


@dataclass(frozen=True, kw_only=True)
class ByCalendar(ByValue):
    """By the granule that holds a time attribute, or by one of `CYCLES`. A time in a gap is in no group."""

    attribute: str | None
    """None means the times of an object's path."""
    calendar: Calendar
    cycle: str | None = None
    reads = frozenset({Column.JSON})

    @property
    def usual_name(self) -> str:
        return self.cycle or "granule"

    def _fused(self, objects: Objects) -> Fused:
        values = [attributes.get(self.attribute) for attributes in objects.attributes]
        listed = [value if isinstance(value, list) and value else [value] for value in values]
        times_s = instants_of(list(chain(*listed)), self.calendar.zone)
        found = iter(np.where(np.isnan(times_s), np.inf, np.nan_to_num(self.numbers(times_s), nan=-np.inf)).tolist())

        def keys(numbers: tuple[float, ...]) -> list[Key]:
            return [MISSING if one == np.inf else (NUMBER, int(one)) for one in numbers if one > -np.inf]

        return Fused.of((tuple(next(found) for _ in own) for own in listed), keys)

    def at_times(self, times_s: Floats) -> Fused:
        """Return the fused values of instants."""
        numbers, codes = np.unique(self.numbers(times_s), return_inverse=True)
        return self._with_total(
            Fused(codes, [() if math.isnan(one) else ((NUMBER, int(one)),) for one in numbers.tolist()])
        )

    def numbers(self, times_s: Floats) -> Floats:
        """Return each instant's granule or place in the cycle, and NaN in a gap."""
        numbers = self.calendar.granules(times_s)
        if self.cycle:
            held = ~np.isnan(numbers)
            clock_s = zones.clock_times(self.calendar.zone, (times_s if self.cycle == "hourOfDay" else numbers)[held])
            numbers[held] = _place_in(self.cycle, clock_s)
        return numbers

    def may_have(self, key: Key) -> bool:
        most = 6 if self.cycle == "dayOfWeek" else 1e12
        return key in (MISSING, TOTAL) or (type(key[1]) is int and abs(key[1]) <= most)

    def shown(self, keys: Sequence[Key]) -> list[dict[str, Any]]:
        def label(number: int) -> str | int:
            return (
                WEEKDAYS[number] if self.cycle == "dayOfWeek" else number if self.cycle else self.calendar.label(number)
            )

        return [{self.name: None if number is None else label(number)} for _, number in keys]


def _place_in(cycle: str, clock_s: Floats) -> Array:
    if cycle == "hourOfDay":
        return clock_s % zones.DAY_S // 3600
    if cycle == "dayOfWeek":
        return (clock_s - MONDAY_S) // zones.DAY_S % 7
    days = (clock_s // zones.DAY_S).astype(np.int64).astype("datetime64[D]")
    months = days.astype("datetime64[M]")
    return np.asarray((days - months).astype(int) + 1 if cycle == "dayOfMonth" else months.astype(int) % 12 + 1)

"""The conditions of a `where`. Each is a frozen value that evaluates itself over a whole set of objects."""

from __future__ import annotations

import operator
import re
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import shapely

from awm.geometry import boxes, metres
from awm.geometry.boxes import Box
from awm.geometry.interior import Tiles
from awm.model import locators
from awm.model.areas import AugmentedArea
from awm.model.objects import Array, Mask, Objects
from awm.model.values import as_boolean, as_number, as_time
from awm.query.accents import without_accents

# A distance to an area's shape is itself measured within 0.1%, so it excludes the area only with this room.
DISTANCE_ROOM = 1.003


class Condition(ABC):
    """Something that is true or false of each object."""

    @abstractmethod
    def matches(self, objects: Objects) -> Mask:
        """Tell of which objects the condition is true."""

    def region(self) -> list[Box] | None:
        """Return plain boxes, one of which every match meets, or None if a match may be anywhere."""
        return None

    def may_match(self, area: AugmentedArea) -> bool:
        """Tell whether an area could hold a match. It must never say no wrongly."""
        return True

    def walk(self) -> Iterator[Condition]:
        """Yield this condition and every one inside it."""
        yield self


@dataclass(frozen=True)
class _Junction(Condition):
    parts: tuple[Condition, ...]

    def walk(self) -> Iterator[Condition]:
        yield self
        for part in self.parts:
            yield from part.walk()

    def _still(self, objects: Objects, verdict: bool) -> Mask:
        """Tell for which objects every part gives the verdict, asking each only about those still open."""
        mask = np.ones(len(objects), dtype=bool)
        for part in self.parts:
            if mask.all():
                mask = part.matches(objects) == verdict
            elif mask.any():
                mask[mask] = part.matches(objects.take(mask)) == verdict
        return mask


class And(_Junction):
    """True if every part is. With no parts, it is true of everything."""

    def matches(self, objects: Objects) -> Mask:
        return self._still(objects, True)

    def region(self) -> list[Box] | None:
        # Not the regions' intersection: a long street can meet two windows that do not meet each other.
        regions = [region for part in self.parts if (region := part.region()) is not None]
        return min(regions, key=_square_degrees, default=None)

    def may_match(self, area: AugmentedArea) -> bool:
        return all(part.may_match(area) for part in self.parts)


class Or(_Junction):
    """True if any part is."""

    def matches(self, objects: Objects) -> Mask:
        return ~self._still(objects, False)

    def region(self) -> list[Box] | None:
        regions = [part.region() for part in self.parts]
        return None if None in regions else [box for region in regions for box in region or ()]

    def may_match(self, area: AugmentedArea) -> bool:
        return any(part.may_match(area) for part in self.parts)


@dataclass(frozen=True)
class Not(Condition):
    """True if its part is false."""

    part: Condition

    def matches(self, objects: Objects) -> Mask:
        return ~self.part.matches(objects)

    def walk(self) -> Iterator[Condition]:
        yield self
        yield from self.part.walk()


ALWAYS = And(())


def all_of(parts: Iterable[Condition]) -> Condition:
    """Join conditions with *and*, as flatly as possible."""
    flat = tuple(inner for part in parts for inner in conjuncts(part))
    return flat[0] if len(flat) == 1 else And(flat)


def conjuncts(condition: Condition) -> tuple[Condition, ...]:
    """Return the conditions that must all hold."""
    return condition.parts if isinstance(condition, And) else (condition,)


def _square_degrees(region: list[Box]) -> float:
    return sum((box.east - box.west) * (box.north - box.south) for box in region)


@dataclass(frozen=True)
class HasId(Condition):
    """True if any representation has one of these locators, or one of these ids in its provider's data."""

    ids: frozenset[str]

    @cached_property
    def locators(self) -> frozenset[str]:
        return frozenset(found for text in self.ids if (found := locators.parse(text)))

    @cached_property
    def encoded_ids(self) -> frozenset[str]:
        """The providers' own ids, as they stand at the end of a locator."""
        return frozenset(locators.encode_id(text) for text in self.ids if not locators.parse(text))

    @cached_property
    def _prefixes(self) -> frozenset[str]:
        return frozenset(map(locators.prefix_of, self.locators))

    def matches(self, objects: Objects) -> Mask:
        mask = np.fromiter(map(self.names, objects.locators), dtype=bool, count=len(objects))
        for position, fusion in objects.fused():
            mask[position] = any(self.names(locator) for locator, _ in fusion.representations)
        return mask

    def may_match(self, area: AugmentedArea) -> bool:
        return bool(self.encoded_ids) or area.prefix in self._prefixes

    def names(self, locator: str) -> bool:
        """Tell whether one of the ids names this representation."""
        return locator in self.locators or locator.split("/", 2)[2] in self.encoded_ids


@dataclass(frozen=True)
class AttributeCondition(Condition):
    """A test of one attribute. A missing attribute fails it, and a list passes if any of its items does."""

    attribute: str

    def matches(self, objects: Objects) -> Mask:
        values = (attributes.get(self.attribute) for attributes in objects.attributes)
        return np.fromiter(map(self._passes, values), dtype=bool, count=len(objects))

    def _passes(self, value: Any) -> bool:
        if isinstance(value, list):
            return any(map(self._passes, value))
        return value is not None and not isinstance(value, dict) and self.test(value)

    @abstractmethod
    def test(self, value: str | float | bool) -> bool:
        """Test a single value."""


COMPARISONS: dict[str, Callable[[Any, Any], Any]] = {
    "equal": operator.eq,
    "notEqual": operator.ne,
    "less": operator.lt,
    "lessOrEqual": operator.le,
    "greater": operator.gt,
    "greaterOrEqual": operator.ge,
}


@dataclass(frozen=True)
class Compare(AttributeCondition):
    """Compares an attribute with a literal, which is read as the attribute's own type."""

    comparison: str
    literal: str

    @cached_property
    def _readings(self) -> tuple[Any, Any, Any]:
        return as_boolean(self.literal), as_number(self.literal), as_time(self.literal)

    def test(self, value: str | float | bool) -> bool:
        boolean, number, time = self._readings
        mine: Any
        theirs: Any
        if not isinstance(value, str):
            mine, theirs = value, boolean if isinstance(value, bool) else number
        elif time and (moment := as_time(value)):
            mine, theirs = moment, time
        elif number is not None and self.comparison not in ("equal", "notEqual"):
            # Much real data holds numbers as text. Equality stays textual, so postcode 00100 is not 100.
            mine, theirs = as_number(value), number
        else:
            mine, theirs = value, self.literal
        if mine is None or theirs is None:
            return self.comparison == "notEqual"
        return bool(COMPARISONS[self.comparison](mine, theirs))


@dataclass(frozen=True)
class In(AttributeCondition):
    """True if the attribute equals one of the literals."""

    literals: tuple[str, ...]

    @cached_property
    def _readings(self) -> list[set[Any]]:
        readers: list[Callable[[str], Any]] = [str, as_boolean, as_number, as_time]
        return [set(map(read, self.literals)) - {None} for read in readers]

    def test(self, value: str | float | bool) -> bool:
        texts, booleans, numbers, times = self._readings
        if isinstance(value, str):
            return value in texts or (bool(times) and as_time(value) in times)
        return value in (booleans if isinstance(value, bool) else numbers)


@dataclass(frozen=True)
class Like(AttributeCondition):
    """Matches text against a pattern: `%` is any run of characters, `_` is one, and `\\` escapes them."""

    pattern: str
    match_case: bool = False
    match_accents: bool = True

    @cached_property
    def _expression(self) -> re.Pattern[str]:
        runs = [""]
        for token in re.findall(r"\\.|.", self._plain(self.pattern), re.DOTALL):
            if token == "%":
                runs.append("")
            else:
                runs[-1] += "." if token == "_" else re.escape(token[-1])
        # Each middle run takes its first occurrence for good, so no pattern can backtrack without end.
        middle = "".join(f"(?>.*?{run})" for run in runs[1:-1])
        text = runs[0] + middle + (f".*{runs[-1]}" if len(runs) > 1 else "")
        return re.compile(text, re.DOTALL | (0 if self.match_case else re.IGNORECASE))

    def test(self, value: str | float | bool) -> bool:
        text = str(value).lower() if isinstance(value, bool) else str(value)
        return bool(self._expression.fullmatch(self._plain(text)))

    def _plain(self, text: str) -> str:
        return text if self.match_accents else without_accents(text)


@dataclass(frozen=True)
class IsNull(Condition):
    """True if the attribute is missing or null."""

    attribute: str

    def matches(self, objects: Objects) -> Mask:
        missing = (attributes.get(self.attribute) is None for attributes in objects.attributes)
        return np.fromiter(missing, dtype=bool, count=len(objects))


# Each relation of an object to the target, as shapely's function with the target first.
RELATIONS: dict[str, Callable[[Any, Array], Any]] = {
    "intersects": shapely.intersects,
    "disjoint": shapely.disjoint,
    "within": shapely.contains,
    "contains": shapely.within,
    "coveredBy": shapely.covers,
    "covers": shapely.covered_by,
    "touches": shapely.touches,
    "crosses": shapely.crosses,
    "overlaps": shapely.overlaps,
    "equals": shapely.equals,
}
_TRUE_OF_THE_INTERIOR = {"intersects", "within", "coveredBy"}
# Tiling a polygon costs about as much as testing this many objects against it.
_WORTH_TILING, _TILE_LEVEL = 4_000, 5


@dataclass(frozen=True)
class Relates(Condition):
    """True if the object stands in a topological relation to a geometry."""

    relation: str
    geometry: Any

    @classmethod
    def to_box(cls, relation: str, box: Box) -> Relates:
        """Relate to a box. Most queries do, so what is known of it is not worked out again from its geometry."""
        made = cls(relation, box.geometry())
        if box.west < box.east and box.south < box.north:
            vars(made).update(box=box, _boxes=[box])
        return made

    @cached_property
    def _boxes(self) -> list[Box]:
        return boxes.boxes_of(self.geometry)

    @cached_property
    def box(self) -> Box | None:
        """The geometry as a box, if it is one."""
        corners = shapely.get_coordinates(self.geometry)
        if len(corners) != 5 or self.geometry.geom_type != "Polygon":
            return None
        return Box(*self.geometry.bounds) if ((corners[1:] == corners[:-1]).sum(axis=1) == 1).all() else None

    @property
    def _has_area(self) -> bool:
        return self.geometry.geom_type in ("Polygon", "MultiPolygon")

    @cached_property
    def _tiles(self) -> Tiles:
        return Tiles(self.geometry, _TILE_LEVEL)

    def matches(self, objects: Objects) -> Mask:
        # Bounds settle most objects, so only those on the edge have their geometry read.
        if self.box and self.relation == "intersects":
            return self._meeting_box(objects, self.box)
        near = boxes.meeting(objects.bounds, self._boxes)
        mask = ~near if self.relation == "disjoint" else np.zeros(len(objects), dtype=bool)
        if self.box:
            interior = boxes.inside(objects.bounds, self.box)
            mask[interior] = self.relation in _TRUE_OF_THE_INTERIOR
            near &= ~interior
        elif self._has_area and near.sum() >= _WORTH_TILING:
            interior, outside = self._tiles.settle(objects.bounds)
            mask[interior], mask[outside] = self.relation in _TRUE_OF_THE_INTERIOR, self.relation == "disjoint"
            near &= ~(interior | outside)
        if near.any():
            mask[near] = RELATIONS[self.relation](self._prepared(), objects.take(near).geometries)
        return mask

    def _meeting_box(self, objects: Objects, box: Box) -> Mask:
        """A geometry touches every side of its bounds, so one side within the box settles it."""
        mask = boxes.with_a_side_inside(objects.bounds, box)
        (rest,) = (~mask).nonzero()
        if len(rest) and len(near := rest[boxes.meeting(objects.bounds[rest], [box])]):
            mask[near] = shapely.intersects(self.geometry, objects.take(near).geometries)
        return mask

    def _prepared(self) -> Any:
        # A prepared geometry must not be shared between threads, so each evaluation prepares a copy.
        copy = self.geometry if self.box else shapely.force_2d(self.geometry)
        if not self.box:
            shapely.prepare(copy)
        return copy

    def region(self) -> list[Box] | None:
        return None if self.relation == "disjoint" else self._boxes

    def may_match(self, area: AugmentedArea) -> bool:
        return self.relation == "disjoint" or bool(shapely.intersects(area.shape, self.geometry))


@dataclass(frozen=True)
class WithinDistance(Condition):
    """True if any point of the object is at most `distance_m` from a geometry."""

    geometry: Any
    distance_m: float

    def matches(self, objects: Objects) -> Mask:
        least, most = metres.distance_range_m(objects.bounds, self.geometry)
        mask = most <= self.distance_m
        if (unsure := ~mask & (least <= self.distance_m)).any():
            mask[unsure] = metres.distances_m(objects.take(unsure).geometries, self.geometry) <= self.distance_m
        return mask

    def region(self) -> list[Box]:
        return [part for box in boxes.boxes_of(self.geometry) for part in box.widened(self.distance_m).parts()]

    def may_match(self, area: AugmentedArea) -> bool:
        return least_distance_m(area, self.geometry) <= self.distance_m


def least_distance_m(area: AugmentedArea, geometry: Any) -> float:
    """Return a distance that no object of the area can be nearer to the geometry than."""
    if area.shape.is_empty:
        return np.inf
    if shapely.intersects(area.shape, geometry):
        return 0.0
    return float(metres.distances_m(np.array([area.shape]), geometry)[0]) / DISTANCE_ROOM

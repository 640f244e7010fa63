"""Augmented Areas, and how a source describes itself."""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import shapely

from awm.geometry.boxes import Box
from awm.model import locators
from awm.model.classes import is_a
from awm.model.objects import Array, Record
from awm.model.values import common_type, name_of_type

# Keeps an object on the very edge inside, and gives a single point an area. About a centimetre.
_MARGIN_DEGREES = 1e-7
_SMALLEST_DETAIL_DEGREES = 1e-8
_HEMISPHERES = (Box(-181, -91, 0, 91), Box(0, -91, 181, 91))


@dataclass(frozen=True)
class ClassSummary:
    """How many objects of a class an area holds, and the type of each attribute seen on them."""

    count: int = 0
    attributes: Mapping[str, str] = field(default_factory=dict)


@dataclass(frozen=True)
class History:
    """What an area keeps besides its present objects."""

    keep_s: float
    """How long a version is kept after it was replaced or removed."""
    since_s: float | None = None
    """What was known before this time is forgotten. None means that nothing is."""
    shape: Any = field(default_factory=shapely.Polygon)
    classes: Mapping[str, ClassSummary] = field(default_factory=dict)
    """With the area's own shape and classes, these cover every version that is kept."""
    turn_s: float | None = None
    """When the next change that was dated ahead takes effect."""
    sweep_s: float | None = None
    """When to look next for versions that are past keeping."""


@dataclass(frozen=True)
class AugmentedArea:
    """A piece of the world as one provider holds it. Every object lies inside `shape`."""

    server: str
    name: str
    shape: Any = field(default_factory=shapely.Polygon)
    classes: Mapping[str, ClassSummary] | None = field(default_factory=dict)
    """By class path. None means that the provider does not say, so any class may be there."""
    version: str | None = None
    """Changes with every change of the content. None means that the provider does not say."""
    min_scale: float | None = None
    max_scale: float | None = None
    """The area suits the scales from 1:`min_scale` to 1:`max_scale`."""
    priority: int = 0
    attribution: str = ""
    private: bool = False
    """Reading it needs the token."""
    live: bool = False
    """It holds a location service's latest fixes. They change all the time, so it has no version and no counts."""
    via: tuple[str, ...] = ()
    """The nodes through which it is reached, the one next to its server first."""
    history: History | None = None
    """None means that it knows only its present."""

    @property
    def keeps_versions(self) -> bool:
        """Whether an object that is replaced or removed is kept."""
        return self.history is not None and self.history.keep_s > 0

    @cached_property
    def prefix(self) -> str:
        """What every locator of this area starts with."""
        return locators.area_prefix(self.server, self.name)

    def holds(self, types: Collection[str]) -> bool:
        """Tell whether objects of any of these classes may be here."""
        return self.classes is None or any(is_a(path, types) for path in self.classes)

    def has_attribute(self, name: str) -> bool:
        """Tell whether any object here may have this attribute."""
        return self.classes is None or any(name in summary.attributes for summary in self.classes.values())

    def suits(self, scale: float | None) -> bool:
        """Tell whether 1:`scale` lies in the area's range. Every area suits no particular scale."""
        return scale is None or (self.min_scale or 0) <= scale <= (self.max_scale or np.inf)

    def with_objects(self, records: Iterable[Record], bounds: Array) -> AugmentedArea:
        """Return the area grown to hold more objects."""
        seen: defaultdict[str, set[tuple[str, str]]] = defaultdict(set)
        counts: Counter[str] = Counter()
        # Most objects of a file are alike in the names and types of their attributes.
        forms = Counter((path, tuple(own), tuple(map(type, own.values()))) for _, path, _, own in records)
        for (path, names, kinds), count in forms.items():
            counts[path] += count
            seen[path].update(zip(names, map(name_of_type, kinds), strict=True))
        classes = dict(self.classes or {})
        for path, count in counts.items():
            before = classes.get(path, ClassSummary())
            types = dict(before.attributes)
            for name, type_name in sorted(seen[path]):
                types[name] = common_type(types.get(name, "null"), type_name)
            classes[path] = ClassSummary(before.count + count, types)
        return replace(self, classes=classes, shape=_grown(self.shape, bounds))

    @cached_property
    def with_past(self) -> AugmentedArea:
        """The area as a query about another time sees it: with the places and classes of every kept version."""
        if self.history is None or self.classes is None:
            return self
        classes = dict(self.history.classes)
        for path, summary in self.classes.items():
            before = classes.get(path, ClassSummary())
            types = {n: common_type(before.attributes.get(n, "null"), own) for n, own in summary.attributes.items()}
            classes[path] = ClassSummary(max(summary.count, before.count, 1), {**before.attributes, **types})
        return replace(self, shape=_around(self.shape, self.history.shape), classes=classes)

    def with_earlier(self, records: Iterable[Record], bounds: Array) -> AugmentedArea:
        """Return the area with its history grown to hold more versions."""
        history = self.history or History(0)
        grown = replace(self, shape=history.shape, classes=history.classes).with_objects(records, bounds)
        return replace(self, history=replace(history, shape=grown.shape, classes=grown.classes or {}))

    def without_objects(self, counts: Mapping[str, int]) -> AugmentedArea:
        """Return the area with fewer objects of each class. Its shape and its classes stay."""
        classes = {
            path: replace(summary, count=summary.count - counts.get(path, 0))
            for path, summary in (self.classes or {}).items()
        }
        return replace(self, classes=classes)


def attribution_of(areas: Iterable[AugmentedArea]) -> str | None:
    """Join the credits that some areas ask for, each once."""
    return "; ".join(dict.fromkeys(area.attribution for area in areas if area.attribution)) or None


def _around(shape: Any, other: Any) -> Any:
    """Return convex hulls around two shapes that `_grown` made."""
    if other.is_empty or shape.covers(other):
        return shape
    parts = [shapely.clip_by_rect([shape, other], *side) for side in _HEMISPHERES]
    hulls = [shapely.convex_hull(shapely.multipoints(shapely.get_coordinates(own))) for own in parts]
    return shapely.union_all([hull for hull in hulls if hull is not None and hull.area > 0])


def _grown(shape: Any, bounds: Array) -> Any:
    """Return convex hulls around a shape and more boxes: one, or one on each side of the antimeridian."""
    if not len(bounds):
        return shape
    west = bounds[bounds[:, 0] < 0]
    east = bounds[bounds[:, 2] >= 0]
    boxes = np.vstack([np.minimum(west, [180, 90, 0, 90]), np.maximum(east, [0, -90, -180, -90])])
    boxes = boxes + np.array([-1, -1, 1, 1]) * _MARGIN_DEGREES
    corners = boxes[:, [0, 1, 2, 1, 2, 3, 0, 3]].reshape(-1, 4, 2)
    hulls = []
    for side, added in zip(_HEMISPHERES, (corners[: len(west)], corners[len(west) :]), strict=True):
        kept = shapely.get_coordinates(shapely.clip_by_rect(shape, *side))
        if len(points := np.vstack([kept, added.reshape(-1, 2)])):
            hulls.append(shapely.convex_hull(shapely.linestrings(points)))
    return shapely.union_all([hull for hull in hulls if hull.area > _SMALLEST_DETAIL_DEGREES**2])


@dataclass(frozen=True)
class WritePolicy:
    """What a writable source accepts. No classes means any class, and no box means any place."""

    types: tuple[str, ...] = ()
    box: Box | None = None

    def __str__(self) -> str:
        place = f" within {' '.join(f'{edge:g}' for edge in self.box)}" if self.box else ""
        return (" or ".join(self.types) or "objects") + place

    def accepts(self, record: Record) -> bool:
        return is_a(record.class_path, self.types) and (
            self.box is None or bool(self.box.geometry().covers(record.geometry))
        )


@dataclass(frozen=True)
class Description:
    """A source's account of itself: what the Area Service Register keeps."""

    name: str
    areas: tuple[AugmentedArea, ...] = ()
    version: str | None = None
    """Changes whenever any area does. Answers carry it, so a stale description is noticed."""
    writes: WritePolicy | None = None
    plain: bool = False
    """The source evaluates only standard classes and a box; its caller evaluates the rest."""
    node: bool = False
    """The source is a federation node, and its areas are other servers'."""

    def class_paths(self) -> set[str]:
        return {path for area in self.areas for path in area.classes or ()}

"""Groups by districts: the objects of another class, or places that the question gives."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import shapely

from awm.geometry import boxes
from awm.geometry.boxes import Box
from awm.geometry.metres import Floats
from awm.joins import distances
from awm.joins.engine import pairs
from awm.joins.index import BoxIndex
from awm.joins.layers import Layer
from awm.joins.relations import Near, Topological
from awm.model import locators
from awm.model.objects import Array, Mask, Objects, column_of
from awm.query.conditions import ALWAYS, Condition
from awm.statistics import cutting, sizes
from awm.statistics.groupings import TEXT, TOTAL, ByGround, Fused, Hierarchy, Key, Members, ancestors
from awm.statistics.windows import as_boxes

BY_DISTANCE = ("withinDistance", "nearest")
BY_INTERIOR = ("intersects", "within", "coveredBy")
"""The relations in which all that lies in a place's interior stands to it."""

# Where a point on a border is moved to choose its side, by less than the precision of coordinates. The directions
# are askew so that they run along no border.
_NUDGES = 3e-10 * np.array([[0.8, 0.6], [-0.6, 0.8], [0.6, -0.8], [-0.8, -0.6]])


class Place(NamedTuple):
    """A district, with the id that names its group."""

    id: str
    name: str | None
    geometry: Any


@dataclass(frozen=True, kw_only=True)
class ByObjects(ByGround):
    """While `types` names classes, their objects are still to be fetched and made `places`."""

    types: tuple[str, ...] = ()
    where: Condition = ALWAYS
    label: str = "name"
    parent: str | None = None
    """The attribute in which a district names those above it."""
    places: tuple[Place, ...] = ()
    hierarchy: Hierarchy = ()
    relation: str | None = None
    distance_m: float = 0.0
    usual_name = "object"

    def with_objects(self, objects: Objects) -> ByObjects:
        """Make places of the objects that were asked for. A hierarchy may name one by its label or by any id."""
        labels = [next(iter(_texts(attributes.get(self.label))), None) for attributes in objects.attributes]
        places = (*self.places, *map(Place, objects.locators, labels, objects.geometries))
        stated = [(parent, child) for parent, children in self.hierarchy for child in children]
        for locator, attributes in zip(objects.locators, objects.attributes, strict=True) if self.parent else ():
            stated += [(parent, locator) for parent in _texts(attributes.get(self.parent))]
        hierarchy = _by_ids(stated, places, objects) if stated else ()
        return replace(self, types=(), where=ALWAYS, parent=None, places=places, hierarchy=hierarchy)

    def near(self, region: Sequence[Box]) -> ByObjects:
        """Keep the places that can concern objects in a region, and leave out their names."""
        reach = [part for box in region for part in box.widened(self.distance_m + 1).parts()]
        kept = boxes.meeting(self._layer.bounds, reach)
        return replace(self, places=tuple(p._replace(name=None) for p, k in zip(self.places, kept, strict=True) if k))

    def region(self) -> list[Box]:
        """Return boxes that every object in a group meets."""
        bounds = self._layer.bounds[self._layer.bounds[:, 2] - self._layer.bounds[:, 0] <= 180]
        wide = [place.geometry for place in self.places if np.ptp(place.geometry.bounds[::2]) > 180]
        bounds = np.vstack([bounds, *(np.array(boxes.boxes_of(geometry)) for geometry in wide)])
        sides = [boxes.enclosing(side) for side in (bounds[bounds[:, 0] < 0], bounds[bounds[:, 0] >= 0]) if len(side)]
        return [part for box in sides for part in box.widened(self.distance_m + 0.01).parts()]

    @property
    def needs_shapes(self) -> bool:
        return self.cut or self.relation is not None

    @cached_property
    def _layer(self) -> Layer:
        return _layer_of(column_of([place.geometry for place in self.places]))

    @cached_property
    def _groups(self) -> list[tuple[Key, ...]]:
        """The groups that each place's objects are in."""
        above, total = ancestors(self.hierarchy) if self.hierarchy else {}, [TOTAL] if self.total else []
        return [(*((TEXT, one) for one in (own, *above.get(own, ()))), *total) for own, _, _ in self.places]

    @cached_property
    def _held(self) -> dict[Key, list[Any]]:
        held: dict[Key, list[Any]] = {(TEXT, parent): [] for parent, _ in self.hierarchy}
        for place, keys in zip(self.places, self._groups, strict=True):
            for key in keys:
                held.setdefault(key, []).append(place.geometry)
        return held

    def outlines(self, keys: Sequence[Key]) -> Array:
        held = (self._held.get(key, ()) for key in keys)
        return column_of([shapely.union_all(some) if len(some) > 1 else next(iter(some), None) for some in held])

    @cached_property
    def _outlined(self) -> tuple[list[Key], Layer]:
        keys = [key for key, held in self._held.items() if held]
        return keys, _layer_of(self.outlines(keys))

    @cached_property
    def edges(self) -> tuple[Floats, BoxIndex]:
        """The two ends of each edge of the places' borders, and an index of them."""
        parts, _ = sizes.simple_parts(self._layer.shapes(np.arange(len(self.places))))
        points, rings = shapely.get_coordinates(shapely.get_rings(parts), return_index=True)
        ends = np.hstack([points[:-1], points[1:]])[rings[:-1] == rings[1:]]
        return ends, BoxIndex(np.hstack([np.minimum(ends[:, :2], ends[:, 2:]), np.maximum(ends[:, :2], ends[:, 2:])]))

    def _members(self, items: Array, places: Array) -> Members:
        """Put the items that are in some places in those places' groups, in each once."""
        found = Fused(places, self._groups).members()
        if not (self.hierarchy or self.total):
            return found._replace(items=items[found.items])
        once = np.unique(items[found.items] * len(found.keys) + found.codes)
        return Members(*np.divmod(once, len(found.keys) or 1), found.keys)

    def at_points(self, points: Floats) -> Members:
        items, places = self._layer.index.meeting(np.hstack([points, points]))
        with self._layer.prepared(places) as shapes:
            kept = _holding(shapes, points[items], items)
        return self._members(items[kept], places[kept])

    def of_shapes(self, shapes: Array) -> Members:
        layer = _layer_of(shapes)
        if self.cut:
            keys, outlined = self._outlined
            items, codes = pairs(layer, outlined, Topological("intersects"))
            extended = shapely.get_dimensions(shapes[items]) > 0
            items, codes, outlines = items[extended], codes[extended], outlined.shapes(codes[extended])
            with outlined.prepared(codes) as prepared:
                whole = shapely.contains_properly(prepared, shapes[items])
            parts = cutting.parts_in(shapes, outlines, Members(items, codes, keys), whole)
            return cutting.with_points(self, shapes, parts)
        relation = Near(self.distance_m) if self.relation in BY_DISTANCE else Topological(str(self.relation))
        items, places = pairs(layer, self._layer, relation)
        if self.relation == "nearest":
            ranks = np.argsort(np.argsort(column_of([place.id for place in self.places])))
            order = np.lexsort([ranks[places], distances.between_m(layer, items, self._layer, places), items])
            nearest = order[np.diff(items[order], prepend=-1) > 0]
            items, places = items[nearest], places[nearest]
        return self._members(items, places)

    def settles(self, bounds: Floats) -> Mask:
        items, places = self._layer.index.meeting(distances.widened(bounds, self.distance_m))
        if self.relation in (None, *BY_INTERIOR):
            probes = as_boxes(bounds)[items]
            with self._layer.prepared(places) as shapes:
                meets = shapely.intersects(shapes, probes)
                items = items[meets][~shapely.contains_properly(shapes[meets], probes[meets])]
        return np.asarray(np.bincount(items, minlength=len(bounds)) == 0)

    @property
    def fields(self) -> tuple[str, ...]:
        return self.name, f"{self.name}_name"

    def shown(self, keys: Sequence[Key]) -> list[dict[str, Any]]:
        names = {place.id: place.name for place in self.places}
        return [dict(zip(self.fields, (own, names.get(own, own)), strict=True)) for _, own in keys]

    def declared(self) -> Sequence[Key]:
        return list(self._held)

    def may_have(self, key: Key) -> bool:
        return key in self._held

    @cached_property
    def _parents(self) -> set[Key]:
        return {(TEXT, parent) for parent, _ in self.hierarchy}

    def is_rolled_up(self, key: Key) -> bool:
        return key == TOTAL or key in self._parents


def _layer_of(shapes: Array) -> Layer:
    return Layer(np.arange(len(shapes)), shapely.bounds(shapes), shapes=shapes)


def _holding(shapes: Array, points: Floats, items: Array) -> Mask:
    """Tell which shapes hold their points. An item on a border goes to one side, so neighbours never both have it."""
    kept = np.asarray(shapely.intersects_xy(shapes, *points.T))
    bordering = np.flatnonzero(kept)
    bordering = bordering[~shapely.contains_xy(shapes[bordering], *points[bordering].T)]
    for nudge in _NUDGES if len(bordering) else ():
        inside = shapely.contains_xy(shapes[bordering], *(points[bordering] + nudge).T)
        decided = np.isin(items[bordering], items[bordering[inside]])
        kept[bordering[decided & ~inside]] = False
        bordering = bordering[~decided]
    return kept


def _texts(value: Any) -> list[str]:
    return [str(one) for one in (value if isinstance(value, list) else [value]) if one not in (None, "")]


def _by_ids(stated: Iterable[tuple[str, str]], places: Sequence[Place], objects: Objects) -> Hierarchy:
    """Name places by their ids. A name that no place has makes a group of its own."""
    represented = [(own, own) for own in objects.locators]
    represented += [(one.locator, objects.locators[at]) for at, of in objects.fused() for one in of.representations]
    by_name, by_id = defaultdict[str, list[str]](list), defaultdict[str, list[str]](list)
    for place in places:
        by_name[place.name or place.id].append(place.id)
        by_id[place.id].append(place.id)
    for locator, own in represented:
        by_id[locator].append(own)
        by_id[locators.split(locator).id].append(own)
    children: defaultdict[str, set[str]] = defaultdict(set)
    for parent, child in stated:
        parents, own_children = (by_id.get(text) or by_name.get(text) or [text] for text in (parent, child))
        for one in parents:
            if below := set(own_children) - {one}:
                children[one] |= below
    return tuple((parent, tuple(sorted(below))) for parent, below in sorted(children.items()))

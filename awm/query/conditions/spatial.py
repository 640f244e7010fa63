"""Conditions on where an object is."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import shapely

from awm.geometry import boxes, metres
from awm.geometry.boxes import Box
from awm.geometry.interior import Tiles
from awm.model.areas import AugmentedArea
from awm.model.objects import Array, Mask, Objects
from awm.query.conditions.logic import Condition

# A distance to an area's shape is itself measured within 0.1%, so it excludes the area only with this room.
DISTANCE_ROOM = 1.003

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

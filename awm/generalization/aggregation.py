"""Merges the objects of one tile: buildings into blocks or built-up areas, and points into clusters."""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import shapely

from awm.generalization import shapes
from awm.generalization.tiles import LARGEST_MEMBER_PX, Tile, positions_of, spots_of
from awm.generalization.visibility import SMALLEST_PX, important, landmarks, of_class, specks
from awm.geometry.cleaning import rounded
from awm.geometry.generalization import Level
from awm.model.classes import ROOT, STANDARD, is_a, name_of
from awm.model.locators import prefix_of
from awm.model.objects import DECODED, Array, Mask, Objects, Record
from awm.model.values import Attributes

AGGREGATED_FROM = 12_500
"""Buildings become blocks, and points clusters, from this scale on."""

BUILT_UP_FROM = 100_000
BLOCK, BUILT_UP_AREA, CLUSTER = "Building/Block", "Area/BuiltUpArea", "Cluster"
COUNT = "count"

_NETWORKS = ("Street", "Railway", "Waterway")
_NEVER_AGGREGATED = (*_NETWORKS, "Area", "Room")
_NO_BARRIERS = {"footway", "steps", "path", "cycleway", "bridleway", "trail", "corridor", "elevator", "platform"}
_NO_BARRIERS |= {"service", "track", "proposed", "subway", "drain", "ditch"}
_NEAREST_BLOCK_PX = 1.5
_SMALLEST_BUILT_UP_PX = 3.0
_ID = re.compile(r"(buildings|points|map-points)/([0-9]{5,9})/(-?[0-9]{1,9})/(-?[0-9]{1,8})(?:/([\w./-]+))?", re.ASCII)


class Recipe(NamedTuple):
    """What to aggregate in a tile."""

    types: tuple[str, ...]
    thinned: bool

    @classmethod
    def of(cls, types: tuple[str, ...], thinned: bool) -> Recipe | None:
        """Return the recipe for a query's classes, or None if none of them is ever aggregated."""
        wanted = {name for name in types or ["StaticObject"] if name not in STANDARD or _may_aggregate(name)}
        if any(is_a("StaticObject", [name]) for name in wanted):
            wanted = {"StaticObject"}
        return cls(tuple(sorted(wanted)), thinned) if wanted else None

    def classes_read(self, level: Level) -> tuple[str, ...]:
        """Return the classes that the tile's aggregates depend on."""
        needs_barriers = "Building" in self.types and level.scale < BUILT_UP_FROM
        return (*self.types, *_NETWORKS) if needs_barriers else self.types


def _may_aggregate(standard: str) -> bool:
    return standard == ROOT or (is_a(standard, ["StaticObject"]) and not is_a(standard, _NEVER_AGGREGATED))


def are_aggregates(objects: Objects) -> Mask:
    """Tell which objects are aggregates, rather than a provider's own."""
    pairs = zip(objects.classes.tolist(), objects.locators.tolist(), strict=True)
    return np.array(["/" in path and bool(_ID.fullmatch(own.split("/", 2)[2])) for path, own in pairs], dtype=bool)


def origin_of(own_id: str) -> tuple[Tile, Recipe] | None:
    """Return how the aggregate with this id is made, or None if no aggregate can have it."""
    if not (found := _ID.fullmatch(own_id)):
        return None
    kind, scale, spot, path = found[1], int(found[2]), np.array([[int(found[3]), int(found[4])]]), found[5]
    if Level.of(scale).scale != scale or scale < AGGREGATED_FROM or (np.abs(positions_of(spot)) > (180, 90)).any():
        return None
    if (kind == "buildings") != (path is None) or (path and path.partition("/")[0] not in STANDARD):
        return None
    recipe = Recipe((name_of(path or "Building"),), kind == "map-points")
    return Tile.holding(spot, Level(float(scale)))[0], recipe


def absorbed(objects: Objects, types: tuple[str, ...], level: Level) -> Mask:
    """Tell which objects a query for these classes leaves to aggregation. It takes no look at their neighbours."""
    size_px = level.size_px(objects.bounds)
    asked = of_class(objects, "StaticObject") & of_class(objects, *types) & ~of_class(objects, *_NEVER_AGGREGATED)
    # Specks of no known class are counted like points, or a file of them would give an empty map.
    mask = (asked & (size_px == 0)) | specks(objects, level, asked & ~of_class(objects, "Building", "PointOfInterest"))
    if is_a("Building", types):
        mask |= (size_px <= LARGEST_MEMBER_PX) & of_class(objects, "Building")
    return np.asarray(mask)


@dataclass(frozen=True)
class Aggregates:
    """What stands for the absorbed objects of a tile: aggregates, and the objects that joined none."""

    objects: Objects
    is_aggregate: Mask
    members: Array
    """The locators of all the aggregates' members."""
    member_spots: Array
    member_of: Array
    """The position in `objects` of each member's aggregate."""
    complete: bool = True
    """False if a source failed, so that members may be missing."""

    @property
    def weight(self) -> int:
        """About how many bytes this holds."""
        vertices = int(shapely.get_num_coordinates(self.objects.geometries).sum())
        return 1_000 + 1_500 * len(self.objects) + 40 * vertices + 130 * len(self.members)


class _Group(NamedTuple):
    """An aggregate, and the positions of its members among the tile's objects."""

    record: Record
    members: Array


def aggregate(objects: Objects, tile: Tile, recipe: Recipe) -> Aggregates:
    """Aggregate a tile, given all objects of `recipe.classes_read` in it and in its margin."""
    level = tile.level
    taken = objects.take(absorbed(objects, recipe.types, level))
    footprints = (level.size_px(taken.bounds) > 0) & of_class(taken, "Building")
    lonlat = (taken.bounds[:, :2] + taken.bounds[:, 2:]) / 2
    if level.scale < BUILT_UP_FROM and footprints.any():
        lonlat[footprints] = shapely.get_coordinates(shapely.point_on_surface(taken.take(footprints).geometries))
    # In order of place, so that the result does not depend on the servers' names.
    spots = spots_of(lonlat)
    order = np.lexsort([*taken.bounds.T, *spots.T])
    work = _Work(tile, recipe, taken.take(order), spots[order], footprints[order])
    groups, lone = work.buildings(objects)
    clusters, lone_points = work.points()
    return work.result([*groups, *clusters], np.concatenate([lone, lone_points]))


@dataclass(frozen=True)
class _Work:
    """The absorbed objects of a tile and its margin."""

    tile: Tile
    recipe: Recipe
    objects: Objects
    spots: Array
    footprints: Mask
    """Which objects are outlines of buildings. The others count as points."""

    def buildings(self, surroundings: Objects) -> tuple[list[_Group], Array]:
        """Return the aggregates of buildings, and the positions of the buildings that stay themselves."""
        level, owned = self.tile.level, self.tile.owns(self.spots)
        if not len(own := np.flatnonzero(owned & self.footprints)):
            return [], own
        apart = np.zeros(len(owned), dtype=bool)
        if level.scale < BUILT_UP_FROM:
            flat, barriers = (
                shapes.flattened(some, self.tile) for some in (self.objects.geometries, _barriers(surroundings))
            )
            apart = shapes.pierced(flat, barriers)
            merging = self.footprints & ~apart
            made = shapes.blocks(flat[merging & owned], flat[merging & ~owned], barriers)
            path, smallest_px = BLOCK, SMALLEST_PX
        else:
            corners = self.tile.to_pixels(self.objects.bounds[self.footprints].reshape(-1, 2))
            made = shapes.built_up_areas(corners.reshape(-1, 4))
            path, smallest_px = BUILT_UP_AREA, _SMALLEST_BUILT_UP_PX
        outlines = self._in_degrees(made)
        # A single building is no block, and what is too small to see is none either.
        seen = level.size_px(shapely.bounds(outlines).reshape(-1, 4)) >= smallest_px
        homes = np.where(apart[own], len(made), self._nearest(made, own))
        counts = np.bincount(homes, minlength=len(made) + 1)
        merged = np.append(seen & (counts[:-1] > 1), False)[homes]
        groups = [
            self._group(members, path, outlines[home], "buildings") for home, members in _by(homes[merged], own[merged])
        ]
        rest = own[~merged]
        small = level.size_px(self.objects.bounds[rest]) < SMALLEST_PX
        if not self.recipe.thinned:
            groups += [self._group(some, f"Building/{CLUSTER}", None, "buildings") for some in self._near(rest[small])]
        return groups, rest[~small]

    def points(self) -> tuple[list[_Group], Array]:
        """Return the clusters of each class, and the positions of the points that stay themselves."""
        level, owned = self.tile.level, self.tile.owns(self.spots) & ~self.footprints
        own = np.flatnonzero(important(self.objects, level, owned) if self.recipe.thinned else owned)
        groups, lone = [], [own[:0]]
        if self.recipe.thinned:
            named = landmarks(self.objects.take(own))
            own, lone = own[~named], [own[named]]
        for path, of_path in _by(self.objects.classes[own], own):
            for members in self._near(of_path):
                if len(members) == 1:
                    lone.append(members)
                else:
                    kind = "map-points" if self.recipe.thinned else "points"
                    groups.append(self._group(members, f"{path}/{CLUSTER}", None, kind, f"/{path}"))
        kept = np.concatenate(lone)
        return groups, kept[~specks(self.objects, level, owned)[kept]] if self.recipe.thinned else kept

    def result(self, groups: Sequence[_Group], lone: Array) -> Aggregates:
        made = Objects.of(group.record for group in groups)
        # A copy, so that the cache holds on to nothing else of the tile's objects.
        objects = Objects.concat([made, self.objects.take(lone).detached(DECODED).with_content()])
        members = np.concatenate([lone[:0], *(group.members for group in groups)])
        member_of = np.repeat(np.arange(len(groups)), [len(group.members) for group in groups])
        is_aggregate = np.arange(len(objects)) < len(groups)
        return Aggregates(objects, is_aggregate, self.objects.locators[members], self.spots[members], member_of)

    def _pixels(self, which: Array) -> Array:
        return self.tile.to_pixels(positions_of(self.spots[which]))

    def _near(self, which: Array) -> Iterator[Array]:
        return (members for _, members in _by(shapes.clusters(self._pixels(which)), which))

    def _nearest(self, made: Array, which: Array) -> Array:
        """Find the shape that each object lies in or beside. With none, it gets the number after the last."""
        homes = np.full(len(which), len(made))
        points = shapely.points(self._pixels(which))
        inside = shapely.STRtree(points).query(made, "intersects")
        np.minimum.at(homes, inside[1], inside[0])
        left = np.flatnonzero(homes == len(made))
        if len(made) and len(left):
            beside = shapely.STRtree(made).query_nearest(points[left], max_distance=_NEAREST_BLOCK_PX)
            np.minimum.at(homes, left[beside[0]], beside[1])
        return homes

    def _in_degrees(self, made: Array) -> Array:
        decimals = self.tile.level.decimals
        exact = shapely.transform(made, lambda xy: np.clip(self.tile.to_degrees(xy), (-180, -90), (180, 90)))
        outlines = shapely.transform(exact, lambda xy: np.round(xy, decimals) + 0.0)
        if (broken := ~shapely.is_valid(outlines)).any():
            valid = shapely.make_valid(exact[broken], method="structure", keep_collapsed=False)
            snapped = shapely.set_precision(valid, 10.0**-decimals)
            outlines[broken] = shapely.transform(snapped, lambda xy: np.round(xy, decimals) + 0.0)
        return np.asarray(shapely.remove_repeated_points(outlines))

    def _group(self, members: Array, path: str, outline: Any, kind: str, suffix: str = "") -> _Group:
        """Name an aggregate after its middle member, which is also where a cluster stands."""
        spots = self.spots[members]
        middle = members[np.square(spots - spots.sum(axis=0) // len(spots)).sum(axis=1).argmin()]
        east, north = self.spots[middle].tolist()
        own_id = f"{kind}/{self.tile.level.scale:.0f}/{east}/{north}{suffix}"
        geometry = outline or rounded(shapely.Point(self.objects.bounds[middle].reshape(2, 2).mean(axis=0)))
        locator = prefix_of(self.objects.locators[middle]) + own_id
        return _Group(Record(locator, path, geometry, {COUNT: len(members)}), members)


def _by(keys: Array, positions: Array) -> Iterator[tuple[Any, Array]]:
    """Group positions by their keys, keeping their order."""
    order = np.argsort(keys, kind="stable")
    distinct, starts = np.unique(keys[order], return_index=True)
    return zip(distinct.tolist(), np.split(positions[order], starts[1:]), strict=False)


def _barriers(objects: Objects) -> Array:
    """Return the lines that part blocks, in an order that does not depend on their servers."""
    lines = objects.take(of_class(objects, *_NETWORKS))
    lines = lines.take(np.array([_parts_blocks(own) for own in lines.attributes], dtype=bool))
    geometries = lines.geometries[np.lexsort(lines.bounds.T)]
    return np.asarray(geometries[shapely.get_dimensions(geometries) > 0])


def _parts_blocks(attributes: Attributes) -> bool:
    layer, kind = attributes.get("layer"), attributes.get("kind")
    below = (isinstance(layer, int | float) and layer < 0) or attributes.get("tunnel") not in (None, "no", False)
    return not below and not (isinstance(kind, str) and kind in _NO_BARRIERS)

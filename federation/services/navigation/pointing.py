"""What someone points at."""

import asyncio
from dataclasses import replace

import numpy as np
import shapely

from awm.geometry.metres import Floats
from awm.model.answers import Answer
from awm.model.levels import is_on, levels_of
from awm.model.objects import DECODED, Mask, Objects
from awm.query.conditions import Or, WithinDistance
from awm.query.tree import Select
from awm.source import Source, select_all
from federation.services.navigation.anchors import Place
from federation.services.navigation.plane import Plane

DEFAULT_TYPES = ("Building", "PointOfInterest")

_POINT_RADIUS_M = 2.0
_POINT_HALF_ANGLE = np.radians(2)
_WIDEST_POINT_M = 15.0
_FIRST_STRETCH_M = 250.0
_AT_HAND_M = 0.5


async def first_hit(source: Source, place: Place, bearing: float, range_m: float, types: tuple[str, ...]) -> Answer:
    """Return the first object along a bearing, with its distance, or none. The ray is read in growing stretches."""
    plane = Plane(*place[:2])
    direction = np.array([np.sin(np.radians(bearing)), np.cos(np.radians(bearing))])
    reach_m = _FIRST_STRETCH_M
    while True:
        reach_m = min(reach_m, range_m)
        query = Select(types or DEFAULT_TYPES, _along(plane, direction * reach_m), needs=DECODED)
        answer = await select_all(source, query)
        hit = await asyncio.to_thread(_first, answer.objects, plane, direction, reach_m, place.level, not types)
        if len(hit) or reach_m == range_m:
            return replace(answer, objects=hit)
        reach_m *= 4


def _along(plane: Plane, tip: Floats) -> Or:
    """Match what is near a geodesic. A piece that crosses the antimeridian is covered from its ends."""
    lonlat = plane.to_lonlat(np.linspace(0, 1, 33)[:, None] * tip)
    jumps = np.flatnonzero(np.abs(np.diff(lonlat[:, 0])) > 180) + 1
    pieces = [shapely.linestrings(own) if len(own) > 1 else shapely.Point(own[0]) for own in np.split(lonlat, jumps)]
    width_m = _WIDEST_POINT_M + 1 + len(jumps) * float(np.hypot(*tip)) / 32
    return Or(tuple(WithinDistance(piece, width_m) for piece in pieces))


def _first(
    objects: Objects, plane: Plane, direction: Floats, reach_m: float, level: float | None, sights_only: bool
) -> Objects:
    if not len(objects):
        return objects
    shapes, origin = shapely.make_valid(plane.flat(objects.geometries)), shapely.Point(0, 0)
    distances_m = shapely.distance(
        shapely.intersection(shapes, shapely.LineString([(0, 0), direction * reach_m])), origin
    )
    # A point has no width, so it is hit within a few metres or degrees.
    points = np.flatnonzero(shapely.get_dimensions(shapes) == 0)
    xy, owners = shapely.get_coordinates(shapes[points], return_index=True)
    ahead_m, aside_m = xy @ direction, np.abs(xy @ [direction[1], -direction[0]])
    radius_m = np.clip(ahead_m * _POINT_HALF_ANGLE, _POINT_RADIUS_M, _WIDEST_POINT_M)
    struck = (ahead_m > _AT_HAND_M) & (ahead_m <= reach_m) & (aside_m <= np.minimum(radius_m, ahead_m))
    np.fmin.at(distances_m, points[owners[struck]], np.hypot(*xy[struck].T))
    around = shapely.intersects(shapes, origin)
    distances_m[around | ~_in_view(objects, around, level, sights_only)] = np.nan
    if np.isnan(distances_m).all():
        return objects.take([])
    best = int(np.nanargmin(distances_m))
    return objects.take([best]).with_distances(distances_m[[best]].round(2))


def _in_view(objects: Objects, around: Mask, level: float | None, sights_only: bool) -> Mask:
    """Leave out what is on another level or underground, and the place that is the building one stands in."""
    here = {
        attributes.get("name") for attributes in objects.attributes[around] if isinstance(attributes.get("name"), str)
    }
    in_view = []
    for attributes, building in zip(objects.attributes, objects.of_types(["Building"]), strict=True):
        levels, name = levels_of(attributes.get("level")), attributes.get("name")
        underground = attributes.get("location") == "underground" or max(levels, default=0) < 0
        visible = not underground if level is None or (building and level >= 0) else is_on(levels, level)
        # Nobody points at a bench or a bin to ask what it is.
        in_view.append(visible and (building or not sights_only or (isinstance(name, str) and name not in here)))
    return np.array(in_view, dtype=bool)

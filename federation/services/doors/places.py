"""Boxes and geometries in the coordinate systems that clients name."""

from collections.abc import Sequence
from functools import cache
from typing import Any

import numpy as np
import pyproj
import shapely
from pyproj.enums import PJType

from awm.errors import BadInput, quoted
from awm.geometry.boxes import WORLD, Box, check_position, parse_numbers
from awm.geometry.cleaning import DECIMALS, clean
from awm.geometry.crs import WGS84, Crs, parse_crs
from awm.model.objects import Array, Objects, column_of
from awm.query.conditions import And, Condition, Relates
from federation.services.doors.filters.local import MeetsProjected

Extent = tuple[float, float, float, float]
"""Least easting, least northing, greatest easting, greatest northing."""

LATITUDE_FIRST = parse_crs("urn:ogc:def:crs:EPSG::4326")
WEB_MERCATOR = "EPSG:3857"

_DEGREES_PER_MERCATOR_M = 180 / (np.pi * 6_378_137)
_POINTS_PER_SIDE = 64
_MOST_LOCAL_SYSTEMS = 20
_WIDEST_LOCAL_DEGREES = 30
_PROJECTED_DECIMALS = 4


def official(crs: Crs) -> Crs:
    """Return a system under its URN, and so with the axes in its authority's order."""
    authority, _, code = crs.definition.partition(":")
    return WGS84 if crs.definition == WGS84.definition else parse_crs(f"urn:ogc:def:crs:{authority}::{code}")


def uri_of(crs: Crs) -> str:
    authority, _, code = crs.definition.partition(":")
    return f"http://www.opengis.net/def/crs/{authority}/{'1.3' if authority == 'OGC' else 0}/{code}"


def offered_codes(box: Box) -> list[int]:
    """List the EPSG's systems to advertise for a box: the world's two, and the projections made for that place."""
    codes, bounds = _projections()
    holds = (bounds[:, :2] <= box[:2]).all(axis=1) & (bounds[:, 2:] >= box[2:]).all(axis=1)
    return [4326, 3857, *sorted(set(codes[holds][:_MOST_LOCAL_SYSTEMS].tolist()))]


@cache
def _projections() -> tuple[Array, Array]:
    """Return the codes of regional projections and where each is used, the most local first."""
    known = pyproj.database.query_crs_info("EPSG", [PJType.PROJECTED_CRS])
    rows = np.array([(int(one.code), *one.area_of_use.bounds) for one in known if one.area_of_use])
    across, up = (rows[:, 3:] - rows[:, 1:3]).T
    regional = np.flatnonzero((across > 0) & (across <= _WIDEST_LOCAL_DEGREES))
    rows = rows[regional[np.argsort((across * up)[regional], kind="stable")]]
    return rows[:, 0].astype(int), rows[:, 1:]


def corners_of(text: str) -> list[float]:
    """Read a box's lower and upper corner. Heights are passed over."""
    if text.count(",") == 5:
        numbers = parse_numbers(text, "a box with heights", "x y z x y z")
        return numbers[:2] + numbers[3:5]
    return parse_numbers(text, "a box", "lower-corner lower-corner upper-corner upper-corner")


def unnamed(corners: Sequence[float], asked: Crs) -> Crs:
    """Return the system of a box that names none. The standard means the default, and GDAL the one it asked for."""
    return LATITUDE_FIRST if asked.system.is_projected and max(map(abs, corners)) <= 180 else asked


def extent_of(corners: Sequence[float], crs: Crs) -> Extent:
    """Put the easting first."""
    a, b, c, d = corners
    west, south, east, north = (b, a, d, c) if crs.northing_first else (a, b, c, d)
    if south > north or (west > east and not is_cylindrical(crs)):
        raise BadInput(f"the box's lower corner lies beyond its upper corner, in the axis order of {crs.name}")
    return west, south, east, north


def is_cylindrical(crs: Crs) -> bool:
    """Tell whether a box in this system is a box in longitude and latitude too."""
    return crs.is_wgs84 or crs.definition == WEB_MERCATOR


def unwrapped(extent: Extent, crs: Crs) -> Box:
    """Return degrees that cover an extent. They may run on past the antimeridian, and in WGS 84 past the poles."""
    if crs.is_wgs84:
        return Box(*extent)
    if crs.definition == WEB_MERCATOR:
        west, south, east, north = np.array(extent) * _DEGREES_PER_MERCATOR_M
        south, north = np.degrees(np.arctan(np.sinh(np.radians(np.clip([south, north], -2000, 2000)))))
        return Box(float(west), float(south), float(east), float(north))
    if (ring := _ring(extent, crs)) is None:
        return WORLD
    longitudes = np.unwrap(ring[:, 0], period=360)
    south, north = float(ring[:, 1].min()), float(ring[:, 1].max())
    if abs(longitudes[-1] - longitudes[0]) > 180:  # it goes round a pole
        return Box(-180, south, 180, 90) if south + north > 0 else Box(-180, -90, 180, north)
    return Box(float(longitudes.min()), south, float(longitudes.max()), north)


def wrapped(box: Box) -> Box:
    """Return the part of the globe that a box covers. Map clients ask beyond its edges."""
    west, east = (x if -180 <= x <= 180 else (x + 180) % 360 - 180 for x in (box.west, box.east))
    if box.east - box.west >= 360:
        west, east = -180, 180
    return Box(west, min(max(box.south, -90), 90), east, min(max(box.north, -90), 90))


def _ring(extent: Extent, crs: Crs) -> Array | None:
    """Return an extent's edge in degrees, or None if it leaves the part of the plane that the projection fills."""
    corners = np.array(extent)[[[0, 1], [2, 1], [2, 3], [0, 3], [0, 1]]]
    edge = np.vstack([*np.linspace(corners[:-1], corners[1:], _POINTS_PER_SIDE, endpoint=False, axis=1), corners[:1]])
    plane = crs.easting_first()
    ring = plane.coordinates_to_wgs84(edge)
    if not (np.abs(ring) <= (180, 90)).all():
        return None
    back = _converted(ring, plane)
    return ring if np.allclose(back, edge, rtol=0, atol=100 / crs.unit_m) else None


def _outline(extent: Extent, crs: Crs) -> Any:
    box = unwrapped(extent, crs)
    if is_cylindrical(crs):
        if box.south > 90 or box.north < -90:
            order = "latitude, longitude" if crs.northing_first else "longitude, latitude"
            raise BadInput(f"the box's latitudes are not between -90 and 90; the order in {crs.name} is {order}")
        return wrapped(box).geometry()
    if box.east - box.west >= 180:
        return None
    return clean(column_of([shapely.polygons(_ring(extent, crs))])).geometries[0]


def outline(corners: Sequence[float], crs: Crs) -> Any:
    """Return a box as a geometry in WGS 84."""
    if (geometry := _outline(extent_of(corners, crs), crs)) is None:
        raise BadInput(f"the box is too large for {crs.name}; give it in WGS 84")
    return geometry


def meeting(corners: Sequence[float], crs: Crs) -> Condition:
    """Return the condition that an object meets a box."""
    extent = extent_of(corners, crs)
    if (geometry := _outline(extent, crs)) is not None:
        return Relates("intersects", geometry)
    around = wrapped(unwrapped(extent, crs)).widened(1000)
    return And((Relates("intersects", around.geometry()), MeetsProjected(crs.easting_first(), extent)))


def checked(geometry: Any) -> Any:
    """Refuse a filter's geometry, in WGS 84, unless it is valid and on the globe."""
    if geometry.is_empty:
        raise BadInput("the geometry is empty")
    check_position(*geometry.bounds[:2])
    check_position(*geometry.bounds[2:])
    if not geometry.is_valid:
        raise BadInput(f"the geometry is invalid: {shapely.is_valid_reason(geometry)}")
    return geometry


def projected(objects: Objects, crs: Crs) -> Array:
    """Return the objects' geometries in a system."""
    if crs.is_wgs84:
        return np.asarray(crs.from_wgs84(objects.geometries)) if crs.northing_first else objects.geometries
    decimals = DECIMALS if crs.system.is_geographic else _PROJECTED_DECIMALS
    coordinates, owners = shapely.get_coordinates(objects.geometries, return_index=True)
    converted = _converted(coordinates, crs)
    if len(lost := owners[~np.isfinite(converted).all(axis=1)]):
        raise BadInput(f"{objects.locators[lost[0]]} has no place in {quoted(crs.name)}; add a box, or ask for WGS 84")
    return np.asarray(shapely.set_coordinates(objects.geometries.copy(), np.round(converted, decimals)))


def plane_coordinates(lonlat: Array, crs: Crs) -> Array:
    """Convert rows of longitude, latitude to easting, northing. Where the plane runs on, longitudes may."""
    if crs.definition == WEB_MERCATOR:
        northing = np.degrees(np.arcsinh(np.tan(np.radians(np.clip(lonlat[:, 1], -90, 90)))))
        return np.asarray(np.column_stack([lonlat[:, 0], northing]) / _DEGREES_PER_MERCATOR_M)
    return lonlat if crs.is_wgs84 else _converted(lonlat, crs)


def _converted(lonlat: Array, crs: Crs) -> Array:
    # As one line, which needs two points at least.
    line = shapely.linestrings(np.vstack([lonlat, np.zeros((2, 2))]))
    with np.errstate(invalid="ignore"):
        return np.asarray(shapely.get_coordinates(crs.from_wgs84(line))[:-2])

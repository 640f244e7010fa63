"""Reads a GML geometry."""

from typing import Any

import numpy as np
import shapely
from numpy.typing import NDArray

from awm.errors import BadInput, quoted
from awm.formats.xml import Element, at, name_of, unexpected
from awm.geometry.boxes import Box
from awm.geometry.crs import WGS84, Crs, parse_crs

_COLLECTIONS = {
    "MultiPoint": shapely.multipoints,
    "MultiCurve": shapely.multilinestrings,
    "MultiLineString": shapely.multilinestrings,
    "MultiSurface": shapely.multipolygons,
    "MultiPolygon": shapely.multipolygons,
    "MultiGeometry": shapely.geometrycollections,
}
GEOMETRY_NAMES = ("Point", "LineString", "LinearRing", "Polygon", "Envelope", "Box", *_COLLECTIONS)


def read_gml(element: Element, default: Crs = WGS84) -> Any:
    """Read a geometry as WGS 84. One that names no system is in `default`."""
    with at(element):
        name = element.get("srsName")
        crs = parse_crs(name) if name else default
        if name_of(element) in ("Envelope", "Box"):
            return _envelope(element, crs)
        try:
            return crs.to_wgs84(_geometry(element))
        except (shapely.errors.ShapelyError, ValueError, TypeError) as error:
            raise BadInput(f"<{name_of(element)}> is not a geometry: {str(error).rpartition(': ')[2]}") from None


def _geometry(element: Element) -> Any:
    name = name_of(element)
    if name == "Point":
        return shapely.points(_positions(element, 1, 1)[0])
    if name in ("LineString", "LinearRing"):
        return shapely.linestrings(_positions(element, 2))
    if name == "Polygon":
        rings = [shapely.linearrings(_positions(ring, 3)) for ring in element.iterfind("*/{*}LinearRing")]
        if not rings:
            raise BadInput("<Polygon> has no <LinearRing>", line=element.sourceline)
        return shapely.polygons(rings[0], rings[1:] or None)
    if name in _COLLECTIONS:
        parts = [_geometry(part) for member in element if "Member" in name_of(member) for part in member]
        if not parts:
            raise BadInput(f"<{name}> has no members", line=element.sourceline)
        return _COLLECTIONS[name](parts)
    raise unexpected(element, GEOMETRY_NAMES)


def _envelope(element: Element, crs: Crs) -> Any:
    corners = _positions(element, 2, 2)
    if crs.system.is_geographic:
        west, south, east, north = shapely.get_coordinates(crs.to_wgs84(shapely.linestrings(corners))).ravel()
        return Box.parse(f"{west} {south} {east} {north}").geometry()
    outline = shapely.box(*corners.ravel())
    return crs.to_wgs84(shapely.segmentize(outline, max(outline.length / 64, 1e-6)))


def _positions(element: Element, least: int, most: int | None = None) -> NDArray[Any]:
    rows = [row for child in element if (row := _numbers(child)) is not None]
    positions = np.vstack(rows) if rows else np.empty((0, 2))
    if len(positions) < least or len(positions) > (most or len(positions)):
        amount = f"{least}" if most else f"at least {least}"
        raise BadInput(
            f"<{name_of(element)}> needs {amount} position(s), not {len(positions)}", line=element.sourceline
        )
    return positions


def _numbers(element: Element) -> NDArray[Any] | None:
    name, text = name_of(element), element.text or ""
    if name == "coordinates":
        dimension = text.split(None, 1)[0].count(",") + 1 if text.strip() else 2
        words = text.replace(",", " ").split()
    elif name in ("pos", "lowerCorner", "upperCorner", "posList"):
        words = text.split()
        holders = (element, *element.iterancestors())
        declared = next((found for holder in holders if (found := holder.get("srsDimension"))), "2")
        dimension = 3 if declared == "3" or (name != "posList" and len(words) == 3) else 2
    else:
        return None
    try:
        numbers = np.array(words, dtype=float).reshape(-1, max(dimension, 2))[:, :2]
    except ValueError:
        numbers = np.array([np.nan])
    if not np.isfinite(numbers).all():
        raise BadInput(f"<{name}> must hold pairs of numbers, not {quoted(text.strip())}", line=element.sourceline)
    return numbers

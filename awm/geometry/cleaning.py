"""Brings geometries into the form that every store and predicate relies on."""

from itertools import chain
from typing import Any, NamedTuple

import numpy as np
import shapely
from numpy.typing import NDArray

from awm.geometry.boxes import Box
from awm.geometry.crs import WGS84, Crs

DECIMALS = 9
"""Degrees are kept to 0.1 mm, so that a geometry reads the same from text as from binary."""

_OVERSHOOT_DEGREES = 1e-5
_NOTHING = shapely.Polygon()
_POLYGONAL = (shapely.GeometryType.POLYGON, shapely.GeometryType.MULTIPOLYGON)


class Cleaned(NamedTuple):
    """Geometries, with None for each one that cannot be used, and notes by position."""

    geometries: NDArray[Any]
    repaired: dict[int, str]
    refused: dict[int, str]


def rounded(geometries: Any) -> Any:
    """Round coordinates to the stored precision, and drop heights."""
    return shapely.transform(geometries, lambda xy: np.round(xy, DECIMALS) + 0.0)


def rounded_box(box: Box) -> Box:
    """Round a box exactly as `rounded` does its corners."""
    return Box(*(round(edge * 10**DECIMALS) / 10**DECIMALS for edge in box))


def clean(geometries: NDArray[Any], crs: Crs = WGS84) -> Cleaned:
    """Make geometries WGS 84, two-dimensional, rounded, valid, and split at the antimeridian."""
    with np.errstate(invalid="ignore", over="ignore"):
        coordinates, owners = shapely.get_coordinates(geometries, return_index=True)
        coordinates = np.round(crs.coordinates_to_wgs84(coordinates), DECIMALS) + 0.0
        off_globe = ~((np.abs(coordinates[:, 0]) <= 180) & (np.abs(coordinates[:, 1]) <= 90))
        if off_globe.any():
            off_globe = _brought_back(coordinates, owners, off_globe)
    refused = dict.fromkeys(owners[off_globe].tolist(), "coordinates outside longitude and latitude")
    coordinates[off_globe] = 0
    result = shapely.set_coordinates(np.array(geometries, dtype=object), coordinates)
    if len(tall := np.flatnonzero(shapely.has_z(result))):
        result[tall] = shapely.force_2d(result[tall])
    result[list(refused)] = None

    repaired = {}
    bounds = shapely.bounds(result).reshape(-1, 4)
    for i in np.flatnonzero(bounds[:, 2] - bounds[:, 0] > 180).tolist():
        if _crosses_antimeridian(result[i]):
            result[i], repaired[i] = _split_at_antimeridian(result[i]), "split at the antimeridian"
    for i in np.flatnonzero(~shapely.is_valid(result) & ~shapely.is_missing(result)).tolist():
        repaired[i] = shapely.is_valid_reason(result[i]).partition("[")[0].lower()
        result[i] = _made_valid(result[i])
    for i in np.flatnonzero(shapely.is_missing(result) | shapely.is_empty(result)).tolist():
        refused.setdefault(i, "no geometry")
        repaired.pop(i, None)
        result[i] = None
    for i in np.flatnonzero(shapely.get_num_geometries(result) > 1).tolist():
        if shapely.is_empty(parts := shapely.get_parts(result[i])).any():
            result[i] = type(result[i])(list(parts[~shapely.is_empty(parts)]))
    return Cleaned(result, repaired, refused)


def _brought_back(coordinates: NDArray[Any], owners: NDArray[Any], off_globe: NDArray[Any]) -> NDArray[Any]:
    """Mend vertices that overshoot the globe's edge by a hair, or carry a shape on beyond 180. Mask the others."""
    edge = np.array([180, 90])
    grazing = (np.abs(coordinates) <= edge + _OVERSHOOT_DEGREES).all(axis=1)
    coordinates[grazing] = np.clip(coordinates[grazing], -edge, edge)
    carried_on = ~grazing & (np.abs(coordinates) <= [270, 90]).all(axis=1)
    carried_on &= np.isin(owners, owners[~off_globe & (np.abs(coordinates[:, 0]) > 90)])
    coordinates[carried_on, 0] = np.round((coordinates[carried_on, 0] + 180) % 360 - 180, DECIMALS)
    return np.asarray(~grazing & ~carried_on)


def _made_valid(geometry: Any) -> Any:
    """A part without extent is dropped, so that an area stays an area, unless nothing else is left."""
    repaired = shapely.make_valid(geometry, method="structure", keep_collapsed=False)
    if repaired.is_empty:
        repaired = shapely.make_valid(geometry, method="structure", keep_collapsed=True)
    # Rounding a repair's new vertices can break it again, so the second attempt snaps to the grid instead.
    result = rounded(repaired)
    return result if result.is_valid else rounded(shapely.set_precision(repaired, 10.0**-DECIMALS))


def _single_parts(geometry: Any) -> list[Any]:
    if not hasattr(geometry, "geoms"):
        return [geometry]
    return [single for part in geometry.geoms for single in _single_parts(part)]


def _crosses_antimeridian(geometry: Any) -> bool:
    """An edge that spans over half the globe means the short way round, unless it runs from edge to edge."""
    for part in _single_parts(geometry):
        for line in shapely.get_rings(part) if shapely.get_type_id(part) in _POLYGONAL else [part]:
            jumps = np.abs(np.diff(shapely.get_coordinates(line)[:, 0]))
            if ((jumps > 180) & (jumps < 360)).any():
                return True
    return False


def _unwrapped(line: Any) -> NDArray[Any]:
    """Return a line's vertices with longitudes that run on across the antimeridian."""
    xy: NDArray[Any] = shapely.get_coordinates(line)
    xy[1:, 0] -= 360 * np.cumsum(np.round(np.diff(xy[:, 0]) / 360))
    return xy


def _inside(ring: NDArray[Any]) -> Any:
    """A ring that goes all the way round holds the nearer pole."""
    if abs(ring[-1, 0] - ring[0, 0]) > 180:
        pole = np.copysign(90, ring[:, 1].mean())
        ring = np.vstack([ring, [ring[-1, 0], pole], [ring[0, 0], pole]])
    return shapely.make_valid(shapely.Polygon(ring), method="structure", keep_collapsed=False)


def _folded(shape: Any) -> list[Any]:
    """Cut a shape at each turn around the globe, and move the pieces back onto it."""
    if shape.is_empty:
        return [shape]
    west, _, east, _ = shape.bounds
    pieces = []
    for turn in range(round(west / 360), round(east / 360) + 1):
        piece = shapely.intersection(shape, shapely.box(360 * turn - 180, -90, 360 * turn + 180, 90))
        moved = rounded(shapely.transform(piece, lambda xy, turn=turn: xy - np.array([360 * turn, 0])))
        pieces += [
            p
            for p in _single_parts(shapely.make_valid(moved))
            if shapely.get_dimensions(p) == shapely.get_dimensions(shape)
        ]
    return pieces or [_NOTHING]


def _split_at_antimeridian(geometry: Any) -> Any:
    pieces = []
    for part in _single_parts(geometry):
        if not _crosses_antimeridian(part):
            pieces.append(shapely.make_valid(part))
            continue
        if shapely.get_type_id(part) in _POLYGONAL:
            shell, *holes = (_folded(_inside(_unwrapped(ring))) for ring in shapely.get_rings(part))
            pieces.append(
                shapely.difference(shapely.union_all(shell), shapely.union_all([*chain(*holes)] or [_NOTHING]))
            )
        else:
            pieces += _folded(shapely.LineString(_unwrapped(part)))
    dimension = shapely.get_dimensions(geometry)
    is_collection = geometry.geom_type == "GeometryCollection"
    return rounded(shapely.union_all([p for p in pieces if is_collection or shapely.get_dimensions(p) == dimension]))

"""Distances in metres on the WGS 84 ellipsoid, within 0.1% of the geodesic anywhere on the globe.

An edge is straight in longitude and latitude, as in GeoJSON. The nearest points of two geometries are found
in Mercator's projection, which keeps angles, and the geodesic between those points is measured. Where the
projection's scale varies too much across a pair, the nearest points are searched on the globe instead.
A pair's distance never depends on what else is measured with it, so servers and nodes agree on ties.
"""

from typing import Any

import numpy as np
import pyproj
import shapely
from numpy.typing import NDArray

Floats = NDArray[np.float64]

GEOD = pyproj.Geod(ellps="WGS84")
METRES_PER_DEGREE = 111_700.0
"""The most that a degree measures anywhere."""

_RADIUS_M = 6_371_000.0
_ECCENTRICITY = float(np.sqrt(GEOD.es))
_POLE = 89.999999
_FINEST_STEP_DEGREES = 0.002
_TOLERATED_ERROR = 2e-4
_TOUCHING_M = 1.0
_SAMPLES = 400


def between_m(first: Floats, second: Floats) -> Floats:
    """Measure the geodesics between rows of longitude, latitude. Either may be a single position."""
    first, second = np.broadcast_arrays(np.atleast_2d(first), np.atleast_2d(second))
    lon1, lat1, lon2, lat2 = (np.array(axis, dtype=float) for axis in (*first.T, *second.T))
    if len(lon1) == 1:
        return np.array([GEOD.inv(lon1[0], lat1[0], lon2[0], lat2[0])[2]])
    return np.asarray(GEOD.inv(lon1, lat1, lon2, lat2)[2])


def distances_m(geometries: NDArray[Any], target: Any) -> Floats:
    """Measure from each geometry to a target, or to its partner in an equally long array. Touching is 0."""
    if not len(geometries):
        return np.empty(0)
    targets = np.atleast_1d(np.asarray(target, dtype=object))
    mine, theirs = shapely.bounds(geometries), shapely.bounds(targets)
    distances = between_m(mine[:, :2], theirs[:, :2])
    extended = np.flatnonzero((_size(mine) > 0) | (_size(theirs) > 0))
    if len(extended):
        distances[extended] = _between_shapes_m(geometries[extended], _pick(targets, extended))
    return np.round(distances, 6)


def distance_range_m(bounds: Floats, target: Any) -> tuple[Floats, Floats]:
    """Bound each object's distance to a target from below and above, knowing only the object's bounds."""
    theirs = np.array([target.bounds])
    apart = between_m((bounds[:, :2] + bounds[:, 2:]) / 2, (theirs[:, :2] + theirs[:, 2:]) / 2)
    slack = radius_m(bounds) + radius_m(theirs) + apart * 1e-3 + 1e-3
    return apart - slack, apart + slack


def radius_m(bounds: Floats) -> Floats:
    """Bound the distance from the middle of each box to any point in it."""
    equatorward = np.clip(0, bounds[:, 1], bounds[:, 3])
    width = (bounds[:, 2] - bounds[:, 0]) * np.cos(np.radians(equatorward))
    return np.asarray(np.hypot(width, bounds[:, 3] - bounds[:, 1]) / 2 * METRES_PER_DEGREE)


def _size(bounds: Floats) -> Floats:
    return np.asarray(np.maximum(bounds[:, 2] - bounds[:, 0], bounds[:, 3] - bounds[:, 1]))


def _pick(targets: NDArray[Any], which: NDArray[Any]) -> NDArray[Any]:
    return targets if len(targets) == 1 else targets[which]


def _between_shapes_m(geometries: NDArray[Any], targets: NDArray[Any]) -> Floats:
    mine, theirs = shapely.bounds(geometries), shapely.bounds(targets)
    flat, flat_targets = to_mercator(geometries, mine), to_mercator(targets, theirs)
    distances = _flat_nearest_m(flat, flat_targets)
    for turn, span in ((360, mine[:, 2] - theirs[:, 0]), (-360, theirs[:, 2] - mine[:, 0])):
        if len(around := np.flatnonzero(span > 180)):
            turned = shapely.transform(_pick(flat_targets, around), lambda xy, by=turn: xy + np.array([by, 0]))
            distances[around] = np.minimum(distances[around], _flat_nearest_m(flat[around], turned))

    # Mercator bends the direction to the nearest point by this angle, which misplaces the point.
    poleward = np.maximum(np.abs(mine[:, 1::2]).max(axis=1), np.abs(theirs[:, 1::2]).max(axis=1))
    arc = distances / _RADIUS_M
    bend = np.tan(np.minimum(np.radians(poleward) + arc / 2, np.radians(_POLE))) * arc
    size_m = 2 * (radius_m(mine) + radius_m(theirs))
    error_m = np.minimum(bend**2 / 2 * distances, np.minimum(bend, 1) * size_m)
    for i in np.flatnonzero(error_m > _TOLERATED_ERROR * distances):
        on_globe = _globe_nearest_m(geometries[i], targets[i if len(targets) > 1 else 0])
        distances[i] = min(distances[i], on_globe)

    close = np.flatnonzero((distances > 0) & (distances < _TOUCHING_M + size_m * 1e-6))
    if len(close):
        distances[close[shapely.intersects(geometries[close], _pick(targets, close))]] = 0
    return distances


def to_mercator(geometries: NDArray[Any], bounds: Floats) -> NDArray[Any]:
    """Project geometries, given with their bounds, so that a unit is a degree of longitude in every direction."""
    size = _size(bounds)
    if len(large := np.flatnonzero(size > _FINEST_STEP_DEGREES)):
        geometries = geometries.copy()
        step = np.maximum(size[large] / 1000, _FINEST_STEP_DEGREES)
        geometries[large] = shapely.segmentize(geometries[large], step)
    return np.asarray(shapely.transform(geometries, _project))


def _project(lonlat: Floats) -> Floats:
    latitude = np.radians(np.clip(lonlat[:, 1], -_POLE, _POLE))
    y = np.arcsinh(np.tan(latitude)) - _ECCENTRICITY * np.arctanh(_ECCENTRICITY * np.sin(latitude))
    return np.column_stack([lonlat[:, 0], np.degrees(y)])


def _unproject(xy: Floats) -> Floats:
    y = np.radians(xy[:, 1])
    sine = np.tanh(y)
    for _ in range(5):
        spherical = y + _ECCENTRICITY * np.arctanh(_ECCENTRICITY * sine)
        sine = np.tanh(spherical)
    return np.column_stack([xy[:, 0], np.degrees(np.arctan(np.sinh(spherical)))])


def _flat_nearest_m(flat: NDArray[Any], flat_targets: NDArray[Any]) -> Floats:
    ends = _unproject(shapely.get_coordinates(shapely.shortest_line(flat, flat_targets)))
    return between_m(ends[0::2], ends[1::2])


def _globe_nearest_m(first: Any, second: Any) -> float:
    """Compare points along both outlines by their chords, then again around the best pair, more finely."""
    best = np.inf
    for _ in range(3):
        points = [_samples(first), _samples(second)]
        i, j = _closest_chord(in_space(points[0]), in_space(points[1]))
        best = min(best, float(between_m(points[0][i], points[1][j])[0]))
        first, second = _around(first, points[0][i]), _around(second, points[1][j])
    return best


def _step(geometry: Any) -> float:
    return max(float(_size(np.array([geometry.bounds]))[0]) / _SAMPLES, 1e-8)


def _samples(geometry: Any) -> Floats:
    return np.asarray(shapely.get_coordinates(shapely.segmentize(geometry, _step(geometry))))


def _around(geometry: Any, point: Floats) -> Any:
    reach = 8 * _step(geometry)
    near = shapely.intersection(geometry, shapely.box(*(point - reach), *(point + reach)))
    return shapely.Point(point) if near.is_empty else near


def in_space(lonlat: Floats) -> Floats:
    """Return positions as points in space, in units of the equator's radius."""
    longitude, latitude = np.radians(lonlat).T
    normal = 1 / np.sqrt(1 - GEOD.es * np.sin(latitude) ** 2)
    ring = normal * np.cos(latitude)
    return np.column_stack(
        [ring * np.cos(longitude), ring * np.sin(longitude), normal * (1 - GEOD.es) * np.sin(latitude)]
    )


def _closest_chord(first: Floats, second: Floats) -> tuple[int, int]:
    first, second = first - second[0], second - second[0]
    rows = max(1, 2_000_000 // len(second))
    best = (np.inf, 0, 0)
    for start in range(0, len(first), rows):
        block = first[start : start + rows]
        squares = (block**2).sum(axis=1)[:, None] - 2 * block @ second.T + (second**2).sum(axis=1)
        i, j = np.unravel_index(squares.argmin(), squares.shape)
        best = min(best, (float(squares[i, j]), start + int(i), int(j)))
    return best[1], best[2]

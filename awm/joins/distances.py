"""Distances between many pairs of objects. Bounds settle most pairs, and `awm.geometry.metres` has the last word."""

import numpy as np
import shapely

from awm.geometry import metres
from awm.joins.layers import Layer
from awm.model.objects import Array, Mask

_DEGREE_M = metres.GEOD.a * np.pi / 180
_LEAST_DEGREE_M = 110_574.0
# `metres.distances_m` rounds to a micrometre, and may overshoot the geodesic by 0.1%.
_ROUNDING_M = 1e-6
_OVERSHOOT = 1.001
# A projected edge strays from the true one by less than the first, plus the second for each square degree of its box.
_STRAY_M, _STRAY_M_PER_SQUARE_DEGREE = 0.005, 0.001


def degree_m(latitude: Array) -> tuple[Array, Array]:
    """Return what a degree of longitude and one of latitude measure at some latitudes."""
    cosine = np.cos(np.radians(np.minimum(np.abs(latitude), 90)))
    squashed = 1 - metres.GEOD.es * (1 - cosine * cosine)
    normal = _DEGREE_M / np.sqrt(squashed)
    return normal * cosine, normal * (1 - metres.GEOD.es) / squashed


def widened(bounds: Array, distance_m: float | Array) -> Array:
    """Return boxes that hold everything within a distance. They reach past ±180° where they go round."""
    reach_m = np.asarray(distance_m) + _ROUNDING_M
    south, north = bounds[:, 1] - reach_m / _LEAST_DEGREE_M, bounds[:, 3] + reach_m / _LEAST_DEGREE_M
    sideways = np.minimum(reach_m / degree_m(np.maximum(-south, north))[0], 360)
    return np.column_stack([bounds[:, 0] - sideways, south, bounds[:, 2] + sideways, north])


def least_m(first: Array, second: Array) -> Array:
    """Bound from below the distances between the objects in two rows of bounds."""
    across = np.maximum(first[:, 0] - second[:, 2], second[:, 0] - first[:, 2])
    around = 360 - np.maximum(first[:, 2] - second[:, 0], second[:, 2] - first[:, 0])
    across = np.maximum(np.minimum(across, around), 0)
    along = np.maximum(np.maximum(first[:, 1] - second[:, 3], second[:, 1] - first[:, 3]), 0)
    # No way on the ellipsoid is shorter than on the sphere of its least curvature.
    narrowest = np.cos(np.radians(_poleward(first))) * np.cos(np.radians(_poleward(second)))
    haversine = np.sin(np.radians(along / 2)) ** 2 + narrowest * np.sin(np.radians(across / 2)) ** 2
    return np.asarray(
        np.maximum(2 * np.degrees(np.arcsin(np.sqrt(np.minimum(haversine, 1)))) * _LEAST_DEGREE_M - _ROUNDING_M, 0)
    )


def _poleward(bounds: Array) -> Array:
    return np.asarray(np.maximum(-bounds[:, 1], bounds[:, 3]))


def between_m(first: Layer, i: Array, second: Layer, j: Array) -> Array:
    """Measure the distances between the objects at `i` and at `j`."""
    return metres.distances_m(first.shapes(i), second.shapes(j))


def range_m(first: Layer, i: Array, second: Layer, j: Array) -> tuple[Array, Array]:
    """Bound distances from below and above, closely where they are short, at a fraction of the cost of measuring.

    The distance in Mercator's projection is scaled by the least and the most that the scale can be along the way.
    """
    mine, theirs = first.boxes(i), second.boxes(j)
    if (first.is_point[i] & second.is_point[j]).all():
        measured = np.round(metres.between_m(mine[:, :2], theirs[:, :2]), 6) if len(i) else np.empty(0)
        return measured, measured
    flat = shapely.distance(first.flat_shapes(i), second.flat_shapes(j))
    reach = flat * 1.02
    south, north = np.maximum(mine[:, 1], theirs[:, 1]) - reach, np.minimum(mine[:, 3], theirs[:, 3]) + reach
    span = np.maximum(mine[:, 2:], theirs[:, 2:]) - np.minimum(mine[:, :2], theirs[:, :2])
    stray_m = _STRAY_M + _STRAY_M_PER_SQUARE_DEGREE * (span[:, 0] + span[:, 1]) ** 2
    least = flat * degree_m(np.maximum(-south, north))[0] - stray_m
    most = flat * degree_m(np.clip(0, south, north))[0] + stray_m
    return np.maximum(np.where(span[:, 0] > 180, 0, least), least_m(mine, theirs)), most


def most_m(first: Array, second: Array) -> Array:
    """Bound distances from above by tight boxes: each object touches every side of its own."""
    # Along one axis the facing sides give the gap. Along the other, the two may touch those sides anywhere.
    gap_x, gap_y = (
        np.minimum(np.abs(first[:, low] - second[:, low + 2]), np.abs(first[:, low + 2] - second[:, low]))
        for low in (0, 1)
    )
    span_x, span_y = (
        np.maximum(first[:, low + 2] - second[:, low], second[:, low + 2] - first[:, low]) for low in (0, 1)
    )
    south, north = np.minimum(first[:, 1], second[:, 1]), np.maximum(first[:, 3], second[:, 3])
    across_m = degree_m(np.clip(0, south, north))[0]
    squares = np.minimum(
        (gap_x * across_m) ** 2 + (span_y * metres.METRES_PER_DEGREE) ** 2,
        (span_x * across_m) ** 2 + (gap_y * metres.METRES_PER_DEGREE) ** 2,
    )
    return np.asarray(np.sqrt(squares) * _OVERSHOOT + _ROUNDING_M)


def within(first: Layer, i: Array, second: Layer, j: Array, distance_m: float) -> Mask:
    """Tell which pairs are at most a distance apart."""
    mask = most_m(first.boxes(i), second.boxes(j)) <= distance_m
    unsure = np.flatnonzero(~mask)
    if distance_m < 1:  # most of the pairs that are so near touch, which no range can show
        mask[unsure] = shapely.intersects(first.shapes(i[unsure]), second.shapes(j[unsure]))
        unsure = np.flatnonzero(~mask)
    least, most = range_m(first, i[unsure], second, j[unsure])
    mask[unsure] = most <= distance_m
    unsure = unsure[(least <= distance_m) & (most > distance_m)]
    mask[unsure] = between_m(first, i[unsure], second, j[unsure]) <= distance_m
    return mask

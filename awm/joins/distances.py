"""Distances between many pairs of objects. Bounds settle most pairs, and `awm.geometry.metres` has the last word."""

import numpy as np

from awm.geometry import metres
from awm.joins.layers import Layer
from awm.model.objects import Array, Mask

_DEGREE_M = metres.GEOD.a * np.pi / 180
_LEAST_DEGREE_M = 110_574.0
# `metres.distances_m` rounds to a micrometre, and may overshoot the geodesic by 0.1%.
_ROUNDING_M = 1e-6
_OVERSHOOT = 1.001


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


def within(first: Layer, i: Array, second: Layer, j: Array, distance_m: float) -> Mask:
    """Tell which pairs are at most a distance apart."""
    return np.asarray(between_m(first, i, second, j) <= distance_m)

"""Distances between many pairs of objects. Bounds settle most pairs, and `awm.geometry.metres` has the last word."""

import numpy as np
import shapely

from awm.geometry import metres
from awm.joins import topology
from awm.joins.clock import slices
from awm.joins.layers import Layer
from awm.joins.prepared import LARGE_VERTICES
from awm.model.objects import Array, Mask

_DEGREE_M = metres.GEOD.a * np.pi / 180
_LEAST_DEGREE_M = 110_574.0
# `metres.distances_m` rounds to a micrometre, and may overshoot the geodesic by 0.1%, and moves a pole a little.
_ROUNDING_M = 1e-6
_OVERSHOOT, _POLE_M = 1.001, 0.25
_SHORT_DEGREES, _FAR_M = 0.1, 10_000
_SINGLE_PRECISION = 1e-6
_MOST_VERTICES = 100_000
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
    least = 2 * np.degrees(np.arcsin(np.sqrt(np.minimum(haversine, 1)))) * _LEAST_DEGREE_M
    if len(far := np.flatnonzero(least > _FAR_M)):  # there, the sphere's 1% is more than the objects' size
        mine, theirs = first[far], second[far]
        apart = metres.between_m((mine[:, :2] + mine[:, 2:]) / 2, (theirs[:, :2] + theirs[:, 2:]) / 2)
        least[far] = np.maximum(least[far], apart - metres.radius_m(mine) - metres.radius_m(theirs) - _POLE_M)
    return np.asarray(np.maximum(least - _ROUNDING_M, 0))


def _poleward(bounds: Array) -> Array:
    return np.asarray(np.maximum(-bounds[:, 1], bounds[:, 3]))


def between_m(first: Layer, i: Array, second: Layer, j: Array) -> Array:
    """Measure the distances between the objects at `i` and at `j`."""
    mine, theirs = first.shapes(i), second.shapes(j)
    runs = slices(shapely.get_num_coordinates(mine) + shapely.get_num_coordinates(theirs), _MOST_VERTICES)
    return np.concatenate([np.empty(0), *(metres.distances_m(mine[run], theirs[run]) for run in runs)])


def range_m(first: Layer, i: Array, second: Layer, j: Array) -> tuple[Array, Array]:
    """Bound distances from below and above, closely where they are short, at a fraction of the cost of measuring.

    The distance in Mercator's projection is scaled by the least and the most that the scale can be along the way.
    """
    mine, theirs = first.boxes(i), second.boxes(j)
    if (first.is_point[i] & second.is_point[j]).all():
        measured = np.round(metres.between_m(mine[:, :2], theirs[:, :2]), 6) if len(i) else np.empty(0)
        return measured, measured
    flat = _flat_distances(first, i, second, j)
    reach = flat * 1.02
    south, north = np.maximum(mine[:, 1], theirs[:, 1]) - reach, np.minimum(mine[:, 3], theirs[:, 3]) + reach
    span = np.maximum(mine[:, 2:], theirs[:, 2:]) - np.minimum(mine[:, :2], theirs[:, :2])
    stray_m = _STRAY_M + _STRAY_M_PER_SQUARE_DEGREE * (span[:, 0] + span[:, 1]) ** 2
    least = flat * degree_m(np.maximum(-south, north))[0] - stray_m
    most = flat * degree_m(np.clip(0, south, north))[0] + stray_m
    far = np.flatnonzero((span[:, 0] > 180) | (flat > _SHORT_DEGREES))
    least[far] = np.maximum(np.where(span[far, 0] > 180, 0, least[far]), least_m(mine[far], theirs[far]))
    return np.maximum(least, 0), most


def _flat_distances(first: Layer, i: Array, second: Layer, j: Array) -> Array:
    """Measure in the projection. A large shape's edges are searched by an index, instead of one by one."""
    my_vertices, their_vertices = first.vertex_counts(i), second.vertex_counts(j)
    small, larger = np.maximum(my_vertices, their_vertices) < LARGE_VERTICES, my_vertices > their_vertices
    flat = np.zeros(len(i))
    flat[small] = shapely.distance(first.flat_shapes(i[small]), second.flat_shapes(j[small]))
    if small.all():
        return flat
    apart = ~small
    apart[apart] = ~topology.holds("intersects", first, i[apart], second, j[apart])
    for own, at, other, beside, which in (
        (first, i, second, j, apart & larger),
        (second, j, first, i, apart & ~larger),
    ):
        with own.flat_outlines(at[which]) as prepared:
            flat[which] = shapely.length(shapely.shortest_line(prepared, other.flat_shapes(beside[which])))
    return flat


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
    return np.asarray(np.sqrt(squares) * _OVERSHOOT + _POLE_M)


def _most_by_samples_m(first: Layer, i: Array, second: Layer, j: Array) -> Array:
    """Bound distances from above by the closest of a few points of each object."""
    mine, theirs = first.samples(i).T, second.samples(j).T
    south, north = (
        pick(first.bounds[i, side], second.bounds[j, side]) for pick, side in ((np.minimum, 1), (np.maximum, 3))
    )
    scales = degree_m(np.clip(0, south, north))[0], metres.METRES_PER_DEGREE
    # Measured from a point of the pair, single precision will do, and is twice as fast.
    x, y, other_x, other_y = (
        ((own[axis] - mine[axis, 0]) * scales[axis]).astype(np.float32, order="C")
        for own in (mine, theirs)
        for axis in (0, 1)
    )
    squares = np.full(len(i), np.inf, dtype=np.float32)
    for one_x, one_y in zip(other_x, other_y, strict=True):
        np.minimum(squares, ((x - one_x) ** 2 + (y - one_y) ** 2).min(axis=0), out=squares)
    error_m = _SINGLE_PRECISION * (np.abs(x).max(axis=0) + np.abs(y).max(axis=0))
    return np.asarray(np.sqrt(squares, dtype=float) * _OVERSHOOT + _POLE_M + error_m)


def within(first: Layer, i: Array, second: Layer, j: Array, distance_m: float) -> Mask:
    """Tell which pairs are at most a distance apart. Cheap filters accept what they can, and few pairs are measured."""
    mask = most_m(first.boxes(i), second.boxes(j)) <= distance_m
    unsure = np.flatnonzero(~mask)
    if distance_m < 1:  # most of the pairs that are so near touch, which no range can show
        mask[unsure] = topology.holds("intersects", first, i[unsure], second, j[unsure])
    else:
        mask[unsure] = _most_by_samples_m(first, i[unsure], second, j[unsure]) <= distance_m
    unsure = np.flatnonzero(~mask)
    least, most = range_m(first, i[unsure], second, j[unsure])
    mask[unsure] = most <= distance_m
    unsure = unsure[(least <= distance_m) & (most > distance_m)]
    mask[unsure] = between_m(first, i[unsure], second, j[unsure]) <= distance_m
    return mask

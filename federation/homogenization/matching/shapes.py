"""Measures on shapes in a plane."""

import numpy as np
import shapely

from awm.model.objects import Array


def shared_m2(first: Array, second: Array) -> Array:
    """Measure the area that each shape shares with its partner."""
    try:
        return np.asarray(shapely.area(shapely.intersection(first, second)))
    except shapely.GEOSException:
        # Projecting or moving an outline that nearly touches itself can make it cross itself.
        return np.asarray(shapely.area(shapely.intersection(shapely.make_valid(first), shapely.make_valid(second))))


def shared_bounds_m2(first: Array, second: Array) -> Array:
    """Measure the area that each shape's bounds share with its partner's."""
    ours, theirs = shapely.bounds(first), shapely.bounds(second)
    sides_m = np.minimum(ours[:, 2:], theirs[:, 2:]) - np.maximum(ours[:, :2], theirs[:, :2])
    return np.asarray(np.maximum(sides_m, 0).prod(axis=1))


def middles(shapes: Array) -> Array:
    """Find the middle of each shape's bounds."""
    bounds = shapely.bounds(shapes)
    return np.asarray((bounds[:, :2] + bounds[:, 2:]) / 2)

"""Reduces geometries to the detail that a scale can show."""

import shapely

from awm.geometry.metres import METRES_PER_DEGREE
from awm.model.objects import Objects

PIXEL_M = 0.00028
"""The OGC's standard pixel, which ties a scale to a screen."""


def tolerance_m(scale: float) -> float:
    """Return how far a line may move at 1:`scale`: half a pixel."""
    return scale * PIXEL_M / 2


def generalized(objects: Objects, scale: float) -> Objects:
    """Simplify each geometry within the scale's tolerance, keeping it valid."""
    tolerance = tolerance_m(scale) / METRES_PER_DEGREE
    return objects.with_content(geometries=shapely.simplify(objects.geometries, tolerance))

"""How much of a line its partners run along."""

import numpy as np
import shapely

from awm.geometry.metres import between_m
from awm.model.objects import Array

_SAMPLES = 32
WHOLE = 2**_SAMPLES - 1

_NEAR_M = 15.0
_MOST_LEFT_OVER = 4


def covered_parts(lines: Array, partners: Array) -> list[int]:
    """Return a bit for each stretch of each line that its partner runs beside. Other geometries are whole."""
    parts = np.full(len(lines), WHOLE, dtype=np.int64)
    linear = [shapely.GeometryType.LINESTRING, shapely.GeometryType.MULTILINESTRING]
    both = np.isin(shapely.get_type_id(lines), linear) & np.isin(shapely.get_type_id(partners), linear)
    if both.any():
        others = partners[both][:, None]
        steps = (np.arange(_SAMPLES) + 0.5) / _SAMPLES
        points = shapely.line_interpolate_point(lines[both][:, None], steps, normalized=True)
        along = shapely.line_locate_point(others, points, normalized=True)
        feet = shapely.line_interpolate_point(others, along, normalized=True)
        apart_m = between_m(shapely.get_coordinates(points), shapely.get_coordinates(feet)).reshape(along.shape)
        beside = ((along > 0) & (along < 1)) | (apart_m <= _NEAR_M)
        parts[both] = beside @ (1 << np.arange(_SAMPLES))
    return list(parts.tolist())


def is_covered(parts: int) -> bool:
    """Tell whether so little of a line is left over that its partners can stand for it."""
    return _SAMPLES - parts.bit_count() <= _MOST_LEFT_OVER

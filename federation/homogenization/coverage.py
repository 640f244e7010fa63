"""How much of a line its partners leave over."""

from collections.abc import Iterable
from functools import reduce
from operator import and_

import numpy as np
import shapely

from awm.arrays import spread
from awm.geometry.metres import METRES_PER_DEGREE, between_m
from awm.model.objects import Array, Mask, Objects
from federation.homogenization.matching import line_error_m

_LINEAR = (shapely.GeometryType.LINESTRING, shapely.GeometryType.MULTILINESTRING)
_STRETCH_DEGREES = 25 / METRES_PER_DEGREE
_STRETCHES = (32, 512)
"""Into how many stretches a line is divided, at least and at most."""

_MOST_LEFT_OVER = 4
"""So many stretches are an eighth of a short line, and about 100 m of a long one."""

_PAST_THE_END_M = 15.0


def gaps_in(own: Objects, partners: Objects) -> list[int]:
    """Return a bit for each stretch of each line that its partner does not run beside. Other geometries have none."""
    gaps = [0] * len(own)
    linear = [np.isin(shapely.get_type_id(side.geometries), _LINEAR) for side in (own, partners)]
    if len(lines := np.flatnonzero(linear[0] & linear[1])):
        counts = np.clip(shapely.length(own.geometries[lines]) // _STRETCH_DEGREES, *_STRETCHES).astype(np.intp)
        which, numbers = spread(counts)
        owners, steps = lines[which], (numbers + 0.5) / counts[which]
        errors_m = np.repeat(list(map(line_error_m, own.classes[lines])), counts)
        astray = _astray(own.geometries[owners], steps, partners.geometries[owners], errors_m)
        for position, bits in zip(lines.tolist(), np.split(astray, np.cumsum(counts)[:-1]), strict=True):
            gaps[position] = int.from_bytes(np.packbits(bits).tobytes())
    return gaps


def _astray(lines: Array, steps: Array, partners: Array, errors_m: Array) -> Mask:
    """Tell whether the point at some share of each line has left the partner, to its side or past its end."""
    points = shapely.line_interpolate_point(lines, steps, normalized=True)
    along = shapely.line_locate_point(partners, points, normalized=True)
    feet = shapely.line_interpolate_point(partners, along, normalized=True)
    apart_m = between_m(shapely.get_coordinates(points), shapely.get_coordinates(feet))
    return np.asarray(apart_m > np.where((along > 0) & (along < 1), errors_m, _PAST_THE_END_M))


def is_covered(gaps: Iterable[int]) -> bool:
    """Tell from the gaps that each partner leaves whether together they can stand for a line."""
    return reduce(and_, gaps).bit_count() <= _MOST_LEFT_OVER

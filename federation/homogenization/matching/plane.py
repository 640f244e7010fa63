"""Lays objects out in planes whose unit is the metre, anywhere on the globe."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import product
from typing import NamedTuple

import numpy as np
import shapely

from awm.geometry.boxes import Box, meeting
from awm.geometry.metres import GEOD
from awm.model.objects import Array, Mask
from federation.homogenization.matching.pairs import LONGEST_REACH_M

_ZONE_DEGREES = 10
"""Within a zone of this size, the projection stretches lengths by less than 1%."""

_LONGEST_EDGE_DEGREES = 0.01
"""An edge is straight in longitude and latitude, so a longer one is visibly curved in the plane."""


@dataclass(frozen=True)
class Plane:
    """A stereographic projection. It keeps shapes, and has no seam at the antimeridian or the poles."""

    longitude: float
    latitude: float

    def project(self, geometries: Array, bounds: Array) -> Array:
        size = (bounds[:, 2:] - bounds[:, :2]).max(axis=1)
        if len(large := np.flatnonzero(size > _LONGEST_EDGE_DEGREES)):
            geometries = geometries.copy()
            geometries[large] = shapely.segmentize(geometries[large], _LONGEST_EDGE_DEGREES)
        flat: Array = shapely.transform(geometries, self._to_metres)
        # The halves of an object that was split at the antimeridian meet again.
        flat[size > 180] = shapely.make_valid(flat[size > 180], method="structure")
        return flat

    def _to_metres(self, lonlat: Array) -> Array:
        east, north = np.radians(lonlat[:, 0] - self.longitude), np.radians(lonlat[:, 1])
        sine, cosine = np.sin(np.radians(self.latitude)), np.cos(np.radians(self.latitude))
        across_m = GEOD.a / np.sqrt(1 - GEOD.es * sine**2)
        along_m = across_m * (1 - GEOD.es) / (1 - GEOD.es * sine**2)
        up, out = np.sin(north), np.cos(north)
        ahead = out * np.cos(east)
        stretch = 2 / np.maximum(1 + sine * up + cosine * ahead, 0.1)
        return np.column_stack(
            [across_m * stretch * out * np.sin(east), along_m * stretch * (cosine * up - sine * ahead)]
        )


class Zone(NamedTuple):
    """A part of the globe, and the positions of the objects that lie in or near it."""

    plane: Plane
    a: Array
    b: Array
    cell: tuple[int, int] | None = None
    """None for a zone that holds everything."""

    def owns(self, a_bounds: Array, b_bounds: Array) -> Mask:
        """Tell which pairs this zone decides. Each pair has one such zone, which sees all around it."""
        if self.cell is None:
            return np.ones(len(a_bounds), dtype=bool)
        return np.asarray((_cells(np.maximum(a_bounds[:, :2], b_bounds[:, :2])) == self.cell).all(axis=1))


def zones(a_bounds: Array, b_bounds: Array) -> Iterator[Zone]:
    """Divide two sets among as few planes as keep metres true."""
    corners = np.vstack([a_bounds, b_bounds]).reshape(-1, 2)
    low, high = corners.min(axis=0), corners.max(axis=0)
    if (high - low).max() <= _ZONE_DEGREES:
        # A rounded centre gives neighbouring tiles the very same coordinates.
        yield Zone(Plane(*np.round((low + high) / 2)), np.arange(len(a_bounds)), np.arange(len(b_bounds)))
        return
    spans = np.unique(_cells(corners).reshape(-1, 4), axis=0).tolist()
    for column, row in sorted({cell for w, s, e, n in spans for cell in product(range(w, e + 1), range(s, n + 1))}):
        box = Box(*(edge * _ZONE_DEGREES for edge in (column, row, column + 1, row + 1)))
        around = box.widened(3 * LONGEST_REACH_M).parts()
        a, b = np.flatnonzero(meeting(a_bounds, around)), np.flatnonzero(meeting(b_bounds, around))
        if len(a) and len(b):
            yield Zone(Plane((box.west + box.east) / 2, (box.south + box.north) / 2), a, b, (column, row))


def _cells(lonlat: Array) -> Array:
    return np.asarray(np.minimum(lonlat, [179, 89]) // _ZONE_DEGREES).astype(int)

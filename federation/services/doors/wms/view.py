"""A map's view as WMS has it: a box in any coordinate system, stretched to a size."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from awm.cartography.view import View
from awm.geometry.boxes import Box
from awm.geometry.crs import Crs
from federation.services.doors import places
from federation.services.doors.places import Extent

_METRES_PER_DEGREE = 111_319.49
# What a projection throws further off the map than this is held here, so that paths stay short.
_FURTHEST_PX = 3000


@dataclass(frozen=True)
class StretchedView(View):
    """The fields of `View` hold the Mercator view that has the same centre and scale, and so the same detail."""

    crs: Crs
    extent: Extent

    @classmethod
    def of(cls, extent: Extent, crs: Crs, width: int, height: int) -> StretchedView:
        crs = crs.easting_first()
        box = places.wrapped(places.unwrapped(extent, crs))
        latitude = min(max((box.south + box.north) / 2, -80), 80)
        shrink = math.cos(math.radians(latitude))
        units = math.sqrt((extent[2] - extent[0]) / width) * math.sqrt((extent[3] - extent[1]) / height)
        if crs.system.is_geographic:
            pixel_m = units * _METRES_PER_DEGREE * math.sqrt(shrink)
        else:
            pixel_m = units * crs.unit_m * (shrink if crs.definition == places.WEB_MERCATOR else 1)
        centre = View.fitting(Box(box.west, latitude, box.east, latitude), width, height)
        return cls(centre.x, centre.y, _METRES_PER_DEGREE * shrink / pixel_m, width, height, crs, extent)

    def around(self, column: float, row: float, reach_px: float) -> Extent:
        """Return the square around a place in the picture."""
        west, _, _, north = self.extent
        across, down = self._pixel
        x, y = west + column * across, north - row * down
        return x - reach_px * across, y - reach_px * down, x + reach_px * across, y + reach_px * down

    @cached_property
    def _pixel(self) -> tuple[float, float]:
        west, south, east, north = self.extent
        return (east - west) / self.width, (north - south) / self.height

    @cached_property
    def _degrees(self) -> Box:
        return places.unwrapped(self.extent, self.crs)

    def _reach(self, margin_px: float) -> Box:
        """Return the view with a margin, in longitudes that run on."""
        if places.is_cylindrical(self.crs):
            margin = np.array(self._pixel * 2) * (-margin_px, -margin_px, margin_px, margin_px)
            return places.unwrapped(tuple((self.extent + margin).tolist()), self.crs)
        west, south, east, north = self._degrees
        part = margin_px / min(self.width, self.height)
        across, up = (east - west) * part, (north - south) * part
        if east - west + 2 * across >= 360:
            across = max(360 - (east - west), 0) / 2
        return Box(west - across, south - up, east + across, north + up)

    def box(self, margin_px: float = 0) -> Box:
        return places.wrapped(self._reach(margin_px))

    def windows(self, margin_px: float, meeting_px: float | None = None) -> list[tuple[float, Box]]:
        west, south, east, north = self._reach(margin_px)
        meeting = self._reach(margin_px if meeting_px is None else meeting_px)
        return [
            (shift, Box(west - shift, south, east - shift, north))
            for shift in (0, -360, 360)
            if not shift or (meeting.west - shift < 180 and meeting.east - shift > -180)
        ]

    def to_pixels(self, lonlat: NDArray[Any]) -> NDArray[Any]:
        west, _, _, north = self.extent
        pixels = (places.plane_coordinates(lonlat, self.crs) - (west, north)) / self._pixel * (1, -1)
        furthest = np.array([self.width, self.height]) + _FURTHEST_PX
        return np.asarray(np.clip(np.nan_to_num(pixels, nan=-_FURTHEST_PX), -_FURTHEST_PX, furthest))

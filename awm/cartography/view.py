"""A map's view: a piece of Web Mercator, in pixels."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from awm.geometry.boxes import Box
from awm.geometry.generalization import PIXEL_M

_EQUATOR_M_PER_DEGREE = 111_319.49
_HIGHEST_LATITUDE = 89.0
_SMALLEST_SPAN_DEGREES = 1e-6


def _northing(latitude: Any) -> Any:
    return np.degrees(np.arcsinh(np.tan(np.radians(np.clip(latitude, -_HIGHEST_LATITUDE, _HIGHEST_LATITUDE)))))


def _latitude(northing: float) -> float:
    return math.degrees(math.atan(math.sinh(math.radians(min(max(northing, -720), 720)))))


@dataclass(frozen=True)
class View:
    """The centre in Mercator degrees, the zoom, and the size."""

    x: float
    y: float
    pixels_per_degree: float
    width: int
    height: int

    @classmethod
    def fitting(cls, box: Box, width: int, height: int) -> View:
        """Show all of a box, undistorted and centred."""
        across = box.east - box.west + (360 if box.west > box.east else 0)
        south, north = float(_northing(box.south)), float(_northing(box.north))
        zoom = min(width / max(across, _SMALLEST_SPAN_DEGREES), height / max(north - south, _SMALLEST_SPAN_DEGREES))
        return cls(box.west + across / 2, (south + north) / 2, zoom, width, height)

    @cached_property
    def metres_per_pixel(self) -> float:
        return _EQUATOR_M_PER_DEGREE * math.cos(math.radians(_latitude(self.y))) / self.pixels_per_degree

    @cached_property
    def degrees_per_pixel(self) -> float:
        """Of latitude, in the centre."""
        return self.metres_per_pixel / _EQUATOR_M_PER_DEGREE

    @cached_property
    def square_pixels_per_square_degree(self) -> float:
        return self.pixels_per_degree / self.degrees_per_pixel

    @cached_property
    def scale(self) -> float:
        """The map is at 1:`scale` in its centre."""
        return max(self.metres_per_pixel / PIXEL_M, 1)

    def box(self, margin_px: float = 0) -> Box:
        """Return what the view shows, with a margin around it."""
        across, up = ((size / 2 + margin_px) / self.pixels_per_degree for size in (self.width, self.height))
        west, east = ((x + 180) % 360 - 180 for x in (self.x - across, self.x + across))
        if across >= 180:
            west, east = -180, 180
        return Box(west, _latitude(self.y - up), east, _latitude(self.y + up))

    def windows(self, margin_px: float, meeting_px: float | None = None) -> list[tuple[float, Box]]:
        """Return the view as plain boxes, each with what to add to its longitudes. The world is shown once.

        There is a box for each side of the antimeridian that the view meets with a margin of `meeting_px`.
        """
        across, meeting = (
            min((self.width / 2 + margin) / self.pixels_per_degree, 180)
            for margin in (margin_px, margin_px if meeting_px is None else meeting_px)
        )
        _, south, _, north = self.box(margin_px)
        return [
            (shift, Box(self.x - across - shift, south, self.x + across - shift, north))
            for shift in (0, -360, 360)
            if abs(self.x - shift) - meeting < 180
        ]

    def to_pixels(self, lonlat: NDArray[Any]) -> NDArray[Any]:
        """Convert rows of longitude, latitude, where longitudes run on as in `windows`. 0, 0 is the top left."""
        across, up = lonlat[:, 0] - self.x, _northing(lonlat[:, 1]) - self.y
        return np.column_stack(
            [self.width / 2 + across * self.pixels_per_degree, self.height / 2 - up * self.pixels_per_degree]
        )

"""A flat map in metres around one position."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import shapely

from awm.geometry.cleaning import clean
from awm.geometry.metres import GEOD, Floats


@dataclass(frozen=True)
class Plane:
    """The azimuthal equidistant projection, which is as good at a pole or the antimeridian as anywhere."""

    longitude: float
    latitude: float

    @classmethod
    def amid(cls, lonlat: Floats) -> "Plane":
        """Centre a plane on the mean direction of some positions."""
        longitudes, latitudes = np.radians(lonlat).T
        around = (np.cos(latitudes) * np.exp(1j * longitudes)).sum()
        return cls(
            float(np.angle(around, deg=True)), float(np.degrees(np.arctan2(np.sin(latitudes).sum(), abs(around))))
        )

    def to_xy(self, lonlat: Floats) -> Floats:
        azimuth, _, distance_m = self._from_centre(GEOD.inv, lonlat[:, 0], lonlat[:, 1])
        angle = np.radians(azimuth)
        return np.column_stack([distance_m * np.sin(angle), distance_m * np.cos(angle)])

    def to_lonlat(self, xy: Floats) -> Floats:
        azimuth = np.degrees(np.arctan2(xy[:, 0], xy[:, 1]))
        return np.column_stack(self._from_centre(GEOD.fwd, azimuth, np.hypot(xy[:, 0], xy[:, 1]))[:2])

    def flat(self, geometries: Any) -> Any:
        return shapely.transform(geometries, self.to_xy)

    def area_on_globe(self, area: Any) -> Any:
        """Return a flat area in longitude and latitude, cut in two if it crosses the antimeridian."""
        return clean(shapely.transform([area], lambda xy: self.to_lonlat(xy).round(7))).geometries[0]

    def _from_centre(self, solve: Any, first: Floats, second: Floats) -> Any:
        if len(first) == 1:  # pyproj takes an array of one for a number
            return np.array(solve(self.longitude, self.latitude, first[0], second[0]))[:, None]
        return solve(np.full(len(first), self.longitude), np.full(len(first), self.latitude), first, second)

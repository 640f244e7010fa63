"""Where objects will be if they keep their speed and heading."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import shapely

from awm.geometry.boxes import Box
from awm.geometry.metres import GEOD, Floats
from awm.model.objects import Array

HORIZON_S = 7200.0
"""How long after a fix a position is predicted."""


@dataclass(frozen=True)
class Motion:
    """For each object, x(t) = position + velocity * (t - time)."""

    time_s: Floats
    position: Floats
    degrees_per_s: Floats

    @classmethod
    def reported(cls, time_s: Floats, position: Floats, speed_ms: Floats, heading: Floats) -> Motion:
        """Make the motion of fixes. One whose speed or heading is unknown stands still."""
        latitude, course = np.radians(position[:, 1]), np.radians(heading)
        flattened = np.sqrt(1 - GEOD.es * np.sin(latitude) ** 2)
        east = speed_ms * np.sin(course) * flattened / (GEOD.a * np.maximum(np.cos(latitude), 1e-6))
        north = speed_ms * np.cos(course) * flattened**3 / (GEOD.a * (1 - GEOD.es))
        return cls(time_s, position, np.nan_to_num(np.degrees(np.column_stack([east, north]))))

    def at(self, time_s: Floats) -> Floats:
        """Return the positions at these times. Longitude runs on past the antimeridian."""
        moved = self.degrees_per_s * np.nan_to_num(time_s - self.time_s)[:, None]
        return np.asarray(np.clip(self.position + np.clip(moved, -180, 180), [-360, -90], [360, 90]))


def segments(starts: Floats, ends: Floats) -> Array:
    """Make the straight path between each pair of positions, the short way round. With no length it is a point."""
    starts, ends = starts.copy(), ends.copy()
    starts[:, 0] -= 360 * np.round(starts[:, 0] / 360)
    ends[:, 0] -= 360 * np.round((ends[:, 0] - starts[:, 0]) / 360)
    paths = np.asarray(shapely.linestrings(np.stack([starts, ends], axis=1)))
    still = (starts == ends).all(axis=1)
    paths[still] = shapely.points(starts[still])
    for i in np.flatnonzero(np.abs(ends[:, 0]) > 180):
        edge = np.copysign(180, ends[i, 0])
        share = (edge - starts[i, 0]) / (ends[i, 0] - starts[i, 0])
        latitude = starts[i, 1] + share * (ends[i, 1] - starts[i, 1])
        beyond = [(-edge, latitude), (ends[i, 0] - 2 * edge, ends[i, 1])]
        paths[i] = shapely.MultiLineString([[starts[i], (edge, latitude)], beyond] if share else [beyond])
    return paths


def unwrapped(box: Box, near: float = 0.0) -> Floats:
    """Return a box as plain bounds near a longitude, even if that takes it past the antimeridian."""
    turn = 360 * round((near - box.west) / 360)
    return np.array([box.west + turn, box.south, box.east + turn + (360 if box.west > box.east else 0), box.north])

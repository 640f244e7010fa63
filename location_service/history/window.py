"""A region during an interval, and what meets it.

A small query costs what its calls to numpy cost, whatever their size. So all three axes are tested in each call.
"""

import math
from collections.abc import Sequence

import numpy as np

from awm.geometry.boxes import WORLD, Box
from awm.geometry.metres import Floats
from awm.model.objects import Mask


class Window:
    """Places are rows of time, longitude and latitude. Bounds are the least of those, and below them the greatest."""

    def __init__(self, region: Sequence[Box] = (WORLD,), start_s: float = -math.inf, end_s: float = math.inf) -> None:
        corners = [(start_s, west, south, end_s, east, north) for west, south, east, north in region]
        self._boxes = [(box[:3], box[3:]) for box in np.array(corners, dtype=float).reshape(-1, 6, 1)]

    def meets(self, bounds: Floats) -> Mask:
        least, greatest, met = bounds[:3], bounds[3:], np.zeros(bounds.shape[1], dtype=bool)
        for low, high in self._boxes:
            met |= np.logical_and.reduce((least <= high) & (greatest >= low))
        return met

    def is_crossed(self, first: Floats, step: Floats) -> Mask:
        """Tell which straight lines, each a place and a step from it, share a point with the window."""
        crossed = np.zeros(first.shape[1], dtype=bool)
        with np.errstate(divide="ignore", invalid="ignore"):
            for low, high in self._boxes:
                # On each axis a line is inside between two shares of its way. Along an edge they are NaN: no limit.
                to_low, to_high = (low - first) / step, (high - first) / step
                enters = np.fmax.reduce(np.minimum(to_low, to_high), initial=0)
                crossed |= enters <= np.fmin.reduce(np.maximum(to_low, to_high), initial=1)
        return crossed

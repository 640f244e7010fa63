"""Map scales, and the detail that each can show."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from awm.geometry.cleaning import DECIMALS
from awm.geometry.metres import METRES_PER_DEGREE, Floats

PIXEL_M = 0.00028
"""The OGC's standard pixel, which ties a scale to a screen."""

SIMPLIFICATION_PX = 0.39
"""How far dropping vertices may move a line. Rounding takes the rest of half a pixel."""

_ROUNDING_STEP_PX = 0.15
_ONE_LEVEL = 25_000
_MOST_DOUBLINGS = 13


def tolerance_m(scale: float) -> float:
    """Return how far a line may move at 1:`scale`: half a pixel."""
    return scale * PIXEL_M / 2


@dataclass(frozen=True)
class Level:
    """One of the scales ... 1:12,500, 1:25,000, 1:50,000 ... It stands for all scales up to the next."""

    scale: float

    @classmethod
    def of(cls, scale: float) -> Level:
        """Return the coarsest level that has at least the detail of 1:`scale`.

        >>> Level.of(40_000).scale, Level.of(50_000).scale, Level.of(5_000).scale
        (25000.0, 50000.0, 3125.0)
        """
        doublings = math.frexp(scale / _ONE_LEVEL)[1] - 1
        return cls(math.ldexp(_ONE_LEVEL, min(doublings, _MOST_DOUBLINGS)))

    @property
    def pixel_m(self) -> float:
        return self.scale * PIXEL_M

    @property
    def pixel_degrees(self) -> float:
        """A pixel's height. Its width is this over the cosine of the latitude."""
        return self.pixel_m / METRES_PER_DEGREE

    @property
    def decimals(self) -> int:
        """How many decimals of a degree can be told apart."""
        return min(math.ceil(-math.log10(self.pixel_degrees * _ROUNDING_STEP_PX)), DECIMALS)

    def size_px(self, bounds: Floats) -> Floats:
        """Measure the longer side of each row of bounds."""
        width = (bounds[:, 2] - bounds[:, 0]) * np.cos(np.radians(bounds[:, 1] + bounds[:, 3]) / 2)
        return np.asarray(np.maximum(width, bounds[:, 3] - bounds[:, 1]) / self.pixel_degrees)

"""Settles from their bounds alone which objects lie deep inside a polygon, and which lie clear of it."""

from typing import Any

import numpy as np
import shapely
from numpy.typing import NDArray


class Tiles:
    """A grid over a geometry's box, with summed-area tables of the tiles that lie in its interior and outside it."""

    def __init__(self, geometry: Any, level: int) -> None:
        """The grid has 2 ** `level` tiles along each axis."""
        west, south, east, north = geometry.bounds
        self._xs, self._ys = np.linspace(west, east, 2**level + 1), np.linspace(south, north, 2**level + 1)
        tiles = shapely.box(self._xs[:-1, None], self._ys[:-1], self._xs[1:, None], self._ys[1:])
        shapely.prepare(copy := shapely.force_2d(geometry))
        self.interior = shapely.contains_properly(copy, tiles)
        self._not_interior, self._met = (
            np.pad(marks.cumsum(axis=0).cumsum(axis=1), ((1, 0), (1, 0)))
            for marks in (~self.interior, shapely.intersects(copy, tiles))
        )

    def settle(self, bounds: NDArray[Any]) -> tuple[NDArray[np.bool_], NDArray[np.bool_]]:
        """Tell which rows of bounds surely lie in the interior, and which surely outside.

        Every tile under a box counts, so a box around a hole is not settled. A box that sticks out of the grid lies
        on a tile at its rim, and no such tile is interior.
        """
        left, low, right, high = (
            np.searchsorted(edges[1:-1], side) for edges, side in zip((self._xs, self._ys) * 2, bounds.T, strict=True)
        )
        inside, outside = (
            table[right + 1, high + 1] - table[left, high + 1] - table[right + 1, low] + table[left, low] == 0
            for table in (self._not_interior, self._met)
        )
        return inside, outside

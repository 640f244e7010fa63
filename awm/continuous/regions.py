"""Finds, for a batch of fixes at once, the subscriptions whose regions they touch."""

from collections.abc import Sequence

import numpy as np

from awm.geometry.boxes import Box
from awm.geometry.metres import Floats
from awm.model.objects import Array
from awm.time.periods import spans

_COLUMN = 2**32
_SMALLEST_CELL_DEGREES = 2.0**-16


class Regions:
    """Boxes in a few grids, each box in the grid whose cells are about its size.

    Asking a tree would need a geometry for each fix, which alone costs more than storing the fix does.
    """

    def __init__(self, regions: Sequence[Sequence[Box]]) -> None:
        self._count = len(regions)
        self._owners = np.repeat(np.arange(len(regions)), [len(region) for region in regions])
        self._boxes = np.array([box for region in regions for box in region], dtype=float).reshape(-1, 4)
        sizes = (self._boxes[:, 2:] - self._boxes[:, :2]).max(axis=1, initial=_SMALLEST_CELL_DEGREES)
        levels = np.ceil(np.log2(sizes) / 2)
        self._grids = [_Grid(self._boxes, np.flatnonzero(levels == level)) for level in np.unique(levels)]

    def meeting(self, bounds: Floats) -> tuple[Array, Array]:
        """Return each pair of a row of bounds and a region that share a point, in order of row."""
        if not self._grids:
            return np.empty(0, dtype=np.intp), np.empty(0, dtype=np.intp)
        rows, found = map(np.concatenate, zip(*(grid.near(bounds) for grid in self._grids), strict=True))
        mine, theirs = bounds.take(rows, axis=0), self._boxes.take(found, axis=0)
        meet = (mine[:, 0] <= theirs[:, 2]) & (mine[:, 2] >= theirs[:, 0])
        meet &= (mine[:, 1] <= theirs[:, 3]) & (mine[:, 3] >= theirs[:, 1])
        pairs = np.sort(rows[meet] * self._count + self._owners[found[meet]])
        return np.divmod(pairs[np.diff(pairs, prepend=-1) != 0], self._count)


class _Grid:
    """Boxes no larger than a cell, sorted by the column and then the southern edge of their corner."""

    def __init__(self, boxes: Floats, which: Array) -> None:
        self._largest = (boxes[which, 2:] - boxes[which, :2]).max(axis=0) + 1e-9
        self._cell_degrees = max(self._largest[0], _SMALLEST_CELL_DEGREES)
        columns = self._column(boxes[which, 0])
        self._columns = np.unique(columns)
        keys = columns * _COLUMN + self._height(boxes[which, 1])
        order = np.argsort(keys)
        self._keys, self._which = keys[order], which[order]

    def _column(self, longitude: Floats) -> Array:
        return np.floor(longitude / self._cell_degrees).astype(np.int64)

    @staticmethod
    def _height(latitude: Floats) -> Array:
        return ((latitude + 300) * 4e6).astype(np.int64)

    def near(self, bounds: Floats) -> tuple[Array, Array]:
        """Return pairs of a row and a box, among which are all that meet."""
        order = np.argsort(bounds[:, 0])  # searches that come in order are several times faster
        first = self._columns.searchsorted(self._column(bounds[order, 0] - self._largest[0]))
        places, columns = spans(first, self._columns.searchsorted(self._column(bounds[order, 2]), "right"))
        rows = order[places]
        starts = self._columns[columns] * _COLUMN
        south = self._keys.searchsorted(starts + self._height(bounds[:, 1] - self._largest[1])[rows])
        strips, found = spans(south, self._keys.searchsorted(starts + self._height(bounds[:, 3])[rows], "right"))
        return rows[strips], self._which[found]

"""Groups by the cells of a grid. Cells are fixed to the globe, and hold their west and south edges."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import shapely

from awm.geometry.boxes import Box
from awm.geometry.metres import Floats
from awm.model.objects import Array, Mask
from awm.statistics import cutting, sizes
from awm.statistics.groupings import NUMBER, TOTAL, ByGround, Key, Members, spread_within_reason

SMALLEST_M, LARGEST_M = 1, 2_000_000
SMALLEST_DEGREES, LARGEST_DEGREES = 0.00001, 90

_DEGREE_M = 111_133.0
_BANDS_DEGREES = (1, 2, 3, 5, 10, 15, 30, 45, 90)
_FEWEST_ROWS = 8
_COLUMNS = 2**27
# Far below the precision of coordinates. It puts 24.93 in the cell that starts there, whatever division makes of it.
_HAIR_DEGREES = 1e-11


@dataclass(frozen=True, kw_only=True)
class ByGrid(ByGround):
    """Cells are `size` degrees wide and high, or else cover `size` metres squared.

    Squares cannot tile the globe. So within each band of latitude, cells in metres stand in straight rows and
    columns, have exactly that area, and are as nearly square as that allows.
    """

    size: float
    in_metres: bool = True
    usual_name = "cell"

    @cached_property
    def _bands(self) -> tuple[Floats, int]:
        """The borders of the bands, as `zone_m2`, and the number of rows in each."""
        band = next((one for one in _BANDS_DEGREES if one * _DEGREE_M >= _FEWEST_ROWS * self.size), 90)
        return sizes.zone_m2(np.arange(-90.0, 91, band)), round(band * _DEGREE_M / self.size)

    def _rows(self, latitudes: Floats) -> Array:
        latitudes = np.minimum(latitudes + _HAIR_DEGREES, 90 - _HAIR_DEGREES)
        if not self.in_metres:
            return np.floor(latitudes / self.size).astype(np.int64)
        borders, each = self._bands
        rows = np.interp(sizes.zone_m2(latitudes), borders, np.arange(len(borders)) * each)
        return np.asarray(np.minimum(rows.astype(np.int64), (len(borders) - 1) * each - 1))

    def _souths(self, rows: Array) -> Floats:
        if not self.in_metres:
            return np.asarray(rows * float(self.size))
        borders, each = self._bands
        return sizes.latitudes_of(np.interp(rows, np.arange(len(borders)) * each, borders))

    def _widths(self, rows: Array) -> Floats:
        if not self.in_metres:
            return np.full(len(rows), float(self.size))
        borders, each = self._bands
        return np.asarray(self.size**2 * each / np.diff(borders)[rows // each])

    def _columns(self, rows: Array, longitudes: Floats) -> Array:
        longitudes = np.minimum(longitudes + _HAIR_DEGREES, 180 - _HAIR_DEGREES)
        return np.asarray(np.floor(longitudes / self._widths(rows)).astype(np.int64) + _COLUMNS // 2)

    def _cells(self, points: Floats) -> Array:
        rows = self._rows(points[:, 1])
        return np.asarray(rows * _COLUMNS + self._columns(rows, points[:, 0]))

    def _bounds(self, cells: Array) -> Floats:
        rows, columns = cells // _COLUMNS, cells % _COLUMNS - _COLUMNS // 2
        widths = self._widths(rows)
        bounds = np.column_stack([columns * widths, self._souths(rows), (columns + 1) * widths, self._souths(rows + 1)])
        return np.asarray(np.clip(bounds, [-180, -90] * 2, [180, 90] * 2))

    def _members(self, items: Array, cells: Array) -> Members:
        distinct, codes = np.unique(cells, return_inverse=True)
        return Members(items, codes, [(NUMBER, cell) for cell in distinct.tolist()])

    def _with_total(self, members: Members, items: Array, parts: Array | None = None) -> Members:
        return (
            cutting.joined([members, Members(items, np.zeros_like(items), [TOTAL], parts)]) if self.total else members
        )

    def at_points(self, points: Floats) -> Members:
        items = np.arange(len(points))
        return self._with_total(self._members(items, self._cells(points)), items)

    def of_shapes(self, shapes: Array) -> Members:
        extended = np.flatnonzero(shapely.get_dimensions(shapes) > 0)
        items, cells = self._covering(shapes[extended])
        whole, items = np.bincount(items)[items] == 1, extended[items]
        outlines = np.full(len(items), None, dtype=object)
        # A line along a border must fall on one side of it.
        shift = np.where(shapely.get_dimensions(shapes[items[~whole]]) == 1, _HAIR_DEGREES, 0)
        bounds = self._bounds(cells[~whole])
        bounds -= np.where(bounds == [np.nan, np.nan, 180, 90], 0, shift[:, None])
        outlines[~whole] = shapely.box(*bounds.T)
        parts = cutting.parts_in(shapes, outlines, self._members(items, cells), whole)
        return cutting.with_points(self, shapes, self._with_total(parts, extended, shapes[extended]))

    def _covering(self, shapes: Array) -> tuple[Array, Array]:
        """Pair shapes with the cells that their parts' bounds meet."""
        parts, owners = sizes.simple_parts(shapes)
        west, south, east, north = shapely.bounds(parts).T
        lowest = self._rows(south)
        part, steps = spread_within_reason(self._rows(north) - lowest + 1)
        rows = lowest[part] + steps
        first = self._columns(rows, west[part])
        strip, steps = spread_within_reason(self._columns(rows, east[part]) - first + 1)
        found = np.array([owners[part[strip]], (rows * _COLUMNS + first)[strip] + steps])
        items, cells = found if len(parts) == len(shapes) else np.unique(found, axis=1)
        return items, cells

    def parallels(self, bounds: Floats) -> tuple[Array, Floats]:
        """Pair boxes with the latitudes at which rows part within them."""
        lowest = self._rows(bounds[:, 1])
        which, steps = spread_within_reason(self._rows(bounds[:, 3]) - lowest)
        return which, self._souths(lowest[which] + steps + 1)

    def meridians(self, bounds: Floats) -> tuple[Array, Floats]:
        """Pair boxes, each within one row, with the longitudes at which cells part within them."""
        rows = self._rows((bounds[:, 1] + bounds[:, 3]) / 2)
        first = self._columns(rows, bounds[:, 0])
        which, steps = spread_within_reason(self._columns(rows, bounds[:, 2]) - first)
        return which, (first[which] + steps + 1 - _COLUMNS // 2) * self._widths(rows[which])

    def settles(self, bounds: Floats) -> Mask:
        return np.asarray(self._cells(bounds[:, :2]) == self._cells(bounds[:, 2:]))

    def may_have(self, key: Key) -> bool:
        return key == TOTAL or (type(key[1]) is int and self._range[0] <= key[1] // _COLUMNS <= self._range[1])

    @cached_property
    def _range(self) -> list[int]:
        return list(self._rows(np.array([-90.0, 90.0])).tolist())

    def _boxes(self, keys: Sequence[Key]) -> Floats:
        return self._bounds(np.array([cell for _, cell in keys], dtype=np.int64)).round(9) + 0.0

    def outlines(self, keys: Sequence[Key]) -> Array:
        return np.asarray(shapely.box(*self._boxes(keys).T))

    def shown(self, keys: Sequence[Key]) -> list[dict[str, Any]]:
        return [{self.name: dict(zip(Box._fields, box, strict=True))} for box in self._boxes(keys).tolist()]

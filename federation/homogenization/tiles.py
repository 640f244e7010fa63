"""The fixed grid in which objects are matched. A tile is about 1.1 km square at every latitude."""

from typing import NamedTuple

import numpy as np

from awm.arrays import spread
from awm.geometry.boxes import Box
from awm.model.objects import Array, Mask

TILE_DEGREES = 0.01
LARGEST_DEGREES = 0.3
"""An object that spans more than this, about 33 km, is not matched: it would need thousands of tiles."""

_ROWS = round(180 / TILE_DEGREES)
_DEGREES_PER_METRE = 1 / 110_000


class Tile(NamedTuple):
    row: int
    column: int

    def box(self) -> Box:
        width = 360 / int(_columns(np.array(self.row)))
        west, south = self.column * width - 180, self.row * TILE_DEGREES - 90
        return Box(west, south, min(west + width, 180), min(south + TILE_DEGREES, 90))


def _rows(latitudes: Array) -> Array:
    return np.asarray(np.clip(np.floor((latitudes + 90) / TILE_DEGREES), 0, _ROWS - 1).astype(np.int64))


def _columns(rows: Array) -> Array:
    """Count the tiles in each row."""
    latitudes = np.radians((rows + 0.5) * TILE_DEGREES - 90)
    return np.asarray(np.maximum(2 * _ROWS * np.cos(latitudes), 1).astype(np.int64))


def in_tile(points: Array, tile: Tile) -> Mask:
    """Tell which rows of longitude, latitude belong to a tile. Each point belongs to exactly one."""
    count = int(_columns(np.array(tile.row)))
    columns = np.floor((points[:, 0] + 180) / 360 * count) % count
    return np.asarray((_rows(points[:, 1]) == tile.row) & (columns == tile.column))


def small_enough(bounds: Array) -> Mask:
    across = (bounds[:, 2] - bounds[:, 0]) * np.cos(np.radians((bounds[:, 1] + bounds[:, 3]) / 2))
    return np.asarray(np.maximum(across, bounds[:, 3] - bounds[:, 1]) <= LARGEST_DEGREES)


def tiles_near(bounds: Array, metres: float) -> list[Tile]:
    """List the tiles within a distance of any of the bounds, row by row."""
    reach = metres * _DEGREES_PER_METRE
    first, last = _rows(bounds[:, 1] - reach), _rows(bounds[:, 3] + reach)
    owners, steps = spread(last - first + 1)
    rows = first[owners] + steps
    counts = _columns(rows)
    poleward = np.minimum(np.abs(bounds[owners, 1::2]).max(axis=1, initial=0) + reach, 89.999)
    sideways = reach / np.cos(np.radians(poleward))
    west = np.floor((bounds[owners, 0] - sideways + 180) / 360 * counts).astype(np.int64)
    east = np.floor((bounds[owners, 2] + sideways + 180) / 360 * counts).astype(np.int64)
    runs = set(
        zip(rows.tolist(), west.tolist(), np.minimum(east, west + counts).tolist(), counts.tolist(), strict=True)
    )
    return sorted({Tile(row, column % count) for row, start, end, count in runs for column in range(start, end + 1)})

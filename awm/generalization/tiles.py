"""The fixed tiles in which objects are aggregated, so that no aggregate depends on a query's window."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from awm.geometry.boxes import Box
from awm.geometry.generalization import Level
from awm.model.objects import Array

SIZE_PX = 512
LARGEST_MEMBER_PX = 48
"""A larger building is a landmark and joins no block. It also bounds how far a block leaves its tile."""

MARGIN_PX = LARGEST_MEMBER_PX + 16
"""How much of its surroundings a tile must see."""

REACH_PX = 2 * (SIZE_PX + MARGIN_PX)
"""Objects that are farther apart than this have no bearing on each other's aggregates."""

_MICRODEGREES = 1_000_000
_LEAST_COSINE = 0.01


def spots_of(lonlat: Array) -> Array:
    """Round positions to whole microdegrees. An object's spot decides its tile, and may name its aggregate."""
    return np.asarray(np.rint(lonlat * _MICRODEGREES), dtype=np.int64).reshape(-1, 2)


def positions_of(spots: Array) -> Array:
    return spots / _MICRODEGREES


@dataclass(frozen=True)
class Tile:
    """About a square on the ground: the tiles of a row are wider in degrees the nearer it is to a pole."""

    level: Level
    row: int
    column: int

    @classmethod
    def holding(cls, spots: Array, level: Level) -> list[Tile]:
        """Return the tiles in which any of these spots lie."""
        return [cls(level, *pair) for pair in np.unique(_rows_and_columns(spots, level), axis=0).tolist()]

    @classmethod
    def meeting(cls, box: Box, level: Level) -> Iterator[Tile]:
        """Yield the tiles that meet a plain box."""
        height = _height(level)
        for row in range(math.floor(box.south / height), math.floor(box.north / height) + 1):
            width = float(_widths(np.array(row), level))
            for column in range(math.floor(box.west / width), math.floor(box.east / width) + 1):
                yield cls(level, row, column)

    def owns(self, spots: Array) -> Array:
        return np.asarray((_rows_and_columns(spots, self.level) == (self.row, self.column)).all(axis=1))

    @property
    def _size(self) -> Array:
        return np.array([_widths(np.array(self.row), self.level), _height(self.level)])

    def to_pixels(self, lonlat: Array) -> Array:
        """Convert positions to the tile's own plane, in which it reaches from 0 to `SIZE_PX`."""
        return np.asarray((lonlat / self._size - (self.column, self.row)) * SIZE_PX)

    def to_degrees(self, pixels: Array) -> Array:
        return np.asarray((pixels / SIZE_PX + (self.column, self.row)) * self._size)

    def box(self, margin_px: float = 0) -> Box:
        """Return the part of the globe that the tile and a margin cover."""
        corners = self.to_degrees(np.array([[-margin_px] * 2, [SIZE_PX + margin_px] * 2]))
        return Box(*np.clip(corners, (-180, -90), (180, 90)).ravel().tolist())


def _height(level: Level) -> float:
    return SIZE_PX * level.pixel_degrees


def _widths(rows: Array, level: Level) -> Array:
    height = _height(level)
    middle = (np.clip(rows * height, -90, 90) + np.clip((rows + 1) * height, -90, 90)) / 2
    # Rounded, so that machines whose cosines differ in the last bit still agree.
    return np.asarray(height / np.maximum(np.round(np.cos(np.radians(middle)), 4), _LEAST_COSINE))


def _rows_and_columns(spots: Array, level: Level) -> Array:
    longitude, latitude = positions_of(spots).T
    rows = np.floor(latitude / _height(level))
    return np.column_stack([rows, np.floor(longitude / _widths(rows, level))]).astype(np.int64)

"""A small account of where objects lie and how large they are, from which sizes are estimated."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from heapq import heappop, heappush
from typing import Any

import numpy as np

from awm.geometry import boxes
from awm.geometry.boxes import Box
from awm.model.objects import Array

MOST_CELLS = 32
"""Along each axis."""

_OBJECTS_PER_CELL = 4
_MOST_SAMPLED = 100_000
_MARKS = 1_025
_THINNEST_DEGREES = 1e-11
_NOISE = 1e-13


@dataclass(frozen=True, eq=False)
class Grid:
    """Tables over the objects' centres. Cells are small in a town, and large in the empty land between towns."""

    xs: Array
    ys: Array
    tables: Array
    """For each cell: the number of objects, the sum of their widths, and the sum of their heights, in degrees."""
    squareness: float = 0.0
    """The covariance of width and height within cells: the wide objects tend to be the high ones."""

    @classmethod
    def of(cls, bounds: Array) -> Grid:
        """Summarize rows of bounds."""
        if not len(bounds):
            return cls.even(boxes.WORLD, 0)
        some = bounds
        if len(bounds) > _MOST_SAMPLED:
            some = bounds.take(np.random.default_rng(0).integers(len(bounds), size=_MOST_SAMPLED), axis=0)
        west, south, east, north = some.T
        x, y, width, height = (west + east) / 2, (south + north) / 2, east - west, north - south
        cells = _cells_for(len(bounds))
        ranks = np.linspace(0, len(x) - 1, _MARKS).round()
        xs, ys = (_cut(_edges(np.sort(axis)[ranks.astype(int)]), np.arange(_MARKS), cells) for axis in (x, y))
        cell = np.searchsorted(xs[1:-1], x) * cells + np.searchsorted(ys[1:-1], y)
        tables = np.array([np.bincount(cell, weights, cells**2) for weights in (None, width, height)], dtype=float)
        squareness = ((width * height).sum() - (tables[1] * tables[2] / np.maximum(tables[0], 1)).sum()) / len(x)
        return cls(xs, ys, tables.reshape(3, cells, cells) * len(bounds) / len(x), float(squareness))

    @classmethod
    def even(cls, box: Box, count: float) -> Grid:
        """Spread points evenly over a plain box."""
        return cls(_edges(np.array(box[::2])), _edges(np.array(box[1::2])), np.array([[[count]], [[0.0]], [[0.0]]]))

    @classmethod
    def merged(cls, grids: Sequence[Grid]) -> Grid:
        """Add grids up."""
        if len(grids := [grid for grid in grids if grid.count]) < 2:
            return grids[0] if grids else cls.even(boxes.WORLD, 0)
        total = sum(grid.count for grid in grids)
        xs = _shared_edges([(grid.xs, grid.tables[0].sum(axis=1)) for grid in grids], _cells_for(total))
        ys = _shared_edges([(grid.ys, grid.tables[0].sum(axis=0)) for grid in grids], _cells_for(total))
        tables = np.sum([grid._on(xs, ys).tables for grid in grids], axis=0)
        return cls(xs, ys, tables, sum(grid.squareness * grid.count for grid in grids) / total)

    @cached_property
    def count(self) -> float:
        return float(self.tables[0].sum())

    @cached_property
    def mean_size(self) -> Array:
        """Width and height."""
        return np.asarray(self.tables[1:].sum(axis=(1, 2)) / (self.count or 1))

    @cached_property
    def cells(self) -> Array:
        """The bounds of each cell, in the order of a flattened table."""
        (west, south), (east, north) = (
            np.meshgrid(self.xs[part], self.ys[part], indexing="ij") for part in (slice(-1), slice(1, None))
        )
        return np.column_stack([side.ravel() for side in (west, south, east, north)])

    def scaled(self, share: float | Array) -> Grid:
        return replace(self, tables=self.tables * share)

    def within(self, region: Sequence[Box] | None) -> Grid:
        """Keep the objects that meet any of some plain boxes. None means everywhere."""
        if region is None:
            return self
        centres = np.array(region, dtype=float).reshape(-1, 4) + np.tile(self.mean_size / 2, 2) * [-1, -1, 1, 1]
        centres = np.clip(centres, [self.xs[0], self.ys[0]] * 2, [self.xs[-1], self.ys[-1]] * 2)
        if not len(centres := centres[(centres[:, :2] < centres[:, 2:]).all(axis=1)]):
            return self.scaled(0)
        whole = boxes.enclosing(centres)
        xs, ys = (np.unique(np.clip(own, *ends)) for own, ends in ((self.xs, whole[::2]), (self.ys, whole[1::2])))
        covered = _shares(xs, centres[:, 0], centres[:, 2]).T @ _shares(ys, centres[:, 1], centres[:, 3])
        return self._on(xs, ys).scaled(np.minimum(covered, 1))

    def _on(self, xs: Array, ys: Array) -> Grid:
        tables = _shares(self.xs, xs[:-1], xs[1:]) @ self.tables @ _shares(self.ys, ys[:-1], ys[1:]).T
        return replace(self, xs=xs, ys=ys, tables=tables)

    def sums(self, windows: Array) -> Array:
        """Return each table's sum over each window, from summed-area tables."""
        summed = np.pad(self.tables.cumsum(axis=1).cumsum(axis=2), ((0, 0), (1, 1), (1, 1)))
        (x, past_x), (y, past_y) = (
            np.divmod(np.interp(sides, edges, np.arange(len(edges))), 1)
            for sides, edges in ((windows.T[[0, 0, 2, 2]], self.xs), (windows.T[[1, 3, 1, 3]], self.ys))
        )
        corners: Any = sum(
            summed[:, x.astype(int) + right, y.astype(int) + up] * np.abs(1 - right - past_x) * np.abs(1 - up - past_y)
            for right in (0, 1)
            for up in (0, 1)
        )
        inside = corners[:, 0] - corners[:, 1] - corners[:, 2] + corners[:, 3]
        return np.asarray(np.where(inside[0] > _NOISE * self.count, np.maximum(inside, 0), 0))


def _cells_for(count: float) -> int:
    """A power of two, as the wavelet transform needs."""
    return min(1 << int(np.log2(max(count / _OBJECTS_PER_CELL, 1)) / 2), MOST_CELLS)


def _edges(ascending: Array) -> Array:
    """Give every cell some width."""
    return np.asarray(ascending + np.linspace(-1, 1, len(ascending)) * len(ascending) * _THINNEST_DEGREES)


def _shares(edges: Array, lows: Array, highs: Array) -> Array:
    """Return the share of each cell that lies in each interval, with a row for an interval."""
    shared = np.minimum(highs[:, None], edges[1:]) - np.maximum(lows[:, None], edges[:-1])
    return np.asarray(np.maximum(shared, 0) / np.diff(edges))


def _shared_edges(margins: Sequence[tuple[Array, Array]], cells: int) -> Array:
    """Cut an axis for the objects of several grids."""
    marks = np.unique(np.concatenate([edges for edges, _ in margins]))
    below = np.sum([np.interp(marks, edges, [0, *np.cumsum(counts)]) for edges, counts in margins], axis=0)
    even = np.interp(np.linspace(0, below[-1], _MARKS), below, marks)
    finer = np.unique(np.concatenate([marks, even]))
    return _edges(_cut(finer, np.interp(finer, marks, below), cells))


def _cut(marks: Array, below: Array, cells: int) -> Array:
    """Choose edges among some marks, given how many objects lie below each.

    The fullest or most uneven cell is split again and again: where it is most uneven, or else at its median.
    """

    def split(low: int, high: int) -> tuple[float, int, int, int]:
        if high - low < 2:
            return np.inf, low, low, high
        held = below[high] - below[low]
        uneven = np.abs(
            below[low + 1 : high] - np.interp(marks[low + 1 : high], marks[[low, high]], below[[low, high]])
        )
        at = (
            uneven.argmax()
            if uneven.max() > held / 4
            else np.abs(below[low + 1 : high] - below[low] - held / 2).argmin()
        )
        return -(held / 4 + uneven.max()), low, low + 1 + int(at), high

    parts = [split(0, len(marks) - 1)]
    while len(parts) < cells:
        _, low, at, high = heappop(parts)
        heappush(parts, split(low, at))
        heappush(parts, split(at, high))
    return np.asarray(marks[sorted([0, *(high for *_, high in parts)])])

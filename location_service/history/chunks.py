"""Many fixes that never change, in two orders: by object in blocks, and as legs by time and place in pages."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from awm.geometry.metres import Floats
from awm.model.objects import Array, Mask
from awm.trajectories.tracks import in_order
from location_service.history.window import Window

_PLACE = ("<f8", 3)
FIX = np.dtype([("owner", "<u4"), ("kind", "<u2"), ("arrived", "<u4"), ("at", *_PLACE), ("after", "<f8")])
LEG = np.dtype([("owner", "<u4"), ("arrived", "<u4", 2), ("first", *_PLACE), ("last", *_PLACE)])
"""A place is a time, a longitude and a latitude. A fix that is joined to none before is a leg to itself."""

# Two of either fill one page of the file.
BLOCK_FIXES, PAGE_LEGS = 192, 128
_AT_ONCE = 32
"""So many blocks or pages, and what is worked out from them, stay in the processor's cache."""

Fetch = Callable[[list[int]], Array]


@dataclass(frozen=True)
class Chunk:
    """Each index has a column for each block or page: the least of its rows' keys, and below them the greatest."""

    blocks: Floats
    """The keys are owner and time."""
    pages: Floats
    """The keys are time, longitude and latitude."""
    fetch_blocks: Fetch
    fetch_pages: Fetch

    def fixes(self, owners: Array, start_s: float, end_s: float) -> Iterator[Array]:
        """Yield the fixes of some sorted owners in an interval."""
        for numbers in _groups(self.blocks_of(owners) & (self.blocks[1] <= end_s) & (self.blocks[3] >= start_s)):
            fixes = self.fetch_blocks(numbers)
            times_s = fixes["at"][:, 0]
            yield fixes.compress((times_s >= start_s) & (times_s <= end_s) & np.isin(fixes["owner"], owners))

    def blocks_of(self, owners: Array) -> Mask:
        return np.asarray(owners.searchsorted(self.blocks[0]) < owners.searchsorted(self.blocks[2], "right"))

    def pages_in(self, window: Window) -> list[list[int]]:
        """Return the numbers of the pages that meet a window, in groups that may be fetched at once."""
        return _groups(window.meets(self.pages))


@dataclass(frozen=True)
class Packed:
    """A chunk's rows, in memory."""

    fixes: Array
    legs: Array
    chunk: Chunk

    @classmethod
    def of(cls, fixes: Array, legs: Array) -> Packed:
        """Index fixes that are in order of owner and time, and their legs."""
        legs = legs.take(_tiled(legs))
        blocks, pages = _index(fix_bounds(fixes), BLOCK_FIXES), _index(leg_bounds(legs), PAGE_LEGS)
        return cls(fixes, legs, Chunk(blocks, pages, _slices(fixes, BLOCK_FIXES), _slices(legs, PAGE_LEGS)))

    @classmethod
    def merged(cls, parts: Sequence[Packed]) -> Packed:
        if len(parts) == 1:
            return parts[0]
        fixes = joined([part.fixes for part in parts], FIX)
        fixes = fixes.take(in_order(fixes["owner"], fixes["at"][:, 0]))
        return cls.of(fixes, joined([part.legs for part in parts], LEG))


def joined(parts: Sequence[Array], kind: np.dtype[np.void]) -> Array:
    """Concatenate rows as bytes, which is several times faster than field by field."""
    if len(parts) == 1:
        return parts[0]
    return np.frombuffer(bytearray().join(part.view("u1").data for part in parts), kind)


def fix_bounds(fixes: Array) -> Floats:
    return np.array([fixes["owner"], fixes["at"][:, 0]] * 2, dtype=float)


def ends_of(legs: Array) -> tuple[Floats, Floats]:
    """Return where legs start and end, with a row for each axis."""
    return legs["first"].T.copy(), legs["last"].T.copy()


def leg_bounds(legs: Array) -> Floats:
    first, last = ends_of(legs)
    bounds = np.concatenate([np.minimum(first, last), np.maximum(first, last)])
    if np.count_nonzero(around := bounds[4] - bounds[1] > 180):
        bounds[1, around], bounds[4, around] = -180, 180
    return bounds


def enclosing(bounds: Floats) -> Floats:
    """Return the one column around many. Around none, it is NaN, and meets nothing."""
    return _index(bounds, bounds.shape[1])[:, 0] if bounds.size else np.full(len(bounds), np.nan)


def _index(bounds: Floats, size: int) -> Floats:
    starts, half = np.arange(0, bounds.shape[1], size), len(bounds) // 2
    return np.concatenate([np.fmin.reduceat(bounds[:half], starts, 1), np.fmax.reduceat(bounds[half:], starts, 1)])


def _tiled(legs: Array) -> Array:
    """Order legs as Sort-Tile-Recursive packing does: slabs of time, strips of longitude, then latitude."""
    pages = -(-len(legs) // PAGE_LEGS)
    side = max(round(pages ** (1 / 3)), 1)
    middles = ((legs["first"] + legs["last"]) / 2).T
    order = np.argsort(middles[0]) if pages > 1 else np.arange(len(legs))
    for axis, size in ((1, side * side), (2, side)) if pages > 1 else ():
        order = order[np.argsort(np.arange(len(legs)) // (size * PAGE_LEGS) * 512 + middles[axis][order])]
    return order


def _groups(wanted: Mask) -> list[list[int]]:
    numbers = wanted.nonzero()[0].tolist()
    return [numbers[start : start + _AT_ONCE] for start in range(0, len(numbers), _AT_ONCE)]


def _slices(rows: Array, size: int) -> Fetch:
    data = rows.view("u1").data
    step = size * rows.itemsize
    return lambda numbers: np.frombuffer(b"".join([data[n * step : (n + 1) * step] for n in numbers]), rows.dtype)

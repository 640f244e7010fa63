"""An R-tree that is built once, and whose leaves are arrays."""

import threading
from collections.abc import Sequence

import numpy as np
from rtree.index import Index, Property

from awm.geometry.boxes import Box
from awm.model.objects import Array

_LEAF = 64
# Comparing a box with so many leaves takes less than one call into libspatialindex.
_FEW_LEAVES = 4_096


class PackedTree:
    """`rtree` finds the leaves and numpy searches them, which is quicker to build and to ask than `rtree` alone."""

    def __init__(self, bounds: Array) -> None:
        order = _tiled_order(bounds)
        padding = -len(order) % _LEAF
        self._positions = np.pad(order, (0, padding)).reshape(-1, _LEAF)
        # East and north are negated, so that one comparison tests all four sides. The padding meets nothing.
        self._sides = np.empty((len(self._positions), 4, _LEAF))
        for side, sign in enumerate((1, 1, -1, -1)):
            values = np.pad(bounds[:, side][order] * sign, (0, padding), constant_values=np.inf)
            self._sides[:, side] = values.reshape(-1, _LEAF)
        least = self._sides.min(axis=2)
        # Half the bytes to read. Rounding never reverses the order of two numbers, so no leaf is missed.
        self._leaf_sides = np.ascontiguousarray(least.T, dtype=np.float32)
        self._lock = threading.Lock()  # libspatialindex is not safe even for concurrent readers
        self._index: Index | None = None
        self._last: tuple[Box, Array, Array] | None = None
        if len(least) > _FEW_LEAVES:
            leaves = (np.arange(len(least)), least[:, :2], -least[:, 2:])
            self._index = Index(leaves, properties=Property(leaf_capacity=32, index_capacity=32, fill_factor=0.95))

    def meeting(self, region: Sequence[Box]) -> Array:
        """Return, in ascending order, the positions of the bounds that meet any of the plain boxes."""
        found = []
        for _, limits, leaves in map(self._leaves, region):
            meets = np.logical_and.reduce(self._sides.take(leaves, axis=0) <= limits, axis=1)
            found.append(self._positions.take(leaves, axis=0)[meets])
        if len(found) != 1:
            return np.unique(np.concatenate([np.empty(0, dtype=np.intp), *found]))
        found[0].sort()
        return np.asarray(found[0])

    def most_meeting(self, box: Box) -> int:
        """Return a bound on how many bounds meet a plain box, without a look at them."""
        return _LEAF * len(self._leaves(box)[2])

    def _leaves(self, box: Box) -> tuple[Box, Array, Array]:
        """Return a box, the limits that it sets on the sides, and the leaves that it meets. It is often asked twice."""
        if (last := self._last) and last[0] == box:
            return last
        limits = np.array([[box.east], [box.north], [-box.west], [-box.south]])
        if self._index is None:
            (leaves,) = np.logical_and.reduce(self._leaf_sides <= limits.astype(np.float32)).nonzero()
        else:
            with self._lock:
                leaves = np.fromiter(self._index.intersection(box), dtype=np.intp)
        self._last = last = box, limits, leaves
        return last


def _tiled_order(bounds: Array) -> Array:
    """Sort-tile-recursive: strips from west to east, each from south to north."""
    order = np.argsort(bounds[:, 0] + bounds[:, 2])
    latitudes = bounds[:, 1] + bounds[:, 3]
    strip = _LEAF * max(int(np.ceil(np.sqrt(len(bounds) / _LEAF))), 1)
    for start in range(0, len(order), strip):
        own = order[start : start + strip]
        own[:] = own[np.argsort(latitudes[own])]
    return order

"""An R-tree that is built once, and whose leaves are arrays."""

import threading
from collections.abc import Sequence

import numpy as np
from rtree.index import Index, Property

from awm.geometry.boxes import Box
from awm.model.objects import Array

_LEAF = 64


class PackedTree:
    """`rtree` finds the leaves and numpy searches them, which is quicker to build and to ask than `rtree` alone."""

    def __init__(self, bounds: Array) -> None:
        self._lock = threading.Lock()  # libspatialindex is not safe even for concurrent readers
        self._index: Index | None = None
        self._last: tuple[Box | None, Array] = (None, np.empty(0, dtype=np.intp))
        if not len(bounds):
            return
        order = _tiled_order(bounds)
        padding = -len(order) % _LEAF
        self._positions = np.pad(order, (0, padding)).reshape(-1, _LEAF)
        # East and north are negated, so that one comparison tests all four sides. The padding meets nothing.
        self._sides = np.empty((len(self._positions), 4, _LEAF))
        for side, sign in enumerate((1, 1, -1, -1)):
            values = np.pad(bounds[:, side][order] * sign, (0, padding), constant_values=np.inf)
            self._sides[:, side] = values.reshape(-1, _LEAF)
        least = self._sides.min(axis=2)
        leaves = (np.arange(len(least)), least[:, :2], -least[:, 2:])
        self._index = Index(leaves, properties=Property(leaf_capacity=32, index_capacity=32, fill_factor=0.95))

    def meeting(self, region: Sequence[Box]) -> Array:
        """Return, in ascending order, the positions of the bounds that meet any of the plain boxes."""
        if self._index is None or not region:
            return np.empty(0, dtype=np.intp)
        found = []
        for box in region:
            leaves = self._leaves(box)
            limits = np.array([[box.east], [box.north], [-box.west], [-box.south]])
            meets = (self._sides.take(leaves, axis=0) <= limits).all(axis=1)
            found.append(self._positions.take(leaves, axis=0)[meets])
        return np.sort(found[0]) if len(found) == 1 else np.unique(np.concatenate(found))

    def most_meeting(self, box: Box) -> int:
        """Return a bound on how many bounds meet a plain box, without a look at them."""
        return _LEAF * len(self._leaves(box))

    def _leaves(self, box: Box) -> Array:
        with self._lock:
            if self._index is not None and self._last[0] != box:
                self._last = box, np.fromiter(self._index.intersection(box), dtype=np.intp)
            return self._last[1]


def _tiled_order(bounds: Array) -> Array:
    """Sort-tile-recursive: strips from west to east, each from south to north."""
    order = np.argsort(bounds[:, 0] + bounds[:, 2])
    latitudes = bounds[:, 1] + bounds[:, 3]
    strip = _LEAF * int(np.ceil(np.sqrt(len(bounds) / _LEAF)))
    for start in range(0, len(order), strip):
        own = order[start : start + strip]
        own[:] = own[np.argsort(latitudes[own])]
    return order

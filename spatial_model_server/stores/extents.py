"""The spatial index of the SQLite store: each object's row, class and bounds, in memory."""

from __future__ import annotations

import threading
from collections.abc import Sequence

import numpy as np
from rtree.index import Index, Property

from awm.geometry import boxes
from awm.geometry.boxes import Box
from awm.model.objects import Array

EXTENT = np.dtype([("row", "<i8"), ("class", "<i4"), ("bounds", "<f8", 4)])

_LONGEST_TAIL = 20_000
# A window this large holds so many objects that comparing all bounds beats walking the tree.
_LARGE_SHARE = 0.02


class _Tree:
    """A bulk-loaded R-tree that never changes."""

    def __init__(self, extents: Array) -> None:
        self.extents = extents
        self.rows = np.ascontiguousarray(extents["row"])
        self._lock = threading.Lock()  # libspatialindex is not safe even for concurrent readers
        if len(extents):
            bounds = np.ascontiguousarray(extents["bounds"])
            self._whole = boxes.enclosing(bounds)
            columns = (np.arange(len(extents)), bounds[:, :2], bounds[:, 2:])
            self._index = Index(columns, properties=Property(leaf_capacity=64, index_capacity=32, fill_factor=0.95))

    def meeting(self, region: Sequence[Box]) -> Array:
        if not len(self.extents) or not region:
            return self.extents[:0]
        if sum(map(self._share, region)) > _LARGE_SHARE:
            return np.asarray(self.extents[boxes.meeting(self.extents["bounds"], region)])
        with self._lock:
            found = [np.fromiter(self._index.intersection(box), dtype=np.int64) for box in region]
        return np.asarray(self.extents[np.sort(found[0]) if len(found) == 1 else np.unique(np.concatenate(found))])

    def _share(self, box: Box) -> float:
        whole = self._whole
        width = min(box.east, whole.east) - max(box.west, whole.west)
        height = min(box.north, whole.north) - max(box.south, whole.south)
        return max(width, 0) * max(height, 0) / ((whole.east - whole.west) * (whole.north - whole.south) or 1)


class Extents:
    """An R-tree, and a short tail of the objects added since it was built.

    It never changes, so snapshots share it without locks. Rows only ever grow, so catching up with any
    writer, in this process or another, means reading the rows after `last_row`. A removed object stays
    here until the next rebuild, and is simply not found in the database.
    """

    def __init__(self, tree: _Tree, tail: Array) -> None:
        self._tree = tree
        self._tail = tail

    @classmethod
    def of(cls, extents: Array) -> Extents:
        """Index extents that are in the order of their rows."""
        return cls(_Tree(extents), extents[:0])

    def __len__(self) -> int:
        return len(self._tree.extents) + len(self._tail)

    @property
    def last_row(self) -> int:
        return max((int(part["row"][-1]) for part in (self._tree.extents, self._tail) if len(part)), default=0)

    @property
    def room(self) -> int:
        """How many more objects fit in the tail before the tree is better rebuilt."""
        return _LONGEST_TAIL - len(self._tail)

    def with_more(self, extents: Array) -> Extents:
        return Extents(self._tree, np.concatenate([self._tail, extents]))

    def meeting(self, region: Sequence[Box] | None) -> Array:
        """Return the extents that meet any of the boxes, in the order of their rows. None means all."""
        found = self._tree.extents if region is None else self._tree.meeting(region)
        if not len(self._tail):
            return found
        tail = self._tail if region is None else self._tail[boxes.meeting(self._tail["bounds"], region)]
        return np.concatenate([found, tail])

    def of_rows(self, rows: Array) -> Array:
        """Return the extents of these rows, in the same order."""
        found = np.empty(len(rows), dtype=EXTENT)
        in_tail = rows >= self._tail["row"][0] if len(self._tail) else np.zeros(len(rows), dtype=bool)
        found[~in_tail] = self._tree.extents[np.searchsorted(self._tree.rows, rows[~in_tail])]
        found[in_tail] = self._tail[np.searchsorted(self._tail["row"], rows[in_tail])]
        return found

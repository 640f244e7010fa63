"""The spatial index of the SQLite store: each object's row, class and bounds, in memory."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from awm.geometry import boxes
from awm.geometry.boxes import Box
from awm.model.objects import Array
from spatial_model_server.stores.packed_tree import PackedTree
from spatial_model_server.stores.row_cache import RowCache

EXTENT = np.dtype([("row", "<i8"), ("class", "<i4"), ("bounds", "<f8", 4)])

_LONGEST_TAIL = 20_000


@dataclass(frozen=True, eq=False)
class Extents:
    """An R-tree, and a short tail of the objects added since it was built.

    It never changes, so snapshots share it without locks. Rows only ever grow, so catching up with any
    writer, in this process or another, means reading the rows after `last_row`. A removed object stays
    here until the next rebuild, and is simply not found in the database.
    """

    _built: Array
    _built_rows: Array
    _tree: PackedTree
    _tail: Array
    cache: RowCache
    is_exact: bool = True
    """Nothing was written since the tree was built, so every object here still exists."""

    @classmethod
    def of(cls, extents: Array) -> Extents:
        """Index extents that are in the order of their rows."""
        rows = np.ascontiguousarray(extents["row"])
        return cls(extents, rows, PackedTree(extents["bounds"]), extents[:0], RowCache(len(rows) + _LONGEST_TAIL))

    def __len__(self) -> int:
        return len(self._built) + len(self._tail)

    @property
    def last_row(self) -> int:
        return max((int(part["row"][-1]) for part in (self._built, self._tail) if len(part)), default=0)

    @property
    def room(self) -> int:
        """How many more objects fit in the tail before the tree is better rebuilt."""
        return _LONGEST_TAIL - len(self._tail)

    def with_more(self, extents: Array) -> Extents:
        """Catch up with a write, which may have added none."""
        return replace(self, _tail=np.concatenate([self._tail, extents]), is_exact=False)

    def meeting(self, region: Sequence[Box] | None) -> Array:
        """Return the extents that meet any of the boxes, in the order of their rows. None means all."""
        found = self._built if region is None else self._built.take(self._tree.meeting(region))
        if not len(self._tail):
            return found
        tail = self._tail if region is None else self._tail[boxes.meeting(self._tail["bounds"], region)]
        return np.concatenate([found, tail])

    def most_meeting(self, box: Box) -> int:
        """Return a bound on how many extents a search in a plain box gives."""
        return self._tree.most_meeting(box) + (
            int(boxes.meeting(self._tail["bounds"], [box]).sum()) if len(self._tail) else 0
        )

    def places_of(self, rows: Array) -> Array:
        """Return where these rows stand among all, which is also their place in the cache."""
        places = self._built_rows.searchsorted(rows)
        return places + self._tail["row"].searchsorted(rows) if len(self._tail) else places

    def of_rows(self, rows: Array) -> Array:
        """Return the extents of these rows, in the same order."""
        found, places = np.empty(len(rows), dtype=EXTENT), self.places_of(rows)
        in_tail = places >= len(self._built)
        found[~in_tail] = self._built.take(places[~in_tail])
        found[in_tail] = self._tail.take(places[in_tail] - len(self._built))
        return found

"""Keeps what was read of the SQLite store's rows in memory. A row never changes, so nothing here goes stale."""

import numpy as np

from awm.model.objects import Array, Mask

BUDGET_BYTES = 400 * 2**20
_VALUE_BYTES = 60
"""What a value takes besides its content: Python's header, and the allocator's rounding."""


class RowCache:
    """Columns with a place for each row. When it is full it starts again, which costs nothing for each hit.

    Threads share it without a lock: a lost entry is only read once more.
    """

    def __init__(self, places: int) -> None:
        self._places = places
        self._columns: dict[str, tuple[Array, Mask]] = {}
        self.size_bytes = 0

    def get(self, column: str, places: Array) -> tuple[Array, Mask]:
        """Return the values at some places, and which of them are here."""
        if (known := self._columns.get(column)) is None:
            return np.empty(len(places), dtype=object), np.zeros(len(places), dtype=bool)
        values, held = known
        is_held = held.take(places)  # first, since `put` sets it last
        return values.take(places), is_held

    def put(self, column: str, places: Array, values: Array) -> None:
        size_bytes = sum(map(len, values.tolist())) + _VALUE_BYTES * len(values)
        if self.size_bytes + size_bytes > BUDGET_BYTES:
            self._columns, self.size_bytes = {}, 0
        if size_bytes > BUDGET_BYTES:
            return
        if (known := self._columns.get(column)) is None:
            known = self._columns[column] = np.empty(self._places, dtype=object), np.zeros(self._places, dtype=bool)
        known[0][places], known[1][places] = values, True
        self.size_bytes += size_bytes

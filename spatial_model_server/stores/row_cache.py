"""Keeps what was read of the SQLite store's rows in memory. A row never changes, so nothing here goes stale."""

from collections import defaultdict
from collections.abc import Sequence
from typing import Any

BUDGET_BYTES = 400 * 2**20
_ENTRY_BYTES = 110


class RowCache:
    """A value for each row and column. When it is full it starts again, which costs nothing for each hit.

    Threads share it without a lock: a lost entry is only read once more.
    """

    def __init__(self) -> None:
        self._columns: defaultdict[str, dict[int, Any]] = defaultdict(dict)
        self.size_bytes = 0

    def get(self, column: str, rows: Sequence[int]) -> list[Any]:
        """Return each row's value, or None for one that is not here."""
        return list(map(self._columns[column].get, rows))

    def put(self, column: str, rows: Sequence[int], values: Sequence[Any]) -> None:
        size_bytes = sum(map(len, values)) + _ENTRY_BYTES * len(values)
        if self.size_bytes + size_bytes > BUDGET_BYTES:
            self._columns, self.size_bytes = defaultdict(dict), 0
        if size_bytes <= BUDGET_BYTES:
            self._columns[column].update(zip(rows, values, strict=True))
            self.size_bytes += size_bytes

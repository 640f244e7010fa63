"""The latest fix of every object.

They are kept in arrays and scanned. An index would cost more with each fix than it saves in a query.
"""

from collections.abc import Collection, Iterable
from itertools import repeat
from typing import NamedTuple

import numpy as np

from awm.continuous.fixes import LAT, MOBILE, TIME, TIME_BEFORE, Fixes, Kind
from awm.model.objects import Array

_MOST_EXTRAS = 100


class Moves(NamedTuple):
    """The fixes that took effect, each object's in order of time."""

    fixes: Fixes
    new: Array
    """Which of them are an object's first."""
    rows: Array | None = None
    """Where each stood among the fixes that were applied."""
    serials: Array | None = None
    """A number for each one's object. No other object ever has it, so it saves a listener from looking up ids."""


class Positions:
    """One row for each object, with no gaps between the rows."""

    def __init__(self, default_kind: Kind | None = None) -> None:
        self._default_kind = default_kind or Kind(MOBILE)
        self._rows: dict[str, int] = {}
        self._table = Fixes.blank(0)
        self._serials, self._added = np.empty(0, dtype=np.int64), 0

    def __len__(self) -> int:
        return len(self._rows)

    def unknown(self, ids: Iterable[str]) -> list[str]:
        return list(set(ids).difference(self._rows))

    def view(self) -> Fixes:
        """Return all rows without copying them. The next change alters the view."""
        return self._table.take(slice(len(self)))

    def copy(self) -> Fixes:
        return self.view().copy()

    def get(self, ids: Iterable[str]) -> Fixes:
        """Return the rows of those ids that are known."""
        return self._table.take([self._rows[own] for own in ids if own in self._rows])

    def apply(self, fixes: Fixes) -> Moves:
        """Take fixes in order of device time. One that is no newer than its object's latest has no effect."""
        ids = fixes.ids.tolist()
        rows = np.fromiter(map(self._rows.get, ids, repeat(-1)), dtype=np.intp, count=len(ids))
        if len(unknown := np.flatnonzero(rows < 0)):
            rows[unknown] = self._add(fixes.ids[unknown].tolist())
        times_s = fixes.numbers[:, TIME]
        order = np.lexsort((times_s, rows))
        rows, times_s = rows[order], times_s[order]
        effective = ~(times_s <= self._table.numbers[rows, TIME])
        effective[1:] &= (rows[1:] != rows[:-1]) | (times_s[1:] != times_s[:-1])
        order, rows = order[effective], rows[effective]
        moved = fixes.take(order)
        first = np.diff(rows, prepend=-1) != 0
        new = first & np.isnan(self._table.numbers[rows, TIME])
        self._continue(moved, rows, first, new)
        if first.all():
            self._put(rows, moved)
            return Moves(moved, new, order, self._serials[rows])
        last = np.roll(first, -1)
        self._put(rows[last], moved.take(last))
        in_time = np.argsort(moved.numbers[:, TIME], kind="stable")
        return Moves(moved.take(in_time), new[in_time], order[in_time], self._serials[rows[in_time]])

    def late(self, fixes: Fixes, moves: Moves) -> Fixes:
        """Return the fixes that had no effect. One that names no class has its object's."""
        assert moves.rows is not None
        late = fixes.take(np.delete(np.arange(len(fixes)), moves.rows))
        late.kinds[:] = np.where(late.kinds.astype(bool), late.kinds, self.get(late.ids).kinds)
        return late

    def overwrite(self, fixes: Fixes) -> None:
        """Replace the rows of known objects as they are given."""
        self._put(np.array([self._rows[own] for own in fixes.ids], dtype=np.intp), fixes)

    def _put(self, rows: Array, fixes: Fixes) -> None:
        self._table.numbers[rows], self._table.kinds[rows], self._table.extras[rows] = (
            fixes.numbers,
            fixes.kinds,
            fixes.extras,
        )

    def _continue(self, moved: Fixes, rows: Array, first: Array, new: Array) -> None:
        """Give each fix the position before it, and the class and the attributes that it does not repeat."""
        before = self._table.numbers.take(rows, axis=0)[:, : LAT + 1]
        later = np.flatnonzero(~first)
        before[later] = moved.numbers[later - 1, : LAT + 1]
        np.copyto(moved.numbers[:, TIME_BEFORE:], before, where=~new[:, None])
        kinds, extras = moved.kinds.tolist(), moved.extras.tolist()
        if any(kinds):
            named = np.array([kind is not None for kind in kinds])
            latest = np.maximum.accumulate(np.where(named | first, np.arange(len(rows)), 0))
            moved.kinds[:] = np.where(named, moved.kinds, self._table.kinds[rows])[latest]
        else:
            moved.kinds[:] = self._table.kinds[rows]
        moved.extras[:] = self._table.extras[rows]
        if any(extras):
            for i, (given, is_first) in enumerate(zip(extras, first.tolist(), strict=True)):
                known = moved.extras[i if is_first else i - 1]
                merged = {**known, **given} if known and given else given or known
                moved.extras[i] = given if given and len(merged) > _MOST_EXTRAS else merged

    def _add(self, ids: list[str]) -> list[int]:
        start, fresh = len(self), list(dict.fromkeys(ids))
        end = start + len(fresh)
        if end > len(self._table):
            self._table = Fixes.concat([self._table, Fixes.blank(end)])
            self._serials = np.resize(self._serials, len(self._table))
        self._serials[start:end] = np.arange(len(fresh)) + self._added
        self._added += len(fresh)
        self._rows.update(zip(fresh, range(start, end), strict=True))
        self._table.ids[start:end] = fresh
        self._table.kinds[start:end].fill(self._default_kind)
        return [self._rows[own] for own in ids]

    def remove(self, ids: Iterable[str]) -> Fixes:
        """Forget objects, and return their last rows."""
        rows = np.array([self._rows.pop(own) for own in ids if own in self._rows], dtype=np.intp)
        removed = self._table.take(rows)
        end = len(self)
        holes, filling = rows[rows < end], np.setdiff1d(np.arange(end, end + len(rows)), rows)
        self._table.put(holes, self._table.take(filling))
        self._serials[holes] = self._serials[filling]
        self._rows.update(zip(self._table.ids[holes].tolist(), holes.tolist(), strict=True))
        self._table.put(slice(end, end + len(rows)), Fixes.blank(len(rows)))
        return removed


def continued(fixes: Fixes, ids: Collection[str], held: Fixes) -> tuple[Fixes, Fixes]:
    """Make some objects' fixes follow on from the rows that other services hold of them.

    An object that is handed on so keeps its class, its attributes and its last step.
    Late fixes are returned apart, since they belong only in the history.
    """
    theirs = np.fromiter(map(set(ids).__contains__, fixes.ids), dtype=bool, count=len(fixes))
    scratch = Positions(unnamed := Kind(MOBILE, "unnamed"))
    scratch.apply(held)
    moves = scratch.apply(given := fixes.take(theirs))
    # A service that could not be asked may know the class of an object that nobody else holds.
    moves.fixes.kinds[np.array([kind is unnamed for kind in moves.fixes.kinds], dtype=bool)] = None
    return Fixes.concat([fixes.take(~theirs), moves.fixes]), scratch.late(given, moves)

"""Sets of closed intervals of time, one set for each of many objects."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from awm.arrays import spread
from awm.geometry.metres import Floats
from awm.model.objects import Array, Mask


@dataclass(frozen=True)
class Periods:
    """Sorted by object and time. No two of one object touch, and one may be a single instant."""

    owners: Array
    starts_s: Floats
    ends_s: Floats

    @classmethod
    def of(cls, owners: Array, starts_s: Floats, ends_s: Floats) -> Periods:
        """Join intervals in any order. One that starts after its end is empty."""
        real = starts_s <= ends_s
        return _covered(owners[real], starts_s[real], ends_s[real], 1)

    @classmethod
    def none(cls) -> Periods:
        return cls(np.empty(0, dtype=np.intp), np.empty(0), np.empty(0))

    def __len__(self) -> int:
        return len(self.owners)

    def take(self, which: Array) -> Periods:
        return Periods(self.owners[which], self.starts_s[which], self.ends_s[which])

    def cut(self, start_s: float, end_s: float) -> Periods:
        cut = Periods(self.owners, np.maximum(self.starts_s, start_s), np.minimum(self.ends_s, end_s))
        return cut.take(cut.starts_s <= cut.ends_s)

    def instants(self, times_s: Floats) -> Periods:
        """Replace each period by one instant of it."""
        return Periods(self.owners, times_s, times_s)

    def holding(self, owners: Array, times_s: Floats) -> Array:
        """Return the number of the period that holds each of some objects' instants, or -1."""
        if not len(self):
            return np.full(len(owners), -1)
        found = np.searchsorted(keys(self.owners, self.starts_s), keys(owners, times_s), "right") - 1
        return np.where((found >= 0) & (self.owners[found] == owners) & (times_s <= self.ends_s[found]), found, -1)

    def meeting(self, other: Periods) -> Mask:
        """Tell which periods share an instant with another set."""
        shared, mask = intersection([self, other]), np.zeros(len(self), dtype=bool)
        mask[self.holding(shared.owners, shared.starts_s)] = True
        return mask

    def without(self, other: Periods) -> Periods:
        """Return the rest, with its ends. A single instant is so taken only out of a single instant."""
        lasting = other.take(other.starts_s < other.ends_s)
        owners = np.concatenate([self.owners, self.owners, lasting.owners, lasting.owners])
        times_s = np.concatenate([self.starts_s, self.ends_s, lasting.starts_s, lasting.ends_s])
        steps = np.repeat([1, -1, -1, 1], [len(self), len(self), len(lasting), len(lasting)])
        order = np.lexsort((times_s, owners))
        owners, times_s = owners[order], times_s[order]
        left = np.flatnonzero((np.cumsum(steps[order])[:-1] == 1) & (times_s[:-1] < times_s[1:]))
        instants = self.take((self.starts_s == self.ends_s) & (other.holding(self.owners, self.starts_s) < 0))
        return union([Periods(owners[left], times_s[left], times_s[left + 1]), instants])


def keys(owners: Array, times_s: Floats) -> Array:
    """Make values that sort by object and then by time, as complex numbers do."""
    both = np.empty(len(owners), dtype=complex)
    both.real, both.imag = owners, times_s
    return both


def union(sets: Sequence[Periods]) -> Periods:
    return _in_some(sets, 1) if sets else Periods.none()


def intersection(sets: Sequence[Periods]) -> Periods:
    return sets[0] if len(sets) == 1 else _in_some(sets, len(sets))


def spans(firsts: Array, ends: Array) -> tuple[Array, Array]:
    """List the numbers of many ranges, each with the place of its range.

    >>> [list(map(int, column)) for column in spans(np.array([5, 0]), np.array([7, 1]))]
    [[0, 0, 1], [5, 6, 0]]
    """
    which, steps = spread(np.maximum(ends - firsts, 0))
    return which, firsts[which] + steps


def _in_some(sets: Sequence[Periods], least: int) -> Periods:
    owners, starts_s, ends_s = zip(*((one.owners, one.starts_s, one.ends_s) for one in sets), strict=True)
    return _covered(np.concatenate(owners), np.concatenate(starts_s), np.concatenate(ends_s), least)


def _covered(owners: Array, starts_s: Floats, ends_s: Floats, least: int) -> Periods:
    """Sweep over the ends. The sort is stable, so at one instant a start comes before an end."""
    count, owners, times_s = len(owners), np.concatenate([owners, owners]), np.concatenate([starts_s, ends_s])
    order = np.lexsort((times_s, owners))
    starting = order < count
    depth = np.cumsum(2 * starting - 1)
    opening, closing = order[starting & (depth == least)], order[~starting & (depth == least - 1)]
    return Periods(owners[opening], times_s[opening], times_s[closing])

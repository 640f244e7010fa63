"""Pairs of positions in two sets, and the operations on arrays that every matcher needs."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from awm.model.objects import Array, Mask

REACH_M = 250.0
"""Objects that lie farther apart are never paired, unless the caller asks for more."""

LONGEST_REACH_M = 500.0
"""Two sources' points for one park or campus can lie so far apart."""

SAME = 0.5
"""The score from which a pair is the same."""

UNSURE = 0.45
"""The most that a pair scores if a rule speaks against it."""

DOUBTFUL = 0.3
"""The score from which a pair is worth a look."""


class Matches(NamedTuple):
    """Positions in the two sets, and a score from 0 to 1. A pair that is not `same` is doubtful."""

    a: Array
    b: Array
    score: Array
    same: Mask

    @classmethod
    def judged(cls, a: Array, b: Array, score: Array) -> Matches:
        """Sort scored pairs into the three outcomes, and drop the different ones."""
        return cls(a, b, score, score >= SAME).take(score >= DOUBTFUL)

    @classmethod
    def concat(cls, parts: Sequence[Matches]) -> Matches:
        return cls(*map(np.concatenate, zip(NO_MATCHES, *parts, strict=True)))

    def take(self, which: Array) -> Matches:
        return Matches(self.a[which], self.b[which], self.score[which], self.same[which])

    def swapped(self) -> Matches:
        return self._replace(a=self.b, b=self.a)

    def distinct(self) -> Matches:
        """Keep each pair once, with its best score, in the order of the positions."""
        order = np.lexsort((-self.score, self.b, self.a))
        return self.take(order[(np.diff(self.a[order], prepend=-1) != 0) | (np.diff(self.b[order], prepend=-1) != 0)])

    def among(self, a_positions: Array, b_positions: Array) -> Matches:
        """Translate positions in two subsets into positions in the sets that they were taken from."""
        return self._replace(a=a_positions[self.a], b=b_positions[self.b])


NO_MATCHES = Matches(np.empty(0, np.intp), np.empty(0, np.intp), np.empty(0), np.empty(0, bool))


def total_by(keys: Array, values: Array) -> Array:
    """Give each row the sum over the rows with its key."""
    return np.asarray(np.bincount(keys, values)[keys])


def best_by(keys: Array, values: Array) -> Array:
    """Give each row the highest value among the rows with its key."""
    best = np.full(keys.max(initial=-1) + 1, -np.inf)
    np.maximum.at(best, keys, values)
    return np.asarray(best[keys])


def winners(keys: Array, values: Array) -> Array:
    """Find for each key the first row with its highest value."""
    rows = np.flatnonzero(values == best_by(keys, values))
    return rows[np.unique(keys[rows], return_index=True)[1]]


def ranks_by(keys: Array, order: Array) -> Array:
    """Number the rows of each key from 0, in the given order of all rows."""
    order = order[np.argsort(keys[order], kind="stable")]
    ranks = np.empty(len(keys), np.intp)
    ranks[order] = np.arange(len(keys)) - np.searchsorted(keys[order], keys[order])
    return ranks


def one_to_one(a: Array, b: Array, merit: Array) -> Mask:
    """Choose pairs, the best first, so that no object is in two."""
    chosen = np.zeros(len(a), dtype=bool)
    taken_a, taken_b = set(), set()
    order = np.argsort(-merit, kind="stable")
    for row, first, second in zip(order.tolist(), a[order].tolist(), b[order].tolist(), strict=True):
        if first not in taken_a and second not in taken_b:
            chosen[row] = True
            taken_a.add(first)
            taken_b.add(second)
    return chosen

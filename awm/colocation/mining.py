"""Finds the sets of kinds whose objects are often neighbours, and the rules that follow from them."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from fractions import Fraction
from itertools import combinations
from math import prod
from typing import NamedTuple

import numpy as np

from awm import limits
from awm.joins.clock import slices, tick
from awm.model.objects import Array

MEASURES: dict[str, Callable[[Sequence[Fraction]], Fraction | int]] = {"product": prod, "minimum": min}
"""How a pattern's participation ratios make its index. Neither grows when a kind is added."""

_MOST_CANDIDATES = 500_000

Kinds = tuple[int, ...]


@dataclass(frozen=True)
class Pattern:
    """Some kinds, and how their objects meet. An instance is one object of each kind, all neighbours of each other."""

    kinds: Kinds
    instances: Array
    """A row for each instance, and a column for each kind."""
    ratios: tuple[Fraction, ...]
    """For each kind, the share of its objects that are in an instance."""
    participation: Fraction


class Rule(NamedTuple):
    """Where some of a pattern's kinds meet, the others are there with a probability."""

    given: Kinds
    pattern: Pattern
    probability: Fraction


class Miner:
    """Grows patterns a kind at a time. Objects are numbered in the order of their kinds."""

    def __init__(self, kinds: Array, first: Array, second: Array, measure: str = "product") -> None:
        """Take each object's kind, and the pairs of neighbours in order, each with its lesser kind first."""
        self._kinds, self._measure = kinds, MEASURES[measure]
        self._totals = np.bincount(kinds).tolist()
        self._neighbours, self._pairs = second, first * len(kinds) + second
        self._starts = np.searchsorted(first, np.arange(len(kinds) + 1))
        self._examined = 0
        self.counts: dict[Kinds, int] = {(kind,): total for kind, total in enumerate(self._totals)}
        """The number of instances of each pattern that was found."""

    def patterns(self, least: Fraction, most_kinds: int) -> Iterator[Pattern]:
        """Yield the patterns whose participation index is above a threshold, the smaller ones first."""
        each = np.split(np.arange(len(self._kinds))[:, np.newaxis], np.cumsum(self._totals)[:-1])
        level: dict[Kinds, Array] = {(kind,): rows for kind, rows in enumerate(each) if len(rows)}
        for size in range(2, most_kinds + 1):
            self._afford(sum(int(self._degrees(rows).sum()) for rows in level.values()), size)
            last, level = level, {}
            for kinds, rows in last.items():
                for kind, longer in self._extended(rows, self._addable(kinds, last)):
                    if (pattern := self._pattern((*kinds, kind), longer)).participation > least:
                        level[pattern.kinds], self.counts[pattern.kinds] = longer, len(longer)
                        yield pattern

    def _degrees(self, rows: Array) -> Array:
        return np.asarray(self._starts[rows[:, -1] + 1] - self._starts[rows[:, -1]])

    def _afford(self, candidates: int, size: int) -> None:
        self._examined += candidates
        if self._examined > limits.current().join_steps:
            advice = f'lower metres, raise participation, or set size="{size - 1}"'
            raise limits.passed("join_steps", f"patterns of {size} kinds have {candidates:,} candidates; {advice}")

    def _addable(self, kinds: Kinds, prevalent: Mapping[Kinds, Array]) -> Array:
        """Tell which kinds can be added to a pattern, so that all its parts are prevalent too."""
        addable = np.ones(len(self._totals), dtype=bool)
        if len(kinds) > 1:
            parts = list(combinations(kinds, len(kinds) - 1))
            for kind in range(kinds[-1] + 1, len(addable)):
                addable[kind] = all((*part, kind) in prevalent for part in parts)
        return addable

    def _extended(self, rows: Array, addable: Array) -> Iterator[tuple[int, Array]]:
        """Yield each further kind with its instances: neighbours of a row's last object that are so of all of it."""
        degrees, found = self._degrees(rows), []
        for run in slices(degrees, _MOST_CANDIDATES):
            part, counts = rows[run], degrees[run]
            row = np.repeat(np.arange(len(part)), counts)
            new = self._neighbours[(self._starts[part[:, -1]] - np.cumsum(counts) + counts)[row] + np.arange(len(row))]
            kept = np.flatnonzero(addable[self._kinds[new]])
            for column in part.T[:-1]:
                pairs = column[row[kept]] * len(self._kinds) + new[kept]
                kept = kept[self._pairs.take(np.searchsorted(self._pairs, pairs), mode="clip") == pairs]
            found.append(np.column_stack([part[row[kept]], new[kept]]))
        longer = np.concatenate(found)
        longer = longer[np.argsort(self._kinds[longer[:, -1]], kind="stable")]
        kinds, starts = np.unique(self._kinds[longer[:, -1]], return_index=True)
        return zip(kinds.tolist(), np.split(longer, starts)[1:], strict=True)

    def _pattern(self, kinds: Kinds, instances: Array) -> Pattern:
        tick()
        taking_part = (len(np.unique(column)) for column in instances.T)
        ratios = tuple(Fraction(count, self._totals[kind]) for count, kind in zip(taking_part, kinds, strict=True))
        return Pattern(kinds, instances, ratios, Fraction(self._measure(ratios)))

    def rules(self, pattern: Pattern) -> Iterator[Rule]:
        """Yield a rule for each way to split a pattern in two."""
        for size in range(1, len(pattern.kinds)):
            for columns in combinations(range(len(pattern.kinds)), size):
                tick()
                given = tuple(pattern.kinds[column] for column in columns)
                yield Rule(given, pattern, Fraction(self._distinct(pattern.instances[:, columns]), self.counts[given]))

    def _distinct(self, rows: Array) -> int:
        numbers = np.zeros(len(rows), dtype=np.intp)
        for column in rows.T:
            numbers = np.unique(numbers * len(self._kinds) + column, return_inverse=True)[1]
        return int(numbers.max()) + 1

"""Finds the sets of kinds whose objects are often neighbours, and the rules that follow from them."""

from collections import defaultdict
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from fractions import Fraction
from itertools import combinations
from typing import Any, NamedTuple

import numpy as np

from awm import limits
from awm.arrays import spread
from awm.joins.clock import slices, tick
from awm.model.objects import Array

MEASURES: dict[str, Callable[..., Any]] = {"product": np.prod, "minimum": np.min}
"""How a pattern's participation ratios make its index. Neither grows when a kind is added."""

_MOST_CANDIDATES = 500_000
_ONE = Fraction(1)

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
        self._totals = np.bincount(kinds)
        self._neighbours, self._pairs = second, first * len(kinds) + second
        self._starts = np.searchsorted(first, np.arange(len(kinds) + 1))
        self._examined = 0
        self.counts: dict[Kinds, int] = {(kind,): total for kind, total in enumerate(self._totals.tolist())}
        """The number of instances of each pattern that was found."""
        self.floor = Fraction(0)
        """Patterns with a lower index are passed over. A caller that wants only the best raises it as they come."""

    def patterns(self, least: Fraction, most_kinds: int) -> Iterator[Pattern]:
        """Yield the patterns whose participation index is above a threshold, the smaller ones first."""
        each = np.split(np.arange(len(self._kinds))[:, np.newaxis], np.cumsum(self._totals)[:-1])
        level = [Pattern((kind,), rows, (_ONE,), _ONE) for kind, rows in enumerate(each) if len(rows)]
        for size in range(2, most_kinds + 1):
            last = {one.kinds: one.instances for one in level if one.participation >= self.floor}
            self._afford(sum(int(self._degrees(rows).sum()) for rows in last.values()), size)
            endings: defaultdict[Kinds, set[int]] = defaultdict(set)
            for kinds in last:
                endings[kinds[:-1]].add(kinds[-1])
            level = []
            for kinds, rows in last.items():
                # A kind can be added only if all parts of the longer pattern are prevalent too.
                addable = set.intersection(*(endings[part] for part in combinations(kinds, len(kinds) - 1)))
                for pattern in self._grouped(kinds, self._extended(rows, addable), least):
                    level.append(pattern)
                    self.counts[pattern.kinds] = len(pattern.instances)
                    yield pattern

    def _degrees(self, rows: Array) -> Array:
        return np.asarray(self._starts[rows[:, -1] + 1] - self._starts[rows[:, -1]])

    def _afford(self, candidates: int, size: int) -> None:
        self._examined += candidates
        if self._examined > limits.current().join_steps:
            advice = f'lower metres, raise participation, or set maxKinds="{size - 1}"'
            raise limits.passed("join_steps", f"patterns of {size} kinds have {candidates:,} candidates; {advice}")

    def _extended(self, rows: Array, addable: set[int]) -> Array:
        """Add to rows each neighbour of their last object that is a neighbour of all their objects."""
        degrees, found, wanted = self._degrees(rows), [], np.zeros(len(self._totals), dtype=bool)
        wanted[list(addable)] = True
        for run in slices(degrees, _MOST_CANDIDATES):
            part, (row, steps) = rows[run], spread(degrees[run])
            new = self._neighbours[self._starts[part[row, -1]] + steps]
            kept = np.flatnonzero(wanted[self._kinds[new]])
            for column in part.T[:-1]:
                pairs = column[row[kept]] * len(self._kinds) + new[kept]
                kept = kept[self._pairs.take(np.searchsorted(self._pairs, pairs), mode="clip") == pairs]
            found.append(np.column_stack([part[row[kept]], new[kept]]))
        return np.concatenate(found)

    def _grouped(self, kinds: Kinds, rows: Array, least: Fraction) -> Iterator[Pattern]:
        """Sort rows into patterns by their last object's kind. Floats rule out most, and fractions decide the rest."""
        added, count = self._kinds[rows[:, -1]], len(self._kinds)
        distinct = (np.unique(added * count + column) // count for column in rows.T)
        taking_part = np.array([np.bincount(one, minlength=len(self._totals)) for one in distinct])
        totals = np.array(np.broadcast_arrays(*self._totals[list(kinds)], self._totals))
        roughly = self._measure(taking_part / totals, axis=0)
        for kind in np.flatnonzero(roughly > float(max(least, self.floor)) * (1 - 1e-9)).tolist():
            tick()
            ratios = tuple(map(Fraction, taking_part[:, kind].tolist(), totals[:, kind].tolist()))
            if (participation := self._measure(np.array(ratios))) > least and participation >= self.floor:
                yield Pattern((*kinds, kind), rows[added == kind], ratios, participation)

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

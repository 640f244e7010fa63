"""The best matches of a sketch, by branch and bound over the join engine's steps.

A partial match is a row of positions, with the bits of its least cost so far in a further column. Beams find good
matches early. Their scores bound the full search, and they are the answer if that does not end in time.
"""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from awm.joins.clock import slices, tick
from awm.joins.engine import Link, Search, Step, cheapest_order, links_to, sampled_candidates
from awm.joins.layers import Layer
from awm.model.objects import Array
from awm.sketches.likeness import DECIMALS, Pairing

_FIRST_BEAM, _SECOND_BEAM = 200, 4_000
_FIRST_ROWS, _MOST_ROWS = 64, 16_384
_MOST_MEASURED = 512
_MOST_CANDIDATES = 100_000
_MOST_PRICED = 10_000_000

Pair = tuple[int, int]


class Matching:
    """One search. `table` and `scores` are the best so far. Ties go to the first in the order of the layers."""

    def __init__(
        self, layers: Sequence[Layer], pairings: Mapping[Pair, Pairing], wanted: int, total: float, per: int | None
    ) -> None:
        """Look for so many matches that score at most `total`. With `per`, each object of that layer is in only one."""
        self._layers, self._pairings, self._wanted, self._most, self._per = layers, pairings, wanted, total, per
        self._order = cheapest_order([len(layer) for layer in layers], self._links())
        # For each pair of layers and each of the two, the least that each object costs with any partner.
        self._floors = {(pair, end): np.zeros(len(layers[end])) for pair in pairings for end in pair}
        self._priced: dict[Pair, tuple[Array, Array]] = {}
        self.table, self.scores = np.empty((0, len(layers)), dtype=np.int64), np.empty(0)

    def run(self) -> None:
        if not all(map(len, self._layers)):
            return
        if len(self._layers) > 2:
            self._beam(_FIRST_BEAM)
            for link in self._links():
                ends = self._layers[link.first], self._layers[link.second]
                if sampled_candidates(*ends, link.relation) * len(self._pairings) <= _MOST_PRICED:
                    self._price(link)
            self._beam(_SECOND_BEAM)
        self._descend(self._seeds(), self._steps())

    def _seeds(self) -> Array:
        table = np.zeros((len(self._layers[self._order[0]]), len(self._layers) + 1), dtype=np.int64)
        table[:, self._order[0]] = np.arange(len(table))
        return table

    def _links(self) -> list[Link]:
        """No pair may cost more than a whole match, so the windows shrink as better matches are found."""
        return [Link(*pair, pairing.within(self._most)) for pair, pairing in self._pairings.items()]

    def _steps(self) -> list[Step]:
        return [self._step(self._order[:depth], new) for depth, new in enumerate(self._order) if depth]

    def _step(self, bound: Sequence[int], new: int) -> Step:
        links = links_to(new, bound, self._links())
        reach = Search(self._layers, links, self._order).reach
        driver = min(links, key=lambda link: reach(link, link.other(new)))
        extend = Search(self._layers, [driver], self._order).step(bound, new)

        def priced(table: Array) -> Iterator[Array]:
            for longer in extend(table):
                for first, second, _ in links:
                    tick()
                    least = self._least((first, second), longer[:, first], longer[:, second])
                    costs = longer[:, -1].view(float) + least
                    longer[:, -1] = costs.view(np.int64)
                    longer = longer.compress(self._affordable(np.round(costs, DECIMALS)), axis=0)
                yield longer

        return priced

    def _least(self, pair: Pair, i: Array, j: Array) -> Array:
        own, other = (self._layers[end] for end in pair)
        if pair not in self._priced:
            return self._pairings[pair].least(own.boxes(i), other.boxes(j))
        (keys, costs), wanted = self._priced[pair], i * len(other) + j
        places = np.searchsorted(keys, wanted)
        return np.where(keys[places] == wanted, costs[places], np.inf)

    def _price(self, link: Link) -> None:
        """Price all affordable pairs of two layers. Then costs are looked up, and each object has its floor."""
        pair, own, other = (link.first, link.second), self._layers[link.first], self._layers[link.second]
        floors, keys, costs = (np.full(len(own), np.inf), np.full(len(other), np.inf)), [], []
        windows = link.relation.windows(own.bounds, of_first=True)
        for run in slices(other.index.most(windows), _MOST_CANDIDATES):
            i, j = other.index.meeting(windows[run])
            least = self._least(pair, i + run.start, j)
            kept = self._affordable(least)
            i, j, least = i[kept] + run.start, j[kept], least[kept]
            np.minimum.at(floors[0], i, least)
            np.minimum.at(floors[1], j, least)
            keys.append(i * len(other) + j)
            costs.append(least)
        self._floors[pair, link.first], self._floors[pair, link.second] = floors
        self._priced[pair] = np.concatenate([*keys, [len(own) * len(other)]]), np.concatenate([*costs, [np.inf]])

    def _outlook(self, table: Array, depth: int) -> Array:
        """Bound from below the score of any match that a row with so many objects can become."""
        bound, least = self._order[:depth], table[:, -1].view(float).copy()
        for pair in self._pairings:
            if len(known := [end for end in pair if end in bound]) == 1:
                least += self._floors[pair, known[0]][table[:, known[0]]]
            elif not known:
                least += self._floors[pair, pair[0]].min()
        return np.round(least, DECIMALS)

    def _affordable(self, least: Array) -> Array:
        return np.asarray(np.isfinite(least) & (least <= self._most))

    def _promising(self, table: Array, depth: int) -> tuple[Array, Array]:
        """Return the rows that can still be among the best, the most promising first, with their outlook."""
        least = self._outlook(table, depth)
        kept = self._affordable(least)
        if len(self.scores) == self._wanted:
            # A row that can at best tie with the last match is of no use if it sorts after that.
            later = np.zeros(len(table), dtype=bool)
            for end in reversed(range(min({*range(depth + 1)} - {*self._order[:depth]}))):
                later = (table[:, end] > self.table[-1, end]) | ((table[:, end] == self.table[-1, end]) & later)
            kept &= ~(later & (least == self._most))
        rows = np.flatnonzero(kept)
        rows = rows[np.argsort(least[rows], kind="stable")]
        return table.take(rows, axis=0), least[rows]

    def _beam(self, width: int) -> None:
        """Go on with only the most promising rows at each step."""
        table, width = self._seeds(), width + self._wanted
        table = self._promising(table[np.random.default_rng(0).permutation(len(table))], 1)[0][:width]
        for depth, step in enumerate(self._steps(), 2):
            kept = table[:0]
            for longer in step(table):
                kept = self._promising(np.vstack([kept, longer]), depth)[0][:width]
            table = kept
        self._descend(table, [])

    def _descend(self, table: Array, steps: Sequence[Step]) -> None:
        depth, size = len(self._layers) - len(steps), max(_FIRST_ROWS, self._wanted // 8)
        table, least = self._promising(table, depth)
        while len(table) and least[0] <= self._most:
            tick()
            rows, table, least = self._promising(table[:size], depth)[0], table[size:], least[size:]
            size = max(size, min(2 * size, _MOST_ROWS if steps else _MOST_MEASURED))
            if not len(rows):
                continue
            if not steps:
                self._keep(rows[:, :-1], self._scores(rows))
                continue
            for longer in steps[0](rows):
                self._descend(longer, steps[1:])

    def _scores(self, table: Array) -> Array:
        """Measure whole matches. Only here are shapes read."""
        scores = np.zeros(len(table))
        for (first, second), pairing in self._pairings.items():
            tick()
            own, other = self._layers[first], self._layers[second]
            pairs, back = np.unique(table[:, first] * len(other) + table[:, second], return_inverse=True)
            scores += pairing.cost(own, pairs // len(other), other, pairs % len(other))[back]
        return np.round(scores, DECIMALS)

    def _keep(self, table: Array, scores: Array) -> None:
        allowed = self._affordable(scores)
        table, scores = np.vstack([self.table, table[allowed]]), np.concatenate([self.scores, scores[allowed]])
        order = np.lexsort([*table.T[::-1], scores])
        if self._per is None:
            firsts = np.flatnonzero(np.diff(table[order], axis=0, prepend=-1).any(axis=1))
        else:
            firsts = np.sort(np.unique(table[order, self._per], return_index=True)[1])
        best = order[firsts[: self._wanted]]
        self.table, self.scores = table[best], scores[best]
        if len(best) == self._wanted:
            self._most = float(self.scores[-1])

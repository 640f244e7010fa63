"""Ranks by weighted distance: the engine's search, in which a tuple is dropped once it costs too much."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field

import numpy as np

from awm.geometry import metres
from awm.joins import distances
from awm.joins.clock import in_parts, tick
from awm.joins.engine import Link, Search, Step, links_to, plain_order
from awm.joins.layers import Layer
from awm.joins.relations import Distance, Near
from awm.model.objects import Array

_DECIMALS = 6
_ROUNDING = 2 * 10.0**-_DECIMALS
_MOST_MEASURED = 2_048
_MOST_SEEDS = 20_000


def reaching(links: Sequence[Link], most: float, floors_m: Sequence[float] = ()) -> list[Link]:
    """Give the ranking links the reach that a tuple with a score of at most so much allows them.

    `floors_m` tells how long each link is at least.
    """
    floors_m = floors_m or [0.0] * len(links)
    spare = max(most - sum(weight_of(link) * floor for link, floor in zip(links, floors_m, strict=True)), 0)
    return [
        link._replace(relation=Distance(weight, floor + (spare + _ROUNDING) / weight))
        if (weight := weight_of(link))
        else link
        for link, floor in zip(links, floors_m, strict=True)
    ]


@dataclass
class Ranking(Search):
    """Finds the best tuples among those that score at most `most`. Ties go to the first in the order of locators."""

    wanted: int = 1
    most: float = np.inf
    table: Array = field(init=False)
    scores: Array = field(init=False)

    spare_columns = 1  # the bits of the least that a partial tuple costs

    def __post_init__(self) -> None:
        self.table, self.scores = np.empty((0, len(self.layers)), dtype=np.int64), np.empty(0)
        self._ties = plain_order(len(self.layers), self.links)

    def run(self) -> None:
        for table in self.batches() if self.most > 0 else ():
            self._offer(table)
            if not self.most:
                break
        if not self.most:
            self._first_touching()

    def _first_touching(self) -> None:
        """Enough tuples score nothing, and any number of them may. The engine finds the first of those in order."""
        links = [link._replace(relation=Near(0)) if weight_of(link) else link for link in self.links]
        found = 0
        for table in Search(self.layers, links, self._ties, self.distinct).batches():
            self._keep(table[: self.wanted], np.zeros(min(len(table), self.wanted)))
            if (found := found + len(table)) >= self.wanted:
                break

    def step(self, bound: Sequence[int], new: int) -> Step:
        extend, ranked = super().step(bound, new), list(filter(weight_of, links_to(new, bound, self.links)))
        last = len(bound) + 1 == len(self.layers)

        def priced(table: Array) -> Iterator[Array]:
            for longer in extend(table):
                longer = self._affordable(longer, ranked, by_shapes=False)
                yield longer if last else self._affordable(longer, ranked, by_shapes=True)

        return priced

    def _affordable(self, table: Array, links: Sequence[Link], *, by_shapes: bool) -> Array:
        """Drop the rows that some more links make too costly. What their shapes show is added to their cost."""
        cost = table[:, -1].view(float) + sum(weight_of(link) * self._least_m(table, link, by_shapes) for link in links)
        if by_shapes:
            table[:, -1] = cost.view(np.int64)
        return table.compress(cost <= self.most + _ROUNDING, axis=0)

    def _least_m(self, table: Array, link: Link, by_shapes: bool) -> Array:
        first, second = self.layers[link.first], self.layers[link.second]
        if by_shapes:
            return self._measured(table, link, lambda *pairs: distances.range_m(*pairs)[0])
        return distances.least_m(first.boxes(table[:, link.first]), second.boxes(table[:, link.second]))

    def _measured(self, table: Array, link: Link, measure: Callable[[Layer, Array, Layer, Array], Array]) -> Array:
        """Measure a link of each row, and each pair only once."""
        first, second = self.layers[link.first], self.layers[link.second]
        keys, back = np.unique(table[:, link.first] * len(second) + table[:, link.second], return_inverse=True)
        i, j = np.divmod(keys, max(len(second), 1))
        parts = in_parts(lambda part: measure(first, i[part], second, j[part]), len(keys))
        return np.asarray(np.concatenate([np.empty(0), *parts])[back])

    def _offer(self, table: Array) -> None:
        """Score whole tuples, the most promising first, until the rest cannot be among the best."""
        ranked = list(filter(weight_of, self.links))
        for by_shapes in (False, True):
            least = np.sum([weight_of(link) * self._least_m(table, link, by_shapes) for link in ranked], axis=0)
            promising = np.argsort(least, kind="stable")
            table, least = table.take(promising, axis=0), least[promising]
            done, size = 0, min(self.wanted, _MOST_MEASURED)
            while done < (end := int(np.searchsorted(least, self.most + _ROUNDING, "right"))):
                self._score(table[done : min(done + size, end), : len(self.layers)], ranked)
                done, size = done + size, min(2 * size, _MOST_MEASURED)
                if not by_shapes or not self.most:
                    break
                tick()
            if not self.most or not len(table := table[done : np.searchsorted(least, self.most + _ROUNDING, "right")]):
                return

    def _score(self, table: Array, ranked: Sequence[Link]) -> None:
        scores = np.zeros(len(table))
        for link in ranked:
            scores += weight_of(link) * self._measured(table, link, distances.between_m)
        scores = np.round(scores, _DECIMALS)
        self._keep(table[scores <= self.most], scores[scores <= self.most])

    def _keep(self, table: Array, scores: Array) -> None:
        table, scores = np.vstack([self.table, table]), np.concatenate([self.scores, scores])
        order = np.lexsort([*table.T[self._ties[::-1]], scores])
        table, scores = table[order], scores[order]
        new = np.concatenate([[True], (table[1:] != table[:-1]).any(axis=1)])[: len(table)]
        self.table, self.scores = table[new][: self.wanted], scores[new][: self.wanted]
        if len(self.scores) == self.wanted:
            self.most = float(self.scores[-1])

    def guess(self, most_seeds: int = _MOST_SEEDS) -> None:
        """Offer tuples of objects whose centres are each other's nearest. They bound the search, and often win it."""
        from scipy.spatial import KDTree

        if not all(map(len, self.layers)):
            return
        centres = [metres.in_space((one.bounds[:, :2] + one.bounds[:, 2:]) / 2) for one in self.layers]
        seeds = np.arange(0, count := len(self.layers[self.order[0]]), count // most_seeds + 1)
        table = np.zeros((len(seeds), len(self.layers)), dtype=np.int64)
        table[:, self.order[0]] = seeds
        for step, new in enumerate(self.order[1:], 1):
            links = links_to(new, self.order[:step], self.links)
            known = max(links, key=weight_of).other(new)
            count = min(step + 1 + 2 * self.wanted // max(len(table), 1), len(self.layers[new]))
            tree = KDTree(centres[new], balanced_tree=False, compact_nodes=False)
            apart, nearest = tree.query(centres[known][table[:, known]], range(1, count + 1), eps=0.01)
            closest = np.argsort(apart, axis=None)[: most_seeds + 4 * self.wanted]
            table = table.take(closest // count, axis=0)
            table[:, new] = nearest.ravel()[closest]
            table = table[self.passing(table, self.order[:step], new, links)]
        if len(table):
            self._offer(table[: 4 * self.wanted + most_seeds // 10])


def weight_of(link: Link) -> float:
    """A link that only constrains has none."""
    return link.relation.weight if isinstance(link.relation, Distance) else 0.0

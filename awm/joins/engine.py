"""The join engine: window, bulk probe, test of the bounds, exact test.

Tuples are rows of positions, with a column for each layer. They grow one column at a time, depth first and in
batches, so memory stays bounded and a caller that has enough can stop.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import ClassVar, NamedTuple

import numpy as np

from awm import limits
from awm.arrays import distinct, spread
from awm.joins.clock import in_parts, slices
from awm.joins.layers import Layer
from awm.joins.relations import Relation
from awm.model.objects import Array, Mask

_FIRST_BATCH = 256
_MOST_CANDIDATES = 2_000_000
_MOST_ROWS = 100_000
_MOST_REMEMBERED = 8_000_000
_SAMPLE = 100

Step = Callable[[Array], Iterator[Array]]
"""Turns a batch of partial tuples into batches of longer ones."""


class Link(NamedTuple):
    """A relation between the objects of two layers, which are given by their places in the join."""

    first: int
    second: int
    relation: Relation

    def other(self, end: int) -> int:
        return self.second if end == self.first else self.first


def pairs(first: Layer, second: Layer, relation: Relation) -> tuple[Array, Array]:
    """Return the positions of all pairs in a relation, in order. An object that is in both layers may meet itself."""
    found, count = [np.empty((0, 2), dtype=np.intp)], 0
    for table in tuples([first, second], [Link(0, 1, relation)], distinct=False):
        found.append(table)
        if (count := count + len(table)) > limits.current().join_steps:
            raise limits.passed("join_steps", "too many objects lie near each other; ask for a shorter distance")
    i, j = np.concatenate(found).T
    return i, j


def tuples(layers: Sequence[Layer], links: Sequence[Link], *, distinct: bool = True) -> Iterator[Array]:
    """Yield batches of the tuples that satisfy all links, in order. With `distinct`, none holds an object twice."""
    return Search(layers, links, plain_order(len(layers), links), distinct).batches()


def sampled_candidates(first: Layer, second: Layer, relation: Relation) -> float:
    """Estimate from a sample how many pairs a relation's windows give."""
    windows = relation.windows(first.bounds[:: len(first) // _SAMPLE + 1], of_first=True)
    runs = slices(second.index.most(windows), _MOST_CANDIDATES)
    return sum(len(second.index.meeting(windows[run])[0]) for run in runs) * len(first) / max(len(windows), 1)


def plain_order(count: int, links: Sequence[Link]) -> list[int]:
    """Start with the first layer, and always go on with the first that is linked."""
    return cheapest_order([0] * count, links)


def cheapest_order(sizes: Sequence[float], links: Sequence[Link]) -> list[int]:
    """Start with the smallest layer, and always go on with the smallest that is linked. Unlinked ones are left out."""
    order, linked = list[int](), list(range(len(sizes)))
    while linked:
        order.append(min(linked, key=sizes.__getitem__))
        linked = [new for new in range(len(sizes)) if new not in order and links_to(new, order, links)]
    return order


def links_to(new: int, bound: Sequence[int], links: Sequence[Link]) -> list[Link]:
    """Return the links between one layer and some others."""
    return [link for link in links if new in link[:2] and link.other(new) in bound]


@dataclass
class Search:
    """One evaluation of a join, by window reduction."""

    layers: Sequence[Layer]
    links: Sequence[Link]
    order: Sequence[int]
    distinct: bool = True
    sizes: list[int] = field(default_factory=list)
    """How many partial tuples each step has made so far."""

    spare_columns: ClassVar[int] = 0
    """Columns after the layers', in which a subclass keeps something for each row."""

    def batches(self, start: int = 0) -> Iterator[Array]:
        """Yield the tuples, from a position in the layer that is bound first."""
        seeds = np.arange(start, len(self.layers[self.order[0]]))
        table = np.zeros((len(seeds), len(self.layers) + self.spare_columns), dtype=np.int64)
        table[:, self.order[0]] = seeds
        self.sizes = [len(seeds)] + [0] * (len(self.order) - 1)
        if all(map(len, self.layers)):
            yield from self._walk(table, [self.step(self.order[:n], new) for n, new in enumerate(self.order) if n])

    def locators(self, table: Array) -> Array:
        """Name the objects of some tuples."""
        return np.column_stack([layer.locators[table[:, at]] for at, layer in enumerate(self.layers)])

    def _walk(self, table: Array, steps: Sequence[Step]) -> Iterator[Array]:
        if not steps:
            yield table
            return
        for longer in steps[0](table):
            self.sizes[-len(steps)] += len(longer)
            if len(longer):
                yield from self._walk(longer, steps[1:])

    def step(self, bound: Sequence[int], new: int) -> Step:
        """Make the step that binds a layer: the link with the smallest windows finds, and the others test."""
        links = links_to(new, bound, self.links)
        driver, *others = sorted(links, key=lambda link: self.reach(link, link.other(new))) if links[1:] else links
        known = driver.other(new)
        partners = _Partners(self.layers, driver, known)

        def extend(table: Array) -> Iterator[Array]:
            for rows, found in partners.of(table[:, known]):
                longer = table.take(rows, axis=0)
                longer[:, new] = found
                yield longer.take(self.passing(longer, bound, new, others), axis=0)

        return extend

    def reach(self, link: Link, known: int) -> float:
        """Tell about how many candidates a link gives for an object at one of its ends."""
        bounds = self.layers[known].bounds
        windows = link.relation.windows(bounds[:: len(bounds) // 64 + 1], of_first=known == link.first)
        return float(self.layers[link.other(known)].index.most(windows).mean())

    def passing(self, table: Array, bound: Sequence[int], new: int, links: Sequence[Link]) -> Array:
        """Return the rows whose new object is none of the others, and satisfies some links."""
        rows = np.arange(len(table))
        for known in bound if self.distinct else ():
            mine, theirs = self.layers[new], self.layers[known]
            i, j = table[:, new][rows], table[:, known][rows]
            same = mine.hashes[i] == theirs.hashes[j]
            same[same] = mine.locators[i[same]] == theirs.locators[j[same]]
            rows = rows[~same]
        for first, second, relation in links:
            boxes = (self.layers[end].boxes(table[rows, end]) for end in (first, second))
            rows = rows[relation.possible(*boxes)]
        for first, second, relation in links:
            count = len(self.layers[second])
            keys, back = np.unique(table[rows, first] * count + table[rows, second], return_inverse=True)
            rows = rows[tested(relation, self.layers[first], keys // count, self.layers[second], keys % count)[back]]
        return rows


def tested(relation: Relation, first: Layer, i: Array, second: Layer, j: Array) -> Mask:
    """Tell for which pairs a relation holds: by their bounds, and then exactly."""

    def test(part: slice) -> Mask:
        mine, theirs = i[part], j[part]
        mask = relation.possible(first.boxes(mine), second.boxes(theirs))
        if mask.any():
            mask[mask] = relation.holds(first, mine[mask], second, theirs[mask])
        return mask

    return np.concatenate([np.empty(0, dtype=bool), *in_parts(test, len(i))])


class _Partners:
    """The partners of one layer's objects over one link. Each object's are found once, when they are first needed."""

    def __init__(self, layers: Sequence[Layer], link: Link, known: int) -> None:
        self._relation, self._of_first = link.relation, known == link.first
        self._own, self._other = layers[known], layers[link.other(known)]
        self._start = np.zeros(len(self._own), dtype=np.intp)
        self._count = np.full(len(self._own), -1)
        self._found = np.empty(0, dtype=np.intp)
        self._longest = _FIRST_BATCH

    def of(self, objects: Array) -> Iterator[tuple[Array, Array]]:
        """Yield, in order and in batches, positions in `objects` beside their partners."""
        if len(self._found) > _MOST_REMEMBERED:
            self._count[:], self._found = -1, self._found[:0]
        new, first_seen = np.unique(objects, return_index=True)
        costs = np.zeros(len(objects), dtype=np.intp)
        costs[first_seen] = self._other.index.most(self._windows(new)) * (self._count[new] < 0)
        for run in slices(costs, _MOST_CANDIDATES, self._longest):
            self._longest = min(4 * self._longest, _MOST_ROWS)
            own = objects[run]
            self._learn(distinct(own[self._count[own] < 0]))
            for part in slices(self._count[own], _MOST_ROWS):
                rows, steps = spread(self._count[own[part]])
                yield rows + run.start + part.start, self._found[self._start[own[part]][rows] + steps]
            if len(self._found) > _MOST_REMEMBERED and run.stop < len(objects):
                yield from ((rows + run.stop, found) for rows, found in self.of(objects[run.stop :]))
                return

    def _windows(self, objects: Array) -> Array:
        return self._relation.windows(self._own.boxes(objects), of_first=self._of_first)

    def _learn(self, objects: Array) -> None:
        rows, found = self._other.index.meeting(self._windows(objects))
        sides = ((self._own, objects[rows]), (self._other, found))
        (first, i), (second, j) = sides if self._of_first else sides[::-1]
        passed = tested(self._relation, first, i, second, j)
        counts = np.bincount(rows[passed], minlength=len(objects))
        self._start[objects] = len(self._found) + np.cumsum(counts) - counts
        self._count[objects] = counts
        self._found = np.concatenate([self._found, found[passed]])

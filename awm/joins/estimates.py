"""Estimates the sizes of joins from grids, and chooses the order in which their inputs are bound.

Two boxes overlap with a chance in proportion to the sum of their widths times the sum of their heights. That is
applied to each cell, from the leaves of a spanning tree of the links to its root. Links that close a cycle give a
factor. Shapes are not known here, so it is their boxes' tuples that are estimated.
"""

from collections.abc import Collection, Sequence
from itertools import combinations
from math import comb, erf, prod, sqrt

import numpy as np

from awm.joins.engine import Link, links_to
from awm.joins.relations import Before, Distance, Near
from awm.joins.synopses import Grid
from awm.model.objects import Array
from awm.query.conditions import And, AttributeCondition, Compare, Condition, HasId, IsNull, Not, Or

# The customary guesses for a test of an attribute, about which a grid knows nothing.
_EQUAL_SHARE, _OTHER_SHARE = 1 / 10, 1 / 3
_MOST_PLANS = 12
_FARTHEST = 540

_Tree = dict[int, tuple[Link, ...]]
"""For each input, the links that lead to it from the root."""


def selected(grid: Grid, where: Condition) -> Grid:
    """Estimate which of a class's objects meet a condition."""
    near = grid.within(where.region())
    return near.scaled(_share(where, near.count))


def _share(condition: Condition, count: float) -> float:
    match condition:
        case And(parts):
            return prod(_share(part, count) for part in parts)
        case Or(parts):
            return 1 - prod(1 - _share(part, count) for part in parts)
        case Not(part):
            return 1 - share if (share := _share(part, count)) < 1 else 1
        case HasId(ids):
            return min(len(ids) / (count or 1), 1)
        case Compare(comparison="equal"):
            return _EQUAL_SHARE
        case AttributeCondition() | IsNull():
            return _OTHER_SHARE
    return 1


def clique_extent(sides: Sequence[float]) -> float:
    """Return the measure, along one axis, of the ways in which intervals of these lengths all overlap.

    >>> clique_extent([1, 1]), clique_extent([1, 1, 1])
    (2, 3)
    """
    return sum(prod(others) for others in combinations(sides, len(sides) - 1))


class Estimator:
    """Estimates the number of tuples of any connected part of a join."""

    def __init__(self, grids: Sequence[Grid], links: Sequence[Link]) -> None:
        self._grids, self._links = grids, links
        self._reaches = {link: self._reach(link) for link in links}
        self._partners: dict[tuple[Link, int, frozenset[Link]], Array] = {}
        self._sizes: dict[frozenset[int], float] = {}

    def size(self, inputs: Collection[int]) -> float:
        if (key := frozenset(inputs)) not in self._sizes:
            self._sizes[key] = self._size(key)
        return self._sizes[key]

    def sizes(self, order: Sequence[int]) -> list[float]:
        """Estimate the partial tuples after each step of an order."""
        return [self.size(order[: step + 1]) for step in range(len(order))]

    def best_order(self) -> list[int]:
        """Find the order with the fewest partial tuples, by dynamic programming over connected sets."""
        everything = range(len(self._grids))
        plans = [(self._grids[seed].count, [seed]) for seed in everything]
        for _ in everything[1:]:
            longer: dict[frozenset[int], tuple[float, list[int]]] = {}
            for cost, order in sorted(plans)[:_MOST_PLANS]:
                for new in everything:
                    if new not in order and links_to(new, order, self._links):
                        longer.setdefault(frozenset([*order, new]), (cost, [*order, new]))
            if len(longer) == 1:
                plans = list(longer.values())
            else:
                plans = [(cost + self.size(inputs), order) for inputs, (cost, order) in longer.items()]
        return min(plans)[1]

    def _size(self, inputs: frozenset[int]) -> float:
        if not all(self._grids[one].count for one in inputs):
            return 0.0
        links = [link for link in self._links if inputs.issuperset(link[:2])]
        root = min(inputs, key=lambda one: (self._grids[one].count, one))
        paths = self._spanning(root, links)
        size = self._weighted(paths, root)[0].count * self._closing(paths, links)
        return size * 0.5 ** sum(isinstance(link.relation, Before) for link in links)

    def _spanning(self, root: int, links: Sequence[Link]) -> _Tree:
        """Grow a tree of the narrowest links. For so few, networkx takes longer to import than a first join to plan."""
        paths: _Tree = {root: ()}
        while onward := [link for link in links if (link.first in paths) != (link.second in paths)]:
            link = min(onward, key=lambda link: self._reaches[link].prod())
            known = link.first if link.first in paths else link.second
            paths[link.other(known)] = (*paths[known], link)
        return paths

    def _weighted(self, paths: _Tree, own: int) -> tuple[Grid, frozenset[Link]]:
        """Count each object of an input once for every tuple of the tree below it. Also return that tree's links."""
        grid, below = self._grids[own], frozenset[Link]()
        for child, link in ((one, path[-1]) for one, path in paths.items() if path and path[:-1] == paths[own]):
            theirs, deeper = self._weighted(paths, child)
            if (link, own, deeper) not in self._partners:
                self._partners[link, own, deeper] = _partners(self._grids[own], theirs, link, own)
            grid, below = grid.scaled(self._partners[link, own, deeper]), below | deeper | {link}
        return grid, below

    def _reach(self, link: Link) -> Array:
        """Return the width and height within which the centres of a linked pair can lie from one another."""
        first, second = self._grids[link.first], self._grids[link.second]
        middle = np.array([np.median(first.xs), np.median(first.ys)])
        box = np.concatenate([middle - first.mean_size / 2, middle + first.mean_size / 2])
        window = np.clip(link.relation.windows(box[None], of_first=True)[0], -_FARTHEST, _FARTHEST)
        return np.asarray(np.maximum(window[2:] - window[:2] + second.mean_size, 1e-9))

    def _closing(self, paths: _Tree, links: Sequence[Link]) -> float:
        """Return the chance that a tuple of the tree also satisfies the other links."""
        own = [path[-1] for path in paths.values() if path]
        if not (closing := [link for link in links if link not in own and not isinstance(link.relation, Before)]):
            return 1.0
        reaches, linked = self._reaches, {frozenset(link[:2]) for link in links}
        if len({link.relation for link in links}) == 1 and len(linked) == comb(len(paths), 2):
            margin = reaches[own[0]] - sum(self._grids[one].mean_size for one in own[0][:2])
            sides = np.array([self._grids[one].mean_size for one in paths]) + margin / 2
            whole = prod(clique_extent(axis.tolist()) for axis in sides.T)
            return float(min(whole / np.prod([reaches[link] for link in own]), 1))
        # Any other cycle has no formula. The offsets along its path add up to about a normal distribution.
        chance = 1.0
        for link in closing:
            path = set(paths[link.first]) ^ set(paths[link.second])
            spread = np.sqrt(sum(reaches[step] ** 2 for step in own if step in path) / 3)
            chance *= prod(erf(share / sqrt(2)) for share in reaches[link] / spread) if len(path) > 1 else 1
        return chance


def _partners(own: Grid, theirs: Grid, link: Link, end: int) -> Array:
    """Estimate, for an object in each cell of one grid, its partners in another."""
    cells, counts = own.cells, own.tables[0].ravel()
    centres = (cells[:, :2] + cells[:, 2:]) / 2
    sizes = own.tables[1:].reshape(2, -1).T / np.maximum(counts, 1e-12)[:, None]
    typical = np.hstack([centres - sizes / 2, centres + sizes / 2])
    windows = np.clip(link.relation.windows(typical, of_first=end == link.first), -_FARTHEST, _FARTHEST)
    extent, middle = windows[:, 2:] - windows[:, :2], (windows[:, :2] + windows[:, 2:]) / 2
    # The object may be anywhere in its cell, so the other grid is looked at over a cell at least.
    seen = np.maximum(extent + theirs.mean_size, cells[:, 2:] - cells[:, :2])
    count, widths, heights = theirs.sums(np.hstack([middle - seen / 2, middle + seen / 2]))
    width, height = (extent + np.column_stack([widths, heights]) / np.maximum(count, 1e-12)[:, None]).T
    area = width * height + own.squareness + theirs.squareness
    if isinstance(link.relation, Near | Distance):  # the window's corners are round, unless they lie beyond all objects
        smaller = (extent < [np.ptp(theirs.xs), np.ptp(theirs.ys)]).all(axis=1)
        area -= (1 - np.pi / 4) * (extent - sizes).prod(axis=1) * smaller
    return np.asarray(count * np.maximum(area, 0) / seen.prod(axis=1)).reshape(own.tables[0].shape)

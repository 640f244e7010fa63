"""Finds a join's K best tuples: within a score that should hold enough of them, and wider ones until one does."""

import asyncio
from collections.abc import Sequence
from contextlib import suppress
from math import factorial
from typing import Any

import numpy as np

from awm.joins import clock
from awm.joins.estimates import Estimator
from awm.joins.gathering import Gathering
from awm.joins.layers import Layer
from awm.joins.question import Join
from awm.joins.ranking import Ranking, reaching, weight_of
from awm.joins.reduction import facing
from awm.joins.report import Tuples

_WIDENINGS = (1, 8, 64, np.inf)
_CANDIDATES_PER_OBJECT = 4
_HURRIED_S = 5.0
_LAST_GUESSES, _LAST_GUESSES_S = 1_000, 1.0


class Best:
    """The best tuples so far are always at hand, so there is an answer when the time runs out."""

    def __init__(self, join: Join, inputs: Gathering) -> None:
        self.search: Ranking | None = None
        self._join, self._inputs = join, inputs
        self._rankings: list[Ranking] = []
        # One more than a smaller limit shows whether that cuts anything.
        self._wanted = min(join.page_size + 1, join.best or 1)

    async def run(self) -> None:
        likely = await asyncio.to_thread(self._likely_score)
        for most in (likely * widening for widening in _WIDENINGS):
            layers = await self._inputs.layers(reaching(self._join.links, most))
            if await asyncio.to_thread(self._rank, layers, most) or np.isinf(most):
                return
            if self._inputs.is_whole:  # nothing more is to be read, and a guess bounds the search better
                await asyncio.to_thread(self._rank, layers, np.inf)
                return

    def _likely_score(self) -> float:
        """Find by bisection the score below which the grids expect a few times the wanted tuples."""
        join, grids = self._join, self._inputs.grids
        weights = [weight for link in join.links if (weight := weight_of(link))]
        links = min(len(weights), len(grids) - 1)
        # Each link's reach allows the whole score, which few tuples can afford on all links at once.
        wanted, low, high = 4 * join.page_size * factorial(2 * links) / 2**links, 0.0, 7.0
        for _ in range(6):
            middle = (low + high) / 2
            size = Estimator(grids, reaching(join.links, max(weights) * 10**middle)).size(join.order)
            low, high = (low, middle) if size >= wanted else (middle, high)
        return float(max(weights) * 10**high)

    def _rank(self, layers: Sequence[Layer], most: float) -> bool:
        """Search among the tuples that score at most so much, and tell whether there were enough."""
        ranking, work = self._ranking(layers, most)
        hurried = self._join.deadline_s is not None and self._join.deadline_s < _HURRIED_S
        if hurried or work > _CANDIDATES_PER_OBJECT * sum(map(len, layers)):
            ranking.guess()
            # Each link is at least so long, which leaves less of the score to the others.
            layers, floors_m = facing(layers, reaching(self._join.links, ranking.most))
            if any(floors_m):
                layers, floors_m = facing(layers, reaching(self._join.links, ranking.most, floors_m))
            ranking, _ = self._ranking(layers, ranking.most, floors_m)
        ranking.run()
        return len(ranking.scores) == ranking.wanted

    def _ranking(self, layers: Sequence[Layer], most: float, floors_m: Sequence[float] = ()) -> tuple[Ranking, float]:
        """Plan a search, and estimate its candidates."""
        join, links = self._join, reaching(self._join.links, most, floors_m)
        known = Estimator([layer.grid for layer in layers], links)
        self.search = Ranking(layers, links, known.best_order(), join.distinct, wanted=self._wanted, most=most)
        self._rankings.append(self.search)
        return self.search, max(known.sizes(self.search.order))

    def result(self, *, timed_out: bool) -> tuple[Tuples, dict[str, Any]]:
        """Return the best tuples, and whether they are known to be."""
        join, last = self._join, self.search
        if last and not timed_out:
            rows = Tuples(join.names, last.locators(last.table), last.scores)
            return rows[: join.page_size], {"exact": True, **({"cut": "limit"} if len(rows) > join.page_size else {})}
        if all(len(one.scores) < one.wanted for one in self._rankings) and (layers := self._inputs.at_hand()):
            with suppress(clock.OutOfTime), clock.until(clock.end_of(_LAST_GUESSES_S)):
                self._ranking(layers, np.inf)[0].guess(_LAST_GUESSES)
            self.search = last
        found = {
            tuple(row): score
            for one in self._rankings
            for row, score in zip(one.locators(one.table).tolist(), one.scores.tolist(), strict=True)
        }
        best = sorted(found, key=lambda row: (found[row], row))[: join.page_size]
        locators = np.array(best, dtype=object).reshape(-1, len(join.names))
        return Tuples(join.names, locators, np.array([found[row] for row in best])), {"exact": False, "cut": "deadline"}

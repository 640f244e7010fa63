"""Finds one page of a join's tuples."""

import asyncio
from collections.abc import Sequence
from typing import Any

import numpy as np

from awm.joins.engine import Search
from awm.joins.estimates import Estimator
from awm.joins.gathering import Gathering
from awm.joins.layers import Layer
from awm.joins.question import Join
from awm.joins.reduction import facing, semi_joined
from awm.joins.report import Tuples, write_cursor
from awm.model.objects import Array, Mask

# Partial tuples that outnumber the objects this many times may mostly be dead ends, which a semi-join removes.
_MANY_TIMES = 50


class Listing:
    """A page is the first tuples in the answer's order, whatever order they are found in."""

    def __init__(self, join: Join, inputs: Gathering) -> None:
        self.search: Search | None = None
        self._join, self._inputs = join, inputs
        self._found: list[Array] = []

    async def run(self) -> None:
        await asyncio.to_thread(self._list, await self._inputs.layers(self._join.links))

    def _list(self, layers: Sequence[Layer]) -> None:
        join = self._join
        layers = facing(layers, join.links)[0]
        known = Estimator([layer.grid for layer in layers], join.links)
        order = known.best_order()
        # Only a search that runs to its end can go in another order than the answer's.
        if order != join.order and join.after is None and known.size(order) <= 2 * join.page_size:
            self._collect(Search(layers, join.links, order, join.distinct), 4 * join.page_size)
            if sum(map(len, self._found)) <= 4 * join.page_size:
                return
        if max(known.sizes(join.order[:-1])) > _MANY_TIMES * sum(map(len, layers)):
            live = semi_joined(layers, join.links, exactly=True)
            layers = [layer.only(mask) for layer, mask in zip(layers, live, strict=True)]
        self._collect(Search(layers, join.links, join.order, join.distinct), join.page_size)

    def _collect(self, search: Search, most: int) -> None:
        """Gather tuples until there are more than so many."""
        self.search, self._found, after, count = search, [], self._join.after, 0
        start = int(np.searchsorted(search.layers[0].locators, after[0])) if after else 0
        for table in search.batches(start):
            self._found.append(table[_later(search, table, after)] if after and not count else table)
            if (count := count + len(self._found[-1])) > most:
                return

    def result(self, *, timed_out: bool) -> tuple[Tuples, dict[str, Any]]:
        """Return the page, and what cut it."""
        join, search = self._join, self.search
        facts = {"cut": "deadline"} if timed_out else {}
        if not search or not sum(map(len, self._found)):
            return Tuples.none(join.names), facts
        table, in_order = np.concatenate(self._found), search.order == join.order
        if not in_order:
            table = table.take(np.lexsort(table.T[join.order[::-1]]), axis=0)
        rows = Tuples(join.names, search.locators(table[: join.page_size]))
        if len(table) > join.page_size:
            facts.setdefault("cut", "limit")
        if facts and (in_order or not timed_out):
            facts["next"] = write_cursor(rows.locators[-1])
        return rows, facts


def _later(search: Search, table: Array, after: Sequence[str]) -> Mask:
    """Tell which tuples come after a cursor's."""
    later, locators = np.zeros(len(table), dtype=bool), search.locators(table)
    for at in reversed(search.order):
        later = (locators[:, at] > after[at]) | ((locators[:, at] == after[at]) & later)
    return later

"""Reads a join's inputs: the most selective first, the others through its windows, and shapes after a semi-join."""

import asyncio
from collections.abc import Sequence
from contextlib import nullcontext
from dataclasses import replace

import numpy as np

from awm.joins import clock
from awm.joins.engine import Link, links_to
from awm.joins.estimates import Estimator, selected
from awm.joins.layers import Layer
from awm.joins.question import Join
from awm.joins.reduction import BoxIntersects, region_of, semi_joined
from awm.joins.supply import Supply
from awm.joins.synopses import Grid
from awm.query.conditions import all_of
from awm.query.tree import Select

_FEW_OBJECTS = 2_000
_NARROW_SHARE = 0.3


async def grids_of(join: Join, supply: Supply) -> list[Grid]:
    """Estimate what each input holds."""
    whole = {query: await supply.grid(query) for query in dict.fromkeys(join.queries)}
    return [selected(whole[query], query.where) for query in join.queries]


class Gathering:
    """The inputs of one join, as they were last read."""

    def __init__(self, join: Join, supply: Supply, grids: Sequence[Grid]) -> None:
        self.grids = grids
        self.read: dict[int, Layer] = {}
        self.narrowed: set[int] = set()
        """The inputs that were read through windows."""
        self._join, self._supply = join, supply
        self._shaped = {end for link in join.links if link.relation.reads_shapes for end in link[:2]}

    async def layers(self, links: Sequence[Link]) -> list[Layer]:
        """Return, for each input, objects that include all those in the tuples that satisfy some links."""
        # The default deadline is for searches that explode. Reading has bounds of its own.
        with clock.paused() if self._join.deadline_s is None else nullcontext():
            return await self._layers(links)

    async def _layers(self, links: Sequence[Link]) -> list[Layer]:
        self.read, self.narrowed = {}, set()
        queries, by_query = self._join.queries, dict[Select, Layer]()
        for new in await asyncio.to_thread(lambda: Estimator(self.grids, links).best_order()):
            query = queries[new]
            if (layer := by_query.get(query)) is None and (layer := await self._supply.kept(query)) is None:
                query = await asyncio.to_thread(self._through_windows, query, new, links)
                layer = await self._supply.layer(query)
            self.read[new] = by_query[query] = layer
        layers = [self.read[at] for at in range(len(queries))]
        if not self._lack_shapes():
            return layers
        live = await asyncio.to_thread(semi_joined, layers, links)
        needed = {layers[at]: np.zeros(len(layers[at]), dtype=bool) for at in self._shaped}
        for at in self._shaped:
            needed[layers[at]] |= live[at]
        await asyncio.gather(*(self._supply.fill(layer, mask) for layer, mask in needed.items()))
        if not self._lack_shapes():
            return layers
        # What a failing server did not send cannot be tested. Its status says so.
        return [layer.only(live[at] & (~layer.lacking | (at not in self._shaped))) for at, layer in enumerate(layers)]

    @property
    def is_whole(self) -> bool:
        """Whether the inputs were last read with nothing left out, so that they would do for any links."""
        return not self.narrowed and not self._lack_shapes()

    def at_hand(self) -> list[Layer] | None:
        """Return what can be tested without asking for more, unless an input has not been read."""
        if len(self.read) < len(self.grids):
            return None
        return [layer.only(~layer.lacking | (at not in self._shaped)) for at, layer in sorted(self.read.items())]

    def _lack_shapes(self) -> bool:
        return self._supply.boxes_first and any(self.read[at].lacking.any() for at in self._shaped)

    def _through_windows(self, query: Select, new: int, links: Sequence[Link]) -> Select:
        """Narrow an input to the windows of those already read, where that leaves out most of it."""
        grid = self.grids[new]
        for link in links_to(new, list(self.read), [*links, *self._join.inferred]):
            known = self.read[link.other(new)]
            if grid.count > _FEW_OBJECTS or not len(known):
                region = region_of(link.relation.windows(known.bounds, of_first=new == link.second))
                if (narrower := grid.within(region)).count <= _NARROW_SHARE * grid.count:
                    grid, query = narrower, replace(query, where=all_of([BoxIntersects(tuple(region)), query.where]))
                    self.narrowed.add(new)
        return query

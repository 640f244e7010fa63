"""Reads inputs: the most selective first, the others through its windows, and shapes after a semi-join."""

import asyncio
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from awm.joins import clock
from awm.joins.engine import Link, cheapest_order, links_to
from awm.joins.estimates import Estimator, selected
from awm.joins.layers import Layer
from awm.joins.reduction import BoxIntersects, region_of, semi_joined
from awm.joins.supply import Supply
from awm.joins.synopses import Grid
from awm.model.objects import Mask
from awm.query.conditions import all_of
from awm.query.tree import Select

_FEW_OBJECTS = 2_000
_NARROW_SHARE = 0.3


async def grids_of(inputs: Sequence[Select | Layer], supply: Supply) -> list[Grid]:
    """Estimate what each input holds."""
    whole = {one: await supply.grid(one) for one in dict.fromkeys(inputs) if isinstance(one, Select)}
    return [selected(whole[one], one.where) if isinstance(one, Select) else one.grid for one in inputs]


@dataclass
class Gathering:
    """The inputs of one join or sketch, as they were last read. An input is a query, or a layer that is given."""

    inputs: Sequence[Select | Layer]
    supply: Supply
    grids: Sequence[Grid]
    deadline_s: float | None
    inferred: Sequence[Link] = ()
    read: dict[int, Layer] = field(default_factory=dict)
    narrowed: set[int] = field(default_factory=set)
    """The inputs that were read through windows."""
    _shaped: set[int] = field(default_factory=set)

    async def layers(self, links: Sequence[Link]) -> list[Layer]:
        """Return, for each input, objects that include all those in the tuples that satisfy some links."""
        with clock.reading(self.deadline_s):
            layers = await self._read(links, await asyncio.to_thread(lambda: Estimator(self.grids, links).best_order()))
            if not self._lack_shapes():
                return layers
            return await self._with_shapes(layers, await asyncio.to_thread(semi_joined, layers, links))

    async def loosely_linked(self, links: Sequence[Link]) -> list[Layer]:
        """Do so for links that are so many and so wide that neither a plan nor a semi-join would pay."""
        with clock.reading(self.deadline_s):
            layers = await self._read(links, cheapest_order([grid.count for grid in self.grids], links))
            return await self._with_shapes(layers, [np.ones(len(layer), dtype=bool) for layer in layers])

    async def _read(self, links: Sequence[Link], order: Sequence[int]) -> list[Layer]:
        self.read = {at: one for at, one in enumerate(self.inputs) if isinstance(one, Layer)}
        self.narrowed, by_query = set(), dict[Select, Layer]()
        self._shaped = {end for link in links if link.relation.reads_shapes for end in link[:2]}
        for new in order:
            if isinstance(query := self.inputs[new], Select):
                if (layer := by_query.get(query)) is None and (layer := await self.supply.kept(query)) is None:
                    query = await asyncio.to_thread(self._through_windows, query, new, links)
                    layer = await self.supply.layer(query)
                self.read[new] = by_query[query] = layer
        return [self.read[at] for at in range(len(self.inputs))]

    async def _with_shapes(self, layers: list[Layer], live: Sequence[Mask]) -> list[Layer]:
        """Fetch the shapes of the objects that may be in a tuple."""
        needed = {layers[at]: np.zeros(len(layers[at]), dtype=bool) for at in self._shaped}
        for at in self._shaped:
            needed[layers[at]] |= live[at]
        await asyncio.gather(*(self.supply.fill(layer, mask) for layer, mask in needed.items()))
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
        return self.supply.boxes_first and any(self.read[at].lacking.any() for at in self._shaped)

    def _through_windows(self, query: Select, new: int, links: Sequence[Link]) -> Select:
        """Narrow an input to the windows of those already read, where that leaves out most of it."""
        grid = self.grids[new]
        for link in links_to(new, list(self.read), [*links, *self.inferred]):
            known = self.read[link.other(new)]
            if grid.count > _FEW_OBJECTS or not len(known):
                region = region_of(link.relation.windows(known.bounds, of_first=new == link.second))
                if (narrower := grid.within(region)).count <= _NARROW_SHARE * grid.count:
                    grid, query = narrower, replace(query, where=all_of([BoxIntersects(tuple(region)), query.where]))
                    self.narrowed.add(new)
        return query

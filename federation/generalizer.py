"""Generalization at a node: what the servers cannot do alone is done here, on the fused objects."""

import asyncio
from collections.abc import Awaitable, Callable, Hashable
from dataclasses import dataclass, replace
from typing import Generic, TypeVar

from awm.generalization.pages import generalized_page, needs_scene, with_members
from awm.generalization.scene import Scene, Steps, TileCache
from awm.model.answers import Answer
from awm.model.objects import Objects
from awm.query.evaluation import finished, presented
from awm.query.paging import Page
from awm.query.tree import Aggregation, Select
from awm.stopping import checkpoint
from federation import planner
from federation.calls import Calls
from federation.delegation import share_of
from federation.homogenization.homogenizer import Homogenizer
from service_interface.work import MANY_OBJECTS, off_loop_if

T = TypeVar("T")

# Two metres on the map: far beyond any tile that reaches into a query's region, and that tile's own margin.
_REACH_M_PER_SCALE = 2.0


@dataclass(frozen=True)
class Generalizer:
    """Finishes the pages of one query."""

    calls: Calls
    answer: Callable[[Select, Calls], Awaitable[Answer]]
    """Gives the federation's own answer to another query."""
    cache: TileCache
    edition: Hashable
    """Changes with whatever changes fusion, besides the areas themselves."""

    async def resolved(self, query: Select) -> Select:
        """Return the query with the members of an aggregate named one by one, if it asks for them."""
        return query if query.members_of is None else await self._run(with_members(self._scene(query)))

    async def finished(self, ordered: Objects, page: Page, homogenizer: Homogenizer) -> tuple[Objects, str | None]:
        """Cut the ordered objects to their page at the query's scale. Also return the next page's cursor."""
        query = page.query
        heavy = len(ordered) > MANY_OBJECTS and query.include is not None
        if not needs_scene(query):
            return await off_loop_if(heavy, finished, ordered, page)
        objects, cursor = await self._run(
            generalized_page(ordered, page, self._scene_left_by_servers(page, homogenizer))
        )
        return await off_loop_if(len(objects) > MANY_OBJECTS, presented, objects, query), cursor

    def _scene(self, query: Select) -> Scene:
        region = None if query.members_of or query.scale is None else query.where.region()
        reach_m = _REACH_M_PER_SCALE * (query.scale or 0)
        near = region and [part for box in region for part in box.widened(reach_m).parts()]
        areas = (held.area for held in self.calls.register.meeting(near))
        return Scene(query, [area for area in areas if query.privileged or not area.private], self.cache, self.edition)

    def _scene_left_by_servers(self, page: Page, homogenizer: Homogenizer) -> Scene:
        simplified: set[str] = set()
        aggregated: set[str] = set()
        for name, areas in planner.areas_by_server(self.calls.register, homogenizer).items():
            server = self.calls.register.servers[name]
            share = share_of(self.calls.register, server, areas, homogenizer)
            simplified.update(server.areas if share.simplify else ())
            aggregated.update(server.areas if share.aggregate is Aggregation.ON else ())
        scene = self._scene(page.query)
        left = [area for area in scene.areas or () if area.prefix not in aggregated]
        return replace(scene, areas=left, finished=frozenset(simplified))

    async def _run(self, steps: Steps[T]) -> T:
        """Run the steps in a thread, and answer their queries on the event loop."""
        answer = None
        while True:
            with self.calls.own_work():
                step = await asyncio.to_thread(_advance, steps, answer)
            if isinstance(step, _Done):
                return step.result
            answer = await self.answer(step, self.calls)


@dataclass(frozen=True)
class _Done(Generic[T]):
    result: T


def _advance(steps: Steps[T], answer: Answer | None) -> Select | _Done[T]:
    checkpoint()
    try:
        return next(steps) if answer is None else steps.send(answer)
    except StopIteration as end:  # it cannot pass through a future
        return _Done(end.value)

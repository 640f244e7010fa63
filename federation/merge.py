"""Merges the servers' ordered pages into one, asking for no more than the page needs."""

import asyncio
import os
from collections.abc import Awaitable, Callable
from dataclasses import replace
from itertools import count, starmap

import numpy as np

from awm.generalization.aggregation import are_aggregates
from awm.generalization.pages import names_aggregates
from awm.generalization.treatment import shown
from awm.model.locators import prefix_of
from awm.model.objects import Objects
from awm.query.paging import Key, Page, first_in_order, measured, sort_keys
from awm.query.tree import LARGEST_PAGE
from federation.calls import Calls
from federation.planner import SubQuery
from service_interface.work import MANY_OBJECTS, off_loop_if

_ROUNDS_ONE_AT_A_TIME = 4
_SMALLEST_FURTHER_PAGE = 200
# A server on this machine takes the node's own core once the others are busy, so the last requests go out together.
_MOST_TURNS = min((os.cpu_count() or 1) - 1, 8)


class _Stream:
    """One server's part of the answer, read page by page."""

    def __init__(self, sub: SubQuery, calls: Calls) -> None:
        self.floor: Key | None = sub.floor
        self.done = False
        self.simplified = sub.query.scale is not None and sub.query.generalization.simplify
        self._sub = sub
        self._query = sub.query
        self._calls = calls
        self._seen: set[str] = set()

    async def advance(self, scale: float | None) -> Objects:
        answer = await self._calls.select(self._sub.server, self._query)
        self.done = answer is None or answer.next is None
        if answer is None:
            return Objects.of([])
        objects = measured(self._calls.unseen(self._sub.server, answer, self._seen), self._query)
        if not self.done:
            if self._sub.ordered and len(objects):
                self.floor = sort_keys(objects.take(slice(-1, None)), self._query)[0]
            limit = min(max(2 * self._query.page_size, _SMALLEST_FURTHER_PAGE), LARGEST_PAGE)
            self._query = replace(self._query, cursor=answer.next, limit=limit)
        if names_aggregates(self._query):  # the node makes them itself, since a server knows only its own part
            objects = objects.take(~are_aggregates(objects))
        if unsuited := {area.prefix for area in self._sub.server.catalogue.ranged if not area.suits(scale)}:
            return objects.take(np.array([prefix_of(own) not in unsuited for own in objects.locators], dtype=bool))
        return objects


async def merge(
    sub_queries: list[SubQuery], page: Page, calls: Calls, homogenize: Callable[[Objects], Awaitable[Objects]]
) -> Objects:
    """Return the first objects of the federation's answer after the page's cursor, in order.

    A server is asked, or asked again, only while its floor lies before the last object that the page would
    hold. For a nearest-neighbour query this visits servers in order of distance, and stops as soon as no
    further one can improve the answer.
    """
    streams = [_Stream(sub, calls) for sub in sub_queries]
    best = Objects.of([])
    for round_number in count():
        if not (due := _due([stream for stream in streams if not stream.done], best, page, round_number)):
            break
        batches = await _advanced(due, page.query.scale)
        # Conditions hold for the full geometry, so what a server has simplified is not judged again.
        ready = [batch for stream, batch in zip(due, batches, strict=True) if stream.simplified]
        raw = Objects.concat([batch for stream, batch in zip(due, batches, strict=True) if not stream.simplified])
        joined = Objects.concat([best, *ready, measured(shown(await homogenize(raw), page.query), page.query)])
        heavy = len(joined) > (MANY_OBJECTS if page.query.order else 10 * MANY_OBJECTS)
        best = await off_loop_if(heavy, first_in_order, joined, page.query, page.wanted, page.after)
    return best


async def _advanced(streams: list[_Stream], scale: float | None) -> list[Objects]:
    """Ask some servers at once. A request is sent before the next is written, so its server begins the sooner."""

    async def after(turns: int, stream: _Stream) -> Objects:
        for _ in range(min(turns, _MOST_TURNS)):
            await asyncio.sleep(0)
        return await stream.advance(scale)

    if len(streams) == 1:
        return [await streams[0].advance(scale)]
    return await asyncio.gather(*starmap(after, enumerate(streams)))


def _due(streams: list[_Stream], best: Objects, page: Page, round_number: int) -> list[_Stream]:
    if not page.wanted:
        return []
    if unbounded := [stream for stream in streams if stream.floor is None]:
        return unbounded
    if len(best) >= page.wanted:
        last = sort_keys(best.take(slice(-1, None)), page.query)[0]
        streams = [stream for stream in streams if stream.floor < last]
    # Where matches are rare, one server a round would take too many rounds. Ties always go together.
    floors = sorted(stream.floor for stream in streams if stream.floor is not None)
    floors = floors[: 2 ** min(max(round_number - _ROUNDS_ONE_AT_A_TIME, 0), 10)]
    return [stream for stream in streams if not floors[-1] < stream.floor]

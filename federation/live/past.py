"""Answers a select about another time, whose mobile objects may have been at several location services."""

from dataclasses import replace

import numpy as np

from awm.model.answers import Answer, refuse_partial, worst_statuses
from awm.model.areas import AugmentedArea
from awm.model.objects import Objects
from awm.query.conditions import And
from awm.query.evaluation import InMemory, evaluate, finished
from awm.query.paging import Page, first_in_order
from awm.query.tree import Nearest, Select
from awm.source import Source
from awm.trajectories.recorded import Archive
from awm.trajectories.selection import recalled
from service_interface.work import MANY_OBJECTS, off_loop_if


class _NotLive(And):
    """True of everything, but it keeps a query away from the location services."""

    def may_match(self, area: AugmentedArea) -> bool:
        return not area.live


async def select_in_time(federation: Source, query: Select) -> Answer:
    every_area = (await federation.describe()).areas
    areas = [area for area in every_area if area.holds(query.types)]
    if not (live := [area for area in areas if area.live]) or query.members_of:
        return await federation.select(query)
    everywhere = {area.server for area in every_area if area.live}
    if len(live) == len(areas) and len(everywhere) == 1 and not query.as_of:  # that service knows all there is to know
        return await federation.select(query)
    page, archive = Page.of(query), Archive(federation, query)
    more = replace(query, limit=page.wanted, include=None, nearest=query.nearest and Nearest(query.nearest.geometry))
    static = await federation.select(replace(more, where=And((query.where, _NotLive(())))))
    latest, rest = await recalled(archive, query)
    mobile, _ = await off_loop_if(
        len(latest) > MANY_OBJECTS, evaluate, InMemory(latest.objects()), replace(more, where=rest, as_of=None)
    )
    prefixes = tuple(area.prefix for area in live)  # another node may answer for both kinds
    unmoving = np.array([not own.startswith(prefixes) for own in static.objects.locators], dtype=bool)
    both = Objects.concat([static.objects.take(unmoving), mobile])
    objects, cursor = finished(first_in_order(both, query, page.wanted), page)
    answer = replace(static, objects=objects, next=cursor, sources=worst_statuses([*static.sources, *archive.sources]))
    if query.strict:
        refuse_partial(answer.sources)
    return answer

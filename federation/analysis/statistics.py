"""Statistics through a node. Servers sum up what needs no fusing, and send only the rest as objects."""

from __future__ import annotations

import asyncio
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import shapely

from awm.errors import SourceFailed
from awm.geometry import boxes
from awm.model.answers import PlanStep, SourceStatus
from awm.model.areas import AugmentedArea
from awm.model.objects import Objects
from awm.model.reports import Report
from awm.query.conditions import ALWAYS, Condition, Not, Or, all_of
from awm.query.tree import Select
from awm.statistics.places import ByObjects
from awm.statistics.question import Summarize
from awm.statistics.tally import Tally
from federation import planner
from federation.analysis.shared_ground import may_be_fused
from federation.calls import Calls
from federation.homogenization.homogenizer import NEIGHBOURHOOD_M, Homogenizer
from federation.register.registration import Registration

if TYPE_CHECKING:
    from federation.source import Federation

_NOTHING = Or(())
# Districts that are more than this to send are better matched with the objects here.
_MOST_PLACES, _MOST_VERTICES = 20_000, 500_000


@dataclass(frozen=True)
class _Share:
    """What one server is asked: for figures, for objects, or for both."""

    server: Registration
    figures: Summarize | None
    objects: Select | None

    @property
    def reason(self) -> str:
        if self.figures and self.objects:
            return "it sums up its own objects, and sends those that may be fused"
        return "it sums up its own objects" if self.figures else "its objects are summed up here"


async def summarize(federation: Federation, question: Summarize) -> Report | None:
    if not question.is_of_the_present:
        return None
    federation.check_types(question.types)
    question, sources = await question.resolved(federation)
    calls = federation.calls_for(question)
    with calls.own_work():
        tally, shares = await _tallied(federation, question, calls)
    if calls.found_stale and not any(one.missing for one in calls.statuses()):  # the shares rested on old areas
        tally, shares = await _tallied(federation, question, calls)
    sources += [*calls.statuses(), *planner.withheld(calls.register, question.objects), *tally.sources]
    plan = _plan(question, shares, calls) if question.explain else ()
    return await asyncio.to_thread(question.report, tally, sources, plan)


class _Sum(Tally):
    """A tally, with the servers behind other nodes that went into it."""

    sources: tuple[SourceStatus, ...] = ()


async def _tallied(federation: Federation, question: Summarize, calls: Calls) -> tuple[_Sum, list[_Share]]:
    in_region = [held.area for held in planner.candidate_areas(calls.register, question.objects)]
    homogenizer = await Homogenizer.start(question.objects, in_region, federation.links, calls)
    neighbours = calls.register.around(in_region, NEIGHBOURHOOD_M) if question.fuse else []
    stated = await federation.links.stated.among(neighbours, calls)
    by_server, shares = planner.areas_by_server(calls.register, homogenizer), []
    for name, areas in by_server.items():
        fusable: Condition = _NOTHING
        if homogenizer.query_for(areas) is not homogenizer.query:
            fusable = may_be_fused(areas, question.types, federation.links, stated, calls.register)
        others = [area for other, held in by_server.items() if other != name for area in held]
        shares.append(_share(calls, calls.register.servers[name], areas, others, question, homogenizer, fusable))
    tally, summing = _Sum(question.layout), [share for share in shares if share.figures]
    asked = [calls.analyse(share.server, share.figures) for share in summing if share.figures]
    _, *reports = await asyncio.gather(_add_objects(tally, shares, homogenizer, calls), *asked)
    for share, report in zip(summing, reports, strict=True):
        try:
            if report:
                await asyncio.to_thread(tally.merge, report.rows)
                tally.sources += tuple(one for one in report.sources if one.name != share.server.name)
        except SourceFailed as error:
            calls.refuse(share.server, str(error))
    return tally, shares


def _share(
    calls: Calls,
    server: Registration,
    areas: Sequence[AugmentedArea],
    others: Sequence[AugmentedArea],
    question: Summarize,
    homogenizer: Homogenizer,
    fusable: Condition,
) -> _Share:
    privileged = question.privileged and any(area.private for area in areas)
    asked = homogenizer.query_for(areas)
    objects = replace(asked, types=_held(asked.types, areas), privileged=privileged, deadline_s=None, via=())
    groupings = [_near(one, areas) if isinstance(one, ByObjects) else one for one in question.layout.groupings]
    districts = [one for one in groupings if isinstance(one, ByObjects)]
    if not all(one.places for one in districts):
        return _Share(server, None, None)
    if fusable is ALWAYS or not _can_sum_up(server, calls) or any(map(_are_many, districts)):
        return _Share(server, None, objects)
    alone = fusable == _NOTHING
    apart = alone and not any(shapely.intersects(area.shape, other.shape) for area in areas for other in others)
    figures = Summarize(
        types=_held(question.types, areas),
        where=all_of([homogenizer.query.where, ALWAYS if alone else Not(fusable)]),
        layout=question.layout.with_groupings(groupings),
        partial="figures" if apart and question.partial != "outlines" else "outlines",
        fuse=False,
        privileged=privileged,
    )
    return _Share(
        server,
        figures if any(area.holds(question.types) for area in areas) else None,
        None if alone else replace(objects, where=all_of([objects.where, fusable])),
    )


def _held(types: tuple[str, ...], areas: Sequence[AugmentedArea]) -> tuple[str, ...]:
    return tuple(name for name in types if any(area.holds([name]) for area in areas))


def _near(districts: ByObjects, areas: Sequence[AugmentedArea]) -> ByObjects:
    return districts.near([box for area in areas for box in boxes.boxes_of(area.shape)])


def _are_many(districts: ByObjects) -> bool:
    vertices = shapely.get_num_coordinates([place.geometry for place in districts.places]).sum()
    return bool(len(districts.places) > _MOST_PLACES or vertices > _MOST_VERTICES)


def _can_sum_up(server: Registration, calls: Calls) -> bool:
    """Another node can, unless some of its areas are asked for by a shorter way and would count twice."""
    if server.description.plain or not server.self_described:
        return False
    return not server.description.node or [one.name for one in calls.servers_of(server.description.areas)] == [
        server.name
    ]


async def _add_objects(tally: Tally, shares: Sequence[_Share], homogenizer: Homogenizer, calls: Calls) -> None:
    """Add the objects that servers send, a page of each at a time. Each round has the deadline to itself."""
    streams = [calls.pages(share.server, share.objects) for share in shares if share.objects]
    while streams:
        with calls.own_work():
            pages = await asyncio.gather(*(anext(stream, None) for stream in streams))
            streams = [stream for stream, page in zip(streams, pages, strict=True) if page is not None]
            objects = await homogenizer.homogenize(Objects.concat([page for page in pages if page]))
            await asyncio.to_thread(tally.add, objects)


def _plan(question: Summarize, shares: Sequence[_Share], calls: Calls) -> list[PlanStep]:
    reasons = {share.server.name: share.reason for share in shares if share.figures or share.objects}
    steps = planner.explain(calls.register, question.objects, [], calls.accounts)
    return [replace(step, reason=reasons.get(step.server, step.reason)) for step in steps]


ANSWERS = {Summarize: summarize}

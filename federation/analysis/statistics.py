"""Statistics through a node. Servers sum up what needs no fusing, and send only the rest as objects."""

from __future__ import annotations

import asyncio
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import shapely

from awm.errors import SourceFailed
from awm.geometry import boxes
from awm.model.answers import PlanStep, SourceStatus
from awm.model.areas import AugmentedArea
from awm.model.objects import Objects
from awm.model.reports import Report
from awm.query.conditions import ALWAYS, Not, Or, all_of
from awm.query.tree import Select
from awm.statistics.places import ByObjects
from awm.statistics.question import Summarize
from awm.statistics.tally import Tally
from federation import planner
from federation.analysis.join_supply import held_types
from federation.analysis.shared_ground import may_be_fused
from federation.calls import Calls
from federation.homogenization.contest import expected_objects
from federation.homogenization.declared import Stated
from federation.homogenization.homogenizer import NEIGHBOURHOOD_M, Homogenizer
from federation.register.interview import PROBE
from federation.register.registration import Registration

if TYPE_CHECKING:
    from federation.source import Federation

_NOTHING = Or(())
_OBJECTS_IN_A_DEADLINE = 50_000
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
    attempt = await _Attempt(federation, question).made()
    # A server that gives no figures may still give objects: it may be older, or have stricter limits.
    if (unable := attempt.unable()) or (attempt.calls.found_stale and not any(s.missing for s in attempt.sources)):
        attempt = await _Attempt(federation, question, unable).made()
    plan = attempt.plan() if question.explain else ()
    return await asyncio.to_thread(question.report, attempt.tally, [*sources, *attempt.sources], plan)


class _Attempt:
    """One way through the servers, by what the register says of them now."""

    def __init__(self, federation: Federation, question: Summarize, unable: Collection[str] = ()) -> None:
        self.calls = federation.calls_for(question)
        self.tally = Tally(question.layout)
        self._links, self._question, self._unable = federation.links, question, unable
        self._shares: list[_Share] = []
        self._behind_nodes: list[SourceStatus] = []

    @property
    def sources(self) -> list[SourceStatus]:
        withheld = planner.withheld(self.calls.register, self._question.objects)
        return [*self.calls.statuses(), *withheld, *self._behind_nodes]

    def unable(self) -> set[str]:
        """Name the servers that failed to give figures, unless a stalled one has used up the time to ask again."""
        if any(account.status == "timeout" for account in self.calls.accounts.values()):
            return set()
        asked = (share.server.name for share in self._shares if share.figures)
        return {name for name in asked if self.calls.accounts[name].status == "failed"}

    def plan(self) -> list[PlanStep]:
        reasons = {share.server.name: share.reason for share in self._shares if share.figures or share.objects}
        steps = planner.explain(self.calls.register, self._question.objects, [], self.calls.accounts)
        return [replace(step, reason=reasons.get(step.server, step.reason)) for step in steps]

    async def made(self) -> _Attempt:
        register, query = self.calls.register, self._question.objects
        in_region = [held.area for held in planner.candidate_areas(register, query)]
        homogenizer = await Homogenizer.start(query, in_region, self._links, self.calls)
        neighbours = register.around(in_region, NEIGHBOURHOOD_M) if query.fuse else []
        stated = await self._links.stated.among(neighbours, self.calls)
        by_server = planner.areas_by_server(register, homogenizer)
        self._shares = [self._share(register.servers[name], by_server, homogenizer, stated) for name in by_server]
        _, *reports = await asyncio.gather(self._add_objects(homogenizer), *map(self._figures, self._shares))
        for share, report in zip(self._shares, reports, strict=True):
            try:
                if report:
                    await asyncio.to_thread(self.tally.merge, report.rows)
                    self._behind_nodes += [one for one in report.sources if one.name != share.server.name]
            except SourceFailed as error:
                self.calls.refuse(share.server, str(error))
        return self

    def _share(
        self,
        server: Registration,
        by_server: Mapping[str, list[AugmentedArea]],
        homogenizer: Homogenizer,
        stated: Stated,
    ) -> _Share:
        question, areas = self._question, by_server[server.name]
        groupings = [_near(one, areas) if isinstance(one, ByObjects) else one for one in question.layout.groupings]
        districts = [one for one in groupings if isinstance(one, ByObjects)]
        if not all(one.places for one in districts):
            return _Share(server, None, None)
        asked, privileged = homogenizer.query_for(areas), question.privileged and any(area.private for area in areas)
        objects = replace(asked, types=held_types(server, asked.types), privileged=privileged, deadline_s=None, via=())
        if server.name in self._unable or not _can_sum_up(server, self.calls) or any(map(_are_many, districts)):
            return _Share(server, None, objects)
        alone = asked is homogenizer.query
        fusable = _NOTHING if alone else may_be_fused(areas, question.types, self._links, stated, self.calls.register)
        if fusable is ALWAYS or not any(area.holds(question.types) for area in areas):
            return _Share(server, None, objects)
        alone, with_outlines = fusable == _NOTHING, question.partial == "outlines"
        if question.layout.has_ground:
            others = [area.shape for name, held in by_server.items() if name != server.name for area in held]
            with_outlines |= not alone or any(shapely.intersects(area.shape, others).any() for area in areas if others)
        figures = Summarize(
            types=held_types(server, question.types),
            where=all_of([homogenizer.query.where, ALWAYS if alone else Not(fusable)]),
            layout=question.layout.with_groupings(groupings),
            partial="outlines" if with_outlines else "figures",
            fuse=False,
            privileged=privileged,
        )
        return _Share(server, figures, None if alone else replace(objects, where=all_of([objects.where, fusable])))

    async def _figures(self, share: _Share) -> Report | None:
        """Ask for figures. A server that is alive may take as long over many objects as it might to send them."""
        if (asked := share.figures) is None:
            return None
        pages = expected_objects(share.server.description.areas, asked.types, asked.where) / _OBJECTS_IN_A_DEADLINE
        if pages <= 1 or self._question.deadline_s:
            return await self.calls.analyse(share.server, asked)
        await self.calls.select(share.server, PROBE)
        with self.calls.own_work():
            return await self.calls.analyse(share.server, asked, pages=pages)

    async def _add_objects(self, homogenizer: Homogenizer) -> None:
        """Add the objects that servers send, a page of each at a time. Each round has the deadline to itself."""
        streams = [self.calls.pages(share.server, share.objects) for share in self._shares if share.objects]
        while streams:
            with self.calls.own_work():
                pages = await asyncio.gather(*(anext(stream, None) for stream in streams))
                streams = [stream for stream, page in zip(streams, pages, strict=True) if page is not None]
                objects = await homogenizer.homogenize(Objects.concat([page for page in pages if page]))
                await asyncio.to_thread(self.tally.add, objects)


def _near(districts: ByObjects, areas: Sequence[AugmentedArea]) -> ByObjects:
    return districts.near([box for area in areas for box in boxes.boxes_of(area.shape)])


def _are_many(districts: ByObjects) -> bool:
    vertices = shapely.get_num_coordinates([place.geometry for place in districts.places]).sum()
    return bool(len(districts.places) > _MOST_PLACES or vertices > _MOST_VERTICES)


def _can_sum_up(server: Registration, calls: Calls) -> bool:
    """Another node can, unless some of its areas are asked for by a shorter way and would count twice."""
    if server.description.plain or not server.self_described:
        return False
    areas = server.description.areas if server.description.node else ()
    return all(one.name == server.name for one in calls.servers_of(areas))


ANSWERS = {Summarize: summarize}

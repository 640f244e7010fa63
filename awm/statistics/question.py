"""`<summarize>` as a value."""

from __future__ import annotations

import asyncio
from collections.abc import Iterable
from dataclasses import asdict, dataclass, field, replace
from typing import Literal

from awm.errors import TooLarge
from awm.joins.keeping import is_timeless
from awm.model.answers import PlanStep, SourceStatus, worst_statuses
from awm.model.objects import DECODED
from awm.model.reports import Report
from awm.query.conditions import ALWAYS, Condition, Or, Relates, all_of
from awm.query.questions import Question
from awm.query.tree import Order, Select
from awm.source import Source, pages, select_all
from awm.statistics.paths import Paths
from awm.statistics.places import ByObjects
from awm.statistics.report import groups_of
from awm.statistics.tally import MOST_GROUPS, Layout, Tally

PAGE = 20_000


@dataclass(frozen=True, kw_only=True)
class Summarize(Question):
    """Asks for figures about the objects that a `Select` with the same classes and condition would return."""

    types: tuple[str, ...] = ()
    where: Condition = ALWAYS
    paths: Paths | None = None
    layout: Layout = field(default_factory=Layout)
    order: tuple[Order, ...] = ()
    limit: int | None = None
    partial: Literal["figures", "outlines"] | None = None
    """Answer with figures that a node can merge, and perhaps with outlines in place of the size of the ground."""

    async def answer(self, source: Source) -> Report:
        question, sources = await self.resolved(source)
        tally, plan = Tally(question.layout), dict[str, PlanStep]()
        if self.paths:
            sources += await self.paths.add_to(tally, source, self, self.types, self.where)
            return await asyncio.to_thread(question.report, tally, sources, ())
        async for page in pages(source, replace(question.objects, explain=self.explain)):
            await asyncio.to_thread(tally.add, page.objects)
            sources += page.sources
            plan |= {step.server: _added(plan.get(step.server), step) for step in page.plan or ()}
        return await asyncio.to_thread(question.report, tally, sources, plan.values())

    @property
    def is_of_the_present(self) -> bool:
        """Whether the objects as they are now decide the answer. Only `select` knows what became of them over time."""
        return not (self.as_of or self.paths) and is_timeless(self.where)

    @property
    def objects(self) -> Select:
        """The query for the objects that are summed up."""
        return self.select(self.types, self.where, limit=PAGE, needs=DECODED)

    async def resolved(self, source: Source) -> tuple[Summarize, list[SourceStatus]]:
        """Fetch the districts, and narrow the condition to where they are. Also say where they came from."""
        groupings, sources, where = list(self.layout.groupings), list[SourceStatus](), self.where
        for at, grouping in enumerate(groupings):
            if not isinstance(grouping, ByObjects):
                continue
            if grouping.types:
                query = self.select(grouping.types, grouping.where, needs=DECODED)
                found = await select_all(source, query, most=MOST_GROUPS)
                if found.next:
                    raise TooLarge(f"there are over {MOST_GROUPS:,} objects to group by; give <byObjects> a <where>")
                sources += found.sources
                groupings[at] = grouping = await asyncio.to_thread(grouping.with_objects, found.objects)
            if is_timeless(self.where) and not (self.partial or self.paths):
                region = await asyncio.to_thread(grouping.region)
                where = all_of([where, Or(tuple(Relates("intersects", box.geometry()) for box in region))])
        return replace(self, where=where, layout=self.layout.with_groupings(groupings)), sources

    def report(self, tally: Tally, sources: Iterable[SourceStatus], plan: Iterable[PlanStep]) -> Report:
        """Turn a finished tally into the answer."""
        if self.partial:
            report = Report("partials", tally.partials(outlines=self.partial == "outlines"))
        else:
            report = groups_of(tally, self.order, self.limit)
        explained = {"plan": [asdict(step) for step in plan]} if self.explain else {}
        return replace(report, sources=worst_statuses(sources), facts={**report.facts, **explained})


def _added(before: PlanStep | None, step: PlanStep) -> PlanStep:
    if before is None or not before.asked:
        return step
    costs = {name: getattr(before, name) + getattr(step, name) for name in ("requests", "objects", "time_ms")}
    return replace(before, **costs)

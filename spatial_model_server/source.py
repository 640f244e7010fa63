"""A store as a Source."""

import asyncio
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from time import perf_counter

from awm.errors import Forbidden
from awm.geometry.boxes import Box
from awm.model.answers import Answer, PlanStep, Receipt, SourceStatus, refuse_partial
from awm.model.areas import AugmentedArea, Description, WritePolicy, attribution_of
from awm.model.classes import check_types
from awm.model.reports import Report
from awm.query.conditions import Relates
from awm.query.evaluation import Candidates, evaluate
from awm.query.questions import Question
from awm.query.tree import Change, Select
from awm.versions.history import ListVersions
from awm.versions.reach import gaps_in
from spatial_model_server import analysis
from spatial_model_server.history.past import Past
from spatial_model_server.history.upkeep import Upkeep, is_due
from spatial_model_server.stores.contract import Snapshot, Store
from spatial_model_server.writing import Writer, known_receipt


@dataclass(frozen=True)
class StoreSource:
    """Answers queries from a store, in worker threads."""

    store: Store
    name: str
    priority: int = 0
    writes: WritePolicy | None = None
    _upkeep: Upkeep = field(default_factory=Upkeep, init=False, repr=False, compare=False)

    async def describe(self) -> Description:
        return await asyncio.to_thread(self._describe)

    async def select(self, query: Select) -> Answer:
        # A small window is answered in less time than handing it to a thread takes.
        if box := _plain_window(query):
            with self.store.glancing(self.name, box) as snapshot:
                if snapshot and not is_due(snapshot.areas):
                    return self._answer(snapshot, query)
        return await asyncio.to_thread(self._select, query)

    async def analyse(self, question: Question) -> Report | None:
        if question.as_of and not isinstance(question, ListVersions):
            return None  # the better ways read the present's indexes, and `select` knows every time
        answer = analysis.answers().get(type(question))
        return await answer(self, question) if answer else None

    async def write(self, change: Change) -> Receipt:
        if self.writes is None:
            raise Forbidden(f"server {self.name!r} is read-only; it takes writes when started with --writable")
        return await asyncio.to_thread(self._write, change, self.writes)

    @contextmanager
    def reading(self) -> Iterator[Snapshot]:
        """Open a snapshot in which the changes that were dated ahead have taken effect."""
        with self.store.reading(self.name) as snapshot:
            if not is_due(snapshot.areas):
                yield snapshot
                return
        self._upkeep.attend(self.store)
        with self.store.reading(self.name) as snapshot:
            yield snapshot

    def check_types(self, areas: Sequence[AugmentedArea], types: tuple[str, ...]) -> None:
        check_types(types, (path for area in areas for path in area.classes or ()))

    def status(self, version: str, areas: Sequence[AugmentedArea], query: Select) -> SourceStatus:
        """Say how the store fares in a query: it may have forgotten the time that is asked about."""
        concerned = (area for area in areas if area.holds(query.types) and query.where.may_match(area))
        gaps = gaps_in(concerned, query.as_of) if query.as_of else None
        status = SourceStatus(self.name, "partial" if gaps else "ok", gaps, version, attribution_of(areas))
        if query.strict:
            refuse_partial([status])
        return status

    def _describe(self) -> Description:
        with self.reading() as snapshot:
            areas = tuple(replace(area, priority=self.priority) for area in snapshot.areas)
            return Description(self.name, areas, snapshot.version, self.writes)

    def _select(self, query: Select) -> Answer:
        with self.reading() as snapshot:
            return self._answer(snapshot, query)

    def _answer(self, snapshot: Snapshot, query: Select) -> Answer:
        start = perf_counter()
        candidates: Candidates = Past(snapshot, query.as_of) if query.as_of else snapshot
        self.check_types(candidates.areas, query.types)
        status = self.status(snapshot.version, candidates.areas, query)
        objects, cursor = evaluate(candidates, query)
        if not query.explain:
            return Answer(objects, (status,), cursor)
        time_ms = round((perf_counter() - start) * 1000, 2)
        return Answer(
            objects,
            (status,),
            cursor,
            (PlanStep(self.name, True, "its own store", 1, len(objects), time_ms),),
        )

    def _write(self, change: Change, policy: WritePolicy) -> Receipt:
        # Reading lets the periods that are due begin, and answers a retry without waiting for other writers.
        with self.reading() as snapshot:
            if receipt := known_receipt(snapshot, change):
                return receipt
        with self.store.writing(self.name) as transaction:
            return Writer(transaction, self.name, policy).write(change)


def _plain_window(query: Select) -> Box | None:
    """Return the box of a query that asks for no more than what meets it now."""
    more = query.nearest or query.order or query.include is not None or query.scale or query.members_of or query.as_of
    where = query.where
    return where.box if isinstance(where, Relates) and where.relation == "intersects" and not more else None

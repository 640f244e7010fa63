"""A store as a Source."""

import asyncio
from collections import defaultdict
from dataclasses import dataclass, replace
from time import perf_counter

from awm.errors import Conflict, Forbidden, quoted
from awm.model import locators
from awm.model.answers import Answer, PlanStep, Receipt, SourceStatus
from awm.model.areas import Description, WritePolicy, attribution_of
from awm.model.classes import check_types, name_of
from awm.model.objects import Objects, Record
from awm.model.reports import Report
from awm.query import changes
from awm.query.evaluation import all_matches, evaluate
from awm.query.questions import Question
from awm.query.tree import Change, Delete, Insert, Select, Update
from spatial_model_server import analysis
from spatial_model_server.stores.contract import Snapshot, Store, Transaction

DEFAULT_AREA = "main"


@dataclass(frozen=True)
class StoreSource:
    """Answers queries from a store, in worker threads."""

    store: Store
    name: str
    priority: int = 0
    writes: WritePolicy | None = None

    async def describe(self) -> Description:
        return await asyncio.to_thread(self._describe)

    async def select(self, query: Select) -> Answer:
        return await asyncio.to_thread(self._select, query)

    async def analyse(self, question: Question) -> Report | None:
        answer = analysis.answers().get(type(question))
        return await answer(self, question) if answer else None

    async def write(self, change: Change) -> Receipt:
        if self.writes is None:
            raise Forbidden(f"server {self.name!r} is read-only; it takes writes when started with --writable")
        return await asyncio.to_thread(self._write, change)

    def _describe(self) -> Description:
        with self.store.reading(self.name) as snapshot:
            areas = tuple(replace(area, priority=self.priority) for area in snapshot.areas)
            return Description(self.name, areas, snapshot.version, self.writes)

    def _select(self, query: Select) -> Answer:
        start = perf_counter()
        with self.store.reading(self.name) as snapshot:
            self._check_types(snapshot, query.types)
            objects, cursor = evaluate(snapshot, query)
            status = SourceStatus(self.name, version=snapshot.version, attribution=attribution_of(snapshot.areas))
        if not query.explain:
            return Answer(objects, (status,), cursor)
        time_ms = round((perf_counter() - start) * 1000, 2)
        return Answer(
            objects,
            (status,),
            cursor,
            (PlanStep(self.name, True, "its own store", 1, len(objects), time_ms),),
        )

    def _check_types(self, snapshot: Snapshot, types: tuple[str, ...]) -> None:
        check_types(types, (path for area in snapshot.areas for path in area.classes or ()))

    def _write(self, change: Change) -> Receipt:
        with self.store.writing(self.name) as transaction:
            if isinstance(change, Insert):
                return self._insert(transaction, change)
            self._check_types(transaction, change.types)
            matches = Objects.concat(list(all_matches(transaction, Select(change.types, change.where))))
            if isinstance(change, Delete):
                transaction.remove(matches)
                return Receipt("deleted", tuple(matches.locators))
            return self._update(transaction, change, matches)

    def _insert(self, transaction: Transaction, insert: Insert) -> Receipt:
        records = changes.ready_to_insert(insert.records)
        homes = [insert.area or self._home(transaction, record) for record in records]
        self._add(transaction, homes, records)
        return Receipt(
            "inserted", tuple(map(locators.locator, [self.name] * len(homes), homes, (r.id for r in records)))
        )

    def _home(self, snapshot: Snapshot, record: Record) -> str:
        if len(snapshot.areas) < 2:
            return snapshot.areas[0].name if snapshot.areas else DEFAULT_AREA
        return min(snapshot.areas, key=lambda area: changes.misfit(area, record)).name

    def _update(self, transaction: Transaction, update: Update, matches: Objects) -> Receipt:
        if update.geometry is not None:
            update = replace(update, geometry=changes.clean_or_refuse([update.geometry], ["the update"])[0])
        parts = [locators.split(locator) for locator in matches.locators]
        records = [changes.updated(old, update)._replace(id=part.id) for old, part in zip(matches, parts, strict=True)]
        transaction.remove(matches)
        self._add(transaction, [part.area for part in parts], records)
        return Receipt("updated", tuple(matches.locators))

    def _add(self, transaction: Transaction, homes: list[str], records: list[Record]) -> None:
        by_area = defaultdict(list)
        for home, record in zip(homes, records, strict=True):
            if self.writes and not self.writes.accepts(record):
                raise Forbidden(
                    f"server {self.name!r} takes only {self.writes}, "
                    f"not the {name_of(record.class_path)} {quoted(record.id)}"
                )
            by_area[home].append(record)
        for area, own in by_area.items():
            if taken := transaction.taken_ids(area, [record.id for record in own]):
                raise Conflict(f"area {area!r} already holds an object with the id {quoted(min(taken))}")
            transaction.add(area, own)

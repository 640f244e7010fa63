"""Gives the objects of a load their valid time, and joins the rows of one id into one object with several periods."""

import math
from bisect import bisect
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from itertools import chain
from time import time

import msgspec
import numpy as np

from awm.errors import BadInput, quoted, suggest
from awm.model import locators
from awm.model.objects import Record
from awm.time.instants import EARLIEST_S, LATEST_S, iso
from awm.versions import timeline
from awm.versions.periods import VALID_FROM, VALID_TO, instant_of, period_of
from spatial_model_server.history import retention
from spatial_model_server.history.rewriting import lay_aside, standing_in
from spatial_model_server.readers.contract import Position, Report
from spatial_model_server.stores.contract import Transaction

_BATCH = 10_000


class Dating:
    """Each end is an attribute, or a date for all objects. The records are held until all are read."""

    def __init__(self, valid_from: str | None, valid_to: str | None, report: Report) -> None:
        self._sources = {name: given for name, given in ((VALID_FROM, valid_from), (VALID_TO, valid_to)) if given}
        self._report = report
        self._seen: set[str] = set()
        self._timelines: defaultdict[str, list[Record]] = defaultdict(list)
        self._single: list[Record] = []
        self.aside: list[Record] = []
        self._turn_s = math.inf

    def present(self, batches: Iterable[Sequence[Record]]) -> Iterator[list[Record]]:
        """Yield the present period of each object in batches. Those that need an id of their own come last."""
        for record in chain.from_iterable(batches):
            self._seen.update(record.attributes)
            self._file(self._dated(record))
        for name, source in self._sources.items():
            if self._seen and source not in self._seen and instant_of(source) is None:
                raise BadInput(f"no object has the attribute {quoted(source)} for {name}{suggest(source, self._seen)}")
        now_s, records = time(), []
        for periods in self._timelines.values():
            present, aside, turn_s = timeline.arranged(periods, now_s)
            records += [present] if present else []
            self.aside += aside
            self._turn_s = min(self._turn_s, turn_s)
        records += self._single
        return (records[start : start + _BATCH] for start in range(0, len(records), _BATCH))

    def finish(self, transaction: Transaction, name: str) -> None:
        """Make the other periods the area's only standing ones. Those that are there already stay as they are."""
        new = {_identity(record): record for record in self.aside}
        for batch in standing_in(transaction, name):
            held = (record._replace(id=locators.split(record.id).id) for record in batch.objects)
            gone = [new.pop(_identity(record), None) is None for record in held]
            transaction.end_aside(batch.take(np.array(gone)))
        lay_aside(transaction, name, list(new.values()))
        if self._turn_s < math.inf:
            area = retention.area_in(transaction, name)
            transaction.describe(replace(area, history=retention.with_turn(retention.history_of(area), self._turn_s)))

    def _dated(self, record: Record) -> Record:
        attributes = dict(record.attributes)
        for name, source in self._sources.items():
            value = record.attributes.get(source, source if instant_of(source) is not None else None)
            attributes.pop(name, None)
            if (time_s := instant_of(value)) is None and value not in (None, "", 0):
                self._report.repaired.add(f"{source} is no date, so the period is left open", record.id)
            elif time_s is not None and EARLIEST_S <= time_s <= LATEST_S:  # 9999-12-31 means no end
                attributes[name] = iso(time_s)
        from_s, to_s = period_of(attributes)
        if to_s < from_s:
            self._report.repaired.add("valid time ends before it starts, so it holds only at its start", record.id)
            attributes[VALID_TO] = attributes[VALID_FROM]
        return record._replace(attributes=attributes)

    def _file(self, record: Record) -> None:
        if not isinstance(record.id, Position):
            periods = self._timelines[record.id]
            at = bisect(periods, period_of(record.attributes), key=lambda other: period_of(other.attributes))
            if not any(timeline.overlap(record, other) for other in periods[max(at - 1, 0) : at + 1]):
                periods.insert(at, record)
                return
        self._single.append(record)


def _identity(record: Record) -> tuple[str, str, bytes, bytes]:
    return record.id, record.class_path, record.geometry.wkb, msgspec.json.encode(record.attributes)

"""Changes objects' timelines in a store, and touches only the periods that differ."""

import math
from collections import defaultdict
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import replace
from time import time

import numpy as np

from awm.model import locators
from awm.model.objects import DECODED, Objects, Record
from awm.query.conditions import HasId
from awm.query.evaluation import Scan
from awm.versions import timeline
from awm.versions.kept import STILL, Versions
from spatial_model_server.history import retention
from spatial_model_server.stores.contract import Snapshot, Transaction


def standing(snapshot: Snapshot, scan: Scan) -> list[Versions]:
    """Return the periods that lie aside and still stand, in batches that can be ended."""
    batches = (batch.take(batch.known_to_s == STILL) for batch in snapshot.scan_aside(scan, STILL))
    return [batch for batch in batches if len(batch)]


def standing_in(snapshot: Snapshot, name: str) -> list[Versions]:
    """Return all such periods of one area."""
    batches = (batch.take(retention.in_area(batch, name)) for batch in standing(snapshot, Scan()))
    return [batch for batch in batches if len(batch)]


def lay_aside(transaction: Transaction, area: str, records: Sequence[Record]) -> None:
    """Keep periods other than the present one. Their ids are the provider's own."""
    if count := len(records):
        objects = Objects.of(records)
        transaction.describe(retention.area_in(transaction, area).with_earlier(records, objects.bounds))
        times_s = np.full(count, np.nan), np.full(count, STILL)
        transaction.add_aside(area, Versions(objects, *times_s, np.zeros(count, dtype=bool)))


class Rewrite:
    """The timelines of some objects, read at the start of a transaction. A record's id is its locator."""

    def __init__(self, transaction: Transaction, wanted: Collection[str], present: Objects | None = None) -> None:
        named = HasId(frozenset(wanted))
        scan = Scan(ids=named, columns=DECODED)
        if present is None:
            present = Objects.concat([batch.take(named.matches(batch)) for batch in transaction.scan(scan)])
        self._transaction = transaction
        self._present, self._present_records = present, _records(present)
        batches = (batch.take(named.matches(batch.objects)) for batch in standing(transaction, scan))
        self._aside = [(batch, _records(batch.objects)) for batch in batches]
        self.present = {record.id: record for record in self._present_records}
        self.timelines: defaultdict[str, list[Record]] = defaultdict(list)
        for record in (*self._present_records, *(one for _, records in self._aside for one in records)):
            self.timelines[record.id].append(record)

    def apply(self, timelines: Mapping[str, Sequence[Record]]) -> None:
        """Give each of the objects its new periods. A record that was read here, and is passed back, stays."""
        now_s = time()
        arranged = {locator: timeline.arranged(records, now_s) for locator, records in timelines.items()}
        present = {id(one.present): one.present for one in arranged.values() if one.present}
        aside = {id(record): record for one in arranged.values() for record in one.aside}
        leaving = _leaving(self._present_records, present)
        self._transaction.remove(self._present.take(leaving))
        keeping = {area.name for area in self._transaction.areas if area.keeps_versions}
        ending = _areas_of(self._present.locators[leaving]) & keeping
        for batch, records in self._aside:
            self._transaction.end_aside(ended := batch.take(_leaving(records, aside)))
            ending |= _areas_of(ended.objects.locators)
        for area, records in _by_area(present.values()).items():
            self._transaction.describe(retention.area_in(self._transaction, area))
            self._transaction.add(area, records)
        for area, records in _by_area(aside.values()).items():
            lay_aside(self._transaction, area, records)
        self._schedule(ending, _first_turns_s(arranged))

    def _schedule(self, ending: set[str], turns_s: Mapping[str, float]) -> None:
        """Tell the upkeep which areas will have versions to drop, and when each has its first turn."""
        for name in ending | turns_s.keys():
            area = retention.area_in(self._transaction, name)
            history = retention.with_turn(retention.history_of(area), turns_s.get(name, math.inf))
            history = retention.with_sweep(history) if name in ending else history
            self._transaction.describe(replace(area, history=history))


def _first_turns_s(arranged: Mapping[str, timeline.Arranged]) -> dict[str, float]:
    """Return, for each area in which a period will begin later, when the first does."""
    turns_s: dict[str, float] = {}
    for locator, one in arranged.items():
        if one.turn_s < math.inf:
            area = locators.split(locator).area
            turns_s[area] = min(one.turn_s, turns_s.get(area, math.inf))
    return turns_s


def _areas_of(some: Iterable[str]) -> set[str]:
    return {locator.split("/", 2)[1] for locator in some}


def _records(objects: Objects) -> list[Record]:
    return list(objects) if len(objects) else []


def _leaving(held: Sequence[Record], wanted: dict[int, Record]) -> list[int]:
    """Strike what is held already from what is wanted, and return the places of the rest."""
    return [place for place, record in enumerate(held) if wanted.pop(id(record), None) is None]


def _by_area(records: Iterable[Record]) -> dict[str, list[Record]]:
    by_area = defaultdict(list)
    for record in records:
        parts = locators.split(record.id)
        by_area[parts.area].append(record._replace(id=parts.id))
    return by_area

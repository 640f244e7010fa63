"""Statistics from a store: by aggregate R-trees where they pay, and otherwise by one scan."""

import asyncio
import threading
from collections.abc import Hashable, Iterator
from dataclasses import dataclass, field, replace
from time import perf_counter
from typing import TYPE_CHECKING

import numpy as np
import shapely
from cachetools import LRUCache

from awm.model.answers import PlanStep, SourceStatus
from awm.model.areas import AugmentedArea, attribution_of
from awm.model.classes import check_types, is_a
from awm.model.objects import Column, Objects
from awm.model.reports import Report
from awm.query.conditions import AttributeCondition, Condition, HasId, IsNull, conjuncts
from awm.query.evaluation import Scan, matching
from awm.query.tree import Select
from awm.statistics.question import PAGE, Summarize
from awm.statistics.tally import Layout, Tally
from awm.statistics.tree import AggregateTree
from awm.statistics.windows import separated
from awm.stopping import checkpoint
from spatial_model_server.stores.contract import Snapshot

if TYPE_CHECKING:
    from spatial_model_server.source import StoreSource

FEWEST_FOR_A_TREE = 2_000
_MOST_BYTES = 512 * 2**20
_EMPTY_SLOT_BYTES = 100_000


@dataclass
class _Slot:
    """One area's tree for one kind of question, or else how many objects have been read for want of it."""

    tree: AggregateTree | None = None
    objects_read: float = 0
    building: threading.Lock = field(default_factory=threading.Lock)

    def size_bytes(self) -> int:
        return min(_EMPTY_SLOT_BYTES + (self.tree.size_bytes if self.tree else 0), _MOST_BYTES)


# One for all stores of a process. Its keys hold the areas' versions, which no two stores share.
_SLOTS: LRUCache[Hashable, _Slot] = LRUCache(_MOST_BYTES, getsizeof=_Slot.size_bytes)
_SLOTS_LOCK = threading.Lock()


async def summarize(source: "StoreSource", question: Summarize) -> Report | None:
    if not question.is_of_the_present:
        return None
    question, sources = await question.resolved(source)
    return await asyncio.to_thread(_summarize, source, question, sources)


def _summarize(source: "StoreSource", question: Summarize, sources: list[SourceStatus]) -> Report:
    start, tally = perf_counter(), Tally(question.layout)
    with source.store.reading(source.name) as snapshot:
        check_types(question.types, (path for area in snapshot.areas for path in area.classes or ()))
        reading = _Reading(snapshot, question, tally)
        reason = reading.add_all()
        status = SourceStatus(source.name, version=snapshot.version, attribution=attribution_of(snapshot.areas))
    step = PlanStep(source.name, True, reason, 1, reading.objects_read, round((perf_counter() - start) * 1000, 2))
    return question.report(tally, [*sources, status], [step])


@dataclass
class _Reading:
    """One question's way through a snapshot."""

    snapshot: Snapshot
    question: Summarize
    tally: Tally
    objects_read: int = 0

    def add_all(self) -> str:
        """Fill the tally, and say how that was done."""
        where, entries, scanned = self.question.where, 0, []
        parts = None if self.question.layout.has_ground else separated(where)
        for area in self.snapshot.areas:
            if not (area.holds(self.question.types) and where.may_match(area)):
                continue
            if parts and (tree := self._tree(area, parts[0])):
                descent = tree.add_to(self.tally, parts[1])
                entries += descent.entries
                if len(descent.edge):
                    self._add(Scan(ids=HasId(frozenset(descent.edge)), columns=frozenset({Column.WKB})), parts[1])
            else:
                scanned.append(area.prefix)
        if scanned:
            ids = next((part for part in conjuncts(where) if isinstance(part, HasId)), None)
            self._add(Scan(self.question.types, where.region(), ids), where, scanned if entries else None)
        return f"{entries:,} entries of its aggregate R-trees" if entries else "its own store"

    def _add(self, scan: Scan, where: Condition, prefixes: list[str] | None = None) -> None:
        for objects in self._matches(scan, where, prefixes):
            self.tally.add(objects)

    def _matches(self, scan: Scan, where: Condition, prefixes: list[str] | None) -> Iterator[Objects]:
        """Yield the matches in some areas, or in all."""
        filters = any(isinstance(part, AttributeCondition | IsNull) for part in where.walk())
        columns = scan.columns | (frozenset({Column.JSON}) if filters else self.question.layout.reads)
        query, first, last = Select(self.question.types, where), min(prefixes or [""]), max(prefixes or [""])
        for batch in self.snapshot.scan(replace(scan, columns=columns, after=first or None)):
            checkpoint()
            if prefixes and len(batch):
                if batch.locators[0][: len(last)] > last:
                    return
                wanted = tuple(prefixes)
                batch = batch.take(np.array([own.startswith(wanted) for own in batch.locators], dtype=bool))
            self.objects_read += len(batch)
            for start in range(0, len(batch), PAGE):
                yield matching(batch if len(batch) <= PAGE else batch.take(slice(start, start + PAGE)), query)

    def _tree(self, area: AugmentedArea, on_attributes: Condition) -> AggregateTree | None:
        """Return an area's tree. It is built once the questions that it would serve have read half the area."""
        types, layout = self.question.types, self.question.layout
        count = sum(summary.count for path, summary in (area.classes or {}).items() if is_a(path, types))
        if count < FEWEST_FOR_A_TREE or area.version is None:
            return None
        key = (area.prefix, area.version, frozenset(types), on_attributes, *_what_a_tree_holds(layout))
        with _SLOTS_LOCK:
            slot = _SLOTS.setdefault(key, _Slot())
        if slot.tree is None:
            slot.objects_read += count * _share_in(area, self.question.where)
        # Whoever finds another at work on the tree scans, and holds no thread by waiting.
        if slot.tree is None and slot.objects_read >= count / 2 and slot.building.acquire(blocking=False):
            try:
                slot.tree = AggregateTree(self._matches(Scan(types), on_attributes, [area.prefix]), layout)
            finally:
                slot.building.release()
            with _SLOTS_LOCK:
                for old in [old for old in _SLOTS if _is_older(old, area)]:
                    del _SLOTS[old]
                _SLOTS[key] = slot
        return slot.tree


def _what_a_tree_holds(layout: Layout) -> tuple[Hashable, ...]:
    return layout.quantities, layout.by_value, layout.needs_anchors


def _is_older(key: Hashable, area: AugmentedArea) -> bool:
    return isinstance(key, tuple) and key[0] == area.prefix and key[1] != area.version


def _share_in(area: AugmentedArea, where: Condition) -> float:
    """Guess what share of an area's objects a scan for a condition would read."""
    if (region := where.region()) is None or not area.shape.area:
        return 1.0
    return float(sum(shapely.intersection(area.shape, shapely.box(*box)).area for box in region) / area.shape.area)


ANSWERS = {Summarize: summarize}

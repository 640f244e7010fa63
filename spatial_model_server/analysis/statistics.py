"""Statistics from a store: by aggregate R-trees where they pay, and otherwise by one scan."""

import asyncio
import logging
import threading
from collections.abc import Hashable, Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property
from time import perf_counter
from typing import TYPE_CHECKING

import numpy as np
import shapely
from cachetools import LRUCache

from awm.model.answers import PlanStep, SourceStatus
from awm.model.areas import AugmentedArea
from awm.model.classes import is_a
from awm.model.objects import Array, Column, Objects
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
_SHARE_THAT_PAYS = 0.3
_MOST_BYTES = 512 * 2**20
_EMPTY_SLOT_BYTES = 100_000

_log = logging.getLogger("nexus")
_Key = tuple[Hashable, ...]


class _Stored(HasId):
    """Locators that the store itself gave, and that need no parsing."""

    @cached_property
    def locators(self) -> frozenset[str]:
        return self.ids

    @cached_property
    def encoded_ids(self) -> frozenset[str]:
        return frozenset()


@dataclass
class _Slot:
    """One area's tree for one kind of question, or else how much of the area has been read for want of it."""

    key: _Key
    tree: AggregateTree | None = None
    share_read: float = 0
    building: threading.Lock = field(default_factory=threading.Lock)

    def size_bytes(self) -> int:
        return min(_EMPTY_SLOT_BYTES + (self.tree.size_bytes if self.tree else 0), _MOST_BYTES)


# One for all stores of a process. Its keys hold the areas' versions, which no two stores share.
_SLOTS: LRUCache[_Key, _Slot] = LRUCache(_MOST_BYTES, getsizeof=_Slot.size_bytes)
_SLOTS_LOCK = threading.Lock()
_BEHIND = threading.Lock()
"""Held while a tree is built in the background."""


async def summarize(source: "StoreSource", question: Summarize) -> Report | None:
    if not question.is_of_the_present:
        return None
    question, sources = await question.resolved(source)
    return await asyncio.to_thread(_summarize, source, question, sources)


def _summarize(source: "StoreSource", question: Summarize, sources: list[SourceStatus]) -> Report:
    start, tally = perf_counter(), Tally(question.layout)
    with source.reading() as snapshot:
        source.check_types(snapshot.areas, question.types)
        reading = _Reading(source, snapshot, question, tally)
        reason = reading.add_all()
        status = source.status(snapshot.version, snapshot.areas, question.objects)
    step = PlanStep(source.name, True, reason, 1, reading.objects_read, round((perf_counter() - start) * 1000, 2))
    return question.report(tally, [*sources, status], [step])


@dataclass
class _Reading:
    """One question's way through a snapshot."""

    source: "StoreSource"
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
                entries += tree.add_to(self.tally, parts[1], self._named)
            else:
                scanned.append(area.prefix)
        if scanned:
            ids = next((part for part in conjuncts(where) if isinstance(part, HasId)), None)
            scan = Scan(self.question.types, where.region(), ids)
            for objects in self._matches(scan, where, scanned if entries else None):
                self.tally.add(objects)
        return f"{entries:,} entries of its aggregate R-trees" if entries else "its own store"

    def _named(self, locators: Array) -> Objects:
        scan = Scan(ids=_Stored(frozenset(locators)), columns=frozenset({Column.WKB}))
        found = Objects.concat(list(self.snapshot.scan(scan)))
        self.objects_read += len(found)
        return found.take(np.searchsorted(found.locators, locators))

    def _matches(self, scan: Scan, where: Condition, prefixes: list[str] | None) -> Iterator[Objects]:
        """Yield the matches in some areas, or in all."""
        filters = any(isinstance(part, AttributeCondition | IsNull) for part in where.walk())
        columns = frozenset({Column.JSON}) if filters else self.question.layout.reads
        query, first, last = Select(self.question.types, where), min(prefixes or [""]), max(prefixes or [""])
        for batch in self.snapshot.scan(replace(scan, columns=columns, after=first or None)):
            checkpoint()
            if prefixes and len(self.snapshot.areas) > 1 and len(batch):
                if batch.locators[0][: len(last)] > last:
                    return
                wanted = tuple(prefixes)
                batch = batch.take(np.array([own.startswith(wanted) for own in batch.locators], dtype=bool))
            self.objects_read += len(batch)
            for start in range(0, len(batch), PAGE):
                yield matching(batch if len(batch) <= PAGE else batch.take(slice(start, start + PAGE)), query)

    def _tree(self, area: AugmentedArea, on_attributes: Condition) -> AggregateTree | None:
        """Return an area's tree, if there is one or this question is large enough to pay for it.

        Small questions never wait for one. It is built behind them, once they have read as much between them.
        """
        types, layout = self.question.types, self.question.layout
        count = sum(summary.count for path, summary in (area.classes or {}).items() if is_a(path, types))
        if count < FEWEST_FOR_A_TREE or area.version is None:
            return None
        key = (area.prefix, area.version, frozenset(types), on_attributes, *_what_a_tree_holds(layout))
        with _SLOTS_LOCK:
            slot = _SLOTS.setdefault(key, _Slot(key))
        if slot.tree is None:
            slot.share_read += (share := _share_in(area, self.question.where))
            if share >= _SHARE_THAT_PAYS:
                self._build(slot, area, on_attributes)
            elif slot.share_read >= _SHARE_THAT_PAYS and _BEHIND.acquire(blocking=False):
                threading.Thread(target=self._build_behind, args=(slot, area, on_attributes), daemon=True).start()
        return slot.tree

    def _build(self, slot: _Slot, area: AugmentedArea, on_attributes: Condition) -> None:
        # Whoever finds another at work on the tree scans, and holds no thread by waiting.
        if slot.tree or not slot.building.acquire(blocking=False):
            return
        try:
            objects = self._matches(Scan(self.question.types), on_attributes, [area.prefix])
            slot.tree = AggregateTree(objects, self.question.layout)
        finally:
            slot.building.release()
        with _SLOTS_LOCK:
            for old in [old for old in _SLOTS if old[0] == area.prefix and old[1] != area.version]:
                del _SLOTS[old]
            _SLOTS[slot.key] = slot

    def _build_behind(self, slot: _Slot, area: AugmentedArea, on_attributes: Condition) -> None:
        try:
            with self.source.reading() as snapshot:
                if any((own.prefix, own.version) == (area.prefix, area.version) for own in snapshot.areas):
                    replace(self, snapshot=snapshot)._build(slot, area, on_attributes)
        except Exception as error:  # the store may have closed; questions are answered by a scan all the same
            _log.debug("cannot build an aggregate R-tree for %s: %r", area.prefix, error)
        finally:
            _BEHIND.release()


def _what_a_tree_holds(layout: Layout) -> tuple[Hashable, ...]:
    return layout.quantities, layout.by_value, layout.needs_anchors


def _share_in(area: AugmentedArea, where: Condition) -> float:
    """Guess what share of an area's objects a scan for a condition would read."""
    if (region := where.region()) is None or not area.shape.area:
        return 1.0
    return float(sum(shapely.intersection(area.shape, shapely.box(*box)).area for box in region) / area.shape.area)


ANSWERS = {Summarize: summarize}

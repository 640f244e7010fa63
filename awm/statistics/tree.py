"""The aggregate R-tree of the SSTD 2001 paper on spatial OLAP, packed into arrays.

Each entry holds a box and the figures of all objects below it. A query takes an entry whole if it lies inside the
window and inside its groups, drops it if it lies outside, and otherwise descends. All cells or districts are served
by one descent, a level at a time. Only objects on an edge are read.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from itertools import chain
from typing import NamedTuple

import numpy as np

from awm.geometry.metres import Floats
from awm.model.objects import Array, Mask, Objects
from awm.query.conditions import Condition
from awm.statistics.groupings import Fused, Key
from awm.statistics.measures import Figures
from awm.statistics.tally import Facts, Layout, Tally
from awm.statistics.windows import verdicts
from awm.stopping import checkpoint

FAN_OUT = 8
_TOP_ENTRIES = 512
_CURVE_BITS = 16
_ENTRIES_AT_ONCE = 20_000


class _Level(NamedTuple):
    bounds: Floats
    figures: Figures
    uniform: Mask
    """Whether all objects below the entry have the same fused values."""


Read = Callable[[Array], Objects]
"""Returns the objects that have some locators, in that order."""


class AggregateTree:
    """Some objects' figures for one layout. Its groupings by ground are free to change from query to query."""

    def __init__(self, batches: Iterable[Objects], layout: Layout) -> None:
        locators, bounds, facts = _read(batches, layout)
        order = np.lexsort([_along_curve((bounds[:, :2] + bounds[:, 2:]) / 2), *(one.codes for one in facts.fused)])
        self._locators, self._anchors = locators[order], facts.anchors[order]
        self._fused = [Fused(one.codes[order], one.values) for one in facts.fused]
        self._levels = [_Level(bounds[order], facts.figures.take(order), np.ones(len(order), dtype=bool))]
        while len(self._levels[-1].bounds) > _TOP_ENTRIES:
            checkpoint()
            self._levels.append(self._level_above())

    def _level_above(self) -> _Level:
        bounds, figures, _ = self._levels[-1]
        starts, span = np.arange(0, len(bounds), FAN_OUT), FAN_OUT ** len(self._levels)
        firsts = np.arange(len(starts)) * span
        lasts = np.minimum(firsts + span, len(self._locators)) - 1
        # Objects are sorted by their fused values first, so two ends that agree speak for all between.
        same = [np.ones(len(starts), dtype=bool), *(one.codes[firsts] == one.codes[lasts] for one in self._fused)]
        return _Level(
            np.hstack([np.minimum.reduceat(bounds[:, :2], starts), np.maximum.reduceat(bounds[:, 2:], starts)]),
            Figures(np.add.reduceat(figures.sums, starts), np.minimum.reduceat(figures.leasts, starts)),
            np.all(same, axis=0),
        )

    @property
    def size_bytes(self) -> int:
        """About how much memory it takes."""
        levels = sum(level.bounds.nbytes + sum(part.nbytes for part in level.figures) for level in self._levels)
        return levels + sum(one.codes.nbytes + 200 * len(one.values) for one in self._fused) + 80 * len(self._anchors)

    def add_to(self, tally: Tally, on_place: Condition, read: Read) -> int:
        """Add the objects that meet a condition, and tell how many entries were looked at."""
        entries, seen = np.arange(len(self._levels[-1].bounds)), 0
        for height in reversed(range(len(self._levels))):
            seen += len(entries)
            entries = np.concatenate([self._settle(height, some, tally, on_place) for some in _batches(entries)])
            if height:
                entries = (entries[:, None] * FAN_OUT + np.arange(FAN_OUT)).ravel()
                entries = entries[entries < len(self._levels[height - 1].bounds)]
        for some in _batches(entries) if len(entries) else ():
            self._add_edge(some, tally, on_place, read)
        return seen

    def _add_edge(self, entries: Array, tally: Tally, on_place: Condition, read: Read) -> None:
        """Their figures are here. So unless a grouping needs shapes, only those that bounds cannot judge are read."""
        checkpoint()
        locators = self._locators[entries].astype(object)
        if tally.layout.needs_shapes:
            objects = read(locators)
            tally.add(objects.take(on_place.matches(objects)))
            return
        no_classes, bounds = np.full(len(entries), None), self._levels[0].bounds[entries]
        unread = Objects.encoded(locators, no_classes, bounds, {}, lambda some, form: read(some.locators).column(form))
        self._add_whole(0, entries[on_place.matches(unread)], tally)

    def _add_whole(self, height: int, entries: Array, tally: Tally) -> None:
        if len(firsts := entries * FAN_OUT**height):
            fused = tuple(Fused(one.codes[firsts], one.values) for one in self._fused)
            tally.add_facts(Facts(self._levels[height].figures.take(entries), fused, self._anchors[firsts]))

    def _settle(self, height: int, entries: Array, tally: Tally, on_place: Condition) -> Array:
        """Add the entries that go whole to their groups, and return those that are still open."""
        checkpoint()
        if not len(entries):
            return entries
        level = self._levels[height]
        bounds = level.bounds[entries]
        settled, outside = verdicts(on_place, bounds)
        settled = settled & level.uniform[entries]
        for grouping in tally.layout.by_ground:
            if height or grouping.needs_shapes:
                settled[settled] = grouping.settles(bounds[settled])
        self._add_whole(height, entries[settled], tally)
        return np.asarray(entries[~settled & ~outside])


def _batches(entries: Array) -> list[Array]:
    return np.array_split(entries, len(entries) // _ENTRIES_AT_ONCE + 1)


def _read(batches: Iterable[Objects], layout: Layout) -> tuple[Array, Floats, Facts]:
    """Keep of each object only its locator, its bounds and its facts."""
    locators, bounds, all_facts = [], [], []
    for objects in chain([Objects.of([])], batches):
        checkpoint()
        locators.append(objects.locators.astype(np.dtypes.StringDType()))
        bounds.append(objects.bounds)
        all_facts.append(Facts.of(objects, layout)._replace(shapes=None))
    figures = Figures(*map(np.vstack, zip(*(facts.figures for facts in all_facts), strict=True)))
    fused = tuple(map(_joined, zip(*(facts.fused for facts in all_facts), strict=True)))
    anchors = np.vstack([facts.anchors for facts in all_facts])
    return np.concatenate(locators), np.vstack(bounds), Facts(figures, fused, anchors)


def _joined(parts: Sequence[Fused]) -> Fused:
    known: dict[tuple[Key, ...], int] = {}
    renamed = (np.array([known.setdefault(value, len(known)) for value in one.values], dtype=np.intp) for one in parts)
    return Fused(np.concatenate([codes[one.codes] for codes, one in zip(renamed, parts, strict=True)]), list(known))


def _along_curve(points: Floats) -> Array:
    """Return each point's place along a Hilbert curve. Ranks stand for coordinates, so outliers crowd nobody."""
    x, y = (np.argsort(np.argsort(axis)) * 2**_CURVE_BITS // max(len(points), 1) for axis in points.T)
    x, y, places = x.astype(np.uint16), y.astype(np.uint16), np.zeros(len(points), dtype=np.int64)
    for bit in reversed(range(_CURVE_BITS)):
        east, north = (x >> bit) & 1, (y >> bit) & 1
        places = places << 2 | (3 * east) ^ north
        mirrored = (east & ~north & 1) * np.uint16(0xFFFF)
        x, y = x ^ mirrored, y ^ mirrored
        x, y = np.where(north, x, y), np.where(north, y, x)
    return places

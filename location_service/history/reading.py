"""Finds fixes in the chunks of a history."""

import math
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from awm.model.objects import Array, Mask
from awm.trajectories import recorded
from awm.trajectories.distances import least_of_each
from awm.trajectories.recorded import Recorded
from awm.trajectories.tracks import Tracks, in_order
from location_service.history.chunks import FIX, LEG, Chunk, ends_of, joined, leg_bounds
from location_service.history.roster import Roster
from location_service.history.window import Window

_FIRST_MARGIN_S = 60.0
_WIDENING = 6
_FEW_CHUNKS, _FEW_PAGES = 4, 150
_MANY_LEGS = 5_000

_Pages = tuple[Chunk, list[list[int]]]


class Found(NamedTuple):
    tracks: Tracks
    crowded: bool = False
    """There were over `MOST_FIXES`, so the objects are only named."""
    certain: Mask | None = None
    """Of a roster in a region: which objects surely meet the region during the interval. It only saves work."""


class _Crowded(Exception):
    pass


@dataclass(frozen=True)
class Reader:
    roster: Roster
    chunks: Callable[[Window], Iterator[Chunk]]
    """Yields the chunks that meet a window, the oldest first."""
    gap_s: float
    horizon_s: float
    """What arrived before this is forgotten."""
    unindexed_s: float

    def read(self, scope: Recorded) -> Found:
        if (window := self._window(scope)) is None:
            owners, legs = self._readable(self.roster.find(scope.ids), scope), None
            owners = owners if scope.ids is not None else owners[self._living(owners, scope)]
        elif scope.roster:
            return self._sift(self._pages(window), window, scope)
        else:
            owners, legs = self._in_region(window, scope)
        latest = self.roster.latest.take(owners)
        if scope.roster:
            return Found(Tracks.named(latest, self.gap_s))
        try:
            numbers, points = self._by_object(owners, scope) if legs is None else self._by_leg(owners, legs, scope)
        except _Crowded:
            return Found(Tracks.named(latest, self.gap_s), crowded=True)
        return Found(Tracks.of(latest, owners.searchsorted(numbers), points, self.gap_s))

    def glance(self, scope: Recorded) -> Found | None:
        """Do as `read` does, but only if that is little work."""
        if not scope.roster or (window := self._window(scope)) is None:
            return None
        pages, count = [], 0
        for chunk, groups in self._pages(window):
            pages.append((chunk, groups))
            if len(pages) > _FEW_CHUNKS or (count := count + sum(map(len, groups))) > _FEW_PAGES:
                return None
        return self._sift(pages, window, scope)

    def _window(self, scope: Recorded) -> Window | None:
        """Without a window, the pages are of no use."""
        if scope.region is None or scope.start_s < self.unindexed_s:
            return None
        return Window(scope.region, scope.start_s, scope.end_s)

    def _pages(self, window: Window) -> Iterator[_Pages]:
        return ((chunk, chunk.pages_in(window)) for chunk in self.chunks(window))

    def _readable(self, owners: Array, scope: Recorded) -> Array:
        facts, readable = self.roster.facts.take(owners), self.roster.readable(scope.types, scope.privileged)
        return np.asarray(owners[readable.take(facts["kind"]) & (facts["arrived"] >= self.horizon_s)])

    def _living(self, owners: Array, scope: Recorded) -> Array:
        """Tell which objects have fixes within a gap of the interval, or on both sides of it."""
        first_s, last_s = self.roster.facts["first_s"][owners], self.roster.last_s(owners)
        return np.asarray((first_s <= scope.end_s + self.gap_s) & (last_s >= scope.start_s - self.gap_s))

    def _legs(self, pages: Iterable[_Pages], scope: Recorded) -> Iterator[Array]:
        """Yield the legs in some pages, of the objects that a scope names."""
        if scope.ids is None:
            return _fetched(pages)
        named = self.roster.find(scope.ids)
        return (legs.compress(np.isin(legs["owner"], named)) for legs in _fetched(pages))

    def _sift(self, pages: Iterable[_Pages], window: Window, scope: Recorded) -> Found:
        """Name the objects that cross a window, and those near it with a leg that is no plain straight line.

        Such a leg has an end that is forgotten, or spans a gap or the antimeridian.
        """
        crossing, unsure = np.zeros((2, len(self.roster.facts)), dtype=bool)
        for legs in self._legs(pages, scope):
            first, last = ends_of(legs)
            crossed = window.is_crossed(first, step := last - first)
            forgotten = np.minimum(*legs["arrived"].T) < self.horizon_s
            if np.count_nonzero(odd := forgotten | (step[0] > self.gap_s) | (np.abs(step[1]) > 180)):
                unsure[legs["owner"][odd & window.meets(leg_bounds(legs))]] = True
                crossed &= ~odd
            crossing[legs["owner"][crossed]] = True
        owners = self._readable((crossing | unsure).nonzero()[0], scope)
        certain = crossing[owners] & ~self._doubted(owners, scope)
        return Found(Tracks.named(self.roster.latest.take(owners), self.gap_s), certain=certain)

    def _in_region(self, window: Window, scope: Recorded) -> tuple[Array, Array | None]:
        """Return the objects with legs in the scope and, unless they are too many, the legs."""
        seen, parts, count = np.zeros(len(self.roster.facts), dtype=bool), [], 0
        for fetched in self._legs(self._pages(window), scope):
            legs = fetched.compress(window.meets(leg_bounds(fetched)))
            seen[legs["owner"]] = True
            if (count := count + len(legs)) <= recorded.MOST_FIXES // 2:
                parts.append(legs)
        owners = self._readable(np.flatnonzero(seen), scope)
        return owners, joined(parts, LEG) if count <= recorded.MOST_FIXES // 2 else None

    def _doubted(self, owners: Array, scope: Recorded) -> Mask:
        """Tell which objects may have legs in the pages that late fixes replaced, or that the asker may not see."""
        facts = self.roster.facts.take(owners)
        amended = (facts["amended_s"][:, 0] <= scope.end_s) & (facts["amended_s"][:, 1] >= scope.start_s)
        return np.asarray(amended if scope.privileged else amended | facts["mixed"])

    def _by_leg(self, owners: Array, legs: Array, scope: Recorded) -> tuple[Array, Array]:
        """Return the ends of the legs. Objects whose legs cannot be trusted are read fix by fix."""
        doubted = self._doubted(owners, scope)
        trusted = np.zeros(len(self.roster.facts), dtype=bool)
        trusted[owners[~doubted]] = True
        legs = legs.compress(trusted[legs["owner"]])
        # The last ends come first, so that a fix which is the end of two legs stays joined to the one before.
        numbers = np.concatenate([legs["owner"], legs["owner"]])
        points = np.column_stack([np.concatenate([legs["last"], legs["first"]]), np.tile(legs["first"][:, 0], 2)])
        if not (kept := legs["arrived"].T[::-1].ravel() >= self.horizon_s).all():
            numbers, points = numbers[kept], points[kept]
        if not doubted.any():
            return numbers, points
        more_numbers, more_points = self._by_object(owners[doubted], scope)
        return np.concatenate([numbers, more_numbers]), np.concatenate([points, more_points])

    def _by_object(self, owners: Array, scope: Recorded) -> tuple[Array, Array]:
        fixes = self.around(owners[self._living(owners, scope)], scope.start_s, scope.end_s, recorded.MOST_FIXES)
        points = np.column_stack([fixes["at"], fixes["after"]])
        shown = self.roster.readable((), scope.privileged)[fixes["kind"]]
        follows_hidden = np.flatnonzero(~shown[:-1]) + 1
        points[follows_hidden, -1] = points[follows_hidden, 0]
        return fixes["owner"][shown], points[shown]

    def around(self, owners: Array, start_s: float, end_s: float, most: float = math.inf) -> Array:
        """Return some objects' fixes in an interval, and their neighbours on both sides, in order."""
        parts, count = [], 0
        for fixes in self._fixes(owners, start_s, end_s):
            if (count := count + len(fixes)) > most:
                raise _Crowded
            parts.append(fixes)
        parts += self._beyond(owners[self.roster.facts["first_s"][owners] < start_s], start_s, -1)
        parts += self._beyond(owners[self.roster.last_s(owners) > end_s], end_s, 1)
        fixes = joined(parts, FIX)
        return fixes.take(in_order(fixes["owner"], fixes["at"][:, 0]))

    def _beyond(self, owners: Array, edge_s: float, side: int) -> Iterator[Array]:
        """Look ever farther from a time, for the nearest fix of each object on one side of it."""
        near_s, far_s = 0.0, _FIRST_MARGIN_S
        while len(owners) and near_s < self.gap_s:
            ring_s = sorted(edge_s + side * away_s for away_s in (near_s, min(far_s, self.gap_s)))
            found = joined([_nearest(fixes, edge_s, side) for fixes in self._fixes(owners, *ring_s)], FIX)
            yield (found := _nearest(found, edge_s, side))
            owners, near_s, far_s = np.setdiff1d(owners, found["owner"], assume_unique=True), far_s, far_s * _WIDENING

    def _fixes(self, owners: Array, start_s: float, end_s: float) -> Iterator[Array]:
        for chunk in self.chunks(Window(start_s=start_s, end_s=end_s)) if len(owners) else ():
            for fixes in chunk.fixes(owners, start_s, end_s):
                yield fixes.compress(fixes["arrived"] >= self.horizon_s)


def _fetched(pages: Iterable[_Pages]) -> Iterator[Array]:
    """Yield the legs of pages. Those of a small window come as one array, though they lie in several chunks."""
    parts: list[Array] = []
    for chunk, groups in pages:
        for numbers in groups:
            parts.append(chunk.fetch_pages(numbers))
            if sum(map(len, parts)) > _MANY_LEGS:
                yield joined(parts, LEG)
                parts = []
    if parts:
        yield joined(parts, LEG)


def _nearest(fixes: Array, edge_s: float, side: int) -> Array:
    away_s = (fixes["at"][:, 0] - edge_s) * side
    fixes = fixes.compress(away_s > 0)
    return fixes.take(least_of_each(fixes["owner"].astype(np.intp), away_s[away_s > 0]))

"""Motion queries: which objects went from one place, or one relation to a reference, to another."""

import asyncio
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from time import time
from typing import Any, NamedTuple

import numpy as np
import shapely

from awm.arrays import spread
from awm.directions.tiles import turn_degrees, unwrapped_bounds
from awm.errors import BadInput, TooLarge, quoted
from awm.geometry.boxes import boxes_of
from awm.joins import clock
from awm.model.classes import check_types
from awm.model.objects import Array, Mask
from awm.model.reports import Report
from awm.query.conditions import ALWAYS, Condition
from awm.query.questions import Question
from awm.sketches import zones
from awm.sketches.zones import Code, Resolution
from awm.source import Source
from awm.time.instants import iso
from awm.trajectories.legs import Legs
from awm.trajectories.recorded import Archive
from awm.trajectories.selection import candidates
from awm.trajectories.tracks import Tracks

ORDERS = {"fastest": ("duration_s", "smoothness", "id"), "smoothest": ("smoothness", "duration_s", "id")}
MOST_FRAMES = 10_000
MOST_BEST = 10_000

_MOST_POSITIONS = 200_000


class Stage(NamedTuple):
    """Where a move starts or ends: in a window, or else in one of some relations to the reference."""

    window: Any = None
    codes: tuple[Code, ...] = ()


@dataclass(frozen=True, kw_only=True)
class Motion(Question):
    """Asks for each object's quickest move between two stages, as seen in evenly spaced frames."""

    types: tuple[str, ...] = ()
    where: Condition = ALWAYS
    start_s: float
    end_s: float
    every_s: float
    start: Stage
    end: Stage
    resolution: Resolution
    fixed: Any = None
    followed: str | None = None
    """The id of a moving reference. With neither kind of reference, it is the box midway between two windows."""
    tolerance: float = 0
    step: float | None = None
    """The most that the relation may change from one frame to the next."""
    order: str = "fastest"
    best: int = 10

    def __post_init__(self) -> None:
        if self.as_of:
            raise BadInput("<motion> names its own time, so it takes no validAt or knownAt")
        if self.order not in ORDERS:
            raise BadInput(f"order is {' or '.join(ORDERS)}, not {quoted(self.order)}")
        if self.best > MOST_BEST:
            raise BadInput(f"best must be at most {MOST_BEST:,}, not {self.best:,}")
        if not 0.001 <= self.every_s <= self.end_s - self.start_s + 1e-6:
            raise BadInput("every must be at least a millisecond, and at most the time between from and to")
        if self.frames > MOST_FRAMES:
            advice = "shorten the interval, or lengthen every"
            raise TooLarge(f"that makes {self.frames:,} frames, and at most {MOST_FRAMES:,} are compared; {advice}")
        if self.fixed is not None and self.followed is not None:
            raise BadInput("a motion has one reference: <fixed> or follow, not both")
        if self.fixed is None and self.followed is None and (self.start.codes or self.end.codes):
            raise BadInput('a relation needs a reference: add a <fixed>, or follow="the id of a mobile object"')

    @cached_property
    def frames(self) -> int:
        return int((self.end_s - self.start_s + 1e-6) // self.every_s) + 1

    @cached_property
    def times_s(self) -> Array:
        return np.minimum(self.start_s + self.every_s * np.arange(self.frames), self.end_s)

    async def answer(self, source: Source) -> Report:
        description = await source.describe()
        if all(area.classes is not None for area in description.areas):
            check_types(self.types, description.class_paths())
        archive, now_s, rows, ended = Archive(source, self), time(), list[dict[str, Any]](), False
        scope = {"start_s": self.start_s, "end_s": self.end_s}
        try:
            with clock.until(clock.end_of(self.deadline_s)):
                reference = await self._reference(archive, now_s)
                async for tracks in archive.batches(types=self.types, ids=await self._candidates(archive), **scope):
                    await asyncio.to_thread(self._gather, rows, tracks, reference, now_s)
                ended = True
        except clock.OutOfTime:
            pass
        facts = {"exact": ended and not any(one.missing for one in archive.sources), "frames": self.frames}
        return Report("moves", rows, archive.sources, facts | ({} if ended else {"cut": "deadline"}), not ended)

    async def _candidates(self, archive: Archive) -> frozenset[str] | None:
        """Name the objects that meet the condition and pass through the windows, where either is given."""
        ids = None
        if self.where != ALWAYS:
            fixes, rest = await candidates(archive, self.types, self.where)
            ids = frozenset(fixes.ids[rest.matches(fixes.objects())])
        for window in (stage.window for stage in (self.start, self.end) if stage.window is not None):
            scope = {"start_s": self.start_s, "end_s": self.end_s, "region": tuple(boxes_of(window))}
            ids = frozenset((await archive.roster(types=self.types, ids=ids, **scope)).ids)
        return ids

    async def _reference(self, archive: Archive, now_s: float) -> Array:
        """Return the reference's bounds in each frame. They are NaN where its position is unknown."""
        bounds = np.full((self.frames, 4), np.nan)
        if self.fixed is not None:
            bounds[:] = unwrapped_bounds(self.fixed)
        elif self.followed is None:
            first, last = unwrapped_bounds(self.start.window), unwrapped_bounds(self.end.window)
            bounds[:] = (first + last + np.outer(turn_degrees(last, first), [1, 0, 1, 0])) / 2
        else:
            async for tracks in archive.batches(ids=frozenset([self.followed]), start_s=self.start_s, end_s=self.end_s):
                _, frames, positions = _sampled(tracks.legs(self.start_s, self.end_s, now_s), self.times_s)
                bounds[frames] = np.tile(positions, 2)
            if np.isnan(bounds).all() and not any(one.missing for one in archive.sources):
                raise BadInput(f"no position of {quoted(self.followed)} is known then; follow takes a device's own id")
        return bounds

    def _gather(self, rows: list[dict[str, Any]], tracks: Tracks, reference: Array, now_s: float) -> None:
        """Keep the best moves in `rows` as they are found, so that a deadline leaves them there."""
        legs, locators = tracks.legs(self.start_s, self.end_s, now_s), tracks.latest.locators()
        legs = legs.take(tracks.latest.ids[legs.owners] != self.followed)
        starts = np.searchsorted(legs.owners, np.arange(len(tracks) + 1))
        for run in clock.slices(np.diff(starts) + self.frames, _MOST_POSITIONS):
            owners, frames, positions = _sampled(legs.take(slice(starts[run.start], starts[run.stop])), self.times_s)
            seen = ~np.isnan(reference[frames, 0])
            owners, frames, positions = owners[seen], frames[seen], positions[seen]
            codes = self.resolution.codes(np.tile(positions, 2), reference[frames])
            for move in self._moves(owners, frames, positions, codes):
                rows.append(_row(locators[owners[move.start]], self, frames[move], positions[move], codes[move]))
            rows.sort(key=lambda row: [row[name] for name in ORDERS[self.order]])
            del rows[self.best :]

    def _moves(self, owners: Array, frames: Array, positions: Array, codes: Array) -> Iterator[slice]:
        """Yield each object's shortest unbroken run of frames from the start to the end, and the earliest of equals."""
        at, ending = np.arange(len(owners)), self._in(self.end, positions, codes)
        broken = (np.diff(owners, prepend=-1) != 0) | (np.diff(frames, prepend=-1) != 1)
        if self.step is not None:
            broken[1:] |= zones.changes(codes) > self.step
        started = np.maximum.accumulate(np.where(self._in(self.start, positions, codes) & ~ending, at, -1))
        ends = at[ending & (started >= np.maximum.accumulate(np.where(broken, at, 0)))]
        ends = ends[np.lexsort((ends - started[ends], owners[ends]))]
        for end in ends[np.diff(owners[ends], prepend=-1) != 0].tolist():
            yield slice(started[end], end + 1)

    def _in(self, stage: Stage, positions: Array, codes: Array) -> Mask:
        if stage.window is None:
            return np.asarray(zones.distance(codes, stage.codes) <= self.tolerance)
        # A copy, since this prepares the geometry, and a prepared one must not be shared between threads.
        return np.asarray(shapely.intersects_xy(shapely.force_2d(stage.window), *positions.T))


def _sampled(legs: Legs, times_s: Array) -> tuple[Array, Array, Array]:
    """Return, by object and time, each object's number, frame and position in the frames in which it is known."""
    first = np.searchsorted(times_s, legs.first[:, 0])
    which, steps = spread(np.searchsorted(times_s, legs.last[:, 0], "right") - first)
    frames = first[which] + steps
    once = np.unique(legs.owners[which] * len(times_s) + frames, return_index=True)[1]
    legs, frames = legs.take(which[once]), frames[once]
    return legs.owners, frames, legs.at(legs.shares(times_s[frames]))[:, 1:]


def _row(locator: str, motion: Motion, frames: Array, positions: Array, codes: Array) -> dict[str, Any]:
    times_s = motion.times_s[frames]
    changed = np.flatnonzero(np.concatenate([[1], zones.changes(codes)]))
    return {
        "id": locator,
        "from": iso(times_s[0]),
        "to": iso(times_s[-1]),
        "duration_s": round((len(frames) - 1) * motion.every_s, 6),
        "smoothness": round(zones.smoothness(codes), 6),
        "relations": [{"time": iso(times_s[at]), "relation": zones.written(codes[at].tolist())} for at in changed],
        "geometry": {"type": "LineString", "coordinates": np.round(positions, 7).tolist()},
    }

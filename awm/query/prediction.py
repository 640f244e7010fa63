"""Conditions on predicted positions: the timeslice, the window and the moving window."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from awm.geometry import boxes
from awm.geometry.boxes import Box
from awm.geometry.metres import Floats
from awm.model.objects import Mask, Objects
from awm.query.conditions import And, Condition, Not, Or, Relates, WithinDistance
from awm.time import motion
from awm.time.motion import Motion


@dataclass(frozen=True)
class Sometimes(Condition):
    """True if the part holds at some instant of an interval. See `holds_on_paths` for what the part may be."""

    start_s: float
    end_s: float
    part: Condition

    def matches(self, objects: Objects) -> Mask:
        moving = Motion.of(objects)
        start_s, end_s = moving.known(self.start_s, self.end_s)
        geometries = objects.geometries.copy()
        if (mobile := ~np.isnan(moving.time_s) & (start_s <= end_s)).any():
            geometries[mobile] = motion.segments(moving.at(start_s)[mobile], moving.at(end_s)[mobile])
        return np.asarray((start_s <= end_s) & self.part.matches(objects.with_content(geometries)))

    def within_reach(self, moving: Motion) -> Mask:
        """Tell, from their motion alone, which points can match."""
        start_s, end_s = moving.known(self.start_s, self.end_s)
        if (region := self.part.region()) is None:
            return start_s <= end_s
        starts, ends = moving.at(start_s), moving.at(end_s)
        bounds = np.hstack([np.minimum(starts, ends), np.maximum(starts, ends)]) + np.array([-1, -1, 1, 1]) * 1e-6
        return np.asarray((start_s <= end_s) & (boxes.meeting(bounds, region) | (np.abs(bounds) > 180).any(axis=1)))

    def walk(self) -> Iterator[Condition]:
        yield self
        yield from self.part.walk()


@dataclass(frozen=True)
class InMovingWindow(Condition):
    """True if the object's bounds ever meet a box that moves evenly from `first` to `last` during an interval."""

    start_s: float
    end_s: float
    first: Box
    last: Box

    def matches(self, objects: Objects) -> Mask:
        return self.within_reach(Motion.of(objects), objects.bounds[:, 2:] - objects.bounds[:, :2])

    def within_reach(self, moving: Motion, sizes: Floats | float = 0.0) -> Mask:
        """Tell which points match, or which boxes of these sizes."""
        times_s = moving.known(self.start_s, self.end_s)
        first = motion.unwrapped(self.first)
        way = motion.unwrapped(self.last, first[0]) - first
        windows = [first + way * ((t - self.start_s) / (self.end_s - self.start_s or 1))[:, None] for t in times_s]
        starts, ends = (np.hstack([at, at + sizes]) for at in map(moving.at, times_s))
        turns = (np.array([turn, 0, turn, 0]) for turn in (-360, 0, 360))
        met = [motion.meets_moving_box(starts + turn, ends + turn, *windows) for turn in turns]
        return np.asarray((times_s[0] <= times_s[1]) & np.any(met, axis=0))


def holds_on_paths(condition: Condition) -> bool:
    """Tell whether a condition is true of a path exactly if it is true of some point on it."""
    match condition:
        case And(parts):
            return sum(map(_is_spatial, parts)) <= 1 and all(map(holds_on_paths, parts))
        case Or(parts):
            return all(map(holds_on_paths, parts))
        case Not():
            return not _is_spatial(condition)
        case Relates(relation):
            return relation == "intersects"
    return True


def _is_spatial(condition: Condition) -> bool:
    return any(isinstance(part, Relates | WithinDistance) for part in condition.walk())

"""Conditions on time, which tell of an object whether something holds of its motion: sometimes, or always."""

from abc import abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass
from time import time

import numpy as np

from awm.geometry.boxes import Box
from awm.geometry.metres import Floats
from awm.model.objects import Mask, Objects
from awm.query.conditions import Condition
from awm.time.motion import unwrapped
from awm.trajectories.crossings import shares_in_box
from awm.trajectories.recorded import fixes_of
from awm.trajectories.scene import Predicate, Scene
from awm.trajectories.tracks import Tracks


@dataclass(frozen=True)
class InTime(Condition):
    """It has no region, since an object that meets it may be anywhere now."""

    start_s: float
    end_s: float

    @abstractmethod
    def holds(self, scene: Scene) -> Mask:
        """Tell of which of a scene's objects it is true."""

    @abstractmethod
    def holds_at_rest(self, objects: Objects) -> Mask:
        """Tell of which static objects it is true."""

    @abstractmethod
    def reach(self) -> list[Box] | None:
        """Return boxes, one of which each match meets during the interval."""

    @property
    def local(self) -> bool:
        """Whether the legs within `reach` are enough to decide."""
        return all(part.local for part in self.walk() if isinstance(part, Predicate))

    def matches(self, objects: Objects) -> Mask:
        """Without a history, a mobile object has one fix and what is predicted from it."""
        mobile, fixes = fixes_of(objects)
        mask = np.zeros(len(objects), dtype=bool)
        if mobile.any():
            mask[mobile] = self.holds(Scene(Tracks.current(fixes), self.start_s, self.end_s, time()))
        if not mobile.all():
            mask[~mobile] = self.holds_at_rest(objects.take(~mobile))
        return mask


@dataclass(frozen=True)
class _Quantified(InTime):
    part: Condition

    def holds_at_rest(self, objects: Objects) -> Mask:
        return self.part.matches(objects)

    def reach(self) -> list[Box] | None:
        return self.part.region()

    def walk(self) -> Iterator[Condition]:
        yield self
        yield from self.part.walk()


@dataclass(frozen=True)
class Sometimes(_Quantified):
    """True if the part holds at some instant of the interval."""

    def holds(self, scene: Scene) -> Mask:
        return scene.objects_in(scene.when(self.part))


@dataclass(frozen=True)
class Always(_Quantified):
    """True if the part holds throughout the interval. Where the object's position is unknown, it does not."""

    while_known: bool = False
    """Ask it only of the times at which the position is known, of which there must be one."""

    @property
    def local(self) -> bool:
        return not self.while_known and super().local

    def holds(self, scene: Scene) -> Mask:
        found = scene.when(self.part)
        if self.while_known:
            return scene.objects_in(found) & ~scene.objects_in(scene.known.cut(self.start_s, self.end_s).without(found))
        return scene.objects_in(found.take((found.starts_s == self.start_s) & (found.ends_s == self.end_s)))


@dataclass(frozen=True)
class InMovingWindow(InTime):
    """True if the object's bounds ever meet a box that moves evenly from `first` to `last` during the interval."""

    first: Box
    last: Box

    def holds(self, scene: Scene) -> Mask:
        legs = scene.legs.cut(self.start_s, self.end_s)
        ends = (np.tile(end[:, 1:], 2) for end in (legs.first, legs.last))
        met = self._meets(legs.first[:, 0], legs.last[:, 0], *ends)
        return np.bincount(legs.owners[met], minlength=len(scene.tracks)) > 0

    def holds_at_rest(self, objects: Objects) -> Mask:
        return self._meets(np.array([self.start_s]), np.array([self.end_s]), objects.bounds, objects.bounds)

    def reach(self) -> list[Box] | None:
        first, last = self._ends()
        west, south = np.minimum(first, last)[:2].tolist()
        east, north = np.maximum(first, last)[2:].tolist()
        return [Box(west, south, east, north) if west >= -180 and east <= 180 else Box(-180, south, 180, north)]

    def _ends(self) -> tuple[Floats, Floats]:
        first = unwrapped(self.first)
        return first, unwrapped(self.last, first[0])

    def _meets(self, starts_s: Floats, ends_s: Floats, starts: Floats, ends: Floats) -> Mask:
        first, last = self._ends()
        shares = ((time_s - self.start_s) / (self.end_s - self.start_s or 1) for time_s in (starts_s, ends_s))
        windows = [first + (last - first) * share[:, None] for share in shares]
        turns = (np.array([turn, 0, turn, 0]) for turn in (-360, 0, 360))
        met = [np.less_equal(*shares_in_box(starts + turn, ends + turn, *windows)) for turn in turns]
        return np.asarray(np.any(met, axis=0))


def in_time(where: Condition) -> list[InTime]:
    """List the conditions on time within a condition."""
    return [part for part in where.walk() if isinstance(part, InTime)]

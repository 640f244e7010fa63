"""Predicates on how an object moves towards another one, or towards a place."""

import math
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from awm.geometry.boxes import Box
from awm.query.conditions import WithinDistance
from awm.time.periods import Periods
from awm.trajectories.distances import (
    Approaches,
    Offsets,
    approaches_to,
    chord_m,
    improved,
    least_of_each,
    side_by_side,
)
from awm.trajectories.legs import Legs
from awm.trajectories.predicates import aligned
from awm.trajectories.scene import Predicate, Scene


@dataclass(frozen=True)
class _WithOther(Predicate):
    other: str
    """The other object's id. No predicate holds between an object and itself."""

    def others(self) -> tuple[str, ...]:
        return (self.other,)

    def pairs(self, scene: Scene, legs: Legs | None = None) -> tuple[Legs, Legs]:
        """Return the objects' legs and the other's, cut to the same times."""
        legs = scene.legs if legs is None else legs
        legs = legs.take((scene.tracks.latest.ids != self.other)[legs.owners])
        return side_by_side(legs.fine(), scene.others.get(self.other, legs.take(slice(0))).fine())


@dataclass(frozen=True)
class Near(_WithOther):
    distance_m: float

    def when(self, scene: Scene) -> Periods:
        offsets = Offsets.of(*self.pairs(scene))
        return offsets.legs.periods(*offsets.within(chord_m(self.distance_m)))


@dataclass(frozen=True)
class SameDirection(_WithOther):
    tolerance: float
    turn: ClassVar[float] = 0

    def when(self, scene: Scene) -> Periods:
        mine, theirs = self.pairs(scene)
        return mine.take(aligned(mine.headings, theirs.headings + self.turn, self.tolerance)).periods()


class OppositeDirection(SameDirection):
    """It holds of two that meet, and of two that move apart."""

    turn: ClassVar[float] = 180


class CatchingUp(_WithOther):
    """Holds while the distance between the two falls."""

    def when(self, scene: Scene) -> Periods:
        offsets = Offsets.of(*self.pairs(scene))
        turning = offsets.turning()
        # Two that keep their distance differ by the rounding of their positions.
        falling = (turning > 0) & (offsets.lengths_m(0 * turning) - offsets.lengths_m(np.clip(turning, 0, 1)) > 1e-6)
        return offsets.legs.take(falling).periods(np.zeros(falling.sum()), turning[falling])


@dataclass(frozen=True)
class OnCollisionCourse(_WithOther):
    """Holds while the two would be within some metres of each other within some time, if both kept on."""

    distance_m: float
    ahead_s: float

    def when(self, scene: Scene) -> Periods:
        offsets = Offsets.of(*self.pairs(scene))
        starts, ends = offsets.within(chord_m(self.distance_m))
        durations_s = offsets.legs.durations_s
        lead = self.ahead_s / np.where(durations_s > 0, durations_s, np.inf)
        return offsets.legs.periods(starts - lead, ends)


@dataclass(frozen=True)
class Passes(Predicate):
    """Holds at the closest instant of each stretch within some metres of a geometry, or of an object with an id."""

    target: Any
    distance_m: float = math.inf
    local: ClassVar[bool] = False

    def others(self) -> tuple[str, ...]:
        return (self.target,) if isinstance(self.target, str) else ()

    def region(self) -> list[Box] | None:
        if self.others() or math.isinf(self.distance_m):
            return None
        return WithinDistance(self.target, self.distance_m).region()

    def when(self, scene: Scene) -> Periods:
        return self.approaches(scene).instants

    def approaches(self, scene: Scene) -> Approaches:
        if not self.others():
            near = WithinDistance(self.target, self.distance_m)
            stretches = scene.known.cut(scene.start_s, scene.end_s) if self.region() is None else scene.when(near)
            return approaches_to(scene.legs, self.target, stretches)
        stretches = scene.when(pair := Near(self.target, self.distance_m))
        offsets = Offsets.of(*pair.pairs(scene, scene.legs.during(stretches)[1]))
        return improved(None, stretches, offsets, np.clip(offsets.turning(), 0, 1))


class ClosestApproach(Passes):
    """Holds at the first instant of the interval at which the distance is least, if that is within some metres."""

    def approaches(self, scene: Scene) -> Approaches:
        instants, distances_m = super().approaches(scene)
        rows = least_of_each(instants.owners, distances_m)
        return Approaches(instants.take(rows), distances_m[rows])

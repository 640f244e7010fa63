"""Predicates on one object's motion."""

import math
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from awm.geometry import boxes
from awm.geometry.boxes import Box
from awm.geometry.metres import GEOD, Floats
from awm.model.objects import Mask, Objects
from awm.query.conditions import Relates, WithinDistance
from awm.stopping import checkpoint
from awm.time.periods import Periods, spans, union
from awm.trajectories.crossings import edges_of, when_related
from awm.trajectories.legs import Legs
from awm.trajectories.scene import Predicate, Scene

_PAIRS = 200_000
_ROUNDING = 1e-9


@dataclass(frozen=True)
class _OnPlace(Predicate):
    geometry: Any

    def region(self) -> list[Box] | None:
        return boxes.boxes_of(self.geometry)

    def visits(self, scene: Scene) -> tuple[Periods, Mask, Mask]:
        """Return the periods in the place, and which of them the object was seen to begin and to end."""
        inside = scene.uncut(Relates("intersects", self.geometry))
        known = scene.known.take(scene.known.holding(inside.owners, inside.starts_s))
        return inside, inside.starts_s > known.starts_s, inside.ends_s < known.ends_s


class Enters(_OnPlace):
    """Holds at an instant at which the object reaches the place from outside."""

    def when(self, scene: Scene) -> Periods:
        inside, entered, _ = self.visits(scene)
        return inside.instants(inside.starts_s).take(entered)


class Leaves(_OnPlace):
    """Holds at the last instant in the place."""

    def when(self, scene: Scene) -> Periods:
        inside, _, left = self.visits(scene)
        return inside.instants(inside.ends_s).take(left)


class Crosses(_OnPlace):
    """Holds during a visit that both begins and ends within the interval."""

    local: ClassVar[bool] = False

    def when(self, scene: Scene) -> Periods:
        inside, entered, left = self.visits(scene)
        return inside.take(entered & left & (inside.starts_s >= scene.start_s) & (inside.ends_s <= scene.end_s))

    def matches(self, objects: Objects) -> Mask:
        return Relates("crosses", self.geometry).matches(objects)


@dataclass(frozen=True)
class StaysIn(_OnPlace):
    """Holds during a visit of which at least so much lies within the interval, or which fills it."""

    duration_s: float | None = None
    local: ClassVar[bool] = False

    def when(self, scene: Scene) -> Periods:
        inside = scene.when(Relates("intersects", self.geometry))
        least_s = scene.end_s - scene.start_s if self.duration_s is None else self.duration_s
        return inside.take(inside.ends_s - inside.starts_s >= least_s - 1e-6)

    def matches(self, objects: Objects) -> Mask:
        return Relates("coveredBy", self.geometry).matches(objects)


@dataclass(frozen=True)
class Bypasses(_OnPlace):
    """Holds during a stretch within some metres of the place that never touches it."""

    distance_m: float
    local: ClassVar[bool] = False

    def region(self) -> list[Box]:
        return WithinDistance(self.geometry, self.distance_m).region()

    def when(self, scene: Scene) -> Periods:
        near = scene.when(WithinDistance(self.geometry, self.distance_m))
        return near.take(~near.meeting(scene.when(Relates("intersects", self.geometry))))


@dataclass(frozen=True)
class Speed(Predicate):
    least_ms: float = 0.0
    most_ms: float = math.inf

    def when(self, scene: Scene) -> Periods:
        return scene.on_legs((scene.legs.speeds_ms >= self.least_ms) & (scene.legs.speeds_ms <= self.most_ms))


@dataclass(frozen=True)
class Heading(Predicate):
    degrees: float
    tolerance: float

    def when(self, scene: Scene) -> Periods:
        return scene.on_legs(aligned(scene.legs.headings, self.degrees, self.tolerance))


def aligned(headings: Floats, others: Floats | float, tolerance: float) -> Mask:
    """Tell which headings differ by at most some degrees. An unknown one does not."""
    return np.asarray(np.abs((headings - others + 180) % 360 - 180) <= tolerance + _ROUNDING)


@dataclass(frozen=True)
class Travelled(Predicate):
    """Holds while the way since the start of the interval lies between two lengths. Gaps add nothing to it."""

    least_m: float = 0.0
    most_m: float = math.inf
    local: ClassVar[bool] = False

    def when(self, scene: Scene) -> Periods:
        legs = scene.legs.cut(scene.start_s, scene.end_s)
        before_m = np.cumsum(legs.lengths_m) - legs.lengths_m
        before_m -= before_m[np.searchsorted(legs.owners, legs.owners)]
        # A micrometre keeps the rounding of the sums from opening a gap between two legs.
        lengths_m = np.maximum(legs.lengths_m, 1e-12)
        return legs.periods((self.least_m - 1e-6 - before_m) / lengths_m, (self.most_m + 1e-6 - before_m) / lengths_m)


@dataclass(frozen=True)
class AimsAt(Predicate):
    """Holds while the object would reach a place within some metres if it kept its course."""

    geometry: Any
    distance_m: float

    def region(self) -> list[Box]:
        return WithinDistance(self.geometry, self.distance_m * 1.01).region()

    def when(self, scene: Scene) -> Periods:
        legs = scene.legs.take(boxes.meeting(scene.legs.bounds, self.region()))
        legs = legs.take(legs.speeds_ms > 0).fine()
        edges, found = edges_of(self.geometry), [when_related(legs, Relates("intersects", self.geometry))]
        step = max(_PAIRS // len(edges), 1)
        for first in range(0, len(legs), step):
            checkpoint()
            rows = np.arange(first, min(first + step, len(legs)))
            which, edge = spans(np.zeros_like(rows), np.full_like(rows, len(edges)))
            found.append(self._before_edges(legs.take(rows[which]), edges[edge]))
        return union(found)

    def _before_edges(self, legs: Legs, edges: Floats) -> Periods:
        """A course is straight in longitude and latitude, as a prediction is."""
        way, along = legs.last[:, 1:] - legs.first[:, 1:], edges[:, 1] - edges[:, 0]
        offset = edges[:, 0] - legs.first[:, 1:]
        offset[:, 0] -= 360 * np.round(offset[:, 0] / 360)
        with np.errstate(divide="ignore", invalid="ignore"):
            turn = way[:, 0] * along[:, 1] - way[:, 1] * along[:, 0]
            of_leg = (offset[:, 0] * along[:, 1] - offset[:, 1] * along[:, 0]) / turn
            of_edge = (offset[:, 0] * way[:, 1] - offset[:, 1] * way[:, 0]) / turn
        hit = (of_edge >= 0) & (of_edge <= 1) & (of_leg >= 0)
        legs, way, of_leg = legs.take(hit), way[hit], of_leg[hit]
        reach = self.distance_m / _length_m(way, legs.first[:, 2] + way[:, 1] * of_leg / 2)
        return legs.periods(of_leg - reach, of_leg)


def _length_m(degrees: Floats, latitudes: Floats) -> Floats:
    latitudes = np.radians(latitudes)
    flattened = 1 - GEOD.es * np.sin(latitudes) ** 2
    east, north = degrees[:, 0] * np.cos(latitudes), degrees[:, 1] * (1 - GEOD.es) / flattened
    return np.asarray(np.radians(np.hypot(east, north)) * GEOD.a / np.sqrt(flattened))

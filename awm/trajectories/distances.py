"""When legs are within some metres of a geometry or of each other, and where they come closest.

It is solved on chords through the ellipsoid, where distance is a quadratic in time, at the poles as anywhere else.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import shapely

from awm.geometry import boxes
from awm.geometry.metres import GEOD, Floats
from awm.model.objects import Array
from awm.query.conditions import Relates, WithinDistance
from awm.stopping import checkpoint
from awm.time.periods import Periods, spans, union
from awm.trajectories.crossings import edges_of, when_related
from awm.trajectories.legs import Legs

_RADIUS_M = 6_371_000.0
_FINEST_DEGREES = 0.01
_PAIRS = 200_000
_FEW_EDGES = 4


class Approaches(NamedTuple):
    """The least distance in each of some periods, and when it was first reached."""

    instants: Periods
    distances_m: Floats


def in_space(places: Floats) -> Floats:
    """Turn rows that end in longitude and latitude into metres from the earth's centre."""
    longitude, latitude = np.radians(places[:, -2]), np.radians(places[:, -1])
    normal = GEOD.a / np.sqrt(1 - GEOD.es * np.sin(latitude) ** 2)
    ring = normal * np.cos(latitude)
    up = normal * (1 - GEOD.es) * np.sin(latitude)
    return np.column_stack([ring * np.cos(longitude), ring * np.sin(longitude), up])


def chord_m(distance_m: float) -> float:
    return np.inf if distance_m >= np.pi * _RADIUS_M else float(2 * _RADIUS_M * np.sin(distance_m / _RADIUS_M / 2))


def dot(first: Floats, second: Floats) -> Floats:
    return np.asarray(np.einsum("ij,ij->i", first, second))


@dataclass(frozen=True)
class Offsets:
    """For each leg, the vector to it from something else: `start + share * way`."""

    legs: Legs
    start: Floats
    way: Floats

    @classmethod
    def of(cls, legs: Legs, other: Legs | None = None) -> "Offsets":
        """Measure from the earth's centre, or from legs with the same times."""
        start, end = in_space(legs.first), in_space(legs.last)
        if other is not None:
            start, end = start - in_space(other.first), end - in_space(other.last)
        return cls(legs, start, end - start)

    def turning(self) -> Floats:
        """Return the share at which each is shortest, be it outside the leg. One that does not change has 0."""
        squared = dot(self.way, self.way)
        return -dot(self.start, self.way) / np.where(squared > 1e-12, squared, np.inf)

    def lengths_m(self, shares: Floats) -> Floats:
        return np.asarray(np.linalg.norm(self.start + self.way * shares[:, None], axis=1))

    def within(self, length_m: float) -> tuple[Floats, Floats]:
        """Say from and until what share each is at most so long."""
        middle = self.turning()
        room, squared = (length_m + 1e-6) ** 2 - self.lengths_m(middle) ** 2, dot(self.way, self.way)
        with np.errstate(divide="ignore", invalid="ignore"):
            half = np.where(room < 0, -np.inf, np.where(squared > 1e-12, np.sqrt(room / squared), np.inf))
        return middle - half, middle + half


def when_within(legs: Legs, within: WithinDistance) -> Periods:
    """Inside an area the distance is 0. Elsewhere it is that to the nearest corner or edge."""
    legs = legs.take(boxes.meeting(legs.bounds, within.region()))
    length_m, found = chord_m(within.distance_m), [when_related(legs, Relates("intersects", within.geometry))]
    for offsets, along in _pairs(legs.fine(), within.geometry, length_m):
        found.append(offsets.legs.periods(*offsets.within(length_m)))
        if along.any():
            found.append(
                offsets.legs.periods(*Offsets(offsets.legs, offsets.start - along, offsets.way).within(length_m))
            )
            across, first, last = _beside(offsets, along)
            starts, ends = across.within(length_m)
            found.append(offsets.legs.periods(np.maximum(starts, first), np.minimum(ends, last)))
    return union(found)


def approaches_to(legs: Legs, geometry: Any, periods: Periods) -> Approaches:
    """Find where an object comes closest to a geometry in each period."""
    pieces = legs.during(periods)[1]
    inside = when_related(pieces, Relates("intersects", geometry))
    best = closest(periods, inside.owners, inside.starts_s, np.zeros(len(inside)))
    for offsets, along in _pairs(pieces.fine(), geometry, None):
        best = improved(best, periods, offsets, np.clip(offsets.turning(), 0, 1))
        if along.any():
            far_end = Offsets(offsets.legs, offsets.start - along, offsets.way)
            best = improved(best, periods, far_end, np.clip(far_end.turning(), 0, 1))
            across, first, last = _beside(offsets, along)
            first, last = np.maximum(first, 0), np.minimum(last, 1)
            real = first <= last
            across = Offsets(across.legs.take(real), across.start[real], across.way[real])
            best = improved(best, periods, across, np.clip(across.turning(), first[real], last[real]))
    return best


def improved(best: Approaches | None, periods: Periods, offsets: Offsets, shares: Floats) -> Approaches:
    """Weigh a share of each leg against the best so far."""
    arcs_m = 2 * _RADIUS_M * np.arcsin(np.minimum(offsets.lengths_m(shares) / _RADIUS_M / 2, 1))
    columns = [(offsets.legs.owners, offsets.legs.at(shares)[:, 0], np.round(arcs_m, 4))]
    if best is not None:
        columns.append((best.instants.owners, best.instants.starts_s, best.distances_m))
    return closest(periods, *map(np.concatenate, zip(*columns, strict=True)))


def closest(periods: Periods, owners: Array, times_s: Floats, distances_m: Floats) -> Approaches:
    period = periods.holding(owners, times_s)
    rows = least_of_each(period, distances_m, times_s)
    rows = rows[period[rows] >= 0]
    return Approaches(Periods(owners[rows], times_s[rows], times_s[rows]), distances_m[rows])


def least_of_each(groups: Array, *values: Floats) -> Array:
    """Return the row with the least values in each group."""
    order = np.lexsort((*values[::-1], groups))
    return np.asarray(order[np.diff(groups[order], prepend=-2) != 0])


def _beside(offsets: Offsets, along: Floats) -> tuple[Offsets, Floats, Floats]:
    """Return the offsets from each edge's line, and the shares between which a leg is abreast of the edge."""
    squared = np.maximum(dot(along, along), 1e-12)
    start, way = dot(offsets.start, along) / squared, dot(offsets.way, along) / squared
    across = Offsets(offsets.legs, offsets.start - along * start[:, None], offsets.way - along * way[:, None])
    way = np.where(np.abs(way) < 1e-15, 1e-15, way)
    return across, np.minimum(-start / way, (1 - start) / way), np.maximum(-start / way, (1 - start) / way)


def _pairs(legs: Legs, geometry: Any, reach_m: float | None) -> Iterator[tuple[Offsets, Floats]]:
    """Yield legs' offsets from the starts of edges, and the edges. They include each leg's nearest, if within reach."""
    corners = edges_of(shapely.segmentize(geometry, max(_FINEST_DEGREES, shapely.length(geometry) / 20_000)))
    starts = in_space(corners[:, 0])
    alongs, mine = in_space(corners[:, 1]) - starts, Offsets.of(legs)
    for rows, edges in _candidates(mine, starts, alongs, reach_m):
        checkpoint()
        yield Offsets(legs.take(rows), mine.start[rows] - starts[edges], mine.way[rows]), alongs[edges]


def _candidates(mine: Offsets, starts: Floats, alongs: Floats, reach_m: float | None) -> Iterator[tuple[Array, Array]]:
    count, step = len(mine.legs), max(_PAIRS // len(starts), 1)
    if len(starts) <= _FEW_EDGES:
        for first in range(0, count, step):
            rows = np.arange(first, min(first + step, count))
            which, edges = spans(np.zeros_like(rows), np.full_like(rows, len(starts)))
            yield rows[which], edges
        return
    from scipy.spatial import KDTree

    tree, middles = KDTree(starts + alongs / 2), mine.start + mine.way / 2
    # No point of a leg is farther than this from its nearest edge.
    radii_m = tree.query(middles)[0] + (half_m := np.linalg.norm(mine.way, axis=1) / 2)
    radii_m = np.minimum(radii_m, np.inf if reach_m is None else reach_m)
    radii_m += half_m + np.linalg.norm(alongs, axis=1).max() / 2 + 1e-3
    totals = np.cumsum(tree.query_ball_point(middles, radii_m, return_length=True))
    for rows in np.split(np.arange(count), np.flatnonzero(np.diff(totals // _PAIRS)) + 1):
        if len(rows):
            near = tree.query_ball_point(middles[rows], radii_m[rows])
            yield np.repeat(rows, list(map(len, near))), np.concatenate(near).astype(np.intp)


def side_by_side(legs: Legs, other: Legs) -> tuple[Legs, Legs]:
    """Cut many objects' legs and one other object's to the same times."""
    firsts = np.searchsorted(other.last[:, 0], legs.first[:, 0])
    mine, theirs = spans(firsts, np.searchsorted(other.first[:, 0], legs.last[:, 0], "right"))
    legs, other = legs.take(mine), other.take(theirs)
    times_s = np.maximum(legs.first[:, 0], other.first[:, 0]), np.minimum(legs.last[:, 0], other.last[:, 0])
    return legs.cut(*times_s), other.cut(*times_s)

"""Joins the networks of providers who hold the same streets a few metres apart.

Where a street follows another that leads their fused object, it gives way to the leader. Whatever met it
there, such as a side street that only its provider knows, is tied to the nearest point of the leader.
"""

import re
from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import cache
from itertools import groupby
from math import inf
from typing import Any

import numpy as np
import shapely

from awm.geometry.metres import Floats
from awm.model.locators import prefix_of
from awm.model.objects import Objects, column_of
from federation.services.navigation.plane import Plane
from federation.services.navigation.ways import Follower, Line, Parts, Spot

Groups = tuple[tuple[str, ...], ...]
"""The locators of each fused street, the leader first."""

APART_M = 25
"""Where two representations lie farther apart than this, both are kept."""
ONE_DRAWING_M = 250
_SAME_JUNCTION_M = 6
_OVERHANG_M = 0.01
_DIRECTED = re.compile(
    "^(oneway|one_way|dir_travel|conveying|incline|turnrestrictions|cycleway)|:(forward|backward)", re.IGNORECASE
)

_Position = tuple[float, float]


def without_neighbours(objects: Objects, groups: Groups, plane: Plane) -> Groups:
    """Drop the followers that must be mere neighbours of their leader.

    Providers whose streets share exact vertices nearby hold parts of one drawing. There, two lines that differ
    are two streets however alike they look, and the network is whole without a seam.
    """
    if not groups:
        return groups
    streets = objects.take(objects.of_types(["Street"]))
    shapes = dict(zip(streets.locators, streets.geometries, strict=True))
    lonlat, owners = shapely.get_coordinates(streets.geometries, return_index=True)
    areas, positions = np.array(list(map(prefix_of, shapes)))[owners], lonlat[:, 0] + 1j * lonlat[:, 1]

    @cache
    def shared(*pair: str) -> Any:
        both = np.intersect1d(*(positions[areas == area] for area in pair))
        return shapely.STRtree(shapely.points(plane.to_xy(np.column_stack([both.real, both.imag]))))

    def follows(other: str, leader: str) -> bool:
        if other not in shapes or leader not in shapes or not len(tree := shared(prefix_of(other), prefix_of(leader))):
            return True
        return not len(tree.query(plane.flat(shapes[other]), "dwithin", ONE_DRAWING_M)) or bool(
            shapes[other].intersection(shapes[leader]).length
        )

    return tuple((leader, *(other for other in others if follows(other, leader))) for leader, *others in groups)


def with_shared_rules(objects: Objects, groups: Groups) -> Objects:
    """Give representations their fused attributes, but for those that depend on a line's direction."""
    if not groups:
        return objects
    rows = {locator: row for row, locator in enumerate(objects.locators)}
    attributes = objects.attributes.copy()
    for group in groups:
        members = [rows[locator] for locator in group if locator in rows]
        said = (item for row in reversed(members) for item in objects.attributes[row].items())
        fused = {name: value for name, value in said if value is not None and not _DIRECTED.search(name)}
        for row in members:
            attributes[row] = attributes[row] | fused
    return objects.with_content(attributes=attributes)


def sewn(parts: Parts, groups: Groups, plane: Plane) -> Parts:
    """Return parts in which each fused street is there once, and all that met it or barred it still does."""
    lines = parts.lines
    numbers = defaultdict(list)
    for number, line in enumerate(lines):
        numbers[line.way.locator].append(number)
    leaders: defaultdict[int, list[int]] = defaultdict(list)
    for leader, *others in groups:
        for follower in (number for other in others for number in numbers[other] if numbers[leader]):
            leaders[follower] += numbers[leader]
    return _Seam(lines, leaders, plane).applied_to(parts) if leaders else parts


def _positions(lines: list[Line]) -> Counter[_Position]:
    return Counter(map(tuple, shapely.get_coordinates(column_of([line.geometry for line in lines])).tolist()))


class _Seam:
    def __init__(self, lines: list[Line], leaders: Mapping[int, list[int]], plane: Plane) -> None:
        self._lines, self._leaders, self._plane = list(lines), leaders, plane
        self._flat = plane.flat(column_of([line.geometry for line in lines]))
        self._feet: defaultdict[int, list[Floats]] = defaultdict(list)
        """The points that each leader gains as vertices."""
        self._given_up: defaultdict[_Position, dict[int, int]] = defaultdict(dict)
        """For each vertex of a stretch that gave way, its leaders, and which line it was."""
        self._one_way_m: defaultdict[int, float] = defaultdict(float)
        """How much of each leader its followers hold to be one-way along it, less how much against it."""
        self._uses = _positions(lines)

    def applied_to(self, parts: Parts) -> Parts:
        rests = [rest for follower in self._leaders for rest in self._give_way(follower)]
        stay = [number for number in range(len(self._lines)) if number not in self._leaders]
        self._hand_over_directions()
        used = _positions([*rests, *(self._lines[number] for number in stay)])
        ties = [tie for position in self._given_up for tie in self._ties(position, position in used)]
        barriers = [moved for spot in parts.spots if spot.shut for moved in self._on_leaders(spot)]
        for number, feet in self._feet.items():
            lonlat = self._with_vertices(number, np.array(feet))
            self._lines[number] = self._lines[number]._replace(geometry=shapely.LineString(lonlat))
        lines = [*(self._lines[number] for number in stay), *rests, *ties]
        followers = [
            Follower(self._lines[number].way, self._flat[number], {self._lines[n].way.locator for n in leaders})
            for number, leaders in self._leaders.items()
        ]
        return replace(parts, lines=lines, spots=[*parts.spots, *barriers], followers=followers)

    def _on_leaders(self, spot: Spot) -> Iterator[Spot]:
        for leader in self._given_up.get(spot.geometry.coords[0], ()):
            yield spot._replace(geometry=shapely.Point(self._foot(leader, self._plane.flat(spot.geometry))))

    def _give_way(self, follower: int) -> Iterator[Line]:
        """Yield the stretches of a line that no leader covers."""
        leaders, way = np.array(self._leaders[follower]), self._lines[follower].way
        shapes = self._flat[leaders]
        ends = np.concatenate([shapely.get_point(shapes, 0), shapely.get_point(shapes, -1)])
        cuts = self._nearest(follower, ends[shapely.dwithin(ends, self._flat[follower], APART_M)])
        lonlat = self._with_vertices(follower, cuts)
        xy = self._plane.to_xy(lonlat)
        starts, middles, stops = (shapely.points(own)[:, None] for own in (xy[:-1], (xy[:-1] + xy[1:]) / 2, xy[1:]))
        along_m = shapely.line_locate_point(shapes, middles)
        beside = (along_m > _OVERHANG_M) & (along_m < shapely.length(shapes) - _OVERHANG_M)
        beside &= shapely.dwithin(shapes, starts, APART_M) & shapely.dwithin(shapes, stops, APART_M)
        apart_m = np.where(beside, shapely.distance(shapes, middles), np.inf)
        covering = np.where(apart_m.min(axis=1) <= APART_M, leaders[apart_m.argmin(axis=1)], -1).tolist()
        for leader, run in groupby(range(len(covering)), covering.__getitem__):
            segments = list(run)
            own = slice(segments[0], segments[-1] + 2)
            if leader < 0:
                yield Line(way, shapely.LineString(lonlat[own]))
                continue
            if way.direction:
                start_m, stop_m = shapely.line_locate_point(self._flat[leader], shapely.points(xy[own][[0, -1]]))
                self._one_way_m[leader] += (stop_m - start_m) * way.direction
            for longitude, latitude in lonlat[own].tolist():
                self._given_up[longitude, latitude][leader] = follower

    def _hand_over_directions(self) -> None:
        """A leader that does not say whether it is one-way is so if its followers are, along most of it."""
        for leader, one_way_m in self._one_way_m.items():
            way, geometry = self._lines[leader]
            if way.direction is None and abs(one_way_m) > self._flat[leader].length / 2:
                self._lines[leader] = Line(replace(way, direction=1 if one_way_m > 0 else -1), geometry)

    def _ties(self, position: _Position, used: bool) -> Iterator[Line]:
        """Tie a vertex to its leaders, if anything still needs it. Leaders that meet there need one tie."""
        followers = self._given_up[position]
        if not used and len(followers) < 2:
            return
        point = self._plane.flat(shapely.Point(position))
        twins = {leader: self._junctions_near(leader, point) for leader in followers}
        goals: list[tuple[int, _Position | None]] = []
        while twins:
            # A tie that ended just past the leaders' junction would miss it, if the street there is one-way.
            votes = Counter(junction for own in twins.values() for junction in own)
            if not votes:
                goals += [(leader, None) for leader in twins]
                break
            goal = max(votes, key=lambda one: (votes[one], -min(own.get(one, inf) for own in twins.values())))
            goals.append((next(leader for leader, own in twins.items() if goal in own), goal))
            twins = {leader: own for leader, own in twins.items() if goal not in own}
        for leader, junction in goals if used or len(goals) > 1 else ():
            way = replace(self._lines[followers[leader]].way, direction=0, turns=(), tie=True)
            yield Line(way, shapely.LineString([position, junction or self._foot(leader, point)]))

    def _junctions_near(self, leader: int, point: Any) -> dict[_Position, float]:
        """Return the ends and junctions of a leader that a follower's vertex may stand for, with their distances."""
        lonlat = shapely.get_coordinates(self._lines[leader].geometry).tolist()
        apart_m = np.hypot(*(shapely.get_coordinates(self._flat[leader]) - shapely.get_coordinates(point)).T)
        near = np.flatnonzero(apart_m <= self._flat[leader].distance(point) + _SAME_JUNCTION_M).tolist()
        return {tuple(lonlat[n]): apart_m[n] for n in near if n in (0, len(lonlat) - 1) or self._uses[*lonlat[n]] > 1}

    def _foot(self, leader: int, point: Any) -> Floats:
        """Give a leader a vertex where it is nearest to a point."""
        self._feet[leader].append(self._nearest(leader, point)[0])
        return self._feet[leader][-1]

    def _nearest(self, number: int, points: Any) -> Floats:
        feet = shapely.get_coordinates(shapely.shortest_line(self._flat[number], points))[::2]
        return self._plane.to_lonlat(feet)

    def _with_vertices(self, number: int, added: Floats) -> Floats:
        """Return a line's positions with more that lie on it."""
        flat = self._flat[number]
        own_m = np.concatenate([[0], np.cumsum(np.hypot(*np.diff(shapely.get_coordinates(flat), axis=0).T))])
        added_m = shapely.line_locate_point(flat, shapely.points(self._plane.to_xy(added)))
        new = np.abs(added_m[:, None] - own_m).min(axis=1) > _OVERHANG_M
        lonlat = np.vstack([shapely.get_coordinates(self._lines[number].geometry), added[new]])
        return np.asarray(lonlat[np.argsort(np.concatenate([own_m, added_m[new]]), kind="stable")])

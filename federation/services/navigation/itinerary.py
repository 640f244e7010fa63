"""Turns a path into a route: a line, its length and time, and instructions."""

import math
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np
import shapely

from awm.geometry.metres import Floats, between_m
from awm.model.objects import Array
from federation.services.navigation.anchors import SAME_M
from federation.services.navigation.graph import Path
from federation.services.navigation.network import Network
from federation.services.navigation.ways import Way

_COMPASS = ("north", "northeast", "east", "southeast", "south", "southwest", "west", "northwest")
_TURNS = ((25, "Continue"), (55, "Bear {}"), (135, "Turn {}"), (170, "Turn sharp {}"), (181, "Turn back"))
_NOTICEABLE_TURN_DEGREES = 55
_SHORTEST_STEP_M = 8
_LOOK_M = 8
_CLIMBS = {"steps": "stairs", "elevator": "lift"}
_UNNAMED = {"footway": "the footway", "cycleway": "the cycle path", "path": "the path", "platform": "the platform"}


@dataclass
class Step:
    """An instruction, where it applies, and how far it carries."""

    instruction: str
    length_m: float
    at: list[float]
    level: float


@dataclass(frozen=True)
class Route:
    """`length_m` is the length of the line, so a lift adds only time. `levels` has one for each vertex."""

    line: Any
    levels: list[float]
    length_m: float
    duration_s: float
    steps: list[Step]
    from_offset_m: float
    to_offset_m: float
    times_s: Floats
    """When each vertex is reached."""


def route_of(path: Path, network: Network) -> Route:
    nodes = np.concatenate([hop.nodes for hop in path.hops])
    ways = np.repeat([hop.way for hop in path.hops], [len(hop.nodes) for hop in path.hops])
    ways = np.append(ways, path.hops[-1].way).astype(int)
    ends = network.plane.to_lonlat(np.array([path.start.xy, path.end.xy]))
    lonlat = np.vstack([ends[0], network.lonlat[nodes], ends[1]]).round(9)
    xy = np.vstack([path.start.xy, network.xy[nodes], path.end.xy])
    levels = np.concatenate([[path.start.level], network.levels[nodes], [path.end.level]])
    nodes = np.concatenate([[-1], nodes, [-1]])
    # An anchor that is at a node is that node.
    first = int(len(xy) > 2 and math.dist(xy[0], xy[1]) < SAME_M)
    last = len(xy) - int(len(xy) - first > 2 and math.dist(xy[-1], xy[-2]) < SAME_M)
    lonlat, xy, levels, nodes = (values[first:last] for values in (lonlat, xy, levels, nodes))
    ways = ways[first : last - 1]
    along_m = np.concatenate([[0], np.cumsum(between_m(lonlat[:-1], lonlat[1:]))])
    changes = [0, *(np.flatnonzero(np.diff(ways)) + 1).tolist(), len(ways)]
    legs = [_Leg(network.ways[ways[start]], start, stop) for start, stop in pairwise(changes)]
    steps_s = np.diff(along_m) / [network.ways[way].speed_ms for way in ways.tolist()]
    steps_s[[leg.start for leg in legs]] += [leg.way.delay_s for leg in legs]
    times_s = np.append(0, np.cumsum(steps_s))
    plain_levels = [int(level) if level.is_integer() else level for level in levels.tolist()]
    steps = _Guide(network, lonlat, xy, plain_levels, along_m).steps(legs, nodes)
    offsets_m = round(path.start.offset_m, 1), round(path.end.offset_m, 1)
    length_m, duration_s = round(float(along_m[-1]), 2), round(float(times_s[-1]), 1)
    return Route(shapely.linestrings(lonlat), plain_levels, length_m, duration_s, steps, *offsets_m, times_s)


@dataclass
class _Leg:
    way: Way
    start: int
    stop: int


def _differs(way: Way, name: str, turn_degrees: float) -> bool:
    return way.name not in (name, "") or abs(turn_degrees) > _NOTICEABLE_TURN_DEGREES


class _Guide:
    """Says something wherever the name changes, the route turns at a junction, or it climbs or passes a door."""

    def __init__(self, network: Network, lonlat: Floats, xy: Floats, levels: list[float], along_m: Floats) -> None:
        self._network, self._lonlat, self._levels = network, lonlat, levels
        self._along_m: list[float] = along_m.tolist()
        # Directions are taken over a few metres, since the last segment before a corner may point anywhere.
        behind, ahead = (
            np.column_stack([np.interp(along_m + look_m, along_m, axis) for axis in xy.T]) - xy
            for look_m in (-_LOOK_M, _LOOK_M)
        )
        self._headings = np.degrees(np.arctan2(*ahead.T))
        self._turns: list[float] = ((self._headings - np.degrees(np.arctan2(*-behind.T)) + 180) % 360 - 180).tolist()

    def steps(self, legs: list[_Leg], nodes: Array) -> list[Step]:
        legs = self._joined(legs)
        said = self._at_legs(legs, nodes)
        in_lifts = {v for leg in legs if leg.way.kind == "elevator" for v in range(leg.start, leg.stop + 1)}
        last, doors = len(nodes) - 1, self._network.doors
        for vertex, node in enumerate(nodes[1:-1].tolist(), 1):
            if node in doors and vertex not in in_lifts:
                door = f"Go through {doors[node] or 'the door'}"
                said[vertex] = f"{door} and {said[vertex][0].lower()}{said[vertex][1:]}" if vertex in said else door
        texts = [*sorted(said.items()), (last, "Arrive")]
        stops = [vertex for vertex, _ in texts[1:]] + [last]
        at_m = [round(self._along_m[vertex], 2) for vertex in (0, *stops)]
        return [
            Step(text, round(stop_m - start_m, 2), self._lonlat[vertex].tolist(), self._levels[vertex])
            for (vertex, text), (start_m, stop_m) in zip(texts, pairwise(at_m), strict=True)
        ]

    def _joined(self, legs: list[_Leg]) -> list[_Leg]:
        """A roundabout, a flight of stairs or a lift with its cabin is one leg however many ways it is drawn as."""
        joined = legs[:1]
        for leg in legs[1:]:
            before, kinds = joined[-1].way, {joined[-1].way.kind, leg.way.kind}
            if (leg.way.roundabout and before.roundabout) or kinds <= {"cabin", "elevator"}:
                joined[-1] = _Leg(leg.way if before.kind == "cabin" else before, joined[-1].start, leg.stop)
            elif leg.way.kind == "steps" and (flight := self._flight_before(joined, leg)) is not None:
                joined[flight:] = [_Leg(leg.way, joined[flight].start, leg.stop)]
            else:
                joined.append(leg)
        return joined

    def _flight_before(self, legs: list[_Leg], flight: _Leg) -> int | None:
        """Find the leg that a flight of stairs continues, in the same sense and at most a landing later."""
        for number in reversed(range(len(legs))):
            if not self._is_brief(_Leg(flight.way, legs[number].stop, flight.start)):
                break
            if legs[number].way.kind == "steps":
                rises = [self._levels[leg.stop] - self._levels[leg.start] for leg in (legs[number], flight)]
                return number if rises[0] * rises[1] >= 0 else None
        return None

    def _is_brief(self, leg: _Leg) -> bool:
        return self._along_m[leg.stop] - self._along_m[leg.start] < _SHORTEST_STEP_M

    def _at_legs(self, legs: list[_Leg], nodes: Array) -> dict[int, str]:
        said: dict[int, str] = {}
        name: str | None = None
        for number, leg in enumerate(legs):
            way, turn, brief = leg.way, self._turns[leg.start], self._is_brief(leg)
            if way.kind in _CLIMBS:
                said[leg.start], name = self._climb(leg), None
            elif not number:
                heading = _COMPASS[round(self._headings[0] / 45) % 8]
                said[0], name = f"Head {heading}{self._onto(way, 'on', 'through')}", way.name
            elif way.roundabout:
                exits = self._network.exits[nodes[leg.start + 1 : leg.stop]].sum() + 1
                said[leg.start], name = "Enter the roundabout" + f" and take exit {exits}" * (leg is not legs[-1]), None
            elif (before := legs[number - 1].way).roundabout or before.kind == "elevator":
                left = "roundabout" if before.roundabout else "lift"
                said[leg.start], name = f"Leave the {left}{self._onto(way, 'onto', 'into')}", way.name
            elif name is None or before.kind == "room" != way.kind or (not brief and _differs(way, name, turn)):
                verb = next(verb for most, verb in _TURNS if abs(turn) < most).format("right" if turn > 0 else "left")
                onto = self._onto(way, *(("to stay on", "in") if name and way.name == name else ("onto", "into")))
                said[leg.start], name = verb + onto, way.name
        return said

    def _climb(self, leg: _Leg) -> str:
        start, end = self._levels[leg.start], self._levels[leg.stop]
        goal = "" if start == end else f" {'up' if end > start else 'down'} to level {end:g}"
        return f"Take the {_CLIMBS[leg.way.kind]}{goal}"

    @staticmethod
    def _onto(way: Way, street_word: str, room_word: str) -> str:
        name = way.name or _UNNAMED.get(way.kind)
        return f" {room_word if way.kind == 'room' else street_word} {name}" if name else ""

"""Lays straight links across squares, platforms, corridors and rooms, around their corners and walls."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import shapely

from awm.geometry.metres import Floats
from awm.model.objects import Array, column_of
from federation.services.navigation.junctions import TOUCHING_M, Junctions
from federation.services.navigation.ways import Floor, Line, Parts, Way

_LEEWAY_M = 0.3
"""How far a link may stray over an outline, and a door lie off its wall."""
_WALL_M = 0.02
_NARROWEST_M = 0.5
_NEIGHBOURS = 60
_NEEDLESS_DETOUR = 1.03


@dataclass(frozen=True)
class Surface:
    """A floor as the network holds it: where one can stand, and the nodes to make for."""

    way: Way
    ground: Any
    sight: Any
    """A straight walk must lie within this."""
    nodes: Array

    def visible(self, start: Floats, ends: Floats) -> Array:
        """Tell to which ends one can walk straight, from one start or from a start for each."""
        lines = shapely.linestrings(np.stack(np.broadcast_arrays(start, ends), axis=1))
        sight = shapely.force_2d(self.sight)  # a copy, since threads must not share a prepared geometry
        shapely.prepare(sight)
        return np.asarray(shapely.covers(sight, lines))


class Paving:
    """Collects the surfaces, their links, and the nodes that these need besides the junctions."""

    def __init__(self, parts: Parts, floors: list[Floor], walls: list[Line], junctions: Junctions) -> None:
        self.surfaces: list[Surface] = []
        self.links: list[Array] = []
        """For each surface, rows of two nodes."""
        self.xy: list[Floats] = list(junctions.xy)
        self.levels: list[float] = junctions.levels.tolist()
        if not floors:
            return
        self._floors, self._walls = floors, walls
        self._floor_tree = shapely.STRtree([floor.geometry for floor in floors])
        self._wall_tree = shapely.STRtree([wall.geometry for wall in walls])
        portals = _portals(parts, floors, junctions)
        self._add_openings(portals)
        for floor, own in zip(floors, portals, strict=True):
            if own and not floor.shut:
                self._pave(floor, sorted(own))

    def _new_nodes(self, xy: Floats, way: Way) -> list[int]:
        self.xy.extend(xy)
        self.levels += [level_of(way)] * len(xy)
        return list(range(len(self.xy) - len(xy), len(self.xy)))

    def _add_openings(self, portals: list[set[int]]) -> None:
        """Floors without walls are open to each other wherever they touch."""
        pairs = self._floor_tree.query(self._floor_tree.geometries, "dwithin", TOUCHING_M).T.tolist()
        for one, other in sorted(pairs):
            first, second = sorted((self._floors[one], self._floors[other]), key=lambda floor: floor.geometry.area)
            closed = first.walled or first.shut or second.walled or second.shut
            if one < other and not closed and _together(first.way, second.way):
                shared = first.geometry.boundary.intersection(second.geometry.buffer(TOUCHING_M, join_style="mitre"))
                stretches = shapely.get_parts(shapely.line_merge(shared))
                stretches = stretches[shapely.length(stretches) > _NARROWEST_M]
                points = shapely.line_interpolate_point(stretches[:, None], [0.1, 0.5, 0.9], normalized=True)
                nodes = self._new_nodes(shapely.get_coordinates(points), first.way)
                portals[one].update(nodes)
                portals[other].update(nodes)

    def _pave(self, floor: Floor, portals: list[int]) -> None:
        ground = floor.geometry
        for other in (self._floors[n] for n in sorted(self._floor_tree.query(ground, "intersects"))):
            if other.walled and other.geometry.area < floor.geometry.area and _together(floor.way, other.way):
                ground = ground.difference(other.geometry)
        sight = ground.buffer(_LEEWAY_M, join_style="mitre")
        corners = _corners(ground.simplify(_LEEWAY_M / 2))
        near = (self._walls[n] for n in sorted(self._wall_tree.query(ground, "intersects")))
        if walls := [wall.geometry for wall in near if _together(wall.way, floor.way)]:
            # A gate or door in a wall is a gap in it.
            gaps = shapely.multipoints([self.xy[node] for node in portals]).buffer(_LEEWAY_M, quad_segs=2)
            solid = shapely.union_all(walls).difference(gaps)
            sight = sight.difference(solid.buffer(_WALL_M, cap_style="flat", join_style="mitre"))
            around = solid.simplify(_WALL_M).buffer(_LEEWAY_M, cap_style="square", join_style="mitre")
            corners = _corners(ground.difference(around).simplify(_LEEWAY_M / 2))
        if not ground.is_empty:
            nodes = np.array(portals + self._new_nodes(corners, floor.way))
            self.surfaces.append(Surface(floor.way, ground, sight, nodes))
            self.links.append(nodes[_links(self.surfaces[-1], np.array([self.xy[node] for node in nodes]))])


def level_of(way: Way) -> float:
    return way.levels[0] if way.levels else 0.0


def _together(first: Way, second: Way) -> bool:
    """Tell whether two things are at one height. Where a level is not given, the layers must agree too."""
    return level_of(second) in (first.levels or (0,)) and (
        bool(first.levels and second.levels) or first.layer == second.layer
    )


def _portals(parts: Parts, floors: list[Floor], junctions: Junctions) -> list[set[int]]:
    """Find the nodes by which each floor is entered: doors, lifts, and the vertices of lines that touch it."""
    lines = junctions.vertex_lines
    # Stairs pass over and under floors, and meet them only with their ends.
    climbs = np.array([len(line.way.levels) > 1 for line in parts.lines], dtype=bool)[lines]
    landed = ~climbs | (np.diff(lines, prepend=-1) != 0) | (np.diff(lines, append=-1) != 0)
    on_lines = zip(junctions.vertex_nodes[landed].tolist(), lines[landed].tolist(), strict=True)
    found = [(node, parts.lines[line].way, TOUCHING_M) for node, line in on_lines]
    for spot, nodes in zip(parts.spots, junctions.spot_nodes, strict=True):
        found += [(node, spot.way, _LEEWAY_M * 0.9) for node in nodes if spot.role != "barrier"]
    points = shapely.points(junctions.xy[[node for node, _, _ in found]])
    polygons = column_of([floor.geometry for floor in floors])
    numbers, near = shapely.STRtree(points).query(polygons, "dwithin", _LEEWAY_M)
    apart_m = shapely.distance(polygons[numbers], points[near])
    on_outline = shapely.dwithin(shapely.boundary(polygons)[numbers], points[near], TOUCHING_M)
    portals: list[set[int]] = [set() for _ in floors]
    for number, which, distance_m, outline in zip(numbers.tolist(), near.tolist(), apart_m, on_outline, strict=True):
        (node, way, reach_m), floor = found[which], floors[number].way
        level = level_of(floor) == junctions.levels[node]
        height = outline or (floor.levels and way.levels) or floor.layer == way.layer
        if distance_m <= reach_m and ((level and height) or (outline and not floor.levels and len(way.levels) < 2)):
            portals[number].add(node)
    # A door with nothing known behind it is no way in.
    uses = Counter(node for own in portals for node in own) + Counter(junctions.vertex_nodes.tolist())
    doors = (own for spot, own in zip(parts.spots, junctions.spot_nodes, strict=True) if spot.role == "door")
    blind = {node for own in doors for node in own if uses[node] < 2}
    return [own - blind for own in portals]


def _corners(ground: Any) -> Floats:
    """Return the corners that jut into a floor. Only at those does a shortest walk bend."""
    return np.concatenate([np.empty((0, 2)), *_jutting(shapely.get_parts(shapely.orient_polygons(ground)))])


def _jutting(polygons: Array) -> Iterator[Floats]:
    for ring in shapely.get_rings(polygons):
        xy = shapely.get_coordinates(ring)[:-1]
        before, after = xy - np.roll(xy, 1, axis=0), np.roll(xy, -1, axis=0) - xy
        yield xy[before[:, 0] * after[:, 1] < before[:, 1] * after[:, 0]]


def _links(surface: Surface, xy: Floats) -> Array:
    """Link the points that see each other, unless the way by a third is hardly longer."""
    apart = np.hypot(*(xy[:, None] - xy).transpose(2, 0, 1))
    near = apart.argsort(axis=1, kind="stable").argsort(axis=1) <= _NEIGHBOURS
    pairs = np.argwhere(np.triu(near | near.T, 1))
    pairs = pairs[surface.visible(xy[pairs[:, 0]], xy[pairs[:, 1]])]
    seen = np.full_like(apart, np.inf)
    seen[pairs[:, 0], pairs[:, 1]] = seen[pairs[:, 1], pairs[:, 0]] = apart[pairs[:, 0], pairs[:, 1]]
    needed = [np.empty(0, dtype=bool)]
    for start in range(0, len(pairs), 1000):
        first, second = pairs[start : start + 1000].T
        direct, there, on = apart[first, second][:, None], seen[first], seen[second]
        needed.append(~((there + on <= direct * _NEEDLESS_DETOUR) & (np.maximum(there, on) < direct)).any(axis=1))
    return np.asarray(pairs[np.concatenate(needed)])

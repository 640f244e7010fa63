"""Decides which vertices are one node: those at the same position on the same level."""

from collections import defaultdict
from dataclasses import dataclass
from itertools import permutations

import numpy as np
import shapely
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree

from awm.geometry.metres import Floats
from awm.model.objects import Array, column_of
from federation.services.navigation.plane import Plane
from federation.services.navigation.ways import Floor, Line, Parts, Spot, Way

TOUCHING_M = 0.1
"""Files that were reprojected, or rounded to six decimals, still meet within this."""

_SLOPING = {"steps", "elevator", "motorway", "trunk", "primary", "secondary", "tertiary", "residential", "unclassified"}
_SLOPING |= {"living_street", "service", "road", "track", "cycleway"}

_Present = defaultdict[int, set[float]]


@dataclass(frozen=True)
class Junctions:
    """The vertices of all lines, in order, and the node of each. A spot has a node on each of its levels."""

    lonlat: Floats
    xy: Floats
    levels: Floats
    """These three have a row for each node."""
    vertex_nodes: Array
    vertex_lines: Array
    spot_nodes: list[list[int]]


def find_junctions(parts: Parts, floors: list[Floor], plane: Plane) -> Junctions:
    """Join lines and spots. `floors` are flat, and lend their levels to whatever ends on them."""
    things: list[Line | Spot] = [*parts.lines, *parts.spots]
    lonlat, owners = shapely.get_coordinates(column_of([thing.geometry for thing in things]), return_index=True)
    xy = plane.to_xy(lonlat)
    starts = np.searchsorted(owners, np.arange(len(things) + 1))
    positions = _positions(xy, np.union1d(starts[:-1], starts[1:] - 1))
    count = starts[len(parts.lines)]
    ways = [thing.way for thing in things]

    present: _Present = defaultdict(set)
    firm = [_is_level(line.way) for line in parts.lines] + [bool(spot.way.levels) for spot in parts.spots]
    for vertex in np.flatnonzero(np.array(firm, dtype=bool)[owners]):
        present[positions[vertex]].update(ways[owners[vertex]].levels)
    climbing = [n for n, line in enumerate(parts.lines) if len(line.way.levels) > 1]
    shafts = [count + n for n, spot in enumerate(parts.spots) if spot.role == "shaft" and not spot.way.levels]
    _lend_levels(present, floors, xy, positions, [*starts[climbing], *(starts[1:][climbing] - 1), *shafts])

    wanted = np.array([way.levels[0] if way.levels else 0.0 for way in ways])[owners]
    grounded = set(positions[:count][np.array([not way.levels for way in ways], dtype=bool)[owners[:count]]].tolist())
    for number in climbing:
        own = slice(starts[number], starts[number + 1])
        ends = [present.get(p) or ({0.0} if p in grounded else set()) for p in positions[own][[0, -1]].tolist()]
        wanted[own] = _climb(ways[number], ends[0], ends[1], own.stop - own.start)
    levelled = np.array([bool(way.levels) for way in ways], dtype=bool)[owners]
    levels = _settled(present, positions[:count], wanted[:count], levelled[:count])

    spot_levels = [_spot_levels(parts, n, present, p) for n, p in enumerate(positions[count:].tolist())]
    vertices = np.concatenate([np.arange(count), np.repeat(np.arange(count, len(xy)), list(map(len, spot_levels)))])
    levels = np.concatenate([levels, *spot_levels]) + 0.0
    _, first, nodes = np.unique(positions[vertices] + 1j * levels, return_index=True, return_inverse=True)
    spot_nodes = np.split(nodes[count:], np.cumsum(list(map(len, spot_levels)), dtype=int))[:-1]
    at = vertices[first]
    return Junctions(lonlat[at], xy[at], levels[first], nodes[:count], owners[:count], [n.tolist() for n in spot_nodes])


def _is_level(way: Way) -> bool:
    """Stairs that name only one level lead to another all the same, and a road slopes into its tunnel."""
    return len(way.levels) == 1 and way.kind.removesuffix("_link") not in _SLOPING


def _positions(xy: Floats, ends: Array) -> Array:
    """Number the distinct positions. The end of a line also meets a vertex that it all but touches."""
    distinct, numbers = np.unique(xy[:, 0] + 1j * xy[:, 1], return_inverse=True)
    if not len(distinct):
        return numbers
    pairs = KDTree(np.column_stack([distinct.real, distinct.imag])).query_pairs(TOUCHING_M, output_type="ndarray")
    pairs = pairs[np.isin(pairs, numbers[ends]).any(axis=1)]
    touching = coo_array((np.ones(len(pairs)), pairs.T), shape=(len(distinct), len(distinct)))
    return np.asarray(connected_components(touching, directed=False)[1][numbers])


def _lend_levels(present: _Present, floors: list[Floor], xy: Floats, positions: Array, loose: list[int]) -> None:
    """A floor is present wherever stairs or a lift arrive on it, and along its outline where nothing else is."""
    if not (floors := [floor for floor in floors if floor.way.levels]):
        return
    polygons, points = column_of([floor.geometry for floor in floors]), shapely.points(xy)
    unclaimed = np.flatnonzero(~np.isin(positions, list(present)))
    for shapes, vertices in ((shapely.boundary(polygons), unclaimed), (polygons, np.array(loose, dtype=int))):
        for floor, found in shapely.STRtree(points[vertices]).query(shapes, "dwithin", TOUCHING_M).T.tolist():
            present[positions[vertices[found]]].update(floors[floor].way.levels)


def _climb(way: Way, at_start: set[float], at_end: set[float], count: int) -> Floats:
    """Give each vertex of stairs or a ramp a level. What its ends meet tells which end is up, or else `incline`."""

    def fit(ends: tuple[float, float]) -> tuple[int, bool, float]:
        start, end = ends
        return (start in at_start) + (end in at_end), (start > end) == way.descends, abs(end - start)

    start, end = max(permutations(way.levels, 2), key=fit)
    steps = np.linspace(start, end, count)
    return np.asarray(np.array(way.levels)[np.abs(steps[:, None] - way.levels).argmin(axis=1)])


def _settled(present: _Present, positions: Array, wanted: Floats, levelled: Array) -> Floats:
    """Put each vertex on the nearest level that is there. Where none is, all take that of the first to name one."""
    for vertex in np.flatnonzero(levelled).tolist():
        if not present[positions[vertex]]:
            present[positions[vertex]].add(wanted[vertex])
    levels = wanted.copy()
    for vertex in np.flatnonzero(np.isin(positions, list(present))).tolist():
        levels[vertex] = _nearest(present[positions[vertex]], wanted[vertex])
    return levels


def _nearest(levels: set[float], wanted: float) -> float:
    return min(sorted(levels), key=lambda level: abs(level - wanted), default=wanted)


def _spot_levels(parts: Parts, number: int, present: _Present, position: int) -> list[float]:
    """A spot that names no level is on every level that is there."""
    spot = parts.spots[number]
    if spot.way.levels and spot.role != "shaft":
        return list(spot.way.levels)
    return sorted(present.get(position) or [0.0])

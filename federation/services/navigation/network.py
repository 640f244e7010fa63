"""Navigation nodes and edges, as arrays."""

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import combinations
from typing import Any

import numpy as np
import shapely

from awm.geometry.metres import Floats, between_m
from awm.model.objects import Array, column_of
from federation.services.navigation.floors import Paving, Surface
from federation.services.navigation.junctions import Junctions, find_junctions
from federation.services.navigation.plane import Plane
from federation.services.navigation.ways import Parts, Way

_LIFT_WAIT_S = 25
_SECONDS_PER_LEVEL = {"elevator": 4, "steps": 15}


@dataclass(frozen=True)
class Network:
    """An edge runs along one way from a junction to the next. An *arc* is twice an edge, plus one if reversed."""

    plane: Plane
    lonlat: Floats
    xy: Floats
    levels: Floats
    """These three have a row for each node. The bends within an edge are nodes too."""
    doors: dict[int, str]
    """The name of the door at some nodes."""
    ways: list[Way]
    surfaces: dict[int, Surface]
    """By the number of their way."""
    chain: Array
    """The nodes of all edges, one edge after the other."""
    starts: Array
    """Where each edge starts in `chain`, and where the last ends."""
    along_m: Floats
    """A running length for each place in `chain`."""
    edge_ways: Array
    lines: Array
    """Each edge as a flat line."""

    @property
    def tails(self) -> Array:
        """The node at which each arc starts."""
        return np.column_stack([self.chain[self.starts[:-1]], self.chain[self.starts[1:] - 1]]).ravel()

    @property
    def allowed(self) -> Array:
        """Whether each arc may be travelled."""
        directions = self.of_edges([way.direction or 0 for way in self.ways])
        return np.column_stack([directions >= 0, directions <= 0]).ravel()

    @property
    def lengths_m(self) -> Floats:
        return np.asarray(self.along_m[self.starts[1:] - 1] - self.along_m[self.starts[:-1]])

    @cached_property
    def exits(self) -> Array:
        """Whether a way that is no roundabout leads away from each node."""
        leads_off = self.allowed & ~self.of_edges([way.roundabout for way in self.ways]).astype(bool).repeat(2)
        return np.bincount(self.tails[leads_off], minlength=len(self.xy)) > 0

    def nodes_of(self, arc: int) -> Array:
        nodes = self.chain[self.starts[arc // 2] : self.starts[arc // 2 + 1]]
        return nodes[::-1] if arc % 2 else nodes

    def of_edges(self, values: list[Any]) -> Array:
        """Turn a value for each way into one for each edge."""
        return np.asarray(np.array(values)[self.edge_ways])


def build_network(parts: Parts, plane: Plane) -> Network:
    floors = [floor._replace(geometry=_polygonal(plane.flat(floor.geometry))) for floor in parts.floors]
    floors = [floor for floor in floors if not floor.geometry.is_empty]
    walls = [wall._replace(geometry=plane.flat(wall.geometry)) for wall in parts.walls] if floors else []
    junctions = find_junctions(parts, floors, plane)
    paving = Paving(parts, floors, walls, junctions)
    xy, levels = np.array(paving.xy).reshape(-1, 2), np.array(paving.levels)
    lonlat = np.vstack([junctions.lonlat, plane.to_lonlat(xy[len(junctions.xy) :]).round(8)])

    ways = [line.way for line in parts.lines]
    surfaces = dict(enumerate(paving.surfaces, len(ways)))
    ways += [surface.way for surface in paving.surfaces]
    nodes, lines = junctions.vertex_nodes, junctions.vertex_lines
    along = np.column_stack([nodes[:-1], nodes[1:], lines[1:]])[(lines[:-1] == lines[1:]) & (nodes[:-1] != nodes[1:])]
    across = [np.column_stack([links, np.full(len(links), n)]) for n, links in zip(surfaces, paving.links, strict=True)]
    segments = np.vstack([along, *across, _shafts(parts, junctions, ways)])

    spots = list(zip(parts.spots, junctions.spot_nodes, strict=True))
    doors = {node: spot.way.name for spot, own in spots if spot.role == "door" for node in own}
    # At a barrier every segment gets an end of its own, so one can go up to it from either side, but not pass.
    barriers = [node for spot, own in spots if spot.shut and spot.role != "shaft" for node in own]
    surfaces = {n: replace(surface, nodes=np.setdiff1d(surface.nodes, barriers)) for n, surface in surfaces.items()}
    shut = np.isin(segments[:, :2], barriers)
    copied = np.concatenate([np.arange(len(xy)), segments[:, :2][shut]])
    segments[:, :2][shut] = np.arange(len(xy), len(copied))
    lonlat, xy, levels = lonlat[copied], xy[copied], levels[copied]

    chain, starts, edge_ways = _chained(segments, len(xy), len(parts.lines))
    steps_m = between_m(lonlat[chain[:-1]], lonlat[chain[1:]]) if len(chain) else np.empty(0)
    steps_m[starts[1:-1] - 1] = 0
    edges = np.repeat(np.arange(len(edge_ways)), np.diff(starts))
    flat_lines = shapely.linestrings(xy[chain], indices=edges) if len(chain) else column_of([])
    along_m = np.concatenate([[0], np.cumsum(steps_m)])
    return Network(plane, lonlat, xy, levels, doors, ways, surfaces, chain, starts, along_m, edge_ways, flat_lines)


def _polygonal(polygon: Any) -> Any:
    return shapely.make_valid(polygon, method="structure", keep_collapsed=False)


def _shafts(parts: Parts, junctions: Junctions, ways: list[Way]) -> Array:
    """Return a segment for each ride in a lift and each climb in a stairwell, and add their ways."""
    segments = []
    for spot, nodes in zip(parts.spots, junctions.spot_nodes, strict=True):
        if spot.role == "shaft" and not spot.shut:
            for low, high in combinations(nodes, 2):
                levels = (float(junctions.levels[low]), float(junctions.levels[high]))
                delay_s = (levels[1] - levels[0]) * _SECONDS_PER_LEVEL[spot.way.kind]
                delay_s += _LIFT_WAIT_S * (spot.way.kind == "elevator")
                segments.append((low, high, len(ways)))
                ways.append(replace(spot.way, levels=levels, delay_s=delay_s, direction=None))
    return np.array(segments, dtype=int).reshape(-1, 3)


def _chained(segments: Array, node_count: int, line_count: int) -> tuple[Array, Array, Array]:
    """Join each line's segments into edges that end only where something else meets them."""
    tails, heads, ways = segments.T
    degrees = np.bincount(segments[:, :2].ravel(), minlength=node_count)
    opens = np.ones(len(segments), dtype=bool)
    opens[1:] = (tails[1:] != heads[:-1]) | (ways[1:] != ways[:-1]) | (degrees[tails[1:]] != 2)
    first = np.flatnonzero(opens | (ways >= line_count))
    chain = np.insert(heads, first, tails[first])
    return chain, np.append(first + np.arange(len(first)), len(chain)), ways[first]

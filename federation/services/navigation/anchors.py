"""Where a position meets the network: in mid-street, or anywhere on a floor."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import shapely

from awm.geometry.metres import Floats
from awm.model.levels import is_on
from awm.model.objects import Array, column_of
from federation.services.navigation.floors import level_of
from federation.services.navigation.network import Network

FARTHEST_M = 500
"""How far from the network a route may start or end."""
FARTHEST_ON_LEVEL_M = 100
SAME_M = 0.005
"""Positions and distances that differ by less are the same."""

_SLACK_M = 30
_EXACT_M = 0.05
_OFF_GROUND_M = 15


class Place(NamedTuple):
    longitude: float
    latitude: float
    level: float | None = None


@dataclass(frozen=True, eq=False)
class Anchor:
    """A point on the network. On a line it has an edge, and at an edge's end also a node."""

    xy: Floats
    level: float
    way: int
    offset_m: float
    """How far it is from the position that was asked for."""
    rank: float
    """The same, with a handicap for being off the ground."""
    edge: int | None = None
    place: int = 0
    """It lies between this place in the network's chain and the next."""
    share: float = 0
    """How much of the edge lies before it."""
    node: int | None = None


class Anchors:
    """Finds the anchors near a position."""

    def __init__(self, network: Network) -> None:
        self._network = network
        on_lines = network.of_edges([n not in network.surfaces and not w.delay_s for n, w in enumerate(network.ways)])
        self._edges = np.flatnonzero(on_lines)
        self._ways = np.concatenate([network.edge_ways[self._edges], np.array(list(network.surfaces), dtype=int)])
        grounds = column_of([surface.ground for surface in network.surfaces.values()])
        self._tree = shapely.STRtree(np.concatenate([network.lines[self._edges], grounds]))
        ways = [network.ways[number] for number in self._ways.tolist()]
        self._height = np.array([min(map(abs, way.levels or (way.layer,))) for way in ways], dtype=float)

    def near(self, place: Place) -> tuple[Floats, list[tuple[float, int]]]:
        """Return the flat position, and the ranks of the edges and floors that it may mean, the likeliest first."""
        xy = self._network.plane.to_xy(np.array([place[:2]]))[0]
        point = shapely.Point(xy)
        farthest_m = FARTHEST_M if place.level is None else FARTHEST_ON_LEVEL_M
        for radius_m in (3 * _SLACK_M, 2 * farthest_m + _SLACK_M):
            found = self._on_level(np.sort(self._tree.query(shapely.box(*xy - radius_m, *xy + radius_m))), place.level)
            apart_m = shapely.distance(self._tree.geometries[found], point)
            reach_m = min(2 * apart_m.min(initial=np.inf) + _SLACK_M, farthest_m)
            if reach_m <= radius_m:
                break
        found, apart_m = found[apart_m <= reach_m], apart_m[apart_m <= reach_m]
        on_floor = found >= len(self._edges)
        rank = apart_m + on_floor * _EXACT_M
        if place.level is None:  # someone above a tunnel is not in it, unless they are exactly on its line
            height = self._height[found]
            rank += (height >= 0.5) * (on_floor | (apart_m > _EXACT_M)) * _OFF_GROUND_M
            rank += height.clip(0, 4) * 2 * SAME_M
        return xy, sorted(zip(rank.tolist(), found.tolist(), strict=True))

    def _on_level(self, found: Array, level: float | None) -> Array:
        if level is None:
            return found
        return found.compress([is_on(self._network.ways[number].levels, level) for number in self._ways[found]])

    def nodes_of(self, candidate: int) -> Array:
        """Return the ends of an edge, or the nodes on a floor."""
        if candidate >= len(self._edges):
            return self._network.surfaces[self._ways[candidate]].nodes
        return self._network.nodes_of(2 * self._edges[candidate])[[0, -1]]

    def anchor(self, xy: Floats, rank: float, candidate: int) -> Anchor:
        """Return the point of an edge or floor that is nearest to a flat position."""
        network, way = self._network, int(self._ways[candidate])
        if candidate >= len(self._edges):
            line = shapely.shortest_line(self._tree.geometries[candidate], shapely.Point(xy))
            return Anchor(shapely.get_coordinates(line)[0], level_of(network.ways[way]), way, line.length, rank)
        edge = int(self._edges[candidate])
        own = slice(network.starts[edge], network.starts[edge + 1])
        nodes, along_m = network.chain[own], network.along_m[own] - network.along_m[own.start]
        starts, steps = network.xy[nodes[:-1]], np.diff(network.xy[nodes], axis=0)
        shares = (((xy - starts) * steps).sum(axis=1) / np.maximum((steps**2).sum(axis=1), 1e-12)).clip(0, 1)
        feet = starts + steps * shares[:, None]
        best = int(np.hypot(*(feet - xy).T).argmin())
        at_m = along_m[best] + shares[best] * (along_m[best + 1] - along_m[best])
        node = int(nodes[0]) if at_m < SAME_M else int(nodes[-1]) if along_m[-1] - at_m < SAME_M else None
        level = float(network.levels[nodes[best + round(shares[best])]])
        offset_m, share = float(np.hypot(*(feet[best] - xy))), float(at_m / max(along_m[-1], 1e-9))
        return Anchor(feet[best], level, way, offset_m, rank, edge, int(own.start) + best, share, node)

"""The network within a box, and whether what is found in it holds for the world outside too."""

import threading
from collections.abc import Callable
from functools import cache, partial
from itertools import product
from math import inf

import numpy as np
import shapely
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from awm.geometry import boxes
from awm.geometry.boxes import Box
from awm.model.objects import Array, Mask, Objects
from awm.stopping import checkpoint
from federation.services.navigation.anchors import SAME_M, Anchor, Anchors, Place
from federation.services.navigation.graph import Graph, Path, Preference
from federation.services.navigation.network import build_network
from federation.services.navigation.plane import Plane
from federation.services.navigation.rules import Mode
from federation.services.navigation.seams import Groups, sewn, with_shared_rules, without_neighbours
from federation.services.navigation.turns import Turns
from federation.services.navigation.ways import read_parts

_MOST_ANCHORS = 8
_ON_THE_LINE_M = 1.0
_FLAT_M = 700_000
# Measured with tracemalloc on Helsinki and Monaco, and rounded up.
_BYTES_PER_NODE = 150
_BYTES_PER_EDGE = 1000
_BYTES_PER_MOVE = 600


class Unproven(Exception):
    """A better answer may lie beyond the region."""


class Region:
    """Holds every way that meets a box. The *rim* is the edges that leave it, where unknown ways may join."""

    def __init__(self, objects: Objects, groups: Groups, box: Box, mode: Mode) -> None:
        self.box = box
        plane = Plane.amid(objects.bounds[:, :2])
        groups = without_neighbours(objects, groups, plane)
        parts = sewn(read_parts(with_shared_rules(objects, groups), mode), groups, plane)
        checkpoint()
        self.network = network = build_network(parts, plane)
        checkpoint()
        self.turns = Turns(network, parts.followers, mode)
        self._anchors = Anchors(network)
        self._graphs: dict[Preference, Graph] = {}
        self._lock = threading.Lock()
        self._open_floors = {
            number
            for number, surface in network.surfaces.items()
            if not self._holds(plane.to_lonlat(shapely.get_coordinates(surface.ground))).all()
        }
        outside = np.concatenate([[0], np.cumsum(~self._holds(network.lonlat)[network.chain])])
        self.rim: Mask = (np.diff(outside[network.starts]) > 0) | np.isin(network.edge_ways, list(self._open_floors))
        arcs = (np.array(nodes, dtype=int)[self.turns.allowed] for nodes in (self.turns.tails, self.turns.heads))
        matrix = coo_array((np.ones(self.turns.allowed.sum()), tuple(arcs)), shape=(len(network.xy) + 1,) * 2)
        self._components = connected_components(matrix, connection="strong")[1]

    def _holds(self, lonlat: Array) -> Mask:
        return boxes.meeting(np.hstack([lonlat, lonlat]), self.box.parts())

    @property
    def is_flat(self) -> bool:
        """Whether one plane suits all of it. A region with towns on several continents should not be used again."""
        return bool(np.abs(self.network.xy).max(initial=0) < _FLAT_M)

    @property
    def size_bytes(self) -> int:
        per_edge = _BYTES_PER_EDGE + 2 * _BYTES_PER_MOVE * max(len(self._graphs), 1)
        return (len(self.network.xy) + 100) * _BYTES_PER_NODE + len(self.network.edge_ways) * per_edge

    def graph(self, preference: Preference) -> Graph:
        with self._lock:
            if preference not in self._graphs:
                self._graphs[preference] = Graph(self.network, self.turns, preference)
            return self._graphs[preference]

    def anchors(self, place: Place) -> list[Anchor]:
        """Return the nearest anchor, then the nearest of each other piece of network that is hardly farther.

        Maps are full of scraps that lead nowhere. But who stands right on a line, or in a room, means that one.
        """
        xy, candidates = self._anchors.near(place)
        pieces: dict[object, tuple[float, int]] = {}
        for rank, candidate in candidates:
            piece = frozenset(self._components[self._anchors.nodes_of(candidate)].tolist())
            # Both sides of a barrier are equally near, so ties are all kept.
            pieces.setdefault(
                candidate if piece in pieces and rank < candidates[0][0] + SAME_M else piece, (rank, candidate)
            )
        anchors = [self._anchors.anchor(xy, *candidate) for candidate in list(pieces.values())[:_MOST_ANCHORS]]
        found = list({anchor if anchor.node is None else anchor.node: anchor for anchor in anchors}.values())
        if found and found[0].offset_m < _ON_THE_LINE_M and (found[0].edge is not None or place.level is not None):
            return [anchor for anchor in found if anchor.offset_m < _ON_THE_LINE_M]
        return found

    def shortest(
        self, starts: list[Anchor], ends: list[Anchor], preference: Preference, enclosed: Callable[[Path], bool]
    ) -> Path | None:
        """Return the best path between the nearest anchors that have one, or raise `Unproven`.

        A path through the unknown must get to the rim and come back from it. If that alone costs as much as
        the path that was found, or cannot be done, no such path is better. `enclosed` is a quicker proof.
        """
        graph = self.graph(preference)
        to_rim = cache(partial(self._to_rim, graph))
        best: Path | None = None
        for start, end in sorted(product(starts, ends), key=lambda pair: pair[0].rank + pair[1].rank):
            if best and start.rank + end.rank > best.start.rank + best.end.rank + 2 * SAME_M:
                break
            path = graph.shortest(start, end)
            if path and (not best or path.cost < best.cost):
                best = path
            if self.rim.any() and not (best and enclosed(best)):
                cost = best.cost if best else inf
                if (out := to_rim(start, cost, False)) < cost and out + to_rim(end, cost, True) < cost:
                    raise Unproven
        return best

    def is_on_rim(self, anchor: Anchor) -> bool:
        return anchor.way in self._open_floors if anchor.edge is None else bool(self.rim[anchor.edge])

    def _to_rim(self, graph: Graph, anchor: Anchor, most: float, backward: bool) -> float:
        if self.is_on_rim(anchor):
            return 0
        costs = graph.at_nodes(graph.spread(anchor, most, backward=backward))
        ends = self.turns.heads if backward else self.turns.tails
        return float(costs[ends][self.rim.repeat(2) & (graph.costs < inf)].min(initial=inf))

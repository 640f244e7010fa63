"""Searches a network with networkx."""

import threading
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from math import inf
from typing import Literal, NamedTuple

import networkx as nx
import numpy as np

from awm.geometry.metres import Floats
from awm.model.objects import Array
from federation.services.navigation.anchors import Anchor
from federation.services.navigation.network import Network
from federation.services.navigation.turns import Turns

START, END = -1, -2

_THROUGH_TRAFFIC_FACTOR = 10
_METRES_PER_WAITING_SECOND = 1.0
_NO_NODES = np.empty(0, dtype=int)


@dataclass(frozen=True)
class Preference:
    """What makes one route better than another."""

    by: Literal["length", "time"] = "length"
    step_free: bool = False
    shuns_local: bool = True
    """Use a street that is closed to through traffic only where there is hardly another way."""


class Hop(NamedTuple):
    """A stretch along one way, as the nodes that it reaches."""

    way: int
    nodes: Array


class Path(NamedTuple):
    start: Anchor
    end: Anchor
    hops: list[Hop]
    """The last leads on to the end, after its nodes."""
    cost: float


_Link = tuple[int, int, float, Hop]


class Graph:
    """The states and moves of a network, weighted by one preference."""

    def __init__(self, network: Network, turns: Turns, preference: Preference) -> None:
        self._network, self._turns = network, turns
        ways = network.ways
        self._per_m = np.array([1 / way.speed_ms if preference.by == "time" else 1.0 for way in ways])
        self._per_m *= [_THROUGH_TRAFFIC_FACTOR if way.local and preference.shuns_local else 1 for way in ways]
        delays = network.of_edges([way.delay_s for way in ways])
        costs = network.lengths_m * self._per_m[network.edge_ways]
        costs += delays * (1 if preference.by == "time" else _METRES_PER_WAITING_SECOND)
        barred = network.of_edges([preference.step_free and way.kind == "steps" for way in ways])
        self.costs: Floats = np.where(turns.allowed, np.where(barred, inf, costs).repeat(2), inf)
        """Of each arc."""
        weights = self.costs.tolist()
        moves = sorted((move for move in turns.moves() if weights[move[2]] < inf), key=lambda move: -weights[move[2]])
        self.graph: nx.DiGraph[int] = nx.DiGraph()
        # Of parallel arcs the cheapest comes last, and stays.
        self.graph.add_edges_from((state, after, {"weight": weights[arc], "arc": arc}) for state, after, arc in moves)
        self._lock = threading.Lock()

    def shortest(self, start: Anchor, end: Anchor) -> Path | None:
        with self._linked([*self._departures(start), *self._arrivals(end), *self._direct(start, end)]):
            try:
                cost, states = nx.bidirectional_dijkstra(self.graph, START, END)
            except nx.NetworkXNoPath:
                return None
            arcs = [self.graph.edges[pair]["arc"] for pair in nx.utils.pairwise(states)]
        network = self._network
        hops = [a if isinstance(a, Hop) else Hop(network.edge_ways[a // 2], network.nodes_of(a)[1:]) for a in arcs]
        return Path(start, end, hops, cost)

    def spread(self, anchor: Anchor, most: float = inf, *, backward: bool = False) -> dict[int, float]:
        """Return the least cost from an anchor to each state, or from each state to it, up to a limit."""
        with self._linked(self._arrivals(anchor) if backward else self._departures(anchor)):
            graph = self.graph.reverse(copy=False) if backward else self.graph
            costs = nx.single_source_dijkstra_path_length(graph, END if backward else START, cutoff=most)
        return {state: cost for state, cost in costs.items() if state >= 0}

    def at_nodes(self, costs: dict[int, float]) -> Floats:
        """Return the least cost of any state at each node."""
        turns, least = self._turns, np.full(len(self._network.xy), inf)
        nodes = [turns.heads[turns.memory[state][-1]] if state in turns.memory else state for state in costs]
        np.minimum.at(least, np.array(nodes, dtype=int), list(costs.values()))
        return least

    def entries(self, costs: dict[int, float]) -> Floats:
        """Return the least cost at which each arc can be entered, from the costs of states."""
        turns = self._turns
        by_state = np.full(len(self._network.xy) + len(turns.memory), inf)
        by_state[list(costs)] = list(costs.values())
        entries = by_state[turns.tails]
        for state in costs.keys() & turns.memory.keys():
            for arc in turns.leaving[turns.heads[turns.memory[state][-1]]]:
                if turns.after(state, arc) is not None:
                    entries[arc] = min(entries[arc], costs[state])
        return np.where(self.costs < inf, entries, inf)

    def exits(self, costs: dict[int, float]) -> Floats:
        """Return the cost that remains at the end of each arc, from the costs of a backward search."""
        turns, exits = self._turns, np.full(len(self.costs), inf)
        for arc in np.flatnonzero((self.at_nodes(costs)[turns.heads] < inf) & (self.costs < inf)).tolist():
            if (state := turns.after(START, arc)) is not None:
                exits[arc] = costs.get(state, inf)
        return exits

    @contextmanager
    def _linked(self, links: Iterable[_Link]) -> Iterator[None]:
        """Lend the graph a start and an end for one search, which is far cheaper than a copy or a view."""
        usable = sorted((link for link in links if link[2] < inf), key=lambda link: -link[2])
        with self._lock:
            try:
                self.graph.add_nodes_from((START, END))
                self.graph.add_edges_from((a, b, {"weight": cost, "arc": hop}) for a, b, cost, hop in usable)
                yield
            finally:
                self.graph.remove_nodes_from((START, END))

    def _departures(self, anchor: Anchor) -> Iterator[_Link]:
        if anchor.edge is None or anchor.node is not None:
            for node, cost in self._straight(anchor):
                yield START, node, cost, Hop(anchor.way, np.array([node]))
            return
        for arc, share, nodes in self._halves(anchor, anchor.edge):
            if (state := self._turns.after(START, arc)) is not None:
                yield START, state, self._part(arc, share), Hop(anchor.way, nodes)

    def _arrivals(self, anchor: Anchor) -> Iterator[_Link]:
        turns = self._turns
        if anchor.edge is None or anchor.node is not None:
            for node, cost in self._straight(anchor):
                yield from ((state, END, cost, Hop(anchor.way, _NO_NODES)) for state in turns.states_at(node))
            return
        for arc, share, nodes in self._halves(anchor, anchor.edge):
            for state in turns.states_at(turns.heads[arc]):
                if turns.after(state, arc ^ 1) is not None:
                    yield state, END, self._part(arc ^ 1, share), Hop(anchor.way, nodes[-2::-1])

    def _direct(self, start: Anchor, end: Anchor) -> Iterator[_Link]:
        """Link two anchors on one edge or floor."""
        if start.edge is not None and start.edge == end.edge:
            backward = end.share < start.share
            low, high = sorted((start.place, end.place))
            between = self._network.chain[low + 1 : high + 1]
            cost = self._part(2 * start.edge + backward, abs(end.share - start.share))
            yield START, END, cost, Hop(start.way, between[::-1] if backward else between)
        surface = self._network.surfaces.get(start.way)
        if surface and start.way == end.way and surface.visible(start.xy, end.xy[None])[0]:
            cost = float(np.hypot(*(end.xy - start.xy)) * self._per_m[start.way])
            yield START, END, cost, Hop(start.way, _NO_NODES)

    def _halves(self, anchor: Anchor, edge: int) -> Iterator[tuple[int, float, Array]]:
        """Yield both arcs of an anchor's edge, with the share of each and the nodes that lie ahead of it."""
        chain, starts = self._network.chain, self._network.starts
        yield 2 * edge, 1 - anchor.share, chain[anchor.place + 1 : starts[edge + 1]]
        yield 2 * edge + 1, anchor.share, chain[starts[edge] : anchor.place + 1][::-1]

    def _part(self, arc: int, share: float) -> float:
        return float(self.costs[arc] * share) if share else 0.0

    def _straight(self, anchor: Anchor) -> Iterable[tuple[int, float]]:
        """Return the node that an anchor is at, or those that it sees across its floor, each with its cost."""
        if anchor.node is not None:
            return [(anchor.node, 0.0)]
        surface = self._network.surfaces[anchor.way]
        nodes = surface.nodes[surface.visible(anchor.xy, self._network.xy[surface.nodes])]
        costs = np.hypot(*(self._network.xy[nodes] - anchor.xy).T) * self._per_m[anchor.way]
        return zip(nodes.tolist(), costs.tolist(), strict=True)

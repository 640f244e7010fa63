"""Turn restrictions, as states of a graph in which a plain search obeys them."""

from collections import defaultdict
from collections.abc import Iterator

import numpy as np
import shapely

from awm.model import locators
from federation.services.navigation import rules
from federation.services.navigation.network import Network
from federation.services.navigation.rules import Mode, Tags
from federation.services.navigation.seams import APART_M
from federation.services.navigation.ways import Follower, Way

Arcs = tuple[int, ...]

_AT_M = 0.5
_LONGEST_VIA = 30


class Turns:
    """A state is a node, or a copy of one that remembers the arcs by which a forbidden sequence has begun."""

    def __init__(self, network: Network, followers: list[Follower], mode: Mode) -> None:
        tails = network.tails
        self.tails: list[int] = tails.tolist()
        self.heads: list[int] = tails.reshape(-1, 2)[:, ::-1].ravel().tolist()
        self.allowed = network.allowed
        self.leaving: defaultdict[int, list[int]] = defaultdict(list)
        self._forbidden: set[Arcs] = set()
        if mode != "walk" and any(way.turns for way in (*network.ways, *(one.way for one in followers))):
            for arc in np.flatnonzero(self.allowed).tolist():
                self.leaving[self.tails[arc]].append(arc)
            self._forbidden.update(_Restrictions(network, followers, self).forbidden(mode))
            # Nobody gets round a restriction by turning in mid-street, where one way merely follows another.
            mid_street = (np.bincount(tails)[self.heads] == 2) & self.allowed.reshape(-1, 2).all(axis=1).repeat(2)
            self._forbidden.update((arc, arc ^ 1) for arc in np.flatnonzero(mid_street).tolist())
        begun = sorted({arcs[:length] for arcs in self._forbidden for length in range(1, len(arcs))})
        self._states = {arcs: state for state, arcs in enumerate(begun, len(network.xy))}
        self.memory = dict(enumerate(begun, len(network.xy)))
        self._copies: defaultdict[int, list[int]] = defaultdict(list)
        for arcs, state in self._states.items():
            self._copies[self.heads[arcs[-1]]].append(state)

    def states_at(self, node: int) -> list[int]:
        return [node, *self._copies.get(node, ())]

    def after(self, state: int, arc: int) -> int | None:
        """Return the state that an arc leads to, or None if the turn into it is forbidden."""
        arcs = (*self.memory.get(state, ()), arc)
        endings = [arcs[start:] for start in range(len(arcs))]
        if not self._forbidden.isdisjoint(endings):
            return None
        return next((self._states[ending] for ending in endings if ending in self._states), self.heads[arc])

    def moves(self) -> Iterator[tuple[int, int, int]]:
        """Yield every state, next state and arc between them."""
        for arc in np.flatnonzero(self.allowed).tolist():
            yield self.tails[arc], self._states.get((arc,), self.heads[arc]), arc
        for state, arcs in self.memory.items():
            for arc in self.leaving[self.heads[arcs[-1]]]:
                if (following := self.after(state, arc)) is not None:
                    yield state, following, arc


class _Restrictions:
    """Finds the arcs that restrictions speak of. Ways are named by their own ids, whichever provider holds them."""

    def __init__(self, network: Network, followers: list[Follower], turns: Turns) -> None:
        self._network, self._turns = network, turns
        self._is_tie = network.of_edges([way.tie for way in network.ways])
        self._ways: list[list[Way]] = [[network.ways[number]] for number in network.edge_ways.tolist()]
        """For each edge, its own way and the followers that it stands for."""
        edges_of = defaultdict(list)
        for edge in np.flatnonzero(~self._is_tie).tolist():
            edges_of[self._ways[edge][0].locator].append(edge)
        for way, flat, leaders in followers:
            edges = np.array([edge for leader in leaders for edge in edges_of[leader]], dtype=int)
            middles = shapely.line_interpolate_point(network.lines[edges], 0.5, normalized=True)
            along = shapely.line_locate_point(flat, middles, normalized=True)
            for edge in edges[(along > 0) & (along < 1) & shapely.dwithin(flat, middles, APART_M)].tolist():
                self._ways[edge].append(way)

    def forbidden(self, mode: Mode) -> Iterator[Arcs]:
        for arc in np.flatnonzero(self._turns.allowed).tolist():
            for number, way in enumerate(self._ways[arc // 2]):
                for turn in way.turns:
                    if _listed(turn.get("via")) or self._leads_to(arc, turn.get("at"), APART_M if number else _AT_M):
                        yield from self._forbidden_by(turn, arc, rules.restriction(turn, mode))

    def _forbidden_by(self, turn: Tags, first: int, said: str) -> Iterator[Arcs]:
        named = self._continued((first,), _listed(turn.get("via")), _listed(turn.get("to")))
        if said.startswith("no_"):
            yield from named
        elif said.startswith("only_"):
            wanted = {arcs[:length] for arcs in named for length in range(2, len(arcs) + 1)}
            offered = {(*arcs[:-1], arc) for arcs in wanted for arc in self._turns.leaving[self._turns.tails[arcs[-1]]]}
            yield from offered - wanted

    def _continued(self, arcs: Arcs, via: set[str], to: set[str]) -> Iterator[Arcs]:
        passed = via <= set().union(*map(self._ids, arcs[1:]))
        for arc in self._turns.leaving[self._turns.heads[arcs[-1]]]:
            fresh = len(arcs) < _LONGEST_VIA and arc ^ 1 not in arcs and arc not in arcs
            if passed and self._ids(arc) & to:
                yield (*arcs, arc)
            elif fresh and (self._is_tie[arc // 2] or self._ids(arc) & via):
                yield from self._continued((*arcs, arc), via, to)

    def _ids(self, arc: int) -> set[str]:
        return {locators.split(way.locator).id for way in self._ways[arc // 2] if not way.tie}

    def _leads_to(self, arc: int, at: object, within_m: float) -> bool:
        """A restriction that names no junction holds wherever its ways meet."""
        if not (isinstance(at, list) and len(at) == 2 and all(isinstance(value, int | float) for value in at)):
            return True
        ends = self._network.xy[[self._turns.tails[arc], self._turns.heads[arc]]]
        before_m, after_m = np.hypot(*(ends - self._network.plane.to_xy(np.array([at], dtype=float))).T)
        return bool(after_m <= min(before_m, within_m))


def _listed(value: object) -> set[str]:
    return set(map(str, value if isinstance(value, list) else [] if value is None else [value]))

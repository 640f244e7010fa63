"""Turn restrictions, as states of a graph in which a plain search obeys them."""

from collections import defaultdict
from collections.abc import Iterator
from functools import cache

import numpy as np

from awm.model import locators
from federation.services.navigation import rules
from federation.services.navigation.network import Network
from federation.services.navigation.rules import Mode, Tags

Arcs = tuple[int, ...]

_AT_M = 0.5
_LONGEST_VIA = 30


class Turns:
    """A state is a node, or a copy of one that remembers the arcs by which a forbidden sequence has begun."""

    def __init__(self, network: Network, mode: Mode) -> None:
        self._network = network
        tails = network.tails
        self.tails: list[int] = tails.tolist()
        self.heads: list[int] = tails.reshape(-1, 2)[:, ::-1].ravel().tolist()
        directions = network.of_edges([way.direction or 0 for way in network.ways])
        self.allowed = np.column_stack([directions >= 0, directions <= 0]).ravel()
        self.leaving: defaultdict[int, list[int]] = defaultdict(list)
        self._own_id = cache(lambda way: locators.split(network.ways[way].locator).id)
        self._forbidden: set[Arcs] = set()
        restricted = np.flatnonzero(network.of_edges([bool(way.turns) for way in network.ways]).repeat(2))
        if mode != "walk" and len(restricted):
            for arc in np.flatnonzero(self.allowed).tolist():
                self.leaving[self.tails[arc]].append(arc)
            for arc in restricted[self.allowed[restricted]].tolist():
                for turn in network.ways[network.edge_ways[arc // 2]].turns:
                    self._forbidden.update(self._forbidden_by(turn, arc, mode))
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

    def _forbidden_by(self, turn: Tags, first: int, mode: Mode) -> Iterator[Arcs]:
        """The ways are named by their own ids alone, since another provider may hold the one that follows."""
        said = rules.restriction(turn, mode)
        via, to = _ids(turn.get("via")), _ids(turn.get("to"))
        if not via and not self._is_at(self.heads[first], turn.get("at")):
            return
        named = list(self._continued((first,), via, to))
        if said.startswith("no_"):
            yield from named
        elif said.startswith("only_"):
            wanted = {arcs[:length] for arcs in named for length in range(2, len(arcs) + 1)}
            offered = {(*arcs[:-1], arc) for arcs in wanted for arc in self.leaving[self.tails[arcs[-1]]]}
            yield from offered - wanted

    def _continued(self, arcs: Arcs, via: set[str], to: set[str]) -> Iterator[Arcs]:
        passed = via <= set(map(self._id_of, arcs[1:]))
        for arc in self.leaving[self.heads[arcs[-1]]]:
            if passed and self._id_of(arc) in to:
                yield (*arcs, arc)
            elif self._id_of(arc) in via and len(arcs) < _LONGEST_VIA and arc ^ 1 not in arcs and arc not in arcs:
                yield from self._continued((*arcs, arc), via, to)

    def _id_of(self, arc: int) -> str:
        return self._own_id(int(self._network.edge_ways[arc // 2]))

    def _is_at(self, node: int, at: object) -> bool:
        """A restriction that names no junction holds wherever its ways meet."""
        if not (isinstance(at, list) and len(at) == 2 and all(isinstance(value, int | float) for value in at)):
            return True
        network = self._network
        return bool(np.hypot(*(network.plane.to_xy(np.array([at], dtype=float))[0] - network.xy[node])) < _AT_M)


def _ids(value: object) -> set[str]:
    return set(map(str, value if isinstance(value, list) else [] if value is None else [value]))

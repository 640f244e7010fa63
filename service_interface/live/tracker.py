"""The positions that a service knows, and all that listens to them."""

from collections.abc import Callable, Iterable
from time import monotonic

from awm.continuous.events import Event
from awm.continuous.fences import Fences, Geofence
from awm.continuous.fixes import Fixes
from awm.continuous.positions import Moves, Positions
from awm.continuous.queries import Queries
from service_interface.live.feed import Feed, Step


class Tracker:
    """A location service fills it from its devices, and a node from its location services."""

    def __init__(self, positions: Positions, tell: Callable[[Geofence, Event], None]) -> None:
        self.positions = positions
        self.queries = Queries()
        self.fences = Fences(positions, tell)
        self.feed = Feed(positions)

    def apply(self, fixes: Fixes) -> Moves:
        moves, now_s = self.positions.apply(fixes), monotonic()
        if len(moves.fixes):
            self.queries.moved(moves, now_s)
            self.fences.moved(moves, now_s)
            self.feed.add(moves.fixes)
        return moves

    def remove(self, ids: Iterable[str], *, handed_on: bool = False) -> Fixes:
        """Let objects go. Nodes are not told of one that was handed on, since for them it has only moved."""
        removed = self.positions.remove(ids)
        if len(removed):
            self.queries.removed(removed, monotonic())
            self.fences.removed(removed)
            if not handed_on:
                self.feed.add(Step(gone=removed.ids.tolist()))
        return removed

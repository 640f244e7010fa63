"""The filter between a continuous query and its client.

Whatever it merges or omits, the rest is a consistent partial result: each object's operations keep their
order, a move or a leave always follows an enter, and no object is left that should have gone.
"""

import heapq
import math
from dataclasses import dataclass
from itertools import islice

from msgspec import Struct

from awm.continuous.events import Event, EventLog, Name, Operation, Sighting, blanked
from awm.continuous.request import Filter

BACKLOG = 10_000
"""Up to this many waiting operations, a client without a filter misses nothing."""
LARGEST_TRANSMISSION = 1_000

_RESUMABLE = 2 * LARGEST_TRANSMISSION
_RANKING_S = 2e-5
"""The pause for each move that a transmission had to rank, so that ranking never keeps the service busy."""
_NAMES: dict[Operation, Name] = {"I1": "enter", "I2": "enter", "D1": "leave", "D2": "leave", "M1": "move"}


class _Waiting(Struct, eq=False, gc=False):
    """An operation, with its squared gaps in time and space to its object's neighbouring operations."""

    event: Event
    since_s: float
    time_gaps: float = 0.0
    space_gaps: float = 0.0
    interest: float = 0.0
    omitted: bool = False


@dataclass(slots=True)
class Quality:
    """How far what was sent falls short of the complete result, sent at once."""

    sent: int = 0
    omitted: int = 0
    delay_s: float = 0.0
    time_gaps: float = 0.0
    space_gaps: float = 0.0
    omitted_time_gaps: float = 0.0
    omitted_space_gaps: float = 0.0

    @property
    def average_delay_s(self) -> float:
        return self.delay_s / self.sent if self.sent else 0.0

    @property
    def omitting_degree(self) -> float:
        """0 for the complete result, and 1 if everything was omitted."""
        parts = ((self.omitted_time_gaps, self.time_gaps), (self.omitted_space_gaps, self.space_gaps))
        shares = [omitted / whole for omitted, whole in parts if whole]
        return min(sum(shares) / len(shares), 1.0) if shares else 0.0


class Outbox:
    """Holds a client's operations until it takes them."""

    def __init__(self, limits: Filter | None = None, backlog: int = BACKLOG) -> None:
        self.log = EventLog(_RESUMABLE)
        self.quality = Quality()
        self.members: dict[str, _Waiting] = {}
        """The query's present result, with each object's latest operation."""
        self._limits = limits
        self._backlog = backlog
        self._queue: dict[_Waiting, None] = {}
        self._moves: dict[str, _Waiting] = {}
        """Under a filter, moves wait apart: they go last, and only the latest of each object."""
        self._told: dict[str, Sighting] = {}
        self._not_before_s = -math.inf
        self._waiting_since_s = math.inf

    def __len__(self) -> int:
        return len(self._queue) + len(self._moves)

    def latest(self, key: str) -> Sighting:
        return self.members[key].event.sighting

    def offer(self, operation: Operation, sighting: Sighting, now_s: float) -> None:
        """Add an operation of the complete result."""
        key, name = sighting.key, _NAMES[operation]
        waiting = _Waiting(Event(name, operation, sighting), now_s)
        if (before := self.members.get(key)) is not None:
            self._follow(before, waiting)
        if name == "leave":
            del self.members[key]
        else:
            self.members[key] = waiting
        if self._limits is None:
            self._queue[waiting] = None
        else:
            self._filter(waiting, self._limits)
        if len(self._queue) > 2 * (self._backlog + len(self.members) + len(self.log.picture)):
            self._collapse()

    def _follow(self, before: _Waiting, waiting: _Waiting) -> None:
        old, new, quality = before.event.sighting, waiting.event.sighting, self.quality
        if not math.isnan(old.time_s + new.time_s):
            waiting.time_gaps, waiting.space_gaps = (new.time_s - old.time_s) ** 2, new.step_m(old) ** 2
        quality.time_gaps += 2 * waiting.time_gaps
        quality.space_gaps += 2 * waiting.space_gaps
        if before.omitted:
            quality.omitted_time_gaps += waiting.time_gaps
            quality.omitted_space_gaps += waiting.space_gaps
            return
        before.time_gaps += waiting.time_gaps
        before.space_gaps += waiting.space_gaps
        if self._moves.pop(old.key, None):
            self._omit(before)
        elif len(self._queue) > self._backlog and before.event.name == "move" and before in self._queue:
            del self._queue[before]
            self._omit(before)
        else:
            return
        if waiting.event.name == "move":  # an object that keeps moving must not lose its turn
            waiting.since_s = before.since_s

    def _filter(self, waiting: _Waiting, limits: Filter) -> None:
        new = waiting.event.sighting
        if waiting.event.name == "move":
            told = self._told[new.key]
            step_m = new.step_m(told)
            waiting.interest = new.time_s - told.time_s + limits.weight * step_m
            only_moved = new.wkb is None and (new.locator, new.class_path, new.extras) == (
                told.locator,
                told.class_path,
                told.extras,
            )
            if only_moved and (step_m < limits.min_dist_m or waiting.interest < limits.min_interest):
                self._omit(waiting)
                return
            self._moves[new.key] = waiting
        else:
            self._queue[waiting] = None
            if waiting.event.name == "enter":
                self._told[new.key] = new
            else:
                del self._told[new.key]
        self._waiting_since_s = waiting.since_s if len(self) == 1 else min(self._waiting_since_s, waiting.since_s)

    def _omit(self, waiting: _Waiting) -> None:
        waiting.omitted = True
        self.quality.omitted += 1
        self.quality.omitted_time_gaps += waiting.time_gaps
        self.quality.omitted_space_gaps += waiting.space_gaps

    def _collapse(self) -> None:
        """Keep at most one operation for each object: the one that takes the client to its present state."""
        last = {waiting.event.sighting.key: waiting for waiting in self._queue}
        queue, self._queue = self._queue, {}
        for waiting in queue:
            sighting, gone = waiting.event.sighting, waiting.event.name == "leave"
            shown = (sighting.key, None) in self.log.picture
            if last[sighting.key] is not waiting or (gone and not shown):
                self._omit(waiting)
                continue
            if not gone:
                waiting.event = Event("move", "M1", sighting) if shown else Event("enter", "I2", sighting)
            self._queue[waiting] = None

    def due_s(self) -> float:
        """Say when the next transmission may go. With nothing to send, that is never."""
        if not (self._queue or self._moves):
            return math.inf
        if self._limits and len(self) < self._limits.min_ops:
            return max(self._not_before_s, self._waiting_since_s + self._limits.max_delay_s)
        return self._not_before_s

    def transmit(self, now_s: float) -> None:
        """Move one transmission to the log, if one is due: enters and leaves, oldest first, then moves by interest."""
        if now_s < self.due_s():
            return
        room = min((self._limits and self._limits.max_ops) or LARGEST_TRANSMISSION, LARGEST_TRANSMISSION)
        chosen = list(islice(self._queue, room))
        for waiting in chosen:
            del self._queue[waiting]
        pause_s = self._limits.min_period_s if self._limits else 0.0
        if self._moves and len(chosen) < room:
            for waiting in heapq.nlargest(room - len(chosen), self._moves.values(), key=lambda one: one.interest):
                sighting = self._moves.pop(waiting.event.sighting.key).event.sighting
                self._told[sighting.key] = sighting
                chosen.append(waiting)
            pause_s = max(pause_s, len(self._moves) * _RANKING_S)
        self._not_before_s = now_s + pause_s
        self.quality.sent += len(chosen)
        for waiting in chosen:
            self.quality.delay_s += now_s - waiting.since_s
            self.log.add(waiting.event)

    def erase(self, ids: set[str]) -> None:
        """Forget where objects that have left were."""
        for waiting in self._queue:
            waiting.event = blanked(waiting.event, ids)
        self.log.rewrite(lambda event: blanked(event, ids))

"""The recent changes of a service's positions, for the nodes that follow it."""

import asyncio
import secrets
from collections import deque
from contextlib import suppress
from itertools import groupby, islice

from msgspec import Struct

from awm.continuous.fixes import Fixes
from awm.continuous.positions import Positions

LONGEST_WAIT_S = 1.5
"""Shorter than a service's grace at shutdown, so that a waiting node never has to be cut off."""

_KEPT_ROWS = 200_000
_ROWS_PER_ENTRY = 10


class Step(Struct, array_like=True):
    """Packed fixes, or else the ids of objects that are gone."""

    fixes: bytes = b""
    gone: list[str] = []
    erased: bool = False


class Changes(Struct, array_like=True):
    """What happened after a cursor. If that is no longer known, the one step holds every object."""

    cursor: str
    steps: list[Step]
    whole: bool = False


class Feed:
    """A bounded log in memory. A follower that falls off its end is given the whole table."""

    def __init__(self, positions: Positions) -> None:
        self._positions = positions
        self._epoch = secrets.token_hex(4)
        self._entries: deque[Fixes | Step] = deque()
        self._head = self._rows = 0
        self._followed = False
        self._news = asyncio.Event()

    def add(self, entry: Fixes | Step) -> None:
        self._head += 1
        if self._followed:
            self._entries.append(entry)
            self._rows += _weight(entry)
            while self._rows > _KEPT_ROWS and len(self._entries) > 1:
                self._rows -= _weight(self._entries.popleft())
            self._news.set()

    def erase(self, ids: set[str]) -> None:
        self._entries = deque(one.without(ids) if isinstance(one, Fixes) else one for one in self._entries)
        self._rows = sum(map(_weight, self._entries))
        self.add(Step(gone=sorted(ids), erased=True))

    @property
    def _cursor(self) -> str:
        return f"{self._epoch}-{self._head}"

    async def after(self, cursor: str, wait_s: float) -> Changes:
        """Return the changes after a cursor, waiting a while for the first."""
        self._followed = True
        if cursor == self._cursor and wait_s:
            self._news.clear()
            with suppress(TimeoutError):
                await asyncio.wait_for(self._news.wait(), min(wait_s, LONGEST_WAIT_S))
        epoch, _, number = cursor.partition("-")
        count = self._head - int(number) if epoch == self._epoch and number.isdecimal() and len(number) < 20 else -1
        if not 0 <= count <= len(self._entries):
            return Changes(self._cursor, [Step(self._positions.view().pack())], whole=True)
        steps: list[Step] = []
        for _, run in groupby(list(islice(reversed(self._entries), count))[::-1], key=type):
            entries = list(run)
            moves = [entry for entry in entries if isinstance(entry, Fixes)]
            steps += [Step(Fixes.concat(moves).pack())] if moves else [one for one in entries if isinstance(one, Step)]
        return Changes(self._cursor, steps)


def _weight(entry: Fixes | Step) -> int:
    return len(entry if isinstance(entry, Fixes) else entry.gone) + _ROWS_PER_ENTRY

"""The embedded store of positions: a table in memory, and a journal from which a restart rebuilds it."""

import math
import sqlite3
from collections.abc import Callable
from pathlib import Path
from time import time
from typing import Any

import numpy as np
from msgspec import msgpack

from awm.continuous.fixes import ARRIVED, TIME, TIME_BEFORE, Fixes
from awm.continuous.positions import Moves
from awm.errors import Unavailable
from location_service.areas import Areas
from location_service.history.embedded import EmbeddedHistory
from service_interface.live.journal import Journal, journal_format
from service_interface.live.subscriptions import Subscriptions

FORMAT = journal_format("file of positions", b"NxPo", version=2)

_FIXES, _DELETED, _RELEASED, _EXPIRED, _PRESENT, _PAST = range(6)
"""Fixes go to the table and to the history. The last two kinds go to only one of them."""
_LOCK_S = 5.0


class PositionStore:
    """A change is committed first and applied then, so nothing is ever seen that a crash could take back."""

    def __init__(
        self, path: Path, areas: Areas, subscriptions: Subscriptions, retention_s: float, gap_s: float
    ) -> None:
        self._areas, self._subscriptions, self._tracker = areas, subscriptions, subscriptions.tracker
        self.positions = self._tracker.positions
        self._lock = _locked(path.with_suffix(".lock"))
        # A backup copies files by name, and must have the journal before the file that takes over from it.
        self.history = EmbeddedHistory(path.with_name("trajectories.sqlite"), areas.kind_of, retention_s, gap_s)
        self._arrived_s = self.history.sealed_s
        areas.announce(self.history.latest)
        self._journal = Journal(path, FORMAT, self._snapshot)
        self._removals: dict[int, Callable[[Any], Fixes]] = {
            _DELETED: self._tracker.remove,
            _RELEASED: self._release,
            _EXPIRED: lambda before_s: self._tracker.remove(self._silent_since(before_s)),
        }
        additions: dict[int, Callable[[Fixes], object]] = {
            _FIXES: self._apply,
            _PRESENT: self._move,
            _PAST: self.history.add,
        }
        for what, body in self._journal.read():
            if what in self._removals:
                self._removals[what](msgpack.decode(body))
                continue
            areas.place(fixes := Fixes.unpack(body), most=math.inf)
            self._arrived_s = float(fixes.numbers[:, ARRIVED].max(initial=self._arrived_s))
            additions[what](fixes)

    def _snapshot(self) -> list[tuple[int, bytes]]:
        return [(_PAST, self.history.unsealed().pack()), (_PRESENT, self.positions.view().pack())]

    async def put(self, fixes: Fixes) -> Moves:
        moves = await self._journal.append((_FIXES, self._received(fixes)), lambda: self._apply(fixes))
        await self._subscriptions.save()
        return moves

    async def put_late(self, fixes: Fixes) -> None:
        """Keep fixes that name their class, and are older than what another service holds of their objects."""
        await self._journal.append((_PAST, self._received(fixes)), lambda: self.history.add(fixes))

    def _received(self, fixes: Fixes) -> bytes:
        self._areas.place(fixes)
        fixes.numbers[:, ARRIVED] = self._arrived_s = max(time(), self._arrived_s + 1e-6)
        return fixes.pack()

    def _apply(self, fixes: Fixes) -> Moves:
        moves = self._move(fixes)
        moved = moves.fixes
        if not np.isnan(fixes.numbers[:, TIME_BEFORE]).all():  # an object may have been at another service meanwhile
            moved, before = moved.copy(), fixes.numbers[moves.rows, TIME_BEFORE:]
            np.copyto(moved.numbers[:, TIME_BEFORE:], before, where=before[:, :1] > moved.numbers[:, [TIME_BEFORE]])
        if len(moved) == len(fixes):
            self.history.add(moved, moves.serials)
        else:
            self.history.add(Fixes.concat([moved, self.positions.late(fixes, moves)]))
        return moves

    def _move(self, fixes: Fixes) -> Moves:
        moves = self._tracker.apply(fixes)
        self._areas.announce(moves.fixes)
        return moves

    async def delete(self, ids: list[str]) -> Fixes:
        return await self._remove(_DELETED, ids)

    async def release(self, times_s: dict[str, float]) -> None:
        """Let objects go that another service has now, unless one has a fix here that is later than its time."""
        await self._remove(_RELEASED, times_s)

    def _release(self, times_s: dict[str, float]) -> Fixes:
        held = self.positions.get(times_s)
        ids = [own for own, time_s in zip(held.ids, held.numbers[:, TIME], strict=True) if time_s <= times_s[own]]
        return self._tracker.remove(ids, handed_on=True)

    async def expire(self, before_s: float) -> None:
        """Let the objects go whose latest fix arrived before a time."""
        if self._silent_since(before_s):
            await self._remove(_EXPIRED, before_s)

    def _silent_since(self, before_s: float) -> list[str]:
        table = self.positions.view()
        return list(table.ids[table.numbers[:, ARRIVED] < before_s])

    async def keep_history(self) -> None:
        await self.history.keep(self._journal.purge)

    async def erase(self, own_id: str) -> int:
        removed = await self.delete([own_id])
        await self._subscriptions.erase({own_id})
        remembered = await self.history.erase(own_id)
        await self._journal.purge()
        return int(remembered or len(removed) > 0)

    async def _remove(self, what: int, which: object) -> Fixes:
        removed = await self._journal.append((what, msgpack.encode(which)), lambda: self._removals[what](which))
        await self._subscriptions.save()
        return removed

    async def close(self) -> None:
        await self._journal.close()
        await self.history.close()
        self._lock.close()


def _locked(path: Path) -> sqlite3.Connection:
    """Two services on one journal would each drop the other's fixes. SQLite's lock ends with its process."""
    path.parent.mkdir(parents=True, exist_ok=True)
    try:
        lock = sqlite3.connect(path, timeout=_LOCK_S, isolation_level=None, check_same_thread=False)
        lock.execute("BEGIN EXCLUSIVE")
    except sqlite3.Error as error:
        raise Unavailable(f"cannot use {path.parent} ({error}); each location service needs its own --data") from None
    return lock

"""Stores of positions: a table in memory, and a journal from which a restart rebuilds it."""

import math
import sqlite3
from abc import ABC, abstractmethod
from collections.abc import AsyncIterator, Callable
from contextlib import AbstractAsyncContextManager, asynccontextmanager
from pathlib import Path
from time import time
from typing import Any

import numpy as np
from msgspec import msgpack

from awm.continuous.fixes import ARRIVED, TIME, TIME_BEFORE, Fixes
from awm.continuous.positions import Moves
from awm.errors import Unavailable
from awm.model.objects import Array
from location_service.areas import Areas
from location_service.history.embedded import EmbeddedHistory
from location_service.settings import Settings
from service_interface.keyring import Keyring
from service_interface.live.journal import Journal, journal_format
from service_interface.live.subscriptions import Subscriptions
from service_interface.work import in_background

FORMAT = journal_format("file of positions", b"NxPo", version=2)

FIXES, DELETED, RELEASED, EXPIRED, PRESENT, PAST = range(6)
"""Fixes go to the table and to the history. The last two kinds go to only one of them."""
_LOCK_S = 5.0


class PositionStore(ABC):
    """A change is committed first and applied then, so nothing is ever seen that a crash could take back."""

    history: EmbeddedHistory

    def __init__(self, areas: Areas, subscriptions: Subscriptions) -> None:
        self._areas, self._subscriptions, self._tracker = areas, subscriptions, subscriptions.tracker
        self.positions = self._tracker.positions

    @abstractmethod
    def running(self) -> AbstractAsyncContextManager[None]: ...

    @abstractmethod
    def tokens_at(self, own_token: str) -> Path | Keyring:
        """Say where the tokens that the service makes are kept."""

    @abstractmethod
    async def catch_up(self) -> None:
        """Return once the table and the history have all that has been acknowledged."""

    @abstractmethod
    async def put(self, fixes: Fixes) -> Moves: ...

    @abstractmethod
    async def put_late(self, fixes: Fixes) -> None:
        """Keep fixes that name their class, and are older than what another service holds of their objects."""

    @abstractmethod
    async def erase(self, own_id: str) -> int: ...

    @abstractmethod
    async def _remove(self, what: int, which: object) -> Fixes:
        """Commit a removal, and apply it."""

    def _removed(self, what: int, which: Any) -> Fixes:
        if what == RELEASED:
            return self._release(which)
        return self._tracker.remove(which if what == DELETED else self._silent_since(which))

    def _remember(self, fixes: Fixes, serials: Array | None = None) -> None:
        self.history.add(fixes, serials)

    def _apply(self, fixes: Fixes) -> Moves:
        moves = self._move(fixes)
        moved = moves.fixes
        if not np.isnan(fixes.numbers[:, TIME_BEFORE]).all():  # an object may have been at another service meanwhile
            moved, before = moved.copy(), fixes.numbers[moves.rows, TIME_BEFORE:]
            np.copyto(moved.numbers[:, TIME_BEFORE:], before, where=before[:, :1] > moved.numbers[:, [TIME_BEFORE]])
        if len(moved) == len(fixes):
            self._remember(moved, moves.serials)
        else:
            self._remember(Fixes.concat([moved, self._tracker.positions.late(fixes, moves)]))
        return moves

    def _move(self, fixes: Fixes) -> Moves:
        moves = self._tracker.apply(fixes)
        self._areas.announce(moves.fixes)
        return moves

    async def delete(self, ids: list[str]) -> Fixes:
        return await self._remove(DELETED, ids)

    async def release(self, times_s: dict[str, float]) -> None:
        """Let objects go that another service has now, unless one has a fix here that is later than its time."""
        await self._remove(RELEASED, times_s)

    def _release(self, times_s: dict[str, float]) -> Fixes:
        held = self._tracker.positions.get(times_s)
        ids = [own for own, time_s in zip(held.ids, held.numbers[:, TIME], strict=True) if time_s <= times_s[own]]
        return self._tracker.remove(ids, handed_on=True)

    async def expire(self, before_s: float) -> None:
        """Let the objects go whose latest fix arrived before a time."""
        if self._silent_since(before_s):
            await self._remove(EXPIRED, before_s)

    def _silent_since(self, before_s: float) -> list[str]:
        table = self._tracker.positions.view()
        return list(table.ids[table.numbers[:, ARRIVED] < before_s])


class EmbeddedStore(PositionStore):
    """Its journal and its history are files, which one process uses."""

    def __init__(self, settings: Settings, areas: Areas, subscriptions: Subscriptions) -> None:
        super().__init__(areas, subscriptions)
        self._folder = folder = settings.data
        self._lock = locked(folder / "positions.lock")
        # A backup copies files by name, and must have the journal before the file that takes over from it.
        self.history = EmbeddedHistory(
            folder / "trajectories.sqlite", areas.kind_of, settings.retention_s, settings.gap_s
        )
        self._arrived_s = self.history.sealed_s
        areas.announce(self.history.latest)
        self._journal = Journal(folder / "positions.sqlite", FORMAT, self._snapshot)
        additions: dict[int, Callable[[Fixes], object]] = {
            FIXES: self._apply,
            PRESENT: self._move,
            PAST: self._remember,
        }
        for what, body in self._journal.read():
            if what not in additions:
                self._removed(what, msgpack.decode(body))
                continue
            areas.place(fixes := Fixes.unpack(body), most=math.inf)
            self._arrived_s = float(fixes.numbers[:, ARRIVED].max(initial=self._arrived_s))
            additions[what](fixes)

    @asynccontextmanager
    async def running(self) -> AsyncIterator[None]:
        try:
            async with in_background(self.history.keep(self._journal.purge)):
                yield
        finally:
            await self.close()

    def tokens_at(self, own_token: str) -> Path:
        return self._folder / "tokens.sqlite"

    async def catch_up(self) -> None:
        """There is no other process."""

    def _snapshot(self) -> list[tuple[int, bytes]]:
        return [(PAST, self.history.unsealed().pack()), (PRESENT, self.positions.view().pack())]

    async def put(self, fixes: Fixes) -> Moves:
        moves = await self._journal.append((FIXES, self._received(fixes)), lambda: self._apply(fixes))
        await self._subscriptions.save()
        return moves

    async def put_late(self, fixes: Fixes) -> None:
        await self._journal.append((PAST, self._received(fixes)), lambda: self._remember(fixes))

    def _received(self, fixes: Fixes) -> bytes:
        self._areas.place(fixes)
        fixes.numbers[:, ARRIVED] = self._arrived_s = max(time(), self._arrived_s + 1e-6)
        return fixes.pack()

    async def erase(self, own_id: str) -> int:
        removed = await self.delete([own_id])
        await self._subscriptions.erase({own_id})
        remembered = await self.history.erase(own_id)
        await self._journal.purge()
        return int(remembered or len(removed) > 0)

    async def _remove(self, what: int, which: object) -> Fixes:
        removed = await self._journal.append((what, msgpack.encode(which)), lambda: self._removed(what, which))
        await self._subscriptions.save()
        return removed

    async def close(self) -> None:
        await self._journal.close()
        await self.history.close()
        self._lock.close()


def locked(path: Path) -> sqlite3.Connection:
    """Two services on one journal would each drop the other's fixes. SQLite's lock ends with its process."""
    path.parent.mkdir(parents=True, exist_ok=True)
    try:
        lock = sqlite3.connect(path, timeout=_LOCK_S, isolation_level=None, check_same_thread=False)
        lock.execute("BEGIN EXCLUSIVE")
    except sqlite3.Error as error:
        raise Unavailable(f"cannot use {path.parent} ({error}); each location service needs its own --data") from None
    return lock

"""The embedded history: recent fixes in memory, where the journal of positions keeps them safe, and the rest in a file.

Taking a fix only notes it. It is sorted and indexed when a query or the next seal needs that, many at a time.
"""

import asyncio
import logging
import math
from collections.abc import Awaitable, Callable, Iterator
from pathlib import Path
from threading import Lock
from time import time

import numpy as np

from awm.continuous.fixes import ARRIVED, Fixes, Kind
from awm.errors import NexusError
from awm.model.objects import Array
from awm.trajectories.recorded import Recorded
from location_service.history.chunks import Chunk, Packed
from location_service.history.digestion import digest
from location_service.history.file import HistoryFile, State
from location_service.history.reading import Found, Reader
from location_service.history.roster import Roster
from location_service.history.window import Window

_CHUNK_FIXES = 200_000
_FIXES_PER_OBJECT = 3
"""Each seal writes the roster too, so a large fleet has larger chunks."""
_MANY_BATCHES = 2_000
_CHUNKS_PER_RETENTION = 16
_CHECK_S, _RETRY_S = 0.1, 5.0

_log = logging.getLogger("nexus")


class EmbeddedHistory:
    """Takes every fix, late ones too, and forgets it once the retention has passed since it arrived.

    Of two fixes with one object and time, the first counts. Each batch must have arrived later than the one before,
    since that time marks what is sealed.
    """

    def __init__(self, path: Path, kind_of: Callable[[str], Kind], retention_s: float, gap_s: float) -> None:
        self._retention_s, self._gap_s = retention_s, gap_s
        self._file = HistoryFile(path)
        state, self._catalogue = self._file.state(), self._file.catalogue()
        self._roster = Roster.unpack(state.roster, kind_of) if state.roster else Roster()
        self.sealed_s, self._unindexed_s = state.sealed_s, state.unindexed_s
        if gap_s > state.gap_s:
            self._unindexed_s = float(np.fmax.reduce(self._catalogue.bounds[3], initial=-math.inf))
        self._waiting: list[Fixes] = []
        self._serials: list[Array] = []
        self._digested: list[Fixes] = []
        self._unsealed = self._sealing_batches = 0
        self._parts: list[Packed] = []
        self._sealing: list[Packed] = []
        self._lists, self._reading, self._writing = Lock(), Lock(), Lock()
        """The first is held only for a moment, so the event loop may take it."""

    @property
    def latest(self) -> Fixes:
        return self._roster.latest.take(self._roster.find(None))

    def add(self, fixes: Fixes, serials: Array | None = None) -> None:
        """Take fixes that the journal holds. Those that it replays are dropped if they have been sealed."""
        if len(fixes) and fixes.numbers[0, ARRIVED] <= self.sealed_s:
            fixes, serials = fixes.take(fixes.numbers[:, ARRIVED] > self.sealed_s), None
        if len(fixes) and self._retention_s:
            with self._lists:
                self._serials.append(np.full(len(fixes), -1) if serials is None else serials)
                self._waiting.append(fixes)
                self._unsealed += len(fixes)

    def unsealed(self) -> Fixes:
        """Return what the journal must go on holding."""
        with self._lists:
            batches = [*self._digested, *self._waiting]
        return Fixes.concat(batches)

    async def read(self, scope: Recorded) -> Found:
        """Return what `Recorded` asks for, without predictions.

        An object is of its latest fix's class. Unless the scope is privileged, an object of a private class is left
        out, and so is each fix that was reported under one.
        """
        if not self._waiting and self._reading.acquire(blocking=False):
            try:
                if (found := self._reader().glance(scope)) is not None:  # a thread would cost more than the work
                    return found
            finally:
                self._reading.release()
        return await asyncio.to_thread(self._read, scope)

    def _read(self, scope: Recorded) -> Found:
        with self._reading:
            self._digest()
            return self._reader().read(scope)

    def _reader(self) -> Reader:
        horizon_s = time() - self._retention_s if self._retention_s else math.inf
        return Reader(self._roster, self._chunks, self._gap_s, horizon_s, self._unindexed_s)

    def _chunks(self, window: Window) -> Iterator[Chunk]:
        yield from map(self._file.chunk, self._catalogue.numbers[window.meets(self._catalogue.bounds)].tolist())
        yield from (part.chunk for part in (*self._sealing, *self._parts))

    def _digest(self) -> None:
        if not (batches := self._waiting[:]):
            return
        fixes = Fixes.concat(batches)
        if part := digest(fixes, np.concatenate(self._serials[: len(batches)]), self._reader()):
            self._parts.append(part)
        with self._lists:
            del self._waiting[: len(batches)], self._serials[: len(batches)]
            self._digested.append(fixes)
            if len(self._digested) > self._sealing_batches + 1 and sum(map(len, self._digested[-2:])) < _MANY_BATCHES:
                self._digested[-2:] = [Fixes.concat(self._digested[-2:])]
        # A part is merged with another of its size, so there are only ever a few.
        while len(self._parts) > 1 and len(self._parts[-2].fixes) < 2 * len(self._parts[-1].fixes):
            self._parts[-2:] = [Packed.merged(self._parts[-2:])]

    async def keep(self, purge_journal: Callable[[], Awaitable[None]]) -> None:
        """Seal chunks and drop old ones, for as long as the service runs."""
        purged_s = time()
        while True:
            await asyncio.sleep(_CHECK_S)
            try:
                if self._due():
                    await asyncio.to_thread(self.seal)
                    if purged_s < self._stale_s():  # or a quiet service's journal would outlast the retention
                        await purge_journal()
                        purged_s = time()
                elif len(self._waiting) > _MANY_BATCHES:
                    await self.read(Recorded(ids=frozenset()))
            except NexusError as error:
                _log.warning("cannot write the history: %s", error)
                await asyncio.sleep(_RETRY_S)

    def _stale_s(self) -> float:
        return time() - max(self._retention_s / _CHUNKS_PER_RETENTION, 1)

    def _due(self) -> bool:
        with self._lists:
            batches = self._digested or self._waiting
            oldest_s = batches[0].numbers[0, ARRIVED] if batches else math.inf
        return bool(
            self._unsealed >= max(_CHUNK_FIXES, _FIXES_PER_OBJECT * len(self._roster))
            or oldest_s < self._stale_s()
            or (self._catalogue.arrived < self._reader().horizon_s).any()
        )

    async def erase(self, own_id: str) -> bool:
        """Leave nothing of an object in the file, and tell whether it was known."""
        return await asyncio.to_thread(self.seal, own_id)

    def seal(self, erasing: str | None = None) -> bool:
        """Write all that is in memory as one chunk, and forget what is too old. Queries go on meanwhile."""
        with self._writing:
            with self._reading:
                self._digest()
                self._sealing, self._parts = [*self._sealing, *self._parts], []
                self._sealing_batches, horizon_s = len(self._digested), self._reader().horizon_s
                erased = self._roster.find([] if erasing is None else [erasing])
                arrived = self._roster.facts["arrived"]
                gone = np.union1d(erased, np.flatnonzero((arrived > 0) & (arrived < self._kept_since_s(horizon_s))))
                pack = self._roster.packer(gone)
                if len(erased):  # nobody may read or digest between the file's change and the roster's
                    self._commit(pack, horizon_s, erased.tolist())
                    self._committed(gone)
                    self._file.wipe_log()
                    return True
                self._roster.forget(gone)
            self._commit(pack, horizon_s, [])
            with self._reading:
                self._committed(erased)
                if len(gone):
                    self._file.wipe_log()
            return False

    def _kept_since_s(self, horizon_s: float) -> float:
        """An object's number is given to another only when no chunk that stays can hold it."""
        dropped = self._catalogue.arrived[self._catalogue.arrived < horizon_s]
        return (
            float(dropped.max(initial=0)) if len(dropped) < len(self._catalogue.arrived) or self._sealing else math.inf
        )

    def _commit(self, pack: Callable[[], bytes], horizon_s: float, erased: list[int]) -> None:
        batches = self._digested[: self._sealing_batches]
        sealed_s = max((float(batch.numbers[:, ARRIVED].max()) for batch in batches), default=self.sealed_s)
        with self._file.writing(State(sealed_s, self._gap_s, self._unindexed_s, pack())):
            for number in self._catalogue.numbers[self._catalogue.arrived < horizon_s].tolist():
                self._file.drop(number)
            if self._sealing:
                self._file.add(Packed.merged(self._sealing))
            for owner in erased:
                for number in self._file.catalogue().numbers.tolist():
                    self._file.erase(number, owner)
        self.sealed_s = sealed_s

    def _committed(self, gone: Array) -> None:
        self._catalogue, self._sealing = self._file.catalogue(), []
        if len(gone):
            self._roster.forget(gone)
            self._file.chunk.cache_clear()
        with self._lists:
            self._unsealed -= sum(map(len, self._digested[: self._sealing_batches]))
            del self._digested[: self._sealing_batches]
        self._sealing_batches = 0

    async def close(self) -> None:
        await asyncio.to_thread(self._close)

    def _close(self) -> None:
        with self._writing, self._reading:
            self._file.close()

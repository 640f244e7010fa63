"""The store of positions whose journal is in Redis."""

import asyncio
import hashlib
import logging
import math
import shutil
from collections.abc import AsyncIterator
from contextlib import AsyncExitStack, asynccontextmanager, suppress
from time import monotonic, time
from typing import Any

import numpy as np
from msgspec import Struct, msgpack

from awm.continuous.fixes import ARRIVED, MOBILE, TIME, Fixes
from awm.continuous.positions import Moves, Positions
from awm.errors import NexusError
from awm.model.objects import Array
from location_service.areas import Areas, Learnt
from location_service.history.embedded import EmbeddedHistory
from location_service.settings import Settings
from location_service.shared import terms
from location_service.shared.keys import Keys
from location_service.shared.log import SharedLog
from location_service.shared.server import Address
from location_service.shared.tokens import SharedKeyring
from location_service.store import FIXES, PAST, PositionStore, locked
from service_interface.keyring import Token
from service_interface.live.journal import Record
from service_interface.live.subscriptions import Subscriptions, nothing
from service_interface.live.tracker import Tracker
from service_interface.work import in_background
from service_interface.workers import supervisor

_ERASED, _TOKEN = 100, 101
"""Kinds of record beside those of the embedded journal."""

_SLACK_BYTES, _RECORD_BYTES = 4 * 2**20, 1_000
_GROWTH = 2
_CHECKPOINTS_PER_RETENTION, _SHORTEST_PERIOD_S = 64, 30.0
_GRACE_S = 30.0
"""A process that falls further behind than this must reload."""
_CHORE_S = 1.0
_SEALED_FIXES = 200_000

_log = logging.getLogger("nexus")


class _State(Struct):
    """What a checkpoint holds."""

    present: bytes
    learnt: Learnt
    tokens: list[Token]
    erased: dict[bytes, int]


class SharedStore(PositionStore):
    """The table and the history here are only copies. They are made from Redis at each start."""

    def __init__(self, settings: Settings, areas: Areas, subscriptions: Subscriptions) -> None:
        super().__init__(areas, subscriptions)
        self._settings, self._folder = settings, settings.data / "copies" / str(supervisor.current().number)
        self._keys = Keys(Address.parse(settings.redis or ""), settings.name)
        self._log = SharedLog(self._keys, self)
        self._tokens: dict[str, Token] = {}
        self._lock = locked(settings.data / "positions.lock") if supervisor.current().is_first else None
        subscriptions.tracking = self.catch_up
        self._copy = AsyncExitStack()
        self._checkpoint = self._state_bytes = 0
        self._sizes: list[tuple[int, int]] = []
        self._past: list[Fixes] = []
        self._erasures: list[tuple[int, str]] = []
        """These three hold what came since the checkpoint."""
        self._erased: dict[bytes, int] = {}
        """The record of each erasure by the id's hash, for processes that were away and have events to blank."""
        self._blanked = -1

    @asynccontextmanager
    async def running(self) -> AsyncIterator[None]:
        async with AsyncExitStack() as stack:
            if self._lock:
                stack.callback(self._lock.close)
                if (self._settings.data / "positions.sqlite").exists():
                    _log.warning("with Redis, the positions and tokens in %s are not used", self._settings.data)
            for warning in await self._keys.open():
                if self._lock:
                    _log.warning("%s", warning)
            stack.push_async_callback(self._keys.close)
            stack.push_async_callback(self._copy.aclose)
            await terms.agree(self._keys, self._settings)
            await stack.enter_async_context(in_background(terms.hold(self._keys, self._settings)))
            await stack.enter_async_context(self._log.following())
            await stack.enter_async_context(in_background(self._do_chores()))
            yield

    def tokens_at(self, own_token: str) -> SharedKeyring:
        keyring = SharedKeyring(own_token, self._settings.name, self._keep_token, self.catch_up)
        keyring.tokens = self._tokens
        return keyring

    async def catch_up(self) -> None:
        await self._log.catch_up()

    async def put(self, fixes: Fixes) -> Moves:
        self._areas.check_room(set(fixes.kinds.tolist()))
        moves: Moves = await self._commit((FIXES, fixes.pack()))
        return moves

    async def put_late(self, fixes: Fixes) -> None:
        self._areas.check_room(set(fixes.kinds.tolist()))
        await self._commit((PAST, fixes.pack()))

    async def _remove(self, what: int, which: object) -> Fixes:
        removed: Fixes = await self._commit((what, msgpack.encode(which)))
        return removed

    async def _keep_token(self, token: Token) -> None:
        await self._commit((_TOKEN, msgpack.encode(token)))

    async def erase(self, own_id: str) -> int:
        number, was_known = await self._commit((_ERASED, own_id.encode()))
        while any(one <= number for one, _ in self._erasures):
            await self._make_checkpoint()
        return int(was_known)

    async def _commit(self, record: Record) -> Any:
        result = await self._log.append(record)
        await self._subscriptions.save()
        return result

    async def apply(self, number: int, record: Record) -> object:
        what, body = record
        self._sizes.append((number, len(body) + _RECORD_BYTES))
        if what == _ERASED:
            return number, await self._erase(number, body.decode())
        if what == _TOKEN:
            token = msgpack.decode(body, type=Token)
            self._tokens[token.id] = token
            return None
        if what not in (FIXES, PAST):
            return self._removed(what, msgpack.decode(body))
        self._areas.place(fixes := Fixes.unpack(body), most=math.inf)
        fixes.numbers[:, ARRIVED] = number / 1e6
        if what == PAST:
            self._remember(fixes)
            return None
        return self._apply(fixes)

    def _remember(self, fixes: Fixes, serials: Array | None = None) -> None:
        super()._remember(fixes, serials)
        if len(fixes) and self._settings.retention_s:
            self._past.append(fixes)

    async def _erase(self, number: int, own_id: str) -> bool:
        was_present = len(self._tracker.remove([own_id])) > 0
        self._past = [kept for fixes in self._past if len(kept := fixes.without({own_id}))]
        self._erasures.append((number, own_id))
        self._erased[_hashed(own_id)] = number
        if not self._is_loading:
            await self._subscriptions.erase({own_id})
            await self._blank()
        return await self.history.erase(own_id) or was_present

    async def _blank(self) -> None:
        """Take the objects that were erased while this process was away out of the events that it has kept."""
        if (last := max(self._erased.values(), default=0)) <= self._blanked or not self._lock:
            return
        mark = self._settings.data / "erased-until"
        with suppress(OSError, ValueError):
            self._blanked = int(mark.read_text("ascii"))
        if last > max(self._blanked, 0):
            since = {one for one, number in self._erased.items() if number > self._blanked}
            await self._subscriptions.blank({own for own in self._subscriptions.named() if _hashed(own) in since})
            with suppress(OSError):  # then it is done again at the next start
                mark.write_text(str(last), "ascii")
        self._blanked = last

    @property
    def _is_loading(self) -> bool:
        return self._tracker is not self._subscriptions.tracker

    async def start_over(self) -> int:
        """Build the state aside, so that subscribers are told only how it differs from what they know."""
        self._tracker = Tracker(Positions(self._areas.kind_of(MOBILE)), lambda *_: None)
        while not (loaded := await self._load_history()):
            pass
        self._checkpoint, state = loaded
        self._sizes, self._past, self._erasures, self._erased = [], [], [], state.erased
        self._state_bytes = len(state.present)
        self._tokens.clear()
        self._tokens.update((token.id, token) for token in state.tokens)
        self._areas.restore(state.learnt)
        self._move(self._placed(state.present))
        await self._copy.enter_async_context(in_background(self.history.keep(nothing)))
        return self._checkpoint

    async def _load_history(self) -> tuple[int, _State] | None:
        """Return a checkpoint from which the log still goes on, or None if an erasure has overtaken the work."""
        checkpoint, first, parts = await self._read_state()
        await self._copy.aclose()
        shutil.rmtree(self._folder, ignore_errors=True)
        self._folder.mkdir(parents=True, exist_ok=True)
        self._copy.callback(shutil.rmtree, self._folder, ignore_errors=True)
        own, state, done, unsealed = self._settings, first, 0, 0
        self._areas.restore(first.learnt)
        self.history = EmbeddedHistory(self._folder / "history", self._areas.kind_of, own.retention_s, own.gap_s)
        self._copy.push_async_callback(self.history.close)
        while state.erased == first.erased:
            end = monotonic() + _GRACE_S / 3
            for number in [number for number in parts if number > done]:
                if part := await self._keys.past(number):
                    self.history.add(fixes := self._placed(part))
                    if (unsealed := unsealed + len(fixes)) > _SEALED_FIXES:
                        await asyncio.to_thread(self.history.seal)
                        unsealed = 0
            if monotonic() < end or done == checkpoint:
                return checkpoint, state
            done = checkpoint
            checkpoint, state, parts = await self._read_state()
        return None

    async def _read_state(self) -> tuple[int, _State, list[int]]:
        checkpoint, state, parts = await self._keys.state()
        empty = _State(Fixes.blank(0).pack(), Learnt(), [], {})
        return checkpoint, msgpack.decode(state, type=_State) if state else empty, parts

    def _placed(self, packed: bytes) -> Fixes:
        self._areas.place(fixes := Fixes.unpack(packed), most=math.inf)
        return fixes

    def caught_up(self, checkpoint: int) -> None:
        if self._is_loading:
            loaded, self._tracker = self._tracker.positions, self._subscriptions.tracker
            held = self.positions.view()
            times_s = dict(zip(loaded.view().ids.tolist(), loaded.view().numbers[:, TIME].tolist(), strict=True))
            is_undone = held.numbers[:, TIME] > np.array([times_s.get(own, -math.inf) for own in held.ids])
            self._tracker.remove(held.ids[is_undone].tolist())
            self._tracker.apply(loaded.view())
            self.positions.overwrite(loaded.view())
        if checkpoint != self._checkpoint:
            self._checkpoint = checkpoint
            self._sizes = [one for one in self._sizes if one[0] > checkpoint]
            self._erasures = [one for one in self._erasures if one[0] > checkpoint]
            self._past = [fixes for fixes in self._past if fixes.numbers[0, ARRIVED] > checkpoint / 1e6]
        self._subscriptions.lacks([])

    def cut_off(self) -> None:
        self._subscriptions.lacks([self._settings.name])

    async def _do_chores(self) -> None:
        """Every process does them, so none is needed."""
        while True:
            await asyncio.sleep(_CHORE_S)
            with suppress(NexusError):  # the log has said what is wrong with Redis
                async with self._log.turn:
                    await self._blank()
                await self._keys.trim(_GRACE_S, self._settings.retention_s)
                if self._is_due() and await self._keys.claim(self._checkpoint):
                    await self._make_checkpoint()

    def _is_due(self) -> bool:
        period_s = max(self._settings.retention_s / _CHECKPOINTS_PER_RETENTION, _SHORTEST_PERIOD_S)
        return bool(self._sizes) and (
            bool(self._erasures)
            or self._sizes[0][0] / 1e6 < time() - period_s
            or sum(size for _, size in self._sizes) > _GROWTH * self._state_bytes + _SLACK_BYTES
        )

    async def _make_checkpoint(self) -> None:
        """Of processes that try at once, one succeeds."""
        async with self._log.turn:
            before, number, erased = self._checkpoint, self._log.applied, {own for _, own in self._erasures}
            present, past = self.positions.copy(), self._past[:]
            state = _State(b"", self._areas.learnt(), list(self._tokens.values()), dict(self._erased))
            is_ready = bool(self._sizes) and not self._is_loading
        if number and is_ready:
            for part in (await self._keys.state())[2] if erased else ():
                if part <= before:
                    await self._erase_from(part, erased)
            state.present = await asyncio.to_thread(present.pack)
            packed = await asyncio.to_thread(lambda: Fixes.concat(past).pack() if past else b"")
            await self._keys.checkpoint(before, number, msgpack.encode(state), packed)
            self._state_bytes = len(state.present)
        await self.catch_up()

    async def _erase_from(self, part: int, ids: set[str]) -> None:
        while (old := await self._keys.past(part)) and any(own.encode() in old for own in ids):
            new = await asyncio.to_thread(lambda packed: Fixes.unpack(packed).without(ids).pack(), old)
            if len(new) == len(old) or await self._keys.replace_past(part, old, new):
                return


def _hashed(own_id: str) -> bytes:
    return hashlib.sha256(own_id.encode()).digest()[:16]

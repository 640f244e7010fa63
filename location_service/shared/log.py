"""Follows the log in Redis, and appends to it."""

import asyncio
import logging
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from typing import Any, Protocol

from awm.errors import NexusError, Unavailable
from location_service.shared.keys import Keys
from service_interface.live.journal import Record
from service_interface.work import in_background

_PATIENCE_S = 15.0
_RETRY_S = 0.25
_MOST_RELOADS = 3

_log = logging.getLogger("nexus")

_Waiting = list[tuple[Record | None, asyncio.Future[Any]]]


class Follower(Protocol):
    """The state that the records lead to."""

    async def start_over(self) -> int:
        """Take the checkpoint's state, and return its number."""
        ...

    async def apply(self, number: int, record: Record) -> object: ...

    def caught_up(self, checkpoint: int) -> None: ...

    def cut_off(self) -> None: ...


class SharedLog:
    """One call to Redis at a time fetches what was missed and appends all that waits, which so shares one fsync."""

    def __init__(self, keys: Keys, follower: Follower) -> None:
        self._keys, self._follower = keys, follower
        self.applied: int | None = None
        """The last record's number. None means that the state must be built anew."""
        self.turn = asyncio.Lock()
        """Held while the state changes."""
        self._waiting: _Waiting = []
        self._wanted = asyncio.Event()
        self._fault: NexusError | None = None

    @asynccontextmanager
    async def following(self) -> AsyncIterator[None]:
        await self._exchange([])
        async with in_background(self._pump()), in_background(self._listen()):
            yield

    async def append(self, record: Record) -> Any:
        """Return what applying a record gave, once Redis has it."""
        return await self._queued(record)

    async def catch_up(self) -> None:
        """Return once all is applied that any process had acknowledged before this call."""
        await self._queued(None)

    async def _queued(self, record: Record | None) -> Any:
        done = asyncio.get_running_loop().create_future()
        self._waiting.append((record, done))
        self._wanted.set()
        try:
            async with asyncio.timeout(_PATIENCE_S):
                return await done
        except TimeoutError:
            raise Unavailable(f"this process has not caught up with {self._keys.address}; try again") from None

    async def _listen(self) -> None:
        """A silent second wakes the pump too, which so notices a Redis that has gone or has lost records."""
        heard = 0
        while True:
            try:
                before = max(heard, self.applied or 0)
                heard = await self._keys.rung(before)
                if heard == before:
                    heard = 0
                elif heard <= (self.applied or 0):
                    continue
            except NexusError:
                await asyncio.sleep(_RETRY_S)
            self._wanted.set()

    async def _pump(self) -> None:
        while True:
            await self._wanted.wait()
            self._wanted.clear()
            batch, self._waiting = [one for one in self._waiting if not one[1].done()], []
            try:
                await self._exchange(batch)
            except NexusError as error:
                self._failed(batch, error)
            except Exception as error:
                self._failed(batch, Unavailable(f"the log in {self._keys.address} cannot be applied: {error!r}"))
                await asyncio.sleep(_RETRY_S)
            else:
                if self._fault:
                    _log.info("%s answers again", self._keys.address)
                self._fault = None

    def _failed(self, batch: _Waiting, error: NexusError) -> None:
        if not self._fault:
            _log.warning("%s", error)
        self._fault = error
        self._follower.cut_off()
        _fail(batch, error.message)

    async def _exchange(self, batch: _Waiting) -> None:
        sent = [(record, done) for record, done in batch if record]
        async with self.turn:
            reloads = 0
            while True:
                if self.applied is None:
                    if (reloads := reloads + 1) > _MOST_RELOADS:
                        raise Unavailable(f"the log in {self._keys.address} does not go on from its checkpoint")
                    self.applied = await self._follower.start_over()
                reply = await self._keys.exchange(self.applied, [record for record, _ in sent])
                if reply is None:
                    _log.warning("%s has lost records, or this process fell behind; reloading", self._keys.address)
                    self.applied = None
                    continue
                for number, record in reply.missed:
                    await self._apply(number, record)
                if reply.is_whole:
                    break
            self._follower.caught_up(reply.checkpoint)
            if reply.refusal:
                _fail([*sent], f"{self._keys.address} takes no changes: {reply.refusal}")
            for number, (record, done) in zip(reply.numbers, sent, strict=not reply.refusal):
                _settle(done, await self._apply(number, record))
        for _, done in batch:
            _settle(done, None)

    async def _apply(self, number: int, record: Record) -> object:
        self.applied = None  # a record that fails half way leaves a state that no other process has
        result = await self._follower.apply(number, record)
        self.applied = number
        return result


def _fail(batch: _Waiting, message: str) -> None:
    for _, done in batch:
        if not done.done():
            done.set_exception(Unavailable(message))


def _settle(done: asyncio.Future[Any], result: object) -> None:
    if not done.done():
        done.set_result(result)

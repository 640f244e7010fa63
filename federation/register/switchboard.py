"""Puts a call through to one address of a server: chooses a replica, fails over, and backs off from what fails."""

import asyncio
import logging
from collections import defaultdict
from collections.abc import Awaitable, Callable, Coroutine
from contextlib import suppress
from contextvars import Context
from time import monotonic
from typing import Any, TypeVar

from awm.errors import BadInput, NexusError, SourceFailed, SourceTimedOut, TooLarge
from federation.register import replicas
from federation.register.health import STRIKES, Health, Skipped
from federation.register.index import Register
from federation.register.registration import Registration, Replica
from service_interface import logs
from service_interface.http import NotConnected

T = TypeVar("T")

_FIRST_PAUSE_S, _LONGEST_PAUSE_S = 0.1, 2.0
_TRIAL_PAUSE_S = 1.0
_PROBES_AT_ONCE = 64
_AT_ONCE_S = 0.05
_LEAST_HEDGE_S = 1.0
_FAIR_S = 4.0

_log = logging.getLogger("nexus")


class Switchboard:
    """Backs off only while `is_open`, since it takes work in the background to notice a return."""

    def __init__(self, register: Register, probe: Callable[[str], Awaitable[None]]) -> None:
        self.health: defaultdict[str, Health] = defaultdict(Health)
        """By address."""
        self.is_open = False
        self._register = register
        self._probe = probe
        self._longest_s = 0.0
        self._probing = asyncio.Semaphore(_PROBES_AT_ONCE)
        self._nursed: set[str] = set()
        self._tasks: set[asyncio.Task[Any]] = set()

    async def close(self) -> None:
        self.is_open = False
        for task in self._tasks:
            task.cancel()
        await asyncio.gather(*self._tasks, return_exceptions=True)

    def in_order(self, server: Registration, *, writing: bool = False) -> list[Replica]:
        """Return the addresses that may be asked, the best first. Of equals, that is the least busy, in turns."""
        if not server.replicas:
            return list(server.addresses.values())

        def rank(one: Replica) -> tuple[object, ...]:
            health = self.health[one.url]
            turn = (one.url != server.url,) if writing else (health.busy, health.asked)
            return (health.down, health.error is not None, one.draining, not replicas.agrees(server, one), *turn)

        # One that takes writes may share the lead's store, and then it is only the register that lags.
        usable = (one for one in server.replicas if one.writable or (not writing and replicas.agrees(server, one)))
        return sorted(usable, key=rank) or [server.addresses[server.url]]

    async def ask(self, server: Registration, work: Callable[[Replica], Awaitable[T]], allowed_s: float) -> T:
        """Return what `work` gets from one address, or raise the first one's error. It may be run more than once."""
        order = self.in_order(self._register.servers.get(server.name, server))
        end, self._longest_s = monotonic() + allowed_s, max(self._longest_s, allowed_s)
        if len(order) == 1:
            return await self._attempt(order[0], work, end)
        attempts: dict[asyncio.Task[T], tuple[Replica, float]] = {}
        try:
            return await self._race(order, attempts, lambda one: self._attempt(one, work, end), end)
        finally:
            for task in attempts:
                task.cancel()
                task.add_done_callback(_retrieve)

    async def _race(
        self,
        waiting: list[Replica],
        attempts: dict[asyncio.Task[T], tuple[Replica, float]],
        attempt: Callable[[Replica], Coroutine[Any, Any, T]],
        end: float,
    ) -> T:
        """Start the next address when one has failed or is slow. The slow one may still win."""
        while waiting or not all(task.done() for task in attempts):
            hedge_s = None
            if waiting:
                one, now = waiting.pop(0), monotonic()
                attempts[asyncio.create_task(attempt(one))] = (one, now)
                patience_s = max(_LEAST_HEDGE_S, self.health[one.url].patience_s)
                hedge_s = min(patience_s, (end - now) / (len(waiting) + 1)) if waiting else None
            running = [task for task in attempts if not task.done()]
            await asyncio.wait(running, timeout=hedge_s, return_when=asyncio.FIRST_COMPLETED)
            if won := next((task for task in attempts if task.done() and not task.exception()), None):
                for task, (loser, start) in attempts.items():
                    if not task.done() and start < attempts[won][1]:
                        self.suspect(loser.url, SourceTimedOut(f"no answer within {monotonic() - start:.2f} s"))
                return won.result()
        return next(iter(attempts)).result()

    async def _attempt(self, one: Replica, work: Callable[[Replica], Awaitable[T]], end: float) -> T:
        health = self.health[one.url]
        if health.down and health.verdict:  # perhaps it was only one query that was too much for it
            with suppress(TimeoutError):
                async with asyncio.timeout(min(health.struck + health.patience_s, end) - monotonic()):
                    await health.verdict.wait()
        if health.down:
            raise health.excuse()
        if health.strikes < STRIKES or not self.is_open:
            return await self._call(one, work, end)
        # It answers probes and fails queries. So one query at a time tries it, and waits only briefly.
        if not health.on_trial and monotonic() >= health.struck + _TRIAL_PAUSE_S:
            health.on_trial = True
            trial = self.spawn(self._call(one, work, end), None)
            trial.add_done_callback(lambda _: setattr(health, "on_trial", False))
            if (await asyncio.wait([trial], timeout=health.patience_s))[0] and not trial.cancelled():
                return trial.result()
        raise health.excuse()

    async def _call(self, one: Replica, work: Callable[[Replica], Awaitable[T]], end: float) -> T:
        health, start = self.health[one.url], monotonic()
        health.busy, health.asked = health.busy + 1, start
        try:
            async with asyncio.timeout(end - start):
                result = await work(one)
        except (BadInput, TooLarge, Skipped):
            raise  # these say nothing about the server's health
        except Exception as cause:
            error = as_failure(cause, end - start)
            # Any caller can ask for a deadline that no server meets. Then only a probe can tell.
            if isinstance(error, SourceTimedOut) and end - start < min(self._longest_s / 2, _FAIR_S):
                self._nurse(one.url)
            else:
                self.failed(one.url, error, start)
            raise error from None
        finally:
            health.busy -= 1
        health.note_latency(monotonic() - start)
        health.strikes = 0
        self.recovered(one.url)
        return result

    def failed(self, url: str, error: NexusError, start: float) -> None:
        """Note that a call which began at `start` has failed."""
        self.suspect(url, error)
        if self.is_open and not _is_free(error, start):
            health = self.health[url]
            health.strike(start)
            health.down |= health.verdict is not None and monotonic() - start > _AT_ONCE_S

    def suspect(self, url: str, error: NexusError) -> None:
        """Note a fault, and probe the address until it is well."""
        if (name := self._register.names.get(url)) is None:
            return
        if self.health[url].error is None:
            _log.warning("server %r at %s fails: %s", name, url, error, extra=logs.fields(source=name, url=url))
        self.health[url].error = error
        self._nurse(url)

    def recovered(self, url: str) -> None:
        health = self.health[url]
        health.down = False
        if health.error and health.strikes < STRIKES:
            health.error, name = None, self._register.names.get(url)
            _log.info("server %r at %s answers again", name, url, extra=logs.fields(source=name, url=url))

    def _nurse(self, url: str) -> None:
        if self.is_open and url not in self._nursed:
            self._nursed.add(url)
            self.health[url].verdict = asyncio.Event()
            self.spawn(self._probe_until_well(url, self.health[url]), Context())

    async def _probe_until_well(self, url: str, health: Health) -> None:
        pause_s = _FIRST_PAUSE_S
        try:
            while url in self._register.names and not await self._is_well(url, health):
                health.stirred.clear()
                with suppress(TimeoutError):
                    await asyncio.wait_for(health.stirred.wait(), pause_s)
                pause_s = min(2 * pause_s, _LONGEST_PAUSE_S)
        finally:
            self._nursed.discard(url)

    async def _is_well(self, url: str, health: Health) -> bool:
        async with self._probing:
            start = monotonic()
            try:
                await self._probe(url)
            except Exception as cause:
                self.suspect(url, error := as_failure(cause, monotonic() - start))
                health.down, health.strikes = not _is_free(error, start), 0
                return False
            else:
                self.recovered(url)
                return True
            finally:
                if health.verdict:
                    health.verdict.set()
                    health.verdict = None

    def spawn(self, work: Coroutine[Any, Any, T], context: Context | None) -> asyncio.Task[T]:
        """Run work that may outlast its caller. An empty context parts it from the request that caused it."""
        task = asyncio.create_task(work, context=context)
        self._tasks.add(task)
        task.add_done_callback(self._tasks.discard)
        task.add_done_callback(_retrieve)
        return task


def as_failure(cause: Exception, allowed_s: float) -> NexusError:
    """Whatever a stranger's answer makes go wrong is the stranger's failure, and not the query's."""
    if isinstance(cause, TimeoutError | SourceTimedOut):
        return SourceTimedOut(f"no answer within {max(allowed_s, 0):.2f} s")
    if isinstance(cause, NexusError):
        return cause
    _log.warning("a server's answer cannot be used: %r", cause)
    return SourceFailed(f"its answer cannot be used ({type(cause).__name__})")


def _is_free(error: NexusError, start: float) -> bool:
    """A port that refuses at once costs nothing to try, and trying it notices the server's return at once."""
    return isinstance(error, NotConnected) and monotonic() - start <= _AT_ONCE_S


def _retrieve(task: asyncio.Task[Any]) -> None:
    if not task.cancelled():
        task.exception()

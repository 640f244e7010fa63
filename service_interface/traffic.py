"""The requests that a service has in progress: how many it takes, how fast, and for how long."""

import asyncio
from contextlib import suppress
from time import monotonic

from starlette.requests import ClientDisconnect
from starlette.types import Receive

from awm import limits
from awm.errors import BadInput, TooMany, Unavailable
from awm.limits import MB, Limits
from awm.stopping import AT_CHECKPOINT
from service_interface import memory
from service_interface.addresses import unwrapped
from service_interface.grants import Grant
from service_interface.turns import WORK, Work

VISIT = "nexus.visit"
"""The key under which a request's ASGI scope holds its `Visit`."""

_LONG_S = 1.0
_SWEEP_S = 0.1
_BURST_S = 2.0
_MOST_CLIENTS = 100_000
_SMALL_BODY = 2**16


class Visit:
    """One request, from its first byte until its answer begins."""

    __slots__ = ("began_s", "body_bytes", "cause", "is_long", "receive", "task", "watcher", "work")

    def __init__(self, receive: Receive) -> None:
        self.receive = receive
        self.began_s = 0.0
        self.body_bytes = 0
        self.is_long = False
        self.work: Work | None = None
        self.task = asyncio.current_task()
        self.watcher: asyncio.Task[None] | None = None
        self.cause: Exception | None = None
        """Why it was stopped."""

    def only_reads(self) -> None:
        """Say that the request changes nothing, so that it may be stopped at any point."""
        if self.work is None:
            self.work = Work()
            WORK.set(self.work)
            AT_CHECKPOINT.set(self.work.at_checkpoint)

    def stop(self, cause: Exception) -> None:
        """Stop a request that only reads, or whose body is still coming."""
        if self.task and self.cause is None:
            self.cause = cause
            if self.work:
                self.work.abandoned = True
            self.task.cancel()

    async def watch(self) -> None:
        for _ in range(2):  # a request without a body still has its one empty message to give
            if (await self.receive())["type"] == "http.disconnect":
                self.stop(ClientDisconnect())
                return


class Traffic:
    """Is used from the event loop alone. Only a request that lasts is given a timer and a watch on its client."""

    def __init__(self, stated: Limits) -> None:
        self._limits = stated
        self.visits: set[Visit] = set()
        self._uploading: set[Visit] = set()
        self._long = self.body_bytes = 0
        self._sweeping: asyncio.AbstractEventLoop | None = None
        self._rates = Rates(stated)

    def check_rate(self, grant: Grant, address: str) -> None:
        if not grant.is_own:
            self._rates.count(grant.token_id or address, monotonic())

    def hold(self, visit: Visit, size: int, grant: Grant) -> None:
        """Count a body's memory so far. Strangers share half of the room, and a body that is alone always fits."""
        if size > _SMALL_BODY:
            others, room = self.body_bytes - visit.body_bytes, self._limits.bodies_mb * MB
            if others and others + size > (room if grant.scopes else room / 2):
                raise _busy("bodies_mb", "too many large requests are in progress")
            self.body_bytes, visit.body_bytes = others + size, size

    def begin_upload(self, visit: Visit) -> None:
        self._uploading.add(visit)
        self._begin(visit)

    def end_upload(self, visit: Visit) -> None:
        self._uploading.discard(visit)

    def admit(self, visit: Visit) -> None:
        if len(self.visits) >= self._limits.requests:
            raise _busy("requests", "too many requests are in progress")
        self.visits.add(visit)
        self._begin(visit)  # the time that its body took is the client's

    def _begin(self, visit: Visit) -> None:
        visit.began_s = monotonic()
        if self._sweeping is not (loop := asyncio.get_running_loop()):
            self._sweeping = loop
            loop.call_later(_SWEEP_S, self._sweep)

    def release(self, visit: Visit) -> None:
        self.visits.discard(visit)
        self._long -= visit.is_long
        self.body_bytes -= visit.body_bytes
        visit.is_long, visit.body_bytes = False, 0
        if visit.watcher:
            visit.watcher.cancel()

    def _sweep(self) -> None:
        loop, now_s = asyncio.get_running_loop(), monotonic()
        reading = (visit for visit in self.visits if visit.work and not visit.cause)
        lasting = sorted((visit for visit in reading if now_s - visit.began_s > _SWEEP_S), key=lambda one: one.began_s)
        if len(lasting) > 1 and memory.percent_taken() > self._limits.memory_percent:
            for visit in lasting[len(lasting) // 2 :]:
                visit.stop(_busy("memory_percent", "its memory is running out"))
        for visit in lasting:
            visit.watcher = visit.watcher or loop.create_task(visit.watch())
            self._judge(visit, now_s - visit.began_s)
        for visit in self._uploading:
            if now_s - visit.began_s > self._limits.upload_seconds:
                visit.stop(BadInput(limits.stated("upload_seconds", "the request's body did not arrive in time")))
        if self.visits or self._uploading:
            loop.call_later(_SWEEP_S, self._sweep)
        else:
            self._sweeping = None

    def _judge(self, visit: Visit, age_s: float) -> None:
        if age_s > self._limits.request_seconds:
            visit.stop(limits.passed("request_seconds", "the request takes too long; ask for less"))
        elif age_s > _LONG_S and not visit.is_long:
            if self._long < self._limits.long_requests:
                visit.is_long, self._long = True, self._long + 1
            else:
                visit.stop(_busy("long_requests", "too many long requests are in progress"))


def _busy(limit: str, what: str) -> Unavailable:
    return Unavailable(limits.stated(limit, f"the service is overloaded: {what}; try again shortly"))


class Rates:
    """Lets each client run ahead of its rate by two seconds' worth of requests."""

    def __init__(self, stated: Limits) -> None:
        self._limits = stated
        self._accounts: dict[str, _Account] = {}

    def count(self, client: str, now_s: float) -> None:
        """Count a request by a token's id or an address, or refuse it."""
        account = self._accounts.get(client) or self._open(client)
        paid_until_s = max(account.paid_until_s, now_s)
        if paid_until_s - now_s >= _BURST_S:
            raise TooMany(limits.stated(account.limit, "too many requests a second; slow down"))
        account.paid_until_s = paid_until_s + account.cost_s

    def _open(self, client: str) -> "_Account":
        if len(self._accounts) >= _MOST_CLIENTS:
            self._accounts.clear()
        payer, limit = client, "rate"
        with suppress(ValueError):
            if (address := unwrapped(client)).is_loopback:
                limit = "local_rate"
            elif address.version == 6:
                payer = address.exploded[:19]  # one household has a whole /64
        fresh = _Account(limit, 1 / getattr(self._limits, limit))
        account = self._accounts[client] = self._accounts.setdefault(payer, fresh)
        return account


class _Account:
    __slots__ = ("cost_s", "limit", "paid_until_s")

    def __init__(self, limit: str, cost_s: float) -> None:
        self.limit, self.cost_s, self.paid_until_s = limit, cost_s, 0.0

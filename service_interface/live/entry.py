"""A subscription as a service holds it, and its stream of Server-Sent Events."""

import asyncio
import math
import secrets
from collections import deque
from collections.abc import AsyncIterator, Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from time import monotonic
from typing import Any

import msgspec

from awm.continuous.events import Event
from awm.continuous.outbox import LARGEST_TRANSMISSION
from awm.continuous.subscription import Subscription

Write = Callable[[Sequence[Event]], list[bytes]]

_TURNS_AT_ONCE = 32
_PAUSE_S = 0.008


def new_key(token_id: str | None = None) -> str:
    """Make a key. It names the token that the subscription ends with, so whatever keeps the key keeps that too."""
    return f"{token_id}." * bool(token_id) + secrets.token_urlsafe(24)


@dataclass(eq=False)
class Entry:
    """Whoever knows the key may read the events and end the subscription."""

    subscription: Subscription
    key: str = field(default_factory=new_key)
    durable: bool = False
    ended: bool = False
    last_read_s: float = field(default_factory=monotonic)
    missing: dict[str, list[str]] = field(default_factory=dict)
    """The sources whose objects may be out of date: under `static`, and under `mobile`."""
    delivered: int = 0
    """The number of the last event that the webhook took."""
    webhook_fault: str | None = None
    readers: set[asyncio.Event] = field(default_factory=set)

    def __post_init__(self) -> None:
        self.subscription.on_change = self.wake

    @property
    def token_id(self) -> str:
        return self.key.rpartition(".")[0]

    def wake(self) -> None:
        for reader in self.readers:
            reader.set()

    @contextmanager
    def reading(self) -> Iterator[asyncio.Event]:
        """Yield a flag that is set whenever there may be something new."""
        news = asyncio.Event()
        self.readers.add(news)
        try:
            yield news
        finally:
            self.readers.discard(news)
            self.last_read_s = monotonic()

    def lacks(self, part: str, sources: list[str]) -> None:
        if sources != self.missing.get(part, []):
            self.missing[part] = sources
            self.wake()

    def completeness(self) -> dict[str, Any]:
        missing = sorted({name for names in self.missing.values() for name in names})
        return {"complete": not missing, "missing": missing}

    def report(self) -> dict[str, Any]:
        """Say how the subscription fares."""
        subscription, quality = self.subscription, self.subscription.quality
        facts = {"last_event_id": subscription.log.head, "waiting": subscription.waiting(), "omitted": quality.omitted}
        measures = {"average_delay_s": quality.average_delay_s, "omitting_degree": quality.omitting_degree}
        hook = {"delivered": self.delivered, "fault": self.webhook_fault}
        return {
            **self.completeness(),
            "durable": self.durable,
            **facts,
            **{name: round(value, 6) for name, value in measures.items()},
            **({"webhook": hook} if subscription.request.webhook else {}),
        }


class Pace:
    """Lets a service's streams take turns, a few at a time, with a pause for all other work in between.

    A transmission costs as much as many events. So the busier the service, the more events each one carries,
    and incoming fixes never wait behind all the subscribers.
    """

    def __init__(self) -> None:
        self._waiting: deque[asyncio.Future[None]] = deque()
        self._free = _TURNS_AT_ONCE

    async def turn(self) -> None:
        loop = asyncio.get_running_loop()
        if self._free == _TURNS_AT_ONCE:
            loop.call_later(_PAUSE_S, self._next_round)
        if self._free:
            self._free -= 1
        else:
            self._waiting.append(loop.create_future())
            await self._waiting[-1]

    def _next_round(self) -> None:
        self._free = _TURNS_AT_ONCE
        while self._free and self._waiting:
            if not (waiter := self._waiting.popleft()).done():
                waiter.set_result(None)
                self._free -= 1
        if self._free < _TURNS_AT_ONCE:  # the pause starts when those streams have had their turn
            loop = asyncio.get_running_loop()
            loop.call_soon(loop.call_later, _PAUSE_S, self._next_round)


async def stream(entry: Entry, after: int, write: Write, pace: Pace) -> AsyncIterator[bytes]:
    """Yield the events after a number. Operations leave the filter only as fast as the client takes them."""
    subscription, log = entry.subscription, entry.subscription.log
    told: dict[str, list[str]] = {}
    yield b": subscribed\n\n"
    with entry.reading() as news:
        while not entry.ended:
            if after != log.head or subscription.due_s() <= monotonic():
                await pace.turn()
            if after == log.head:
                subscription.transmit(monotonic())
                if len(entry.readers) > 1 and after != log.head:
                    entry.wake()
            if entry.ended:
                break
            if entry.missing != told:
                told = dict(entry.missing)
                yield b"event: status\ndata: %b\n\n" % msgspec.json.encode(entry.completeness())
            elif after == log.head:
                await _wait(news, subscription.due_s() - monotonic())
            elif (events := log.after(after)) is None:
                after, picture = log.head, log.afresh()
                async for chunk in _afresh(picture, after, write):
                    yield chunk
            else:
                events = events[:LARGEST_TRANSMISSION]
                frames = zip(range(after + 1, log.head + 1), events, write(events), strict=False)
                after += len(events)
                yield b"".join([b"id: %d\nevent: %b\ndata: %b\n\n" % (n, e.name.encode(), d) for n, e, d in frames])
                if after != log.head or subscription.waiting():
                    await asyncio.sleep(0)


async def _wait(news: asyncio.Event, longest_s: float) -> None:
    news.clear()
    timer = None if longest_s == math.inf else asyncio.get_running_loop().call_later(max(longest_s, 0.001), news.set)
    try:
        await news.wait()
    finally:
        if timer:
            timer.cancel()


async def _afresh(picture: list[Event], head: int, write: Write) -> AsyncIterator[bytes]:
    """Only the last event has an id, so a client that is cut off before it starts afresh again."""
    last = b"id: %d\n" % head
    yield b'%bevent: reset\ndata: {"objects":%d}\n\n' % (b"" if picture else last, len(picture))
    for start in range(0, len(picture), LARGEST_TRANSMISSION):
        frames = [b"event: enter\ndata: %b\n\n" % data for data in write(picture[start : start + LARGEST_TRANSMISSION])]
        if start + LARGEST_TRANSMISSION >= len(picture):
            frames[-1] = last + frames[-1]
        yield b"".join(frames)
        await asyncio.sleep(0)

"""A subscription as a service holds it, and its stream of Server-Sent Events."""

import asyncio
import math
import secrets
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

TRANSMISSIONS_PER_S = 2_000
_BURST_S = 0.1
_GRID_S = 0.01


@dataclass(eq=False)
class Entry:
    """Whoever knows the key may read the events and end the subscription."""

    subscription: Subscription
    key: str = field(default_factory=lambda: secrets.token_urlsafe(24))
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
    """Lets a service's streams take turns. A transmission costs as much as many events, so under load they merge."""

    def __init__(self) -> None:
        self._turn_s = 0.0

    async def turn(self) -> None:
        now_s = monotonic()
        self._turn_s = max(self._turn_s, now_s - _BURST_S) + 1 / TRANSMISSIONS_PER_S
        if self._turn_s > now_s:
            # Turns fall on a coarse grid, so that many share one round of the event loop.
            await asyncio.sleep(math.ceil(self._turn_s / _GRID_S) * _GRID_S - now_s)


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

"""The client, for ordinary code. It runs the asynchronous one in a thread, so it also works in a notebook."""

import asyncio
import threading
import weakref
from collections.abc import AsyncIterator, Awaitable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any, Self, TypeVar, Unpack

from awm.errors import NexusError
from nexus.client.asynchronous import AsyncClient, AsyncFollower
from nexus.client.conditions import Shape, Time, Where
from nexus.client.events import Event
from nexus.client.requests import Dated, Options, Types
from nexus.client.results import Feature, Result

T = TypeVar("T")


class _Loop:
    """An event loop in a thread of its own."""

    def __init__(self) -> None:
        self._loop = asyncio.new_event_loop()
        self._thread = threading.Thread(target=self._loop.run_forever, name="nexus-client", daemon=True)
        self._thread.start()

    def run(self, work: Awaitable[T]) -> T:
        async def awaited() -> T:
            return await work

        if self._loop.is_closed():
            raise NexusError("the client is closed")
        future = asyncio.run_coroutine_threadsafe(awaited(), self._loop)
        try:
            return future.result()
        finally:
            future.cancel()  # after Ctrl-C, the work must not go on

    def iterate(self, items: AsyncIterator[T]) -> Iterator[T]:
        while (item := self.run(anext(items, None))) is not None:
            yield item

    def close(self, client: AsyncClient) -> None:
        if threading.current_thread() is self._thread:  # the garbage collector may run anywhere
            threading.Thread(target=self.close, args=[client]).start()
            return
        self.run(client.close())
        self.run(self._loop.shutdown_asyncgens())
        self._loop.call_soon_threadsafe(self._loop.stop)
        self._thread.join()
        self._loop.close()


class Client:
    """Talks to a node, a server or a location service. The methods are those of `AsyncClient`."""

    def __init__(self, url: str, token: str | None = None) -> None:
        self._client = AsyncClient(url, token)
        self._loop = _Loop()
        self._closing = weakref.finalize(self, self._loop.close, self._client)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        self._closing()

    def select(self, types: Types = (), *, limit: int | None = None, **options: Unpack[Options]) -> Result:
        """Return the matching objects of every page, or the first `limit`."""
        return self._loop.run(self._client.select(types, limit=limit, **options))

    def pages(self, types: Types = (), **options: Unpack[Options]) -> Iterator[Result]:
        """Yield the matching objects page by page, so that any number fit in memory."""
        yield from self._loop.iterate(self._client.pages(types, **options))

    def awql(self, text: str | bytes) -> Result | list[str] | dict[str, Any]:
        """Send AWQL. A select gives one page, a write the locators that it changed, and others their JSON."""
        return self._loop.run(self._client.awql(text))

    def history(
        self, types: Types = (), *, where: Where | None = None, known_at: Time | None = None
    ) -> list[dict[str, Any]]:
        """Return every kept version of the matching objects. It fails if a source cannot give its own."""
        return self._loop.run(self._client.history(types, where=where, known_at=known_at))

    def insert(
        self, features: Feature | Iterable[Feature], *, area: str | None = None, key: str | None = None
    ) -> list[str]:
        """Add objects, all or none, and return their locators."""
        return self._loop.run(self._client.insert(features, area=area, key=key))

    def update(
        self,
        types: Types,
        where: Where,
        attributes: Mapping[str, Any] | None = None,
        *,
        geometry: Shape | None = None,
        **options: Unpack[Dated],
    ) -> list[str]:
        """Change the matching objects. An attribute that is set to None is removed."""
        return self._loop.run(self._client.update(types, where, attributes, geometry=geometry, **options))

    def delete(self, types: Types, where: Where, **options: Unpack[Dated]) -> list[str]:
        return self._loop.run(self._client.delete(types, where, **options))

    def report(self, fixes: Mapping[str, Any] | Iterable[Mapping[str, Any]]) -> dict[str, Any]:
        """Report positions, each with `id`, `lon` and `lat`. Return how many were accepted, ignored and rejected."""
        return self._loop.run(self._client.report(fixes))

    @contextmanager
    def subscribe(
        self, types: Types = (), *, where: Where | None = None, fence: Shape | None = None, metres: float = 0
    ) -> Iterator[Iterator[Event]]:
        """Follow a continuous query while the block lasts. With a geometry or a locator as `fence`, only crossings."""
        subscription = self._client.subscribe(types, where=where, fence=fence, metres=metres)
        stream = self._loop.run(subscription.__aenter__())
        try:
            yield self._loop.iterate(stream)
        finally:
            self._loop.run(subscription.__aexit__(None, None, None))

    def follow_nearest(self, types: Types, k: int, *, where: Where | None = None, max_age_s: float = 60) -> "Follower":
        """Follow the k nearest objects while moving, asking the service only when they may have changed."""
        return Follower(self, self._client.follow_nearest(types, k, where=where, max_age_s=max_age_s))


class Follower:
    """Keeps an answer while the asker stays within its validity radius."""

    def __init__(self, client: Client, follower: AsyncFollower) -> None:
        self._client = client
        self._follower = follower

    @property
    def requests(self) -> int:
        return self._follower.requests

    def at(self, lon: float, lat: float) -> Result:
        """Return the nearest objects as seen from here, in order."""
        return self._client._loop.run(self._follower.at(lon, lat))

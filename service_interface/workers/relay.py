"""Lets one worker answer a request that another has received.

The ASGI messages themselves travel, so the answering worker sees the caller's own address, scheme and headers.
"""

import asyncio
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, suppress
from pathlib import Path

import msgspec
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from awm.errors import Unavailable
from service_interface.work import in_background

_PASSED_ON = ("type", "asgi", "http_version", "method", "scheme", "path", "raw_path", "root_path", "query_string")
_GONE = {"type": "http.disconnect"}


class Channel:
    """Messages between two workers, each preceded by its length."""

    def __init__(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        self._reader = reader
        self._writer = writer

    async def send(self, message: Message) -> None:
        """A worker that has gone shows as the end of what is received."""
        if not self._writer.is_closing():
            packed = msgspec.msgpack.encode(message)
            self._writer.write(len(packed).to_bytes(8) + packed)
            with suppress(ConnectionError):
                await self._writer.drain()

    async def receive(self) -> Message | None:
        """Return None once the other worker has hung up."""
        try:
            size = int.from_bytes(await self._reader.readexactly(8))
            return msgspec.msgpack.decode(await self._reader.readexactly(size), type=dict)
        except (asyncio.IncompleteReadError, ConnectionError):
            return None

    def close(self) -> None:
        self._writer.close()


@asynccontextmanager
async def calling(door: Path, wait_s: float) -> AsyncIterator[Channel]:
    """Open a channel once the worker has greeted, so that nothing is left for it to do after the caller gave up."""
    channel = greeting = None
    try:
        with suppress(OSError):  # which a time-out is too
            async with asyncio.timeout(wait_s):
                channel = Channel(*await asyncio.open_unix_connection(door))
                greeting = await channel.receive()
        if channel is None or greeting is None:
            raise Unavailable("the worker that holds this is being replaced; try again")
        yield channel
    finally:
        if channel:
            channel.close()


async def pass_on(channel: Channel, scope: Scope, receive: Receive, send: Send) -> bool:
    """Have the other worker answer a request. Tell whether it began to."""

    async def forward() -> None:
        while (message := await receive())["type"] == "http.request":
            await channel.send(message)
        channel.close()

    await channel.send({name: scope[name] for name in (*_PASSED_ON, "headers", "client", "server") if name in scope})
    has_begun = False
    async with in_background(forward()):
        while message := await channel.receive():
            has_begun = True
            await send(message)
            if message["type"] == "http.response.body" and not message.get("more_body"):
                break
    return has_begun


async def answer(channel: Channel, scope: Scope, app: ASGIApp) -> None:
    """Answer a request that `pass_on` sends."""
    scope["headers"] = [tuple(header) for header in scope["headers"]]
    for name in ("client", "server"):
        scope[name] = scope.get(name) and tuple(scope[name])
    # Through a queue, since an app may give up waiting for a message, and a frame must be read whole.
    arrived: asyncio.Queue[Message] = asyncio.Queue(1)

    async def listen() -> None:
        while message := await channel.receive():
            await arrived.put(message)
        while True:
            await arrived.put(_GONE)

    async with in_background(listen()):
        await app(scope, arrived.get, channel.send)

"""Makes the workers' apps act as one service."""

import asyncio
import logging
from collections.abc import Sequence
from contextlib import closing, suppress

from fastapi import FastAPI, Request, Response
from prometheus_client import CONTENT_TYPE_LATEST
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from awm.errors import Unavailable
from service_interface import settings
from service_interface.errors import response_for
from service_interface.workers import gathering, relay
from service_interface.workers.supervisor import BEAT_S, Crew, Worker

HELD_BY_THE_FIRST = ("/subscriptions", "/changes", "/positions", "/handover", "/register", "/tokens")
"""The routes whose state is in memory, or that end subscriptions."""

_REPLACEMENT_S = 15.0
_BRIEF_S = 3.0
_IS_RELAYED = "nexus.is_relayed"
_WRITTEN = "nexus.written"

_log = logging.getLogger("nexus")


def shared(app: FastAPI, worker: Worker, held_by_the_first: Sequence[str] = HELD_BY_THE_FIRST) -> FastAPI:
    """Fit a finished app to its worker. Only the first worker's app may have a membership."""
    if (crew := worker.crew) is None:
        return app

    async def tell_the_first() -> None:
        # The write is done, so it must not fail here. The first worker also looks for changes by itself.
        with suppress(Unavailable):
            async with relay.calling(crew.door_of(0), _BRIEF_S) as channel:
                await channel.send({"type": _WRITTEN})
                await channel.receive()

    if not worker.is_first:
        app.state.written = tell_the_first
        app.state.subscriptions.fence_path = None
    elsewhere = () if worker.is_first else tuple(f"{path}/" for path in held_by_the_first)
    app.add_middleware(_Sharing, service=app, crew=crew, elsewhere=elsewhere)
    return app


class _Sharing:
    def __init__(self, app: ASGIApp, service: FastAPI, crew: Crew, elsewhere: tuple[str, ...]) -> None:
        self._app = app
        self._service = service
        self._crew = crew
        self._elsewhere = elsewhere
        self._answering: set[asyncio.Task[None]] = set()

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] == "lifespan":
            return await self._live(scope, receive, send)
        if scope["type"] == "http" and _IS_RELAYED not in scope:
            path = scope["path"].removeprefix(scope.get("root_path", ""))
            if path == "/metrics" and scope["method"] == "GET":
                return await self._metrics(scope, receive, send)
            if f"{path}/".startswith(self._elsewhere):
                return await self._pass_on(scope, receive, send)
        return await self._app(scope, receive, send)

    async def _live(self, scope: Scope, receive: Receive, send: Send) -> None:
        """Keep the door open from the end of the app's start to the beginning of its stop."""
        door: asyncio.Server | None = None

        async def sending(message: Message) -> None:
            nonlocal door
            if message["type"] == "lifespan.startup.complete":
                door = await asyncio.get_running_loop().create_server(self._protocol, sock=self._crew.door)
                self._beat()
            await send(message)

        async def receiving() -> Message:
            message = await receive()
            if door and message["type"] == "lifespan.shutdown":
                door.close()
                if self._answering:
                    await asyncio.wait(self._answering, timeout=settings.GRACE_S.get())
                for task in self._answering:
                    task.cancel()
            return message

        await self._app(scope, receiving, sending)

    def _beat(self) -> None:
        """From the event loop, since that is what must not hang."""
        self._crew.beat()
        asyncio.get_running_loop().call_later(BEAT_S, self._beat)

    def _protocol(self) -> asyncio.Protocol:
        def called(reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
            task = asyncio.create_task(self._answer(relay.Channel(reader, writer)))
            self._answering.add(task)
            task.add_done_callback(self._answering.discard)

        return asyncio.StreamReaderProtocol(asyncio.StreamReader(), called)

    async def _answer(self, channel: relay.Channel) -> None:
        with closing(channel):
            await channel.send({"type": "nexus.greeting"})
            try:
                if (asked := await channel.receive()) is None:
                    return
                if asked["type"] == _WRITTEN:
                    await self._service.state.written()
                else:
                    await relay.answer(channel, {**asked, _IS_RELAYED: True}, self._service)
            except Exception as error:
                _log.error("answering for another worker failed: %r", error)

    async def _pass_on(self, scope: Scope, receive: Receive, send: Send) -> None:
        try:
            async with relay.calling(self._crew.door_of(0), _REPLACEMENT_S) as channel:
                if not await relay.pass_on(channel, scope, receive, send):
                    raise Unavailable("the worker that held this has ended, and may or may not have done it")
        except Unavailable as error:
            await response_for(Request(scope), error)(scope, receive, send)

    async def _metrics(self, scope: Scope, receive: Receive, send: Send) -> None:
        plain = {**scope, "headers": [pair for pair in scope["headers"] if not pair[0].startswith(b"accept")]}
        pages = await asyncio.gather(*(self._page(number, plain) for number in range(self._crew.count)))
        if not any(pages):  # let the app say why
            return await self._app(scope, receive, send)
        page = await asyncio.to_thread(gathering.joined, pages)
        return await Response(page, media_type=CONTENT_TYPE_LATEST)(scope, receive, send)

    async def _page(self, number: int, scope: Scope) -> bytes | None:
        asked: asyncio.Queue[Message] = asyncio.Queue()
        asked.put_nowait({"type": "http.request"})
        answered: list[Message] = []

        async def keep(message: Message) -> None:
            answered.append(message)

        with suppress(Unavailable, TimeoutError):
            async with asyncio.timeout(_BRIEF_S), relay.calling(self._crew.door_of(number), _BRIEF_S) as channel:
                if await relay.pass_on(channel, scope, asked.get, keep) and answered[0]["status"] == 200:
                    return b"".join(message.get("body", b"") for message in answered)
        return None

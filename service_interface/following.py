"""Shows every request what other nodes and workers had written to the shared tables when it arrived."""

import asyncio
import logging
from collections.abc import AsyncIterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import asynccontextmanager

from fastapi import FastAPI
from starlette.types import ASGIApp, Receive, Scope, Send

from awm.errors import NexusError
from service_interface.tables import Tables, revisions
from service_interface.work import in_background
from service_interface.workers import supervisor

PATIENCE_S = 1.0
"""Once a look at the database has taken longer, requests go on from memory until one succeeds."""

_IDLE_S = 0.5
_STALLED_S = 10.0

_log = logging.getLogger("nexus")


class Following:
    """Requests that arrive together share one look at the tables."""

    def __init__(self, tables: Sequence[Tables]) -> None:
        self._tables = tables
        self._wanted = asyncio.Event()
        self._next_look = asyncio.Event()
        self._is_running = False
        self._is_away = False

    @asynccontextmanager
    async def running(self) -> AsyncIterator[None]:
        # A thread of its own, so that a look never queues behind long work.
        thread = ThreadPoolExecutor(1, "following")
        self._is_running = True
        try:
            async with in_background(self._keep(thread)):
                yield
        finally:
            self._is_running = False
            thread.shutdown(wait=False)

    async def catch_up(self) -> None:
        """Return once a look that began after this call has been taken over."""
        if self._is_away or not self._is_running or all(tables.is_surely_current() for tables in self._tables):
            return
        self._wanted.set()
        try:
            async with asyncio.timeout(PATIENCE_S):
                await self._next_look.wait()
        except TimeoutError:
            self._is_away = True

    async def _keep(self, thread: ThreadPoolExecutor) -> None:
        loop, fault = asyncio.get_running_loop(), None
        while True:
            timer = loop.call_later(_IDLE_S, self._wanted.set)  # subscribers make no requests
            await self._wanted.wait()
            timer.cancel()
            self._wanted.clear()
            look, self._next_look = self._next_look, asyncio.Event()
            stalls = [loop.call_later(_STALLED_S, tables.interrupt) for tables in self._tables]
            try:
                found = await loop.run_in_executor(thread, revisions, self._tables)
                for tables, revision in zip(self._tables, found, strict=True):
                    await tables.catch_up(revision)
            except NexusError as error:
                if not fault:
                    _log.warning("working on from memory: %s", error)
                self._is_away, fault = True, error
            else:
                if fault:
                    _log.info("the shared tables can be read again")
                self._is_away, fault = False, None
            finally:
                look.set()
                for stall in stalls:
                    stall.cancel()


class _CatchingUp:
    def __init__(self, app: ASGIApp, following: Following) -> None:
        self._app = app
        self._following = following

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] == "http":
            await self._following.catch_up()
        await self._app(scope, receive, send)


def install(app: FastAPI, tables: Sequence[Tables]) -> None:
    """Keep a service's tables current. Middleware that was added before this call sees them so."""
    following = Following(tables)
    app.state.companions.append(following.running)
    # Only workers write to one node's files side by side. For anyone else, the regular look is soon enough.
    if supervisor.current().crew or any(one.is_remote for one in tables):
        app.add_middleware(_CatchingUp, following=following)

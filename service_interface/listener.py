"""Binds a service's port and runs it."""

import asyncio
import gc
import math
import socket
from collections.abc import Awaitable, Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass

import uvicorn
from fastapi import FastAPI

from awm.errors import BadInput
from service_interface import logs, settings, tls
from service_interface.allocator import keep_freed_memory
from service_interface.coalescing import CoalescingProtocol

_OPEN_FILES = 65_536
# A tick is a tenth of a second.
_YOUNG_TICKS, _OLD_TICKS = 20, 3_000


@dataclass(frozen=True)
class Listener:
    """A bound port. Binding comes first, so that a taken port fails before any long work."""

    socket: socket.socket
    url: str

    @classmethod
    def bind(cls, host: str, port: int) -> "Listener":
        """Bind a port; 0 picks a free one."""
        scheme = "https" if tls.listening() else "http"
        tls.calling()
        bound = socket.socket(
            socket.AF_INET6 if ":" in host else socket.AF_INET, socket.SOCK_STREAM, socket.IPPROTO_TCP
        )
        try:
            bound.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
            bound.bind((host, port))
        except OSError as error:
            bound.close()
            raise BadInput(f"cannot listen on {host} port {port}: {error.strerror}") from None
        name = socket.gethostname() if host in ("0.0.0.0", "::") else f"[{host}]" if ":" in host else host
        return cls(bound, f"{scheme}://{name}:{bound.getsockname()[1]}")

    def server(self, app: FastAPI) -> uvicorn.Server:
        state = getattr(app, "state", None)
        if outbound := getattr(state, "outbound", None):
            outbound.listens_on(self.socket.getsockname()[0])
        certificate, key = tls.listening() or (None, None)
        config = uvicorn.Config(
            app,
            http=CoalescingProtocol,
            ws="none",
            log_config=None,
            log_level="warning",
            access_log=False,
            server_header=False,
            timeout_keep_alive=75,
            timeout_graceful_shutdown=math.ceil(settings.GRACE_S.get()),
            ssl_certfile=certificate,
            ssl_keyfile=key,
        )
        return _Server(config, getattr(state, "farewells", ()))

    def run(self, app: FastAPI) -> None:
        """Serve until a signal says stop."""
        logs.start()
        # Answers make many short-lived objects and no cycles; the default thresholds would rescan them often.
        gc.freeze()
        gc.set_threshold(100_000)
        keep_freed_memory()
        allow_many_connections()
        self.server(app).run([self.socket])


class _Server(uvicorn.Server):
    """Says its farewells while it still answers, so that no caller finds the port closed."""

    def __init__(self, config: uvicorn.Config, farewells: Sequence[Callable[[], Awaitable[None]]]) -> None:
        super().__init__(config)
        self._farewells = farewells

    async def on_tick(self, counter: int) -> bool:
        # A failed call leaves cycles, which would pile up for long under the collector's raised threshold.
        if counter % _YOUNG_TICKS == _YOUNG_TICKS - 1:
            gc.collect(2 if counter % _OLD_TICKS == _OLD_TICKS - 1 else 1)
        return await super().on_tick(counter)

    async def shutdown(self, sockets: list[socket.socket] | None = None) -> None:
        await asyncio.gather(*(farewell() for farewell in self._farewells))
        await super().shutdown(sockets)


def allow_many_connections() -> None:
    """Each subscriber holds a connection, and many systems start a process with room for only 1,024 files."""
    with suppress(ImportError, OSError, ValueError):
        import resource

        soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
        wanted = _OPEN_FILES if hard == resource.RLIM_INFINITY else min(_OPEN_FILES, hard)
        if 0 <= soft < wanted:
            resource.setrlimit(resource.RLIMIT_NOFILE, (wanted, hard))

"""Binds a service's port and runs it."""

import gc
import logging
import socket
from contextlib import suppress
from dataclasses import dataclass

import uvicorn
from fastapi import FastAPI

from awm.errors import BadInput

_OPEN_FILES = 65_536


@dataclass(frozen=True)
class Listener:
    """A bound port. Binding comes first, so that a taken port fails before any long work."""

    socket: socket.socket
    url: str

    @classmethod
    def bind(cls, host: str, port: int) -> "Listener":
        """Bind a port; 0 picks a free one."""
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
        return cls(bound, f"http://{name}:{bound.getsockname()[1]}")

    def server(self, app: FastAPI) -> uvicorn.Server:
        config = uvicorn.Config(
            app, log_level="warning", access_log=False, timeout_keep_alive=75, timeout_graceful_shutdown=3
        )
        return uvicorn.Server(config)

    def run(self, app: FastAPI) -> None:
        """Serve until a signal says stop."""
        logging.basicConfig(level=logging.WARNING, format="%(message)s")
        logging.getLogger("nexus").setLevel(logging.INFO)
        # Answers make many short-lived objects and no cycles; the default thresholds would rescan them often.
        gc.freeze()
        gc.set_threshold(100_000)
        allow_many_connections()
        self.server(app).run([self.socket])


def allow_many_connections() -> None:
    """Each subscriber holds a connection, and many systems start a process with room for only 1,024 files."""
    with suppress(ImportError, OSError, ValueError):
        import resource

        soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
        wanted = _OPEN_FILES if hard == resource.RLIM_INFINITY else min(_OPEN_FILES, hard)
        if 0 <= soft < wanted:
            resource.setrlimit(resource.RLIMIT_NOFILE, (wanted, hard))

"""How a service looks from outside: behind a reverse proxy, and to pages of other origins."""

from urllib.parse import urlsplit

from fastapi import FastAPI
from starlette.middleware.cors import CORSMiddleware
from starlette.types import ASGIApp, Receive, Scope, Send

from service_interface import logs, settings
from service_interface.http import service_url

_EXPOSED = ["Nexus-Complete", "Nexus-Next", "Nexus-Valid-Within-Metres", "Location", "ETag", "Content-Crs"]
_EXPOSED += ["Retry-After", logs.HEADER]


def apply_settings(app: FastAPI) -> None:
    """Apply `NEXUS_BASE_URL` and `NEXUS_CORS`."""
    if base_url := settings.BASE_URL.get():
        app.add_middleware(_Rebased, base_url=service_url(base_url))
    if origins := settings.CORS.get():
        app.add_middleware(
            CORSMiddleware, allow_origins=origins, allow_methods=["*"], allow_headers=["*"], expose_headers=_EXPOSED
        )


class _Rebased:
    """Makes each request look as it did to the proxy, so that every link is built from the public address."""

    def __init__(self, app: ASGIApp, base_url: str) -> None:
        self._app = app
        self._base = urlsplit(base_url)

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] == "http":
            base = self._base
            headers = [(b"host", base.netloc.encode()), *(pair for pair in scope["headers"] if pair[0] != b"host")]
            scope.update(scheme=base.scheme, headers=headers, root_path=base.path, path=base.path + scope["path"])
        await self._app(scope, receive, send)

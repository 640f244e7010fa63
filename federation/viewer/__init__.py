"""Serves the viewer: plain ES modules in static/, with no build step."""

import mimetypes
from pathlib import Path

from fastapi import FastAPI, Response
from fastapi.responses import FileResponse
from fastapi.staticfiles import StaticFiles
from starlette.types import Scope

from awm.cartography.providers import colours_of
from awm.model.classes import STANDARD

_STATIC = Path(__file__).parent / "static"

# A map carries its own <style>. No script runs but the viewer's files, and no other site may frame the token dialog.
_POLICY = (
    "default-src 'self'; style-src 'self' 'unsafe-inline'; img-src 'self' data:; "
    "object-src 'none'; base-uri 'none'; form-action 'none'; frame-ancestors 'self'"
)
# The modules import each other by name, so after an upgrade a browser must not mix old ones with new.
_REVALIDATE = {"Cache-Control": "no-cache"}


class _Files(StaticFiles):
    async def get_response(self, path: str, scope: Scope) -> Response:
        response = await super().get_response(path, scope)
        # Browsers fetch the icon again whenever the address changes, which is after every pan.
        response.headers.update({"Cache-Control": "max-age=86400"} if path == "logo.svg" else _REVALIDATE)
        return response


def install(app: FastAPI) -> None:
    """Serve the page at `/` and its files under `/viewer`."""
    mimetypes.add_type("text/javascript", ".js")  # Windows may say text/plain, which browsers refuse for a module

    @app.get("/", include_in_schema=False)
    async def page() -> FileResponse:
        return FileResponse(_STATIC / "index.html", headers={"Content-Security-Policy": _POLICY, **_REVALIDATE})

    @app.get("/viewer/classes.json", include_in_schema=False)
    async def parents() -> dict[str, str]:
        return {name: own.parent for name, own in STANDARD.items() if own.parent}

    @app.get("/viewer/colours.json", include_in_schema=False)
    async def colours(servers: str = "") -> dict[str, str]:
        return colours_of(servers.split())

    app.mount("/viewer", _Files(directory=_STATIC), name="viewer")

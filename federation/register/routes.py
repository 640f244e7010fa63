"""`/register/servers`."""

from dataclasses import replace
from typing import Any

from fastapi import APIRouter, Request, Response

from awm.formats.description import area_to_json
from awm.geometry.boxes import Box
from federation.register.registrar import Application, Registrar
from federation.register.registration import Registration
from federation.register.terms import Terms
from service_interface.access import require
from service_interface.bodies import json_response, read_json
from service_interface.http import service_url

_OPENAPI = {
    "requestBody": {
        "required": True,
        "content": {"application/json": {"schema": {"type": "object"}, "example": {"url": "http://127.0.0.1:8001"}}},
    }
}


def register_router(registrar: Registrar, terms: Terms) -> APIRouter:
    """Make the routes. Anyone may list the servers; changing the list needs a token for the name."""
    router = APIRouter(prefix="/register/servers")

    def entry(server: Registration) -> dict[str, Any]:
        health = registrar.health[server.name]
        return {
            "name": server.name,
            "url": server.url,
            "status": health.status,
            "message": health.fault,
            "latency_ms": health.latency_ms,
            "writable": server.description.writes is not None,
            "areas": [area_to_json(area) for area in server.description.areas],
        }

    @router.get("", summary="The registered servers and their areas")
    async def servers() -> Response:
        return json_response({"servers": [entry(server) for _, server in sorted(registrar.register.servers.items())]})

    @router.post("", summary="Register a server, or renew its lease", openapi_extra=_OPENAPI)
    async def admit(request: Request) -> Response:
        if not (grant := require(request)).names("register"):
            grant.require("register:NAME", to="registering")
        application = await read_json(request, Application, '{"url": "http://host:port"}')
        grant.require("admin")
        server, is_new = await registrar.admit(_checked(application))
        return json_response(entry(server), 201 if is_new else 200)

    @router.delete("/{name}", summary="Remove a server", status_code=204)
    async def dismiss(name: str, request: Request) -> Response:
        require(request, f"register:{name}")
        await registrar.dismiss(name)
        return Response(status_code=204)

    return router


def _checked(given: Application) -> Application:
    box = given.box and Box.parse(" ".join(map(str, given.box)))
    return replace(given, url=service_url(given.url), box=box)

"""`/register/servers`."""

from dataclasses import replace
from functools import partial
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
from service_interface.work import MANY_OBJECTS, off_loop_if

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
            "replicas": registrar.replicas(server.name),
        }

    async def entries(some: list[Registration]) -> list[dict[str, Any]]:
        many = sum(len(server.description.areas) for server in some) > MANY_OBJECTS
        return await off_loop_if(many, _with_areas, list(map(entry, some)), some)

    @router.get("", summary="The registered servers and their areas")
    async def servers() -> Response:
        return json_response({"servers": await entries([one for _, one in sorted(registrar.register.servers.items())])})

    @router.post("", summary="Register a server, or renew its lease", openapi_extra=_OPENAPI)
    async def admit(request: Request) -> Response:
        if not (grant := require(request)).names("register"):
            grant.require("register:NAME", to="registering")
        application = await read_json(request, Application, '{"url": "http://host:port"}')
        server, is_new = await registrar.admit(_checked(application), partial(terms.check_applicant, grant))
        is_brief = "return=minimal" in request.headers.get("prefer", "")
        told = entry(server) if is_brief else (await entries([server]))[0]
        if is_new:
            await terms.recheck_nodes()
        return json_response(told | {"lease_s": registrar.lease_s}, 201 if is_new else 200)

    @router.delete("/{name}", summary="Remove a server, or one of its replicas", status_code=204)
    async def dismiss(name: str, request: Request, url: str | None = None) -> Response:
        require(request, f"register:{name}")
        await registrar.dismiss(name, url and service_url(url))
        return Response(status_code=204)

    return router


def _with_areas(entries: list[dict[str, Any]], servers: list[Registration]) -> list[dict[str, Any]]:
    areas = ([area_to_json(area) for area in server.description.areas] for server in servers)
    return [{**entry, "areas": own} for entry, own in zip(entries, areas, strict=True)]


def _checked(given: Application) -> Application:
    box = given.box and Box.parse(" ".join(map(str, given.box)))
    return replace(given, url=service_url(given.url), box=box)

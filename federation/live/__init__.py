"""Positions and continuous queries through a node."""

from dataclasses import dataclass
from pathlib import Path

from fastapi import FastAPI, Request, Response

from awm.source import Source
from federation.live.dispatch import Dispatch
from federation.live.gate import Gate, Steady
from federation.live.mirror import Mirror
from federation.live.services import Services
from federation.register.registrar import Registrar
from service_interface.access import require
from service_interface.bodies import read_body
from service_interface.http import Http
from service_interface.live.handover import read_message
from service_interface.live.position_routes import PACKED, positions_router
from service_interface.live.subscriptions import Subscriptions
from service_interface.work import in_background


@dataclass(frozen=True)
class Node:
    """The parts of a node that its live routes work with."""

    federation: Source
    registrar: Registrar
    http: Http
    token: str
    data: Path


def install(app: FastAPI, node: Node) -> None:
    """Add the routes to a node."""
    subscriptions: Subscriptions = app.state.subscriptions
    subscriptions.fence_path = node.data / "node-fences.sqlite"
    services, gate = Services(node.registrar.register, node.http, node.token), Gate()
    mirror = Mirror(services, subscriptions)
    dispatch = Dispatch(services, mirror, gate, subscriptions)
    app.state.source = Steady(app.state.source, services, gate)
    app.state.companions += [lambda: in_background(mirror.keep()), lambda: in_background(dispatch.keep())]
    app.include_router(positions_router(dispatch))

    @app.post("/handover/settle", status_code=204, include_in_schema=False)
    async def settle(request: Request) -> None:
        require(request, "report")
        await dispatch.settle(read_message(await read_body(request), list[str]))

    @app.post("/handover/held", include_in_schema=False)
    async def held(request: Request) -> Response:
        require(request, "report", "read")
        found = await dispatch.held(read_message(await read_body(request), list[str]))
        return Response(found.pack(), media_type=PACKED)

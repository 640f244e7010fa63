"""Assembles a location service."""

from dataclasses import replace

from fastapi import APIRouter, Depends, FastAPI, Request, Response

from awm.continuous.fixes import Fixes
from awm.errors import BadInput
from location_service.node_link import NodeLink
from location_service.source import LocationService, Settings
from location_service.store import PositionStore
from service_interface.access import require
from service_interface.bodies import json_response, read_body
from service_interface.live.handover import Taken, read_message
from service_interface.live.position_routes import PACKED, positions_router
from service_interface.provider import Membership, create_provider_app
from service_interface.workers import supervisor
from service_interface.workers.sharing import shared

HELD_BY_THE_FIRST = ("/subscriptions", "/changes")


def create_location_app(settings: Settings, *, token: str, membership: Membership | None = None) -> FastAPI:
    """Make a location service. It is the app's `state.source`."""
    worker = supervisor.current()
    if membership and settings.redis:
        membership = replace(membership, replica=True)
    node = NodeLink(membership) if membership else None
    service = LocationService(settings, node)
    app = create_provider_app(
        service,
        name=settings.name,
        token=token,
        membership=membership if worker.is_first else None,
        companions=[service.running, *([node.running] if node else [])],
        subscriptions=service.subscriptions,
        tokens_at=service.store.tokens_at(token),
    )
    app.include_router(positions_router(service))
    app.include_router(_handover_router(service.store))
    return shared(app, worker, HELD_BY_THE_FIRST)


def _handover_router(store: PositionStore) -> APIRouter:
    async def authorized(request: Request) -> None:
        require(request, "report")
        require(request, "read")

    router = APIRouter(prefix="/handover", dependencies=[Depends(authorized)], include_in_schema=False)

    @router.post("/take")
    async def take(request: Request) -> Response:
        moves = await store.put(Fixes.unpack(await read_body(request)))
        taken = Taken(len(moves.fixes), moves.fixes.ids[moves.new].tolist())
        return json_response(taken)

    @router.post("/late", status_code=204)
    async def late(request: Request) -> None:
        if not all((fixes := Fixes.unpack(await read_body(request))).kinds.tolist()):
            raise BadInput("a late fix that is handed on must name its class")
        await store.put_late(fixes)

    @router.post("/held")
    async def held(request: Request) -> Response:
        ids = read_message(await read_body(request), list[str])
        await store.catch_up()
        return Response(store.positions.get(ids).pack(), media_type=PACKED)

    @router.post("/release", status_code=204)
    async def release(request: Request) -> None:
        await store.release(read_message(await read_body(request), dict[str, float]))

    return router

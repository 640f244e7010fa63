"""`/subscriptions`, and the feed that nodes follow."""

from dataclasses import replace
from functools import partial
from typing import Annotated, Any

import msgspec
from fastapi import APIRouter, Header, Query, Request, Response
from sse_starlette import EventSourceResponse

from awm.cartography.view import View
from awm.errors import BadInput, quoted
from awm.formats import events
from awm.formats.awql_subscribe import read_subscribe
from awm.geometry.boxes import Box
from service_interface.access import grant_of, require
from service_interface.bodies import read_body
from service_interface.live.entry import Pace, Write, stream
from service_interface.live.subscriptions import Subscriptions
from service_interface.live.webhooks import public_name
from service_interface.work import MANY_BYTES, off_loop_if

_EXAMPLE = """\
<subscribe type="MobileObject">
  <where><intersects><box>24.93 60.16 24.96 60.18</box></intersects></where>
</subscribe>"""
_OPENAPI = {
    "requestBody": {
        "required": True,
        "content": {"application/xml": {"schema": {"type": "string"}, "example": _EXAMPLE}},
    }
}
_Pixels = Annotated[int, Query(ge=1, le=20_000)]


def subscriptions_router(subscriptions: Subscriptions) -> APIRouter:
    """Make the routes. A subscription's address is its key, since a browser's EventSource can send no token."""
    router, pace = APIRouter(), Pace()

    @router.post(
        "/subscriptions", status_code=201, summary="Start a continuous query or a geofence", openapi_extra=_OPENAPI
    )
    async def subscribe(request: Request, response: Response) -> dict[str, Any]:
        if (grant := grant_of(request)).fault:
            grant.require()
        body = await read_body(request)
        asked = await off_loop_if(len(body) > MANY_BYTES, read_subscribe, body)
        entry = await subscriptions.create(replace(asked, privileged=grant.allows("read")), grant.token_id)
        location = response.headers["Location"] = f"{request.base_url}subscriptions/{entry.key}"
        return {
            "location": location,
            "events": f"{location}/events",
            "subscription": public_name(entry),
            **entry.report(),
        }

    @router.get("/subscriptions/{key}", summary="A subscription's state, average delay and omitting degree")
    async def report(key: str) -> dict[str, Any]:
        return subscriptions.find(key).report()

    @router.delete("/subscriptions/{key}", status_code=204, summary="End a subscription")
    async def end(key: str) -> None:
        await subscriptions.end(subscriptions.find(key))

    @router.get("/subscriptions/{key}/events", summary="A subscription's Server-Sent Events")
    async def listen(
        key: str,
        f: str = "awml",
        bbox: str | None = None,
        width: _Pixels = 1024,
        height: _Pixels = 768,
        last_event_id: Annotated[str, Header()] = "",
    ) -> Response:
        write = _writer(f.lower(), bbox, width, height)
        after = int(last_event_id) if last_event_id.isdecimal() and len(last_event_id) < 20 else -bool(last_event_id)
        return EventSourceResponse(stream(subscriptions.find(key), after, write, pace), sep="\n")

    @router.get("/changes", include_in_schema=False)
    async def changes(request: Request, after: str = "", wait_s: Annotated[float, Query(ge=0)] = 0) -> Response:
        require(request, "read")
        await subscriptions.tracking()
        found = await subscriptions.tracker.feed.after(after, wait_s)
        return Response(msgspec.msgpack.encode(found), media_type="application/vnd.msgpack")

    return router


def _writer(form: str, bbox: str | None, width: int, height: int) -> Write:
    if form == "svg":
        if bbox is None:
            raise BadInput("f=svg needs the map's view, as on /map.svg: bbox=W,S,E,N&width=…&height=…")
        return partial(events.write_svg, view=View.fitting(Box.parse(bbox), width, height))
    if form not in ("awml", "json"):
        raise BadInput(f"f must be one of awml, json, svg, not {quoted(form)}")
    return events.write_json if form == "json" else events.write_awml

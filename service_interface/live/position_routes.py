"""`/positions`, as a location service and a node both offer it."""

from typing import Any, Protocol
from urllib.parse import parse_qsl

from fastapi import APIRouter, Request, Response
from msgspec import Struct

from awm.continuous.fixes import Fixes
from awm.errors import BadInput, Forbidden, quoted
from awm.formats import phones
from awm.formats.fixes import Batch, Rejected, batch_of, decode_json, read_awml, read_fix, read_id, read_json
from service_interface.access import basic_credentials, require
from service_interface.bodies import json_response, read_body
from service_interface.token_routes import unkept_response
from service_interface.work import off_loop_if

PACKED = "application/vnd.nexus.fixes"
"""Fixes as one service passes them to another."""

_MANY_BYTES = 2**20
_LARGEST_PHONE_BODY = 2**20
_EXAMPLE = {"id": "bus-7", "lon": 24.94, "lat": 60.17, "type": "Vehicle", "speed_ms": 8.5, "heading": 90}
_OPENAPI = {
    "requestBody": {"required": True, "content": {"application/json": {"schema": {}, "example": _EXAMPLE}}},
    "parameters": [{"name": "strict", "in": "query", "schema": {"type": "boolean", "default": True}}],
}


class Tally(Struct):
    """What became of a request's fixes. An ignored one was late or repeated, and need not be sent again."""

    accepted: int = 0
    ignored: int = 0
    rejected: list[Rejected] = []


class Receiver(Protocol):
    """Where fixes go."""

    async def report(self, fixes: Fixes) -> Tally:
        """Return once the fixes are durable. A rejected one is named by its row."""
        ...

    async def erase(self, own_id: str) -> int:
        """Remove every trace of an object, and count the services that had its position."""
        ...


def uncovered(fixes: Fixes, rows: list[int], reason: str) -> list[Rejected]:
    """Reject some fixes for where they lie."""
    places = fixes.bounds[rows, :2].tolist()
    return [
        Rejected(row, fixes.ids[row], f"{x:.10g} {y:.10g} {reason}") for row, (x, y) in zip(rows, places, strict=True)
    ]


def positions_router(receiver: Receiver) -> APIRouter:
    """Make the routes."""
    router = APIRouter(prefix="/positions")

    @router.post("", summary="Report one fix or an array, as JSON or AWML", openapi_extra=_OPENAPI)
    async def positions(request: Request) -> Response:
        """A request with no good fix at all is refused, unless it says `strict=false`."""
        device = _reporter(request)
        body = await read_body(request)
        if request.headers.get("content-type") == PACKED and device is None:
            return json_response(await receiver.report(Fixes.unpack(body)))
        read = read_awml if body[:200].lstrip(b"\xef\xbb\xbf\xff\xfe\0 \t\r\n").startswith(b"<") else read_json
        tally = await _report(receiver, await off_loop_if(len(body) > _MANY_BYTES, read, body), device)
        if tally.rejected and not tally.accepted + tally.ignored and request.query_params.get("strict") != "false":
            raise _refusal(tally.rejected)
        return json_response(tally)

    @router.get("/osmand", summary="Report by the OsmAnd protocol")
    @router.post("/osmand", summary="Report by the OsmAnd protocol, or as Traccar's client does")
    async def osmand(request: Request) -> Response:
        device = _reporter(request)
        body = (await read_body(request, _LARGEST_PHONE_BODY)).strip()
        if body.startswith(b"{"):
            fields = phones.traccar(decode_json(body))
        else:
            fields = phones.osmand({**request.query_params, **dict(parse_qsl(body.decode(errors="replace")))})
        return json_response(await _from_phone(receiver, [fields], device))

    @router.post("/owntracks", summary="Report as OwnTracks does")
    async def owntracks(request: Request) -> list[Any]:
        device = _reporter(request)
        body = await read_body(request, _LARGEST_PHONE_BODY)
        sent, own_id = decode_json(body) if body.strip() else [], device or _owntracks_id(request)
        messages = sent if isinstance(sent, list) else [sent]
        user, _ = basic_credentials(request.headers.get("authorization", ""))
        await _from_phone(receiver, [phones.owntracks(one, own_id, user) for one in messages], device)
        return []

    @router.post("/tokens", summary="Make the token with which one device reports")
    async def token_for(request: Request, id: str) -> Response:
        require(request, "admin")
        token, secret = await request.app.state.keyring.issue([f"report:{read_id(id)}"])
        return unkept_response({"id": id, "token": secret, "token_id": token.id})

    @router.delete("/{id:path}", summary="Erase an object, with all that is kept of where it was")
    async def erase(request: Request, id: str) -> dict[str, int]:
        _check_own([read_id(id)], _reporter(request))
        return {"erased": await receiver.erase(id)}

    return router


def _reporter(request: Request) -> str | None:
    """Return the one device that a request's token reports as, or None if it reports as any."""
    grant = require(request)
    if devices := grant.names("report"):
        return None if grant.allows("report") else devices[0]
    grant.require("report")
    return None


async def _report(receiver: Receiver, batch: Batch, device: str | None) -> Tally:
    _check_own(batch.fixes.ids, device)
    tally = await receiver.report(batch.fixes) if len(batch.fixes) else Tally()
    if tally.rejected:
        for one, place in zip(tally.rejected, batch.place_of([one.index for one in tally.rejected]), strict=True):
            one.index = place
    tally.rejected = sorted([*tally.rejected, *batch.rejected], key=lambda one: one.index)
    return tally


async def _from_phone(receiver: Receiver, reports: list[phones.Fields | None], device: str | None) -> Tally:
    """A fix outside every area is acknowledged all the same: an error would block the phone's queue behind it."""
    batch = batch_of(({**fields, "id": fields["id"] or device} for fields in reports if fields), read_fix)
    if batch.rejected and not len(batch.fixes):
        raise _refusal(batch.rejected)
    return await _report(receiver, batch, device)


def _owntracks_id(request: Request) -> str | None:
    user, phone = (request.headers.get(f"x-limit-{key}") or request.query_params.get(key) for key in "ud")
    return "/".join(filter(None, (user, phone))) or None


def _check_own(ids: Any, device: str | None) -> None:
    for own in () if device is None else ids:
        if own != device:
            raise Forbidden(f"this is the token of {quoted(device)}, not of {quoted(own)}; nothing was changed")


def _refusal(rejected: list[Rejected]) -> BadInput:
    first, more = rejected[0], f"; {len(rejected) - 1} more were rejected too" if len(rejected) > 1 else ""
    return BadInput(f"fix {first.index}{f' ({quoted(first.id)})' if first.id else ''}: {first.message}{more}")

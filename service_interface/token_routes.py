"""`/tokens`."""

from typing import Annotated, Any

from fastapi import APIRouter, Request, Response
from msgspec import Meta, Struct

from awm.time.instants import iso
from service_interface.access import require
from service_interface.bodies import json_response, read_json
from service_interface.keyring import GUEST_PRIORITY, Keyring, Token

_EXAMPLE = {"scopes": ["register:campus"], "label": "The university", "days": 90}
_OPENAPI = {
    "requestBody": {
        "required": True,
        "content": {"application/json": {"schema": {"type": "object"}, "example": _EXAMPLE}},
    }
}


class _Wanted(Struct, forbid_unknown_fields=True):
    scopes: Annotated[list[str], Meta(max_length=1000)]
    label: Annotated[str, Meta(max_length=200, pattern=r"\A[^\x00-\x1f]*\Z")] = ""
    priority: Annotated[int, Meta(gt=-(2**31), lt=2**31)] = GUEST_PRIORITY
    days: Annotated[float, Meta(gt=0, le=36_500)] | None = None


def tokens_router(keyring: Keyring) -> APIRouter:
    """Make the routes. All but `self` are for administrators."""
    router = APIRouter(prefix="/tokens")

    @router.post("", status_code=201, summary="Make a token. It is shown this once", openapi_extra=_OPENAPI)
    async def create(request: Request) -> Response:
        require(request, "admin")
        wanted = await read_json(request, _Wanted, '{"scopes": ["write"]}')
        lifetime_s = wanted.days and wanted.days * 86_400
        token, secret = await keyring.issue(wanted.scopes, wanted.label, wanted.priority, lifetime_s)
        return unkept_response({"token": secret, **_entry(token)}, 201)

    @router.get("", summary="The tokens that this service has made")
    async def listed(request: Request) -> Response:
        require(request, "admin")
        await keyring.catch_up()
        return unkept_response({"tokens": list(map(_entry, sorted(keyring.tokens.values(), key=_age)))})

    @router.get("/self", summary="What the request's own token allows")
    async def own(request: Request) -> Response:
        grant = require(request)
        stored = keyring.tokens.get(grant.token_id or "")
        return unkept_response(_entry(stored) if stored else {"id": None, "scopes": sorted(grant.scopes)})

    @router.delete("/{id}", status_code=204, summary="Revoke a token")
    async def revoke(request: Request, id: str) -> None:
        require(request, "admin")
        await keyring.revoke(id)

    return router


def unkept_response(value: object, status: int = 200) -> Response:
    """Answer in JSON that no cache may keep."""
    response = json_response(value, status)
    response.headers["Cache-Control"] = "no-store"
    return response


def _age(token: Token) -> float:
    return token.created_s


def _entry(token: Token) -> dict[str, Any]:
    times_s = {"created": token.created_s, "expires": token.expires_s, "revoked": token.revoked_s}
    return {
        "id": token.id,
        "scopes": token.scopes,
        "label": token.label,
        "priority": token.priority if token.grant.names("register") else None,
        "status": token.status,
        **{name: time_s and iso(int(time_s)) for name, time_s in times_s.items()},
    }

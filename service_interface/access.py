"""Finds a request's token, and tells routes what it allows."""

import base64
from collections.abc import Mapping
from contextlib import suppress
from urllib.parse import parse_qsl

from starlette.requests import Request
from starlette.types import Scope

from awm.continuous.fixes import MOBILE
from awm.model.classes import is_a
from awm.query.tree import Change, Insert
from awm.source import Source
from service_interface.grants import Grant

GRANT = "nexus.grant"
"""The key under which a request's ASGI scope holds its grant."""


def presented(scope: Scope, path: str, headers: Mapping[bytes, bytes]) -> str | None:
    """Return a request's token.

    Phone apps cannot all set a header, so for positions the password of Basic authentication and `?token=` count too.
    """
    authorization = headers.get(b"authorization", b"").decode("latin-1")
    scheme, _, bearer = authorization.partition(" ")
    if scheme.lower() == "bearer":
        return bearer.strip()
    if not path.startswith("/positions"):
        return None
    return basic_credentials(authorization)[1] or dict(parse_qsl(scope["query_string"].decode("latin-1"))).get("token")


def basic_credentials(authorization: str) -> tuple[str, str]:
    """Return the user and the password of Basic authentication, or two empty texts."""
    scheme, _, encoded = authorization.partition(" ")
    if scheme.lower() == "basic":
        with suppress(ValueError):
            user, _, password = base64.b64decode(encoded).decode().partition(":")
            return user, password
    return "", ""


def grant_of(request: Request) -> Grant:
    grant: Grant = request.scope[GRANT]
    return grant


def require(request: Request, *scopes: str) -> Grant:
    """Refuse a request unless its token is valid and has all of these scopes."""
    (grant := grant_of(request)).require(*scopes)
    return grant


async def check_change(grant: Grant, change: Change, source: Source) -> None:
    """Refuse a change unless the token may make it.

    Changing a position is reporting it, and a change's receipt tells what matched, which is reading.
    """
    grant.require("write", to="a write")
    if grant.allows("read") and grant.allows("report"):
        return
    areas = [area for area in (await source.describe()).areas if area.live or area.private]
    if isinstance(change, Insert):
        if any(area.live for area in areas) and any(is_a(one.class_path, [MOBILE]) for one in change.records):
            grant.require("report", to="inserting a mobile object")
        return
    for area in areas:
        if area.holds(change.types) and change.where.may_match(area):
            to = f"a change that may touch {area.prefix}, unless its type or its locators rule that out,"
            grant.require(*["read"] * area.private, *["report"] * area.live, to=to)

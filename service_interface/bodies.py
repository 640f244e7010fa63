"""The bodies of requests and responses."""

from typing import TypeVar

import msgspec
from fastapi import Request, Response

from awm.errors import BadInput, TooLarge

T = TypeVar("T")

_LARGEST_JSON = 2**20


async def read_body(request: Request, largest: int | None = None) -> bytes:
    """Return a request's body, which has passed the stated limits. A route may have a lower one of its own."""
    body = await request.body()
    if largest is not None and len(body) > largest:
        raise TooLarge(f"the request is larger than {largest / 2**20:g} MiB")
    return body


async def read_json(request: Request, kind: type[T], example: str) -> T:
    """Read a small JSON body as a typed value."""
    try:
        return msgspec.json.decode(await read_body(request, _LARGEST_JSON), type=kind)
    except (msgspec.MsgspecError, UnicodeError, RecursionError) as error:
        raise BadInput(f"the body must be JSON like {example}: {error}") from None


def json_response(value: object, status: int = 200) -> Response:
    return Response(msgspec.json.encode(value), status, media_type="application/json")

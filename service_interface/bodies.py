"""The bodies of requests and responses."""

from typing import TypeVar

import msgspec
from fastapi import Request, Response

from awm.errors import BadInput, TooLarge

T = TypeVar("T")

LARGEST_BODY = 64 * 2**20
_LARGEST_JSON = 2**20


async def read_body(request: Request, largest: int = LARGEST_BODY) -> bytes:
    """Read a request's body, up to a limit."""
    chunks, size = [], 0
    async for chunk in request.stream():
        chunks.append(chunk)
        if (size := size + len(chunk)) > largest:
            raise TooLarge(f"the request is larger than {largest / 2**20:g} MiB")
    return b"".join(chunks)


async def read_json(request: Request, kind: type[T], example: str) -> T:
    """Read a small JSON body as a typed value."""
    try:
        return msgspec.json.decode(await read_body(request, _LARGEST_JSON), type=kind)
    except (msgspec.MsgspecError, UnicodeError, RecursionError) as error:
        raise BadInput(f"the body must be JSON like {example}: {error}") from None


def json_response(value: object, status: int = 200) -> Response:
    return Response(msgspec.json.encode(value), status, media_type="application/json")

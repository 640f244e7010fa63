"""JSON in requests and responses."""

from typing import TypeVar

import msgspec
from fastapi import Request, Response

from awm.errors import BadInput
from service_interface.awql_route import read_body

T = TypeVar("T")

_LARGEST_BODY = 2**20


async def read_json(request: Request, kind: type[T], example: str) -> T:
    """Read a small JSON body as a typed value."""
    try:
        return msgspec.json.decode(await read_body(request, _LARGEST_BODY), type=kind)
    except (msgspec.MsgspecError, UnicodeError, RecursionError) as error:
        raise BadInput(f"the body must be JSON like {example}: {error}") from None


def json_response(value: object, status: int = 200) -> Response:
    return Response(msgspec.json.encode(value), status, media_type="application/json")

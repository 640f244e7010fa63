"""How a command calls a service's JSON route."""

from contextlib import suppress
from typing import Any

from awm.errors import SourceFailed


def call(method: str, url: str, path: str, body: object = None, *, expecting: str | None = None) -> dict[str, Any]:
    """Send a request with the user's token, and return the JSON answer, which must have the key `expecting`."""
    import asyncio

    import msgspec

    from service_interface.http import Http, service_url
    from service_interface.tokens import token_for

    async def send() -> bytes:
        address, written = service_url(url), None if body is None else msgspec.json.encode(body)
        async with Http() as http:
            return (await http.request(method, address + path, written, token=token_for(address), timeout_s=30)).body

    with suppress(msgspec.MsgspecError):
        answer = msgspec.json.decode(asyncio.run(send()) or b"{}", type=dict[str, Any])
        if expecting is None or expecting in answer:
            return answer
    raise SourceFailed(f"{url} does not answer as a Nexus service")

"""A response that is joined from many pieces, and sent a slice at a time."""

import asyncio
from collections.abc import Mapping

from starlette.responses import Response
from starlette.types import Receive, Scope, Send

_FIRST_PIECES, _MOST_PIECES = 256, 4_096


class SlicedResponse(Response):
    """The caller reads one slice while the next is joined, and no copy of the whole is ever held."""

    def __init__(self, pieces: list[bytes], headers: Mapping[str, str], media_type: str) -> None:
        super().__init__(None, 200, {**headers, "Content-Length": str(sum(map(len, pieces)))}, media_type)
        self._pieces = pieces

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        await send({"type": "http.response.start", "status": self.status_code, "headers": self.raw_headers})
        pieces, start, end = self._pieces, 0, _FIRST_PIECES
        while end < len(pieces):
            await send({"type": "http.response.body", "body": b"".join(pieces[start:end]), "more_body": True})
            start, end = end, end + min(3 * end, _MOST_PIECES)
            if start > _MOST_PIECES:
                await asyncio.sleep(0)  # a fast reader never makes `send` wait, and others must have their turns
        await send({"type": "http.response.body", "body": b"".join(pieces[start:])})

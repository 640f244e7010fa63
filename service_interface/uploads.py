"""Receives a request's body within the limits, unpacking it on the way."""

import asyncio
import zlib
from collections.abc import Callable, Mapping

from starlette.requests import ClientDisconnect
from starlette.types import Message, Receive

from awm import limits
from awm.errors import BadInput, TooLarge, quoted
from awm.limits import MB
from service_interface.grants import Grant

_PARSED_ELEMENT_BYTES = 120


async def receive_body(
    receive: Receive, headers: Mapping[bytes, bytes], grant: Grant, hold: Callable[[int], None]
) -> bytes:
    """Return the whole body. `hold` is told how much memory it will take once parsed, and may refuse."""
    body = _Body(grant, hold)
    if (declared := headers.get(b"content-length", b"")).isdigit() and len(declared) < 30:
        body.check_size(int(declared))
    unpacker = _unpacker(headers.get(b"content-encoding", b"identity").decode("latin-1").strip().lower())
    more = True
    while more:
        chunk, more = _content(await receive())
        if unpacker:
            await unpacker.unpack(chunk, body)
        else:
            body.add(chunk)
    if unpacker:
        unpacker.finish()
    return b"".join(body.chunks)


def _content(message: Message) -> tuple[bytes, bool]:
    if message["type"] == "http.disconnect":
        raise ClientDisconnect
    return message.get("body", b""), message.get("more_body", False)


class _Body:
    def __init__(self, grant: Grant, hold: Callable[[int], None]) -> None:
        self.chunks: list[bytes] = []
        self._size = self._elements = 0
        self._hold = hold
        stated, self._writes = limits.current(), grant.allows("write") or grant.allows("report")
        self._largest = (stated.write_mb if self._writes else stated.query_mb) * MB
        self._most_elements = stated.write_elements if self._writes else stated.query_elements

    def check_size(self, size: int) -> None:
        if size > self._largest:
            raise self._refusal("mb", "the request is too large")

    def add(self, chunk: bytes) -> None:
        self.chunks.append(chunk)
        self._size += len(chunk)
        self.check_size(self._size)
        # Counted before parsing, since a parser gives the four bytes of an empty element thirty times as many.
        self._elements += chunk.count(b"<") - chunk.count(b"</") + chunk.count(b"=")
        if self._elements > self._most_elements:
            raise self._refusal("elements", "the request has too many elements and attributes")
        self._hold(self._size + self._elements * _PARSED_ELEMENT_BYTES)

    def _refusal(self, measure: str, what: str) -> TooLarge:
        if self._writes:
            return limits.passed(f"write_{measure}", f"{what}; send it in parts")
        return limits.passed(f"query_{measure}", f"{what} for one without a token that writes")


class _Unpacker:
    """Unpacks a megabyte at a time, so that the limit holds before the memory is taken."""

    def __init__(self, coding: str) -> None:
        self._coding = coding
        self._stream = zlib.decompressobj(zlib.MAX_WBITS | 32)
        self._packed_size = 0

    async def unpack(self, chunk: bytes, body: _Body) -> None:
        self._packed_size += len(chunk)
        body.check_size(self._packed_size)
        while chunk:
            if self._stream.eof:  # gzip allows several members in a row
                self._stream = zlib.decompressobj(zlib.MAX_WBITS | 32)
            try:
                body.add(self._stream.decompress(chunk, MB))
            except zlib.error:
                raise BadInput(f"the body is not {self._coding}, as its Content-Encoding says") from None
            chunk = self._stream.unused_data if self._stream.eof else self._stream.unconsumed_tail
            await asyncio.sleep(0)

    def finish(self) -> None:
        if self._packed_size and not self._stream.eof:
            raise BadInput(f"the body's {self._coding} stream is cut short")


def _unpacker(coding: str) -> _Unpacker | None:
    if coding in ("identity", ""):
        return None
    if coding not in ("gzip", "x-gzip", "deflate"):
        raise BadInput(f"Content-Encoding must be gzip or deflate, not {quoted(coding)}")
    return _Unpacker(coding)

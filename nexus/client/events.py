"""Reads a subscription's Server-Sent Events, and resumes them when the connection breaks."""

import asyncio
from collections.abc import AsyncGenerator, AsyncIterable, AsyncIterator, Mapping
from dataclasses import dataclass
from typing import Any

import aiohttp
import msgspec

from awm.errors import NotFound, SourceFailed
from service_interface import tls

_ATTEMPTS = 10
_PAUSE_S = 1.0
_SILENCE_S = 60
_LONGEST_LINE = 2**24


@dataclass(frozen=True)
class Event:
    """`name` is `enter`, `move`, `leave` or another of a stream's events, and `data` is its JSON."""

    name: str
    data: Mapping[str, Any]


async def follow(url: str) -> AsyncGenerator[Event]:
    """Yield the events of a stream for as long as it exists."""
    last_id, failures = "", 0
    timeout = aiohttp.ClientTimeout(sock_connect=_SILENCE_S, sock_read=_SILENCE_S)
    connector = aiohttp.TCPConnector(ssl=tls.calling())
    async with aiohttp.ClientSession(connector=connector, timeout=timeout, read_bufsize=_LONGEST_LINE) as session:
        while failures < _ATTEMPTS:
            try:
                async with session.get(url, headers={"Last-Event-ID": last_id} if last_id else {}) as response:
                    if response.status == 404:
                        raise NotFound("the subscription has ended")
                    response.raise_for_status()
                    async for fields in _messages(response.content):
                        last_id, failures = fields.get("id", last_id), 0
                        if "data" in fields:
                            yield Event(fields.get("event", "message"), msgspec.json.decode(fields["data"]))
            except (aiohttp.ClientError, TimeoutError):
                pass
            failures += 1
            await asyncio.sleep(_PAUSE_S)
    raise SourceFailed(f"the stream of events broke off, and {_ATTEMPTS} attempts to resume it failed")


async def _messages(lines: AsyncIterable[bytes]) -> AsyncIterator[dict[str, str]]:
    """Yield each message's fields. A keep-alive has none, and shows that a quiet stream works."""
    fields: dict[str, str] = {}
    async for line in lines:
        name, _, value = line.decode().rstrip("\r\n").partition(":")
        if name:
            fields[name] = value.removeprefix(" ")
        elif not line.strip():
            yield fields
            fields = {}

"""What a location service asks of its node."""

import asyncio
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, suppress

import msgspec

from awm.continuous.fixes import Fixes
from awm.errors import NexusError
from service_interface.http import Http
from service_interface.live.handover import read_message
from service_interface.live.position_routes import PACKED, Tally
from service_interface.provider import Membership
from service_interface.remote import RemoteSource
from service_interface.work import in_background

_TIMEOUT_S = 30.0
_SETTLE_S = 3.0
_RETRY_S = 1.0
_MOST_UNTOLD = 1_000_000


class NodeLink:
    """The node knows the other location services, so it is the one to hand objects on."""

    def __init__(self, membership: Membership) -> None:
        self._url, self._token = membership.node_url, membership.node_token
        self._http = Http()
        self.federation = RemoteSource(self._http, self._url, self._token)
        self._untold: set[str] = set()

    @asynccontextmanager
    async def running(self) -> AsyncIterator[None]:
        async with self._http, in_background(self._retry()):
            yield

    async def report(self, fixes: Fixes) -> Tally:
        url, headers = f"{self._url}/positions", {"Content-Type": PACKED}
        reply = await self._http.request("POST", url, fixes.pack(), headers, token=self._token, timeout_s=_TIMEOUT_S)
        return read_message(reply.body, Tally)

    async def held(self, ids: list[str]) -> Fixes:
        """Return what other services hold of objects that are new here, or nothing while the node is down."""
        with suppress(NexusError):
            if not self._untold:
                return Fixes.unpack(await self._handover("held", ids))
        return Fixes.blank(0)

    async def _handover(self, step: str, ids: list[str]) -> bytes:
        url, body = f"{self._url}/handover/{step}", msgspec.json.encode(ids)
        return (await self._http.request("POST", url, body, token=self._token, timeout_s=_SETTLE_S)).body

    async def tell_arrivals(self, ids: list[str]) -> None:
        """Have any other service let go of objects that are new here. While the node is down, nobody waits for it."""
        if (self._untold or not await self._settled(ids)) and len(self._untold) < _MOST_UNTOLD:
            self._untold.update(ids)

    async def _settled(self, ids: list[str]) -> bool:
        try:
            await self._handover("settle", ids)
        except NexusError:
            return False
        return True

    async def _retry(self) -> None:
        while True:
            await asyncio.sleep(_RETRY_S)
            if (ids := list(self._untold)) and await self._settled(ids):
                self._untold.difference_update(ids)

"""The location services in the register, and the calls that a node makes to them."""

from collections import deque
from dataclasses import dataclass
from typing import Any
from urllib.parse import quote, urlencode

import msgspec

from awm.continuous.fixes import Fixes
from awm.errors import BadInput, NexusError, SourceFailed, Unauthorized, Unavailable
from federation.register.index import Register
from federation.register.registration import Registration
from service_interface import tokens
from service_interface.http import Http
from service_interface.live.feed import Changes
from service_interface.live.handover import Taken, read_message

_TIMEOUT_S = 5.0
_WRITE_TIMEOUT_S = 30.0


@dataclass(frozen=True)
class Service:
    """A server with live areas: a location service, or another node that has some."""

    server: Registration
    http: Http
    addresses: deque[tuple[str, str]]
    """Each with its token. The first is used until it fails, since a cursor of changes is good at only one."""

    @property
    def name(self) -> str:
        return self.server.name

    @property
    def shape(self) -> Any:
        """Where it takes fixes. Another node takes none from this one."""
        return next((a.shape for a in self.server.description.areas if a.live and a.server == self.name), None)

    async def take(self, fixes: Fixes) -> Taken:
        return read_message(await self._call("POST", "handover/take", fixes.pack(), _WRITE_TIMEOUT_S), Taken)

    async def take_late(self, fixes: Fixes) -> None:
        await self._call("POST", "handover/late", fixes.pack(), _WRITE_TIMEOUT_S)

    async def held(self, ids: list[str]) -> Fixes:
        return self.unpack(await self._call("POST", "handover/held", msgspec.json.encode(ids)))

    async def release(self, times_s: dict[str, float]) -> None:
        await self._call("POST", "handover/release", msgspec.json.encode(times_s))

    async def erase(self, own_id: str) -> int:
        body = await self._call("DELETE", f"positions/{quote(own_id, safe='')}", None, _WRITE_TIMEOUT_S)
        return read_message(body, dict[str, int]).get("erased", 0)

    async def changes(self, cursor: str, wait_s: float) -> Changes:
        body = await self._call("GET", f"changes?{urlencode({'after': cursor, 'wait_s': wait_s})}")
        try:
            return msgspec.msgpack.decode(body, type=Changes)
        except msgspec.MsgspecError as error:
            raise SourceFailed(f"the changes of {self.name!r} cannot be read: {error}") from None

    def unpack(self, packed: bytes) -> Fixes:
        """Read the service's fixes, and refuse any that claim another's area."""
        try:
            fixes = Fixes.unpack(packed)
        except BadInput as error:
            raise SourceFailed(f"location service {self.name!r}: {error}") from None
        for kind in set(fixes.kinds.tolist()):
            area = kind and self.server.areas.get(kind.prefix)
            if not area or area.private != kind.private:
                raise SourceFailed(f"location service {self.name!r} reports objects outside its own areas")
        return fixes

    async def _call(self, method: str, path: str, body: bytes | None = None, timeout_s: float = _TIMEOUT_S) -> bytes:
        """Go on to the next replica if one fails. Each of these calls may be repeated."""
        fault: NexusError = SourceFailed("it has no address")
        for _ in range(len(self.addresses)):
            address, token = first = self.addresses[0]
            try:
                return (
                    await self.http.request(method, f"{address}/{path}", body, token=token, timeout_s=timeout_s)
                ).body
            except Unauthorized:
                fault = SourceFailed(f"location service {self.name!r} refuses this node's token")
            except (SourceFailed, Unavailable) as error:
                fault = type(error)(f"location service {self.name!r}: {error}")
            if self.addresses[0] == first:
                self.addresses.rotate(-1)
        raise fault


class Services:
    """Lists them by name, and lists them anew when the register has changed."""

    def __init__(self, register: Register, http: Http, token: str) -> None:
        self._register, self._http, self._token = register, http, token
        self._generation = -1
        self._listed: dict[str, Service] = {}

    def all(self) -> dict[str, Service]:
        if self._generation != self._register.generation:
            self._generation = self._register.generation
            self._listed = {
                name: Service(server, self._http, self._addresses(server))
                for name, server in sorted(self._register.servers.items())
                if any(area.live for area in server.description.areas)
            }
        return self._listed

    def _addresses(self, server: Registration) -> deque[tuple[str, str]]:
        before = self._listed.get(server.name)
        used = before.addresses[0][0] if before else server.url
        replicas = sorted(server.addresses.values(), key=lambda one: (one.draining, one.url != used))
        return deque((one.url, one.token or tokens.write_token(self._token, server.name)) for one in replicas)

    def receiving(self) -> list[Service]:
        """Return those that take fixes, the smallest area first."""
        return sorted((one for one in self.all().values() if one.shape is not None), key=lambda one: one.shape.area)

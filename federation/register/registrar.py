"""Admits servers to the register, and keeps what it says of them current."""

import asyncio
from collections import defaultdict
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from time import monotonic
from urllib.parse import urlsplit

from awm.errors import BadInput, Conflict, NexusError, NotFound, SourceFailed, SourceTimedOut, quoted
from awm.geometry.boxes import WORLD, Box
from awm.model import locators
from awm.model.areas import AugmentedArea, ClassSummary, Description
from awm.model.classes import class_path
from awm.query.tree import Select
from awm.source import Source
from federation.register.index import Register
from federation.register.registration import Registration
from federation.register.storage import RegisterFile

LEASE_S = 4.0
"""A server that has not been heard from for this long is called by the node instead."""

MOST_HOPS = 8

_PLAIN_AREA = "main"
_TIMEOUT_S = 4.0
_CHECK_S = 1.0
_CHECKS_AT_ONCE = 32

Connect = Callable[[Registration], Source]


@dataclass(frozen=True)
class Application:
    """A request to be registered. The name, box and classes are for a server without `GET /areas`."""

    url: str
    token: str | None = None
    name: str | None = None
    box: Box | None = None
    classes: tuple[str, ...] | None = None


@dataclass
class Health:
    """When a server was last heard from, and what went wrong since."""

    heard: float | None = None
    fault: str | None = None
    called: float = 0.0
    latency_ms: float | None = None
    """How long its latest answers took, smoothed."""

    def note_latency(self, seconds: float) -> None:
        before = 1000 * seconds if self.latency_ms is None else self.latency_ms
        self.latency_ms = round(0.8 * before + 0.2 * 1000 * seconds, 2)

    @property
    def status(self) -> str:
        return "unreachable" if self.fault else "unknown" if self.heard is None else "ok"


class Registrar:
    """The only writer of the register.

    A silent server stays registered until an operator removes it. Dropping it would make answers that lack
    its objects look complete.
    """

    def __init__(self, file: RegisterFile, connect: Connect, node_name: str) -> None:
        self.node_name = node_name
        self.register = Register()
        self.connect = connect
        self.health: defaultdict[str, Health] = defaultdict(Health)
        self._file = file
        self._changing = asyncio.Lock()
        # One call to an address at a time, so that an older description never lands after a newer one.
        self._calling: defaultdict[str, asyncio.Lock] = defaultdict(asyncio.Lock)
        for server in file.all():
            self.register.put(server)

    async def admit(self, application: Application) -> tuple[Registration, bool]:
        """Register a server or renew its lease. Also tell whether it is new."""
        async with self._calling[application.url]:
            server = await self._meet(application)
            if server.name == self.node_name:
                raise Conflict(f"{server.name!r} is this node's own name; a node cannot be its own source")
            known = self.register.servers.get(server.name)
            if known and known.url != server.url and await self._still_there(known):
                raise Conflict(f"the name {server.name!r} is taken by the server at {known.url}; pick another")
            if known and known.url == server.url and not server.token:
                server = replace(server, token=known.token)
            await self._keep(server)
        return server, known is None

    async def dismiss(self, name: str) -> None:
        async with self._changing:
            if name not in self.register.servers:
                raise NotFound(f"no server is registered as {quoted(name)}")
            await self._drop(name)

    async def refresh(self, name: str) -> None:
        """Ask a server for its areas again. A failure is noted in its health."""
        if (known := self.register.servers.get(name)) is None:
            return
        async with self._calling[known.url]:
            try:
                server = await self._call(known)
                if server.name != name:
                    raise SourceFailed(f"its address now answers as {server.name!r}")
                await self._keep(server, only_at_same_address=True)
            except NexusError as error:
                self.health[name].fault = str(error)

    async def watch(self) -> None:
        """Call each server whose lease has run out, or that holds none, for ever."""
        calls: dict[str, asyncio.Task[None]] = {}
        async with asyncio.TaskGroup() as group:
            while True:
                calls = {name: call for name, call in calls.items() if not call.done()}
                silent = [n for n in self.register.servers if n not in calls and self._is_silent(n)]
                silent.sort(key=lambda name: self.health[name].called)
                for name in silent[: _CHECKS_AT_ONCE - len(calls)]:
                    self.health[name].called = monotonic()
                    calls[name] = group.create_task(self.refresh(name))
                await asyncio.sleep(_CHECK_S)

    def _is_silent(self, name: str) -> bool:
        health = self.health[name]
        return bool(health.fault) or health.heard is None or monotonic() - health.heard > LEASE_S

    async def _meet(self, application: Application) -> Registration:
        name = application.name or locators.name_from(urlsplit(application.url).netloc)
        classes = application.classes and {class_path(path): ClassSummary() for path in application.classes}
        shape = (application.box or WORLD).geometry()
        area = AugmentedArea(locators.check_name(name, "a server"), _PLAIN_AREA, shape, classes or None)
        stranger = Registration(application.url, Description(name, (area,), plain=True), application.token)
        try:
            try:
                return await self._call(stranger)
            except SourceTimedOut:
                raise
            except NexusError:
                return await self._call(replace(stranger, self_described=False))
        except NexusError as error:
            raise BadInput(f"{application.url} does not answer as a Nexus server: {error}") from None

    async def _call(self, server: Registration) -> Registration:
        """Return a server's entry as it is now."""
        # As a full source, a plain server is asked for just one object instead of for all of them.
        source = self.connect(replace(server, description=replace(server.description, plain=False)))
        start = monotonic()
        try:
            async with asyncio.timeout(_TIMEOUT_S):
                if server.self_described:
                    server = replace(server, description=self._usable(await source.describe()))
                else:
                    await source.select(Select(limit=1))
        except TimeoutError:
            raise SourceTimedOut(f"no answer within {_TIMEOUT_S:g} s") from None
        self.health[server.name].note_latency(monotonic() - start)
        return server

    def _usable(self, description: Description) -> Description:
        """Of another node's areas, leave out those that it has from this one, and those too many nodes away.

        Nothing is written through it, since a write that went round a loop of nodes would never arrive.
        """
        if not description.node:
            return description
        areas = (area for area in description.areas if self.node_name not in area.via and len(area.via) <= MOST_HOPS)
        return replace(description, areas=tuple(areas), writes=None)

    async def _still_there(self, server: Registration) -> bool:
        with suppress(NexusError):
            return (await self._call(server)).name == server.name
        return False

    async def _keep(self, server: Registration, *, only_at_same_address: bool = False) -> None:
        async with self._changing:
            known = self.register.servers.get(server.name)
            if only_at_same_address and (known is None or known.url != server.url):
                return
            if server != known:
                self._check_areas(server)
                await asyncio.to_thread(self._file.put, server)
                self.register.put(server)
                for other in list(self.register.servers.values()):
                    if other.url == server.url and other.name != server.name:
                        await self._drop(other.name)
            health = self.health[server.name]
            health.heard, health.fault = monotonic(), None

    def _check_areas(self, server: Registration) -> None:
        for prefix, area in server.areas.items():
            held = self.register.holding(prefix)
            if held and server.name != held.server.name and not (area.via or held.area.via):
                raise Conflict(f"the area {prefix} is already provided by {held.server.name!r}")

    async def _drop(self, name: str) -> None:
        await asyncio.to_thread(self._file.remove, name)
        self.register.remove(name)
        self.health.pop(name, None)

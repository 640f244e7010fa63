"""Asks an address what it holds, and refuses what a server cannot truthfully say."""

import asyncio
from collections.abc import Callable
from dataclasses import dataclass, replace
from urllib.parse import urlsplit

from awm.errors import BadInput, NexusError, SourceTimedOut, Unavailable
from awm.geometry.boxes import WORLD, Box
from awm.model import locators
from awm.model.areas import AugmentedArea, ClassSummary, Description
from awm.model.classes import class_path
from awm.query.conditions import Relates
from awm.query.tree import Select
from awm.source import Source
from federation.register.registration import Registration
from service_interface.descriptions import Untruthful
from service_interface.work import off_loop_if

MOST_HOPS = 8

PROBE = Select(where=Relates("intersects", Box(0, 0, 1e-6, 1e-6).geometry()), limit=1, fuse=False)
"""A query that any kind of server answers without reading much."""

_PLAIN_AREA = "main"
_TIMEOUT_S = 4.0
_MANY_AREAS = 100
_LONGEST_VERSION, _LONGEST_CREDIT = 200, 5_000

Connect = Callable[[Registration], Source]


@dataclass(frozen=True)
class Application:
    """A request to be registered. The name, box and classes are for a server without `GET /areas`."""

    url: str
    token: str | None = None
    name: str | None = None
    box: Box | None = None
    classes: tuple[str, ...] | None = None
    replica: bool = False
    """Whether it holds the same objects as the addresses that have its name already."""
    draining: bool | None = None
    """None leaves that as it is."""
    version: str | None = None
    """If the register has this version already, the server is not asked for its areas."""


@dataclass(frozen=True)
class Interviewer:
    """Calls servers on behalf of one node."""

    connect: Connect
    node_name: str

    async def meet(self, application: Application, *, may_be_plain: bool) -> Registration:
        """Return the entry for an address, which `may_be_plain` unless it is known to describe itself."""
        name = application.name or locators.name_from(urlsplit(application.url).netloc)
        classes = application.classes and {class_path(path): ClassSummary() for path in application.classes}
        shape = (application.box or WORLD).geometry()
        area = AugmentedArea(locators.check_name(name, "a server"), _PLAIN_AREA, shape, classes or None)
        stranger = Registration(application.url, Description(name, (area,), plain=True), application.token)
        try:
            try:
                return await self.call(stranger)
            except NexusError as error:
                if not may_be_plain or isinstance(error, SourceTimedOut | Unavailable | Untruthful):
                    raise
                return await self.call(replace(stranger, self_described=False))
        except NexusError as error:
            raise BadInput(f"{application.url} does not answer as a Nexus server: {error}") from None

    async def call(self, server: Registration) -> Registration:
        """Return what one address says now, without the entry's other addresses."""
        if not server.self_described:
            await self.try_out(server)
            return server.changed(replicas=())
        if (description := await self.connect(server).describe()) is server.description:
            return server.changed(replicas=())
        usable = await off_loop_if(len(description.areas) > _MANY_AREAS, self._usable, description)
        return replace(server, description=usable, replicas=())

    async def try_out(self, server: Registration) -> None:
        """Fail unless an address answers a query."""
        if server.description.plain:  # as a full source, it is asked for one page instead of for all
            server = replace(server, description=replace(server.description, plain=False))
        query = replace(PROBE, via=(self.node_name,), deadline_s=_TIMEOUT_S / 2) if server.description.node else PROBE
        try:
            async with asyncio.timeout(_TIMEOUT_S):
                await self.connect(server).select(query)
        except TimeoutError:
            raise SourceTimedOut(f"no answer within {_TIMEOUT_S:g} s") from None

    def _usable(self, description: Description) -> Description:
        """Of another node's areas, leave out those that it has from this one, and those too many nodes away.

        Nothing is written through it, since a write that went round a loop of nodes would never arrive.
        """
        _check(description)
        if not description.node:
            return description
        areas = (area for area in description.areas if self.node_name not in area.via and len(area.via) <= MOST_HOPS)
        return replace(description, areas=tuple(areas), writes=None)


def _check(description: Description) -> None:
    if len(description.version or "") > _LONGEST_VERSION:
        raise Untruthful(f"its version is longer than {_LONGEST_VERSION} characters")
    if len({area.prefix for area in description.areas}) < len(description.areas):
        raise Untruthful("it describes an area twice")
    for area in description.areas:
        if len(area.version or "") > _LONGEST_VERSION or len(area.attribution) > _LONGEST_CREDIT:
            raise Untruthful(f"the version or the attribution of the area {area.prefix} is too long")

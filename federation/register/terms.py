"""What a server may claim: its own names, and no more standing than the operator has given it."""

import asyncio
from contextlib import suppress
from dataclasses import dataclass, replace

from awm.errors import Forbidden, NotFound
from awm.model.areas import AugmentedArea, WritePolicy
from federation.register.registrar import Registrar
from federation.register.registration import Registration
from service_interface.grants import Grant
from service_interface.keyring import Keyring, Token


@dataclass(frozen=True)
class Terms:
    """The terms of a token bind its names, whoever registers them and however the node hears of their areas."""

    registrar: Registrar
    keyring: Keyring

    def install(self) -> None:
        self.registrar.vet = self.vetted
        self.keyring.on_change.append(self._apply)

    def vetted(self, server: Registration) -> Registration:
        """Return as much of a server's description as the node believes."""
        description, token = server.description, self.keyring.binding(server.name)
        if not description.node and (foreign := [one for one in description.areas if one.server != server.name]):
            raise Forbidden(f"{server.name!r} offers the area {foreign[0].prefix}, which is under another's name")
        areas = [self._reached(one, server) for one in description.areas if not self._is_forged(one, server)]
        if token is None:
            return _believed(server, tuple(areas), description.writes)
        if any(area.live and area.server == server.name for area in areas):
            token.grant.require("report", "read", to=f"the location service {server.name!r}")
        own = tuple(
            replace(area, priority=min(area.priority, token.priority))
            for area in areas
            if token.grant.allows(f"register:{area.server}")
        )
        writes = description.writes if token.grant.allows("write") else None
        return _believed(server, own, writes)

    def _is_forged(self, area: AugmentedArea, node: Registration) -> bool:
        """A node cannot add to the areas of a server that is registered here itself."""
        owner = self.registrar.register.servers.get(area.server)
        return area.server != node.name and owner is not None and area.prefix not in owner.areas

    def _reached(self, area: AugmentedArea, server: Registration) -> AugmentedArea:
        """The shortest way to an area is taken, so a node must not pass for the area's own server."""
        via = (area.via or (server.name,)) if server.description.node else ()
        return area if via == area.via else replace(area, via=via)

    def check_applicant(self, grant: Grant, server: Registration) -> None:
        """Refuse a registration under a name that the token does not cover, or one that would displace another."""
        grant.require(f"register:{server.name}", to=f"registering as {server.name!r}")
        if (other := self.registrar.register.names.get(server.url, server.name)) != server.name:
            grant.require(f"register:{other}", to=f"taking the address of {other!r}")

    async def recheck_nodes(self) -> None:
        """Take from nodes what they had offered under the name of a server that has now joined."""
        nodes = [one for one in self.registrar.register.servers.values() if one.description.node]
        forgers = (node for node in nodes if any(self._is_forged(area, node) for area in node.description.areas))
        await asyncio.gather(*(self.registrar.refresh(node.name) for node in forgers))

    async def _apply(self, token: Token) -> None:
        for name in token.grant.names("register"):
            if self.keyring.binding(name):
                await self.registrar.refresh(name)
            else:
                with suppress(NotFound):
                    await self.registrar.dismiss(name)


def _believed(server: Registration, areas: tuple[AugmentedArea, ...], writes: WritePolicy | None) -> Registration:
    """A description that is believed whole stays the same object, so that hearing it again costs nothing."""
    description = server.description
    if (areas, writes) == (description.areas, description.writes):
        return server
    return server.changed(description=replace(description, areas=areas, writes=writes))

"""The register as a query about another time needs it: each area also covers what it held before."""

from dataclasses import replace
from typing import Any

from federation.register.index import Register
from federation.register.registrar import Registrar
from federation.register.registration import Registration, Replica


class PastRegistrar:
    """Stands in for a Registrar. Its register is apart, so that the present's areas stay as small as they are."""

    def __init__(self, registrar: Registrar) -> None:
        self._registrar = registrar
        self._followed: dict[str, Registration] = {}
        self._generation = -1
        self._register = Register()

    def __getattr__(self, name: str) -> Any:
        return getattr(self._registrar, name)

    @property
    def register(self) -> Register:
        self.follow()
        return self._register

    async def refresh(self, name: str, url: str | None = None) -> None:
        await self._registrar.refresh(name, url)
        self.follow()

    async def confirm(self, name: str, replica: Replica) -> None:
        await self._registrar.confirm(name, replica)
        self.follow()

    def follow(self) -> None:
        """Catch up with the register of the present."""
        present = self._registrar.register
        if self._generation == present.generation:
            return
        for name in self._followed.keys() - present.servers.keys():
            self._register.remove(name)
        for name, server in present.servers.items():
            if self._followed.get(name) is not server:
                areas = tuple(area.with_past for area in server.description.areas)
                self._register.put(server.changed(description=replace(server.description, areas=areas)))
        self._register.touch()
        self._followed, self._generation = dict(present.servers), present.generation

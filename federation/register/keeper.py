"""Keeps the register in memory and in its storage alike, and works on from memory while the storage is away."""

import asyncio
import logging
from collections.abc import Callable
from functools import partial

from awm.errors import NexusError
from federation.register import replicas
from federation.register.index import Register
from federation.register.registration import Registration
from federation.register.storage import RegisterFile

_log = logging.getLogger("nexus")


class Keeper:
    """A name comes and goes only if that can be stored. What a known server tells takes effect at once."""

    def __init__(self, file: RegisterFile, register: Register) -> None:
        self.is_away = False
        self.unstored: dict[str, Registration] = {}
        """For each name whose change is not stored yet, the entry that the change began from."""
        self.contested: set[str] = set()
        """Names of which another node stored a description meanwhile. Only the server can tell which is newer."""
        self._file = file
        self._register = register
        self._storing = asyncio.Lock()

    async def add(self, server: Registration, check: Callable[[], None]) -> None:
        """Store a server before it is known. `check` runs when no other addition can come between."""
        async with self._storing:
            check()
            await asyncio.to_thread(self._file.put, server)
            self._register.put(server)

    async def remove(self, name: str) -> None:
        async with self._storing:
            await asyncio.to_thread(self._file.remove, name)
            if name in self._register.servers:
                self._register.remove(name)
            self.unstored.pop(name, None)

    def change(self, server: Registration) -> None:
        """Change a known server in memory. `store` makes it last."""
        self.unstored.setdefault(server.name, self._register.servers[server.name])
        self._register.put(server)

    async def store(self, name: str) -> None:
        async with self._storing:
            if name not in self.unstored:
                return
            base, server = self.unstored[name], self._register.servers[name]
            try:
                stored = await asyncio.to_thread(self._file.change, name, partial(replicas.merged, base, server))
            except NexusError as error:
                if not self.is_away:
                    _log.warning("the register cannot be stored, so its changes are held in memory: %s", error)
                self.is_away = True
                return
            self.is_away = False
            if stored and server.description not in (base.description, stored.description):
                self.contested.add(name)
            if self._register.servers[name] is not server:
                self.unstored[name] = server
                return
            del self.unstored[name]
            if stored is None:
                self._register.remove(name)
            elif stored is not server:
                self._register.put(stored)

    async def store_all(self) -> None:
        for name in list(self.unstored):
            await self.store(name)
            if self.is_away:
                return

    async def reload(self) -> None:
        """Take over what other nodes on the same register have changed."""
        async with self._storing:
            stored = await asyncio.to_thread(self.read)
            for name in self._register.servers.keys() - stored.keys():
                self._register.remove(name)
                self.unstored.pop(name, None)
            for name, server in stored.items():
                known = self._register.servers.get(name)
                if server is not known and name not in self.unstored and server != known:
                    self._register.put(server)

    def read(self) -> dict[str, Registration]:
        """Return the stored servers, with their catalogues made."""
        return {server.name: server for server in self._file.all() if server.catalogue}

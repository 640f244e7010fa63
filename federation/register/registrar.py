"""Admits servers to the register, and keeps what it says of them current."""

import asyncio
import logging
from collections.abc import Callable, Container
from contextlib import suppress
from contextvars import Context
from heapq import nsmallest
from time import monotonic
from typing import Any

from awm.errors import Conflict, NexusError, NotFound, SourceFailed, quoted
from awm.model.answers import Receipt
from awm.query.tree import Change
from awm.source import Source
from federation.register import replicas
from federation.register.health import Health, Skipped
from federation.register.index import Register
from federation.register.interview import Application, Connect, Interviewer
from federation.register.keeper import Keeper
from federation.register.metrics import SourceMetrics
from federation.register.registration import Registration, Replica
from federation.register.storage import RegisterFile
from federation.register.switchboard import Switchboard, as_failure
from service_interface import logs
from service_interface.http import NotConnected
from service_interface.work import off_loop_if

__all__ = ["Application", "Registrar"]

_SHORTEST_LEASE_S = 4.0
_CHECK_S = 1.0
_CHECKS_A_ROUND = 16
_STORING_S = 1.0
_MANY_AREAS = 100
_LOOKS_FOR_AN_HEIR = 3
_LOST = "lost:"

_log = logging.getLogger("nexus")


class Registrar:
    """The only writer of the register.

    A silent server stays registered until an operator removes it. Dropping it would make answers that lack
    its objects look complete.
    """

    def __init__(self, file: RegisterFile, connect: Connect, node_name: str) -> None:
        self.node_name = node_name
        self.register = Register()
        self.switchboard = Switchboard(self.register, self._probe)
        self.health = _HealthByName(self)
        self.metrics = SourceMetrics(self.register, self.switchboard.health)
        self.vet: Callable[[Registration], Registration] = lambda server: server
        """Applies the operator's terms to what a server says of itself. It may run in a thread."""
        self._dial = connect
        self._interviewer = Interviewer(self._connect, node_name)
        self._keeper = Keeper(file, self.register)
        for server in self._keeper.read().values():
            self.register.put(server)
        file.follow(self._keeper.reload)

    @property
    def lease_s(self) -> float:
        """How long a server may be silent before the node calls it. Renewals cost the same however many there are."""
        return max(_SHORTEST_LEASE_S, _CHECK_S * len(self.register.names) / _CHECKS_A_ROUND)

    def connect(self, server: Registration, replica: Replica | None = None) -> Source:
        """Return one address of a server as a Source: by default, the one that takes its writes."""
        return self._connect(server.at(replica or self.switchboard.in_order(server, writing=True)[0]))

    def _connect(self, server: Registration) -> Source:
        if server.url.startswith(_LOST):
            raise NotConnected("its address has passed to another server")
        return self._dial(server)

    async def admit(
        self, application: Application, allowed: Callable[[Registration], None] = lambda server: None
    ) -> tuple[Registration, bool]:
        """Register a server or renew its lease, unless `allowed` raises. Also tell whether it is new."""
        url, health = application.url, self.switchboard.health[application.url]
        try:
            if known := self._unchanged(application):
                allowed(known.at(known.addresses[url]))
                name, is_new = known.name, False
            else:
                async with health.describing:
                    start, before = monotonic(), self._at(url)
                    may_be_plain = bool(application.name or not before or not before.self_described)
                    told = await self._vetted(await self._interviewer.meet(application, may_be_plain=may_be_plain))
                    allowed(told)
                    name, is_new = told.name, told.name not in self.register.servers
                    await self._enter(told, application.replica)
                    health.described = start
        finally:
            if url not in self.register.names and not health.describing.locked():
                self.switchboard.health.pop(url, None)
        self._note_heard(url)
        if application.draining is not None:
            self._change(replicas.drained(self._known(name), url, application.draining))
        await self._stored(name)
        return self._known(name), is_new

    async def dismiss(self, name: str, url: str | None = None) -> None:
        """Remove a server, or one of its addresses as long as another can stand for it."""
        known = self._known(name)
        for _ in range(_LOOKS_FOR_AN_HEIR):  # under steady writes, replicas on one store are seldom seen alike
            if url != known.url or len(known.replicas) < 2 or replicas.without(known, known.url):
                break
            await asyncio.gather(*(self.refresh(name, own) for own in known.addresses))
            known = self._known(name)
        if url is None:
            await self._keeper.remove(name)
        elif url not in known.addresses:
            raise NotFound(f"{name!r} has no address {quoted(url)}")
        elif (rest := replicas.without(known, url)) is None:
            raise Conflict(f"no other address holds the objects of {name!r}; remove the name if they are gone for good")
        else:
            self._change(rest)
            if rest.url != known.url:
                self.switchboard.spawn(self.refresh(name, rest.url), Context())
            await self._stored(name)
        _log.info("%s left the register", f"{url} of {name!r}" if url else repr(name), extra=logs.fields(source=name))

    async def refresh(self, name: str, url: str | None = None) -> None:
        """Ask a server for its areas again, by default where it takes writes. A failure is noted in its health."""
        if (known := self.register.servers.get(name)) is None:
            return
        url, start = url or self.switchboard.in_order(known, writing=True)[0].url, monotonic()
        try:
            await self._describe(url)
        except Exception as error:
            self.switchboard.suspect(url, as_failure(error, monotonic() - start))
        await self._stored(name)

    async def confirm(self, name: str, replica: Replica) -> None:
        """Fail unless a replica holds what the register says of its name. It is asked again if that is in doubt."""
        for may_ask in (True, False):
            known = self.register.servers.get(name)
            if not known or replicas.agrees(known, known.addresses.get(replica.url, replica)):
                return
            if may_ask:
                await self._describe(replica.url)
        raise Skipped(f"its replica at {replica.url} holds another version")

    async def write(self, server: Registration, change: Change) -> Receipt:
        """Send a write to one address. Another is tried only as long as it is certain that nothing was sent."""
        server, faults = self.register.servers.get(server.name, server), []
        for replica in self.switchboard.in_order(server, writing=True):
            start, health = monotonic(), self.switchboard.health[replica.url]
            try:
                if health.down:
                    raise health.excuse()
                await self.confirm(server.name, replica)
            except NexusError as error:
                faults.append(error)
                continue
            try:
                return await self.connect(server, replica).write(change)
            except NotConnected as error:
                self.switchboard.failed(replica.url, error, start)
                faults.append(error)
        raise NotConnected(f"{faults[0]}; nothing was written")

    def replicas(self, name: str) -> list[dict[str, Any]]:
        """Say how each address of a server fares."""
        server, listed = self._known(name), []
        for url, replica in server.addresses.items():
            health = self.switchboard.health[url]
            role = "draining" if replica.draining else None if replicas.agrees(server, replica) else "differs"
            status = health.status if health.error else role or health.status
            listed.append({"url": url, "status": status, "message": health.fault, "latency_ms": health.latency_ms})
        return listed

    async def watch(self) -> None:
        """Call each address whose lease has run out, or that holds none, and store what could not be, for ever."""
        board, calls = self.switchboard, dict[str | None, asyncio.Task[None]]()
        board.is_open = True
        try:
            while True:
                calls = {url: call for url, call in calls.items() if not call.done()}
                end = monotonic() + _CHECK_S
                for url in self._longest_silent(_CHECKS_A_ROUND, besides=calls):
                    if name := self.register.names.get(url):
                        calls[url] = board.spawn(self.refresh(name, url), None)
                    await asyncio.sleep(_CHECK_S / _CHECKS_A_ROUND)  # all at once, they would hold up queries
                if self._keeper.unstored and None not in calls:
                    calls[None] = board.spawn(self._keeper.store_all(), None)
                for url in board.health.keys() - self.register.names.keys():
                    if not board.health[url].describing.locked():
                        del board.health[url]
                await asyncio.sleep(end - monotonic())
        finally:
            await board.close()

    def _longest_silent(self, most: int, besides: Container[str | None]) -> list[str]:
        """Those that fail are left out, since they are being probed."""
        limit, health = monotonic() - self.lease_s, self.switchboard.health
        idle = (url for url in self.register.names if url not in besides)
        heard = ((one.heard or 0, url) for url in idle if not (one := health[url]).error or one.strikes)
        return [url for when, url in nsmallest(most, heard) if when < limit or not when]

    def _known(self, name: str) -> Registration:
        if (known := self.register.servers.get(name)) is None:
            raise NotFound(f"no server is registered as {quoted(name)}")
        return known

    def _at(self, url: str) -> Registration | None:
        known = self.register.servers.get(self.register.names.get(url, ""))
        return known and known.at(known.addresses[url])

    def _unchanged(self, application: Application) -> Registration | None:
        """Return the server for which an application tells nothing new."""
        known = self.register.servers.get(self.register.names.get(application.url, ""))
        if not known or application.token not in (None, (replica := known.addresses[application.url]).token):
            return None
        if application.version is None:
            return known if application.draining is not None else None  # a dead replica can be drained too
        return known if application.version == replica.version else None

    def _note_heard(self, url: str) -> None:
        health = self.switchboard.health[url]
        health.heard = monotonic()
        health.stirred.set()
        if not self.switchboard.is_open:
            health.error = None

    async def _probe(self, url: str) -> None:
        await self._describe(url)
        if (server := self._at(url)) and server.self_described:
            await self._interviewer.try_out(server)

    async def _describe(self, url: str) -> None:
        asked, health = monotonic(), self.switchboard.health[url]
        async with health.describing:
            # Many queries notice one change together, and one call that began after them serves them all.
            if health.described > asked or (before := self._at(url)) is None:
                return
            start, told = monotonic(), await self._vetted(await self._interviewer.call(before))
            if told.name != before.name:
                raise SourceFailed(f"its address now answers as {told.name!r}")
            if self.register.names.get(url) == told.name:
                known = self._known(told.name)
                if known.url == url and known.description not in (before.description, told.description):
                    self._keeper.contested.add(told.name)  # another node's came in during the call
                else:
                    self._change(replicas.heard(known, told, self._failing(known)))
            health.described = start
            health.note_latency(monotonic() - start)
            self._note_heard(url)

    async def _vetted(self, told: Registration) -> Registration:
        known = self.register.servers.get(told.name)

        def prepare() -> Registration:
            vetted = self.vet(told)
            if known and (known.description, known.self_described) == (vetted.description, vetted.self_described):
                return known.changed(url=told.url, token=told.token, replicas=())
            assert vetted.catalogue
            return vetted

        return await off_loop_if(len(told.description.areas) > _MANY_AREAS, prepare)

    def _failing(self, server: Registration) -> list[str]:
        return [url for url in server.addresses if self.switchboard.health[url].error]

    async def _enter(self, told: Registration, as_replica: bool) -> None:
        if told.name == self.node_name:
            raise Conflict(f"{told.name!r} is this node's own name; a node cannot be its own source")
        known, former = self.register.servers.get(told.name), self.register.names.get(told.url)
        if known and told.url in known.addresses:
            told = told.changed(token=told.token or known.addresses[told.url].token)
            self._change(replicas.heard(known, told, self._failing(known)))
            return
        await self._enter_address(told, as_replica)
        _log.info("%r joined from %s", told.name, told.url, extra=logs.fields(source=told.name, url=told.url))
        if former and (left := self.register.servers.get(former)) and told.url in left.addresses:
            await self._vacate(left, told.url, is_renamed=known is None)

    async def _vacate(self, server: Registration, url: str, *, is_renamed: bool) -> None:
        """Take an address from its former name. One that lost its port to a known server is still missed."""
        if (rest := replicas.without(server, url)) is None and is_renamed:
            return await self._keeper.remove(server.name)
        self._change(rest or server.changed(url=_LOST + server.name, replicas=()))
        return await self._stored(server.name)

    async def _enter_address(self, told: Registration, as_replica: bool) -> None:
        known = self.register.servers.get(told.name)
        gone = await self._gone(known) if known else []
        if known is None:
            with suppress(_Overtaken):
                return await self._keeper.add(told, lambda: self._check_free(told.name))
        known = self._known(told.name)
        if as_replica:
            if (known.description.plain, known.self_described) != (told.description.plain, told.self_described):
                raise Conflict(f"{told.url} is another kind of server than {known.url}, so it is no replica of it")
            return self._change(replicas.heard(known, told, [url for url in gone if url in known.addresses]))
        if there := [url for url in known.addresses if url not in gone and url != told.url]:
            raise Conflict(
                f"the name {told.name!r} is taken by the server at {there[0]}; pick another, or join as a replica"
            )
        return self._change(told)

    def _check_free(self, name: str) -> None:
        if name in self.register.servers:
            raise _Overtaken

    async def _gone(self, server: Registration) -> list[str]:
        """Return the addresses that no longer answer to a server's name."""

        async def is_there(replica: Replica) -> bool:
            with suppress(NexusError):
                return (await self._interviewer.call(server.at(replica))).name == server.name
            return False

        there = await asyncio.gather(*map(is_there, server.addresses.values()))
        return [url for url, answers in zip(server.addresses, there, strict=True) if not answers]

    def _change(self, server: Registration) -> None:
        if server != self.register.servers[server.name]:
            self._keeper.change(server)

    async def _stored(self, name: str) -> None:
        """Give other nodes the change before the caller goes on, unless the storage is slow or away."""
        if name in self._keeper.unstored and not self._keeper.is_away:
            await asyncio.wait([self.switchboard.spawn(self._keeper.store(name), Context())], timeout=_STORING_S)
        if name in self._keeper.contested and (known := self.register.servers.get(name)):
            self._keeper.contested.discard(name)
            await asyncio.wait([self.switchboard.spawn(self.refresh(name, known.url), Context())], timeout=_STORING_S)


class _Overtaken(Exception):
    """Another address has taken a free name in the meantime."""


class _HealthByName:
    """The health of a server is that of the address which would be asked."""

    def __init__(self, registrar: Registrar) -> None:
        self._register, self._board = registrar.register, registrar.switchboard

    def __getitem__(self, name: str) -> Health:
        server = self._register.servers.get(name)
        return self._board.health[self._board.in_order(server)[0].url] if server else Health()

"""Passes a write on to its server. The node keeps nothing of it, so a retry may go to any node."""

import asyncio
from dataclasses import dataclass, replace

from awm.errors import Conflict, Forbidden, NexusError, SourceFailed, SourceTimedOut, Unauthorized
from awm.model.answers import Receipt
from awm.query import changes
from awm.query.questions import ask
from awm.query.retries import NO_OBJECT
from awm.query.tree import LARGEST_PAGE, AsOf, Change, Delete, Insert, Portion, Select, Update
from awm.source import Source, select_all
from awm.time.instants import LATEST_S
from awm.versions.history import ListVersions
from awm.versions.timeline import concerns
from federation import writes
from federation.register.registrar import Registrar
from federation.register.registration import Registration
from service_interface.http import NotConnected

_WRITE_TIMEOUT_S = 60.0
_RECALL_TIMEOUT_S = 10.0
_UNLIKELY_RECALL_TIMEOUT_S = 2.0


@dataclass(frozen=True)
class Dispatch:
    """Writes through one node."""

    registrar: Registrar
    node: Source

    async def write(self, change: Change) -> Receipt:
        """An earlier try may have changed what a write matches, so other servers are asked whether they had it."""
        try:
            server, share = await self._routed(change)
        except (Conflict, Forbidden):
            if earlier := await self._recalled(change, self._rivals(change)):
                return earlier
            raise
        rivals = [one for one in self._rivals(change) if server is None or one.name != server.name]
        if earlier := await self._recalled(change, rivals):
            return earlier
        if server is None:
            return Receipt("deleted" if isinstance(change, Delete) else "updated", ())
        receipt = await self._send(server, share)
        await self.registrar.refresh(server.name)
        return receipt

    async def _routed(self, change: Change) -> tuple[Registration | None, Change]:
        """Return the server that is to apply a change, if any is, and the change as it is to apply it."""
        if isinstance(change, Insert):
            change = replace(change, records=tuple(changes.ready_to_insert(change.records)))
            return writes.home_of(self.registrar.register, change), change
        matches = await (self._dated_matches(change, change.portion) if change.portion else self._matches(change))
        return writes.holder_of(self.registrar.register, change, matches) if matches else (None, change)

    async def _matches(self, change: Update | Delete) -> set[str]:
        query = Select(change.types, change.where, limit=LARGEST_PAGE, fuse=False, strict=True, privileged=True)
        return set((await select_all(self.node, query)).objects.locators)

    async def _dated_matches(self, change: Update | Delete, portion: Portion) -> set[str]:
        """Return the objects with a period that matches. Only a writable server must answer: no other could change."""
        question = ListVersions(types=change.types, where=change.where, as_of=AsOf(known_s=LATEST_S), privileged=True)
        writable, found = {server.name for server in self._rivals(change)}, set()
        while True:
            report = await ask(self.node, question)
            missing = (one for one in report.sources if one.missing and one.name in writable)
            if faults := [f"{one.name}: {one.message}" for one in missing]:
                raise SourceFailed(f"nothing was changed, since not all objects can be seen ({'; '.join(faults)})")
            found |= {row["id"] for row in report.rows if concerns(dict(row), portion)}
            if report.facts["next"] is None:
                return found
            question = replace(question, cursor=report.facts["next"])

    def _rivals(self, change: Change) -> list[Registration]:
        """Return the servers that could apply a change, or could have."""
        return [server for server in self.registrar.register.servers.values() if writes.could_take(server, change)]

    async def _recalled(self, change: Change, servers: list[Registration]) -> Receipt | None:
        """Return the receipt of an earlier try, if one of these servers had it."""
        if change.once is None:
            return None
        replies = await asyncio.gather(*(self._recall(server, change) for server in servers), return_exceptions=True)
        for server, reply in zip(servers, replies, strict=True):
            if isinstance(reply, Receipt) and reply.locators:
                await self.registrar.refresh(server.name)
                return reply
        for reply in replies:
            if isinstance(reply, BaseException):
                raise reply
        return None

    async def _recall(self, server: Registration, change: Change) -> Receipt | None:
        """Ask one server, by a write that names no object. One far away must not hold up everybody's inserts."""
        must_answer = not (isinstance(change, Insert) and writes.is_far(server, change.records[0]))
        try:
            async with asyncio.timeout(_RECALL_TIMEOUT_S if must_answer else _UNLIKELY_RECALL_TIMEOUT_S):
                return await self.registrar.write(server, Delete((), NO_OBJECT, once=change.once))
        except (Unauthorized, Forbidden):  # so it refused any earlier try too
            return None
        except Conflict:
            raise
        except (NexusError, TimeoutError) as error:
            if not must_answer:
                return None
            raise SourceFailed(
                f"nothing was changed, since server {server.name!r} cannot be asked whether it has had this write: "
                f"{error if isinstance(error, NexusError) else 'it did not answer in time'}"
            ) from None

    async def _send(self, server: Registration, change: Change) -> Receipt:
        try:
            async with asyncio.timeout(_WRITE_TIMEOUT_S):
                return await self.registrar.write(server, change)
        except TimeoutError:
            raise SourceTimedOut(f"server {server.name!r} did not confirm the write; it may have happened") from None
        except NotConnected as error:
            raise SourceFailed(f"server {server.name!r} did not get the write: {error}") from None
        except Unauthorized:
            raise SourceFailed(f"server {server.name!r} refuses this node's token; register it with its own") from None
        except SourceFailed as error:
            raise SourceFailed(f"server {server.name!r} did not confirm the write: {error}") from None

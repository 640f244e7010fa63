"""All calls that one query makes to servers: under one deadline, checked, and accounted for."""

import asyncio
from collections import defaultdict
from collections.abc import AsyncGenerator, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from time import monotonic

import numpy as np

from awm.errors import BadInput, NexusError, SourceFailed, SourceTimedOut
from awm.geometry import boxes
from awm.model.answers import Answer, SourceStatus, Status, worst_statuses
from awm.model.areas import AugmentedArea, attribution_of
from awm.model.locators import prefix_of
from awm.model.objects import Column, Objects
from awm.model.reports import Report
from awm.query.conditions import HasId, Relates
from awm.query.questions import Analyst, Question
from awm.query.tree import LARGEST_PAGE, AsOf, Select
from federation.register.registrar import Registrar
from federation.register.registration import Registration

# One call may use this share of the time that is left, so a stalled server leaves time to ask the others.
_SHARE_OF_TIME = 0.8
# A query that any kind of server answers without reading much.
_PROBE = Select(where=Relates("intersects", boxes.Box(0, 0, 1e-6, 1e-6).geometry()), limit=1, fuse=False)


@dataclass
class Account:
    """What one server cost in one query, and how it fared."""

    requests: int = 0
    objects: int = 0
    seconds: float = 0.0
    status: Status = "ok"
    message: str | None = None

    @property
    def lost(self) -> bool:
        return self.status in ("failed", "timeout")


class Calls:
    """Asks servers for one query. A failure never raises: it is noted, and the server is not asked again."""

    def __init__(
        self, registrar: Registrar, deadline_s: float, via: tuple[str, ...] = (), as_of: AsOf | None = None
    ) -> None:
        self.as_of = as_of
        """The time that every call asks about."""
        self.register = registrar.register
        self.accounts: defaultdict[str, Account] = defaultdict(Account)
        self.found_stale = False
        """Whether a server turned out to have changed since the register last heard from it."""
        self._registrar = registrar
        self._via = (*via, registrar.node_name)
        self._behind_nodes: dict[str, SourceStatus] = {}
        self._end = monotonic() + deadline_s

    @property
    def all_well(self) -> bool:
        """Whether all that was read so far is whole and current, and so may be cached."""
        return not self.found_stale and all(account.status == "ok" for account in self.accounts.values())

    def has_lost(self, name: str) -> bool:
        """Tell whether a registered server, or one behind another node, has failed in this query."""
        if name in self.accounts:
            return self.accounts[name].lost
        return name in self._behind_nodes and self._behind_nodes[name].missing

    @contextmanager
    def own_work(self) -> Iterator[None]:
        """Stop the clock while the node computes. The deadline bounds the wait for servers."""
        start = monotonic()
        try:
            yield
        finally:
            self._end += monotonic() - start

    async def select(self, server: Registration, query: Select) -> Answer | None:
        """Return one page from a server, or None if it failed."""
        query = replace(query, as_of=self.as_of) if self.as_of else query
        account = self.accounts[server.name]
        if account.lost:
            return None
        start = monotonic()
        allowed_s = max(self._end - start, 0) * _SHARE_OF_TIME
        account.requests += 1
        if server.description.node:  # this node does all the fusing, and must hear of a stalled server in time
            query = replace(query, fuse=False, via=self._via, deadline_s=round(allowed_s, 3))
        try:
            async with asyncio.timeout(allowed_s):
                answer = await self._checked(server, query)
        except (TimeoutError, SourceTimedOut):
            account.status, account.message = "timeout", f"no answer within {allowed_s:.2f} s"
            return None
        except NexusError as error:
            account.status, account.message = "failed", str(error)
            return None
        finally:
            account.seconds += monotonic() - start
            self._registrar.health[server.name].fault = account.message if account.lost else None
        self._registrar.health[server.name].note_latency(monotonic() - start)
        account.objects += len(answer.objects)
        if account.status == "ok":
            account.message = next((s.message for s in answer.sources if s.name == server.name), None)
        if not answer.complete and not account.lost:
            missing = ", ".join(source.name for source in answer.sources if source.missing)
            account.status, account.message = "partial", f"its answer lacks {missing}"
        return self._from_node(answer, server) if server.description.node else answer

    async def analyse(self, server: Registration, question: Question) -> Report | None:
        """Return a Nexus server's answer to a question, or None if it failed."""
        account, start = self.accounts[server.name], monotonic()
        if account.lost:
            return None
        allowed_s = max(self._end - start, 0) * _SHARE_OF_TIME
        account.requests += 1
        source = self._registrar.connect(server)
        assert isinstance(source, Analyst), "a plain server answers only selects"
        question = replace(question, via=self._via, deadline_s=round(allowed_s, 3), as_of=self.as_of)
        try:
            async with asyncio.timeout(allowed_s):
                report = await source.analyse(question)
        except (TimeoutError, SourceTimedOut):
            account.status, account.message = "timeout", f"no answer within {allowed_s:.2f} s"
            return None
        except NexusError as error:
            account.status, account.message = "failed", str(error)
            return None
        finally:
            account.seconds += monotonic() - start
        if report and not report.complete:
            account.status, account.message = "partial", "its answer is not complete"
        return report

    def _from_node(self, answer: Answer, node: Registration) -> Answer:
        """Keep another node's objects only for the areas that are asked of it, and note how its servers fared."""
        held = (self.register.holding(prefix) for prefix in node.areas)
        areas = [one.area for one in held if one and one.server.name == node.name]
        names, prefixes = {area.server for area in areas}, tuple(area.prefix for area in areas)
        statuses = (*self._behind_nodes.values(), *(status for status in answer.sources if status.name in names))
        self._behind_nodes = {status.name: status for status in worst_statuses(statuses)}
        own = np.array([locator.startswith(prefixes) for locator in answer.objects.locators], dtype=bool)
        return replace(answer, objects=answer.objects.take(own))

    async def check_on(self, servers: Iterable[Registration]) -> None:
        """Find out whether servers that failed lately still do, so that every page of a query agrees on it."""
        doubted = (one for one in servers if self._registrar.health[one.name].fault and one.name not in self.accounts)
        await asyncio.gather(*(self.select(server, _PROBE) for server in doubted))

    def servers_of(self, areas: Iterable[AugmentedArea]) -> list[Registration]:
        held = (self.register.holding(area.prefix) for area in areas)
        return list({one.server.name: one.server for one in held if one}.values())

    async def pages(self, server: Registration, query: Select) -> AsyncGenerator[Objects]:
        """Yield a server's pages, until the last or until it fails."""
        while answer := await self.select(server, query):
            yield answer.objects
            if answer.next is None:
                break
            query = replace(query, cursor=answer.next)

    async def select_all(self, server: Registration, query: Select) -> Objects:
        """Return every page from a server, or those that came before it failed."""
        return Objects.concat([page async for page in self.pages(server, replace(query, limit=LARGEST_PAGE))])

    async def fetch(self, locators: Iterable[str], needs: frozenset[Column]) -> Objects:
        """Return the representations with these locators, from whichever servers hold them."""
        by_server: defaultdict[str, set[str]] = defaultdict(set)
        for locator in locators:
            if held := self.register.holding(prefix_of(locator)):
                by_server[held.server.name].add(locator)
        calls = (
            self.select_all(self.register.servers[name], Select(where=HasId(frozenset(own)), fuse=False, needs=needs))
            for name, own in by_server.items()
        )
        return Objects.concat(await asyncio.gather(*calls))

    def statuses(self) -> tuple[SourceStatus, ...]:
        """Say how each server that was asked has fared."""
        statuses = []
        for name, account in sorted(self.accounts.items()):
            known = self.register.servers.get(name)
            version, areas = (known.description.version, known.description.areas) if known else (None, ())
            areas = () if known and known.description.node else areas
            statuses.append(SourceStatus(name, account.status, account.message, version, attribution_of(areas)))
        return worst_statuses([*statuses, *self._behind_nodes.values()])

    async def _checked(self, server: Registration, query: Select) -> Answer:
        try:
            answer = await self._registrar.connect(server).select(query)
        except BadInput:
            await self._catch_up(server)  # it may have dropped a class since the register last heard
            raise
        server = self.register.servers.get(server.name, server)
        version = next((source.version for source in answer.sources if source.name == server.name), None)
        if version is not None and version != server.description.version:
            server = await self._catch_up(server)
        if answer.next is not None and answer.next == query.cursor:
            raise SourceFailed("it repeats a page")
        try:
            _check_own(answer.objects, server)
        except SourceFailed:
            if version is not None:
                raise
            _check_own(answer.objects, await self._catch_up(server))  # its answers do not tell when its areas grow
        return answer

    async def _catch_up(self, server: Registration) -> Registration:
        await self._registrar.refresh(server.name)
        current = self.register.servers.get(server.name, server)
        self.found_stale |= current.description != server.description
        return current


def _check_own(objects: Objects, server: Registration) -> None:
    """Refuse an answer with an object that is repeated, is another's, or lies outside its area."""
    own = objects.locators.tolist()
    if not own:
        return
    if len(set(own)) < len(own):
        raise SourceFailed("its answer holds an object twice")
    # Locators that share a prefix sort together, so two ends that agree speak for all.
    first, last = prefix_of(min(own)), prefix_of(max(own))
    prefixes = None if first == last else np.array([prefix_of(locator) for locator in own], dtype=object)
    represented = {prefix_of(one.locator) for _, fusion in objects.fused() for one in fusion.representations}
    for prefix in represented | ({first} if prefixes is None else set(prefixes)):
        if (area := server.areas.get(prefix)) is None:
            raise SourceFailed(f"its answer holds objects of {prefix}, which is not its own area")
        bounds = objects.bounds if prefixes is None else objects.bounds[prefixes == prefix]
        if not boxes.meeting(bounds, boxes.boxes_of(area.shape)).all():
            raise SourceFailed(f"its answer holds objects outside its area {area.name!r}")

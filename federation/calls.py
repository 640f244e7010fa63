"""All calls that one query makes to servers: under one deadline, checked, and accounted for."""

import asyncio
import logging
from collections import defaultdict
from collections.abc import AsyncGenerator, Awaitable, Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from time import monotonic
from typing import TypeVar

import numpy as np

from awm.errors import BadInput, NexusError, SourceFailed, SourceTimedOut, quoted
from awm.model.answers import Answer, SourceStatus, Status, worst_statuses
from awm.model.areas import AugmentedArea
from awm.model.locators import prefix_of
from awm.model.objects import DECODED, Column, Objects
from awm.model.reports import Report
from awm.query.conditions import HasId
from awm.query.questions import Analyst, Question
from awm.query.tree import LARGEST_PAGE, AsOf, Select
from awm.versions.reach import NO_HISTORY, lacks_history
from federation.checks import check_bounds, check_own
from federation.register.health import Skipped
from federation.register.interview import PROBE
from federation.register.registrar import Registrar
from federation.register.registration import Registration, Replica
from service_interface import logs

Reply = TypeVar("Reply", bound=Answer | Report | None)

# One call may use this share of the time that is left, so a stalled server leaves time to ask the others.
_SHARE_OF_TIME = 0.8
_SHORT_PAGE, _MOST_SHORT_PAGES = 10, 100
_MOST_PAGES_AT_ONCE = 10
_LONGEST_MESSAGE = 1_000

_log = logging.getLogger("nexus")


@dataclass
class Account:
    """What one server cost in one query, and how it fared."""

    requests: int = 0
    objects: int = 0
    seconds: float = 0.0
    status: Status = "ok"
    message: str | None = None
    short_pages: int = 0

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
        if server.description.node:  # this node does all the fusing, and must hear of a stalled server in time
            query = replace(query, fuse=False, via=self._via, deadline_s=round(self._allowed_s(), 3))
        answer = await self._call(server, lambda replica: self._page(server, replica, query))
        return self._from_node(answer, server) if answer and server.description.node else answer

    async def analyse(
        self,
        server: Registration,
        question: Question,
        check: Callable[[Report], object] = lambda report: None,
        *,
        pages: float = 1,
    ) -> Report | None:
        """Return a Nexus server's answer to a question, or None if it failed.

        Whatever `check` raises makes the report the server's failure, so read a stranger's rows there first.
        The call may take as long as so many `pages` would, up to a bound, since the server's own counts say how many.
        """
        pages = min(max(pages, 1), _MOST_PAGES_AT_ONCE)
        question = replace(question, via=self._via, deadline_s=round(self._allowed_s() * pages, 3), as_of=self.as_of)

        async def report_of(replica: Replica) -> Report | None:
            source = self._registrar.connect(server, replica)
            assert isinstance(source, Analyst), "a plain server answers only selects"
            if (report := await self._current(server, replica, source.analyse(question))) is None:
                return None
            try:
                check(report)
            except BadInput as error:
                raise SourceFailed(f"its answer cannot be read: {error}") from None
            own = tuple(one for one in report.sources if one.name == server.name or server.catalogue.of(one.name))
            if len(own) < len(report.sources):  # it cannot speak for others
                report = replace(report, sources=own, cut_short=not report.complete)
            return report

        return await self._call(server, report_of, pages)

    def refuse(self, server: Registration, message: str) -> None:
        """Note a fault in what a server has sent. It is not asked again."""
        account = self.accounts[server.name]
        account.status, account.message = "failed", message

    def _allowed_s(self) -> float:
        return max(self._end - monotonic(), 0) * _SHARE_OF_TIME

    async def _call(
        self, server: Registration, work: Callable[[Replica], Awaitable[Reply]], pages: float = 1
    ) -> Reply | None:
        """The one way of every call: to one of the server's addresses, in time, and into its account."""
        account = self.accounts[server.name]
        if self.as_of and lacks_history(server.description):
            self.refuse(server, NO_HISTORY)
        if account.lost:
            return None
        start, allowed_s, reply, objects = monotonic(), self._allowed_s() * pages, None, 0
        account.requests += 1
        try:
            reply = await self._registrar.switchboard.ask(server, work, allowed_s)
        except NexusError as error:
            account.status, account.message = "timeout" if isinstance(error, SourceTimedOut) else "failed", str(error)
            outcome: str = "skipped" if isinstance(error, Skipped) else account.status
        else:
            sent: Answer | Report | None = reply
            outcome = "ok" if sent is None or sent.complete else "partial"
            objects = len(reply.objects) if isinstance(reply, Answer) else 0
            if sent is not None and not account.lost:
                _note_status(account, sent, server.name)
        seconds = monotonic() - start
        account.seconds, account.objects = account.seconds + seconds, account.objects + objects
        self._registrar.metrics.note_call(server.name, outcome, seconds, objects)
        if _log.isEnabledFor(logging.DEBUG):
            fields = logs.fields(source=server.name, outcome=outcome, objects=objects, ms=round(1000 * seconds, 1))
            _log.debug("asked %r: %s, %d objects, %.1f ms", server.name, outcome, objects, 1000 * seconds, extra=fields)
        return reply

    def _from_node(self, answer: Answer, node: Registration) -> Answer:
        """Keep another node's objects only for the areas that are asked of it, and note how its servers fared."""
        prefixes = [prefix_of(locator) for locator in answer.objects.locators]
        own = {prefix for prefix in set(prefixes) if self._is_asked_of(prefix, node)}
        named = (one for one in answer.sources if any(self._is_asked_of(p, node) for p in node.catalogue.of(one.name)))
        self._behind_nodes = {one.name: one for one in worst_statuses([*self._behind_nodes.values(), *named])}
        return replace(answer, objects=answer.objects.take(np.array([one in own for one in prefixes], dtype=bool)))

    def _is_asked_of(self, prefix: str, server: Registration) -> bool:
        held = self.register.holding(prefix)
        return held is not None and held.server.name == server.name

    async def check_on(self, servers: Iterable[Registration]) -> None:
        """Find out whether servers that failed lately still do, so that every page of a query agrees on it."""
        doubted = (one for one in servers if self._registrar.health[one.name].fault and one.name not in self.accounts)
        if probes := [self.select(server, PROBE) for server in doubted]:
            await asyncio.gather(*probes)

    def servers_of(self, areas: Iterable[AugmentedArea]) -> list[Registration]:
        held = (self.register.holding(area.prefix) for area in areas)
        return list({one.server.name: one.server for one in held if one}.values())

    async def pages(self, server: Registration, query: Select) -> AsyncGenerator[Objects]:
        """Yield a server's pages, until the last or until it fails."""
        seen: set[str] = set()
        while answer := await self.select(server, query):
            yield self.unseen(server, answer, seen)
            if answer.next is None:
                break
            query = replace(query, cursor=answer.next)

    def unseen(self, server: Registration, answer: Answer, seen: set[str]) -> Objects:
        """Return a page without what the pages before it held, such as an object that has moved, and note the rest."""
        objects = answer.objects
        if seen:
            objects = objects.take(np.array([locator not in seen for locator in objects.locators], dtype=bool))
            if len(answer.objects) > 1 and not len(objects) and answer.next:
                self.refuse(server, "it repeats a page")
        if answer.next:
            seen.update(objects.locators.tolist())
        return objects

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
            version, credit = (known.description.version, known.catalogue.attribution) if known else (None, None)
            statuses.append(SourceStatus(name, account.status, account.message, version, credit))
        return worst_statuses([*statuses, *self._behind_nodes.values()])

    async def _page(self, server: Registration, replica: Replica, query: Select) -> Answer:
        answer = await self._current(server, replica, self._registrar.connect(server, replica).select(query))
        if answer.next is not None:
            account = self.accounts[server.name]
            account.short_pages += len(answer.objects) < min(_SHORT_PAGE, query.page_size)
            if answer.next == query.cursor:
                raise SourceFailed("it repeats a page")
            if account.short_pages > _MOST_SHORT_PAGES:
                raise SourceFailed(f"it has sent over {_MOST_SHORT_PAGES} pages that are all but empty")
        if query.needs >= DECODED and query.include is None:
            check_bounds(answer.objects)
        try:
            check_own(answer.objects, self.register.servers.get(server.name, server))
        except SourceFailed:
            if _version_in(answer, server) is not None:
                raise
            check_own(answer.objects, await self._catch_up(server, replica))  # it does not tell when its areas grow
        return answer

    async def _current(self, server: Registration, replica: Replica, call: Awaitable[Reply]) -> Reply:
        """Await a call, and bring the register up to date if the reply shows that it is not."""
        try:
            reply = await call
        except BadInput:
            await self._catch_up(server, replica)  # it may have dropped a class since the register last heard
            raise
        known = self.register.servers.get(server.name, server)
        sent: Answer | Report | None = reply
        names = [source.name for source in sent.sources] if sent is not None and server.generalizes else []
        if names and server.name not in names:  # otherwise another's empty answer would pass for this one's
            raise SourceFailed(f"its address now answers as {quoted(names[0])}")
        if sent and _version_in(sent, server) not in (None, known.addresses.get(replica.url, replica).version):
            await self._catch_up(server, replica)
        if known.replicas:
            await self._registrar.confirm(server.name, replica)
        return reply

    async def _catch_up(self, server: Registration, replica: Replica) -> Registration:
        await self._registrar.refresh(server.name, replica.url)
        current = self.register.servers.get(server.name, server)
        self.found_stale |= current.description != server.description
        return current


def _version_in(reply: Answer | Report, server: Registration) -> str | None:
    return next((source.version for source in reply.sources if source.name == server.name), None)


def _note_status(account: Account, reply: Answer | Report, name: str) -> None:
    own = next((source for source in reply.sources if source.name == name), SourceStatus(name))
    if not reply.complete:
        missing = ", ".join(source.name for source in reply.sources if source.missing)
        lacking = f"its answer lacks {missing}" if missing else "its answer is not complete"
        account.status, account.message = "partial", ((own.missing and own.message) or lacking)[:_LONGEST_MESSAGE]
    elif account.status == "ok":
        account.message = own.message and own.message[:_LONGEST_MESSAGE]

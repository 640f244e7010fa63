"""The federation as a Source."""

import hashlib
from dataclasses import replace
from functools import partial
from typing import NamedTuple, cast

from awm.generalization.scene import TileCache
from awm.model.answers import Answer, Receipt, refuse_partial, worst_statuses
from awm.model.areas import AugmentedArea, Description, WritePolicy
from awm.model.classes import STANDARD, check_types
from awm.model.reports import Report
from awm.query.paging import Page
from awm.query.questions import Question
from awm.query.tree import Change, Select
from federation import analysis, planner
from federation.calls import Calls
from federation.dispatch import Dispatch
from federation.generalizer import Generalizer
from federation.homogenization.homogenizer import Homogenizer
from federation.homogenization.links import Links
from federation.merge import merge
from federation.past import PastRegistrar
from federation.register.horizon import widening
from federation.register.index import Register
from federation.register.registrar import Registrar
from federation.register.registration import Registration

DEFAULT_DEADLINE_S = 10.0


class _Relabelled(NamedTuple):
    """One server's areas as this node offers them. They are made again only when that server changes."""

    description: Description
    areas: list[AugmentedArea]
    digest: str


class Federation:
    """Answers as one server would that held every provider's objects, already fused."""

    def __init__(self, registrar: Registrar, links: Links, deadline_s: float = DEFAULT_DEADLINE_S) -> None:
        self._registrar = registrar
        self._register = registrar.register
        self._name = registrar.node_name
        self._deadline_s = deadline_s
        self.links = links
        self._tiles = TileCache()
        self._past: Federation | None = None
        self._classes: tuple[int, set[str] | None] | None = None
        self._relabelled: dict[str, _Relabelled] = {}
        self._described: tuple[object, Description] | None = None

    async def describe(self) -> Description:
        state = (self._register.generation, self.links.decisions.version)
        if self._described is None or self._described[0] != state:
            offers = [self._offer_of(server) for _, server in sorted(self._register.servers.items())]
            self._relabelled = {offer.description.name: offer for offer in offers}
            areas = tuple(area for offer in offers for area in self._asked_of(offer))
            facts = repr([self.links.decisions.version, *(offer.digest for offer in offers)])
            version = hashlib.sha256(facts.encode()).hexdigest()[:16]
            policy = WritePolicy() if any(one.description.writes for one in self._register.servers.values()) else None
            self._described = (state, Description(self._name, areas, version, policy, node=True))
        return self._described[1]

    def _offer_of(self, server: Registration) -> _Relabelled:
        known = self._relabelled.get(server.name)
        if known and known.description is server.description:
            return known
        before = dict(zip(map(id, known.description.areas), known.areas, strict=True)) if known else {}
        areas = [before.get(id(one)) or replace(one, via=(*one.via, self._name)) for one in server.description.areas]
        facts = repr([(area.prefix, area.version, area.priority, area.via) for area in areas])
        return _Relabelled(server.description, areas, hashlib.sha256(facts.encode()).hexdigest())

    def _asked_of(self, offer: _Relabelled) -> list[AugmentedArea]:
        """Leave out the areas that are asked of another server, which is fewer nodes away from them."""
        name = offer.description.name
        return [
            area
            for area in offer.areas
            if (area.server == name and len(area.via) == 1)
            or ((held := self._register.holding(area.prefix)) and held.server.name == name)
        ]

    async def select(self, query: Select) -> Answer:
        if query.as_of and (past := self.past) is not self:
            return await past.select(query)
        self.check_types(query.types)
        calls = self.calls_for(query)
        answer = await self.answer(query, calls)
        if calls.found_stale and answer.complete:  # the plan rested on areas that have changed since
            answer = await self.answer(query, calls)
        if query.strict:
            refuse_partial(answer.sources)
        return answer

    def calls_for(self, request: Select | Question) -> Calls:
        """Start the calls to servers that one request makes."""
        deadline_s = min(self._deadline_s, request.deadline_s or self._deadline_s)
        return Calls(self._registrar, deadline_s, request.via, request.as_of)

    async def answer(self, query: Select, calls: Calls) -> Answer:
        """Answer from the areas that can matter: for the nearest objects, from ever more of them."""
        return await widening(self._register, query, partial(self._answer, query, calls))

    async def _answer(self, query: Select, calls: Calls, register: Register) -> Answer:
        """The way of a query."""
        generalizer = Generalizer(calls, self.answer, self._tiles, (self.links.decisions.version, calls.as_of))
        page = Page.of(query := await generalizer.resolved(query))
        in_region = [held.area for held in planner.candidate_areas(register, query)]
        homogenizer = await Homogenizer.start(query, in_region, self.links, calls)
        sub_queries = planner.plan(register, page, homogenizer)
        ordered = await merge(sub_queries, page, calls, homogenizer.homogenize)
        objects, cursor = await generalizer.finished(ordered, page, homogenizer)
        sources = worst_statuses([*calls.statuses(), *planner.withheld(register, query)])
        plan = planner.explain(register, query, sub_queries, calls.accounts) if query.explain else None
        return Answer(objects, sources, cursor, plan)

    def check_types(self, types: tuple[str, ...]) -> None:
        if extended := [name for name in types if name not in STANDARD]:
            if self._classes is None or self._classes[0] != self._register.generation:
                is_open = any(server.catalogue.is_open for server in self._register.servers.values())
                self._classes = (self._register.generation, None if is_open else set(self._register.class_paths()))
            if self._classes[1] is not None:
                check_types(extended, self._classes[1])

    async def analyse(self, question: Question) -> Report | None:
        answer = analysis.answers().get(type(question))
        return await answer(self.past if question.as_of else self, question) if answer else None

    async def write(self, change: Change) -> Receipt:
        return await Dispatch(self._registrar, self).write(change)

    @property
    def past(self) -> "Federation":
        """The federation that answers about other times. Its caches are its own, so the present's stay warm."""
        if isinstance(self._registrar, PastRegistrar):
            self._registrar.follow()
            return self
        if self._past is None:
            self._past = Federation(
                cast(Registrar, PastRegistrar(self._registrar)), self.links.apart(), self._deadline_s
            )
        return self._past.past

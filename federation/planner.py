"""Decides which servers can contribute to a query, and what to ask each."""

from collections import defaultdict
from dataclasses import dataclass, replace

from awm.model.answers import PlanStep, SourceStatus
from awm.model.areas import AugmentedArea
from awm.model.objects import DECODED, Column
from awm.query.conditions import least_distance_m
from awm.query.evaluation import content_needed
from awm.query.paging import Key, Page
from awm.query.tree import Generalization, Nearest, Select
from federation.calls import Account
from federation.delegation import share_of
from federation.homogenization.homogenizer import Homogenizer
from federation.register.index import Holding, Register
from federation.register.registration import Registration


@dataclass(frozen=True)
class SubQuery:
    """What one server is asked."""

    server: Registration
    areas: tuple[AugmentedArea, ...]
    query: Select
    floor: Key | None
    """No object of the server comes before this key in the answer's order. None means that nothing is known."""
    ordered: bool = True
    """Whether the server's pages come in the answer's order. If not, all of them must be read."""


def candidate_areas(register: Register, query: Select) -> list[Holding]:
    """Return the areas that reach into the query's target region and suit its scale."""
    near = register.meeting(query.where.region())
    return [held for held in near if (query.privileged or not held.area.private) and _concerns(query, held.area)]


def withheld(register: Register, query: Select) -> list[SourceStatus]:
    """Name the servers whose private areas a query without the token leaves out."""
    near = [] if query.privileged else register.meeting(query.where.region())
    names = {area.server for area, _ in near if area.private and area.holds(query.types) and _concerns(query, area)}
    return [SourceStatus(name, "withheld", "it has objects that need the token") for name in sorted(names)]


def _concerns(query: Select, area: AugmentedArea) -> bool:
    return set(area.via).isdisjoint(query.via) and area.suits(query.scale) and query.where.may_match(area)


def plan(register: Register, page: Page, homogenizer: Homogenizer) -> list[SubQuery]:
    """Split a query among the servers whose areas and classes can contribute to this page."""
    sub_queries = []
    for name, areas in areas_by_server(register, homogenizer).items():
        server = register.servers[name]
        if not all(_is_behind(area, page) for area in areas):
            share = share_of(register, server, areas, homogenizer)
            sub_queries.append(_sub_query(server, areas, page, homogenizer, share))
    return sub_queries


def areas_by_server(register: Register, homogenizer: Homogenizer) -> dict[str, list[AugmentedArea]]:
    """Return the areas that can contribute to any page of a query, by the name of their server."""
    by_server: defaultdict[str, list[AugmentedArea]] = defaultdict(list)
    for area, server in candidate_areas(register, homogenizer.query):
        if area.holds(homogenizer.query_for([area]).types):
            by_server[server.name].append(area)
    return by_server


def _is_behind(area: AugmentedArea, page: Page) -> bool:
    """Tell whether earlier pages, in order of locator, have passed all of an area."""
    return isinstance(page.after, str) and area.prefix < page.after and not page.after.startswith(area.prefix)


def _sub_query(
    server: Registration, areas: list[AugmentedArea], page: Page, homogenizer: Homogenizer, share: Generalization
) -> SubQuery:
    query = homogenizer.query_for(areas)
    fusing = query is not homogenizer.query
    needs = content_needed(query) | (
        DECODED if (fusing and homogenizer.judges_again) or query.order else frozenset[Column]()
    )
    asked = Select(
        types=tuple(name for name in query.types if any(area.holds([name]) for area in areas)),
        where=query.where,
        nearest=query.nearest and Nearest(query.nearest.geometry),
        order=query.order,
        limit=max(page.wanted, 1),
        cursor=query.cursor,
        fuse=query.fuse,
        conflicts=query.conflicts,
        privileged=query.privileged and any(area.private for area in areas),
        scale=query.scale if server.generalizes else None,
        generalization=share,
        needs=needs,
    )
    if query.nearest:
        floor = min(least_distance_m(area, query.nearest.geometry) for area in areas)
        return SubQuery(server, tuple(areas), asked, (floor, ""))
    if not query.order:
        # The first page asks everyone at once. Later ones ask in turn, so that an export reads nothing twice.
        ahead = (area.prefix for area in areas if not _is_behind(area, page))
        return SubQuery(server, tuple(areas), asked, page.after and min(ahead))
    if fusing:  # the attribute that orders a fused object may come from another server
        return SubQuery(server, tuple(areas), replace(asked, order=(), cursor=None, limit=None), None, ordered=False)
    return SubQuery(server, tuple(areas), asked, None)


def explain(
    register: Register, query: Select, sub_queries: list[SubQuery], accounts: dict[str, Account]
) -> tuple[PlanStep, ...]:
    """Say of every registered server whether it was asked, why, and what that cost."""
    planned = {sub.server.name: sub for sub in sub_queries}
    steps = []
    for name, server in sorted(register.servers.items()):
        account = accounts.get(name, Account())
        reason = _reason(server, query, planned.get(name), asked=name in accounts)
        time_ms = round(account.seconds * 1000, 2)
        steps.append(PlanStep(name, name in accounts, reason, account.requests, account.objects, time_ms))
    return tuple(steps)


def _reason(server: Registration, query: Select, sub: SubQuery | None, *, asked: bool) -> str:
    if sub is None:
        return "it holds other representations of objects that may match" if asked else _exclusion(server, query)
    if query.nearest and sub.floor:
        away = f"its areas are {sub.floor[0]:,.0f} m away"
        return away if asked else f"{away}, so it cannot improve the answer"
    if not asked:
        return "its objects come after this page"
    return f"area {', '.join(area.name for area in sub.areas)} may hold {' or '.join(query.types) or 'matches'}"


def _exclusion(server: Registration, query: Select) -> str:
    if not (areas := [area for area in server.description.areas if area.holds(query.types)]):
        return f"it holds no {' or '.join(query.types) or 'objects'}"
    if not (areas := [area for area in areas if area.suits(query.scale)]):
        return f"no area of it suits the scale 1:{query.scale:,.0f}"
    if not any(query.where.may_match(area) for area in areas):
        return "its areas lie outside the target region"
    if all(area.private for area in areas) and not query.privileged:
        return "its objects need the token"
    return "earlier pages held its objects"

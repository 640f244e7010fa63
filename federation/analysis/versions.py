"""Merges the versions that the servers list."""

import asyncio
from dataclasses import replace

from awm.errors import BadInput
from awm.model.answers import worst_statuses
from awm.model.reports import Report
from awm.versions.history import KIND, Key, ListVersions, Row, key_of
from awm.versions.reach import NO_HISTORY, lacks_history
from federation import planner
from federation.calls import Calls
from federation.register.registration import Registration
from federation.source import Federation


async def _history(federation: Federation, question: ListVersions) -> Report:
    past, after = federation.past, question.after
    past.check_types(question.types)
    calls, query = past.calls_for(question), question.select(question.types, question.where)
    areas = (held.area for held in planner.candidate_areas(calls.register, query))
    servers = calls.servers_of(area for area in areas if area.holds(query.types))
    pages = await asyncio.gather(*(_page(server, question, after, calls) for server in servers))
    rows = {key_of(row): row for page, _ in pages for row in page}
    sources = worst_statuses([*calls.statuses(), *planner.withheld(calls.register, query)])
    return question.page(rows.values(), sources, more=any(more for _, more in pages))


async def _page(server: Registration, question: ListVersions, after: Key, calls: Calls) -> tuple[list[Row], bool]:
    """Return a server's versions, and whether it has more."""
    account = calls.accounts[server.name]
    if lacks_history(server.description):
        account.status, account.message = "failed", NO_HISTORY
        return [], False
    areas = server.description.areas
    types = tuple(name for name in question.types if any(area.holds([name]) for area in areas))
    privileged = question.privileged and any(area.private for area in areas)
    if (report := await calls.analyse(server, replace(question, types=types, privileged=privileged))) is None:
        return [], False
    account.message = next((one.message for one in report.sources if one.name == server.name), account.message)
    try:
        if report.kind != KIND or not all(isinstance(row.get("properties"), dict) for row in report.rows):
            raise BadInput("they are no versions")
        if not all(key_of(row)[0].startswith(tuple(server.areas)) for row in report.rows):
            raise BadInput("some are not of its own areas")
        if not all(key_of(row) > after for row in report.rows):
            raise BadInput("some were on an earlier page")
    except BadInput as error:
        account.status, account.message = "failed", f"its versions cannot be used: {error}"
        return [], False
    return list(report.rows), report.facts.get("next") is not None


ANSWERS = {ListVersions: _history}

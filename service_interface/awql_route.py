"""`POST /awql` for any Source."""

from collections.abc import Mapping
from dataclasses import replace
from functools import lru_cache
from urllib.parse import parse_qsl

from fastapi import APIRouter, Request, Response

from awm import limits
from awm.formats.awml_writer import write_receipt
from awm.formats.awql_reader import read_query
from awm.formats.reports import write_report
from awm.model.answers import Receipt
from awm.model.objects import Column
from awm.query.questions import Question, ask
from awm.query.retries import keyed
from awm.query.tree import Select
from awm.query.validity import select_with_validity
from awm.source import Source
from service_interface import renderers
from service_interface.access import check_change, grant_of
from service_interface.bodies import json_response, read_body
from service_interface.guard import Shortcut, Shortcuts
from service_interface.traffic import VISIT
from service_interface.work import MANY_BYTES, MANY_OBJECTS, off_loop_if

_EXAMPLES = {
    "Within a distance": """\
<select type="Restaurant" limit="10">
  <where><withinDistance metres="500"><point>24.94 60.17</point></withinDistance></where>
</select>""",
    "The nearest": """\
<select type="Museum" explain="true">
  <nearest k="3"><point>24.94 60.17</point></nearest>
</select>""",
    "By attribute, in order": """\
<select type="Building" limit="10">
  <where><greater attribute="levels">5</greater></where>
  <order attribute="levels" descending="true"/>
</select>""",
}
_CONTENT = {"schema": {"type": "string"}, "examples": {name: {"value": text} for name, text in _EXAMPLES.items()}}
_OPENAPI = {
    "requestBody": {
        "required": True,
        "content": {"application/xml": _CONTENT},
    },
    "parameters": [
        {"name": "f", "in": "query", "schema": {"type": "string", "enum": list(renderers.RENDERERS)}},
        {"name": "cursor", "in": "query", "schema": {"type": "string"}},
        {"name": "Idempotency-Key", "in": "header", "schema": {"type": "string"}},
    ],
}


def awql_router(shortcuts: Shortcuts) -> APIRouter:
    """Make the route for the app's `state.source`. A write waits for the app's `state.written`."""
    router = APIRouter()

    @router.post("/awql", summary="Ask or change: AWQL in, AWML out", openapi_extra=_OPENAPI)
    async def awql(request: Request) -> Response:
        return await _answer(request, await read_body(request))

    shortcuts["POST", "/awql"] = Shortcut(router.routes[0], _answer)
    return router


async def _answer(request: Request, body: bytes) -> Response:
    source: Source = request.app.state.source
    parameters = _parameters(request.scope["query_string"])
    accept, grant, cursor = request.headers.get("accept", ""), grant_of(request), parameters.get("cursor")
    if not grant.allows("write"):
        request.scope[VISIT].only_reads()
    query = await off_loop_if(len(body) > MANY_BYTES, read_query, body)
    if isinstance(query, Question):
        request.scope[VISIT].only_reads()
        form = parameters.get("f", "").lower() or renderers.negotiate(None, accept)
        query = replace(query, privileged=grant.allows("read"), form=form)
        return await _report(source, query.continued(cursor) if cursor else query, form)
    form = renderers.negotiate(parameters.get("f"), accept)
    if not isinstance(query, Select):
        await check_change(grant, query, source)
        receipt = await source.write(keyed(query, request.headers.get("idempotency-key"), body))
        await request.app.state.written()
        return _receipt(receipt, form)
    request.scope[VISIT].only_reads()
    renderer = renderers.renderer_for(form, parameters.get("columns", ""))
    query = _as_served(query, renderer.needs, cursor, grant.allows("read"))
    return await renderer.respond(await select_with_validity(source, query))


@lru_cache(maxsize=64)
def _parameters(text: bytes) -> Mapping[str, str]:
    """Nearly all requests bring one of a few query strings."""
    return dict(parse_qsl(text.decode("latin-1"), keep_blank_values=True))


def _as_served(query: Select, needs: frozenset[Column], cursor: str | None, privileged: bool) -> Select:
    """Add to a query what the request says outside its AWQL, and hold it to the service's largest page."""
    most = limits.current().page_objects
    if query.needs == needs and not (cursor or privileged) and query.page_size <= most:
        return query
    limit = most if query.page_size > most else query.limit
    return replace(query, needs=needs, cursor=cursor or query.cursor, privileged=privileged, limit=limit)


async def _report(source: Source, question: Question, form: str) -> Response:
    report = await ask(source, question)
    written, media_type = await off_loop_if(len(report.rows) > MANY_OBJECTS, write_report, report, form)
    headers = {"Nexus-Complete": str(report.complete).lower(), "Vary": "Accept"}
    if cursor := report.facts.get("next"):
        headers["Nexus-Next"] = str(cursor)
    return Response(written, headers=headers, media_type=media_type)


def _receipt(receipt: Receipt, form: str) -> Response:
    if "json" not in form:
        return Response(write_receipt(receipt), media_type="application/xml")
    body = {receipt.action: len(receipt.locators), "locators": receipt.locators}
    return json_response(body)

"""`POST /awql` for any Source."""

from collections.abc import Awaitable, Callable
from dataclasses import replace

from fastapi import APIRouter, Request, Response

from awm.formats.awml_writer import write_receipt
from awm.formats.awql_reader import read_query
from awm.formats.reports import write_report
from awm.model.answers import Answer, Receipt
from awm.query.questions import Question, ask
from awm.query.tree import Select
from awm.query.validity import select_with_validity
from awm.source import Source
from service_interface import renderers, tokens
from service_interface.bodies import json_response, read_body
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
    ],
}


def awql_router(accepted_tokens: list[str], after_write: Callable[[], Awaitable[None]]) -> APIRouter:
    """Make the route for the app's `state.source`. A write needs a token, and waits for `after_write`."""
    router = APIRouter()

    @router.post("/awql", summary="Ask or change: AWQL in, AWML out", openapi_extra=_OPENAPI)
    async def awql(request: Request) -> Response:
        source: Source = request.app.state.source
        parameters = request.query_params
        body = await read_body(request)
        query = await off_loop_if(len(body) > MANY_BYTES, read_query, body)
        privileged = tokens.bears(request.headers.get("authorization"), accepted_tokens)
        if isinstance(query, Question):
            form = parameters.get("f", "").lower() or renderers.negotiate(None, request.headers.get("accept", ""))
            return await _report(source, replace(query, privileged=privileged), form)
        form = renderers.negotiate(parameters.get("f"), request.headers.get("accept", ""))
        if not isinstance(query, Select):
            tokens.check(request.headers.get("authorization"), accepted_tokens)
            receipt = await source.write(query)
            await after_write()
            return _receipt(receipt, form)
        renderer = renderers.renderer_for(form, parameters.get("columns", ""))
        cursor = parameters.get("cursor") or query.cursor
        query = replace(query, needs=renderer.needs, cursor=cursor, privileged=privileged)
        answer = await select_with_validity(source, query)
        written = await off_loop_if(len(answer.objects) > MANY_OBJECTS, renderer.write, answer)
        return Response(written, headers=answer_headers(answer), media_type=renderer.media_type)

    return router


async def _report(source: Source, question: Question, form: str) -> Response:
    report = await ask(source, question)
    written, media_type = await off_loop_if(len(report.rows) > MANY_OBJECTS, write_report, report, form)
    headers = {"Nexus-Complete": str(report.complete).lower(), "Vary": "Accept"}
    return Response(written, headers=headers, media_type=media_type)


def answer_headers(answer: Answer) -> dict[str, str]:
    """Say in headers what CSV cannot say in its body: that a source is missing, or that a page follows."""
    headers = {"Nexus-Complete": str(answer.complete).lower(), "Vary": "Accept"}
    if answer.valid_within_m is not None:
        headers["Nexus-Valid-Within-Metres"] = f"{answer.valid_within_m:.2f}"
    return headers | ({"Nexus-Next": answer.next} if answer.next else {})


def _receipt(receipt: Receipt, form: str) -> Response:
    if "json" not in form:
        return Response(write_receipt(receipt), media_type="application/xml")
    body = {receipt.action: len(receipt.locators), "locators": receipt.locators}
    return json_response(body)

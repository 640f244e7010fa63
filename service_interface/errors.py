"""Answers every failure with a code and a message."""

import logging

import msgspec
from fastapi import FastAPI, Request, Response
from fastapi.exceptions import RequestValidationError
from starlette.exceptions import HTTPException
from starlette.requests import ClientDisconnect

from awm import errors
from awm.errors import NexusError
from awm.formats import xml
from awm.formats.awml_writer import DECLARATION
from awm.secrecy import masked
from service_interface.statuses import status_of

_LONGEST_MESSAGE = 4000
_EXAMPLE = {"code": errors.BadInput.code, "message": "line 2: <equal> has no attribute 'value'", "line": 2}
_DOCUMENTED = {"description": "A refusal that names its cause", "content": {"application/json": {"example": _EXAMPLE}}}

_log = logging.getLogger("nexus")


def install(app: FastAPI) -> None:
    """Make every failure of an app an answer with a code and a message."""
    app.router.responses["4XX"] = _DOCUMENTED  # in place of the framework's 422, which is never sent
    for kind in (NexusError, RequestValidationError, HTTPException, ClientDisconnect, Exception):
        app.add_exception_handler(kind, _respond)


async def _respond(request: Request, error: Exception) -> Response:
    return response_for(request, error)


def response_for(request: Request, error: Exception) -> Response:
    headers = {}
    match error:
        case NexusError():
            known, status = error, status_of(error)
        case RequestValidationError():
            faults = (f"{fault['loc'][-1]}: {fault['msg']}" for fault in error.errors())
            known, status = errors.BadInput("; ".join(faults)), 400
        case HTTPException():
            known, status, headers = _unrouted(request, error), error.status_code, dict(error.headers or {})
        case ClientDisconnect():
            known, status = errors.BadInput("the request was cut short"), 400
        case MemoryError():
            known, status = errors.Unavailable("the service is out of memory; try again later, or ask for less"), 503
        case _:
            # The text of an unexpected exception is for the log; it may hold what a client should not see.
            _log.error("%s %s failed: %s", request.method, masked(request.scope["path"]), masked(repr(error)))
            known, status = NexusError("the service failed; its log has the details"), 500
    if status != 500:
        # Its frames hold the request's body, in a cycle that would stay until the next collection.
        error.__traceback__ = error.__context__ = None
    if status == 401:
        headers["WWW-Authenticate"] = "Bearer"
    if status in (429, 503):
        headers["Retry-After"] = "1"
    return _written(request, known, status, headers)


def _unrouted(request: Request, error: HTTPException) -> NexusError:
    method, path = request.method, request.scope["path"]
    advice = "/docs lists the routes"
    if error.status_code == 404:
        return errors.NotFound(f"there is nothing at {path}; {advice}")
    if error.status_code == 405 and path.endswith("/awql"):
        return errors.BadInput(f"send AWQL to {path} as the body of a POST; {advice}")
    if error.status_code == 405:
        return errors.BadInput(f"{path} takes no {method}; {advice}")
    return errors.BadInput(f"{error.detail}: {method} {path}")


def _written(request: Request, error: NexusError, status: int, headers: dict[str, str]) -> Response:
    """AWQL is answered in XML unless JSON was asked for. Every other route answers in JSON."""
    wants_json = "json" in request.query_params.get("f", request.headers.get("accept", ""))
    message = masked(str(error)[:_LONGEST_MESSAGE].encode(errors="replace").decode())
    if wants_json or not request.scope["path"].endswith("/awql"):
        body = {"code": error.code, "message": message, "line": error.line}
        return Response(msgspec.json.encode(body), status, headers, "application/json")
    text = xml.tag("error", xml.escape(message), xmlns=xml.AWML, code=error.code, line=error.line)
    return Response(f"{DECLARATION}{text}\n", status, headers, "application/xml")

"""`GET /route`, `/reachable`, `/network` and `/pointing`."""

import hashlib
from typing import Annotated, Any, Literal

import msgspec
from fastapi import APIRouter, Depends, Query, Request, Response

from awm.errors import BadInput
from awm.formats import geojson
from awm.geometry.boxes import Box, parse_point
from awm.model import locators
from awm.model.answers import Answer
from awm.model.objects import Objects, Record
from federation.services.navigation.anchors import Place
from federation.services.navigation.graph import Preference
from federation.services.navigation.navigator import Navigator
from federation.services.navigation.pointing import first_hit
from federation.services.navigation.rules import Mode
from service_interface import renderers
from service_interface.parameters import refuse_misspellings


async def _form(
    request: Request, f: Annotated[str | None, Query(description=", ".join(renderers.RENDERERS))] = None
) -> str:
    return renderers.negotiate(f, request.headers.get("accept", ""))


_Form = Annotated[str, Depends(_form)]
_From = Annotated[str, Query(alias="from", description="LON,LAT")]
_To = Annotated[str, Query(description="LON,LAT")]
_Level = Annotated[float | None, Query(allow_inf_nan=False)]


router = APIRouter(dependencies=[Depends(refuse_misspellings)])


@router.get("/route", summary="The shortest or fastest route, with instructions")
async def route(
    request: Request,
    start: _From,
    to: _To,
    form: _Form,
    mode: Mode = "walk",
    from_level: _Level = None,
    to_level: _Level = None,
    by: Literal["length", "time"] = "length",
    step_free: bool = False,
) -> Response:
    places = _place("from", start, from_level), _place("to", to, to_level)
    found, sources = await _navigator(request).route(*places, mode, Preference(by, step_free))
    facts = msgspec.to_builtins({name: value for name, value in vars(found).items() if name not in ("line", "times_s")})
    return await _feature(Answer(await _derived(request, "Route", found.line, {"mode": mode, **facts}), sources), form)


@router.get("/reachable", summary="The area that can be reached in some minutes")
async def reachable(
    request: Request,
    start: _From,
    minutes: Annotated[float, Query(gt=0, le=240)],
    form: _Form,
    mode: Mode = "walk",
    from_level: _Level = None,
    step_free: bool = False,
) -> Response:
    place = _place("from", start, from_level)
    area, sources = await _navigator(request).reachable(place, minutes, mode, step_free=step_free)
    objects = await _derived(request, "ReachableArea", area, {"mode": mode, "minutes": minutes})
    return await _feature(Answer(objects, sources), form)


@router.get("/network", summary="The navigation edges that meet a box, and their nodes")
async def network(request: Request, bbox: str, form: _Form, mode: Mode = "walk") -> Response:
    return await _written(Answer(*await _navigator(request).network(Box.parse(bbox), mode)), form)


@router.get("/pointing", summary="The first object along a bearing")
async def pointing(
    request: Request,
    start: _From,
    bearing: Annotated[float, Query(allow_inf_nan=False, description="degrees clockwise from true north")],
    form: _Form,
    types: str = "",
    range_m: Annotated[float, Query(gt=0, le=20_000)] = 500,
    from_level: _Level = None,
) -> Response:
    classes = tuple(types.replace(",", " ").split())
    hit = await first_hit(request.app.state.source, _place("from", start, from_level), bearing, range_m, classes)
    return await _written(hit, form)


def _navigator(request: Request) -> Navigator:
    navigator: Navigator = request.app.state.navigator
    return navigator


async def _derived(request: Request, name: str, geometry: Any, attributes: dict[str, Any]) -> Objects:
    """Make the object that answers a request. It is stored nowhere, so the question names it."""
    question = sorted(item for item in request.query_params.items() if item[0] != "f")
    own_id = f"{name.lower()}/{hashlib.blake2b(repr(question).encode(), digest_size=8).hexdigest()}"
    node = await request.app.state.source.describe()
    locator = locators.locator(locators.name_from(node.name), "navigation", own_id)
    return Objects.of([Record(locator, f"VirtualObject/{name}", geometry, attributes)])


def _place(parameter: str, text: str, level: float | None) -> Place:
    try:
        point = parse_point(text)
    except BadInput as error:
        raise BadInput(f"{parameter}: {error}") from None
    return Place(point.x, point.y, level)


async def _written(answer: Answer, form: str) -> Response:
    return await renderers.renderer_for(form).respond(answer)


async def _feature(answer: Answer, form: str) -> Response:
    """In JSON the one object is a Feature, which says of its sources what a FeatureCollection would."""
    if "json" not in form:
        return await _written(answer, form)
    summary = {name: value for name, value in geojson.summary(answer).items() if name != "next"}
    body = msgspec.json.encode(geojson.features(answer.objects)[0] | summary)
    return Response(body, headers=renderers.answer_headers(answer), media_type=renderers.RENDERERS[form].media_type)
